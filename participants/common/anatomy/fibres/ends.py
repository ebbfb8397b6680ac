"""The origin and the insertion of a muscle, as masks over the triangles of its surface."""

from dataclasses import dataclass

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh, pieces

_FLAT, _OUTER_PART, _TIP = np.cos(np.radians(35)), 0.15, 0.025
_ONE_TIP, _ALONG = 0.04, np.cos(np.radians(40))
_SHORTEST_HEAD, _SMALLEST_HEAD = 0.06, 0.004
"""Shares of the muscle's length and of its volume."""


@dataclass(frozen=True, eq=False)
class Ends:
    origin: np.ndarray
    insertion: np.ndarray

    def tips(self, surface: SurfaceMesh, side: int) -> Floats:
        """(patches, 3) the centres of the origin's (0) or the insertion's (1) patches."""
        part = surface.part((self.origin, self.insertion)[side])
        labels = pieces(part.triangles)
        return (
            np.column_stack([np.bincount(labels, part.areas * x) for x in part.centres.T])
            / np.bincount(labels, part.areas)[:, None]
        )

    def places(self, surface: SurfaceMesh, side: int) -> Floats:
        """The `tips`, with patches that are close together as one."""
        tips = self.tips(surface, side)
        pairs = np.argwhere(
            np.linalg.norm(tips[:, None] - tips, axis=2) < _ONE_TIP * np.ptp(surface.centres, axis=0).max()
        )
        labels = pieces(pairs)
        return np.array([tips[np.unique(pairs[labels == label])].mean(axis=0) for label in np.unique(labels)])


def tips_towards(muscle: TetrahedralMesh, direction: Floats) -> np.ndarray:
    """The tips of all heads in one direction."""
    return np.any([_tip(muscle, head, direction) for head in heads(muscle, direction)], axis=0)


def heads(muscle: TetrahedralMesh, direction: Floats) -> list[np.ndarray]:
    """The nodes of each part into which the muscle divides in a direction, as masks."""
    heights, most = muscle.points @ direction, list[np.ndarray]()
    own = heights[muscle.cells]
    for level in own.max() - np.ptp(own) * np.linspace(0.5, 0.08, 15):
        beyond, found = np.flatnonzero(own.min(axis=1) > level), []
        labels = pieces(muscle.cells[beyond]) if len(beyond) else beyond
        for label in np.flatnonzero(
            np.bincount(labels, muscle.sizes[beyond]) > _SMALLEST_HEAD * muscle.sizes.sum()
        ):
            cells = beyond[labels == label]
            if own[cells].max() - level > _SHORTEST_HEAD * np.ptp(own):
                found.append(np.bincount(muscle.cells[cells].ravel(), minlength=len(heights)) > 0)
        most = found if len(found) > len(most) else most
    return most if len(most) > 1 else [np.ones(len(heights), bool)]


def end_near(muscle: TetrahedralMesh, point: Floats, other: Floats, axis: Floats) -> tuple[np.ndarray, float]:
    """The end that a point means, and its distance from that as a share of the muscle's length.

    It is the nearest tip. But where the way from the `other` end crosses the muscle's axis, it is that edge.
    """
    surface, length = muscle.surface, np.ptp(muscle.points @ axis)
    distances = np.linalg.norm(surface.centres - point, axis=1) / length
    tips = [_tip(muscle, head, way) for way in (-axis, axis) for head in heads(muscle, way)]
    tip = min(tips, key=lambda tip: distances[tip].min())
    way = unit(point - other)
    if distances[tip].min() > distances.min() + _OUTER_PART and abs(way @ axis) < _ALONG:
        heights = surface.centres @ way
        side = (surface.normals @ way > 0.3) & (
            heights > heights[distances.argmin()] - _OUTER_PART * np.ptp(heights)
        )
        tip = side if side.any() else tip
    return tip, float(distances[tip].min() - distances.min())


def faces_on(surface: SurfaceMesh, marker: SurfaceMesh, tolerance: float) -> np.ndarray:
    """The triangles that lie on another surface, and along it."""
    found, triangles = SurfaceSearch(marker).nearest(surface.centres)
    is_along = np.abs(np.vecdot(surface.normals, marker.normals[triangles])) > 0.7
    return is_along & (np.linalg.norm(found - surface.centres, axis=1) < tolerance)


def _tip(muscle: TetrahedralMesh, head: np.ndarray, direction: Floats) -> np.ndarray:
    """A flat end, or else a cap."""
    surface = muscle.surface
    heights, own = (muscle.points @ direction)[surface.triangles], head[surface.triangles].all(axis=1)
    depths, facing = (heights[own].max() - heights) / np.ptp(heights), surface.normals @ direction
    cap = own & (depths.min(axis=1) < _TIP)
    flat = own & (depths.max(axis=1) < _OUTER_PART) & (facing > _FLAT)
    if flat.any():
        labels = np.full(len(flat), -1)
        labels[flat] = pieces(surface.triangles[flat])
        flat &= np.isin(labels, labels[flat & cap])
    return flat if surface.areas[flat].sum() > 0.6 * (surface.areas * facing)[cap | flat].sum() else cap

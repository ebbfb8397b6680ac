"""Closed surfaces from segmentation, as level sets.

Inside is whatever a flood from outside does not reach. So inner walls, flipped or repeated triangles and
self-intersections need no repair, whereas they mislead a winding number or a signed volume.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from adapter.text import format_point
from participants.common.anatomy.files.surface_file import NO_AREA
from participants.common.anatomy.simplex_meshes import SurfaceMesh, distinct_cells, pieces, row_numbers
from participants.common.anatomy.tetrahedral.sources.level_sets import Voxels, principal_box
from participants.common.errors import InputError
from participants.common.stages import stage

_WIDEST_HOLE, _SPECK = 0.25, 0.01
"""A hole's area over the mean cross-section, and a loose piece's volume over the whole."""
_PLANE = 0.05
"""A rim that leaves its plane by less than this share of its radius is a cut, and its lid is no guess."""


@dataclass(frozen=True, eq=False)
class Enclosed:
    voxels: Voxels
    distances: np.ndarray
    volume: float
    notes: list[str]
    """What was repaired."""


@stage()
def enclosed(surface: SurfaceMesh, name: str, most_voxels: int) -> Enclosed:
    """What a surface encloses."""
    triangles = distinct_cells(surface.triangles[surface.areas > NO_AREA])
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    keys = row_numbers(edges)
    counts = np.bincount(keys)
    lids, holes = _lids(surface.points, edges[counts[keys] == 1])
    whole = SurfaceMesh(lids.points, np.vstack([triangles, lids.triangles]))
    box, axes = principal_box(surface.points[np.unique(triangles)])
    voxels = Voxels.around(box, axes, most_voxels)
    spacing = float(voxels.spacing[0])
    samples, owners = whole.samples(0.6 * spacing)
    nearest_voxels = np.rint(voxels.places(samples)).astype(int)
    wall, inside = _flooded(voxels, nearest_voxels)
    core, notes = ndimage.binary_erosion(inside & ~wall), []
    volume = (inside.sum() + (inside & ~wall).sum()) / 2 * spacing**3
    if not core.any():
        raise InputError(
            f"{name}: the surface encloses nothing; it is open or flat.\n"
            "Close it, for example in MeshLab or 3D Slicer."
        )
    shore = ndimage.binary_dilation(inside, np.ones((3, 3, 3))) & ~inside
    outer, normals = _facing(samples, whole.normals[owners], voxels.points(shore))
    if (
        len(holes)
        and _flooded(voxels, nearest_voxels[owners < len(triangles)])[1].sum() < 0.98 * inside.sum()
    ):
        exposed = np.unique(holes[owners[outer][owners[outer] >= len(triangles)] - len(triangles)])
        areas = np.bincount(holes, lids.areas)[exposed]
        guessed = areas * [not _is_plane(lids.part(holes == hole)) for hole in exposed]
        if guessed.max(initial=0) > _WIDEST_HOLE * volume / (box[1, 2] - box[0, 2]):
            where = format_point(lids.centres[holes == exposed[guessed.argmax()]].mean(axis=0))
            raise InputError(
                f"{name}: the surface is open. It has a hole of {guessed.max():.3g} cm2 near {where} cm, "
                "which is too wide to be closed by a guess.\nClose it, for example in MeshLab or 3D Slicer."
            )
        notes.append(f"{len(exposed)} holes of {areas.sum():.2g} cm2 in all are closed")
    elif len(holes):
        notes.append(
            f"{np.count_nonzero(counts == 1):,} open edges, of cracks or loose walls, are passed over"
        )
    if (counts > 2).any():
        notes.append(
            f"{np.count_nonzero(counts > 2):,} edges have three or more triangles; inner walls are ignored"
        )
    if dropped := len(surface.triangles) - len(triangles):
        notes.append(f"{dropped:,} repeated or empty triangles are left out")
    labels, _ = ndimage.label(inside)
    sizes = np.bincount(labels[inside & ~wall], minlength=labels.max() + 1)
    if (specks := sizes[1:] < _SPECK * sizes.sum()).any():
        notes.append(f"{specks.sum()} loose specks are left out")
        inside &= ~np.append(False, specks)[labels]
        kept = inside[tuple(nearest_voxels[outer].T)]
        outer, normals, wall = outer[kept], normals[kept], wall & inside
    values = _distances(voxels, inside, wall, samples[outer], normals)
    volume = np.clip(0.5 - values / spacing, 0, 1).sum(dtype=float) * spacing**3
    return Enclosed(voxels, values, float(volume), [f"{name}: {note}." for note in notes])


def _lids(points: Floats, open_edges: Indices) -> tuple[SurfaceMesh, Indices]:
    """A fan of triangles over each hole, and the hole of each triangle."""
    if not len(open_edges):
        return SurfaceMesh(points, np.empty((0, 3), np.int64)), np.empty(0, np.int64)
    holes = pieces(open_edges)
    centres = (
        np.column_stack([np.bincount(holes, x) for x in points[open_edges].mean(axis=1).T])
        / np.bincount(holes)[:, None]
    )
    return SurfaceMesh(
        np.vstack([points, centres]), np.column_stack([open_edges, len(points) + holes])
    ), holes


def _is_plane(lid: SurfaceMesh) -> bool:
    rim = lid.points[lid.triangles[:, :2].ravel()]
    thinnest, narrowest, _ = np.linalg.eigvalsh(np.cov(rim.T))
    return bool(thinnest < _PLANE**2 * narrowest)


def _flooded(voxels: Voxels, touched: Indices) -> tuple[np.ndarray, np.ndarray]:
    """The wall of voxels around the touched ones, and all that it shuts in, itself included."""
    wall = np.zeros(voxels.shape, bool)
    wall[tuple(touched.T)] = True
    wall = ndimage.binary_dilation(wall)
    labels, _ = ndimage.label(~wall)
    return wall, labels != labels[0, 0, 0]


def _facing(samples: Floats, normals: Floats, shore: Floats) -> tuple[Indices, Floats]:
    """The samples that are nearest to points outside, and their normals towards these."""
    distances, nearest = KDTree(samples).query(shore)
    cosines = np.vecdot(shore - samples[nearest], normals[nearest]) / distances
    order = np.argsort(-np.abs(cosines), kind="stable")[: np.count_nonzero(np.abs(cosines) > 0.8)]
    outer, first = np.unique(nearest[order], return_index=True)
    return outer, normals[outer] * np.sign(cosines[order[first]])[:, None]


def _distances(
    voxels: Voxels, inside: np.ndarray, wall: np.ndarray, samples: Floats, normals: Floats
) -> np.ndarray:
    """Near the outer surface they are measured to its planes, and farther off to its nearest sample."""
    touched, numbers = np.ones(voxels.shape, bool), np.zeros(voxels.shape, np.int32)
    places = tuple(np.rint(voxels.places(samples)).astype(int).T)
    touched[places], numbers[places] = False, np.arange(len(samples))
    nearest = numbers[
        tuple(ndimage.distance_transform_edt(touched, return_distances=False, return_indices=True))
    ].ravel()
    points, spacing = voxels.points(np.ones(voxels.shape, bool)), voxels.spacing[0]
    values = np.linalg.norm(points - samples[nearest], axis=1)
    near = np.flatnonzero(values < 3.5 * spacing)
    distances, closest = KDTree(samples).query(points[near], 3)
    heights = np.vecdot(points[near, None] - samples[closest], normals[closest])
    sizes = np.maximum(np.abs(heights[:, 0]), np.sqrt(np.maximum(distances[:, 0] ** 2 - spacing**2, 0)))
    signs = np.where(inside.ravel(), -1.0, 1.0)
    signs[near] = np.where(wall.ravel()[near], np.sign(heights.sum(axis=1)), signs[near])
    values[near] = sizes
    return (signs * values).reshape(voxels.shape).astype(np.float32)

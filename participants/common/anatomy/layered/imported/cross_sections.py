"""A cross-section of a muscle as the image of the unit square.

A place on its rim is a fraction of the rim's length, counted anticlockwise as seen from the muscle's end.
`marks` are the four rising places of the square's corners (0, 0), (1, 0), (1, 1) and (0, 1).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adapter.arrays import Floats, Indices
from participants.common.anatomy.simplex_meshes import SurfaceMesh, row_numbers
from participants.common.anatomy.ties import least, rising

_SHARP = np.radians(55)
_REACH = 0.03
"""The rim's turn at a place is that between the chords over this fraction of it, before and after."""
_SQUARE = np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]])
_MODES = np.arange(1, 7)
_STIFFNESS = 2e-6


class NotADiscError(Exception):
    """A cross-section has a hole, or no rim."""


class CrossSection:
    """`forward` is any direction that leads through the surface towards the muscle's end."""

    def __init__(self, surface: SurfaceMesh, forward: Floats) -> None:
        used, triangles = np.unique(surface.triangles, return_inverse=True)
        self._surface = SurfaceMesh(surface.points[used], triangles)
        rim = _rim(triangles)
        points = self._surface.points[rim]
        area = np.cross(points, np.roll(points, -1, axis=0)).sum(axis=0)
        turn = 1 if area @ forward > 0 else -1
        self._rim, self.normal = rim[::turn], turn * area / np.linalg.norm(area)
        self._rim_points = self._surface.points[self._rim]
        steps = np.linalg.norm(np.roll(self._rim_points, -1, axis=0) - self._rim_points, axis=1)
        self._places = (np.cumsum(steps) - steps) / steps.sum()
        self.centre = self.rim(np.arange(256) / 256).mean(axis=0)

    def rim(self, places: Floats) -> Floats:
        """(..., 3) the points at some places."""
        return np.stack([np.interp(places, self._places, x, period=1) for x in self._rim_points.T], axis=-1)

    def corners(self) -> Floats:
        """The places at which the rim turns sharply."""
        before, here, after = (self.rim(self._places + step) for step in (-_REACH, 0, _REACH))
        first, second = here - before, after - here
        turns = np.arctan2(np.cross(first, second) @ self.normal, (first * second).sum(axis=1))
        found: list[float] = []
        for place in self._places[rising(-turns)[: np.count_nonzero(turns > _SHARP)]]:
            if all(abs(offset(place, other)) > _REACH for other in found):
                found.append(place)
        return np.sort(found)

    def closest_turn(self, places: Floats, points: Floats) -> float:
        """The shift of some places that brings the rim there closest to some points."""
        best = 0.0
        for span in (0.5, 0.02, 0.001):
            shifts = best + np.linspace(-span, span, 81)
            misfits = ((self.rim(places + shifts[:, None]) - points) ** 2).sum(axis=(1, 2))
            best = float(shifts[least(misfits, 1e-8 * misfits.min())])
        return best

    def grid(self, marks: Floats, count: int) -> Floats:
        """(v, u, 3) evenly spaced points: a Coons patch of the rim, bent to follow a one-to-one map."""
        flat, surface = self._flattened(marks), self._surface
        weights = np.bincount(surface.triangles.ravel(), np.repeat(surface.areas, 3)) / surface.areas.sum()
        modes = _modes(*flat.T)
        penalty = np.diag(_STIFFNESS * np.add.outer(_MODES**2, _MODES**2).ravel() ** 2)
        weighted = modes.T * weights
        bend = np.linalg.solve(
            weighted @ modes + penalty, weighted @ (surface.points - self._coons(marks, *flat.T))
        )
        u, v = (values.ravel() for values in np.meshgrid(*[np.linspace(0, 1, count)] * 2))
        return (self._coons(marks, u, v) + _modes(u, v) @ bend).reshape(count, count, 3)

    def _coons(self, marks: Floats, u: Floats, v: Floats) -> Floats:
        bottom, right, top, left = (self.rim(along_rim(marks, t)) for t in (u, 1 + v, 3 - u, 4 - v))
        bilinear = np.column_stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v]) @ self.rim(marks)
        u, v = u[:, None], v[:, None]
        return (1 - v) * bottom + v * top + (1 - u) * left + u * right - bilinear

    def _flattened(self, marks: Floats) -> Floats:
        """(points, 2) in the square. Floater's mean-value weights are positive, so nothing folds."""
        points, triangles = self._surface.points, self._surface.triangles
        flat, places = np.zeros((len(points), 2)), (self._places - marks[0]) % 1
        for axis, values in enumerate(_SQUARE):
            flat[self._rim, axis] = np.interp(places, np.append(marks - marks[0], 1), values)
        if not len(inner := np.setdiff1d(triangles, self._rim)):
            return flat
        apex, *others = (np.roll(triangles, shift, axis=1).ravel() for shift in range(3))
        sides = points[np.array(others)] - points[apex]
        lengths = np.maximum(np.linalg.norm(sides, axis=-1), 1e-12 * np.ptp(points, axis=0).max())
        cosines = np.clip((sides[0] * sides[1]).sum(axis=1) / lengths.prod(axis=0), -1 + 1e-9, 1 - 1e-12)
        weights = np.tan(np.arccos(cosines) / 2) / lengths
        matrix = sparse.csr_array((weights.ravel(), (np.tile(apex, 2), np.ravel(others))))[inner]
        laplace = sparse.diags_array(matrix.sum(axis=1)) - matrix[:, inner]
        flat[inner] = splu(sparse.csc_array(laplace)).solve(matrix @ flat)
        return flat


def along_rim(marks: Floats, sides: Floats) -> Floats:
    """The places after so many sides of the square, from 0 to 4."""
    return np.interp(sides, np.arange(5), np.append(marks, marks[0] + 1))


def offset(place: Floats | float, origin: Floats | float) -> Floats:
    """The shorter way round, with its sign."""
    return (np.asarray(place) - origin + 0.5) % 1 - 0.5


def _modes(u: Floats, v: Floats) -> Floats:
    across, up = (np.sin(np.pi * np.outer(values, _MODES)) for values in (u, v))
    return (across[:, :, None] * up[:, None]).reshape(len(u), -1)


def _rim(triangles: Indices) -> Indices:
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    keys = row_numbers(edges)
    neighbours: dict[int, list[int]] = {}
    for a, b in edges[np.bincount(keys)[keys] == 1].tolist():
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    if not neighbours or any(len(both) != 2 for both in neighbours.values()):
        raise NotADiscError
    path = [first := min(neighbours), neighbours[first][0]]
    while (following := sum(neighbours[path[-1]]) - path[-2]) != first:
        path.append(following)
    if len(path) < len(neighbours):
        raise NotADiscError
    return np.array(path)

"""Paths along a field of directions, in short steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.fibres.ends import Ends
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.fibres.laplace import by_path
from participants.common.anatomy.fibres.paths import Field, Traced
from participants.common.anatomy.fibres.seeds import Seeds
from participants.common.anatomy.search import CellSearch, SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh

_GRAZING = np.sin(np.radians(10))
"""The sine of the angle below which a fibre slides on a wall."""
_RIM, _SAMPLES, _TOUCH = 0.2, 0.1, 0.02
"""In cm: how far beside an end a fibre may leave, the spacing of a sheet's points, and the sheet's
thickness."""
_STEPS_PER_DIAGONAL = 150


@dataclass(frozen=True, eq=False)
class Sheet:
    """An aponeurosis, as points with their normals."""

    points: Floats
    normals: Floats

    @classmethod
    def of(cls, surfaces: list[SurfaceMesh]) -> "Sheet":
        samples = [(surface, *surface.samples(_SAMPLES)) for surface in surfaces]
        normals = [surface.normals[owners] for surface, _, owners in samples]
        return cls(np.vstack([points for _, points, _ in samples]), np.vstack(normals))

    def nearest(self, points: Floats) -> Floats:
        return self.points[self._tree.query(points)[1]]

    def is_met(self, starts: Floats, ends: Floats) -> np.ndarray:
        """Whether each short step crosses it or ends on it."""
        reach = np.linalg.norm(ends - starts, axis=1).max() / 2 + _SAMPLES
        distances, nearest = self._tree.query((starts + ends) / 2, distance_upper_bound=reach)
        near = nearest[is_met := np.isfinite(distances)]
        first, last = (np.vecdot(x[is_met] - self.points[near], self.normals[near]) for x in (starts, ends))
        is_met[is_met] = (first * last < 0) | (np.abs(last) < _TOUCH)
        return is_met

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False, compact_nodes=False)


class Walker:
    """Midpoint steps until a path leaves the muscle or meets a sheet. Without `ends`, any face where it
    leaves is an end."""

    def __init__(
        self,
        muscle: TetrahedralMesh,
        field: Field,
        forward: Field,
        ends: Ends | None = None,
        sheet: Sheet | None = None,
    ) -> None:
        """`forward` tells the field's two signs apart."""
        self._muscle, self._field, self._forward, self._sheet = muscle, field, forward, sheet
        self._search, self._at_nodes = CellSearch(muscle), field(muscle.points)
        self._is_end, self._is_goal = muscle.neighbours < 0, muscle.neighbours < 0
        self._is_end[muscle.neighbours < 0] = ends.origin | ends.insertion if ends else False
        if ends:  # the mesher rounds an end's rim, and a fibre that leaves there has arrived too
            named = SurfaceSearch(muscle.surface.part(ends.origin | ends.insertion))
            self._is_goal[muscle.neighbours < 0] = named.distance(muscle.surface.centres) < _RIM
        self._step = float(np.linalg.norm(np.ptp(muscle.points, axis=0))) / _STEPS_PER_DIAGONAL

    def headings(self, points: Floats) -> Floats:
        """The field, with the sign of `forward`."""
        along = self._field(points)
        return along * np.where(np.vecdot(along, self._forward(points)) < 0, -1, 1)[:, None]

    def __call__(self, seeds: Seeds, leans: Floats | None = None, farthest: float = np.inf) -> Traced:
        """A path may lean away from the field, towards a vector whose length is the sine of that angle. It
        ends at the `farthest` from its seed."""
        steps = int(min(4 * _STEPS_PER_DIAGONAL, farthest / self._step + 1))
        given = np.zeros_like(seeds.points) if leans is None else leans
        return Traced.both_ways(lambda sign: self._walk(seeds, sign, sign * given, steps))

    def _walk(self, seeds: Seeds, sign: float, leans: Floats, count: int) -> tuple[list[Floats], np.ndarray]:
        muscle, step, points, cells = self._muscle, self._step, seeds.points, seeds.cells
        active, reached = np.arange(len(points)), np.zeros(len(points), bool)
        along = sign * self.headings(points)
        steps = [(active, np.column_stack([points, np.ones(len(points))]))]
        for _ in range(count):
            starts, lean = points, leans[active]
            middle = points + step / 2 * _leaning(self._along(cells, points, along), lean)
            along = self._along(self._search.walk(middle, cells)[0], middle, along)
            heading = _leaning(along, lean)
            cells, inside = self._search.walk(points := points + step * heading, cells)
            weights = np.where(muscle.neighbours[cells] < 0, muscle.barycentric(cells, points), np.inf)
            face, beyond = weights.argmin(axis=1), weights.min(axis=1).clip(None, 0)[:, None]
            inward = muscle.gradients[cells, face]
            sines = -np.vecdot(unit(inward), heading)
            is_steep = (sines > _GRAZING) | ((sines > 0) & (np.vecdot(unit(inward), unit(lean)) < -0.3))
            stops = ~inside & (beyond[:, 0] < 0) & (self._is_end[cells, face] | is_steep)
            back = np.where(stops[:, None], heading, inward)
            shift = -beyond * back / np.where(beyond < 0, np.vecdot(back, inward)[:, None], 1)
            points = points + unit(shift) * np.minimum(np.linalg.norm(shift, axis=1, keepdims=True), step)
            steps.append((active, np.column_stack([points, np.ones(len(points))])))
            is_met = self._sheet.is_met(starts, points) if self._sheet else np.zeros_like(stops)
            reached[active[is_met | (stops & self._is_goal[cells, face])]] = True
            goes_on = ~(stops | is_met)
            active, points, cells, along = active[goes_on], points[goes_on], cells[goes_on], along[goes_on]
            if not len(active):
                break
        return by_path(steps, len(reached)), reached

    def _along(self, cells: Indices, points: Floats, heading: Floats) -> Floats:
        corners = self._at_nodes[self._muscle.cells[cells]]
        signs = np.where(np.vecdot(corners, heading[:, None]) < 0, -1, 1)
        return unit(
            np.einsum("nc,ncx->nx", self._muscle.barycentric(cells, points).clip(1e-9) * signs, corners)
        )


def _leaning(along: Floats, leans: Floats) -> Floats:
    sines = np.linalg.norm(leans, axis=1, keepdims=True)
    across = unit(leans - np.vecdot(leans, along)[:, None] * along)
    return np.sqrt(np.maximum(1 - sines**2, 0)) * along + sines * across

"""The mesh of a limb's mechanics: a lattice of hexahedra in which the tissues are immersed.

Cells that follow the tissues would be slivers at every thin tendon, and ten times as many. A lattice has the
same good cells for any anatomy, and its displacement is smooth at every point of the conductor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from adapter.text import format_point
from participants.common.anatomy.ties import TIE, principal_axes, steps_over
from participants.common.errors import SettingError

GAUSS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
PARTS = np.array([0, 5, 13, 18]) / 18
"""Along each axis a cell has three Gauss points, and each stands for a part as long as its weight."""
CORNERS: Indices = np.indices((2, 2, 2)).reshape(3, -1).T[:, ::-1]
"""In the order of Basix."""
THIRDS = np.indices((3, 3, 3)).reshape(3, -1).T
"""The order of a cell's nodes, and of its Gauss points."""
_STRIDES: Indices = np.array([9, 3, 1])
_GROWTH, _IN_TENDON = 2.0, 1.5
"""Each cell around the belly is so much larger than the last, and one along a tendon than the belly's."""
_TRACE, _CRUSHED = 0.01, 0.1
"""A share of the limb's volume, and a stretch."""
_AT_ONCE = 100_000
_STRAY_ACROSS, _STRAY_ALONG = 1e-3, 5e-3
"""The shares of the belly that may lie beyond its cells on each side."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Layers of parallelepipeds across the muscle's line of action, each shifted to follow the muscle.

    A *place* counts cells along the three axes, with fractions. Displacements are quadratic in each cell.
    """

    axes: Floats
    """(3, 3) as rows. The last leads from the origin to the insertion."""
    planes: tuple[Floats, Floats, Floats]
    """Between the cells, along each axis, in cm."""
    shifts: Floats
    """(planes along the last axis, 2) of the first two axes."""
    boxes: Indices
    """(cells, 3) the lowest place of each cell, in ascending order."""

    @classmethod
    def around(
        cls, belly: Floats, muscle: Floats, tissue: Floats, ends: Floats, cells: Sequence[int]
    ) -> "Lattice":
        """The `belly` gets so many `cells`. It and the whole `muscle` are points of equal volumes.

        Planes go through the (2, 3) `ends`, and the lattice reaches over all points of the `tissue`.
        """
        along = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
        heights = _planes_along(belly @ along, tissue @ along, ends @ along, cells[2])
        middles = _centre_line(muscle, along, heights)

        def straightened(points: Floats) -> Floats:
            return points - np.column_stack([np.interp(points @ along, heights, x) for x in middles.T])

        wide = principal_axes(straightened(belly))[2]
        axes = np.array([wide, np.cross(along, wide), along])
        inner, outer = (straightened(points) @ axes[:2].T for points in (belly, tissue))
        first, second = (
            _grown(_divided(_extent(inner[:, k], _STRAY_ACROSS), cells[k]), outer[:, k]) for k in range(2)
        )
        boxes = np.indices((len(first) - 1, len(second) - 1, len(heights) - 1)).reshape(3, -1).T
        return cls(axes, (first, second, heights), middles @ axes[:2].T, boxes)

    def part(self, chosen: np.ndarray) -> "Lattice":
        return replace(self, boxes=self.boxes[chosen])

    def places_of(self, points: Floats) -> Floats:
        local = points @ self.axes.T
        local[:, :2] -= self._shifts_at(local[:, 2])
        found = []
        for planes, x in zip(self.planes, local.T, strict=True):
            below = (np.searchsorted(planes, x) - 1).clip(0, len(planes) - 2)
            found.append(below + (x - planes[below]) / np.diff(planes)[below])
        return np.column_stack(found)

    def points_at(self, places: Floats) -> Floats:
        """(n, 3) in cm, for places within the lattice."""
        local = np.column_stack(
            [np.interp(x, np.arange(len(p)), p) for p, x in zip(self.planes, places.T, strict=True)]
        )
        local[:, :2] += self._shifts_at(local[:, 2])
        return local @ self.axes

    def locate(self, points: Floats) -> tuple[Indices, Floats]:
        """Each point's cell, or the nearest one; and its coordinates there, which are 0 to 1 inside."""
        places = self.places_of(points)
        numbers = np.full([len(planes) - 1 for planes in self.planes], -1)
        numbers[tuple(self.boxes.T)] = np.arange(len(self.boxes))
        cells = numbers[tuple(places.astype(int).clip(0, np.subtract(numbers.shape, 1)).T)]
        cells[cells < 0] = KDTree(self.boxes + 0.5).query(places[cells < 0], p=np.inf)[1]
        return cells, places - self.boxes[cells]

    @cached_property
    def sides(self) -> Floats:
        """(cells, 3) in cm."""
        return np.column_stack([np.diff(p)[i] for p, i in zip(self.planes, self.boxes.T, strict=True)])

    @cached_property
    def node_places(self) -> Floats:
        return np.unique((2 * self.boxes[:, None] + THIRDS).reshape(-1, 3), axis=0) / 2

    @cached_property
    def nodes(self) -> Indices:
        """(cells, 27)"""
        return self.nodes_at(self.boxes[:, None] + THIRDS / 2)

    def nodes_at(self, places: Floats) -> Indices:
        """The nearest node to each of (..., 3) places."""
        return KDTree(self.node_places).query(places + 1e-3 * TIE)[1]

    @cached_property
    def points(self) -> Floats:
        """(nodes, 3)"""
        return self.points_at(self.node_places)

    @property
    def gauss_points(self) -> Floats:
        """(27 cells, 3)"""
        return self.points_at((self.boxes[:, None] + GAUSS[THIRDS]).reshape(-1, 3))

    @property
    def gauss_volumes(self) -> Floats:
        """(cells, 27) in cm3."""
        return np.outer(self.sides.prod(axis=1), np.diff(PARTS)[THIRDS].prod(axis=1))

    @property
    def hexahedra(self) -> Indices:
        """(cells, 8) the nodes at the corners."""
        return self.nodes[:, 2 * CORNERS @ _STRIDES]

    @property
    def cells(self) -> Indices:
        """(8 cells, 8) hexahedra between neighbouring nodes."""
        return self.nodes[:, (CORNERS[:, None] + CORNERS) @ _STRIDES].reshape(-1, 8)

    def weights_at(self, points: Floats) -> sparse.csr_array:
        """(points, nodes) the shape functions."""
        return self._weights(*self.locate(points))

    def gradients(self, displacement: Floats, points: Floats) -> Floats:
        """(points, 3, 3) of a displacement that is given at the (nodes, 3)."""
        cells, local = self.locate(points)
        slopes = np.stack([self._weights(cells, local, k) @ displacement for k in range(3)], axis=2)
        corners = self.points[self.hexahedra]
        return slopes @ np.linalg.inv((corners[:, [1, 2, 4]] - corners[:, :1]).mT)[cells]

    def strain(self, displacement: Floats) -> float:
        """The root mean square of the largest principal strain in the cells, under (nodes, 3)."""
        gradients = self.gradients(displacement, self.points_at(self.boxes.astype(float) + 0.5))
        return float(np.sqrt(np.mean((np.linalg.eigvalsh(gradients + gradients.mT) ** 2).max(axis=1))) / 2)

    def extend(self, displacement: Floats) -> "Deformation":
        return Deformation(self, displacement)

    def _weights(self, cells: Indices, local: Floats, slope: int | None = None) -> sparse.csr_array:
        """The shape functions, or their slopes along one of a cell's coordinates."""
        a, b, c = (
            np.array(
                [4 * x - 3, 4 - 8 * x, 4 * x - 1]
                if k == slope
                else [(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)]
            ).T
            for k, x in enumerate(local.T)
        )
        values = (a[:, :, None, None] * b[:, None, :, None] * c[:, None, None, :]).ravel()
        rows = values, self.nodes[cells].ravel(), 27 * np.arange(len(cells) + 1)
        return sparse.csr_array(rows, (len(cells), len(self.points)))

    def _shifts_at(self, heights: Floats) -> Floats:
        return np.column_stack([np.interp(heights, self.planes[2], x) for x in self.shifts.T])


@dataclass(frozen=True, eq=False)
class Deformation:
    """A limb's shape, by the (nodes, 3) displacement of its lattice from rest, in cm."""

    lattice: Lattice
    displacement: Floats

    def __call__(self, points: Floats) -> Floats:
        """Where (..., 3) points of the limb at rest have gone."""
        moves = [self.lattice.weights_at(part) @ self.displacement for part in _parts(points)]
        return points + np.concatenate(moves).reshape(points.shape)

    def gradients(self, points: Floats) -> Floats:
        """(points, 3, 3) the deformation gradient."""
        return np.eye(3) + np.concatenate(
            [self.lattice.gradients(self.displacement, part) for part in _parts(points)]
        )

    def sound_gradients(self, points: Floats, volumes: Floats) -> Floats:
        """`gradients` at points that stand for some `volumes`. Raises if more than a trace is inverted.

        The lattice sees only its Gauss points, so a corner of a cell may be flat or inverted unnoticed. There
        the tissue is taken as crushed, and no more.
        """
        gradients = self.gradients(points)
        ratios = np.linalg.det(gradients)
        if np.average(ratios <= 0, weights=volumes) > _TRACE:
            raise SettingError(
                "mechanics.cells",
                f"the tissue is inverted near {format_point(points[ratios.argmin()].round(1))} cm.\n"
                "Use more cells, raise mechanics.soft_modulus, or move the insertion less.",
            )
        left, stretches, right = np.linalg.svd(gradients[is_crushed := ratios < _CRUSHED])
        left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
        gradients[is_crushed] = left * np.maximum(stretches, _CRUSHED)[:, None] @ right
        return gradients


def _parts(points: Floats) -> list[Floats]:
    return np.array_split(points.reshape(-1, 3), 1 + points.size // (3 * _AT_ONCE))


def _extent(values: Floats, stray: float) -> Floats:
    return np.quantile(values, [stray, 1 - stray])


def _divided(span: Floats, count: int) -> Floats:
    return np.linspace(span[0], span[1], count + 1)


def _planes_along(belly: Floats, tissue: Floats, ends: Floats, count: int) -> Floats:
    """From heights. A tendon that is shorter than half a cell lies in the belly's cells."""
    span = _extent(belly, _STRAY_ALONG).clip(*ends)
    span = np.where(np.abs(span - ends) < np.ptp(span) / count / 2, ends, span)
    step = np.ptp(span) / count
    before, after = (
        np.linspace(low, high, int(steps_over(high - low, _IN_TENDON * step)) + 1)
        for low, high in ((ends[0], span[0]), (span[1], ends[1]))
    )
    return _grown(np.concatenate([before[:-1], _divided(span, count), after[1:]]), tissue)


def _grown(planes: Floats, tissue: Floats) -> Floats:
    """With further planes on either side, until the `tissue` is covered."""

    def beyond(room: float, step: float) -> Floats:
        if room < 0.05 * step:
            return np.empty(0)
        count = max(round(np.log(1 + room / step * (_GROWTH - 1)) / np.log(_GROWTH) - 0.1), 1)
        sizes = _GROWTH ** np.arange(count)
        return max(room, step / 3) * sizes.cumsum() / sizes.sum()

    steps = np.diff(planes)
    below, above = beyond(planes[0] - tissue.min(), steps[0]), beyond(tissue.max() - planes[-1], steps[-1])
    return np.concatenate([planes[0] - below[::-1], planes, planes[-1] + above])


def _centre_line(muscle: Floats, along: Floats, heights: Floats) -> Floats:
    """(heights, 3) the middle of the muscle at each. Beyond its ends the line goes straight on."""
    own = muscle @ along
    hats = np.array([np.interp(own, heights, row) for row in np.eye(len(heights))])
    masses = hats.sum(axis=1)
    is_met = masses > 1e-3 * masses.max()
    means = (hats @ (muscle - np.outer(own, along)))[is_met] / masses[is_met, None]
    across = np.column_stack([np.interp(heights, heights[is_met], x) for x in means.T])
    return across + np.outer(heights, along)

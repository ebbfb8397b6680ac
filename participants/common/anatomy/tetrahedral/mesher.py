"""Tetrahedra for tissues that are given by level sets.

A lattice is bisected where the surfaces curve or small cells are wanted. Each surface then cuts it: a node
that is close moves onto the surface, and other edges are split where they cross it. A thin layer such as the
skin thereby needs no small cells.
"""

import logging
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations, permutations

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.anatomy.ties import TIE, least, rising, steps_over
from participants.common.errors import SettingError
from participants.common.progress import Progress

log = logging.getLogger(__name__)

type LevelSet = Callable[[Floats], Floats]
"""About the distance in cm of (n, 3) points from a surface, negative inside."""
type Solid = Sequence[LevelSet]
"""What is inside all of some surfaces."""

type Size = Callable[[Floats], Floats]
"""The longest edge that is wanted at (n, 3) points, in cm."""

MAX_CELLS = 8_000_000
_EDGES = np.array(list(combinations(range(4), 2)))
_FACES = np.array(list(combinations(range(4), 3)))
_DEVIATION, _BEND = 0.08, 0.15
"""An edge may miss a curved surface by the first times the wanted size's root, and the second times its
length."""
_SHORTEST, _DETAILED, _ROUGH = 0.15, (0.12, 0.35), (0.55, 0.8)
"""In cm: no edge is halved for a surface's sake below the first length. Nor is it below a share of the wanted
size, which counts up to a length; these two are given for each kind of solid."""
_MOVES, _COINCIDES = 0.3, 0.012
"""A node moves onto a surface that crosses an edge within this share of it. Surfaces this close in cm are
one."""


def level_of(solid: Solid, points: Floats) -> Floats:
    return reduce(np.maximum, (surface(points) for surface in solid))


def mesh_solids(
    solids: Sequence[Solid],
    box: Floats,
    axes: Floats,
    size: Size,
    largest: float,
    detailed: Sequence[int],
    *,
    alone: bool = False,
) -> tuple[TetrahedralMesh, Indices]:
    """The mesh, and the solid of each cell. A later solid replaces an earlier one where they overlap.

    The (2, 3) `box` bounds the mesh along the rows of `axes`. `largest` is the lattice's spacing in cm. Small
    features of the `detailed` solids get small cells; if these are wanted `alone`, the mesh ends just beyond
    them.
    """
    (points, cells), progress = _lattice(box, largest), Progress(log)
    followed = {
        number: _DETAILED if number in detailed else _ROUGH
        for number in (detailed if alone else range(len(solids)))
    }
    points, cells = _adapted(
        points @ axes, cells, [solids[number] for number in followed], list(followed.values()), size, progress
    )
    local = points @ axes.T
    on_box = (np.isclose(local, box[0]) | np.isclose(local, box[1])) @ [1, 2, 4]
    cutter = _Cutter(points, cells, on_box, axes)
    for number, solid in enumerate(solids):
        progress("Meshing: cutting out tissue %d of %d.", number + 1, len(solids))
        cutter.add(number, solid)
    kept = cutter.labels >= 0
    return TetrahedralMesh(cutter.points, cutter.cells[kept]).compact(), cutter.labels[kept]


def refined(mesh: TetrahedralMesh, size: Size) -> tuple[TetrahedralMesh, Indices]:
    """The same shape with no edge longer than `size` at its middle, and the cell that each new one came
    from."""
    points, cells, origins = mesh.points, mesh.cells, np.arange(len(mesh.cells))
    while True:
        edges, of_cell = _edges(cells)
        lengths = np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1)
        if not (marked := lengths > size(points[edges].mean(axis=1)) + TIE).any():
            return TetrahedralMesh(points, cells), origins
        points, cells, parents = _bisect(points, cells, edges, of_cell, lengths, marked)
        origins = origins[parents]


def _lattice(box: Floats, largest: float) -> tuple[Floats, Indices]:
    """Boxes of six tetrahedra, each the mirror image of its neighbours, so that bisection keeps their
    shapes."""
    counts = np.maximum(steps_over(box[1] - box[0], largest), 1)
    _require_room(6 * counts.prod())
    places = np.indices(tuple(counts + 1)).reshape(3, -1).T
    lowest = np.indices(tuple(counts)).reshape(3, -1).T
    paths = np.array(
        [np.vstack([[0, 0, 0], np.eye(3, dtype=int)[list(p)].cumsum(axis=0)]) for p in permutations(range(3))]
    )
    corners = lowest[:, None, None] + (paths ^ (lowest % 2)[:, None, None])
    cells = np.ravel_multi_index(tuple(corners.reshape(-1, 3).T), counts + 1).reshape(-1, 4)
    return box[0] + places * (box[1] - box[0]) / counts, cells


def _adapted(
    points: Floats,
    cells: Indices,
    solids: Sequence[Solid],
    finest: Sequence[tuple[float, float]],
    size: Size,
    progress: Progress,
) -> tuple[Floats, Indices]:
    surfaces = list(dict.fromkeys(surface for solid in solids for surface in solid))
    parts = [[surfaces.index(surface) for surface in solid] for solid in solids]
    values, known = np.empty((0, len(surfaces))), 0
    while True:
        values = np.vstack(
            [values, np.column_stack([surface(points[len(values) :]) for surface in surfaces])]
        )
        edges, of_cell = _edges(cells)
        # Shortened, so that an edge of exactly a round size passes each test below.
        lengths = np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1) - TIE
        by_solid = np.column_stack([values[:, part].max(axis=1) for part in parts])
        is_near = by_solid.min(axis=1)[cells].min(axis=1) < 0.6 * lengths[of_cell].max(axis=1)
        cells, of_cell = cells[is_near], of_cell[is_near]
        new = np.unique(of_cell)
        new = new[edges[new, 1] >= known]  # the others have passed before
        middles, marked = points[edges[new]].mean(axis=1), np.zeros(len(edges), bool)
        sizes, (starts, stops) = size(middles), edges[new].T
        marked[new] = lengths[new] > sizes
        for solid, part in enumerate(parts):
            distances = np.abs(by_solid[:, solid])
            close = np.minimum(distances[starts], distances[stops]) < 0.6 * lengths[new]
            shortest = (finest[solid][0] * sizes).clip(_SHORTEST, finest[solid][1])
            close = np.flatnonzero(close & ~marked[new] & (lengths[new] > shortest))
            for index in part:
                ends = values[edges[new[close]], index]
                misfit = np.abs(surfaces[index](middles[close]) - ends.mean(axis=1))
                crosses = np.abs(ends).min(axis=1) < 0.6 * lengths[new[close]]
                allowed = np.minimum(_DEVIATION * np.sqrt(sizes[close]), _BEND * lengths[new[close]])
                marked[new[close]] |= crosses & (misfit > allowed)
        if not marked.any():
            return points, cells
        known = len(points)
        progress("Meshing: refining, at %s cells.", f"{len(cells):,}")
        points, cells, _ = _bisect(points, cells, edges, of_cell, lengths, marked)


def _edges(cells: Indices) -> tuple[Indices, Indices]:
    """(edges, 2) with the lower node first, and (cells, 6) the edges of each cell."""
    one, other, count = cells[:, _EDGES[:, 0]], cells[:, _EDGES[:, 1]], cells.max(initial=0) + 1
    keys, of_cell = np.unique(np.minimum(one, other) * count + np.maximum(one, other), return_inverse=True)
    return np.column_stack(np.divmod(keys, count)), of_cell.reshape(-1, 6)


def _bisect(
    points: Floats, cells: Indices, edges: Indices, of_cell: Indices, lengths: Floats, marked: np.ndarray
) -> tuple[Floats, Indices, Indices]:
    """Halve the marked edges. A cell that has one loses its longest edge first, which keeps it well
    shaped."""
    order = rising(-lengths)
    longest = order[np.argsort(order)[of_cell].min(axis=1)]
    while (missing := marked[of_cell].any(axis=1) & ~marked[longest]).any():
        marked[longest[missing]] = True
    chosen = edges[order[marked[order]]]
    return np.vstack([points, points[chosen].mean(axis=1)]), *_split(cells, chosen, len(points))


def _split(cells: Indices, edges: Indices, count: int) -> tuple[Indices, Indices]:
    """Put the node `count + i` on edge i. Every cell takes its edges in that order, so neighbours agree.

    Returns the cells, and the cell that each came from.
    """
    total, is_end = count + len(edges), np.zeros(count + len(edges), bool)
    keys, is_end[edges] = edges[:, 0] * total + edges[:, 1], True
    order = np.argsort(keys)
    keys, order = np.append(keys[order], -1), np.append(order, 0)
    parents, may_split = np.arange(len(cells)), is_end[cells].sum(axis=1) > 1
    done = [(cells[~may_split], parents[~may_split])]
    cells, parents = cells[may_split], parents[may_split]
    while len(cells):
        one, other = cells[:, _EDGES[:, 0]], cells[:, _EDGES[:, 1]]
        own = np.minimum(one, other) * total + np.maximum(one, other)
        places = np.searchsorted(keys[:-1], own)
        ranks = np.where(keys[places] == own, order[places], len(edges))
        splits = ranks.min(axis=1) < len(edges)
        done.append((cells[~splits], parents[~splits]))
        ranks, cells, parents = ranks[splits], np.tile(cells[splits], (2, 1)), np.tile(parents[splits], 2)
        cells[np.arange(len(cells)), _EDGES[ranks.argmin(axis=1)].T.ravel()] = count + np.tile(
            ranks.min(axis=1), 2
        )
    _require_room(sum(len(part) for part, _ in done))
    return np.concatenate([part for part, _ in done]), np.concatenate([part for _, part in done])


def _require_room(cells: int) -> None:
    if cells > MAX_CELLS:
        raise SettingError(
            "limb.cell_size", f"the limb would have over {MAX_CELLS:,} cells.\nUse larger ones."
        )


class _Cutter:
    """`labels` has the solid of each cell, or -1."""

    def __init__(self, points: Floats, cells: Indices, on_box: Indices, axes: Floats) -> None:
        """`on_box` has a bit for each direction in which a node lies on the box, which it must not leave."""
        self.points, self.cells, self.labels = points.copy(), cells, np.full(len(cells), -1)
        self._axes, self._on_box, self._is_fixed = axes, on_box, np.zeros(len(points), bool)
        self._inside: dict[LevelSet, np.ndarray] = {}
        """For the surfaces that have cut all cells: which of these are inside."""

    def add(self, number: int, solid: Solid) -> None:
        within = np.ones(len(self.cells), bool)
        for surface in solid:
            if not within.any():
                return
            if surface not in self._inside:
                is_whole = within.all()
                within = self._cut(surface, within)
                if is_whole:
                    self._inside[surface] = within.copy()
            else:
                within &= self._inside[surface]
        self.labels[within] = number

    def _cut(self, surface: LevelSet, within: np.ndarray) -> np.ndarray:
        """Cut some cells, and return those of them that are inside."""
        values = surface(self.points)
        values[np.abs(values) < np.where(self._is_fixed | (self._on_box > 0), _COINCIDES, 0) + TIE] = 0
        if values.min() > 0:
            return np.zeros_like(within)
        signs = values[self.cells]
        edges = _edges(self.cells[within & (signs.min(axis=1) < 0) & (signs.max(axis=1) > 0)])[0]
        edges = edges[values[edges].prod(axis=1) < 0]
        shares = self._crossings(surface, edges, values)
        self._move_close_nodes(edges, shares, values)
        crossed = values[edges].prod(axis=1) < 0
        edges, shares = edges[crossed], shares[crossed].clip(0.01, 0.99)
        sides = self.points[edges[:, 1]] - self.points[edges[:, 0]]
        order = rising(-np.linalg.norm(sides, axis=1))
        self.cells, parents = _split(self.cells, edges[order], len(self.points))
        self.points = np.vstack([self.points, (self.points[edges[:, 0]] + shares[:, None] * sides)[order]])
        self._on_box = np.append(self._on_box, np.bitwise_and(*self._on_box[edges[order].T]))
        values = np.append(values, np.zeros(len(edges)))
        self.labels, within = self.labels[parents], within[parents]
        self._inside = {known: inside[parents] for known, inside in self._inside.items()}
        self._is_fixed = np.append(self._is_fixed, self._is_fixed[edges[order]].all(axis=1))
        sums = values[self.cells].sum(axis=1)
        sums[sums == 0] = surface(self.points[self.cells[sums == 0]].mean(axis=1))
        inside = within & (sums < -TIE / 10)
        faces = self.cells[inside][:, _FACES].reshape(-1, 3)
        self._centre_faces(surface, faces[~values[faces].any(axis=1)])
        self._is_fixed[self.cells[within][values[self.cells[within]] == 0]] = True
        return inside

    def _centre_faces(self, surface: LevelSet, faces: Indices) -> None:
        """Flat faces with their corners on a convex surface all lie inside it. Moving each node by the mean
        gap around it keeps the tissue's volume, and the depth of what lies under it."""
        if not len(faces):
            return
        mesh, nodes = SurfaceMesh(self.points, faces), np.unique(faces)
        middles = (self.points[faces] + self.points[np.roll(faces, 1, axis=1)]) / 2
        gaps = surface(middles.reshape(-1, 3)).reshape(-1, 3).mean(axis=1)
        areas, sums = (np.bincount(faces.ravel(), np.repeat(mesh.areas * w, 3))[nodes] for w in (1, gaps))
        free = 1 - (self._on_box[nodes, None] >> np.arange(3) & 1)
        slopes = [
            surface(self.points[nodes] + step) - surface(self.points[nodes] - step)
            for step in 0.01 * self._axes
        ]
        normals = np.column_stack(slopes) * free / 0.02 @ self._axes
        moves = np.zeros_like(self.points)
        moves[nodes] = -(sums / np.maximum(areas, 1e-300) * ~self._is_fixed[nodes])[:, None] * normals
        self._move(moves)

    def _crossings(self, surface: LevelSet, edges: Indices, values: Floats) -> Floats:
        """The share of each edge at which it meets the surface, by regula falsi."""
        start, sides = self.points[edges[:, 0]], self.points[edges[:, 1]] - self.points[edges[:, 0]]
        shares, ends, rows = np.tile([0.0, 1.0], (len(edges), 1)), values[edges], np.arange(len(edges))
        for _ in range(5):
            share = (shares[:, 0] * ends[:, 1] - shares[:, 1] * ends[:, 0]) / (ends[:, 1] - ends[:, 0])
            found = surface(start + share[:, None] * sides)
            side = (found * ends[:, 1] > 0).astype(int)
            shares[rows, side], ends[rows, side] = share, found
        return share

    def _move_close_nodes(self, edges: Indices, shares: Floats, values: Floats) -> None:
        """Each goes along an edge to the surface."""
        nodes, others, ways = edges.T.ravel(), edges[:, ::-1].T.ravel(), np.append(shares, 1 - shares)
        shifts = ways[:, None] * (self.points[others] - self.points[nodes])
        may = (
            (ways < _MOVES - TIE)
            & ~self._is_fixed[nodes]
            & (self._on_box[nodes] & ~self._on_box[others] == 0)
        )
        order = np.flatnonzero(may)[rising(np.linalg.norm(shifts[may], axis=1))]
        chosen = order[np.unique(nodes[order], return_index=True)[1]]
        moves = np.zeros_like(self.points)
        moves[nodes[chosen]] = shifts[chosen]
        values[self._move(moves)] = 0

    def _move(self, moves: Floats) -> np.ndarray:
        """Move the nodes, except those that would flatten a cell. Returns which have moved."""
        cells = self.cells[moves.any(axis=1)[self.cells].any(axis=1)]

        def volumes(points: Floats) -> Floats:
            a, b, c = (points[cells[:, k]] - points[cells[:, 0]] for k in (1, 2, 3))
            return np.vecdot(np.cross(a, b), c)

        before = volumes(self.points)
        while (flat := volumes(self.points + moves) / before < 0.2 - TIE).any():
            lengths = np.linalg.norm(moves[cells[flat]], axis=2)
            farthest = least(np.where(lengths > 0, -lengths, 1))
            moves[cells[flat][np.arange(len(lengths)), farthest]] = 0
        self.points += moves
        return moves.any(axis=1)

"""Triangle and tetrahedron meshes as arrays: boundary, Laplace field and level sets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from adapter.arrays import Floats, Indices
from participants.common.anatomy.ties import rising, steps_over

_FACES = {
    5: [[0, 1, 2, 3], [0, 1, 4], [1, 3, 4], [3, 2, 4], [2, 0, 4]],
    6: [[0, 1, 2], [3, 4, 5], [0, 1, 3, 4], [1, 2, 4, 5], [0, 2, 3, 5]],
    8: [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 4, 5], [2, 3, 6, 7], [0, 2, 4, 6], [1, 3, 5, 7]],
}
"""Of a pyramid, a prism and a hexahedron, by their numbers of corners."""
_FACE_AND_OPPOSITE = [[1, 2, 3, 0], [0, 2, 3, 1], [0, 1, 3, 2], [0, 1, 2, 3]]
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
"""By the number of a cell's corners below a level, which come first: the edges that each triangle cuts."""
_ACROSS_FIBRES = 0.02


@dataclass(frozen=True, eq=False)
class SurfaceMesh:
    """Triangles (n, 3) on points (m, 3), not all of which need be used."""

    points: Floats
    triangles: Indices

    @cached_property
    def centres(self) -> Floats:
        return self.points[self.triangles].mean(axis=1)

    @cached_property
    def areas(self) -> Floats:
        return np.linalg.norm(self._vector_areas, axis=1)

    @property
    def centre(self) -> Floats:
        return np.average(self.centres, axis=0, weights=self.areas)

    @cached_property
    def normals(self) -> Floats:
        return self._vector_areas / np.maximum(self.areas, 1e-300)[:, None]

    def part(self, chosen: np.ndarray) -> "SurfaceMesh":
        return SurfaceMesh(self.points, self.triangles[chosen])

    def largest_piece(self) -> "SurfaceMesh":
        labels = pieces(self.triangles)
        return self.part(labels == np.bincount(labels, self.areas).argmax())

    def shares(self, triangles: Indices) -> np.ndarray:
        """For each of its triangles: whether it is among the others."""
        keys = row_numbers(np.sort(np.concatenate([self.triangles, triangles])))
        return np.isin(keys[: len(self.triangles)], keys[len(self.triangles) :])

    def cut(self, values: Floats, level: float) -> Floats:
        """(n, 2, 3) the segments on which a function of the points has a value."""
        edges = np.stack([self.triangles, np.roll(self.triangles, -1, axis=1)], axis=2)
        first, second = edges[np.diff(values[edges] < level)[..., 0]].T
        shares = ((level - values[first]) / (values[second] - values[first]))[:, None]
        return ((1 - shares) * self.points[first] + shares * self.points[second]).reshape(-1, 2, 3)

    def samples(self, spacing: float) -> tuple[Floats, Indices]:
        """Points all over the triangles, in rows along the longest side of each, and the triangle of each
        point."""

        def spread(lengths: Floats) -> tuple[Indices, Floats]:
            counts = steps_over(lengths, spacing) + 1
            owners = np.repeat(np.arange(len(counts)), counts)
            return owners, (
                (np.arange(len(owners)) - (counts.cumsum() - counts)[owners] + 0.5) / counts[owners]
            )[:, None]

        corners = self.points[self.triangles]
        opposite = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=2)
        apex, left, right = np.take_along_axis(corners, rising(-opposite)[..., None], axis=1).swapaxes(0, 1)
        triangles, up = spread(2 * self.areas / np.maximum(opposite.max(axis=1), 1e-300))
        starts, ends = (side[triangles] + up * (apex - side)[triangles] for side in (left, right))
        rows, along = spread(np.linalg.norm(ends - starts, axis=1))
        inner = starts[rows] + along * (ends - starts)[rows]
        # A needle's rows stop well short of its tips, so its longest side gets points too. They lie just
        # inside,
        # lest they coincide with those of the neighbour, whose normal is another.
        needles, along = spread(opposite.max(axis=1))
        sides = left[needles] + along * (right - left)[needles]
        return np.vstack([inner, sides + 0.01 * (apex[needles] - sides)]), np.append(triangles[rows], needles)

    @property
    def _vector_areas(self) -> Floats:
        a, b, c = self.points[self.triangles.T]
        return np.cross(b - a, c - a) / 2


@dataclass(frozen=True, eq=False)
class TetrahedralMesh:
    """Tetrahedra (n, 4) of either handedness, on points (m, 3), not all of which need be used."""

    points: Floats
    cells: Indices
    cell_type = "tetrahedron"

    @classmethod
    def of(cls, points: Floats, blocks: list[Indices]) -> "TetrahedralMesh":
        """From a block for each kind of cell. All but tetrahedra are cut up about a new point."""
        cells = []
        for block in map(distinct_cells, blocks):
            if block.shape[1] > 4:
                faces = (
                    block[:, face] if len(face) == 3 else halves(block[:, face])
                    for face in _FACES[block.shape[1]]
                )
                triangles = np.concatenate([face.reshape(len(block), -1, 3) for face in faces], axis=1)
                centres = len(points) + np.arange(len(block))
                points = np.concatenate([points, points[block].mean(axis=1)])
                block = np.column_stack([triangles.reshape(-1, 3), np.repeat(centres, triangles.shape[1])])
            cells.append(block)
        return cls(points, np.concatenate(cells))

    @cached_property
    def sizes(self) -> Floats:
        return np.abs(np.linalg.det(self._edges)) / 6

    @cached_property
    def centres(self) -> Floats:
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def gradients(self) -> Floats:
        """(cells, 4, 3) of the barycentric coordinates."""
        a, b, c = self._edges.swapaxes(0, 1)
        normals = np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)], axis=1)
        normals /= np.vecdot(a, normals[:, 0])[:, None, None]
        return np.concatenate([-normals.sum(axis=1, keepdims=True), normals], axis=1)

    @cached_property
    def faces(self) -> Indices:
        """(cells, 4) a number for the face opposite each corner."""
        return row_numbers(np.sort(self.cells[:, _FACE_AND_OPPOSITE][..., :3].reshape(-1, 3))).reshape(-1, 4)

    @cached_property
    def neighbours(self) -> Indices:
        """(cells, 4) the cell beyond each face, or -1."""
        faces, own = self.faces.ravel(), np.repeat(np.arange(len(self.cells)), 4)
        others = np.bincount(faces, own).astype(np.int64)[faces] - own
        return np.where(np.bincount(faces)[faces] == 2, others, -1).reshape(-1, 4)

    def barycentric(self, cells: Indices, points: Floats) -> Floats:
        """(n, 4) the coordinates of n points in n cells."""
        return 0.25 + np.einsum("nij,nj->ni", self.gradients[cells], points - self.centres[cells])

    def part(self, chosen: np.ndarray) -> "TetrahedralMesh":
        return TetrahedralMesh(self.points, self.cells[chosen])

    def compact(self) -> "TetrahedralMesh":
        """Without unused points."""
        used, cells = np.unique(self.cells, return_inverse=True)
        return TetrahedralMesh(self.points[used], cells)

    def largest_piece(self, cells: np.ndarray) -> np.ndarray:
        """The largest solid piece of the cells in a mask, as a mask."""
        part, kept = self if cells.all() else self.part(cells), cells.copy()
        labels = part.solid_pieces()
        kept[cells] = labels == np.bincount(labels, part.sizes).argmax()
        return kept

    def solid_pieces(self) -> Indices:
        """For each cell, the number of its piece, where only shared faces join cells."""
        cell, side = np.nonzero(self.neighbours >= 0)
        graph = sparse.coo_array(
            (np.ones(len(cell), bool), (cell, self.neighbours[cell, side])), (len(self.cells),) * 2
        )
        return connected_components(graph, directed=False)[1]

    @cached_property
    def surface(self) -> SurfaceMesh:
        """The boundary, with outward normals, in the order of the faces without a neighbour."""
        faces = self.cells[:, _FACE_AND_OPPOSITE][self.neighbours < 0]
        inward = np.linalg.det(self.points[faces[:, 1:]] - self.points[faces[:, :1]]) > 0
        return SurfaceMesh(self.points, np.where(inward[:, None], faces[:, [1, 0, 2]], faces[:, :3]))

    @property
    def surface_cells(self) -> Indices:
        """The cell under each triangle of `surface`."""
        return np.nonzero(self.neighbours < 0)[0]

    def harmonic(self, start: Indices, end: Indices, fibres: Floats | None = None) -> Floats:
        """(points,) rises from 0 on some nodes to 1 on others; with (cells, 3) `fibres`, along these."""
        solid = self.sizes > 1e-9 * self.sizes.mean()
        cells, gradients = self.cells[solid], np.linalg.inv(self._edges[solid]).mT
        gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
        local = gradients @ gradients.mT
        if fibres is not None:
            along = gradients @ fibres[solid, :, None]
            local = _ACROSS_FIBRES * local + along @ along.mT
        local *= self.sizes[solid, None, None]
        places = np.repeat(cells, 4, axis=1).ravel(), np.tile(cells, 4).ravel()
        matrix = sparse.csr_array((local.ravel(), places), shape=(len(self.points),) * 2)
        values, free = np.zeros(len(self.points)), np.setdiff1d(cells, np.concatenate([start, end]))
        values[end] = 1
        if len(free):
            inner = matrix[free][:, free]
            jacobi = sparse.diags_array(1 / inner.diagonal())
            values[free] = cg(inner, -(matrix @ values)[free], rtol=1e-9, maxiter=20_000, M=jacobi)[0]
        return values

    def cut(self, values: Floats, level: float) -> SurfaceMesh:
        """Where a function of the points has a value that it has at none of them."""
        below = values < level
        counts = below[self.cells].sum(axis=1)
        edges = []
        for count, triangles in _CUTS.items():
            cells = self.cells[counts == count]
            cells = np.take_along_axis(cells, rising(values[cells] - below[cells]), axis=1)
            edges.append(cells[:, triangles].reshape(-1, 2))
        pairs = np.concatenate(edges)
        _, first, numbers = np.unique(row_numbers(pairs), return_index=True, return_inverse=True)
        low, high = pairs[first].T
        share = ((level - values[low]) / (values[high] - values[low]))[:, None]
        return SurfaceMesh((1 - share) * self.points[low] + share * self.points[high], numbers.reshape(-1, 3))

    @property
    def _edges(self) -> Floats:
        return self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]


def halves(quads: Indices) -> Indices:
    """(2 n, 3) triangles from quads in tensor order. Cutting from the lowest node makes neighbours agree."""
    return np.take_along_axis(quads, quads.argmin(axis=1)[:, None] ^ [0, 1, 3, 0, 3, 2], 1).reshape(-1, 3)


def distinct_cells(cells: Indices) -> Indices:
    """The first of each set of cells with the same nodes."""
    return cells[np.sort(np.unique(row_numbers(np.sort(cells)), return_index=True)[1])]


def row_numbers(rows: Indices) -> Indices:
    """One number for each row, the same for equal rows. It is several times faster than `unique` by rows."""
    bits = int(rows.max(initial=0)).bit_length()
    if rows.min(initial=0) >= 0 and bits * rows.shape[1] < 64:  # one key sorts faster than several
        return np.unique(rows @ (1 << bits * np.arange(rows.shape[1])), return_inverse=True)[1]
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), np.int64)
    numbers[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return numbers


def pieces(cells: Indices) -> Indices:
    """For each cell, the number of the connected piece that it belongs to."""
    links = np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()
    graph = sparse.csr_array((np.ones(cells.size, np.float32), links), shape=(cells.max() + 1,) * 2)
    return np.unique(connected_components(graph, directed=False)[1][cells[:, 0]], return_inverse=True)[1]

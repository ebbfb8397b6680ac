"""Lagrange elements whose degree differs from cell to cell.

Where two degrees meet, the lower one holds on the shared edge or face. The nodes of the higher one there are
no unknowns, and take their values from the lower one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices
from participants.common.anatomy.lagrange import Elements, LagrangeSpace, Part
from participants.common.anatomy.simplex_meshes import TetrahedralMesh, row_numbers


@dataclass(frozen=True, eq=False)
class GradedSpace(Elements):
    mesh: TetrahedralMesh
    degrees: Indices
    """(cells,) from 1 to 3."""

    @property
    def degree(self) -> int:  # type: ignore[override]
        return int(self.degrees.max())

    @property
    def size(self) -> int:
        return len(self.places[0])

    @cached_property
    def points(self) -> Floats:
        cells, barycentric = self.places
        return np.einsum("nc,ncx->nx", barycentric, self.mesh.points[self.mesh.cells[cells]])

    @property
    def places(self) -> tuple[Indices, Floats]:
        return self._numbered[1:]

    @property
    def parts(self) -> list[Part]:
        return self._numbered[0]

    def weights_in(self, cells: Indices, barycentric: Floats) -> sparse.csr_array:
        return _weights_in(self.parts, self.degrees, cells, barycentric)

    def volume_mean(self, cells: np.ndarray) -> Floats:
        total = np.zeros(self.size)
        for part in self.parts:
            if volume := self.mesh.sizes[part.cells] @ cells[part.cells]:
                total += volume * part.space.volume_mean(cells[part.cells]) @ part.values
        return total / self.mesh.sizes[cells].sum()

    @cached_property
    def _numbered(self) -> tuple[list[Part], Indices, Floats]:
        parts, node_cells, coordinates = list[Part](), np.empty(0, np.int64), np.empty((0, 4))
        for degree in np.unique(self.degrees).tolist():
            cells = np.flatnonzero(self.degrees == degree)
            space = LagrangeSpace(self.mesh.part(cells), degree)
            owners, barycentric = space.places
            lower = self._lower_cells(degree, np.where(barycentric > 0, space.mesh.cells[owners], -1))
            bound, free = np.flatnonzero(lower >= 0), np.flatnonzero(lower < 0)
            is_same = self.mesh.cells[lower[bound], :, None] == space.mesh.cells[owners[bound], None]
            there = (is_same * barycentric[bound, None]).sum(axis=2)
            taken = [_weights_in(parts, self.degrees, lower[bound], there)] if parts else []
            values = sparse.block_diag([*taken, sparse.eye_array(len(free))], "csr")[
                np.argsort(np.append(bound, free))
            ]
            values.data[np.abs(values.data) < 1e-12] = 0
            values.eliminate_zeros()
            node_cells = np.append(node_cells, cells[owners[free]])
            coordinates = np.vstack([coordinates, barycentric[free]])
            parts = [
                *(replace(part, values=_widened(part.values, len(node_cells))) for part in parts),
                Part(cells, space, sparse.csr_array(values)),
            ]
        return parts, node_cells, coordinates

    def _lower_cells(self, degree: int, corners: Indices) -> Indices:
        """For the (n, 4) corners of vertices, edges and faces, filled up with -1: a cell of a lower degree
        that has each, or -1."""
        is_lower, is_used = (np.zeros(len(self.mesh.points) + 1, bool) for _ in range(2))
        is_lower[self.mesh.cells[self.degrees < degree]], is_lower[-1], is_used[corners] = True, True, True
        asked = np.flatnonzero(is_lower[corners].all(axis=1))
        cells = np.flatnonzero((self.degrees < degree) & is_used[self.mesh.cells].any(axis=1))
        subsets = np.arange(1, 15)[:, None] >> np.arange(4) & 1
        offered = np.where(subsets, self.mesh.cells[cells, None], -1).reshape(-1, 4)
        keys = row_numbers(np.sort(np.vstack([corners[asked], offered]))[:, 1:] + 1)
        cell_of_key, found = np.full(len(keys), -1), np.full(len(corners), -1)
        cell_of_key[keys[len(asked) :]] = np.repeat(cells, len(subsets))
        found[asked] = cell_of_key[keys[: len(asked)]]
        return found


def _weights_in(parts: list[Part], degrees: Indices, cells: Indices, barycentric: Floats) -> sparse.csr_array:
    chosen = [np.flatnonzero(degrees[cells] == part.space.degree) for part in parts]
    blocks = [
        part.space.weights_in(np.searchsorted(part.cells, cells[rows]), barycentric[rows]) @ part.values
        for part, rows in zip(parts, chosen, strict=True)
    ]
    return sparse.csr_array(sparse.vstack(blocks, "csr")[np.argsort(np.concatenate(chosen))])


def _widened(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns))

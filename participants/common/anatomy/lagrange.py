"""Lagrange elements on tetrahedra, numbered alike on any number of ranks, and their values at points."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.special import factorial

from adapter.arrays import Floats, Indices
from participants.common.anatomy.search import CellSearch
from participants.common.anatomy.simplex_meshes import TetrahedralMesh, row_numbers


@dataclass(frozen=True, eq=False)
class LagrangeSpace:
    """Evenly spaced nodes. Each is the mean of `degree` corners, which may repeat, and is known by them."""

    mesh: TetrahedralMesh
    degree: int

    @cached_property
    def counts(self) -> Indices:
        """(nodes a cell, 4) the barycentric coordinates of a cell's nodes, times the degree."""
        return (self._corners[..., None] == np.arange(4)).sum(axis=1)

    @cached_property
    def nodes(self) -> Indices:
        """(cells, nodes a cell)"""
        corners = self.mesh.cells[:, self._corners].reshape(-1, self.degree)
        return row_numbers(np.sort(corners)).reshape(len(self.mesh.cells), -1)

    @cached_property
    def size(self) -> int:
        return int(self.nodes.max()) + 1

    @property
    def _corners(self) -> Indices:
        return np.array(list(combinations_with_replacement(range(4), self.degree)))

    @cached_property
    def search(self) -> CellSearch:
        return CellSearch(self.mesh)

    @cached_property
    def points(self) -> Floats:
        points = np.empty((self.size, 3))
        points[self.nodes] = self.counts / self.degree @ self.mesh.points[self.mesh.cells]
        return points

    @cached_property
    def vertices(self) -> Indices:
        """The node at each point of the mesh."""
        nodes = np.zeros(len(self.mesh.points), np.int64)
        nodes[self.mesh.cells] = self.nodes[:, self.counts.argmax(axis=0)]
        return nodes

    def weights_in(self, cells: Indices, barycentric: Floats) -> sparse.csr_array:
        """(n, nodes) the shape functions at (n, 4) coordinates in n cells."""
        factors = np.ones((self.degree + 1, 4, len(cells)))
        for k in range(self.degree):  # Silvester's polynomials
            factors[k + 1] = factors[k] * (self.degree * barycentric.T - k) / (k + 1)
        values = np.array([factors[count, np.arange(4)].prod(axis=0) for count in self.counts]).T
        starts = np.arange(len(cells) + 1) * len(self.counts)
        return sparse.csr_array((values.ravel(), self.nodes[cells].ravel(), starts), (len(cells), self.size))

    def weights(self, points: Floats, within: np.ndarray | None = None) -> tuple[sparse.csr_array, Floats]:
        """(n, nodes) the shape functions at some points, and their distances from the mesh or from the cells
        that a mask marks. One that is outside counts as lying on the nearest cell."""
        search = self.search if within is None else CellSearch(self.mesh.part(within))
        cells, distances = search.locate(points)
        barycentric = search.mesh.barycentric(cells, points).clip(0)
        cells = cells if within is None else np.flatnonzero(within)[cells]
        return self.weights_in(cells, barycentric / barycentric.sum(axis=1, keepdims=True)), distances

    def volume_mean(self, cells: np.ndarray) -> Floats:
        """(nodes,) weights that give the mean over the cells in a mask."""
        shares = self.mesh.sizes[cells, None] * _quadrature(self.counts)
        return np.bincount(self.nodes[cells].ravel(), shares.ravel(), self.size) / shares.sum()

    def surface_mean(self, triangles: np.ndarray) -> Floats:
        """(nodes,) weights that give the mean over a mask of the triangles of the mesh's surface."""
        by_side = np.zeros((4, len(self.counts)))
        for side, on_face in enumerate(self.counts.T == 0):
            by_side[side, on_face] = _quadrature(np.delete(self.counts[on_face], side, axis=1))
        cells, sides = np.argwhere(self.mesh.neighbours < 0)[triangles].T
        shares = self.mesh.surface.areas[triangles, None] * by_side[sides]
        return np.bincount(self.nodes[cells].ravel(), shares.ravel(), self.size) / shares.sum()


def _quadrature(counts: Indices) -> Floats:
    """The weights of a simplex's nodes that give the mean of any polynomial of their degree."""
    degree, dimension = counts[0].sum(), counts.shape[1] - 1
    means = factorial(counts).prod(axis=1) * factorial(dimension) / factorial(degree + dimension)
    return np.linalg.solve(((counts / degree) ** counts[:, None]).prod(axis=2), means)

"""Lagrange elements on tetrahedra, numbered alike on any number of ranks, and their values at points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.special import factorial

from adapter.arrays import Floats, Indices
from participants.common.anatomy.search import CellSearch
from participants.common.anatomy.simplex_meshes import TetrahedralMesh, row_numbers


class Elements(ABC):
    """Continuous polynomials on tetrahedra, of up to some `degree`, by their values at nodes."""

    mesh: TetrahedralMesh
    degree: int

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of nodes."""

    @property
    @abstractmethod
    def points(self) -> Floats:
        """(nodes, 3)"""

    @property
    @abstractmethod
    def places(self) -> tuple[Indices, Floats]:
        """For each node, a cell that has it and its (4,) coordinates there."""

    @property
    @abstractmethod
    def parts(self) -> list["Part"]:
        """The cells of each degree."""

    @abstractmethod
    def weights_in(self, cells: Indices, barycentric: Floats) -> sparse.csr_array:
        """(n, nodes) the shape functions at (n, 4) coordinates in n cells."""

    @abstractmethod
    def volume_mean(self, cells: np.ndarray) -> Floats:
        """(nodes,) weights that give the mean over the cells in a mask."""

    @cached_property
    def search(self) -> CellSearch:
        return CellSearch(self.mesh)

    def weights(self, points: Floats, within: np.ndarray | None = None) -> tuple[sparse.csr_array, Floats]:
        """(n, nodes) the shape functions at some points, and their distances from the mesh or from the cells
        that a mask marks. One that is outside counts as lying on the nearest cell."""
        search = self.search if within is None else CellSearch(self.mesh.part(within))
        cells, distances = search.locate(points)
        barycentric = search.mesh.barycentric(cells, points).clip(0)
        cells = cells if within is None else np.flatnonzero(within)[cells]
        return self.weights_in(cells, barycentric / barycentric.sum(axis=1, keepdims=True)), distances

    def surface_mean(self, triangles: np.ndarray) -> Floats:
        """(nodes,) weights that give the mean over a mask of the triangles of the mesh's surface."""
        counts = LagrangeSpace(self.mesh, self.degree).counts
        on_face = counts[counts[:, 0] == 0, 1:]
        by_side = np.array([np.insert(on_face, side, 0, axis=1) for side in range(4)]) / self.degree
        cells, sides = np.argwhere(self.mesh.neighbours < 0)[triangles].T
        shares = (self.mesh.surface.areas[triangles, None] * _quadrature(on_face)).ravel()
        return (
            shares
            @ self.weights_in(np.repeat(cells, len(on_face)), by_side[sides].reshape(-1, 4))
            / shares.sum()
        )


@dataclass(frozen=True, eq=False)
class Part:
    """Some cells of a mesh, with elements of one degree."""

    cells: Indices
    space: "LagrangeSpace"
    values: sparse.csr_array
    """(its nodes, the nodes of the whole) gives the first from the second."""


@dataclass(frozen=True, eq=False)
class LagrangeSpace(Elements):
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

    @property
    def parts(self) -> list[Part]:
        return [Part(np.arange(len(self.mesh.cells)), self, sparse.eye_array(self.size, format="csr"))]

    @cached_property
    def places(self) -> tuple[Indices, Floats]:
        entries = np.empty(self.size, np.int64)
        entries[self.nodes.ravel()] = np.arange(self.nodes.size)
        return entries // len(self.counts), self.counts[entries % len(self.counts)] / self.degree

    def weights_in(self, cells: Indices, barycentric: Floats) -> sparse.csr_array:
        factors = np.ones((self.degree + 1, 4, len(cells)))
        for k in range(self.degree):  # Silvester's polynomials
            factors[k + 1] = factors[k] * (self.degree * barycentric.T - k) / (k + 1)
        values = np.array(
            [factors[a, 0] * factors[b, 1] * factors[c, 2] * factors[d, 3] for a, b, c, d in self.counts]
        ).T
        starts = np.arange(len(cells) + 1) * len(self.counts)
        return sparse.csr_array((values.ravel(), self.nodes[cells].ravel(), starts), (len(cells), self.size))

    def volume_mean(self, cells: np.ndarray) -> Floats:
        shares = self.mesh.sizes[cells, None] * _quadrature(self.counts)
        return np.bincount(self.nodes[cells].ravel(), shares.ravel(), self.size) / shares.sum()


def _quadrature(counts: Indices) -> Floats:
    """The weights of a simplex's nodes that give the mean of any polynomial of their degree."""
    degree, dimension = counts[0].sum(), counts.shape[1] - 1
    means = factorial(counts).prod(axis=1) * factorial(dimension) / factorial(degree + dimension)
    return np.linalg.solve(((counts / degree) ** counts[:, None]).prod(axis=2), means)

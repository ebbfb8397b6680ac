"""Interpolation weights of points, on at most four vertices each."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from adapter.arrays import Floats, Indices

_WIDTH = 4


@dataclass(frozen=True)
class Stencils:
    """For each point: vertices (n, 4), their weights (n, 4), its distance from the mesh (n,), and whether it
    lies outside that (n,)."""

    vertices: Indices
    weights: Floats
    distances: Floats
    outside: np.ndarray

    @classmethod
    def empty(cls, count: int) -> "Stencils":
        """Stencils without weights, infinitely far away."""
        vertices, weights = np.zeros((count, _WIDTH), np.int64), np.zeros((count, _WIDTH))
        return cls(vertices, weights, np.full(count, np.inf), np.zeros(count, bool))

    def assign(self, points: Indices, vertices: Indices, weights: Floats, distances: Floats) -> None:
        """Replace the stencils of some points; `vertices` and `weights` may have fewer than 4 columns."""
        corners = vertices.shape[1]
        self.weights[points, corners:] = 0.0
        self.vertices[points, :corners] = vertices
        self.weights[points, :corners] = weights
        self.distances[points] = distances


def assemble(stencils: Stencils, columns: Indices) -> csr_array:
    """The matrix (points, vertices) in which vertex i of the stencils has the column `columns[i]`."""
    used = stencils.weights != 0
    row_starts = np.concatenate(([0], np.cumsum(used.sum(axis=1))))
    return csr_array(
        (stencils.weights[used], columns[stencils.vertices[used]], row_starts), (len(used), len(columns))
    )

"""Just-in-time mappings: between a mesh, and points that come anew with each call."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from adapter.arrays import Floats
from adapter.config.model import CoarseGraining, Mapping, RadialBasis
from adapter.errors import CouplingError
from adapter.mapping.rbf.global_system import radial_basis
from adapter.mapping.rbf.partition_of_unity import (
    PartitionOfUnity,
    clustering_of,
    is_one_cluster,
    require_local_polynomial,
)
from adapter.mapping.report import MOST_AMPLIFICATION, require_distinct

_log = logging.getLogger(__name__)


class JustInTimeMapper:
    """It indexes the vertices once, and keeps the weights of the last points, which further data often
    share."""

    def __init__(self, mapping: Mapping, vertices: Floats) -> None:
        if not len(vertices):
            raise CouplingError("the mesh has no vertices to map with.\nSet them before initialize.")
        self._order = np.lexsort(vertices.T[::-1])  # ties then do not depend on the partner's ranks
        self._axes, options = list(range(vertices.shape[1])), mapping.options
        self._weigh: Callable[[Floats], sparse.csr_array]
        if isinstance(options, RadialBasis):
            self._axes = [axis for axis in self._axes if axis not in options.dead_axes]
            require_distinct(alive := vertices[self._order][:, self._axes])
            clustering = clustering_of(mapping.method, options)
            if is_one_cluster(alive, clustering):
                self._weigh = _OneSystem(alive, options).weights
            else:
                self._weigh = PartitionOfUnity(alive, options, clustering).weights
        elif isinstance(options, CoarseGraining):
            self._weigh = partial(_lucy, KDTree(vertices[self._order]), options.radius)
        else:
            self._weigh = partial(_nearest, KDTree(vertices[self._order]))
        self._points = np.empty(0)

    def interpolate(self, points: Floats, values: Floats) -> Floats:
        return np.asarray(self._weights(points) @ values)

    def add(self, points: Floats, values: Floats, totals: Floats) -> None:
        """Spread the points' values, and add them to the vertices' `totals`."""
        weights = self._weights(points)
        rows = np.repeat(np.arange(len(points)), np.diff(weights.indptr))
        np.add.at(totals, weights.indices, (weights.data * values[rows].T).T)

    def _weights(self, points: Floats) -> sparse.csr_array:
        if not np.array_equal(points, self._points):
            found = self._weigh(points[:, self._axes])
            self._last = sparse.csr_array((found.data, self._order[found.indices], found.indptr), found.shape)
            self._points = points.copy()
        return self._last


class _OneSystem:
    """The interpolant as it was asked for, and as preCICE has it. It warns once if that is unstable."""

    def __init__(self, vertices: Floats, basis: RadialBasis) -> None:
        require_local_polynomial(basis)
        self._vertices, self._basis, self._has_warned = vertices, basis, False

    def weights(self, points: Floats) -> sparse.csr_array:
        matrix = radial_basis(self._vertices, points, self._basis)
        gain = np.abs(matrix).sum(axis=1).max(initial=0)
        if gain > MOST_AMPLIFICATION and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "A just-in-time mapping with %s amplifies its input up to %.3g times, so its values may be "
                "far off. Take a compact basis function.",
                self._basis.function,
                gain,
            )
        return sparse.csr_array(matrix)


def _nearest(tree: KDTree, points: Floats) -> sparse.csr_array:
    count = len(points)
    return sparse.csr_array((np.ones(count), tree.query(points)[1], np.arange(count + 1)), (count, tree.n))


def _lucy(tree: KDTree, radius: float, points: Floats) -> sparse.csr_array:
    """Lucy's kernel, which has the integral 1 in three dimensions. preCICE uses it in two as well."""
    pairs = KDTree(points).sparse_distance_matrix(tree, radius, output_type="ndarray")
    q = pairs["v"] / radius
    weights = 105 / (16 * np.pi * radius**3) * (1 + 3 * q) * (1 - q) ** 3
    return sparse.csr_array((weights, (pairs["i"], pairs["j"])), (len(points), tree.n))

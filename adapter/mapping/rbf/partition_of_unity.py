"""Partition-of-unity RBF mapping: local systems on overlapping clusters of vertices.

A k-d tree cuts the vertices into equal groups, and each group's centre takes its nearest vertices. Clusters
therefore have one size, however graded the mesh is, and their systems are solved as a stack.
"""

import math
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from adapter.config.model import Clustering, RadialBasis
from adapter.errors import CouplingError
from adapter.mapping.rbf.basis_functions import evaluate
from adapter.mapping.rbf.global_system import MAX_POLYNOMIAL_CONDITION, divide, radial_basis
from adapter.mapping.rbf.safeguard import Safeguard
from adapter.mapping.search.box_tree import median_order
from adapter.mapping.search.spatial_order import closest

_CUBE_IN_BALL = {1: 1.0, 2: 2 / math.pi, 3: 2 / (math.pi * math.sqrt(3))}
_BLEND = RadialBasis("compact-polynomial-c2", "off", 1.0)
_ROWS, _ENTRIES_AT_ONCE, _ROWS_AT_ONCE = 32, 100_000, 20_000
_LARGEST_GROWN = 200
_THIN, _STEEP = 0.1, 0.2
"""A cluster's thickness over its width, and the 2-norm of the weights that a slope across it may add."""


@dataclass(frozen=True)
class _Shares:
    """Each pair of a cluster and a point that it serves, ordered by cluster, with its blending weight."""

    clusters: Indices
    points: Indices
    weights: Floats


def clustering_of(method: str, basis: RadialBasis) -> Clustering:
    return basis.clustering or (Clustering(100, 0.3) if method == "rbf" else Clustering())


def is_one_cluster(vertices: Floats, clustering: Clustering) -> bool:
    return len(vertices) < 2 * clustering.vertices_per_cluster


def require_local_polynomial(basis: RadialBasis) -> None:
    if basis.polynomial == "on":
        raise CouplingError('the partition of unity has no polynomial="on".\nUse "separate".')


class PartitionOfUnity:
    """Interpolates from distinct vertices (n, dim). `replaced` counts the last points that the safeguard
    served."""

    def __init__(self, vertices: Floats, basis: RadialBasis, clustering: Clustering) -> None:
        require_local_polynomial(basis)
        self._order = np.lexsort(
            vertices.T[::-1]
        )  # ties between neighbours then do not depend on the numbering
        self._tree, self._basis = KDTree(vertices[self._order]), basis
        self._safeguard, self.replaced = Safeguard(self._tree), 0
        self._is_one_cluster = is_one_cluster(vertices, clustering)
        if not self._is_one_cluster:
            self._centres = _centres(self._tree, clustering)
            self._members, self._radii = _clusters(self._tree, self._centres, clustering.vertices_per_cluster)

    def weights(self, points: Floats) -> sparse.csr_array:
        """(points, vertices)"""
        self.replaced = 0
        if self._is_one_cluster:
            matrix = self._mended(
                sparse.csr_array(radial_basis(self._tree.data, points, self._basis)), points
            )
        else:
            matrix = self._blended(points)
        columns = self._order.astype(matrix.indices.dtype)[matrix.indices]
        return sparse.csr_array((matrix.data, columns, matrix.indptr), matrix.shape)

    def _blended(self, points: Floats) -> sparse.csr_array:
        shares = _blend(self._centres, self._radii, points)
        # Points are taken a region at a time, so that the clusters' contributions are summed as they come.
        home = np.zeros(len(points), np.int64)
        np.maximum.at(home, shares.points, shares.clusters)
        order, place = np.argsort(home, kind="stable"), np.empty(len(points), np.int64)
        place[order] = np.arange(len(points))
        regions, blocks = place[shares.points] // _ROWS_AT_ONCE, []
        by_region = np.split(np.argsort(regions, kind="stable"), np.cumsum(np.bincount(regions))[:-1])
        for region, pairs in enumerate(by_region):
            served, first = shares.points[pairs], region * _ROWS_AT_ONCE
            rows = _local_rows(self._tree, self._members, shares.clusters[pairs], points[served], self._basis)
            blend = sparse.csr_array((shares.weights[pairs], (place[served] - first, np.arange(len(pairs)))))
            blocks.append(self._mended(blend @ rows, points[order[first : first + _ROWS_AT_ONCE]]))
        return sparse.vstack(blocks, "csr")[place]

    def _mended(self, matrix: sparse.csr_array, points: Floats) -> sparse.csr_array:
        """Without the polynomial, or on few vertices, a poor fit is what was asked for."""
        tries_fields = self._basis.polynomial != "off" and not self._is_one_cluster
        matrix, count = self._safeguard.mend(matrix, points, tries_fields)
        self.replaced += count
        return matrix


def _centres(tree: KDTree, clustering: Clustering) -> Floats:
    """A group is the cube inside a cluster's ball, less the overlap."""
    count, dimensions = tree.data.shape
    size = clustering.vertices_per_cluster * _CUBE_IN_BALL[dimensions]
    size *= (1 - clustering.relative_overlap) ** dimensions
    depth = max(1, round(math.log2(count / max(size, 1.5))))
    slots = np.linspace(0, count - 1, -(-count // 2**depth) * 2**depth).round().astype(np.int64)
    groups = tree.data[slots[median_order(tree.data[slots].T, depth)]].reshape(2**depth, -1, dimensions)
    centres = groups.mean(axis=1)
    if clustering.project_to_input:
        nearest = tree.query(centres)[1]
        return np.asarray(tree.data[nearest[np.sort(np.unique(nearest, return_index=True)[1])]])
    return np.asarray(centres)


def _clusters(tree: KDTree, centres: Floats, size: int) -> tuple[list[Indices], Floats]:
    """Each cluster's vertices and radius. On a stretched mesh, one that lies on a single line or plane of
    it grows towards the next."""
    members: list[Indices] = [np.empty(0, np.int64)] * len(centres)
    radii, pending = np.empty(len(centres)), np.arange(len(centres))
    while len(pending):
        distances, nearest = tree.query(centres[pending], k=[*range(1, min(size, tree.n) + 1)])
        radii[pending] = distances[:, -1]
        for cluster, own in zip(pending.tolist(), nearest, strict=True):
            members[cluster] = own
        pending = pending[_ranks(tree.data[nearest]) < _ranks(tree.data[None])]
        if (size := 2 * size) > _LARGEST_GROWN:
            break
    return members, np.maximum(radii, np.finfo(float).tiny)


def _ranks(groups: Floats) -> Indices:
    """The dimension of the space that each group (k, dim) of vertices spans."""
    offsets = groups - groups.mean(axis=1, keepdims=True)
    spreads = np.linalg.eigvalsh(offsets.mT @ offsets)
    return np.asarray((spreads > spreads[:, -1:] / MAX_POLYNOMIAL_CONDITION**2).sum(axis=1))


def _blend(centres: Floats, radii: Floats, points: Floats) -> _Shares:
    """A point in no cluster goes to the one with the closest centre."""
    inside = KDTree(points).query_ball_point(centres, radii, return_sorted=False)
    clusters = np.repeat(np.arange(len(centres)), list(map(len, inside)))
    served = np.fromiter(chain.from_iterable(inside), np.int64, len(clusters))
    weights = evaluate(_BLEND, np.linalg.norm(points[served] - centres[clusters], axis=1) / radii[clusters])
    missed = np.flatnonzero(np.bincount(served, weights, len(points)) < 1e-8)
    clusters = np.concatenate((clusters, closest(centres, points[missed])[1]))
    served, weights = np.concatenate((served, missed)), np.concatenate((weights, np.ones(len(missed))))
    kept = np.argsort(clusters, kind="stable")
    kept = kept[weights[kept] > 1e-14]
    clusters, served, weights = clusters[kept], served[kept], weights[kept]
    return _Shares(clusters, served, weights / np.bincount(served, weights)[served])


def _local_rows(
    tree: KDTree, members: list[Indices], clusters: Indices, points: Floats, basis: RadialBasis
) -> sparse.csr_array:
    """(pairs, vertices) each cluster's interpolation at its points. `clusters` ascends."""
    used, firsts, counts = np.unique(clusters, return_index=True, return_counts=True)
    sizes = np.array([len(members[cluster]) for cluster in used])
    starts = np.append(0, np.cumsum(np.repeat(sizes, counts)))
    values, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
    # A stack holds clusters of one size, with their points padded to one number.
    shapes = np.column_stack((sizes, -(-counts // _ROWS) * _ROWS))
    for size, width in np.unique(shapes, axis=0):
        alike = np.flatnonzero((shapes == (size, width)).all(axis=1))
        for stack in np.array_split(
            alike, min(len(alike), 1 + len(alike) * size * width // _ENTRIES_AT_ONCE)
        ):
            own = np.array([members[cluster] for cluster in used[stack]])
            pairs = firsts[stack, None] + np.minimum(np.arange(width), counts[stack, None] - 1)
            entries = starts[pairs, None] + np.arange(size)
            values[entries] = _interpolate(tree.data[own], points[pairs], basis)
            columns[entries] = own[:, None]
    return sparse.csr_array((values, columns, starts.astype(np.int32)), (len(points), tree.n))


def _interpolate(vertices: Floats, points: Floats, basis: RadialBasis) -> Floats:
    """(clusters, points, vertices). The polynomial is constant across a flat cluster."""
    centres = vertices.mean(axis=1, keepdims=True)
    vertices, points = vertices - centres, points - centres
    operator = divide(
        evaluate(basis, _distances(points, vertices)), evaluate(basis, _distances(vertices, vertices))
    )
    if basis.polynomial == "off":
        return operator
    shapes, spreads, axes = np.linalg.svd(vertices, full_matrices=False)
    relative = (spreads / np.maximum(spreads[:, :1], np.finfo(float).tiny))[:, None]
    missed = (points - operator @ vertices) @ axes.mT
    # A point off a gently curved cluster would take its slope across it from the curvature alone.
    is_blind = (relative <= 1 / MAX_POLYNOMIAL_CONDITION) | (
        (relative < _THIN) & (np.abs(missed) > _STEEP * spreads[:, None])
    )
    operator += np.divide(missed, spreads[:, None], out=np.zeros_like(missed), where=~is_blind) @ shapes.mT
    return operator + (1 - operator.sum(axis=2, keepdims=True)) / vertices.shape[1]


def _distances(a: Floats, b: Floats) -> Floats:
    return np.sqrt(sum((a[:, :, None, axis] - b[:, None, :, axis]) ** 2 for axis in range(a.shape[2])))

"""A mesh as the mappings see it: vertices and simplices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from adapter.arrays import Floats, Indices
from adapter.errors import CouplingError


@dataclass(frozen=True)
class Geometry:
    """Vertices (n, dim), and edges (k, 2), triangles (k, 3) and tetrahedra (k, 4) as vertex indices.

    Elements may repeat, and the faces and edges of larger elements need not be listed.
    """

    vertices: Floats
    edges: Indices = field(default_factory=lambda: np.empty((0, 2), np.int64))
    triangles: Indices = field(default_factory=lambda: np.empty((0, 3), np.int64))
    tetrahedra: Indices = field(default_factory=lambda: np.empty((0, 4), np.int64))

    @property
    def dimensions(self) -> int:
        """The number of coordinates of a vertex."""
        return int(self.vertices.shape[1])

    @property
    def elements(self) -> tuple[Indices, Indices, Indices]:
        """The edges, triangles and tetrahedra."""
        return self.edges, self.triangles, self.tetrahedra

    def simplices(self, corners: int) -> Indices:
        """Each simplex with that many corners once, those of larger elements included: (k, corners)."""
        parts = [
            elements[:, subset]
            for elements in self.elements
            for subset in combinations(range(elements.shape[1]), corners)
        ]
        rows = np.sort(np.concatenate(parts), axis=1)
        rows = rows[np.lexsort(rows.T[::-1])]
        is_new = np.ones(len(rows), bool)
        is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
        return rows[is_new]

    def vertex_measures(self, corners: int) -> Floats:
        """The integral (n,) of each vertex's hat function over the simplices with that many corners."""
        elements = self.simplices(corners)
        sides = self.vertices[elements[:, 1:]] - self.vertices[elements[:, :1]]
        sizes = np.sqrt(np.abs(np.linalg.det(sides @ sides.transpose(0, 2, 1)))) / math.factorial(corners - 1)
        return np.bincount(elements.ravel(), np.repeat(sizes / corners, corners), len(self.vertices)).astype(
            float
        )

    def sorted(self) -> tuple["Geometry", Indices]:
        """The same mesh with its vertices in coordinate order, and the new index of each old vertex.

        Ties between equally close vertices or elements then do not depend on how ranks numbered them.
        """
        order = np.lexsort(self.vertices.T[::-1])
        new_index = np.empty_like(order)
        new_index[order] = np.arange(len(order))
        return Geometry(self.vertices[order], *(new_index[e] for e in self.elements)), new_index


def join(parts: Sequence[Geometry]) -> Geometry:
    """One mesh with the vertices of all parts, in their order."""
    offsets = np.cumsum([0] + [len(part.vertices) for part in parts[:-1]])
    elements = (
        np.concatenate([part.elements[kind] + offset for part, offset in zip(parts, offsets, strict=True)])
        for kind in range(3)
    )
    return Geometry(np.concatenate([part.vertices for part in parts]), *elements)


def as_points(points: ArrayLike, dimensions: int | None = None) -> Floats:
    """A caller's points, checked."""
    array = np.asarray(points, float)
    if array.ndim != 2 or array.shape[1] not in ((dimensions,) if dimensions else (1, 2, 3)):
        raise CouplingError(
            f"points of the shape {array.shape} cannot be mapped.\n"
            f"Give the shape (n, {dimensions or 'dimensions'})."
        )
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0, 0]
        raise CouplingError(f"point {row} lies at {array[row].tolist()}.\nGive finite coordinates.")
    return array


def as_elements(elements: ArrayLike, nodes: int, count: int) -> Indices:
    """A caller's elements of that many nodes each, checked against the mesh's count of them."""
    array = np.asarray(elements)
    is_table = array.ndim == 2 and array.shape[1] == nodes and array.dtype.kind in "iu"
    if not is_table or (array.size and not 0 <= array.min() <= array.max() < count):
        raise CouplingError(
            f"the elements are not rows of {nodes} indices from 0 to {count - 1}.\n"
            f"Give them as such integers."
        )
    return array.astype(np.int64, copy=False)


def as_geometry(mesh: Geometry | ArrayLike, dimensions: int | None = None) -> Geometry:
    """A caller's mesh or vertices, checked."""
    if not isinstance(mesh, Geometry):
        return Geometry(as_points(mesh, dimensions))
    vertices = as_points(mesh.vertices, dimensions)
    return Geometry(vertices, *(as_elements(e, n, len(vertices)) for n, e in enumerate(mesh.elements, 2)))


def values_on(count: int, values: ArrayLike) -> Floats:
    array = np.asarray(values, float)
    if array.shape[:1] != (count,) or array.ndim > 2:
        raise CouplingError(
            f"values of the shape {array.shape} do not fit {count} points.\nGive one number or row for each."
        )
    return array

"""Line mesh: hexahedra or tetrahedra between lines of nodes that run along the muscle."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from adapter.arrays import Floats, Indices
from adapter.mapping.element_mesh import ElementMesh

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_CELLS_AT_ONCE = 4000
_SLACK = 1e-6
"""How far outside a cell, in its local coordinates, a point still counts as inside."""


class Region(IntEnum):
    MUSCLE = 0
    FAT = 1
    SKIN = 2
    TENDON = 3


@dataclass(frozen=True, eq=False)
class LineMesh:
    """Lines with equally many nodes, joined into columns of cells. Every rank holds the whole mesh.

    Node k of line l has the number `l * layers + k`, on any number of ranks.
    """

    lines: Floats
    """(lines, layers, 3) node positions in cm."""
    quads: Indices
    """(columns, 4) the lines at the corners of each column, in tensor-product order."""
    regions: Indices
    """(columns,) the `Region` of each column."""
    cell_type: str = "hexahedron"

    @property
    def layers(self) -> int:
        return self.lines.shape[1]

    @property
    def points(self) -> Floats:
        return self.lines.reshape(-1, 3)

    @property
    def ends(self) -> Indices:
        """(2, lines) the nodes at the lines' start and end."""
        return self.nodes_of(np.arange(len(self.lines)))[:, [0, -1]].T

    def uniform(self, stream: np.random.Generator) -> Floats:
        """(lines,) a random number from 0 to 1 for each."""
        return stream.random(len(self.lines))

    def nodes_of(self, lines: Indices) -> Indices:
        """(..., layers) the nodes of some lines."""
        return np.asarray(lines)[..., None] * self.layers + np.arange(self.layers)

    def cells_of(self, quads: Indices) -> Indices:
        """(columns, cells a column, vertices) the cells of some columns, in the vertex order of Basix."""
        below = self.nodes_of(quads)[..., :-1].transpose(0, 2, 1)
        if self.cell_type == "hexahedron":
            return np.concatenate([below, below + 1], axis=-1)
        # Each half of a hexahedron is a prism. Cutting from its lowest line number makes neighbours agree.
        a, b, c = np.moveaxis(np.sort(below[..., [[0, 1, 3], [0, 3, 2]]], axis=-1), -1, 0)
        tetrahedra = np.array([[a, b, c, c + 1], [a, b, c + 1, b + 1], [a, a + 1, b + 1, c + 1]])
        cells = tetrahedra.transpose(2, 3, 4, 0, 1).reshape(len(quads), 6 * (self.layers - 1), 4)
        mirrored = np.linalg.det(self.points[cells[..., 1:]] - self.points[cells[..., :1]]) < 0
        cells[mirrored] = cells[mirrored][:, [1, 0, 2, 3]]
        return cells

    @property
    def cells(self) -> Indices:
        """(cells, vertices) all cells, column after column."""
        cells = np.concatenate([self.cells_of(quads).astype(np.int32) for quads in self._pieces])
        return cells.reshape(-1, cells.shape[-1])

    @property
    def _pieces(self) -> list[Indices]:
        """The quads in groups, which keeps temporary arrays small."""
        return np.array_split(self.quads, 1 + len(self.quads) * self.layers // _CELLS_AT_ONCE)

    @cached_property
    def segment_lengths(self) -> Floats:
        """(lines, layers - 1) in cm."""
        return np.linalg.norm(np.diff(self.lines, axis=1), axis=-1)

    @cached_property
    def arc_lengths(self) -> Floats:
        """(lines, layers) the distance of each node from its line's start, along the line."""
        return np.pad(np.cumsum(self.segment_lengths, axis=1), ((0, 0), (1, 0)))

    @property
    def tangents(self) -> Floats:
        """(lines, layers, 3) unit vectors along the lines."""
        tangents = np.gradient(self.lines, axis=1, edge_order=2 if self.layers > 2 else 1)
        return tangents / np.linalg.norm(tangents, axis=-1, keepdims=True)

    @cached_property
    def corner_volumes(self) -> Floats:
        """(columns, 4, layers - 1) each hexahedron's volume, shared among its four lines by their shape
        functions. They are negative in a left-handed cell."""
        return np.concatenate([self._corner_volumes(quads) for quads in self._pieces])

    def _corner_volumes(self, quads: Indices) -> Floats:
        corners = self.lines[quads].transpose(1, 3, 0, 2)
        along = np.diff(corners, axis=-1)
        middle = corners[..., :-1] + along / 2
        volumes = np.zeros((4, *along.shape[2:]))
        for u, v in product(_GAUSS, _GAUSS):
            shape = np.array([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
            d_u = np.tensordot([v - 1, 1 - v, -v, v], middle, 1)
            d_v = np.tensordot([u - 1, -u, 1 - u, u], middle, 1)
            jacobian = (np.cross(d_u, d_v, axis=0) * np.tensordot(shape, along, 1)).sum(axis=0)
            volumes += shape[:, None, None] * jacobian / 4
        return np.ascontiguousarray(volumes.transpose(1, 0, 2))

    def segment_volumes(self, weights: Floats) -> Floats:
        """(lines, layers - 1) the volume around each segment, with a weight for each column."""
        shares = sparse.csc_array(
            (np.repeat(weights, 4).astype(float), self.quads.ravel(), np.arange(self.quads.size + 1)),
            (len(self.lines), self.quads.size),
        )
        return np.asarray(shares @ self.corner_volumes.reshape(self.quads.size, self.layers - 1))

    def node_volumes(self, weights: Floats) -> Floats:
        """(nodes,) the volume around each node, with a weight for each column."""
        half = np.pad(self.segment_volumes(weights), ((0, 0), (1, 1))) / 2
        return (half[:, :-1] + half[:, 1:]).ravel()

    @property
    def node_areas(self) -> Floats:
        """(lines, layers) each node's part of the mean cross-section that its line stands for, in cm2."""
        volumes = self.node_volumes(np.ones(len(self.quads))).reshape(-1, self.layers)
        return volumes / self.arc_lengths[:, -1:]

    def misalignment(self, fibres: Floats) -> float:
        """The angle in degrees between (nodes, 3) fibres and the lines, as a root mean square by volume."""
        cosines = np.clip(np.abs((fibres * self.tangents.reshape(-1, 3)).sum(axis=1)), 0, 1)
        volumes = self.node_volumes(np.ones(len(self.quads)))
        return float(np.degrees(np.sqrt(np.average(np.arccos(cosines) ** 2, weights=volumes))))

    def weights_at(self, points: Floats) -> sparse.csr_array:
        """(points, nodes) the shape functions at each point. The row of a point outside the mesh is empty."""
        from adapter.mapping.search.point_location import locate

        boxes = np.stack([self.lines.min(axis=1), self.lines.max(axis=1)], axis=1)[self.quads]
        low, high = boxes.min(axis=(1, 2)), boxes.max(axis=(1, 2))
        reach = (0.5 + _SLACK) * (high - low)
        is_near = (np.abs(points[:, None] - (low + high) / 2) <= reach).all(axis=2).any(axis=0)
        cells = self.cells_of(self.quads[is_near])
        mesh = ElementMesh(self.points, cells.reshape(-1, cells.shape[2]), self.cell_type)
        weights = locate(mesh, points, _SLACK).weights
        weights = weights.multiply(weights > _SLACK).tocsr()
        return sparse.diags_array(1 / weights.sum(axis=1).clip(_SLACK)) @ weights

    def moved(self, displacement: Floats) -> "LineMesh":
        """By (nodes, 3)."""
        return replace(self, lines=self.lines + displacement.reshape(self.lines.shape))

    def part(self, columns: NDArray[np.bool_]) -> "LineMesh":
        """The mesh of some columns. Its lines keep their order."""
        lines, quads = np.unique(self.quads[columns], return_inverse=True)
        return LineMesh(self.lines[lines], quads.reshape(-1, 4), self.regions[columns], self.cell_type)


def grid_quads(lines: Indices) -> Indices:
    """The quads of a rectangular array of line numbers."""
    corners = [lines[:-1, :-1], lines[:-1, 1:], lines[1:, :-1], lines[1:, 1:]]
    return np.stack(corners, axis=-1).reshape(-1, 4)


def grid_quality(grid: Floats) -> float:
    """The least share of a cell between (v, u, w, 3) points, over its layer's mean. Negative if it folds."""
    lines = grid.reshape(-1, *grid.shape[2:])
    quads = grid_quads(np.arange(len(lines)).reshape(grid.shape[:2]))
    volumes = LineMesh(lines, quads, np.zeros(len(quads), dtype=np.int64)).corner_volumes
    return float((volumes / np.abs(volumes).mean(axis=(0, 1))).min())


def right_handed(lines: Floats, quads: Indices) -> Indices:
    """The quads of one grid, mirrored if its cells are left-handed on the whole."""
    coarse = lines[:, :: max(1, lines.shape[1] // 8)]
    volume = LineMesh(coarse, quads, np.zeros(len(quads), dtype=np.int64)).corner_volumes.sum()
    return quads if volume > 0 else quads[:, [1, 0, 3, 2]]

"""Interpolation at points, as sparse matrices over a mesh's nodes."""

import numpy as np
from scipy import sparse

from adapter.arrays import Floats
from participants.common.anatomy.line_mesh import LineMesh

_SLACK = 1e-6
"""How far outside a cell, in its local coordinates, a point still counts as inside."""
_CUBE = np.array([[i, j, k] for k in (0, 1) for j in (0, 1) for i in (0, 1)])


def point_weights(line_mesh: LineMesh, points: Floats) -> sparse.csr_array:
    """(points, nodes) the shape functions at each point. The row of a point outside the mesh is empty."""
    weights = sparse.lil_array((len(points), len(line_mesh.points)))
    of_lines = np.stack([line_mesh.lines.min(axis=1), line_mesh.lines.max(axis=1)], axis=1)
    of_columns = of_lines[line_mesh.quads].reshape(len(line_mesh.quads), -1, 3)
    for row, point in enumerate(np.asarray(points, dtype=float)):
        cells = line_mesh.cells_of(line_mesh.quads[_boxes_around(of_columns, point)])
        cells = cells.reshape(-1, cells.shape[2])
        for cell in cells[_boxes_around(line_mesh.points[cells], point)]:
            shape = _shape_functions_at(line_mesh.points[cell], point)
            if shape.min() >= -_SLACK:
                weights[row, cell] = np.where(shape > _SLACK, shape, 0) / shape[shape > _SLACK].sum()
                break
    return weights.tocsr()


def _boxes_around(groups: Floats, point: Floats) -> np.ndarray:
    """Whether the bounding box of each of (groups, points, 3) holds the point."""
    low, high = groups.min(axis=1), groups.max(axis=1)
    return np.asarray(
        ((low - _SLACK * (high - low) <= point) & (point <= high + _SLACK * (high - low))).all(axis=1)
    )


def _shape_functions_at(corners: Floats, point: Floats) -> Floats:
    """Invert a cell's map by Newton's method. Some values are negative if the point is outside."""
    if len(corners) == 4:
        return np.linalg.solve(np.vstack([corners.T, np.ones(4)]), np.append(point, 1))
    local = np.full(3, 0.5)
    for _ in range(30):
        factors = np.where(_CUBE, local, 1 - local)
        gradient = (2 * _CUBE - 1) * factors[:, [1, 0, 0]] * factors[:, [2, 2, 1]]
        update = np.linalg.lstsq(corners.T @ gradient, point - factors.prod(axis=1) @ corners)[0]
        local += update
        if np.abs(update).max() < 1e-10:
            return np.where(_CUBE, local, 1 - local).prod(axis=1)
    return np.full(8, -1.0)

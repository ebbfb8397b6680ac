"""Displacement grid: the coarse points at which muscle and fat read the displacement."""

from collections.abc import Sequence

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.anatomy.layered.muscle_shape import MuscleShape, resample
from participants.common.anatomy.line_mesh import LineMesh, Region, grid_quads


class LayeredGrid:
    """The nodes of the mechanics' quadratic elements in the muscle, as a mesh.

    Muscle and fat extend the same values in the same way, so their meshes stay joined. A mapping onto their
    own nodes would be slower, and its kinks could turn their short cells inside out.
    """

    def __init__(self, shape: MuscleShape, whole: LineMesh, roots: Indices, cells: Sequence[int]) -> None:
        """`roots` are the muscle's lines under those of the `whole` anatomy."""
        self._fine_cells, self._whole, self._roots = shape.cells, whole, roots
        corners = shape.sample(*(np.linspace(0, 1, n + 1) for n in cells))
        u, v, w = (np.linspace(0, 1, 2 * n + 1) for n in cells)
        self._points = resample(corners, u, v, w, degree=1)
        lines = self._points.reshape(-1, *self._points.shape[2:])
        quads = grid_quads(np.arange(len(lines)).reshape(self._points.shape[:2]))
        mesh = LineMesh(lines, quads, np.full(len(quads), Region.MUSCLE))
        self.points, self.cells = mesh.points, mesh.cells

    def strain(self, displacement: Floats) -> float:
        """The largest change of an edge, relative to its length."""
        u, x = displacement.reshape(self._points.shape), self._points
        changes = (
            np.linalg.norm([np.diff(u, axis=axis), np.diff(x, axis=axis)], axis=-1) for axis in range(3)
        )
        return float(max((du / dx).max() for du, dx in changes))

    def extend(self, displacement: Floats) -> Floats:
        """(nodes, 3) on the whole anatomy, from (grid nodes, 3). An affine motion is exact.

        A node takes the displacement at its place in the grid, and the local gradient times its offset
        from there. So the fat turns and thickens with the muscle under it.
        """
        from scipy.ndimage import uniform_filter

        u, x = displacement.reshape(self._points.shape), self._points
        du, dx = (
            np.stack([np.gradient(values, axis=axis) for axis in range(3)], axis=-1) for values in (u, x)
        )
        products = (uniform_filter(dx @ d.mT, (3, 3, 3, 1, 1), mode="nearest") for d in (dx, du))
        gradients = np.linalg.solve(*products)
        stacked = np.concatenate((u[..., None, :], x[..., None, :], gradients), axis=-2)
        across, up, along = (np.linspace(0, 1, n + 1) for n in self._fine_cells)
        fine = resample(stacked, across, up, along)
        fine = fine.reshape(-1, *fine.shape[2:])[self._roots]
        offsets = self._whole.lines - fine[..., 1, :]
        return (fine[..., 0, :] + np.einsum("lni,lnij->lnj", offsets, fine[..., 2:, :])).reshape(-1, 3)

"""Searches in simplex meshes: the tetrahedron that holds a point, and the nearest point of a surface."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from adapter.mapping.search.box_tree import BoxTree
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.anatomy.ties import TIE

_INSIDE, _MOST_STEPS, _AT_ONCE = -1e-9, 60, 20_000


class SurfaceSearch:
    def __init__(self, surface: SurfaceMesh) -> None:
        self.surface = surface
        self._centres, self._boxes = KDTree(surface.centres), BoxTree(surface.points, surface.triangles)

    def nearest(self, points: Floats) -> tuple[Floats, Indices]:
        """For (n, 3) points: the nearest points of the surface, and the first triangle that holds each."""
        corners = self.surface.points[self.surface.triangles]
        found, triangles = np.empty((len(points), 3)), np.full(len(points), len(corners))
        for start in range(0, len(points), 1000):
            batch = points[start : start + 1000]
            radii = np.linalg.norm(
                _on_triangles(corners[self._centres.query(batch)[1]], batch) - batch, axis=1
            )
            point, triangle, _ = self._boxes.near(batch, radii + TIE)
            on = _on_triangles(corners[triangle], batch[point])
            order = np.lexsort((np.linalg.norm(on - batch[point], axis=1), point))
            best = on[order[np.unique(point[order], return_index=True)[1]]]
            holds = np.linalg.norm(on - best[point], axis=1) < TIE
            found[start : start + 1000] = best
            np.minimum.at(triangles, start + point[holds], triangle[holds])
        return found, triangles

    def distance(self, points: Floats) -> Floats:
        return np.linalg.norm(self.nearest(points)[0] - points, axis=1)


class CellSearch:
    """Walks from cell to cell towards each point."""

    def __init__(self, mesh: TetrahedralMesh) -> None:
        self.mesh, self._centres = mesh, KDTree(mesh.centres)

    def walk(self, points: Floats, cells: Indices | None = None) -> tuple[Indices, np.ndarray]:
        """From some cells, by default the nearest: the last cell on the way, and whether it holds the
        point."""
        cells = self._centres.query(points)[1] if cells is None else cells.copy()
        inside, active = np.zeros(len(points), bool), np.arange(len(points))
        for _ in range(_MOST_STEPS):
            weights = self.mesh.barycentric(cells[active], points[active])
            inside[active] = weights.min(axis=1) > _INSIDE
            neighbours = self.mesh.neighbours[cells[active]]
            side = np.where(neighbours < 0, np.inf, weights).argmin(axis=1)[:, None]
            moves = (np.take_along_axis(weights, side, 1) <= _INSIDE) & (
                np.take_along_axis(neighbours, side, 1) >= 0
            )
            active = active[moves[:, 0]]
            cells[active] = np.take_along_axis(neighbours, side, 1)[moves]
            if not len(active):
                break
        return cells, inside

    def locate(self, points: Floats) -> tuple[Indices, Floats]:
        """Each point's cell and its distance from the mesh. One outside gets the nearest cell."""
        cells, inside = self.walk(points)
        distances, lost = np.zeros(len(points)), np.flatnonzero(~inside)
        for start in range(0, len(lost), _AT_ONCE):  # a walk may have met a hollow of the surface
            batch = lost[start : start + _AT_ONCE]
            point, cell, _ = self._boxes.near(points[batch], np.zeros(len(batch)))
            holds = self.mesh.barycentric(cell, points[batch[point]]).min(axis=1) > _INSIDE
            cells[batch[point[holds]]], inside[batch[point[holds]]] = cell[holds], True
        if len(outside := np.flatnonzero(~inside)):
            found, triangles = self._surface.nearest(points[outside])
            cells[outside] = self.mesh.surface_cells[triangles]
            distances[outside] = np.linalg.norm(found - points[outside], axis=1)
        return cells, distances

    @cached_property
    def _boxes(self) -> BoxTree:
        return BoxTree(self.mesh.points, self.mesh.cells)

    @cached_property
    def _surface(self) -> SurfaceSearch:
        return SurfaceSearch(self.mesh.surface)


def _on_triangles(corners: Floats, points: Floats) -> Floats:
    """The point of each (n, 3, 3) triangle that is nearest to its (n, 3) point."""
    sides, spokes = np.roll(corners, -1, axis=1) - corners, points[:, None] - corners
    shares = np.vecdot(spokes, sides) / np.maximum(np.vecdot(sides, sides), 1e-300)
    on_sides = corners + shares.clip(0, 1)[..., None] * sides
    on_side = on_sides[np.arange(len(points)), ((on_sides - points[:, None]) ** 2).sum(axis=2).argmin(axis=1)]
    normals = np.cross(sides[:, 0], sides[:, 1])
    is_over = (np.vecdot(np.cross(sides, spokes), normals[:, None]) > 0).all(axis=1)
    heights = np.vecdot(spokes[:, 0], normals) / np.maximum(np.vecdot(normals, normals), 1e-300)
    return np.where(is_over[:, None], points - heights[:, None] * normals, on_side)

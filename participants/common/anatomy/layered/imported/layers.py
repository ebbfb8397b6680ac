"""Fat or skin in a user's mesh, measured as a layer over the muscle."""

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.errors import ShapeError

_FACING, _CANDIDATES = 0.5, 16
_THINNEST = 0.1
"""Of the median. The layer goes on at least this thick where the file's thins out or ends."""


class TissueLayer:
    """A region over the muscle's `sides`. It need not share their nodes."""

    def __init__(self, region: TetrahedralMesh, sides: SurfaceMesh, key: str) -> None:
        self.volume, surface = float(region.sizes.sum()), region.surface
        facing = np.vecdot(surface.normals, sides.normals[KDTree(sides.centres).query(surface.centres)[1]])
        self._outer, self._inner = surface.part(facing > _FACING), surface.part(facing < -_FACING)
        if not len(self._outer.triangles) or not len(self._inner.triangles):
            raise ShapeError(key, "this region does not lie over the muscle's sides.\nName another.")
        self._sides, self._outer_tree = sides, KDTree(self._outer.centres)

    def touches(self, points: Floats) -> np.ndarray:
        """For points on the muscle's sides: whether the layer lies on them."""
        sides, inner = self._sides, self._inner
        distances, nearest = KDTree(inner.centres).query(sides.centres)
        radii = np.linalg.norm(inner.points[inner.triangles] - inner.centres[:, None], axis=-1).max(axis=1)
        if not (covered := sides.shares(inner.triangles)).any():
            covered = (distances < radii[nearest]) & (np.vecdot(inner.normals[nearest], sides.normals) < 0)
        return np.asarray(covered[KDTree(sides.centres).query(points)[1]])

    def depth(self, points: Floats, outward: Floats) -> Floats:
        """How many times `outward` leads from each of (..., 3) points to the layer's outer surface."""
        outer, depths = self._outer, np.zeros(points.shape[:-1])
        starts, rays = points[..., None, :], outward[..., None, :]
        for _ in range(2):
            count = range(1, min(_CANDIDATES, len(outer.areas)) + 1)
            near = self._outer_tree.query(points + depths[..., None] * outward, count)[1]
            normals, corners = outer.normals[near], outer.points[outer.triangles[near]]
            slants = np.vecdot(rays, normals)
            reaches = np.vecdot(outer.centres[near] - starts, normals) / np.maximum(slants, _FACING)
            spokes = corners - (starts + reaches[..., None] * rays)[..., None, :]
            shares = np.vecdot(np.cross(spokes, np.roll(spokes, -1, axis=-2)), normals[..., None, :])
            # The least barycentric coordinate: a ray that just misses the surface takes its nearest plane.
            inside = np.where(slants > _FACING, shares.min(axis=-1) / outer.areas[near], -np.inf)
            depths = np.take_along_axis(reaches, inside.argmax(axis=-1)[..., None], -1)[..., 0]
        return np.maximum(depths, _THINNEST * abs(np.median(depths)))

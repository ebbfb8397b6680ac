"""The muscle's side of its junctions: it takes the tendons' displacement, and gives them its traction.

A conservative mapping carries the reactions at the nodes. A consistent one would miss their peaks, and lose
some per cent of the force. It gets the linear traction that has their force and their moments.
"""

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats
from adapter.dolfinx import Adapter
from participants.common.anatomy.simplex_meshes import SurfaceMesh
from participants.common.anatomy.ties import principal_axes
from participants.common.settings.case import DISPLACEMENT, TRACTION
from participants.mechanics.ends import facets_at
from participants.mechanics.hyperelastic_model import HyperelasticModel
from participants.mechanics.tendons.layout import TendonLayout

_PLACES, _SIMPSON = np.array([[1, 0], [0.5, 0.5], [0, 1]]), np.array([1, 4, 1]) / 6


class Junctions:
    """Tendons that meet at a node share it by their areas there. All methods are collective."""

    def __init__(self, layout: TendonLayout, model: HyperelasticModel, coupling: Adapter) -> None:
        self._model, self._tendons, space = model, layout.tendons, model.displacement.function_space
        points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
        self._meshes, self._areas, self._shapes, self._comm = {}, {}, layout.shapes, space.mesh.comm
        for tendon in layout.tendons:
            quads = layout.faces_of(tendon)
            facets = facets_at(space.mesh, quads.mean(axis=1))
            meshes = {
                name: coupling.add_mesh(name, space, facets=facets)
                for name in sorted({*tendon.meshes.values()})
            }
            self._meshes[tendon.name] = {data: meshes[name] for data, name in tendon.meshes.items()}
            self._areas[tendon.name] = _nodal_areas(quads, points)
        self._total = np.sum(list(self._areas.values()), axis=0)
        self._nodes = np.flatnonzero(self._total)
        model.span = layout.span

    def read(self) -> None:
        sums = np.zeros((len(self._total), 3))
        for name, meshes in self._meshes.items():
            mesh = meshes[DISPLACEMENT]
            mesh.read(DISPLACEMENT, values := np.empty((len(mesh.dofs), 3)))
            sums[mesh.dofs] += self._areas[name][mesh.dofs, None] * values
        self._model.joined = self._nodes, sums[self._nodes] / self._total[self._nodes, None]

    def write(self) -> None:
        reactions = self._model.reactions.x.array.reshape(-1, 3)
        for tendon in self._tendons:
            mesh = self._meshes[tendon.name][TRACTION]
            forces = (
                -reactions[mesh.dofs]
                * (self._areas[tendon.name][mesh.dofs] / self._total[mesh.dofs])[:, None]
            )
            junction = self._shapes[tendon.name].junction
            mesh.write(
                TRACTION, forces if tendon.sends_forces else self._linear(forces, mesh.points, junction)
            )

    def _linear(self, forces: Floats, points: Floats, junction: SurfaceMesh) -> Floats:
        """The traction at the points of some forces, that equals them on the tendon's `junction`."""
        corners = junction.points[junction.triangles]
        middles = ((corners + np.roll(corners, 1, axis=1)) / 2).reshape(-1, 3)  # exact for quadratics
        plane = principal_axes(middles)[1:].T
        there, here = (
            np.column_stack([np.ones(len(x)), (x - junction.centre) @ plane]) for x in (middles, points)
        )
        moments = self._comm.allreduce(here.T @ forces)
        return here @ np.linalg.solve(there.T * np.repeat(junction.areas / 3, 3) @ there, moments)


def _nodal_areas(quads: Floats, points: Floats) -> Floats:
    """(points,) the integrals of the quadratic shape functions over (n, 4, 3) facets, in cm2."""
    corners = quads.reshape(-1, 2, 2, 3)
    nodes = np.einsum("ai,bj,nijx->nabx", _PLACES, _PLACES, corners)
    first, second = (np.gradient(nodes, 0.5, axis=axis) for axis in (1, 2))
    areas = np.linalg.norm(np.cross(first, second), axis=-1) * np.outer(_SIMPSON, _SIMPSON)
    distances, nearest = KDTree(points).query(nodes.reshape(-1, 3))
    return np.bincount(nearest[distances < 1e-6], areas.ravel()[distances < 1e-6], len(points)).astype(float)

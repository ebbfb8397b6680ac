"""The mechanics of a limb, on the lattice in which its tissues are immersed."""

from functools import cached_property
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy import sparse
from scipy.spatial import KDTree

from adapter.arrays import Floats
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.numerics.dolfinx_mesh import NodalValues, mesh_from_arrays
from participants.common.settings.limits import require_mechanics_memory
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.mechanics.cell_checks import quadrature_space
from participants.mechanics.ends import Supports, facets_at
from participants.mechanics.hyperelastic_model import HyperelasticModel
from participants.mechanics.tissues import Mixture

if TYPE_CHECKING:
    from participants.common.anatomy.tetrahedral.lattice import Deformation
    from participants.common.anatomy.tetrahedral.solid import Solid

_SPECK = 1e-3 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


class LimbMesh:
    """It has the members of a `MechanicsMesh`. Construction and all methods are collective."""

    def __init__(self, solid: "Solid", settings: MechanicsSettings, comm: MPI.Intracomm) -> None:
        self.solid, lattice, self.cells = solid, solid.lattice, len(solid.lattice.boxes)
        require_mechanics_memory(self.cells / comm.size)
        corners, cells = np.unique(lattice.hexahedra, return_inverse=True)
        mesh = mesh_from_arrays("hexahedron", lattice.points[corners], cells, comm)
        spaces = {shape: quadrature_space(mesh, shape) for shape in ((), (3,))}
        entries = KDTree(lattice.gauss_points).query(spaces[()].tabulate_dof_coordinates())[1]

        def field(name: str) -> fem.Function:
            values = getattr(solid, name)
            function = fem.Function(spaces[values.shape[2:]])
            function.x.array[:] = values.reshape(-1, *values.shape[2:])[entries].ravel()
            return function

        self._moved = solid.moved_bones(settings.moved_bones)
        held, moved, guiding = (lattice.points[nodes] for nodes in solid.bone_nodes(self._moved))
        start, end = (facets_at(mesh, lattice.points[quads].mean(axis=1)) for quads in solid.ends)
        supports = Supports(solid.centres, solid.section, bones=(held, moved, guiding))
        tissues = Mixture(field, settings, lattice.axes[2])
        self.model = HyperelasticModel(mesh, field("fibres"), (start, end), settings, tissues, supports)
        # The activation is read only where there is muscle: in a speck around each of those Gauss points.
        self._entries, points = entries, lattice.gauss_points[solid.belly.ravel() > 0]
        tips = (points[:, None] + _SPECK).reshape(-1, 3)
        own = slice(comm.rank, None, comm.size)
        specks = mesh_from_arrays("tetrahedron", tips, np.arange(len(tips)).reshape(-1, 4), comm, own)
        self.activation, self.muscle_cells = fem.Function(fem.functionspace(specks, ("DG", 0))), None
        self._activations = NodalValues(self.activation, points)
        self._nodal_values = NodalValues(self.model.displacement, lattice.points)
        self.labels = {"tissue": solid.body.tissues}

    def activate(self) -> None:
        values = np.zeros(self.solid.belly.size)
        values[self.solid.belly.ravel() > 0] = self._activations()[:, 0]
        self.model.activation.x.array[:] = values[self._entries]

    def check(self) -> None:
        """The soft tissue's law lets it invert, so an equilibrium may have such cells."""
        solid = self.solid
        volumes = ((solid.muscle + solid.soft) * solid.lattice.gauss_volumes).ravel()
        self.shape().sound_gradients(solid.lattice.gauss_points[volumes > 0], volumes[volumes > 0])

    def shape(self) -> "Deformation":
        return self.solid.lattice.extend(self._nodal_values())

    @cached_property
    def picture(self) -> TetrahedralMesh:
        """The limb's even mesh. A bone has points of its own, because the muscle slides over it."""
        mesh, count = self.solid.body.mesh, len(self.solid.body.mesh.points)
        bones = np.where(
            np.array(self.solid.body.kinds) == "bone", 1 + np.arange(len(self.solid.body.kinds)), 0
        )
        keys, cells = np.unique(
            mesh.cells + count * bones[self.solid.body.tissues, None], return_inverse=True
        )
        return TetrahedralMesh(mesh.points[keys % count], cells)

    def displacement(self) -> Floats:
        return self._weights @ self._nodal_values()

    @cached_property
    def _weights(self) -> sparse.csr_array:
        """(points, nodes) A bone stays, or moves as the insertion does."""
        solid, picture = self.solid, self.picture
        in_bone, is_moved = np.zeros((2, len(picture.points)))
        for marks, names in ((in_bone, solid.bones), (is_moved, self._moved)):
            marks[picture.cells[np.isin(solid.body.names, list(names))[solid.body.tissues]]] = 1
        nodes = solid.ends[1].ravel()
        insertion = sparse.csr_array(
            np.bincount(nodes, minlength=len(solid.lattice.points))[None] / len(nodes)
        )
        soft = sparse.diags_array(1 - in_bone) @ solid.lattice.weights_at(picture.points)
        return sparse.csr_array(soft + sparse.csr_array(is_moved[:, None]) @ insertion)

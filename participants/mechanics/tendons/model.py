"""A tendon as a solid: its junction bears the muscle's traction, and its far end is held or moved."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem, la

from participants.common.numerics.dolfinx_mesh import NodalValues, mesh_from_arrays
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.common.settings.tendons import Tendon
from participants.mechanics.ends import Supports, facets_at
from participants.mechanics.hyperelastic_model import HyperelasticModel
from participants.mechanics.tendons.laws import TendonTissue
from participants.mechanics.tendons.layout import TendonShape


class TendonMesh:
    """It is `Pictured`. All methods are collective."""

    def __init__(
        self, tendon: Tendon, shape: TendonShape, settings: MechanicsSettings, comm: MPI.Intracomm
    ) -> None:
        self.picture, self.labels, self._sends_forces = (
            shape.mesh,
            dict[str, np.ndarray](),
            tendon.sends_forces,
        )
        mesh = mesh_from_arrays("tetrahedron", shape.mesh.points, shape.mesh.cells, comm)
        fibres = fem.Function(fem.functionspace(mesh, ("DG", 0, (3,))))
        cells = fibres.function_space.dofmap.list[:, 0]
        fibres.x.array.reshape(-1, 3)[cells] = shape.fibres[mesh.topology.original_cell_index]
        ends = shape.junction, shape.far_end
        self.junction, far_end = (facets_at(mesh, end.centres) for end in ends)
        supports = Supports(
            np.array([end.centre for end in ends]), shape.junction.areas.sum(), holds_start=False
        )
        settings = settings.without("load", "max_velocity", *["prestretch", "stretch"] * (not tendon.side))
        ds = ufl.ds(mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, self.junction, 1))(1)
        tissue = TendonTissue(ds, mesh, tendon.name, tendon.settings)
        self.model = HyperelasticModel(mesh, fibres, (self.junction, far_end), settings, tissue, supports)
        self.displacement = NodalValues(self.model.displacement, shape.mesh.points)

        space = self.model.displacement.function_space
        self.traction = fem.Function(space)
        """At the junction, in N/cm2 of its area at rest; or under a conservative mapping, in N a node."""
        self._load = fem.form(ufl.dot(self.traction, ufl.TestFunction(space)) * ds)

    def solve(self, t: float) -> int:
        """Under `traction`. Returns the Newton iterations."""
        forces = self.model.forces.x
        forces.array[:] = self.traction.x.array if self._sends_forces else 0
        if not self._sends_forces:
            fem.assemble_vector(forces.array, self._load)
            forces.scatter_reverse(la.InsertMode.add)
            forces.scatter_forward()
        return self.model.solve(t)

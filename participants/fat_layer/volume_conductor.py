"""Volume conductor: the potential in the passive tissue, given that on the muscle."""

from typing import Any

from mpi4py import MPI

from adapter.arrays import Floats, Indices
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.anatomy.model import Anatomy
from participants.common.anatomy.tetrahedral.anatomy import LimbAnatomy
from participants.common.numerics.conduction import conduction_matrix
from participants.common.numerics.dirichlet import DirichletProblem
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.distributed_space import DistributedSpace
from participants.common.numerics.linear.solver import LinearSolver, SolverDefaults
from participants.common.settings.sections.tissue import FatSettings

_DEFAULTS = SolverDefaults("the fat", "fat.solver", tolerance=1e-6, precision="double")


class VolumeConductor[Domain: (DistributedMesh, DistributedSpace)]:
    """div(sigma grad phi_b) = 0, with insulated outer faces. All methods are collective."""

    problem: DirichletProblem

    def __init__(self, domain: Domain, nodes: Indices, facets: Indices) -> None:
        """This rank's `nodes` are numbered as in the whole anatomy, and its `facets` lie on the muscle."""
        self.domain: Domain = domain
        self.nodes, self.facets = nodes, facets
        self.potential = domain.vector()
        """In mV. Set its entries on the interface before `solve`."""
        self.current = domain.vector()
        """What flows into the muscle at each node of the interface, in uA."""

    def solve(self) -> None:
        self.problem.solve(self.potential)
        self.problem.inflow(self.current)
        self.current.scale(-1.0)


class FatLayer(VolumeConductor[DistributedMesh]):
    """The fat and skin on a muscle's sides."""

    def __init__(self, anatomy: LayeredAnatomy, settings: FatSettings, comm: MPI.Intracomm) -> None:
        domain, self._anatomy, self._settings = DistributedMesh(anatomy.fat_mesh, comm), anatomy, settings
        super().__init__(domain, anatomy.fat_nodes[domain.nodes], domain.facets_within(anatomy.fat_interface))
        self.problem = self._assemble()

    def move(self, displacement: Floats) -> None:
        """Rebuild the operator for the whole anatomy's (nodes, 3) displacement from rest."""
        self.domain.move(displacement[self._anatomy.fat_nodes])
        self.problem = self._assemble(self.problem.solver)

    def _assemble(self, earlier: LinearSolver | None = None) -> DirichletProblem:
        matrix = conduction_matrix(self.domain, self._anatomy.conductivities(self.domain.line_mesh))
        interface = self._anatomy.fat_interface
        return DirichletProblem(self.domain, matrix, interface, self._settings.solver, _DEFAULTS, earlier)


class PassiveLimb(VolumeConductor[DistributedSpace]):
    """All of a limb but its active muscle."""

    def __init__(self, anatomy: LimbAnatomy, settings: FatSettings, comm: MPI.Intracomm) -> None:
        domain = DistributedSpace(anatomy.space, ~anatomy.limb.active_cells, comm)
        super().__init__(domain, domain.nodes, domain.facets_among(anatomy.interface))
        matrix = domain.conduction_matrix(anatomy.conduction(None).sigma, anatomy.limb.directions)
        self.problem = DirichletProblem(
            domain, matrix, domain.nodes_on(self.facets), settings.solver, _DEFAULTS
        )


def passive_tissue(anatomy: Anatomy, settings: FatSettings, comm: MPI.Intracomm) -> VolumeConductor:
    kind: Any = FatLayer if isinstance(anatomy, LayeredAnatomy) else PassiveLimb
    return kind(anatomy, settings, comm)

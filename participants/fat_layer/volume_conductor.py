"""Volume conductor: the potential in the passive tissue, given that on the muscle."""

from mpi4py import MPI

from participants.common.anatomy.model import Anatomy, Shape
from participants.common.numerics.dirichlet import DirichletProblem
from participants.common.numerics.linear.solver import LinearSolver, SolverDefaults
from participants.common.numerics.passive_tissue import passive_tissue
from participants.common.settings.sections.tissue import FatSettings


class VolumeConductor:
    """div(sigma grad phi_b) = 0, with insulated outer faces. All methods are collective."""

    def __init__(self, anatomy: Anatomy, settings: FatSettings, comm: MPI.Intracomm) -> None:
        self._tissue, self._settings = passive_tissue(anatomy, comm), settings.solver
        self.domain, self.nodes = self._tissue.domain, self._tissue.nodes
        """This rank's nodes are numbered as in the whole anatomy."""
        self.facets, self._fixed = self._tissue.interface()
        self.potential = self.domain.vector()
        """In mV. Set its entries on the interface before `solve`."""
        self.current = self.domain.vector()
        """What flows into the muscle at each node of the interface, in uA."""
        self.problem = self._assemble(None)

    def solve(self) -> None:
        self.problem.solve(self.potential)
        self.problem.inflow(self.current)
        self.current.scale(-1.0)

    def move(self, shape: Shape) -> None:
        """Rebuild the operator."""
        self._tissue.move(shape)
        self.problem = self._assemble(self.problem.solver)

    def _assemble(self, earlier: LinearSolver | None) -> DirichletProblem:
        precision = "single" if self.domain.layers is None else "double"
        defaults = SolverDefaults("the fat", "fat.solver", tolerance=1e-6, precision=precision)
        return DirichletProblem(
            self.domain, self._tissue.matrix(), self._fixed, self._settings, defaults, earlier
        )

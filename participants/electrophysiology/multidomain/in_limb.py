"""The multidomain matrices in a limb: cables along fibre paths, embedded in the tetrahedra of the
potential."""

from mpi4py import MPI

from dolfinx import fem
from scipy import sparse
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.lagrange import LagrangeSpace
from participants.common.anatomy.tetrahedral.anatomy import LimbAnatomy
from participants.common.anatomy.tetrahedral.lattice import Deformation
from participants.common.numerics.conduction import cable_matrix
from participants.common.numerics.distributed_mesh import DistributedLines
from participants.common.numerics.distributed_space import DistributedSpace
from participants.common.numerics.fibre_directions import stretched_lines
from participants.common.numerics.linear.matrices import parallel_matrix
from participants.common.numerics.linear.solver import LinearSolver
from participants.common.run.stopwatch import Stopwatch
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.motor_units.pool import Pool
from participants.electrophysiology.multidomain.cables import Cables
from participants.electrophysiology.multidomain.compartments import find_layout
from participants.electrophysiology.multidomain.likeness import Likeness
from participants.electrophysiology.multidomain.schemes import Embedded, Scheme, SplitScheme


class InLimb:
    """The cables, the elements of the potential, and their matrices. All methods are collective."""

    on_cables = True
    has_smooth_potential = True
    """Its cells are so much longer than the cables' that it need not be solved in every step."""

    def __init__(
        self, anatomy: LimbAnatomy, settings: Settings, pool: Pool, comm: MPI.Intracomm, with_fat: bool
    ) -> None:
        self._anatomy, self._settings, self._pool, active = anatomy, settings, pool, anatomy.limb.active_cells
        self.domain = DistributedLines(anatomy.muscle, comm)
        self.fibres = anatomy.muscle.tangents.reshape(-1, 3)
        self.conductor = DistributedSpace(anatomy.space, active | with_fat, comm)
        self.layout = find_layout(self.domain, pool, whole_lines=True)
        self.gauge = anatomy.gauge(settings.numerics)[self.conductor.nodes]
        self._sigma = anatomy.extracellular(pool.filling)
        self._shape: Deformation | None = None
        weights = anatomy.space.weights(self.domain.node_points, active)[0]
        rows = sparse.csr_array(
            (weights.data, self.conductor.rows[weights.indices], weights.indptr),
            (weights.shape[0], self.conductor.size),
        )
        rows.sort_indices()
        self._embedding = parallel_matrix(rows, comm, len(self.conductor.nodes))

    def interface(self) -> Indices:
        """This rank's facets that touch passive tissue."""
        return self.conductor.facets_among(self._anatomy.interface)

    def volume(self) -> tuple[fem.FunctionSpace, Indices]:
        """A space in the muscle, and the fibres' node that gives each local degree of freedom its value."""
        limb = self._anatomy.limb
        space = DistributedSpace(LagrangeSpace(limb.mesh, 1), limb.active_cells, self.domain.comm).space
        return space, KDTree(self.domain.resting.points).query(space.tabulate_dof_coordinates())[1]

    def move(self, shape: Deformation) -> Floats:
        """Returns the (nodes,) stretch of the fibres."""
        self._shape, points = shape, self.domain.resting.points
        self.domain.move(shape(points) - points)
        self.fibres, stretch = stretched_lines(self.domain)
        return stretch

    def assemble(
        self, stopwatch: Stopwatch, likeness: Likeness | None, earlier: LinearSolver | None = None
    ) -> Scheme:
        anatomy, settings, conductor = self._anatomy, self._settings, self.conductor
        bulk = conductor.conduction_matrix(anatomy.tensors(self._sigma, self._shape, conductor.cells))
        cables = Cables(
            self.domain,
            self._pool,
            self.layout,
            settings.muscle.intracellular[0],
            settings.numerics.mass == "lumped",
        )
        embedding = self._embedding
        bulk.axpy(1.0, cable_matrix(cables.line_conductances(), conductor.comm).ptap(embedding))
        if likeness:
            bulk, embedding = likeness.joined(bulk), embedding.matMult(likeness.selection)
        return SplitScheme(
            likeness or conductor, Embedded(cables, embedding), bulk, settings, stopwatch, earlier
        )

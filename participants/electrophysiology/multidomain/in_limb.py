"""The multidomain matrices in a limb: cables along fibre paths, embedded in the tetrahedra of the
potential."""

from mpi4py import MPI

from scipy import sparse

from adapter.arrays import Indices
from participants.common.anatomy.tetrahedral.anatomy import LimbAnatomy
from participants.common.numerics.conduction import cable_matrix
from participants.common.numerics.distributed_mesh import DistributedLines
from participants.common.numerics.distributed_space import DistributedSpace
from participants.common.numerics.linear.matrices import parallel_matrix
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

    def interface(self) -> Indices:
        """This rank's facets that touch passive tissue."""
        return self.conductor.facets_among(self._anatomy.interface)

    def assemble(self, stopwatch: Stopwatch, likeness: Likeness | None) -> Scheme:
        anatomy, settings, conductor = self._anatomy, self._settings, self.conductor
        bulk = conductor.conduction_matrix(anatomy.extracellular(self._pool.filling), anatomy.limb.directions)
        cables = Cables(
            self.domain,
            self._pool,
            self.layout,
            settings.muscle.intracellular[0],
            settings.numerics.mass == "lumped",
        )
        weights = anatomy.space.weights(self.domain.node_points, anatomy.limb.active_cells)[0]
        rows = sparse.csr_array(
            (weights.data, conductor.rows[weights.indices], weights.indptr),
            (weights.shape[0], conductor.size),
        )
        rows.sort_indices()
        embedding = parallel_matrix(rows, conductor.comm, len(conductor.nodes))
        bulk.axpy(1.0, cable_matrix(cables.line_conductances(), conductor.comm).ptap(embedding))
        if likeness:
            bulk, embedding = likeness.joined(bulk), embedding.matMult(likeness.selection)
        return SplitScheme(
            likeness or conductor, Embedded(cables, embedding), bulk, settings, stopwatch, None
        )

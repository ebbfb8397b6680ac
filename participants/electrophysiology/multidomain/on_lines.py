"""The multidomain matrices on a line mesh, whose nodes carry both the membranes and the potential."""

import logging

from mpi4py import MPI

from dolfinx import fem

from adapter.arrays import Floats, Indices
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.errors import SettingError
from participants.common.numerics.conduction import add_cables, conduction_matrix
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.fibre_directions import deformed_fibres, fibre_directions, stretched_lines
from participants.common.numerics.linear.solver import LinearSolver
from participants.common.run.stopwatch import Stopwatch
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.mesh_checks import ALIGNED
from participants.electrophysiology.motor_units.pool import Pool
from participants.electrophysiology.multidomain.cables import Cables
from participants.electrophysiology.multidomain.compartments import element_matrices, find_layout, restriction
from participants.electrophysiology.multidomain.elements import Elements
from participants.electrophysiology.multidomain.gauge import gauge_weights
from participants.electrophysiology.multidomain.likeness import Likeness
from participants.electrophysiology.multidomain.schemes import BlockScheme, Embedded, Scheme, SplitScheme

log = logging.getLogger(__name__)


class OnLines:
    """All methods are collective."""

    has_smooth_potential = False

    def __init__(
        self, anatomy: LayeredAnatomy, settings: Settings, pool: Pool, comm: MPI.Intracomm, with_fat: bool
    ) -> None:
        self._anatomy, self._settings, self.pool = anatomy, settings, pool
        self.domain = self.conductor = domain = DistributedMesh(
            anatomy.whole if with_fat else anatomy.muscle, comm
        )
        self.fibres, self.on_cables = _choose_fibres(anatomy, settings, domain)
        self._resting_fibres = self.fibres
        self.layout = find_layout(domain, pool, self.on_cables)
        self.gauge = gauge_weights(anatomy, settings, len(domain.rows), comm)[domain.nodes]
        self._elements: Elements | None = None

    def interface(self) -> Indices:
        """This rank's facets under the fat."""
        return self.domain.facets_within(self._anatomy.muscle.nodes_of(self._anatomy.interface))

    def volume(self) -> tuple[fem.FunctionSpace, Indices]:
        """A space in the muscle, and the fibres' node that gives each local degree of freedom its value."""
        return self.domain.space, self.domain.dof_nodes

    def move(self, displacement: Floats) -> Floats:
        """Returns the (nodes,) stretch of the fibres."""
        self.domain.move(displacement[: len(self.domain.rows)])
        if self.on_cables:
            self.fibres, stretch = stretched_lines(self.domain)
        else:
            self.fibres, stretch = deformed_fibres(self.domain, self._resting_fibres)
        return stretch

    def assemble(
        self, stopwatch: Stopwatch, likeness: Likeness | None, earlier: LinearSolver | None = None
    ) -> Scheme:
        domain, settings, layout = self.domain, self._settings, self.layout
        sigma_i, lumped = settings.muscle.intracellular, settings.numerics.mass == "lumped"
        sigma = self._anatomy.conductivities(domain.line_mesh)
        bulk = conduction_matrix(domain, sigma, None if self.on_cables else self.fibres)
        compartments: Cables | Elements
        if self.on_cables:
            compartments = Cables(domain, self.pool, layout, sigma_i[0], lumped)
            add_cables(bulk, domain, compartments.line_conductances())
        else:
            matrices = element_matrices(domain, self.pool, layout, self.fibres, sigma_i, lumped)
            compartments = Elements(matrices, restriction(domain, layout), self._elements)
            self._elements = compartments
            bulk.axpy(1.0, matrices.conduction.ptap(restriction(domain, layout)))
        system, bulk = (likeness, likeness.joined(bulk)) if likeness else (domain, bulk)
        if settings.numerics.scheme == "block":
            assert system.layers is not None
            copying, layers = restriction(domain, layout), (domain.layers[layout.nodes], system.layers)
            copying = copying.matMult(likeness.selection) if likeness else copying
            return BlockScheme(layers, copying, compartments.matrices(), bulk, settings, stopwatch, earlier)
        placed = Embedded(compartments, likeness.selection) if likeness else compartments
        return SplitScheme(system, placed, bulk, settings, stopwatch, earlier)


def _choose_fibres(
    anatomy: LayeredAnatomy, settings: Settings, domain: DistributedMesh
) -> tuple[Floats, bool]:
    """(nodes, 3) the fibre directions, and whether the compartments are cables on the mesh lines."""
    lines, wanted = domain.line_mesh.tangents.reshape(-1, 3), settings.numerics.compartments
    flow = lines.copy()
    flow[: len(anatomy.muscle.points)] = in_muscle = fibre_directions(anatomy, settings.muscle, domain.comm)
    angle = anatomy.muscle.misalignment(in_muscle)
    log.info("The mesh lines are %.1f degrees off the fibres.", angle)
    conducts_across = settings.muscle.intracellular[1] > 0
    if wanted == "cables" and conducts_across:
        raise SettingError(
            "numerics.compartments",
            'cables cannot conduct across the fibres, as muscle.sigma_i asks.\nUse "auto".',
        )
    if wanted == "cables" or (wanted == "auto" and angle <= ALIGNED and not conducts_across):
        return lines, True
    return flow, False

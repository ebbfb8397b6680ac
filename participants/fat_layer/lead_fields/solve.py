"""Solves for lead fields. By reciprocity, one is the potential of 1 uA from an electrode to the reference.

Each rank solves for its own electrodes with the whole matrix, so the result does not depend on the ranks.
"""

import logging
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy import sparse

from adapter.arrays import Floats
from participants.common.anatomy.electrodes.placing import VolumeConductor
from participants.common.anatomy.lagrange import Elements, LagrangeSpace
from participants.common.errors import SolverError
from participants.common.numerics.conduction import add_cables, conduction_matrix
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.form_cache import guard_form_cache
from participants.common.numerics.linear.solver import LinearSolver, SolverDefaults
from participants.common.settings.limits import require_memory
from participants.common.settings.sections.numerics import SolverSettings
from participants.fat_layer.lead_field import lead_field_needs
from participants.fat_layer.lead_fields import assembly
from participants.fat_layer.lead_fields.multigrid import Levels, Multigrid

log = logging.getLogger(__name__)

_MOST_AT_ONCE = 40
_DEFAULTS = SolverDefaults("the lead fields", "solver", tolerance=1e-8, precision="double")


type Solver = Callable[[sparse.csr_array], np.ndarray]
"""From the (n, nodes) weights of some electrodes, their (nodes, n) fields."""


def solve(conductor: VolumeConductor, comm: MPI.Intracomm) -> np.ndarray:
    """(nodes, electrodes). Collective."""
    solver, mean = (_by_multigrid if conductor.conduction.lines is None else _on_lines)(conductor, comm)
    return _shared_out(solver, conductor.electrodes.weights, mean, comm)


def _by_multigrid(conductor: VolumeConductor, comm: MPI.Intracomm) -> tuple[Solver, Floats]:
    """A solver on tetrahedra, and the (nodes,) weights of the mean over the volume."""
    space = conductor.conduction.space
    sigma = conductor.conduction.sigma
    require_memory(
        lead_field_needs(space.size, len(conductor.electrodes.names))[1],
        "limb.cell_size",
        "the lead fields",
        "Use larger cells or fewer electrodes.",
    )
    levels = Levels.shared(levels_of(space, sigma) if comm.rank == 0 else None, comm)
    multigrid = Multigrid(levels)

    def solver(electrodes: sparse.csr_array) -> np.ndarray:
        loads = electrodes[:, levels.order].T.astype(np.float32).toarray("C")
        loads -= np.outer(
            conductor.reference[levels.order].astype(np.float32), electrodes.sum(axis=1).astype(np.float32)
        )
        loads[levels.order] = multigrid.solve(loads)
        return loads

    return solver, space.volume_mean(np.ones(len(sigma), bool))


def _on_lines(conductor: VolumeConductor, _: MPI.Intracomm) -> tuple[Solver, Floats]:
    """A solver with the matrix of `run`, and the (nodes,) weights of the mean over the volume."""
    guard_form_cache()
    lines, cables = conductor.conduction.lines, conductor.conduction.cables
    assert lines is not None and cables is not None  # noqa: PT018
    domain = DistributedMesh(lines, MPI.COMM_SELF)
    matrix = conduction_matrix(domain, conductor.conduction.sigma)
    add_cables(matrix, domain, cables)
    ones, load, potential = (domain.vector() for _ in range(3))
    ones.set(1.0)
    linear = LinearSolver(matrix, SolverSettings(), _DEFAULTS, layers=domain.layers, null_vector=ones)

    def solver(electrodes: sparse.csr_array) -> np.ndarray:
        values = np.empty(electrodes.shape[::-1])
        for column, weights in enumerate(electrodes):
            load.array[:], potential.array[:] = weights.toarray() - weights.sum() * conductor.reference, 0
            linear.solve(load, potential)
            values[:, column] = potential.array_r
        return values

    volumes = lines.node_volumes(np.ones(len(lines.quads)))
    return solver, volumes / volumes.sum()


def levels_of(space: Elements, sigma: Floats) -> Levels:
    linear, conductances = (
        LagrangeSpace(space.mesh, 1),
        assembly.edge_conductances(space.mesh, sigma),
    )
    prolong = linear.weights_in(*space.places)
    prolong.eliminate_zeros()
    matrix, coarse = (assembly.conduction_matrix(own, conductances) for own in (space, linear))
    return Levels.of(matrix, coarse, prolong, space.points)


def _shared_out(
    solver: Solver, electrodes: sparse.csr_array, mean: Floats, comm: MPI.Intracomm
) -> np.ndarray:
    """The ranks take groups of electrodes in turn. Each field is shifted to a `mean` of zero."""
    count = electrodes.shape[0]
    groups = np.array_split(np.arange(count), min(count, 2 * -(-count // (2 * _MOST_AT_ONCE))))
    values = np.empty((len(mean), count), np.float32)
    for start in range(0, len(groups), comm.size):
        turn, solved, failure = groups[start : start + comm.size], np.empty(0), None
        try:
            if comm.rank < len(turn):
                solved = solver(electrodes[turn[comm.rank]])
                solved -= np.einsum("n,ne->e", mean, solved, dtype=float).astype(solved.dtype)
                solved = solved.astype(np.float32, "C", copy=False)
        except SolverError as error:
            failure = error
        for failed in filter(None, comm.allgather(failure)):
            raise failed
        for rank, group in enumerate(turn):
            part = solved if rank == comm.rank else np.empty((len(mean), len(group)), np.float32)
            comm.Bcast(part, rank)
            values[:, group[0] : group[-1] + 1] = part
        del solved, part  # before the next solve takes its memory
        log.info("Lead fields: %d of %d.", turn[-1][-1] + 1, count)
    return values

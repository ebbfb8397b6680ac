"""Gauge: the reference of the potential, which the equations leave free."""

from mpi4py import MPI

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.errors import SettingError
from participants.common.numerics.dirichlet import DirichletProblem
from participants.common.numerics.linear.solver import SolverDefaults
from participants.common.numerics.passive_tissue import FatLayer
from participants.common.settings.sections.muscle_case import Settings

_DEFAULTS = SolverDefaults("the gauge in the fat", "fat.solver", tolerance=1e-6, precision="double")


def gauge_weights(anatomy: LayeredAnatomy, settings: Settings, nodes: int, comm: MPI.Intracomm) -> Floats:
    """(nodes,) weights that sum to 1 and give the value that is held at zero. Collective.

    `nodes` is the number in the system: those of the whole anatomy, or of the muscle alone.
    """
    weights = anatomy.gauge(settings.numerics)
    if weights[nodes:].any():
        if not anatomy.conforms:
            raise SettingError(
                "numerics.gauge", "it cannot lie in a fat that comes from a file.\nPut it into the muscle."
            )
        weights = _onto_interface(weights, anatomy, settings, comm)
    return weights[:nodes] / weights[:nodes].sum()


def _onto_interface(
    weights: Floats, anatomy: LayeredAnatomy, settings: Settings, comm: MPI.Intracomm
) -> Floats:
    """Weights on the muscle's nodes that give the same sum over any solution as `weights` do on the whole
    anatomy's. By reciprocity, they are the shares in which such a load leaves the fat."""
    layer, nodes, interface = FatLayer(anatomy, comm), anatomy.fat_nodes, anatomy.fat_interface
    fat = layer.domain
    problem = DirichletProblem(fat, layer.matrix(), interface, settings.fat.solver, _DEFAULTS)
    load, adjoint, inflow = (fat.vector() for _ in range(3))
    load.array[:] = weights[layer.nodes]
    problem.solve(adjoint, load)
    problem.inflow(inflow)
    moved = weights.copy()
    moved[np.delete(nodes, interface)] = 0
    moved[nodes] -= fat.gather(inflow.array_r)
    return moved

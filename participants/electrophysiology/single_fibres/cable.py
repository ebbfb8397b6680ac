"""An action potential on sealed cables, stepped as the multidomain model steps its own."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from adapter.arrays import Floats
from participants.common.errors import SolverError
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.membrane import MembraneModel, Membranes


def cable_voltages(
    model: MembraneModel, settings: Settings, am: Floats, cm: Floats, nodes: int
) -> Iterator[Floats]:
    """(cables, nodes) in mV above a cell that is left at rest, at each multiple of `time.step` from the
    firing.

    A cable is one half of a fibre: it begins at the junction, and its nodes are `muscle.cell_length` apart.
    """
    dx = settings.muscle.cell_length
    dt = settings.time.step
    theta = settings.numerics.theta
    stimulus = settings.stimulus
    membranes = Membranes(model, np.full(len(am), nodes + 1), cm)
    joined = np.tile(np.arange(nodes + 1) < nodes - 1, len(am))  # the last node of each is the cell at rest
    conductance = joined * np.repeat(settings.muscle.intracellular[0] / (am * cm), nodes + 1) / dx**2
    own, shared = (1 / 2, 0.0) if settings.numerics.mass == "lumped" else (1 / 3, 1 / 6)
    diagonal = own * joined / (theta * dt) + conductance
    diagonal += np.roll(diagonal, 1)
    factor = dpttrf(np.where(diagonal > 0, diagonal, 1), (shared * joined / (theta * dt) - conductance)[:-1])[
        :2
    ]

    def diffusion(voltage: Floats) -> Floats:
        return dpttrs(*factor, np.diff(conductance * np.diff(voltage, append=0), prepend=0))[0]

    def above_rest() -> Floats:
        by_cable = voltage.reshape(len(am), -1)
        return by_cable[:, :-1] - by_cable[:, -1:]

    voltage = membranes.voltage
    strength = np.tile(np.append(stimulus.strength(dx * np.arange(nodes)), 0), len(am))
    if stimulus.kind == "voltage":
        voltage += strength * np.maximum(stimulus.voltage - voltage, 0)
    change, t = diffusion(voltage), 0.0
    yield 0 * above_rest()  # as in a run, a stimulus shows in the step after it
    while True:
        voltage += (1 / theta - 1) * change
        share = np.clip((stimulus.duration - t) / dt, 0, 1) * (stimulus.kind == "current")
        if not membranes.step(t, dt, stimulus.current * share * strength if share else None):
            raise SolverError(
                "A membrane voltage is no longer finite.\nShorten time.step, or raise membrane.substeps."
            )
        voltage += (change := diffusion(voltage))
        t += dt
        yield above_rest()

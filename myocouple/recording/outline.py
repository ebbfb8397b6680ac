"""What a recording has besides its signals and its firings."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from myocouple.recording.result import Recording
from myocouple.recording.signals import Fatigue
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.trials import schedule
from participants.electrophysiology.motor_units.neurons import PERIOD
from participants.electrophysiology.stepper import Stepper, UnitPotentials


def outline(settings: Settings, potentials: UnitPotentials, stepper: Stepper, samples: int = 0) -> Recording:
    """Its signals have the right shapes, and take no memory."""
    nothing = np.broadcast_to(np.float32(0), samples)
    return Recording(
        emg=np.broadcast_to(nothing[:, None], (samples, len(potentials.channels))),
        rate=potentials.rate,
        channels=list(potentials.channels),
        firings=[],
        force=nothing,
        muaps=stepper.muaps(),
        positions=potentials.positions.copy(),
        units=deepcopy(potentials.units | stepper.twitch_facts),
        other_forces={muscle.name: nothing for muscle in potentials.muscles[1:]},
        settings=settings.model_dump(mode="json", warnings=False),
        trials=[trial for trial, _ in schedule(settings.trials)],
        needles=list(potentials.needles),
    )


def fatigue_of(
    settings: Settings,
    potentials: UnitPotentials,
    periods: Sequence[int],
    capacities: np.ndarray,
    failures: Sequence[float],
) -> Fatigue:
    """From the (periods, units) capacities, and each muscle's failure or NaN."""
    velocities = settings.fatigue.relative_velocity(capacities)
    velocities *= potentials.units["velocity"]
    names = [muscle.name for muscle in potentials.muscles]
    known = {
        name: None if np.isnan(time) else float(time) for name, time in zip(names, failures, strict=True)
    }
    return Fatigue(PERIOD * np.array(periods, float), capacities, velocities, known)

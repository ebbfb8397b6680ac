"""The force that a recording's drive asks of the active muscle, from the settings that it has stored."""

from typing import Any

import numpy as np

from adapter.arrays import Floats
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.electrophysiology.motor_units.drive import LEVELS, steady_forces


def steady_force(settings: dict[str, Any], units: dict[str, Any], excitations: Floats) -> Floats:
    """In N, at the muscle's first length. It is NaN where the `units` have no tetanic forces."""
    if "tetanic_force" not in units:
        return np.full(len(excitations), np.nan)
    pool = UnitSettings.model_construct(**settings["units"])
    mechanics = MechanicsSettings.model_construct(**settings["mechanics"])
    stretch = mechanics.prestretch * np.interp([0], *np.transpose(mechanics.stretch or [[0, 1]]))
    sizes = units["tetanic_force"][: pool.count] * mechanics.force_at(stretch)
    return steady_forces(FiringSettings.model_construct(**settings["firing"]), pool, sizes, excitations)


def wanted_force(settings: dict[str, Any], units: dict[str, Any], times: Floats) -> Floats | None:
    """In N at some times in ms, or None if the firings were given. For a run, as a share of the maximum."""
    firing = FiringSettings.model_construct(**settings["firing"])
    if not firing.is_driven:
        return None
    drive, forces = np.interp(times, *np.transpose(firing.course)), steady_force(settings, units, LEVELS)
    if np.isnan(forces[0]):
        return drive
    return drive * forces[-1] if firing.drive_is == "force" else np.interp(drive, LEVELS, forces)

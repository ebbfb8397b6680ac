"""Checks of a muscle's mesh before the run: its size, its resolution and its volume."""

import numpy as np

from participants.common.anatomy.model import Anatomy
from participants.common.errors import SettingError
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.motor_units.pool import Pool

ALIGNED = 6.0
"""Mesh lines within this many degrees of the fibres stand for them: cos^2 is then within 1.1% of 1."""
_COARSE, _TOO_COARSE, _ADVISED = 0.5, 2.0, 0.25
"""Cell lengths, over the distance that the voltage diffuses in 1 ms. At the first, Hodgkin and Huxley's
action potential is 4% too fast; at the second, all of it lies in about three cells."""
_COARSE_STEP = 0.1
"""In ms. With it the human preset's action potential is a quarter too slow."""


def mesh_warnings(anatomy: Anatomy, pool: Pool, settings: Settings) -> list[str]:
    """Warnings, each with its remedy. Raises `SettingError` if no action potential could be carried."""
    found = anatomy.run_warnings(pool.filling)
    scale = float(np.sqrt(settings.muscle.intracellular[0] / (pool.am * pool.cm).max()))
    found += cable_warnings(float(anatomy.muscle.segment_lengths.mean()), scale)
    if settings.time.step >= _COARSE_STEP:
        found.append(
            f"time.step = {settings.time.step:g} ms is too long for an action potential, which will be slow. "
            f"Set it to {_COARSE_STEP / 2:g} or less; output.interval sets the samples."
        )
    angle, width = anatomy.obliquity()
    if angle > ALIGNED and (crossing := width * np.sin(np.radians(angle))) > _COARSE * scale:
        found.append(
            f"The fibres run {angle:.0f} degrees off the lines between the muscle's ends, so along them "
            f"a cell is {crossing:.2g} cm long: too coarse for an action potential. Name the faces where "
            "the fibres begin and end in muscle.ends, or raise muscle.cells_across."
        )
    return found


def cable_warnings(length: float, scale: float) -> list[str]:
    """For cells of some length, where the voltage diffuses over `scale` in 1 ms."""
    if not (scale > 0 and length > _COARSE * scale):
        return []
    cause = f"cells {length:.3g} cm long are too coarse along the fibres"
    remedy = f"Set muscle.cell_length to {_ADVISED * scale:.2g} or less."
    if length > _TOO_COARSE * scale:
        raise SettingError("muscle.cell_length", f"{cause} to carry an action potential.\n{remedy}")
    return [f"The {cause}: action potentials will be distorted, or lost. {remedy}"]

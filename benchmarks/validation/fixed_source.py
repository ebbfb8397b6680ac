"""The potential of a membrane voltage that is held still."""

from collections.abc import Callable
from typing import Any

from adapter.arrays import Floats
from benchmarks.validation.runs import build, uniform_unit
from participants.common.anatomy.layered.anatomy import LayeredAnatomy

FACTOR = 0.3


def potential(
    voltage: Callable[[Floats, Floats, Floats], Floats], **tables: Any
) -> tuple[LayeredAnatomy, Floats]:
    """(nodes,) the potential of one unit that fills the muscle. The step is too short for any diffusion."""
    anatomy, muscle = build(units=uniform_unit(FACTOR), time={"step": 1e-9}, **tables)
    muscle.raise_voltage(voltage(*anatomy.whole.points[muscle.layout.nodes].T))
    return anatomy, muscle.potential.array_r.copy()

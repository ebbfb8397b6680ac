"""Time steps, and the strides in which the potential is solved or exchanged."""

import math
from collections.abc import Iterator

from participants.common.settings.case import Case

_MOST_STEPS, _LONGEST_STRIDE = 5, 0.1
"""Of a stride, the second in ms."""


def equal_steps(start: float, end: float, longest: float) -> Iterator[tuple[float, float, float]]:
    """The start, length and end of each step. After a restart they are those of a run from 0, if they fit."""
    for origin in (0.0, start):
        count = math.ceil((end - origin) / longest * (1 - 1e-9))
        dt = (end - origin) / count
        done = round((start - origin) / dt)
        if math.isclose(origin + done * dt, start):
            break
    return ((origin + step * dt, dt, origin + (step + 1) * dt) for step in range(done, count))


def steps_in_stride(case: Case) -> int:
    """As many as fit. A stride ends wherever something is written or a window ends."""
    settings, step = case.settings, case.settings.time.step
    periods = [settings.output.interval, settings.output.field_interval, settings.restart.interval]
    periods += [scheme.window_size for scheme in case.coupling.schemes] if case.coupling else []
    for count in range(min(_MOST_STEPS, math.floor(_LONGEST_STRIDE / step + 1e-9)), 1, -1):
        strides = [period / (count * step) for period in periods if period]
        if all(math.isclose(number, round(number)) for number in strides):
            return count
    return 1

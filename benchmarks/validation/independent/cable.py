"""The cable equation by finite differences."""

from functools import cache

import numpy as np
from scipy.linalg import solve_banded

from benchmarks.validation.independent.membrane import REST, Array, Membrane

_THRESHOLD = -30.0


@cache
def cable_speed(
    sigma: float, am: float, cm: float, length: float, marks: tuple[float, float], h: float = 0.0005
) -> float:
    """The speed in m/s between two marks of a wave that starts at z = 0."""
    z, dt = np.linspace(0, length, round(length / h) + 1), 2 * h
    number = sigma / (am * cm) * dt / 2 / h**2
    bands = np.outer([-number, 1 + 2 * number, -number], np.ones(len(z)))
    bands[0, 1] = bands[2, -2] = -2 * number  # mirror images insulate the ends
    voltage = solve_banded((1, 1), bands, REST + 95 * np.exp(-((z / 0.15) ** 2)))
    membrane, trace = Membrane(voltage, cm), []
    for _ in range(round(10 / dt)):
        voltage = membrane.step(voltage, dt)
        middle = solve_banded((1, 1), bands, voltage)
        voltage = 2 * middle - voltage
        trace.append(np.interp(marks, z, middle))
        if trace[-1][1] > 10:
            break
    first, second = (arrival(voltage, dt) for voltage in np.transpose(trace))
    return 10 * (marks[1] - marks[0]) / (second - first)


def arrival(voltage: Array, dt: float) -> float:
    """When samples of a voltage first rise through the threshold, counted from the first sample."""
    after = np.flatnonzero(voltage > _THRESHOLD)[0]
    return dt * float(np.interp(_THRESHOLD, voltage[after - 1 : after + 1], [after - 1, after]))

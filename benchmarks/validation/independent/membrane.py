"""Hodgkin and Huxley's membrane of 1952, at rest near -75 mV."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
REST = -75.0


class Membrane:
    """The gates of many patches, in the precision of the voltage they are made for."""

    def __init__(self, voltage: Array, cm: float) -> None:
        self._cm = cm
        self._gates = [np.full_like(voltage, start) for start in (0.05, 0.6, 0.325)]

    def step(self, voltage: Array, dt: float) -> Array:
        """The voltage after dt. With the other held, voltage and gates each obey a linear equation, which
        is solved exactly: half a step of the one, a step of the other, and half a step again."""
        voltage = self._relax(voltage, dt / 2)
        for gate, (opening, closing) in zip(self._gates, _rates(voltage - REST), strict=True):
            rate = opening + closing
            gate += (gate - opening / rate) * np.expm1(-dt * rate)
        return self._relax(voltage, dt / 2)

    def _relax(self, voltage: Array, dt: float) -> Array:
        m, h, n = self._gates
        sodium, potassium = 120 * m * m * m * h, 36 * (n * n) ** 2
        total = sodium + potassium + 0.3
        target = (40 * sodium - 87 * potassium - 64.387 * 0.3) / total
        return voltage + (voltage - target) * np.expm1(-dt / self._cm * total)


def _rates(u: Array) -> list[tuple[Array, Array]]:
    """Opening and closing rates of m, h and n, at `u` mV above rest."""
    return [
        (_bernoulli(2.5 - u / 10), 4 * np.exp(-u / 18)),
        (0.07 * np.exp(-u / 20), 1 / (1 + np.exp(3 - u / 10))),
        (0.1 * _bernoulli(1 - u / 10), 0.125 * np.exp(-u / 80)),
    ]


def _bernoulli(x: Array) -> Array:
    x = x + 1e-20  # moves only an exact zero
    return x / np.expm1(x)

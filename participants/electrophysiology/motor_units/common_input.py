"""The two kinds of fluctuation that a pool's units have in common."""

import numpy as np

from adapter.arrays import Floats
from participants.electrophysiology.motor_units.seeds import COMMON_DRIVE, SHARED_INPUT, random_stream

INPUT_STEP, STRONGEST_INPUT = 2.0, 3.0
"""In ms, of the shared input's values; and the largest of them."""
_BAND = 8.0, 20.0
"""In Hz. It is tuned."""
_STEP, _WIDTH, MOST_DELAY = 20.0, 90.0, 500.0
"""In ms: the common drive's samples, the Gaussian that smooths them, and a bound on the delay that they
cause."""


class _FilteredNoise:
    def __init__(self, kernel: Floats, stream: np.random.Generator) -> None:
        self._kernel, self._stream, self._noise = kernel, stream, stream.normal(size=len(kernel) - 1)

    def next(self, count: int) -> Floats:
        noise = np.append(self._noise, self._stream.normal(size=count))
        self._noise = noise[count:]
        return np.convolve(noise, self._kernel, "valid")


class SharedInput:
    """A factor on all rates that fluctuates about 1: noise through a band-pass of first order."""

    def __init__(self, variation: float, seed: int) -> None:
        times = INPUT_STEP / 1000 * np.arange(int(1500 / _BAND[0] / INPUT_STEP))
        slow, fast = np.exp(-2 * np.pi * np.outer(_BAND, times))
        kernel = np.diff(slow - fast, append=0)
        self._noise = _FilteredNoise(
            variation * kernel / np.linalg.norm(kernel), random_stream(seed, SHARED_INPUT)
        )

    def next(self, count: int) -> Floats:
        return (1 + self._noise.next(count)).clip(0, STRONGEST_INPUT)


class CommonDrive:
    """Every unit fires later than its drive says by a slowly varying delay. All rates vary as its slope
    does."""

    def __init__(self, variation: float, seed: int) -> None:
        kernel = np.exp(-0.5 * (np.arange(-20, 21) * _STEP / _WIDTH) ** 2)
        kernel *= variation * _STEP / np.linalg.norm(np.diff(kernel))
        self._slopes = _FilteredNoise(np.diff(kernel, prepend=0, append=0), random_stream(seed, COMMON_DRIVE))
        self._knots, self._delays = np.zeros(1), np.zeros(1)

    def due_by(self, time: float) -> float:
        """The time by the drive's clock at which a firing falls due that comes at this one. Times must
        rise."""
        while self._knots[-1] < time + 2 * MOST_DELAY:
            slopes, is_kept = self._slopes.next(100).clip(-0.9 * _STEP), self._knots > time - 4 * MOST_DELAY
            self._delays = np.append(self._delays[is_kept], self._delays[-1] + slopes.cumsum())
            self._knots = np.append(self._knots[is_kept], self._knots[-1] + _STEP * np.arange(1, 101))
        return float(np.interp(time, self._knots + self._delays, self._knots))

    def delayed(self, times: Floats) -> Floats:
        return times + np.interp(times, self._knots, self._delays)

"""A pool's motor neurons, after Fuglevand, Winter and Patla (1993), with input that they share.

A neuron fires whenever its rate has added up to one more interval. Below its threshold the sum runs on at the
lowest rate, and a firing that falls due there waits for the next recruitment. So a drive that flickers about
the threshold cannot make it fire faster.
"""

from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.numerics.compiled_kernels import call, load_library
from participants.common.settings.limits import require_memory
from participants.common.settings.sections.motor_units import FiringSettings
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.seeds import INTERVALS, PHASES, SHARED_INPUT, random_stream

TICK, PERIOD = 0.05, 100.0
"""In ms: the step at which the excitation is sampled, and the time by which a pool advances at once."""
ADAPTED_RATE = 0.75
"""Of the lowest rate: the one towards which a rate adapts."""
_TICKS, _INPUT_TICKS = round(PERIOD / TICK), 40
_INPUT_BAND, _STRONGEST_INPUT = (8.0, 20.0), 3.0
"""The corners of the shared input in Hz, which are tuned; and the largest factor on the rates."""
_WIDEST_DEVIATE, _SPARE_INTERVALS = 3.9, 200


@dataclass(frozen=True, eq=False)
class Firings:
    """Unit after unit, and each unit's in the order of time."""

    units: Indices
    times: Floats
    """In ms."""

    @classmethod
    def between(cls, trains: list[Floats], start: float, end: float) -> "Firings":
        parts = [times[slice(*times.searchsorted([start, end]))] for times in trains]
        return cls(np.repeat(np.arange(len(parts)), list(map(len, parts))), np.concatenate(parts))

    def intervals(self, latest: Floats) -> Floats:
        """Before each firing. `latest` has each unit's firing before these, and is brought up to date."""
        is_first = np.diff(self.units, prepend=-1) > 0
        before = np.where(is_first, latest[self.units], np.roll(self.times, 1))
        is_last = np.roll(is_first, -1)
        latest[self.units[is_last]] = self.times[is_last]
        return self.times - before


class RateCoding:
    """The units' steady rates in Hz, at drives from 0 to 1."""

    def __init__(self, settings: FiringSettings, count: int) -> None:
        self.lowest, self.gain = settings.min_rate, settings.gain
        self.thresholds = settings.recruitment_range ** (np.arange(1, count + 1) / count)
        first, last = settings.peak_rate
        self.highest = first - (first - last) * self.thresholds / self.thresholds[-1]
        self.full = self.thresholds[-1] + (last - self.lowest) / self.gain
        """The excitation that a drive of 1 stands for."""

    def rates(self, drives: Floats, adaptations: Floats | float = 0.0) -> Floats:
        """(drives, units) where each has adapted by some share of the way."""
        above = self.full * drives[:, None] - self.thresholds
        rates = np.minimum(self.lowest + self.gain * above, self.highest)
        return (rates - adaptations * (rates - ADAPTED_RATE * self.lowest)) * (above >= -1e-12 * self.full)


class SharedInput:
    """A factor on all rates that fluctuates about 1: noise through a band-pass of first order."""

    def __init__(self, variation: float, seed: int) -> None:
        times = TICK * _INPUT_TICKS / 1000 * np.arange(int(1500 / _INPUT_BAND[0] / TICK / _INPUT_TICKS))
        slow, fast = np.exp(-2 * np.pi * np.outer(_INPUT_BAND, times))
        kernel = np.diff(slow - fast, append=0)
        self._kernel = variation * kernel / np.linalg.norm(kernel)
        self._stream = random_stream(seed, SHARED_INPUT)
        self._noise = self._stream.normal(size=len(kernel) - 1)

    def next(self, count: int) -> Floats:
        noise = np.append(self._noise, self._stream.normal(size=count))
        self._noise = noise[count:]
        return (1 + np.convolve(noise, self._kernel, "valid")).clip(0, _STRONGEST_INPUT)


class MotorNeurons:
    """Each unit draws from streams of its own, so a longer recording only adds firings."""

    def __init__(self, pool: PoolSettings) -> None:
        settings, count = pool.firing, pool.units.count
        self._settings, self._seed = settings, settings.seed_for(pool.units)
        self._coding, self._done = RateCoding(settings, count), 0
        self._input = SharedInput(settings.shared_input, pool.input_seed) if settings.shared_input else None
        cycles = max(settings.peak_rate) * PERIOD / 1000 * (_STRONGEST_INPUT if self._input else 1)
        self._most = int(cycles / (1 - settings.jitter * _WIDEST_DEVIATE)) + 2
        """Of one unit's firings in a period."""
        require_memory(16 * count * self._most, "firing.peak_rate", "the firings", "Lower it; it is in Hz.")
        self._streams = [random_stream(self._seed, INTERVALS, unit) for unit in range(count)]
        self._intervals = np.empty((count, self._most + _SPARE_INTERVALS))
        self._used = np.full(count, self._intervals.shape[1])
        self._due, self._times = np.zeros(count), np.empty(count * self._most)
        self._kernel = load_library(files(__package__).joinpath("neurons.c").read_text())

    def advance(self, knots: Floats, drives: Floats, adaptations: Floats) -> Firings:
        """The firings of the next period, under a drive that is linear between some times in ms."""
        coding, start = self._coding, self._done
        regular = np.arange(start, start + _TICKS + 1, _INPUT_TICKS if self._input else _TICKS)
        beside = (np.floor(knots / TICK)[:, None] + [-1, 0, 1, 2]).ravel()
        ticks = np.union1d(regular, beside[(beside > start) & (beside < start + _TICKS)])
        excitations = coding.full * np.interp(TICK * ticks, knots, drives)
        inputs = self._input.next(len(regular) - 1) if self._input else np.ones(1)
        if start == 0 and self._settings.under_way:
            for unit in np.flatnonzero(excitations[0] >= coding.thresholds).tolist():
                self._due[unit] = random_stream(self._seed, PHASES, unit).random()
        self._draw_intervals()
        counts, per_tick = np.empty_like(self._used), TICK / 1000
        call(
            self._kernel.advance,
            *(len(ticks) - 1, ticks, excitations, inputs[regular.searchsorted(ticks[:-1], "right") - 1]),
            *(len(counts), coding.thresholds, per_tick * coding.lowest, per_tick * coding.highest),
            *(per_tick * coding.gain, adaptations, per_tick * ADAPTED_RATE * coding.lowest, self._due),
            *(self._intervals.shape[1], self._intervals, self._used, counts, self._times),
        )
        self._done += _TICKS
        return Firings(np.repeat(np.arange(len(counts)), counts), TICK * self._times[: counts.sum()])

    def _draw_intervals(self) -> None:
        """As shares of the mean one, for the units that might run out of them."""
        for unit in np.flatnonzero(self._used > _SPARE_INTERVALS):
            used, intervals = self._used[unit], self._intervals[unit]
            deviates = self._streams[unit].normal(size=used).clip(-_WIDEST_DEVIATE, _WIDEST_DEVIATE)
            intervals[:] = np.append(intervals[used:], 1 + self._settings.jitter * deviates)
            self._used[unit] = 0

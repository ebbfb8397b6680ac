"""Motor neurons, after Fuglevand, Winter and Patla (1993), with input that they share.

A neuron fires whenever its rate has added up to one more interval. Below its threshold the sum runs on at the
lowest rate, and a firing that falls due there waits for the next recruitment. So a drive that flickers about
the threshold cannot make it fire faster.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.numerics.compiled_kernels import call, load_library
from participants.common.settings.limits import require_memory
from participants.common.settings.sections.motor_units import FiringSettings
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.common_input import INPUT_STEP, STRONGEST_INPUT, SharedInput
from participants.electrophysiology.motor_units.course import Course
from participants.electrophysiology.motor_units.seeds import INTERVALS, PHASES, random_stream

TICK, PERIOD = 0.05, 100.0
"""In ms: the step at which the excitation is sampled, and the time by which a pool advances at once."""
_ADAPTED_RATE = 0.75
"""Of the lowest rate: the one towards which a rate adapts."""
TICKS, _INPUT_TICKS = round(PERIOD / TICK), round(INPUT_STEP / TICK)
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

    @classmethod
    def joined(cls, parts: Sequence["Firings"]) -> "Firings":
        units, times = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("units", "times")
        )
        return cls(units, times)[np.lexsort([times, units])]

    def __getitem__(self, chosen: np.ndarray | slice) -> "Firings":
        return Firings(self.units[chosen], self.times[chosen])

    def intervals(self, latest: Floats) -> Floats:
        """Before each firing. `latest` has each unit's firing before these, and is brought up to date."""
        before, follows = latest[self.units], self.units[1:] == self.units[:-1]
        before[1:][follows] = self.times[:-1][follows]
        np.maximum.at(latest, self.units, self.times)
        return self.times - before


NO_FIRINGS = Firings(np.empty(0, int), np.empty(0))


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
        return (rates - adaptations * (rates - _ADAPTED_RATE * self.lowest)) * (above >= -1e-12 * self.full)

    def table(self) -> Floats:
        """(units, 5) as neurons.c takes it."""
        rates = self.lowest, self.highest, self.gain, _ADAPTED_RATE * self.lowest
        return np.column_stack(np.broadcast_arrays(self.thresholds, *rates))


class MotorNeurons:
    """Those of some pools, one after the other. Each unit draws from streams of its own, so a longer
    recording only adds firings."""

    def __init__(self, pools: Sequence[PoolSettings]) -> None:
        codings = [RateCoding(pool.firing, pool.units.count) for pool in pools]
        self.done = 0
        """The ticks so far."""
        self._units = [(pool, unit) for pool in pools for unit in range(pool.units.count)]
        self._pools = np.repeat(np.arange(len(pools)), [pool.units.count for pool in pools])
        self._full = np.array([[coding.full] for coding in codings])
        self._coding = np.vstack([coding.table() for coding in codings])
        self._sources = [SharedInput(pool.firing.shared_input, pool.input_seed) for pool in pools]
        self._is_shared = any(pool.firing.shared_input for pool in pools)
        self._inputs = np.ones((len(pools), 1))
        """(pools, spans) of the present period."""
        most, count = max(_most_firings(pool.firing) for pool in pools), len(self._units)
        require_memory(16 * count * most, "firing.peak_rate", "the firings", "Lower it; it is in Hz.")
        self._streams = [_stream(pool, INTERVALS, unit) for pool, unit in self._units]
        self._intervals = np.empty((count, most + _SPARE_INTERVALS))
        self._used = np.full(count, self._intervals.shape[1])
        self._phases, self._times = np.zeros((count, 2)), np.empty(count * most)
        source = files(__package__).joinpath("neurons.c").read_text()
        # Without fused operations, a seed gives the same times on any processor.
        self._kernel = load_library(f"#define TICK {TICK}\n{source}", ["-ffp-contract=off"])

    def advance(self, stop: int, drives: Sequence[Course], adaptations: Floats) -> Firings:
        """The firings up to a later tick of the same period."""
        start, span = self.done, _INPUT_TICKS if self._is_shared else TICKS
        if start % TICKS == 0:
            self._begin_period()
        beside = np.floor(np.concatenate([drive.times for drive in drives]) / TICK)[:, None] + [-1, 0, 1, 2]
        ticks = np.unique(
            np.append(np.arange(start // span * span, stop + span, span), beside).clip(start, stop)
        )
        excitations = self._full * np.array([drive(TICK * ticks) for drive in drives])
        inputs = self._inputs.take(ticks[:-1].astype(int) % TICKS // span, axis=1)
        if start == 0:
            self._set_under_way(excitations[self._pools, 0] >= self._coding[:, 0])
        counts = np.empty_like(self._used)
        call(
            self._kernel.advance,
            *(
                len(ticks) - 1,
                ticks,
                excitations,
                inputs,
                len(counts),
                self._pools,
                self._coding,
                adaptations,
            ),
            *(self._phases, self._intervals.shape[1], self._intervals, self._used, counts, self._times),
        )
        self.done = stop
        return Firings(np.repeat(np.arange(len(counts)), counts), TICK * self._times[: counts.sum()])

    def _set_under_way(self, is_recruited: np.ndarray) -> None:
        for number in np.flatnonzero(is_recruited):
            pool, unit = self._units[number]
            self._phases[number, 1] = _stream(pool, PHASES, unit).random() if pool.firing.under_way else 0

    def _begin_period(self) -> None:
        """Draw its input, and intervals as shares of the mean one for the units that might run out of
        them."""
        if self._is_shared:
            self._inputs = np.array([source.next(TICKS // _INPUT_TICKS) for source in self._sources])
        for number in np.flatnonzero(self._used > _SPARE_INTERVALS):
            used, intervals, jitter = (
                self._used[number],
                self._intervals[number],
                self._units[number][0].firing.jitter,
            )
            deviates = self._streams[number].normal(size=used).clip(-_WIDEST_DEVIATE, _WIDEST_DEVIATE)
            intervals[:] = np.append(intervals[used:], 1 + jitter * deviates)
            self._used[number] = 0


def _stream(pool: PoolSettings, purpose: int, unit: int) -> np.random.Generator:
    return random_stream(pool.firing.seed_for(pool.units), purpose, unit)


def _most_firings(settings: FiringSettings) -> int:
    """Of one unit in a period."""
    cycles = max(settings.peak_rate) * PERIOD / 1000 * (STRONGEST_INPUT if settings.shared_input else 1)
    return int(cycles / (1 - settings.jitter * _WIDEST_DEVIATE)) + 2

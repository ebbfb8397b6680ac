"""A pool's firing times over a whole run, from its drive or as given, and the fatigue that they cause."""

import logging
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adapter.arrays import Floats
from participants.common.errors import SettingError
from participants.common.settings.limits import require_memory
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.drive import Drive
from participants.electrophysiology.motor_units.fatigue import Fatigue, FatigueCourse
from participants.electrophysiology.motor_units.firing_files import MAX_FIRINGS, times_in_file, times_in_table
from participants.electrophysiology.motor_units.neurons import PERIOD, Firings, MotorNeurons
from participants.electrophysiology.motor_units.seeds import COMMON_DRIVE, random_stream

log = logging.getLogger(__name__)

_COMMON_STEP, _COMMON_WIDTH, _MOST_DELAY = 20.0, 90.0, 500.0
"""In ms: the common drive's samples, the Gaussian that smooths them, and a bound on the delay that they
cause."""


@dataclass(frozen=True, eq=False)
class Activity:
    """What a pool does in a run."""

    trains: list[Floats]
    """Each unit's sorted firing times, in ms."""
    fatigue: FatigueCourse | None

    def between(self, start: float, end: float) -> tuple[Firings, Floats]:
        """The firings from one time up to another, and the capacity of its unit at each."""
        firings = Firings.between(self.trains, start, end)
        if self.fatigue is None:
            return firings, np.ones(len(firings.times))
        periods = (firings.times // PERIOD).astype(int)
        return firings, self.fatigue.capacities[periods, firings.units].astype(float)


def firing_times(
    settings: FiringSettings, units: UnitSettings, end: float, sizes: Floats | None = None
) -> list[Floats]:
    """The trains of a pool that does not tire."""
    return pool_activity(PoolSettings(None, units, settings, settings.seed_for(units)), end, sizes).trains


def pool_activity(pool: PoolSettings, end: float, sizes: Floats | None = None) -> Activity:
    """Before `end`, in ms. A later end only adds to it.

    A drive that is a force needs the units' `sizes`, to which their tetanic forces are proportional.
    """
    with pool.locating_errors():
        if pool.fatigue.enabled:
            size = 8 * pool.units.count * end / PERIOD
            require_memory(size, "time.end", "the course of the fatigue", "Record for a shorter time.")
        if pool.firing.is_driven:
            return _driven(pool, end, sizes)
        trains = _given(pool.firing, pool.units, end)
        return Activity(trains, _fatigue_from(pool, trains, end) if pool.fatigue.enabled else None)


def _driven(pool: PoolSettings, end: float, sizes: Floats | None) -> Activity:
    settings, count = pool.firing, pool.units.count
    if count * np.mean(settings.peak_rate) * end / 1000 > MAX_FIRINGS:
        raise SettingError(
            "time.end",
            f"{count} units could fire over {MAX_FIRINGS:,} times in {end:g} ms.\n"
            "Shorten the run, or lower units.count or firing.peak_rate.",
        )
    neurons, drive, rested = MotorNeurons(pool), Drive(pool, sizes), np.zeros(count)
    fatigue = Fatigue(pool) if pool.fatigue.enabled else None
    starts = _period_starts(end + _MOST_DELAY * bool(settings.common_drive))
    capacities, units, times = np.empty((len(starts), count if fatigue else 0), np.float32), [], []
    for period, start in enumerate(starts):
        firings = neurons.advance(
            *drive.in_period(start, fatigue), fatigue.adaptations if fatigue else rested
        )
        units.append(firings.units.astype(np.int16))
        times.append(firings.times)
        if fatigue:
            capacities[period] = fatigue.capacities
            fatigue.advance(firings)
    trains = _by_unit(units, times, count)
    if settings.common_drive:
        knots, delays = _common_delay(settings, pool.input_seed, end + _MOST_DELAY)
        trains = [times + np.interp(times, knots, delays) for times in trains]
    course = FatigueCourse(capacities[starts < end], drive.failure if drive.failure < end else np.nan)
    return Activity([times[: times.searchsorted(end)] for times in trains], course if fatigue else None)


def _period_starts(end: float) -> Floats:
    return PERIOD * np.arange(max(math.ceil(end / PERIOD), 1), dtype=np.float64)


def _by_unit(units: list[np.ndarray], times: list[Floats], count: int) -> list[Floats]:
    """The trains, from the firings of one period after the other."""
    totals = np.bincount(np.concatenate(units), minlength=count)
    places, trains = totals.cumsum() - totals, np.empty(totals.sum())
    for fired, when in zip(units, times, strict=True):
        trains[places[fired] + np.arange(len(fired)) - fired.searchsorted(fired)] = when
        places += np.bincount(fired, minlength=count)
    return np.split(trains, places[:-1])


def _fatigue_from(pool: PoolSettings, trains: list[Floats], end: float) -> FatigueCourse:
    fatigue, firings, starts = Fatigue(pool), Firings.between(trains, 0, end), _period_starts(end)
    periods = firings.times // PERIOD
    order, capacities = periods.argsort(kind="stable"), np.empty((len(starts), len(trains)), np.float32)
    for period, (first, last) in enumerate(pairwise(periods[order].searchsorted(np.arange(len(starts) + 1)))):
        capacities[period] = fatigue.capacities
        fatigue.advance(Firings(firings.units[order[first:last]], firings.times[order[first:last]]))
    return FatigueCourse(capacities, np.nan)


def _given(settings: FiringSettings, units: UnitSettings, end: float) -> list[Floats]:
    if settings.times is not None:
        if len(settings.times) != units.count:
            raise SettingError(
                "firing.times",
                f"there are {len(settings.times)} lists for {units.count} units.\n"
                "Give one list for each unit, empty for a silent one.",
            )
        return _within_run([np.array(times, dtype=float) for times in settings.times], settings, end)
    if settings.file is not None:
        return _within_run(times_in_file(settings, units.count), settings, end)
    trains = times_in_table(settings, units.count, end)
    if not any(map(len, trains)):
        log.warning(
            "%s has no firing within the run. Check firing.table_step and firing.start.", settings.table
        )
    return trains


def _within_run(trains: list[Floats], settings: FiringSettings, end: float) -> list[Floats]:
    """Shift the times to the run's clock, and say how many are dropped."""
    given, shifted = np.concatenate(trains), [times - settings.start for times in trains]
    kept = [np.unique(times[(times >= 0) & (times < end)]) for times in shifted]
    early, late = np.sum(given < settings.start), np.sum(given - settings.start >= end)
    source, total = settings.file or "firing.times", sum(map(len, kept))
    if len(given) and not total:
        log.warning(
            "%s: all %d firings are dropped. They lie from %g to %g ms, and the run from %g to %g. %s",
            *(source, len(given), given.min(), given.max(), settings.start, settings.start + end),
            "Set firing.start, or check the unit of the times." if settings.file else "Move the end.",
        )
    elif total < len(given):
        reasons = {
            "before the start": early,
            "after the end": late,
            "listed twice": len(given) - total - early - late,
        }
        listed = ", ".join(f"{number} {reason}" for reason, number in reasons.items() if number)
        log.warning("%s: %d of %d firings are dropped: %s.", source, len(given) - total, len(given), listed)
    elif settings.file and not len(given):
        log.warning("%s lists no firing.", source)
    return kept


def _common_delay(settings: FiringSettings, seed: int, end: float) -> tuple[Floats, Floats]:
    """Times, and how much later than its drive says every unit fires then. All rates vary as its slope
    does."""
    kernel = np.exp(-0.5 * (np.arange(-20, 21) * _COMMON_STEP / _COMMON_WIDTH) ** 2)
    kernel *= settings.common_drive * _COMMON_STEP / np.linalg.norm(np.diff(kernel))
    noise = random_stream(seed, COMMON_DRIVE).normal(size=int(end / _COMMON_STEP) + len(kernel) + 1)
    slopes = np.diff(np.convolve(noise, kernel, "valid")).clip(-0.9 * _COMMON_STEP, None)
    return _COMMON_STEP * np.arange(len(slopes) + 1, dtype=np.float64), np.append(0, slopes.cumsum())

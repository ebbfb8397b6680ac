"""The firing times of a whole run, from the drives or as given, and the fatigue that they cause."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adapter.arrays import Floats
from participants.common.errors import SettingError
from participants.common.settings.limits import require_memory
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.disease import survivors
from participants.electrophysiology.motor_units.firing_files import MAX_FIRINGS, times_in_file, times_in_table
from participants.electrophysiology.motor_units.motor_pools import MotorPools
from participants.electrophysiology.motor_units.neurons import NO_FIRINGS, PERIOD, TICK, Firings

log = logging.getLogger(__name__)

_AT_ONCE = 2000.0
"""In ms."""


@dataclass(frozen=True, eq=False)
class Activity:
    """What the units of some pools do in a run, muscle after muscle."""

    trains: list[Floats]
    """Each unit's sorted firing times, in ms."""
    capacities: np.ndarray | None = None
    """With fatigue: (periods, units) at the start of each."""
    failures: Sequence[float] = ()
    """For each pool, the first time in ms at which its force could not be held, or NaN."""

    def between(self, start: float, end: float) -> tuple[Firings, Floats]:
        """The firings from one time up to another, and the capacity of its unit at each."""
        firings = Firings.between(self.trains, start, end)
        if self.capacities is None:
            return firings, np.ones(len(firings.times))
        return firings, self.capacities[(firings.times // PERIOD).astype(int), firings.units].astype(float)


class GivenFirings:
    """Those that the settings list, up to some end. The units of a driven pool have none."""

    def __init__(self, pools: Sequence[PoolSettings], end: float) -> None:
        self.trains: list[Floats] = []
        for pool in pools:
            with pool.locating_errors():
                is_driven, count = pool.firing.is_driven, pool.units.count
                trains = [np.empty(0)] * count if is_driven else _given(pool.firing, pool.units, end)
            self.trains += [
                train[: len(train) * is_left]
                for train, is_left in zip(trains, survivors(pool.units), strict=True)
            ]
            if dropped := sum(map(len, trains)) - sum(map(len, self.trains[-count:])):
                log.warning(
                    "%d of the given firings are dropped: units.disease has taken their units.", dropped
                )
        firings = Firings.between(self.trains, 0, end)
        self._by_time = firings[firings.times.argsort(kind="stable")]

    def between(self, start: float, end: float) -> Firings:
        first, last = self._by_time.times.searchsorted([start, end])
        return Firings.joined([self._by_time[first:last]]) if last > first else NO_FIRINGS


def firing_times(
    settings: FiringSettings, units: UnitSettings, end: float, sizes: Floats | None = None
) -> list[Floats]:
    """The trains of a pool that does not tire."""
    return activity([PoolSettings(None, units, settings, settings.seed_for(units))], end, [sizes]).trains


def check_length(pools: Sequence[PoolSettings], end: float) -> None:
    for pool in pools:
        most = pool.units.count * np.mean(pool.firing.peak_rate) * end / 1000
        if pool.firing.is_driven and most > MAX_FIRINGS:
            raise SettingError(
                "time.end",
                f"{pool.units.count} units could fire over {MAX_FIRINGS:,} times in {end:g} ms.\n"
                "Shorten the run, or lower units.count or firing.peak_rate.",
            )
    if pools[0].fatigue.enabled:
        size = 12 * sum(pool.units.count for pool in pools) * end / PERIOD
        require_memory(size, "time.end", "the course of the fatigue", "Record for a shorter time.")


def activity(
    pools: Sequence[PoolSettings],
    end: float,
    sizes: Sequence[Floats | None],
    given: GivenFirings | None = None,
) -> Activity:
    """Before `end`, in ms. A later end only adds to it. The `sizes` are those of `MotorPools`."""
    check_length(pools, end)
    given = given or GivenFirings(pools, end)
    if not any(pool.firing.is_driven or pool.fatigue.enabled for pool in pools):
        return Activity(given.trains)
    state, units, times, periods = MotorPools(pools, sizes), [], [], max(math.ceil(end / PERIOD), 1)
    last = PERIOD * periods + TICK / 2  # whole periods, so that not even the round-off depends on the end
    for start, until in pairwise([0, *np.arange(_AT_ONCE + TICK / 2, last, _AT_ONCE), last]):
        firings = state.advance(until, given.between(start, until))
        units.append(firings.units.astype(np.int32))
        times.append(firings.times)
    trains = [train[: train.searchsorted(end)] for train in _by_unit(units, times, len(given.trains))]
    capacities = np.array(list(state.capacities.values())[:periods]) if state.capacities else None
    return Activity(trains, capacities, [x.failure if x.failure < end else np.nan for x in state.drives])


def _by_unit(units: list[np.ndarray], times: list[Floats], count: int) -> list[Floats]:
    """The trains, from the firings of one span of time after the other."""
    totals = np.bincount(np.concatenate(units), minlength=count)
    places, trains = totals.cumsum() - totals, np.empty(totals.sum())
    for fired, when in zip(units, times, strict=True):
        trains[places[fired] + np.arange(len(fired)) - fired.searchsorted(fired)] = when
        places += np.bincount(fired, minlength=count)
    return np.split(trains, places[:-1])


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

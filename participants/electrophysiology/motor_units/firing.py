"""Firing times: from a drive by the model of Fuglevand, Winter and Patla (1993), or as given."""

import logging
from collections.abc import Sequence

import numpy as np

from adapter.arrays import Floats
from participants.common.errors import SettingError
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.firing_files import MAX_FIRINGS, times_in_file, times_in_table
from participants.electrophysiology.motor_units.seeds import COMMON_DRIVE, INTERVALS, PHASES, random_stream
from participants.electrophysiology.motor_units.twitches import steady_force, twitch_times

log = logging.getLogger(__name__)

_RESOLUTION = 0.05
"""The step in ms at which the drive is sampled."""
_WIDEST_DEVIATE = 3.9
_COMMON_STEP, _COMMON_WIDTH, _MOST_DELAY = 20.0, 90.0, 500.0
"""In ms: the common drive's samples, the Gaussian that smooths them, and a bound on the delay that they
cause."""


def firing_times(settings: FiringSettings, units: UnitSettings, end: float) -> list[Floats]:
    """Each unit's sorted firing times before `end`, in ms. A later end only adds to them."""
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
    if settings.table is not None:
        trains = times_in_table(settings, units.count, end)
        if not any(map(len, trains)):
            log.warning(
                "%s has no firing within the run. Check firing.table_step and firing.start.", settings.table
            )
        return trains
    seed = settings.seed_for(units)
    trains = _from_drive(settings, units, seed, end + _MOST_DELAY if settings.common_drive else end)
    if settings.common_drive:
        knots, delays = _common_delay(settings, seed, end + _MOST_DELAY)
        trains = [times + np.interp(times, knots, delays) for times in trains]
    return [times[times < end] for times in trains]


def all_firings(pools: Sequence[PoolSettings], end: float) -> list[Floats]:
    """The firing times of the units of all muscles."""
    trains = []
    for pool in pools:
        with pool.locating_errors():
            trains += firing_times(pool.firing, pool.units, end)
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


def _from_drive(settings: FiringSettings, units: UnitSettings, seed: int, end: float) -> list[Floats]:
    thresholds = settings.recruitment_range ** (np.arange(1, units.count + 1) / units.count)
    first_peak, last_peak = settings.peak_rate
    peak_rates = first_peak - (first_peak - last_peak) * thresholds / thresholds[-1]
    if peak_rates.sum() * end / 1000 > MAX_FIRINGS:
        raise SettingError(
            "time.end",
            f"{units.count} units could fire over {MAX_FIRINGS:,} times in {end:g} ms.\n"
            "Shorten the run, or lower units.count or firing.peak_rate.",
        )
    full = thresholds[-1] + (last_peak - settings.min_rate) / settings.gain
    knots, drive = np.transpose(
        settings.drive if isinstance(settings.drive, list) else [[0.0, settings.drive]]
    )
    if settings.drive_is == "force":
        levels = np.linspace(0, 1, 400)
        above = full * levels[:, None] - thresholds
        rates = np.minimum(settings.min_rate + settings.gain * above, peak_rates) * (above >= 0)
        forces = steady_force(rates, twitch_times(units)) @ np.geomspace(1, units.size_range, units.count)
        knots, wanted = (np.append(np.linspace(x[:-1], x[1:], 25, False).T, x[-1]) for x in (knots, drive))
        drive = np.interp(wanted, forces / forces[-1] + 1e-12 * levels, levels)
    trains, last = [], int(end / _RESOLUTION) + 1
    for unit, (threshold, peak_rate) in enumerate(zip(thresholds, peak_rates, strict=True)):
        saturation = threshold + (peak_rate - settings.min_rate) / settings.gain
        samples = _samples_at_kinks(knots, full * drive, [threshold, saturation], last)
        excitation = full * np.interp(_RESOLUTION * samples, knots, drive)
        rates = np.minimum(settings.min_rate + settings.gain * (excitation - threshold), peak_rate)
        stream, train = random_stream(seed, INTERVALS, unit), [np.empty(0)]
        changes = np.flatnonzero(np.diff(np.concatenate([[0], excitation >= threshold, [0]])))
        for start, stop in changes.reshape(-1, 2):
            per_sample = rates[start:stop] * _RESOLUTION / 1000
            first = random_stream(seed, PHASES, unit).random() if settings.under_way and not start else 0.0
            fired = _integrate_and_fire(samples[start:stop], per_sample, first, last, settings.jitter, stream)
            train.append(_RESOLUTION * fired)
        trains.append(np.concatenate(train))
    return trains


def _common_delay(settings: FiringSettings, seed: int, end: float) -> tuple[Floats, Floats]:
    """Times, and how much later than its drive says every unit fires then. All rates vary as its slope
    does."""
    kernel = np.exp(-0.5 * (np.arange(-20, 21) * _COMMON_STEP / _COMMON_WIDTH) ** 2)
    kernel *= settings.common_drive * _COMMON_STEP / np.linalg.norm(np.diff(kernel))
    noise = random_stream(seed, COMMON_DRIVE).normal(size=int(end / _COMMON_STEP) + len(kernel) + 1)
    slopes = np.diff(np.convolve(noise, kernel, "valid")).clip(-0.9 * _COMMON_STEP, None)
    return _COMMON_STEP * np.arange(len(slopes) + 1, dtype=np.float64), np.append(0, slopes.cumsum())


def _samples_at_kinks(knots: Floats, excitation: Floats, levels: list[float], last: int) -> Floats:
    """The numbers of the samples beside each time at which the rate bends. Between them it is linear."""
    kinks, rises = [knots], np.diff(excitation)
    for level in levels:
        crossed = np.flatnonzero((rises != 0) & ((excitation[:-1] - level) * (excitation[1:] - level) <= 0))
        kinks.append(
            knots[crossed] + np.diff(knots)[crossed] * (level - excitation[crossed]) / rises[crossed]
        )
    near = np.floor(np.concatenate(kinks) / _RESOLUTION)[:, None] + [-1, 0, 1, 2]
    samples = np.unique(np.append(near, 0).clip(0))
    # The first one past the end stays, so that even the round-off does not depend on the end.
    return np.append(samples, last + 1)[: np.searchsorted(samples, last, "right") + 1]


def _integrate_and_fire(
    samples: Floats, rates: Floats, first: float, last: int, jitter: float, stream: np.random.Generator
) -> Floats:
    """A unit fires `first` intervals after its recruitment, then whenever its rate adds up to one more."""
    spans = np.diff(samples)
    cycles = np.append(0, np.cumsum(spans * (rates[:-1] + rates[1:]) / 2))
    due, most = np.array([first]), min(cycles[-1], rates.max() * max(last - samples[0], 0))
    while due[-1] <= most:  # in batches that cannot draw more numbers than one at a time would
        deviates = stream.normal(size=max(1, int((most - due[-1]) / (1 + jitter * _WIDEST_DEVIATE))))
        intervals = 1 + jitter * deviates.clip(-_WIDEST_DEVIATE, _WIDEST_DEVIATE)
        due = np.append(due, np.cumsum([due[-1], *intervals])[1:])
    if not len(spans):
        return samples[: int(first == 0)]
    span = np.minimum(np.searchsorted(cycles, due[:-1], "right"), len(spans)) - 1
    rest, rate, slope = due[:-1] - cycles[span], rates[span], np.diff(rates)[span] / spans[span]
    whole = np.floor(2 * rest / (rate + np.sqrt(np.maximum(rate**2 + 2 * slope * rest, 0))))
    return (
        samples[span] + whole + (rest - whole * (rate + slope * whole / 2)) / (rate + slope * (whole + 0.5))
    )

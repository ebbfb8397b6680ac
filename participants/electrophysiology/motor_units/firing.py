"""Firing times: from a drive by the model of Fuglevand, Winter and Patla (1993), or as given."""

import logging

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
_LEVELS, _LEVEL_MISSED, _MOST_KNOTS = np.linspace(0, 1, 400), 0.03, 25_000
"""The excitations at which the force is tabled, the share of the maximum by which it may be off, and the
number of points up to which a course of forces is refined."""
_COMMON_STEP, _COMMON_WIDTH, _MOST_DELAY = 20.0, 90.0, 500.0
"""In ms: the common drive's samples, the Gaussian that smooths them, and a bound on the delay that they
cause."""


def firing_times(
    settings: FiringSettings, units: UnitSettings, end: float, sizes: Floats | None = None
) -> list[Floats]:
    """Each unit's sorted firing times before `end`, in ms. A later end only adds to them.

    A drive that is a force needs the units' `sizes`, to which their tetanic forces are proportional.
    """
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
    trains = _from_drive(settings, units, sizes, seed, end + _MOST_DELAY if settings.common_drive else end)
    if settings.common_drive:
        knots, delays = _common_delay(settings, seed, end + _MOST_DELAY)
        trains = [times + np.interp(times, knots, delays) for times in trains]
    return [times[times < end] for times in trains]


def pool_firings(pool: PoolSettings, end: float, sizes: Floats | None = None) -> list[Floats]:
    with pool.locating_errors():
        return firing_times(pool.firing, pool.units, end, sizes)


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


def _thresholds_and_peak_rates(settings: FiringSettings, count: int) -> tuple[Floats, Floats, float]:
    """Each unit's threshold and peak rate, and the excitation that a drive of 1 stands for."""
    thresholds = settings.recruitment_range ** (np.arange(1, count + 1) / count)
    first_peak, last_peak = settings.peak_rate
    peak_rates = first_peak - (first_peak - last_peak) * thresholds / thresholds[-1]
    return thresholds, peak_rates, thresholds[-1] + (last_peak - settings.min_rate) / settings.gain


def steady_forces(settings: FiringSettings, units: UnitSettings, sizes: Floats, drives: Floats) -> Floats:
    """The pool's mean force under each of some steady excitations, for the units' tetanic forces `sizes`."""
    thresholds, peak_rates, full = _thresholds_and_peak_rates(settings, units.count)
    above = full * drives[:, None] - thresholds
    rates = np.minimum(settings.min_rate + settings.gain * above, peak_rates) * (above >= -1e-12 * full)
    return steady_force(rates, twitch_times(units)) @ sizes


def _force_curve(settings: FiringSettings, units: UnitSettings, sizes: Floats | None) -> Floats:
    """The share of the maximal force at each of `_LEVELS`.

    The nominal sizes serve wherever they give the true force nearly, so that the firings do not depend on the
    mesh, and are the same in `run` and in `record`.
    """
    nominal = np.geomspace(1, units.size_range, units.count)
    forces = [
        steady_forces(settings, units, x, _LEVELS) for x in (nominal, nominal if sizes is None else sizes)
    ]
    expected, true = (force / force[-1] for force in forces)
    return expected if np.abs(true - expected).max() < _LEVEL_MISSED else true


def _from_drive(
    settings: FiringSettings, units: UnitSettings, sizes: Floats | None, seed: int, end: float
) -> list[Floats]:
    thresholds, peak_rates, full = _thresholds_and_peak_rates(settings, units.count)
    if peak_rates.sum() * end / 1000 > MAX_FIRINGS:
        raise SettingError(
            "time.end",
            f"{units.count} units could fire over {MAX_FIRINGS:,} times in {end:g} ms.\n"
            "Shorten the run, or lower units.count or firing.peak_rate.",
        )
    knots, drive = np.transpose(settings.course)
    if settings.drive_is == "force":
        parts = int(np.clip(_MOST_KNOTS // len(knots), 1, 25))
        knots, wanted = (np.append(np.linspace(x[:-1], x[1:], parts, False).T, x[-1]) for x in (knots, drive))
        drive = np.interp(wanted, _force_curve(settings, units, sizes) + 1e-12 * _LEVELS, _LEVELS)
    trains, last = [], int(end / _RESOLUTION) + 1
    at_knots = _beside(knots)
    for unit, (threshold, peak_rate) in enumerate(zip(thresholds, peak_rates, strict=True)):
        saturation = threshold + (peak_rate - settings.min_rate) / settings.gain
        samples = np.union1d(at_knots, _beside(_crossings(knots, full * drive, [threshold, saturation])))
        # The first one past the end stays, so that even the round-off does not depend on the end.
        samples = np.append(samples, last + 1)[: np.searchsorted(samples, last, "right") + 1]
        above = full * np.interp(_RESOLUTION * samples, knots, drive) - threshold
        rates = np.minimum(settings.min_rate + settings.gain * above.clip(0), peak_rate)
        is_under_way = settings.under_way and above[0] >= 0
        first = random_stream(seed, PHASES, unit).random() if is_under_way else 0.0
        stream = random_stream(seed, INTERVALS, unit)
        fired = _train(samples, rates * _RESOLUTION / 1000, above >= 0, first, last, settings.jitter, stream)
        trains.append(_RESOLUTION * fired)
    return trains


def _train(
    samples: Floats,
    rates: Floats,
    is_recruited: np.ndarray,
    first: float,
    last: int,
    jitter: float,
    stream: np.random.Generator,
) -> Floats:
    """A unit fires whenever its rate has added up to one more interval, and at first after `first` of them.

    Below its threshold the sum runs on at the lowest rate, and a firing that falls due there waits for the
    next recruitment. So a drive that flickers about the threshold cannot make it fire faster.
    """
    cycles = np.append(0, np.cumsum(np.diff(samples) * (rates[:-1] + rates[1:]) / 2))
    due, train = first, [np.empty(0)]
    for start, stop in (
        np.flatnonzero(np.diff(is_recruited, prepend=False, append=False)).reshape(-1, 2).tolist()
    ):
        if due <= cycles[stop - 1]:
            wait = max(due - cycles[start], 0)
            fired, due = _integrate_and_fire(
                samples[start:stop], rates[start:stop], wait, last, jitter, stream
            )
            due += cycles[start]
            train.append(fired)
    return np.concatenate(train)


def _common_delay(settings: FiringSettings, seed: int, end: float) -> tuple[Floats, Floats]:
    """Times, and how much later than its drive says every unit fires then. All rates vary as its slope
    does."""
    kernel = np.exp(-0.5 * (np.arange(-20, 21) * _COMMON_STEP / _COMMON_WIDTH) ** 2)
    kernel *= settings.common_drive * _COMMON_STEP / np.linalg.norm(np.diff(kernel))
    noise = random_stream(seed, COMMON_DRIVE).normal(size=int(end / _COMMON_STEP) + len(kernel) + 1)
    slopes = np.diff(np.convolve(noise, kernel, "valid")).clip(-0.9 * _COMMON_STEP, None)
    return _COMMON_STEP * np.arange(len(slopes) + 1, dtype=np.float64), np.append(0, slopes.cumsum())


def _crossings(knots: Floats, excitation: Floats, levels: list[float]) -> Floats:
    """The times at which the excitation passes some levels."""
    times, rises = [], np.diff(excitation)
    for level in levels:
        crossed = np.flatnonzero((rises != 0) & ((excitation[:-1] - level) * (excitation[1:] - level) <= 0))
        times.append(
            knots[crossed] + np.diff(knots)[crossed] * (level - excitation[crossed]) / rises[crossed]
        )
    return np.concatenate(times)


def _beside(kinks: Floats) -> Floats:
    """The numbers of the first sample, and of those beside each time at which the rate bends."""
    return np.unique(np.append(np.floor(kinks / _RESOLUTION)[:, None] + [-1, 0, 1, 2], 0).clip(0))


def _integrate_and_fire(
    samples: Floats, rates: Floats, first: float, last: int, jitter: float, stream: np.random.Generator
) -> tuple[Floats, float]:
    """The firings of one recruitment, of which the first is due after `first` intervals; and when the next
    is."""
    spans = np.diff(samples)
    cycles = np.append(0, np.cumsum(spans * (rates[:-1] + rates[1:]) / 2))
    due, most = np.array([first]), min(cycles[-1], rates.max() * max(last - samples[0], 0))
    while due[-1] <= most:  # in batches that cannot draw more numbers than one at a time would
        deviates = stream.normal(size=max(1, int((most - due[-1]) / (1 + jitter * _WIDEST_DEVIATE))))
        intervals = 1 + jitter * deviates.clip(-_WIDEST_DEVIATE, _WIDEST_DEVIATE)
        due = np.append(due, np.cumsum([due[-1], *intervals])[1:])
    if not len(spans):
        return samples[: len(due) - 1], due[-1]
    span = np.minimum(np.searchsorted(cycles, due[:-1], "right"), len(spans)) - 1
    rest, rate, slope = due[:-1] - cycles[span], rates[span], np.diff(rates)[span] / spans[span]
    whole = np.floor(2 * rest / (rate + np.sqrt(np.maximum(rate**2 + 2 * slope * rest, 0))))
    within = (rest - whole * (rate + slope * whole / 2)) / (rate + slope * (whole + 0.5))
    return samples[span] + whole + within, due[-1]

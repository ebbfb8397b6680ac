"""Features of a high-density recording: amplitude, spectrum, space, firing, potentials and trends.

docs/compare.md defines each. A channel that is missing or flat is NaN, and is left out.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal, stats

from adapter.arrays import Floats
from myocouple.comparison import joint_firing, spatial
from myocouple.comparison.potentials import potential_features
from myocouple.comparison.scatter import Scatter, trend
from myocouple.comparison.summary import Summary, channel_features
from myocouple.recording.signals import Signals
from participants.common.errors import InputError

_BAND, _USUAL_SPAN, _SEGMENT = (20.0, 500.0), (7.0, 25.0), 0.5
"""In Hz, in s, and in s of Welch's method."""
_AVERAGED, _FEWEST_FIRINGS, _LARGEST = 50.0, 20, 10
"""The ms about a firing, and the firings and the units that count."""
_NOTCH_WIDTH, _BLOCK_VALUES, _MOST_SECONDS = 2.0, 600_000, 60
"""The first is in Hz. The last is the number of single seconds that are looked at."""
_OF_POTENTIAL = (
    "peak-to-peak (uV)",
    "duration (ms)",
    "median frequency (Hz)",
    "half-width (mm)",
    "velocity (m/s)",
)
_VELOCITY, _FORCE = "velocity (m/s)", "force CoV (%)"


@dataclass(frozen=True, eq=False)
class Features:
    values: dict[str, float]
    """By name with the unit. NaN where the recording does not have what it takes."""
    scatters: dict[str, Scatter]
    """How they vary within the recording."""
    span: tuple[float, float]
    """In s."""
    signals: dict[str, Summary]
    """Of "monopolar" and "SD", as far as they are known."""
    largest: Floats | None
    """(samples, rows, columns) the SD average of the largest unit."""
    rate: float
    trains: list[Floats]
    """In ms, of the units that fire in the span."""


def features(
    recording: Signals, start: float | None = None, end: float | None = None, notch: float | None = None
) -> Features:
    """Between two times in s: by default 7 and 25, or the last 70% of what is shorter.

    `notch` is a frequency of the mains in Hz, which is filtered out with its multiples.
    """
    start, end = _span(recording, start, end)
    trains = [times[(times >= 1000 * start) & (times < 1000 * end)] for times in recording.firings]
    trains = [times for times in trains if len(times) >= _FEWEST_FIRINGS]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the median of nothing is NaN
        survey = _Survey(recording, round(start * recording.rate), round(end * recording.rate), trains, notch)
        if not any(np.isfinite(summary.rms).any() for summary in survey.summaries.values()):
            raise InputError(
                f"every channel is flat or has gaps between {start:g} and {end:g} s.\n"
                "Choose another --start and --end."
            )
        values = survey.of_signals(survey.summaries)
        by_second = {name: np.array([second[name] for second in survey.seconds]) for name in values}
        values[_VELOCITY], by_second[_VELOCITY] = spatial.velocities(survey.lags, recording)
        averages = survey.largest_averages()
        along, across = (spacing or np.nan for spacing in recording.spacings)
        shapes = np.reshape([potential_features(x, recording.rate, along, across) for x in averages], (-1, 5))
        by_unit = {f"SD MUAP {name}": column for name, column in zip(_OF_POTENTIAL, shapes.T, strict=True)}
        by_unit["firing rate (Hz)"] = np.array([1000 / np.diff(times).mean() for times in trains])
        by_unit["interval CoV"] = np.array([stats.variation(np.diff(times)) for times in trains])
        values |= {name: float(np.nanmedian(column)) for name, column in by_unit.items()}
        values["units that fire"] = float(len(trains)) if recording.firings else np.nan
        values[_FORCE] = _variation(np.concatenate(survey.forces))
        by_second[_FORCE] = np.array([second[_FORCE] for second in survey.seconds])
        trends = _trends(survey.starts / recording.rate, by_second, next(reversed(survey.summaries)))
    values |= {name: slope.mean for name, slope in trends.items()}
    scatters = {name: Scatter.of(samples) for name, samples in (by_second | by_unit).items()} | trends
    largest = averages[0] if averages else None
    return Features(values, scatters, (start, end), survey.summaries, largest, recording.rate, trains)


def with_joint_firing(sides: Mapping[str, Features]) -> dict[str, Features]:
    """Coherence grows with the number of units in a group, so all sides get that which the poorest allows."""
    group, joined = joint_firing.group_size([len(side.trains) for side in sides.values()]), {}
    for name, side in sides.items():
        values, scatters = joint_firing.joint_features(side.trains, *side.span, group)
        joined[name] = replace(side, values=side.values | values, scatters=side.scatters | scatters)
    return joined


class _Survey:
    """One pass through some samples, which gathers the sums of the whole and the features of its seconds."""

    def __init__(
        self, recording: Signals, first: int, last: int, trains: list[Floats], notch: float | None
    ) -> None:
        self._recording, rate = recording, recording.rate
        self._segment, self._second = (
            min(round(_SEGMENT * rate), last - first),
            min(round(rate), last - first),
        )
        count = min((last - first) // self._second, _MOST_SECONDS)
        self.starts = np.linspace(first, last - self._second, count).astype(int)
        """The first sample of each second that is looked at."""
        self.summaries: dict[str, Summary] = {}
        self.seconds: list[dict[str, float]] = []
        self.lags: list[Floats] = []
        self.forces: list[np.ndarray] = []
        self._sums, reach = dict[int, Floats](), 2 * round(_AVERAGED / 2000 * rate)
        places = [np.rint(times * rate / 1000).astype(int) for times in trains]
        self._places = [samples[(samples >= first + reach) & (samples < last - reach)] for samples in places]
        for block, offset, montages in _filtered_blocks(recording, first, last, self._segment, notch):
            onward = {
                name: signals[block.start - offset : last - offset] for name, signals in montages.items()
            }
            self._add(self.summaries, onward, block.stop - block.start)
            for start in _within(self.starts, block):
                self._look_at(start, {name: x[start - block.start :] for name, x in onward.items()})
            for unit, samples in enumerate(self._places if "SD" in montages else []):
                for place in _within(samples, block) - offset:
                    self._sums[unit] = self._sums.get(unit, 0) + montages["SD"][place - reach : place + reach]
            self.forces.append(np.asarray(recording.force[block], np.float32))

    def of_signals(self, summaries: dict[str, Summary]) -> dict[str, float]:
        monopolar = summaries.get("monopolar")
        values = channel_features("monopolar", monopolar) | channel_features("SD", summaries.get("SD"))
        values["RMS, SD over monopolar"] = values["RMS, SD (uV)"] / values["RMS, monopolar (uV)"]
        covariance = monopolar.covariance if monopolar else np.full((1, 1, 1, 1), np.nan)
        return values | spatial.spatial_features(covariance, *self._recording.spacings)

    def largest_averages(self) -> list[Floats]:
        averages = [
            _centred(total / len(self._places[unit]))
            for unit, total in self._sums.items()
            if np.isfinite(total).any()
        ]
        return sorted(averages, key=lambda muap: -np.nanmax(np.ptp(muap, axis=0)))[:_LARGEST]

    def _add(self, summaries: dict[str, Summary], montages: dict[str, Floats], count: int) -> None:
        for name, signals in montages.items():
            summaries.setdefault(name, Summary(self._recording.rate, self._segment, signals)).add(
                signals, count
            )

    def _look_at(self, start: int, onward: dict[str, Floats]) -> None:
        montages, summaries = {name: x[: self._second] for name, x in onward.items()}, dict[str, Summary]()
        self._add(summaries, montages, self._second)
        force = np.asarray(self._recording.force[start : start + self._second])
        self.seconds.append(self.of_signals(summaries) | {_FORCE: _variation(force)})
        doubles = np.diff(montages.get("SD", np.empty((self._second, 0, 1))), axis=1)
        self.lags.append(spatial.lagged_correlations(doubles, self._recording))


def _within(samples: np.ndarray, block: slice) -> np.ndarray:
    return samples[(samples >= block.start) & (samples < block.stop)]


def _variation(force: np.ndarray) -> float:
    return float(100 * force.std(dtype=float) / abs(force.mean(dtype=float)))


def _trends(times: Floats, by_second: dict[str, Floats], montage: str) -> dict[str, Scatter]:
    """The signs of fatigue."""
    return {
        "trend of RMS (%/s)": trend(times, by_second[f"RMS, {montage} (uV)"]),
        "trend of median frequency (%/s)": trend(times, by_second[f"median frequency, {montage} (Hz)"]),
        "trend of velocity (%/s)": trend(times, by_second[_VELOCITY]),
    }


def _span(recording: Signals, start: float | None, end: float | None) -> tuple[float, float]:
    duration = len(recording.emg) / recording.rate
    if end is None:
        end = _USUAL_SPAN[1] if (start or 0) < _USUAL_SPAN[1] else duration
    end = min(end, duration)
    if start is None:
        start = min(_USUAL_SPAN[0], 0.3 * end) if end > 1 else 0.0
    if not 0 <= start * recording.rate < end * recording.rate - 33:
        raise InputError(
            f"the span from {start:g} to {end:g} s has too few samples, in a recording of {duration:g} s.\n"
            "Choose another --start and --end."
        )
    return start, end


def _centred(wide: Floats) -> Floats:
    """The half of a triggered average that lies about its energy, since a firing precedes its potential."""
    half = len(wide) // 4
    centre = half + int(np.nansum(wide[half : 3 * half] ** 2, axis=(1, 2)).argmax())
    return wide[centre - half : centre + half]


def _filtered_blocks(
    recording: Signals, first: int, last: int, segment: int, notch: float | None
) -> Iterator[tuple[slice, int, dict[str, Floats]]]:
    """Each block, the sample at which its margin begins, and by montage the signals with their margins."""
    montage, rate = recording.settings.get("electrodes", {}).get("montage", "monopolar"), recording.rate
    if montage == "double-differential":
        raise InputError(
            "these channels are double differential, and the features are of the others.\n"
            "Change electrodes.montage."
        )
    highest = min(_BAND[1], 0.49 * rate)
    lines = np.arange(notch, highest, notch) if notch else np.empty(0)
    sections = np.vstack(
        [
            signal.butter(2, (_BAND[0], highest), "bandpass", fs=rate, output="sos"),
            *(np.concatenate(signal.iirnotch(line, line / _NOTCH_WIDTH, rate)) for line in lines),
        ]
    )
    hop, margin = segment // 2, round(rate * (3 if notch else 2))
    size = max(_BLOCK_VALUES // len(recording.channels), 2 * margin) // hop * hop
    blocks = [slice(start, min(start + size, last)) for start in range(first, last, size)]
    grid = slice(recording.on_skin)
    raws = (recording.emg[block][:, grid] for block in blocks)
    extremes = [pick(raw, axis=0) for raw in raws for pick in (np.min, np.max)]
    is_live = np.ptp(extremes, axis=0) > 0
    for block in blocks:
        offset = max(block.start - margin, 0)
        emg = 1000 * np.asarray(recording.emg[offset : block.stop + margin][:, grid], float)
        emg = np.where(
            np.isfinite(emg), emg, emg[block.start - offset]
        )  # a gap outside the span does no harm
        emg = signal.sosfiltfilt(sections, np.where(is_live, emg, np.nan), axis=0, padlen=15)
        emg = emg.reshape(-1, *recording.grid)
        if montage == "single-differential":
            yield block, offset, {"SD": emg}
        else:
            yield (
                block,
                offset,
                {"monopolar": emg} | ({"SD": np.diff(emg, axis=1)} if emg.shape[1] > 1 else {}),
            )

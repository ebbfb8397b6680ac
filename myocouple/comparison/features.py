"""Features of a high-density recording: amplitude, spectrum, firing, and the unit potentials' shapes.

docs/compare.md defines each. A channel that is missing or flat is NaN, and is left out.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from adapter.arrays import Floats
from myocouple.recording.signals import Signals
from myocouple.recording.spectra import median_frequency, power_spectrum
from participants.common.errors import InputError

_BAND, _USUAL_SPAN, _SEGMENT = (20.0, 500.0), (7.0, 25.0), 0.5
"""In Hz, in s, and in s of Welch's method."""
_AVERAGED, _FEWEST_FIRINGS, _LARGEST, _ALIKE = 50.0, 20, 10, 0.8
"""The ms about a firing, the firings and the units that count, and the correlation of a wave that travels."""
_UPSAMPLING, _NOTCH_WIDTH, _BLOCK_VALUES = 16, 2.0, 600_000
"""The second is in Hz."""
_OF_POTENTIAL = (
    "peak-to-peak (uV)",
    "duration (ms)",
    "median frequency (Hz)",
    "half-width (mm)",
    "velocity (m/s)",
)


class Summary:
    """Sums over the filtered (samples, rows, columns) signals of one montage, in uV, block after block."""

    def __init__(self, rate: float, segment: int, first: Floats) -> None:
        self._rate, self._segment, self._samples, self._segments = rate, segment, 0, 0
        self.excerpt = first[:segment].copy()
        """The first samples."""
        self.frequencies = np.fft.rfftfreq(segment, 1 / rate)
        self._power = np.zeros((len(self.frequencies), first[0].size))
        self._moments = np.zeros((4, *first.shape[1:]))

    def add(self, signals: Floats, count: int) -> None:
        """A block of `count` samples, followed by any that its last segment overlaps."""
        block = signals[:count]
        squares = block * block
        self._moments += [part.sum(axis=0) for part in (block, squares, squares * block, squares * squares)]
        self._samples += count
        hop = self._segment // 2
        covered = signals[: count + self._segment - hop].reshape(-1, block[0].size)
        if (segments := (len(covered) - self._segment) // hop + 1) > 0:
            self._power += segments * power_spectrum(covered, self._rate, self._segment / self._rate)[1]
            self._segments += segments

    @property
    def rms(self) -> Floats:
        """(rows, columns)"""
        return np.sqrt(self._moments[1] / self._samples)

    @property
    def power(self) -> Floats:
        """(frequencies, channels)"""
        return self._power / self._segments

    @property
    def kurtosis(self) -> Floats:
        mean, second, third, fourth = self._moments / self._samples
        return (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / (second - mean**2) ** 2


@dataclass(frozen=True, eq=False)
class Features:
    values: dict[str, float]
    """By name with the unit. NaN where the recording does not have what it takes."""
    span: tuple[float, float]
    """In s."""
    signals: dict[str, Summary]
    """Of "monopolar" and "SD", as far as they are known."""
    largest: Floats | None
    """(samples, rows, columns) the SD average of the largest unit."""
    rate: float


def features(
    recording: Signals, start: float | None = None, end: float | None = None, notch: float | None = None
) -> Features:
    """Between two times in s: by default 7 and 25, or the last 70% of what is shorter.

    `notch` is a frequency of the mains in Hz, which is filtered out with its multiples.
    """
    rate, (start, end) = recording.rate, _span(recording, start, end)
    first, last = round(start * rate), round(end * rate)
    trains = [times[(times >= 1000 * start) & (times < 1000 * end)] for times in recording.firings]
    trains = [times for times in trains if len(times) >= _FEWEST_FIRINGS]
    segment, reach = min(round(_SEGMENT * rate), last - first), 2 * round(_AVERAGED / 2000 * rate)
    places = [np.rint(times * rate / 1000).astype(int) for times in trains]
    places = [samples[(samples >= first + reach) & (samples < last - reach)] for samples in places]
    summaries, sums, forces = dict[str, Summary](), dict[int, Floats](), []
    for block, offset, montages in _filtered_blocks(recording, first, last, segment, notch):
        for name, signals in montages.items():
            onward = signals[block.start - offset : last - offset]
            summaries.setdefault(name, Summary(rate, segment, onward)).add(onward, block.stop - block.start)
        for unit, samples in enumerate(places if "SD" in montages else []):
            for place in samples[(samples >= block.start) & (samples < block.stop)] - offset:
                sums[unit] = sums.get(unit, 0) + montages["SD"][place - reach : place + reach]
        forces.append(np.asarray(recording.force[block], np.float32))
    if not any(np.isfinite(summary.rms).any() for summary in summaries.values()):
        raise InputError(
            f"every channel is flat or has gaps between {start:g} and {end:g} s.\n"
            "Choose another --start and --end."
        )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the median of nothing is NaN
        values = _of_signal("monopolar", summaries.get("monopolar")) | _of_signal("SD", summaries.get("SD"))
        values["RMS, SD over monopolar"] = values["RMS, SD (uV)"] / values["RMS, monopolar (uV)"]
        averages = [
            _centred(total / len(places[unit])) for unit, total in sums.items() if np.isfinite(total).any()
        ]
        averages = sorted(averages, key=lambda muap: -np.nanmax(np.ptp(muap, axis=0)))[:_LARGEST]
        along, across = (spacing or np.nan for spacing in recording.spacings)
        shapes = np.reshape([potential_features(muap, rate, along, across) for muap in averages], (-1, 5))
        for name, column in zip(_OF_POTENTIAL, shapes.T, strict=True):
            values[f"SD MUAP {name}"] = float(np.nanmedian(column))
        force = np.concatenate(forces)
        values |= {
            "units that fire": float(len(trains)) if recording.firings else np.nan,
            "firing rate (Hz)": float(np.median([1000 / np.diff(times).mean() for times in trains])),
            "interval CoV": float(np.median([stats.variation(np.diff(times)) for times in trains])),
            "force CoV (%)": float(100 * force.std(dtype=float) / abs(force.mean(dtype=float))),
        }
    return Features(values, (start, end), summaries, averages[0] if averages else None, rate)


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


def potential_features(
    muap: Floats, rate: float, along: float, across: float
) -> tuple[float, float, float, float, float]:
    """Of a (samples, rows, columns) SD potential, on its largest channel: the peak-to-peak value, the
    duration in ms, the median frequency, the half-width in mm and the velocity in m/s. The spacings are in
    cm."""
    sizes = np.ptp(muap, axis=0)
    row, column = np.unravel_index(np.nanargmax(sizes), sizes.shape)
    trace = muap[:, row, column]
    early, late = np.interp([0.05, 0.95], np.cumsum(trace**2) / (trace**2).sum(), np.arange(len(trace)))
    power = np.abs(np.fft.rfft(trace, 8 * len(trace)))[:, None] ** 2
    frequency = median_frequency(np.fft.rfftfreq(8 * len(trace), 1 / rate).astype(np.float64), power)[0]
    widths = []
    for side in (sizes[row, column:], sizes[row, column::-1]):
        for below in np.flatnonzero(side < side[0] / 2)[:1]:
            widths.append(below - (side[0] / 2 - side[below]) / (side[below - 1] - side[below]))
    width = 10 * across * np.mean(widths) if widths else np.nan
    return (
        sizes[row, column],
        (late - early) * 1000 / rate,
        frequency,
        width,
        conduction_velocity(np.diff(muap[:, :, column], axis=1), rate, along),
    )


def conduction_velocity(doubles: Floats, rate: float, spacing: float) -> float:
    """In m/s, from the four neighbouring (samples, rows) double differentials that are most alike."""
    length = 2 * len(doubles) * _UPSAMPLING
    spectra = np.fft.rfft(doubles, 2 * len(doubles), axis=0)
    energies = (doubles**2).sum(axis=0)
    products = np.fft.irfft(spectra[:, 1:] * spectra[:, :-1].conj(), length, axis=0) * _UPSAMPLING
    likeness = products.max(axis=0) / np.sqrt(energies[1:] * energies[:-1])
    delays = ((products.argmax(axis=0) + length // 2) % length - length // 2) / _UPSAMPLING * 1000 / rate
    runs = [slice(row, row + 3) for row in range(len(delays) - 2)]
    runs = [run for run in runs if likeness[run].min() >= _ALIKE and abs(np.sign(delays[run]).sum()) == 3]
    return (
        float(10 * spacing / abs(delays[max(runs, key=lambda run: likeness[run].min())].mean()))
        if runs
        else np.nan
    )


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
    hop, margin = segment // 2, round(rate * (2 if notch else 1))
    size = max(_BLOCK_VALUES // len(recording.channels), 4 * margin) // hop * hop
    blocks = [slice(start, min(start + size, last)) for start in range(first, last, size)]
    extremes = [
        pick(raw, axis=0) for block in blocks for raw in [recording.emg[block]] for pick in (np.min, np.max)
    ]
    is_live = np.ptp(extremes, axis=0) > 0
    for block in blocks:
        offset = max(block.start - margin, 0)
        emg = 1000 * np.asarray(recording.emg[offset : block.stop + margin], float)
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


def _of_signal(name: str, summary: Summary | None) -> dict[str, float]:
    keys = (
        f"RMS, {name} (uV)",
        f"median frequency, {name} (Hz)",
        f"mean frequency, {name} (Hz)",
        f"kurtosis, {name}",
    )
    if summary is None:
        return dict.fromkeys(keys, np.nan)
    frequencies, power = summary.frequencies, summary.power
    mean = frequencies @ power / power.sum(axis=0)
    by_channel = summary.rms, median_frequency(frequencies, power), mean, summary.kurtosis
    return {key: float(np.nanmedian(values)) for key, values in zip(keys, by_channel, strict=True)}

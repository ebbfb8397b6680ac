"""Features of a high-density recording: amplitude, spectrum, firing, and the unit potentials' shapes.

docs/compare.md defines each. A channel that is missing or flat is NaN, and is left out.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from adapter.arrays import Floats
from myocouple.recording.signals import Signals
from myocouple.recording.spectra import median_frequency, power_spectrum
from participants.common.errors import InputError

_BAND, _USUAL_SPAN = (20.0, 500.0), (7.0, 25.0)
"""In Hz and in s."""
_AVERAGED, _FEWEST_FIRINGS, _LARGEST, _ALIKE = 50.0, 20, 10, 0.8
"""The ms about a firing, the firings and the units that count, and the correlation of a wave that travels."""
_UPSAMPLING = 16


@dataclass(frozen=True, eq=False)
class Features:
    values: dict[str, float]
    """By name with the unit. NaN where the recording does not have what it takes."""
    span: tuple[float, float]
    """In s."""
    signals: dict[str, Floats]
    """(samples, rows, columns) filtered, in uV: "monopolar" and "SD", as far as they are known."""
    largest: Floats | None
    """(samples, rows, columns) the SD average of the largest unit."""
    rate: float


def features(recording: Signals, start: float | None = None, end: float | None = None) -> Features:
    """Between two times in s: by default 7 and 25, or the last 70% of what is shorter."""
    duration = len(recording.emg) / recording.rate
    end = min(
        _USUAL_SPAN[1] if end is None and (start or 0) < _USUAL_SPAN[1] else duration if end is None else end,
        duration,
    )
    start = (min(_USUAL_SPAN[0], 0.3 * end) if end > 1 else 0.0) if start is None else start
    first, last = round(start * recording.rate), round(end * recording.rate)
    if not 0 <= first < last - 32:
        raise InputError(
            f"the span from {start:g} to {end:g} s has too few samples, in a recording of {duration:g} s.\n"
            "Choose another --start and --end."
        )
    signals = _filtered(recording, first, last)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the median of nothing is NaN
        values = {
            key: value
            for name in ("monopolar", "SD")
            for key, value in _of_signal(name, signals.get(name), recording.rate).items()
        }
        values["RMS, SD over monopolar"] = values["RMS, SD (uV)"] / values["RMS, monopolar (uV)"]
        trains = [
            own[(own >= 1000 * start) & (own < 1000 * end)] - 1000 * first / recording.rate
            for own in recording.firings
        ]
        trains = [own for own in trains if len(own) >= _FEWEST_FIRINGS]
        averages = [
            triggered_average(signals["SD"], own, recording.rate) for own in trains if "SD" in signals
        ]
        averages = sorted(averages, key=lambda own: -np.nanmax(np.ptp(own, axis=0)))[:_LARGEST]
        shapes = np.array(
            [potential_features(own, recording.rate, recording.spacing) for own in averages]
        ).reshape(-1, 5)
        names = (
            "peak-to-peak (uV)",
            "duration (ms)",
            "median frequency (Hz)",
            "half-width (mm)",
            "velocity (m/s)",
        )
        values |= {
            f"SD MUAP {name}": float(np.nanmedian(column))
            for name, column in zip(names, shapes.T, strict=True)
        }
        force = np.asarray(recording.force[first:last], float)
        values |= {
            "units that fire": float(len(trains)) if recording.firings else np.nan,
            "firing rate (Hz)": float(np.median([1000 / np.diff(own).mean() for own in trains])),
            "interval CoV": float(np.median([stats.variation(np.diff(own)) for own in trains])),
            "force CoV (%)": float(100 * force.std() / force.mean()),
        }
    return Features(values, (start, end), signals, averages[0] if averages else None, recording.rate)


def triggered_average(signals: Floats, times: Floats, rate: float) -> Floats:
    """The mean around some times in ms. It is centred on its energy, since a firing precedes its
    potential."""
    half, places = round(_AVERAGED / 2000 * rate), np.rint(times * rate / 1000).astype(int)
    places = places[(places >= 2 * half) & (places < len(signals) - 2 * half)]
    wide = sum(signals[place - 2 * half : place + 2 * half] for place in places) / max(
        len(places), 1
    ) + np.zeros_like(signals[: 4 * half])
    centre = half + int(np.nansum(wide[half : 3 * half] ** 2, axis=(1, 2)).argmax())
    return wide[centre - half : centre + half]


def potential_features(muap: Floats, rate: float, spacing: float) -> tuple[float, float, float, float, float]:
    """Of a (samples, rows, columns) SD potential, on its largest channel: the peak-to-peak value, the
    duration in ms, the median frequency, the half-width in mm and the velocity in m/s. `spacing` is in cm."""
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
    width = 10 * spacing * np.mean(widths) if widths else np.nan
    return (
        sizes[row, column],
        (late - early) * 1000 / rate,
        frequency,
        width,
        conduction_velocity(np.diff(muap[:, :, column], axis=1), rate, spacing),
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


def _filtered(recording: Signals, first: int, last: int) -> dict[str, Floats]:
    margin = min(first, round(recording.rate))
    emg = 1000 * np.asarray(recording.emg[first - margin : last + round(recording.rate)], float)
    corners = _BAND[0], min(_BAND[1], 0.49 * recording.rate)
    emg = signal.sosfiltfilt(
        signal.butter(2, corners, "bandpass", fs=recording.rate, output="sos"),
        np.where(np.ptp(emg, axis=0) > 0, emg, np.nan),
        axis=0,
    )
    emg = emg[margin : margin + last - first].reshape(-1, *recording.grid)
    montage = recording.settings.get("electrodes", {}).get("montage", "monopolar")
    if montage == "double-differential":
        raise InputError(
            "these channels are double differential, and the features are of the others.\n"
            "Change electrodes.montage."
        )
    if montage == "single-differential":
        return {"SD": emg}
    return {"monopolar": emg} | ({"SD": np.diff(emg, axis=1)} if recording.grid[0] > 1 else {})


def _of_signal(name: str, signals: Floats | None, rate: float) -> dict[str, float]:
    own = np.full((64, 1), np.nan) if signals is None else signals.reshape(len(signals), -1)
    frequencies, power = power_spectrum(own, rate)
    by_channel = {
        f"RMS, {name} (uV)": np.sqrt((own**2).mean(axis=0)),
        f"median frequency, {name} (Hz)": median_frequency(frequencies, power),
        f"mean frequency, {name} (Hz)": frequencies @ power / power.sum(axis=0),
        f"kurtosis, {name}": stats.kurtosis(own, fisher=False),
    }
    return {key: float(np.nanmedian(values)) for key, values in by_channel.items()}

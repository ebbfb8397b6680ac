"""The shape and the velocity of a unit's potential."""

import numpy as np

from adapter.arrays import Floats
from myocouple.recording.spectra import median_frequency

_ALIKE, _UPSAMPLING = 0.8, 16
"""The first is the correlation of a wave that travels."""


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

"""Power spectra, and the frequencies that summarise them."""

import numpy as np

from adapter.arrays import Floats


def power_spectrum(signals: np.ndarray, rate: float, seconds: float = 0.5) -> tuple[Floats, Floats]:
    """Frequencies and the (frequencies, channels) density, by Welch's method with Hann's window."""
    length = min(round(seconds * rate), len(signals))
    window, total = np.hanning(length + 2)[1:-1, None], np.zeros((length // 2 + 1, signals.shape[1]))
    for start in (starts := range(0, len(signals) - length + 1, max(length // 2, 1))):
        total += np.abs(np.fft.rfft(window * signals[start : start + length], axis=0)) ** 2
    return np.fft.rfftfreq(length, 1 / rate).astype(np.float64), 2 * total / (
        len(starts) * rate * (window**2).sum()
    )


def median_frequency(frequencies: Floats, power: Floats) -> Floats:
    """(channels,) NaN for one without power."""
    edges = np.append(0, frequencies + frequencies[1] / 2)
    sums = np.pad(power.cumsum(axis=0), ((1, 0), (0, 0))).T
    return np.array([np.interp(row[-1] / 2, row, edges) if row[-1] > 0 else np.nan for row in sums])

"""The amplitude and the spectrum of one montage. A channel that is NaN is left out."""

import numpy as np

from adapter.arrays import Floats
from myocouple.recording.spectra import median_frequency, power_spectrum

_TAIL = 150.0, 350.0
"""In Hz: where the spectrum's slope is taken."""


class Summary:
    """Sums over the filtered (samples, rows, columns) signals of one montage, in uV, block after block."""

    def __init__(self, rate: float, segment: int, first: Floats) -> None:
        self._rate, self._segment, self._samples, self._segments = rate, segment, 0, 0
        self.excerpt = first[:segment].copy()
        """The first samples."""
        self.frequencies = np.fft.rfftfreq(segment, 1 / rate)
        self._power = np.zeros((len(self.frequencies), first[0].size))
        self._moments = np.zeros((4, *first.shape[1:]))
        self._products = np.zeros((first[0].size, first[0].size))

    def add(self, signals: Floats, count: int) -> None:
        """A block of `count` samples, followed by any that its last segment overlaps."""
        block = signals[:count]
        squares = block * block
        self._moments += [part.sum(axis=0) for part in (block, squares, squares * block, squares * squares)]
        self._products += block.reshape(count, -1).T @ block.reshape(count, -1)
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
    def covariance(self) -> Floats:
        """(rows, columns, rows, columns)"""
        means = self._moments[0] / self._samples
        return self._products.reshape(2 * means.shape) / self._samples - np.multiply.outer(means, means)

    @property
    def skewness(self) -> Floats:
        mean, second, third, _ = self._moments / self._samples
        return (third - 3 * mean * second + 2 * mean**3) / (second - mean**2) ** 1.5

    @property
    def kurtosis(self) -> Floats:
        mean, second, third, fourth = self._moments / self._samples
        return (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / (second - mean**2) ** 2


def channel_features(montage: str, summary: Summary | None) -> dict[str, float]:
    """The medians over the channels."""
    names = [
        f"RMS, {montage} (uV)",
        f"median frequency, {montage} (Hz)",
        f"mean frequency, {montage} (Hz)",
        f"spectral slope, {montage}",
        f"skewness, {montage}",
        f"kurtosis, {montage}",
    ]
    if summary is None:
        return dict.fromkeys(names, np.nan)
    frequencies, power = summary.frequencies, summary.power
    mean = frequencies @ power / power.sum(axis=0)
    spectral = median_frequency(frequencies, power), mean, _tail_slope(frequencies, power)
    by_channel = summary.rms, *spectral, summary.skewness, summary.kurtosis
    return {name: float(np.nanmedian(values)) for name, values in zip(names, by_channel, strict=True)}


def _tail_slope(frequencies: Floats, power: Floats) -> Floats:
    """(channels,) on logarithmic scales."""
    in_tail = (frequencies >= _TAIL[0]) & (frequencies <= _TAIL[1])
    if frequencies[-1] < _TAIL[1] or in_tail.sum() < 2:
        return np.full(power.shape[1], np.nan)
    x = np.log(frequencies[in_tail])
    return (x - x.mean()) @ np.log(power[in_tail]) / (len(x) * x.var())

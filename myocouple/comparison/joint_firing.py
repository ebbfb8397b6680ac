"""The signs of shared input in the firings of a pool: coherence and synchrony."""

from collections.abc import Iterable

import numpy as np
from scipy import signal

from adapter.arrays import Floats
from myocouple.comparison.scatter import Scatter

_BANDS = {f"coherence, {low} to {high} Hz": (low, high) for low, high in ((1, 4), (5, 12), (15, 35))}
_EXCESS = "excess of firings within 5 ms (%)"
_NEAR, _CHANCE = slice(0, 6), slice(20, 101)
"""The lags in ms of synchronous firings, and of those that meet by chance."""
_LARGEST_GROUP, _DRAWS, _PART, _MOST_PARTS = 10, 30, 5.0, 12
"""The third is in s."""


def group_size(counts: Iterable[int]) -> int:
    """Of two groups that each of some pools can fill. One that has no pair is left out."""
    return min([_LARGEST_GROUP, *(count // 2 for count in counts if count > 1)])


def joint_features(
    trains: list[Floats], start: float, end: float, group: int
) -> tuple[dict[str, float], dict[str, Scatter]]:
    """Of trains in ms between two times in s; and how they vary between parts of that span."""
    values = {"units in a group of the coherence": float(group) if len(trains) > 1 else np.nan}
    count = min(int((end - start) / _PART), _MOST_PARTS)
    parts = [
        _in_span(trains, first, first + _PART, group) for first in np.linspace(start, end - _PART, count)
    ]
    whole = _in_span(trains, start, end, group)
    return values | whole, {name: Scatter.of(np.array([part[name] for part in parts])) for name in whole}


def _in_span(trains: list[Floats], start: float, end: float, group: int) -> dict[str, float]:
    length = int(1000 * (end - start))
    bins = [np.floor(times - 1000 * start).astype(int) for times in trains]
    bins = [train[(train >= 0) & (train < length)] for train in bins]
    if len(bins) < 2 or end - start < _PART - 1e-6:
        return dict.fromkeys([*_BANDS, _EXCESS], np.nan)
    stream, total = np.random.default_rng(0), np.zeros(501)
    with np.errstate(invalid="ignore", divide="ignore"):  # units may be silent in a part
        for _ in range(_DRAWS):
            groups = stream.permutation(len(bins))[: 2 * group].reshape(2, -1)
            first, second = (_summed([bins[unit] for unit in units], length) for units in groups)
            total += signal.coherence(first, second, 1000, nperseg=1000)[1]
        found = {name: float(total[low : high + 1].mean() / _DRAWS) for name, (low, high) in _BANDS.items()}
        return found | {_EXCESS: _excess(bins, length)}


def _summed(bins: list[np.ndarray], length: int) -> Floats:
    return np.bincount(np.concatenate(bins), minlength=length).astype(float)


def _excess(bins: list[np.ndarray], length: int) -> float:
    total, lags = _summed(bins, length), np.arange(_CHANCE.stop)
    pairs = np.array([total[lag:] @ total[: length - lag] for lag in lags])
    for train in bins:  # without the pairs of one unit
        for apart in range(len(train)):
            gaps = train[apart:] - train[: len(train) - apart]
            if gaps.min() >= len(lags):
                break
            pairs -= np.bincount(gaps[gaps < len(lags)], minlength=len(lags))
    rates = pairs / (length - lags)
    return float(100 * (rates[_NEAR].mean() / rates[_CHANCE].mean() - 1))

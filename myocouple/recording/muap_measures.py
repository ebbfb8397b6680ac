"""The clinical measures of a motor unit's potential at a needle. docs/needles.md defines them."""

from itertools import pairwise

import numpy as np

from adapter.arrays import Floats

MEASURES = {
    "amplitude": "mV",
    "duration": "ms",
    "area": "mV ms",
    "phases": "",
    "turns": "",
    "rise_time": "ms",
}
"""With their units."""
AUDIBLE = 0.05
"""In mV: the amplitude from which a potential is listed."""
_BASELINE, _BASELINE_SHARE = (0.01, 0.02), 1 / 15
"""A potential lasts while it leaves a band of this share of its amplitude, within these limits in mV."""
_PHASE, _TURN = 0.02, 0.025
"""In mV: the least height of a phase, and the least way to and from a turn."""


def muap_measures(muaps: np.ndarray, rate: float) -> dict[str, np.ndarray]:
    """Of (units, samples) potentials in mV."""
    rows = np.array([_measured(np.asarray(muap, float), 1000 / rate) for muap in muaps])
    return {
        name: values if unit else values.astype(int)
        for (name, unit), values in zip(MEASURES.items(), rows.T, strict=True)
    }


def _measured(muap: Floats, interval: float) -> tuple[float, ...]:
    amplitude = float(np.ptp(muap))
    above = np.flatnonzero(np.abs(muap) > np.clip(_BASELINE_SHARE * amplitude, *_BASELINE))
    if not len(above):
        return amplitude, 0, 0, 0, 0, np.nan
    within = muap[above[0] : above[-1] + 1]
    signs = np.sign(within[np.abs(within) > _PHASE])
    extremes = _extremes(muap)
    falls = [(muap[a] - muap[b], b - a) for a, b in pairwise([0, *extremes]) if b > a and muap[a] > muap[b]]
    return (
        amplitude,
        interval * len(within),
        interval * np.abs(within).sum(),
        int(np.count_nonzero(np.diff(signs))) + bool(len(signs)),
        len(extremes),
        interval * max(falls)[1] if falls else np.nan,
    )


def _extremes(muap: Floats) -> list[int]:
    """The samples of the turns. The potential comes from the baseline, and returns to it."""
    values, found = [0.0, *muap.tolist(), 0.0], []
    latest, direction = 0, 0
    for index, value in enumerate(values):
        change = value - values[latest]
        if direction * change > 0:
            latest = index
        elif abs(change) > _TURN:
            found += [latest - 1] * bool(direction)
            latest, direction = index, 1 if change > 0 else -1
    return found

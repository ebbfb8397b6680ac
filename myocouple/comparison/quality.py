"""Faults of a measured recording that would distort its features: dead channels, clipping and mains."""

import numpy as np

from adapter.arrays import Floats
from myocouple.comparison.features import Features
from myocouple.recording.signals import Signals

_CLIPPED, _FEWEST_CLIPPED = 2e-4, 3
"""The share of the samples, and their number, that stay at a channel's extreme."""
_PROMINENT, _NOTABLE, _LINE = 5.0, 0.05, 2.5
"""A line stands this high above its neighbours, has this share of the power, and is twice this wide in Hz."""
_PLAUSIBLE = 0.1, 20_000
"""Of an RMS, in uV."""


def quality_warnings(recording: Signals, features: Features) -> list[str]:
    summary, names = next(iter(features.signals.values())), np.array(recording.channels)
    rms, found = summary.rms.ravel(), []

    def listed(mask: np.ndarray) -> str:
        shown = ", ".join(names[mask][:6]) + (", ..." if mask.sum() > 6 else "")
        return f"{mask.sum()} of {np.count_nonzero(names)} channels ({shown})"

    if (is_dead := np.isnan(rms) & (names != "")).any():
        found.append(f"{listed(is_dead)} are flat or have gaps in this span, and are left out.")
    if not is_dead.all() and not _PLAUSIBLE[0] < (usual := np.nanmedian(rms)) < _PLAUSIBLE[1]:
        found.append(f"an RMS of {usual:.3g} uV is not plausible. Check the unit and the amplifier's gain.")
    if (is_clipped := _clipped(recording, features) & np.isfinite(rms)).any():
        found.append(
            f"{listed(is_clipped)} are clipped, which lowers their RMS and kurtosis. Choose another span by "
            "--start and --end, or other --channels."
        )
    for mains in (50, 60):
        shares = _line_shares(summary.frequencies, summary.power, mains)
        if (has_mains := shares > _NOTABLE).any():
            found.append(
                f"{listed(has_mains)} have mains at {mains} Hz, with up to {shares[has_mains].max():.0%} of "
                f"their power. --notch {mains} takes it out of both sides."
            )
    return found


def _clipped(recording: Signals, features: Features) -> np.ndarray:
    """(channels,) whether it stays at its highest or its lowest value from one sample to the next."""
    first, last = (round(time * recording.rate) for time in features.span)
    extremes, counts = np.full((2, len(recording.channels)), -np.inf), np.zeros((2, len(recording.channels)))
    for start in range(first, last, size := 1_000_000 // len(recording.channels)):
        block = recording.emg[start : min(start + size, last)]
        for side, values in enumerate((block, -block)):
            highest = np.maximum(extremes[side], values.max(axis=0))
            is_there = values == highest
            counts[side] = counts[side] * (highest == extremes[side]) + (is_there[1:] & is_there[:-1]).sum(
                axis=0
            )
            extremes[side] = highest
    return counts.sum(axis=0) >= max(_FEWEST_CLIPPED, _CLIPPED * (last - first))


def _line_shares(frequencies: Floats, power: Floats, mains: float) -> Floats:
    """(channels,) the share of the power in the lines at the odd multiples of a frequency."""
    excess = np.zeros(power.shape[1])
    for line in (mains, 3 * mains, 5 * mains):
        distances = np.abs(frequencies - line)
        near, beside = distances <= _LINE, (distances > 2 * _LINE) & (distances <= 5 * _LINE)
        if near.any() and beside.any():
            floor = np.median(power[beside], axis=0)
            excess += (power[near] - floor).sum(axis=0) * (power[near].max(axis=0) > _PROMINENT * floor)
    return excess / power.sum(axis=0)

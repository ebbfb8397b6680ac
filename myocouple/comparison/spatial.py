"""How alike a grid's channels are, and how fast their signal travels.

Distances are fixed, so that grids of any spacing can be compared. A channel that is NaN is left out.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from adapter.arrays import Floats
from myocouple.recording.signals import Signals

_NEAR, _FAR, _USUAL_SPACING = 3.2, 6.4, 0.8
"""In cm."""
_SLOWEST, _ALIKE, _UPSAMPLING = 150.0, 0.7, 64
"""In cm/s; the correlation of a signal that travels; and the lags that are tried in one sample."""


def spatial_features(covariance: Floats, along: float, across: float) -> dict[str, float]:
    """From that of monopolar (rows, columns, rows, columns) channels, and their spacings in cm."""
    in_columns, in_rows = np.einsum("acbc->cab", covariance), np.einsum("rarb->rab", covariance)
    variances = np.einsum("caa->ca", in_columns)
    differences = np.sqrt((variances[:, None] + variances[..., None] - 2 * in_columns).clip(0))
    single = _at_distance(differences, along, _USUAL_SPACING) / np.nanmedian(np.sqrt(variances))
    return {
        "RMS, SD at 8 mm over monopolar": float(single),
        "correlation along, 32 mm": _at_distance(_correlations(in_columns), along, _NEAR),
        "correlation along, 64 mm": _at_distance(_correlations(in_columns), along, _FAR),
        "correlation across, 32 mm": _at_distance(_correlations(in_rows), across, _NEAR),
        "first component of 32 mm": _first_component(in_columns, along),
    }


def lagged_correlations(doubles: Floats, recording: Signals) -> Floats:
    """(lags, pairs, columns) of neighbouring (samples, rows, columns) double differentials."""
    reach = min(int(recording.spacing / _SLOWEST * recording.rate) + 2, len(doubles) // 4)
    scaled = doubles / np.linalg.norm(doubles, axis=0)
    spectra = np.fft.rfft(scaled, 2 * len(scaled), axis=0)
    return np.fft.irfft(spectra[:, 1:] * spectra[:, :-1].conj(), axis=0)[np.arange(-reach, reach + 1)]


def velocities(correlations: Sequence[Floats], recording: Signals) -> tuple[float, Floats]:
    """In m/s: of all of some seconds, and of each. Three like double differentials serve."""
    unknown = np.nan, np.full(len(correlations), np.nan)
    if correlations[0].shape[1] < 2 or not recording.spacing:
        return unknown
    delays, likeness = _peaks(np.mean(correlations, axis=0))
    travels = (delays[1:] * delays[:-1] > 0) * np.minimum(likeness[1:], likeness[:-1])
    row, column = np.unravel_index(travels.argmax(), travels.shape)
    if travels[row, column] < _ALIKE:
        return unknown
    by_second = _peaks(np.stack(correlations, axis=1)[:, :, row : row + 2, column])[0]
    way = recording.spacing / 100 * recording.rate
    return float(way / abs(delays[row : row + 2, column].mean())), way / np.abs(by_second.mean(axis=1))


def _peaks(correlations: Floats) -> tuple[Floats, Floats]:
    """Their lags in samples, and their heights."""
    lags = np.arange(len(correlations)) - len(correlations) // 2
    fine = np.linspace(lags[0], lags[-1], _UPSAMPLING * (len(lags) - 1) + 1)
    values = CubicSpline(lags, np.nan_to_num(correlations))(fine)
    return fine[values.argmax(axis=0)], values.max(axis=0)


def _correlations(covariances: Floats) -> Floats:
    deviations = np.sqrt(np.einsum("laa->la", covariances))
    return covariances / (deviations[:, None] * deviations[..., None])


def _at_distance(pairs: Floats, spacing: float, distance: float) -> float:
    """The median of a value of (lines, electrodes, electrodes) pairs, between the nearest distances.

    A skin's curve may shorten the longest one by a little.
    """
    steps = distance / spacing if spacing else np.inf
    if steps > 1.02 * (pairs.shape[1] - 1):
        return np.nan
    medians = [np.nanmedian(np.diagonal(pairs, step, 1, 2)) for step in range(pairs.shape[1])]
    return float(np.interp(steps, np.arange(len(medians)), medians))


def _first_component(in_columns: Floats, spacing: float) -> float:
    """The median share of the variance that it has in a stretch of a column."""
    rows = round(_NEAR / spacing) + 1 if spacing else 0
    starts = range(in_columns.shape[1] - rows + 1) if rows > 1 else ()
    parts = [part for first in starts for part in in_columns[:, first : first + rows, first : first + rows]]
    if not (parts := [part for part in parts if np.isfinite(part).all()]):
        return np.nan
    variances = np.linalg.eigvalsh(parts)
    return float(np.median(variances[:, -1] / variances.sum(axis=1)))

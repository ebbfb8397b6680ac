"""How a feature varies within a recording, and whether it tells that from another one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from adapter.arrays import Floats

_FEWEST = 3


@dataclass(frozen=True)
class Scatter:
    """Over a recording's seconds, parts or units. Both numbers are NaN if these are too few."""

    mean: float = np.nan
    deviation: float = np.nan

    @classmethod
    def of(cls, samples: Floats) -> "Scatter":
        known = samples[np.isfinite(samples)]
        return cls(float(known.mean()), float(known.std(ddof=1))) if len(known) >= _FEWEST else cls()

    def told_from(self, other: "Scatter") -> float:
        """The share of samples that one threshold gives to the right side, if both sides are Gaussian.

        It is a half for equal means. A difference in the fourth digit counts as none.
        """
        rounding = 1e-3 * (abs(self.mean) + abs(other.mean)) + 1e-9
        return float(ndtr(abs(self.mean - other.mean) / (self.deviation + other.deviation + rounding)))


def trend(times: Floats, values: Floats) -> Scatter:
    """The slope of a straight line, in per cent of its first value, with its standard error."""
    is_known = np.isfinite(values)
    if is_known.sum() < _FEWEST:
        return Scatter()
    (slope, first), covariance = np.polyfit(times[is_known] - times[0], values[is_known], 1, cov=True)
    return Scatter(100 * slope / first, 100 * covariance[0, 0] ** 0.5 / first) if first > 0 else Scatter()

"""The force of motor units as a sum of twitches, after Fuglevand, Winter and Patla (1993).

A twitch is P (t/T) exp(1 - t/T). Its gain depends on T over the last interval, which makes the mean force a
sigmoid of the rate that ends at the unit's tetanic force.
"""

import math

import numpy as np

from adapter.arrays import Floats
from participants.common.settings.sections.membrane import MembraneSettings
from participants.common.settings.sections.motor_units import UnitSettings

_UNFUSED = 0.4
"""Up to this T over the interval, twitches add linearly."""


def twitch_times(units: UnitSettings) -> Floats:
    return np.geomspace(units.twitch_time[0], units.twitch_time[1], units.count)


def twitch_peaks(times: Floats, intervals: Floats) -> Floats:
    """As shares of the tetanic force, for the twitch times and the intervals before them."""
    return _gains(times / np.maximum(intervals, 1e-9)) / math.e


def steady_force(rates: Floats, times: Floats) -> Floats:
    """The mean share of the tetanic force at rates in Hz, for twitch times in ms."""
    ratios = rates * times / 1000
    return ratios * _gains(ratios)


def _gains(ratios: Floats) -> Floats:
    fused = np.maximum(ratios, _UNFUSED)
    return -np.expm1(-2 * fused * fused * fused) / fused


def with_twitch_times(membrane: MembraneSettings, units: UnitSettings) -> MembraneSettings:
    """The built-in mammalian membrane takes them as a constant."""
    if membrane.model != "mammalian" or any(name.endswith("twitch_time") for name in membrane.constants):
        return membrane
    return membrane.model_copy(
        update={"constants": membrane.constants | {"twitch_time": twitch_times(units).tolist()}}
    )

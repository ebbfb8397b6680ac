"""A pool that tires, after Potvin and Fuglevand (2017), and recovers at rest. See docs/fatigue.md."""

import math

import numpy as np

from adapter.arrays import Floats
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.neurons import PERIOD, Firings, RateCoding
from participants.electrophysiology.motor_units.twitches import steady_force, twitch_peaks, twitch_times

_LONGEST_INTERVAL = 2.5
"""In intervals at the lowest rate. A unit that has been silent for longer is at rest."""


class Fatigue:
    """The state of a pool's units. It changes from one period to the next, by what they have done."""

    def __init__(self, pool: PoolSettings) -> None:
        self._settings, count = pool.fatigue, pool.units.count
        self._coding, self._twitch_times = RateCoding(pool.firing, count), twitch_times(pool.units)
        first, last = self._settings.exhaustion_time
        self._losses = 1 / np.geomspace(first, last, count)
        above_first = self._coding.thresholds - self._coding.thresholds[0]
        self._most_adapted = self._settings.adaptation * above_first / (above_first[-1] or 1)
        self._latest, self._now = np.full(count, -np.inf), 0.0
        self.capacities = np.ones(count)
        """Each unit's tetanic force over that at rest."""
        self.adaptations = np.zeros(count)

    def steady_forces(self, drives: Floats, sizes: Floats) -> Floats:
        """What the pool would now give, for tetanic forces at rest of these `sizes`."""
        rates = self._coding.rates(drives, self.adaptations)
        times = self._twitch_times * self._settings.twitch_lengthening(self.capacities)
        return steady_force(rates, times) @ (sizes * self.capacities)

    def advance(self, firings: Firings) -> None:
        """By one period, with its firings. A twitch costs in proportion to its impulse."""
        settings, units = self._settings, firings.units
        times = self._twitch_times[units] * settings.twitch_lengthening(self.capacities[units])
        impulses = math.e * times * twitch_peaks(times, firings.intervals(self._latest))
        self._now += PERIOD
        is_at_rest = self._now - self._latest > _LONGEST_INTERVAL * 1000 / self._coding.lowest
        lost = self._losses * np.bincount(units, impulses, len(self._losses))
        regained = is_at_rest * (1 - self.capacities) * -np.expm1(-PERIOD / settings.recovery_time)
        self.capacities = np.maximum(self.capacities - lost + regained, 0)
        gaps = self._most_adapted * ~is_at_rest - self.adaptations
        self.adaptations = self.adaptations - gaps * np.expm1(-PERIOD / settings.adaptation_time)

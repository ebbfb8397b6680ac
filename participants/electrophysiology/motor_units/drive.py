"""The excitation that a pool needs for its drive, which may be a force."""

import numpy as np

from adapter.arrays import Floats
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.fatigue import Fatigue
from participants.electrophysiology.motor_units.neurons import PERIOD, RateCoding
from participants.electrophysiology.motor_units.twitches import steady_force, twitch_times

LEVELS = np.linspace(0, 1, 400)
"""The excitations at which the force is tabled."""
_LEVEL_MISSED, _MOST_KNOTS = 0.03, 25_000
"""The share of the maximum by which the force may be off, and the number of points up to which a course of
forces is refined."""


def steady_forces(settings: FiringSettings, units: UnitSettings, sizes: Floats, drives: Floats) -> Floats:
    """A rested pool's mean force under each of some steady excitations, for the tetanic forces `sizes`."""
    return steady_force(RateCoding(settings, units.count).rates(drives), twitch_times(units)) @ sizes


class Drive:
    """A force is a share of what the pool holds when it is rested."""

    def __init__(self, pool: PoolSettings, sizes: Floats | None) -> None:
        """The units' tetanic forces are proportional to their `sizes`."""
        self._knots, self._wanted = np.transpose(pool.firing.course)
        self._is_force, self._near = pool.firing.drive_is == "force", (0, 1)
        self.failure = np.nan
        """The first time in ms at which the pool had not the force that was wanted."""
        if self._is_force:
            parts = int(np.clip(_MOST_KNOTS // len(self._knots), 1, 25))
            self._knots, self._wanted = (
                np.append(np.linspace(x[:-1], x[1:], parts, False).T, x[-1])
                for x in (self._knots, self._wanted)
            )
            self._sizes, self._rested = _force_curve(pool, sizes)

    def in_period(self, start: float, fatigue: Fatigue | None) -> tuple[Floats, Floats]:
        """Times in ms around the period that begins at `start`, and the excitations from 0 to 1 at them."""
        first, last = self._knots.searchsorted([start - 1, start + PERIOD + 1])
        knots, wanted = (x[max(first - 1, 0) : last + 1] for x in (self._knots, self._wanted))
        if not self._is_force:
            return knots, wanted
        levels, forces = self._around(wanted, fatigue) if fatigue else (LEVELS, self._rested)
        if np.isnan(self.failure) and np.interp(start, knots, wanted) > forces[-1] + 1e-9:
            self.failure = start
        return knots, np.interp(wanted, forces + 1e-12 * levels, levels)

    def _around(self, wanted: Floats, fatigue: Fatigue) -> tuple[Floats, Floats]:
        """A part of the table that holds the wanted forces. It is sought near the last one."""
        (low, high), margin = self._near, 1
        while True:
            low, high = max(low - margin, 0), min(high + margin, len(LEVELS) - 1)
            forces = fatigue.steady_forces(LEVELS[low : high + 1], self._sizes)
            first, last = low + forces.searchsorted([wanted.min(), wanted.max()])
            if (first > low or low == 0) and (last <= high or high == len(LEVELS) - 1):
                self._near = min(first, high) - 1, last
                return LEVELS[low : high + 1], forces
            margin *= 4


def _force_curve(pool: PoolSettings, sizes: Floats | None) -> tuple[Floats, Floats]:
    """The units' tetanic forces and the pool's force at each of `LEVELS`, as shares of its maximum.

    The nominal sizes serve wherever they give the true force nearly, so that the firings do not depend on the
    mesh, and are the same in `run` and in `record`.
    """
    nominal = np.geomspace(1, pool.units.size_range, pool.units.count)

    def scaled(sizes: Floats) -> tuple[Floats, Floats]:
        forces = steady_forces(pool.firing, pool.units, sizes, LEVELS)
        return sizes / forces[-1], forces / forces[-1]

    expected, true = scaled(nominal), scaled(nominal if sizes is None else sizes)
    return expected if np.abs(true[1] - expected[1]).max() < _LEVEL_MISSED else true

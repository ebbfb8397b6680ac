"""The excitation that a pool needs for its drive, which may be a force."""

import numpy as np

from adapter.arrays import Floats
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.course import Course
from participants.electrophysiology.motor_units.disease import survivors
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
        knots, wanted = np.transpose(pool.firing.course if pool.firing.is_driven else [[0.0, 0.0]])
        self._is_force, self._near = pool.firing.drive_is == "force", (0, 1)
        self._table = LEVELS, LEVELS
        """Some excitations, and the drives that they answer."""
        if self._is_force:
            parts = int(np.clip(_MOST_KNOTS // len(knots), 1, 25))
            knots, wanted = (
                np.append(np.linspace(x[:-1], x[1:], parts, False).T, x[-1]) for x in (knots, wanted)
            )
            self._sizes, rested = _force_curve(pool, sizes)
            self._table = LEVELS, rested + 1e-12 * LEVELS
        self.wanted = Course(np.ascontiguousarray(knots), np.ascontiguousarray(wanted))
        self._known: tuple[int, Course, Course] | None = None
        self.failure = np.nan
        """The first time in ms at which the pool had not the force that was wanted."""

    def excitation(self, period: int, fatigue: Fatigue | None) -> Course:
        """From 0 to 1, in the present period."""
        if self._known is None or self._known[:2] != (period, self.wanted):
            self._known = period, self.wanted, self._excitation(PERIOD * period, fatigue)
        return self._known[2]

    def _excitation(self, start: float, fatigue: Fatigue | None) -> Course:
        wanted = self.wanted.around(start - 1, start + PERIOD + 1)
        if not self._is_force:
            return wanted
        levels, forces = self._around(wanted.values, fatigue) if fatigue else self._table
        if fatigue and np.isnan(self.failure):
            self.failure = start if wanted(np.array(start)) > forces[-1] + 1e-9 else np.nan
        return Course(wanted.times, np.interp(wanted.values, forces, levels))

    def _around(self, wanted: Floats, fatigue: Fatigue) -> tuple[Floats, Floats]:
        """A part of the table that holds the wanted forces. It is sought near the last one."""
        (low, high), margin = self._near, 1
        while True:
            low, high = max(low - margin, 0), min(high + margin, len(LEVELS) - 1)
            forces = fatigue.steady_forces(LEVELS[low : high + 1], self._sizes)
            first, last = low + forces.searchsorted([wanted.min(), wanted.max()])
            if (first > low or low == 0) and (last <= high or high == len(LEVELS) - 1):
                self._near = min(first, high) - 1, last
                return LEVELS[low : high + 1], forces + 1e-12 * LEVELS[low : high + 1]
            margin *= 4


def _force_curve(pool: PoolSettings, sizes: Floats | None) -> tuple[Floats, Floats]:
    """The units' tetanic forces and the pool's force at each of `LEVELS`, as shares of its maximum.

    The nominal sizes serve wherever they give the true force nearly, so that the firings do not depend on the
    mesh, and are the same in `run` and in `record`.
    """
    nominal = np.geomspace(1, pool.units.size_range, pool.units.count) * survivors(pool.units)

    def scaled(sizes: Floats) -> tuple[Floats, Floats]:
        forces = steady_forces(pool.firing, pool.units, sizes, LEVELS)
        return sizes / forces[-1], forces / forces[-1]

    expected, true = scaled(nominal), scaled(nominal if sizes is None else sizes)
    return expected if np.abs(true[1] - expected[1]).max() < _LEVEL_MISSED else true

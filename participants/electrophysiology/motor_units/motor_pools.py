"""The pools of all muscles as time goes on: their drives, their firings and their fatigue."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from adapter.arrays import Floats
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.common_input import MOST_DELAY, CommonDrive
from participants.electrophysiology.motor_units.disease import survivors
from participants.electrophysiology.motor_units.drive import Drive
from participants.electrophysiology.motor_units.fatigue import Fatigue
from participants.electrophysiology.motor_units.neurons import (
    NO_FIRINGS,
    PERIOD,
    TICK,
    TICKS,
    Firings,
    MotorNeurons,
)


class MotorPools:
    """The units are numbered muscle after muscle. The cuts between the calls of `advance` leave no trace."""

    def __init__(self, pools: Sequence[PoolSettings], sizes: Sequence[Floats | None]) -> None:
        """A drive that is a force needs the `sizes` to which the units' tetanic forces are proportional."""
        self.drives = [Drive(pool, known) for pool, known in zip(pools, sizes, strict=True)]
        self._neurons, self._bounds = (
            MotorNeurons(pools),
            np.cumsum([0, *(pool.units.count for pool in pools)]),
        )
        self._is_left = np.concatenate([survivors(pool.units) for pool in pools])
        self._fatigue = [Fatigue(pool) if pool.fatigue.enabled else None for pool in pools]
        self._common = {
            number: CommonDrive(pool.firing.common_drive, pool.input_seed)
            for number, pool in enumerate(pools)
            if pool.firing.common_drive
        }
        self._adaptations, self._waiting, self._of_period = (
            np.zeros(self._bounds[-1]),
            NO_FIRINGS,
            [NO_FIRINGS],
        )
        self.capacities = {0: np.ones(self._bounds[-1], np.float32)} if pools[0].fatigue.enabled else {}
        """(units,) for each of the latest periods, by its number."""

    def advance(self, until: float, given: Firings = NO_FIRINGS, *, is_driven: bool = True) -> Firings:
        """The further firings before a time in ms, with some that are `given` up to then.

        Those of the last tick may come only with the next call, since its drive is not known yet. Unless it
        `is_driven`, the neurons' own are dropped. A unit that a disease has taken never fires.
        """
        given = given[self._is_left[given.units]]
        neurons, found = self._neurons, [self._waiting, given]
        reach = max([until, *(common.due_by(until) for common in self._common.values())])
        last = int(reach / TICK) + 1
        while TICK * last >= reach:
            last -= 1
        self._of_period += [given] if self.capacities else []
        while neurons.done < last:
            period = neurons.done // TICKS
            stop = min(last, (period + 1) * TICKS)
            drives = [
                drive.excitation(period, fatigue)
                for drive, fatigue in zip(self.drives, self._fatigue, strict=True)
            ]
            due = neurons.advance(stop, drives, self._adaptations)
            found.append(self._delayed(due := due[self._is_left[due.units] & is_driven]))
            if self.capacities:
                self._of_period.append(due)
                if stop % TICKS == 0:
                    self._tire(period + 1)
        parts = [part for part in found if len(part.times)] or [NO_FIRINGS]
        firings = Firings.joined(parts) if len(parts) > 1 else parts[0]
        self._waiting = firings[is_later := firings.times >= until]
        return firings[~is_later]

    def capacities_at(self, firings: Firings) -> Floats:
        """For some that `advance` has just given."""
        found, periods = np.ones(len(firings.times)), firings.times // PERIOD
        for period in np.unique(periods) if self.capacities else ():
            found[periods == period] = self.capacities[int(period)][firings.units[periods == period]]
        return found

    def forget(self, before: float) -> None:
        """The capacities of periods that have ended before some time."""
        for period in [period for period in self.capacities if PERIOD * (period + 1) < before - MOST_DELAY]:
            del self.capacities[period]

    def _delayed(self, firings: Firings) -> Firings:
        times = firings.times.copy()
        for number, common in self._common.items():
            own = slice(*firings.units.searchsorted(self._bounds[number : number + 2]))
            times[own] = common.delayed(times[own])
        return Firings(firings.units, times)

    def _tire(self, period: int) -> None:
        """At the start of a period, by the firings before it."""
        firings, states = Firings.joined(self._of_period), [state for state in self._fatigue if state]
        self._of_period = [firings[is_later := firings.times >= PERIOD * period]]
        firings = firings[~is_later]
        cuts = pairwise(firings.units.searchsorted(self._bounds))
        for state, offset, (first, last) in zip(states, self._bounds, cuts, strict=False):
            state.advance(Firings(firings.units[first:last] - offset, firings.times[first:last]))
        self._adaptations = np.concatenate([state.adaptations for state in states])
        self.capacities[period] = np.concatenate([state.capacities for state in states], dtype=np.float32)

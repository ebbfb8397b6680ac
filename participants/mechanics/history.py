"""Time history: the last two equilibria, for velocities, accelerations and first guesses."""

from typing import Any

import numpy as np
from dolfinx import fem

from adapter.arrays import Floats
from participants.mechanics.equilibrium import Equilibrium, assign

_LONGEST_EXTRAPOLATION = 2.0
_GREATEST_GROWTH = 2.0
"""After a step that was this much shorter, the second-order formula gives way to backward Euler."""


class EquilibriumState:
    """An equilibrium. `end` is the far end's shift in cm, or its load in N; `force` is the tendon's."""

    def __init__(self, problem: Equilibrium) -> None:
        self.unknowns, self._velocity = fem.Function(problem.space), fem.Function(problem.space)
        self._gamma = fem.Function(problem.activation_space)
        self._numbers = fem.Constant(problem.space.mesh, np.zeros(3))
        self.items: list[Any] = [self.unknowns, self._velocity, self._gamma, self._numbers]
        self.x: Floats = self.unknowns.x.array[: problem.size]
        self.velocity: Floats = self._velocity.x.array[: problem.size]
        self.gamma: Floats = self._gamma.x.array

    @property
    def time(self) -> float:
        return float(self._numbers.value[0])

    @property
    def end(self) -> float:
        return float(self._numbers.value[1])

    @property
    def force(self) -> float:
        return float(self._numbers.value[2])

    def set(self, x: Floats, velocity: Floats, gamma: Floats, numbers: tuple[float, float, float]) -> None:
        assign(self.unknowns, x)
        self.velocity[:], self.gamma[:], self._numbers.value[:] = velocity, gamma, numbers


class History:
    """Rates are backward differences of second order (BDF2), which damp only what the steps cannot
    resolve."""

    def __init__(self, problem: Equilibrium, has_rates: bool) -> None:
        self._problem, self.has_rates = problem, has_rates
        self.last, self._before = EquilibriumState(problem), EquilibriumState(problem)
        self.items = [*self.last.items, *self._before.items]

    def begin(self, t: float, gamma: Floats) -> Floats:
        """Set the problem up for a step to `t`, and return a guess. A step of no time has no rates."""
        now, last, before = self._problem.now, self.last, self._before
        now.gamma.x.array[:], now.onset.x.array[:] = gamma, self._problem.titin.onset(gamma)
        dt, earlier = t - last.time, last.time - before.time
        if not self.has_rates or dt == 0:
            now.weights.value[:], now.acceleration.x.array[:] = 0, 0
            return last.x + self._continuation(gamma) * (last.x - before.x)
        ratio = dt / earlier if dt <= _GREATEST_GROWTH * earlier else 0.0
        w = now.weights.value[:] = np.array([1 + 2 * ratio, -((1 + ratio) ** 2), ratio**2]) / (
            dt * (1 + ratio)
        )
        for function, balanced in zip(now.past, (last, before), strict=True):
            function.x.array[:] = balanced.unknowns.x.array
        assign(
            now.acceleration,
            w[0] * self._velocity(0 * last.x) + w[1] * last.velocity + w[2] * before.velocity,
        )
        return last.x + ratio * (last.x - before.x)

    def accept(self, x: Floats, t: float, end: float, force: float) -> None:
        """Make the solution of the step that was begun the last equilibrium."""
        last, velocity = self.last, self._velocity(x)
        self._before.set(last.x, last.velocity, last.gamma, (last.time, last.end, last.force))
        last.set(x, velocity, self._problem.now.gamma.x.array, (t, end, force))

    def _velocity(self, x: Floats) -> Floats:
        w = self._problem.now.weights.value
        return w[0] * x + w[1] * self.last.x + w[2] * self._before.x

    def _continuation(self, gamma: Floats) -> float:
        """How far the activation continues its last change."""
        owned = slice(self._problem.activation_space.dofmap.index_map.size_local)
        old, new = (self.last.gamma - self._before.gamma)[owned], (gamma - self.last.gamma)[owned]
        overlap, size = self._problem.comm.allreduce(np.array([new @ old, old @ old]))
        is_alone = size > 0 and self.last.end == self._before.end
        return float(np.clip(overlap / size, -1, _LONGEST_EXTRAPOLATION)) if is_alone else 0.0

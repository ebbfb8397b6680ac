"""Newton's method for a problem whose tangent costs many times as much as its residual.

An old tangent serves for as long as its corrections shrink, and Anderson mixing makes up for its age. When
progress slows, the tangent is renewed and the step is a true Newton step with a line search. The residual is
no measure of progress: a step that turns a stiff tendon raises it, however good the step is.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI

import numpy as np

from adapter.arrays import Floats, Indices

_PATIENCE = 12
"""Iterations with one tangent, in one solve, after which a new one is cheaper than going on."""
_SHORTEST_STEP = 1 / 64
_OVERSHOOT = 0.7
"""How steeply the energy may rise at the end of a step, over how steeply it fell at the start."""


class Problem(Protocol):
    """Arrays hold a rank's own entries. All methods are collective."""

    comm: MPI.Intracomm
    weights: Floats
    """The scale of each entry of the residual."""
    motions: Indices
    """The entries that are displacements."""

    def residual(self, x: Floats) -> Floats: ...

    def linearise(self, x: Floats) -> None: ...

    def correction(self, residual: Floats) -> Floats:
        """Minus the inverse of the tangent, times `residual`."""


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Floats
    residual: Floats
    error: float
    """The weighted norm of the residual; infinite where that is not defined."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last accepted iterate, or the last one tried if the line search failed."""

    iterate: Iterate
    iterations: int
    converged: bool


@dataclass(frozen=True, eq=False)
class _Corrected:
    """An iterate with the step that the present tangent gives it, and that step's length."""

    iterate: Iterate
    step: Floats
    distance: float


def evaluate(problem: Problem, x: Floats) -> Iterate:
    residual = problem.residual(x)
    with np.errstate(over="ignore", invalid="ignore"):
        error = math.sqrt(problem.comm.allreduce(float(np.sum((problem.weights * residual) ** 2))))
    return Iterate(x, residual, error if math.isfinite(error) else math.inf)


def solve(problem: Problem, start: Iterate, tolerance: float, max_iterations: int) -> Outcome:
    """Iterate from `start`, with whatever tangent the problem holds, until the error meets `tolerance`."""
    if math.isinf(start.error):
        return Outcome(start, 0, False)
    current, history = start, list[_Corrected]()
    for iteration in range(max_iterations):
        if current.error <= tolerance:
            return Outcome(current, iteration, True)
        history = history or [_corrected(problem, current)]
        best = min(history, key=lambda known: known.distance)
        if len(history) <= _PATIENCE and best.distance < math.inf:
            trial = _corrected(problem, evaluate(problem, _mix(problem, history)))
            # One step may overshoot, as the mixing learns from it; two in a row may not.
            if trial.distance < (2 if best is history[-1] else 1) * best.distance:
                history.append(trial)
                if trial.distance < best.distance or trial.iterate.error <= tolerance:
                    current = trial.iterate
                continue
        problem.linearise(current.x)
        current, found = _line_search(problem, current)
        if not found:
            return Outcome(current, iteration + 1, False)
        history = []
    return Outcome(current, max_iterations, current.error <= tolerance)


def _corrected(problem: Problem, iterate: Iterate) -> _Corrected:
    if math.isinf(iterate.error):
        return _Corrected(iterate, iterate.residual, math.inf)
    step = problem.correction(iterate.residual)
    distance = math.sqrt(problem.comm.allreduce(float(np.sum(step[problem.motions] ** 2))))
    return _Corrected(iterate, step, distance if math.isfinite(distance) else math.inf)


def _mix(problem: Problem, history: list[_Corrected]) -> Floats:
    """The affine combination of the iterates with the least correction, corrected; as if all were linear."""
    steps = np.array([known.step for known in history])
    targets = steps + [known.iterate.x for known in history]
    if len(history) == 1:
        return targets[0]
    rows = np.vstack([np.diff(steps, axis=0), steps[-1]])[:, problem.motions]
    products = problem.comm.allreduce(rows[:-1] @ rows.T)
    norms = np.sqrt(products.diagonal()) + np.finfo(float).tiny
    scaled = products / norms[:, None]
    shares = np.linalg.lstsq(scaled[:, :-1] / norms, scaled[:, -1], rcond=1e-12)[0] / norms
    return targets[-1] - shares @ np.diff(targets, axis=0)


def _line_search(problem: Problem, current: Iterate) -> tuple[Iterate, bool]:
    """Halve the Newton step until the forces hardly push back. Returns the last trial and whether they do."""
    step, length, motions = problem.correction(current.residual), 1.0, problem.motions
    with np.errstate(over="ignore", invalid="ignore"):
        most = _OVERSHOOT * problem.comm.allreduce(float(np.abs(step) @ np.abs(current.residual)))
        while True:
            trial = evaluate(problem, current.x + length * step)
            slope = problem.comm.allreduce(float(step[motions] @ trial.residual[motions]))
            found = trial.error < math.inf and slope <= most
            if found or length <= _SHORTEST_STEP:
                return trial, found
            length /= 2

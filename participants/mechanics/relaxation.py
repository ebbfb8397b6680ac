"""Pseudo-transient continuation, for a load at which the muscle snaps through.

Fibres stretched beyond their optimum weaken as they lengthen. The equilibrium can then end at some load,
and the next one lies too far off for Newton's method. The muscle creeps there against a fading drag.
"""

from adapter.arrays import Floats
from participants.mechanics import newton
from participants.mechanics.equilibrium import Equilibrium

_MOST_STEPS = 100
_FIRST_DRAG, _GREATEST_DRAG = 1.0, 1e3
"""In shear moduli."""
_REDUCTION = 1e-2
"""A step on the way need only reduce its own residual by this factor."""
_NEAR = 1000
"""Within this many tolerances of an equilibrium, Newton's method is tried without the drag."""


def solve(problem: Equilibrium, x: Floats, tolerance: float, max_iterations: int) -> newton.Outcome:
    """Creep from `x` until the forces balance without the drag. Collective."""
    drag, iterations, near = _FIRST_DRAG, 0, _NEAR * tolerance
    for _ in range(_MOST_STEPS):
        problem.restrain(x, drag)
        reached = newton.evaluate(problem, x)
        if reached.error <= tolerance:
            break
        if reached.error < near:
            # Creeping on could follow a weak mode, such as a slender muscle's buckling, away from here.
            problem.restrain(x, 0.0)
            problem.linearise(x)
            free = newton.solve(problem, newton.evaluate(problem, x), tolerance, max_iterations)
            iterations, near = iterations + free.iterations, reached.error / 10
            if free.converged:
                x = (reached := free.iterate).x
                break
            problem.restrain(x, drag)
        problem.linearise(x)
        step = newton.solve(problem, reached, max(_REDUCTION * reached.error, tolerance / 2), max_iterations)
        iterations += step.iterations
        if step.converged:
            x, drag = step.iterate.x, drag / 2
        elif (drag := 4 * drag) > _GREATEST_DRAG:
            reached = step.iterate
            break
    problem.restrain(x, 0.0)
    problem.linearise(x)
    return newton.Outcome(reached, iterations, reached.error <= tolerance and reached.x is x)

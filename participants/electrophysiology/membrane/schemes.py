"""The time integrators. Each gives the states at `TIME + STEP` as expressions of those at `TIME`."""

from collections.abc import Callable

from participants.electrophysiology.membrane.expressions import (
    STEP,
    TIME,
    VOLTAGE,
    ZERO,
    Node,
    apply,
    derivative,
    substitute,
)
from participants.electrophysiology.membrane.singularities import avoid_singularities
from participants.electrophysiology.membrane.system import System


def heun(system: System) -> list[Node]:
    """The explicit trapezoidal rule."""
    states = system.states
    rates = avoid_singularities(system.rates, system)
    predicted = {y: y + STEP * rate for y, rate in zip(states, rates, strict=True)}
    later = substitute(rates, {**predicted, TIME: TIME + STEP})
    return [y + STEP / 2 * (a + b) for y, a, b in zip(states, rates, later, strict=True)]


def rush_larsen(system: System) -> list[Node]:
    """Half a step of the voltage, a whole step of the other states, and half a step of the voltage.

    The symmetry gives second order with one evaluation of the gates' rate functions.
    """
    half_step = _voltage_half_step(system)
    others = substitute(_step_at_fixed_voltage(system), {VOLTAGE: half_step})
    middle = [half_step, *others]
    (voltage,) = substitute([half_step], dict(zip(system.states, middle, strict=True)))
    return substitute([voltage, *others], {TIME: TIME + STEP / 2})


def _voltage_half_step(system: System) -> Node:
    rate, slope = avoid_singularities([system.rates[0], derivative(system.rates[0], VOLTAGE)], system)
    return _exponential_step(VOLTAGE, rate, slope, STEP / 2)


def _step_at_fixed_voltage(system: System) -> list[Node]:
    """The midpoint rule: exponential for gates, and explicit for the rest, whose sums it conserves."""
    states, count = system.states[1:], len(system.states) - 1
    slopes = [_gate_slope(y, rate) for y, rate in zip(states, system.rates[1:], strict=True)]
    start = avoid_singularities([*system.rates[1:], *slopes], system)
    half = {y: _exponential_step(y, start[i], start[count + i], STEP / 2) for i, y in enumerate(states)}
    middle = substitute(start, half)
    result = []
    for i, y in enumerate(states):
        rate, slope = middle[i], middle[count + i]
        if slope is not ZERO:
            # A gate is linear in itself, so only its coefficients are taken at the midpoint.
            (rate,) = substitute([start[i]], {**half, y: y})
        result.append(_exponential_step(y, rate, slope, STEP))
    return result


def _gate_slope(state: Node, rate: Node) -> Node:
    """d rate / d state for a gate, which is linear in itself and driven by one other state; else zero."""
    if len(rate.indices("state") - state.indices("state")) > 1:
        return ZERO
    slope = derivative(rate, state)
    return ZERO if slope.depends_on(state) else slope


def _exponential_step(state: Node, rate: Node, slope: Node, step: Node) -> Node:
    return state + step * rate * apply("exprel", step * slope)


SCHEMES: dict[str, Callable[[System], list[Node]]] = {"rush-larsen": rush_larsen, "heun": heun}

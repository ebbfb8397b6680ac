"""Hyperelastic model of the muscle: finds the equilibrium for each activation and load."""

import math
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from adapter.arrays import Floats, Indices
from participants.common.errors import InputError, SolverError
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.mechanics import cell_checks, newton, relaxation
from participants.mechanics.ends import Supports
from participants.mechanics.equilibrium import Equilibrium, assign
from participants.mechanics.history import History
from participants.mechanics.tissues import Regions, Tissues

_SMALLEST_LOAD_STEP, _ROUND_OFF = 1 / 8, 1e-9


class HyperelasticModel:
    """A muscle, a limb or a tendon. Lengths are in cm. Construction and all methods are collective."""

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        fibres: fem.Function,
        ends: tuple[Indices, Indices],
        settings: MechanicsSettings,
        tissues: Tissues | None = None,
        supports: Supports | None = None,
    ) -> None:
        """`fibres` is a vector Function of any length but zero; `ends` are the local facets of both ends.
        By default all `tissues` are muscle."""
        _check_fibres(mesh, fibres)
        self._mesh, self._settings = mesh, settings
        tissues = tissues or Regions(mesh, None, has_tendons=False)
        self._problem = problem = Equilibrium(mesh, fibres, ends, settings, tissues, supports)
        problem.load = None if settings.load is False else 0.0
        self.activation = fem.Function(problem.activation_space, name="activation")
        """gamma at the quadrature points, from 0 to 1. Set it before `solve`."""
        self.displacement = fem.Function(problem.displacement_space, name="displacement")
        """Quadratic, in cm. Set by `solve`."""
        self.joined: tuple[Indices, Floats] = np.empty(0, int), np.empty((0, 3))
        """Owned nodes of the ends that tendons hold, and their displacements. Set them before `solve`."""
        self.forces = fem.Function(problem.displacement_space)
        """On the nodes, in N. Set them before `solve`."""
        self._borne = fem.Function(problem.displacement_space)
        """The `forces` of the last equilibrium."""
        self.reactions = fem.Function(problem.displacement_space)
        """The forces that hold the nodes, in N. Set by `solve`."""
        self.span = problem.ends.distance
        """The length in cm of which the settings' stretches are multiples."""
        self.named_state = {
            "titin": problem.titin.slack,
            "nodal forces": self._borne,
            "reactions": self.reactions,
        }
        """The last items of `state`."""
        self._history = History(problem, has_rates=settings.dynamic or bool(settings.max_velocity))
        self._last = self._history.last
        self.state: list[Any] = [
            self.activation,
            self.displacement,
            *self._history.items,
            *problem.linearisation.items,
            *self.named_state.values(),
        ]
        """Restoring these, here or in another model of the same input, repeats every later solve."""

    def solve(self, t: float = 0.0) -> int:
        """Go on to the time `t` under `activation`, and return the Newton iterations that this took.

        If Newton's method fails, the step is taken in smaller parts, and the smallest are relaxed. If that
        fails too, it raises `SolverError` and stays at the last equilibrium found.
        """
        problem, last, comm = self._problem, self._last, self._mesh.comm
        origin: tuple[Any, ...] = (
            last.time,
            last.gamma.copy(),
            last.end,
            last.x[problem.prescribed],
            self._borne.x.array.copy(),
        )
        end = self._end_at(t)
        target = (
            t,
            self.activation.x.array,
            end,
            problem.held_values(end, *self.joined),
            self.forces.x.array,
        )
        is_same = all(map(np.array_equal, origin[1:], target[1:]))
        if comm.allreduce(is_same, MPI.LAND) and not (self._history.has_rates and t > last.time):
            return 0
        self._check_activation()
        move = 0.0 if problem.load is not None else abs(end - last.end) / problem.ends.distance
        longest = 1 / max(math.ceil(move / problem.form.tissues.longest_move), 1)
        done, step, iterations = 0.0, 1.0, 0
        while done < 1:
            share = done + min(step, longest)
            share = 1.0 if share > 1 - _ROUND_OFF else share
            smallest = share - done <= _SMALLEST_LOAD_STEP * longest + _ROUND_OFF
            time, gamma, end, held, forces = target if share == 1 else _between(origin, target, share)
            problem.apply(forces)
            outcome = self._load(time, gamma, end, held, smallest)
            iterations += outcome.iterations
            if not outcome.converged and smallest:
                raise self._failure(outcome.iterate, done)
            if outcome.converged:
                self._borne.x.array[:] = forces
            done, step = (share, 2 * (share - done)) if outcome.converged else (done, (share - done) / 2)
        if not comm.allreduce(bool(last.gamma.any()), MPI.LOR):
            problem.titin.bind()
        return iterations

    def tendon_force(self) -> float:
        """The force on the far end in N, along the line between the ends' centres; positive in tension."""
        return self._last.force

    def length(self) -> float:
        """The distance between the ends' centres, in cm."""
        return self._problem.ends.distance + self._problem.elongation(self._last.x)

    def _end_at(self, t: float) -> float:
        """The load on the far end, or else its shift."""
        settings = self._settings
        if settings.load is not False:
            return _value_at(settings.load, t)
        return self.span * (settings.prestretch * _value_at(settings.stretch or 1.0, t) - 1)

    def _load(self, t: float, gamma: Floats, end: float, held: Floats, relax: bool) -> newton.Outcome:
        """Try one load step, and keep its result if it converges."""
        problem, last = self._problem, self._last
        if problem.load is None:
            problem.titin.stretch = 1 + end / problem.ends.distance
            problem.form.tissues.follow(problem.titin.stretch)
        else:
            problem.load = end

        def placed(x: Floats) -> Floats:
            return problem.with_held_at(x, held)

        guess = newton.evaluate(problem, placed(self._history.begin(t, gamma)))
        if guess.error == np.inf:
            problem.linearise(last.x)
            guess = newton.evaluate(problem, placed(last.x.copy()))
        limits = self._settings.tolerance, self._settings.max_iterations
        outcome = newton.solve(problem, guess, *limits)
        if not outcome.converged:
            self._history.begin(t, last.gamma)
            problem.linearise(last.x)
            if relax:
                self._history.begin(t, gamma)
                relaxed = relaxation.solve(problem, placed(last.x.copy()), *limits)
                outcome = replace(relaxed, iterations=outcome.iterations + relaxed.iterations)
        if outcome.converged:
            force, reactions = problem.reactions(outcome.iterate.x)
            self._history.accept(outcome.iterate.x, t, end, force)
            assign(self.reactions, reactions.ravel())
            self.displacement.x.array[:] = problem.displacement(last.unknowns)
        return outcome

    def _check_activation(self) -> None:
        gamma = self.activation.x.array
        if not self._mesh.comm.allreduce(bool(np.isfinite(gamma).all()), MPI.LAND):
            points = self.activation.function_space.tabulate_dof_coordinates()
            _, place = cell_checks.lowest_at(self._mesh, np.isfinite(gamma).astype(float), points)
            raise SolverError(
                f"The activation is not finite near {place} cm.\nCheck the membrane model's active stress."
            )

    def _failure(self, tried: newton.Iterate, done: float) -> SolverError:
        """Name the most compressed point of the last trial, or of the last equilibrium if there is none."""
        mesh, unknowns = self._mesh, fem.Function(self._problem.space)
        solvable = mesh.comm.allreduce(bool(np.isfinite(tried.x).all()), MPI.LAND)
        assign(unknowns, tried.x if solvable else self._last.x)
        ratio, place = cell_checks.lowest(mesh, ufl.det(self._problem.form.deformation_gradient(unknowns)))
        if not solvable:
            cause = f"the stiffness matrix is singular; the most compressed cell is near {place} cm"
        elif ratio <= 0:
            cause = f"a cell is inverted near {place} cm"
        else:
            cause = (
                f"Newton's method stopped at a residual of {tried.error:.1e}; the most compressed cell "
                f"is near {place} cm, at {ratio:.0%} of its volume"
            )
        peak = mesh.comm.allreduce(float(self.activation.x.array.max(initial=-np.inf)), MPI.MAX)
        goal = f" to an activation of up to {peak:.3g}" if peak else ""
        return SolverError(
            f"The mechanics found no equilibrium beyond {done:.0%} of the step{goal}: {cause}.\n"
            f"{self._problem.form.tissues.remedy}"
        )


def _between(origin: tuple[Any, ...], target: tuple[Any, ...], share: float) -> tuple[Any, ...]:
    return tuple(old + share * (new - old) for old, new in zip(origin, target, strict=True))


def _value_at(course: float | list[list[float]], t: float) -> float:
    return float(np.interp(t, *np.transpose(course)) if isinstance(course, list) else course)


def _check_fibres(mesh: dolfinx.mesh.Mesh, fibres: fem.Function) -> None:
    space = fibres.function_space
    if fibres.ufl_shape != (3,) or space.mesh is not mesh:
        raise InputError(
            "The fibres are not a field of 3D vectors on the mechanics mesh.\nPass such a Function."
        )
    lengths = np.linalg.norm(fibres.x.array.reshape(-1, 3), axis=1)
    shortest, place = cell_checks.lowest_at(mesh, lengths, space.tabulate_dof_coordinates())
    if shortest <= 0:
        raise InputError(f"The fibres have no direction at {place} cm.\nGive a vector at every node.")

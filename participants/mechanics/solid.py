"""The muscle as a quasi-static solid that follows its activation."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from participants.common.errors import InputError, SolverError
from participants.common.geometry.body import Floats, Indices
from participants.common.settings.mechanics import MechanicsSettings
from participants.mechanics import cells, newton, relaxation
from participants.mechanics.equilibrium import Equilibrium, assign

_SMALLEST_LOAD_STEP = 1 / 8
_LONGEST_EXTRAPOLATION = 2.0


class Solid:
    """A muscle held at both ends. Lengths are in cm. Construction and all methods are collective."""

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        fibres: fem.Function,
        ends: tuple[Indices, Indices],
        settings: MechanicsSettings,
    ) -> None:
        """`fibres` is a vector Function of any length but zero; `ends` are the local facets of both ends."""
        _check_fibres(mesh, fibres)
        self._mesh, self._settings = mesh, settings
        self._problem = problem = Equilibrium(mesh, fibres, ends, settings)
        self.activation = fem.Function(problem.activation_space, name="activation")
        """gamma at the quadrature points, from 0 to 1. Set it before `solve`."""
        self.displacement = fem.Function(problem.displacement_space, name="displacement")
        """Quadratic, in cm. Set by `solve`."""
        self._last, self._before = (_Balanced(problem) for _ in range(2))
        self.state: list[fem.Function] = [
            self.activation,
            self.displacement,
            *self._last.functions,
            *self._before.functions,
            *problem.linearisation,
        ]
        """Restoring these, here or in another Solid of the same input, repeats every later solve."""

    def solve(self) -> int:
        """Find the equilibrium under `activation`, and return the Newton iterations that this took.

        If Newton's method fails, the change of activation is applied in smaller steps, and the smallest
        are relaxed. If that fails too, it raises `SolverError` and stays at the last equilibrium found.
        """
        target, origin = self.activation.x.array, self._last.gamma.copy()
        if self._mesh.comm.allreduce(np.array_equal(target, origin), MPI.LAND):
            return 0
        self._check_activation()
        done, step, iterations = 0.0, 1.0, 0
        while done < 1:
            share = min(done + step, 1.0)
            smallest = share - done <= _SMALLEST_LOAD_STEP
            outcome = self._load(target if share == 1 else origin + share * (target - origin), smallest)
            iterations += outcome.iterations
            if not outcome.converged and smallest:
                raise self._failure(outcome.iterate, done)
            done, step = (share, 2 * (share - done)) if outcome.converged else (done, (share - done) / 2)
        return iterations

    def tendon_force(self) -> float:
        """The force on an end in N, along the line between the ends' centres. It is positive in tension."""
        self._problem.activation.x.array[:] = self._last.gamma
        return self._problem.tendon_force(self._last.x)

    def _load(self, gamma: Floats, relax: bool) -> newton.Outcome:
        """Try one load step, and keep its result if it converges."""
        problem, last = self._problem, self._last
        problem.activation.x.array[:] = gamma
        guess = newton.evaluate(problem, self._extrapolated(gamma))
        if guess.error == np.inf:
            guess = newton.evaluate(problem, last.x.copy())
        limits = self._settings.tolerance, self._settings.max_iterations
        outcome = newton.solve(problem, guess, *limits)
        if relax and not outcome.converged:
            relaxed = relaxation.solve(problem, last.x.copy(), *limits)
            outcome = replace(relaxed, iterations=outcome.iterations + relaxed.iterations)
        if outcome.converged:
            self._before.set(last.x, last.gamma)
            last.set(outcome.iterate.x, gamma)
            self.displacement.x.array[:] = problem.displacement(last.functions[0])
        else:
            problem.activation.x.array[:] = last.gamma
            problem.linearise(last.x)
        return outcome

    def _extrapolated(self, gamma: Floats) -> Floats:
        """Continue the last change of the unknowns, as far as the activation continues its last change."""
        last, before = self._last, self._before
        owned = slice(self.activation.function_space.dofmap.index_map.size_local)
        old, new = (last.gamma - before.gamma)[owned], (gamma - last.gamma)[owned]
        overlap, size = self._mesh.comm.allreduce(np.array([new @ old, old @ old]))
        share = np.clip(overlap / size, -1, _LONGEST_EXTRAPOLATION) if size > 0 else 0.0
        return last.x + share * (last.x - before.x)

    def _check_activation(self) -> None:
        gamma = self.activation.x.array
        if not self._mesh.comm.allreduce(bool(np.isfinite(gamma).all()), MPI.LAND):
            points = self.activation.function_space.tabulate_dof_coordinates()
            _, place = cells.lowest_at(self._mesh, np.isfinite(gamma).astype(float), points)
            raise SolverError(
                f"The activation is not finite near {place} cm.\nCheck the membrane model's active stress."
            )

    def _failure(self, tried: newton.Iterate, done: float) -> SolverError:
        """Name the most compressed point of the last trial, or of the last equilibrium if there is none."""
        mesh, unknowns = self._mesh, fem.Function(self._problem.space)
        solvable = mesh.comm.allreduce(bool(np.isfinite(tried.x).all()), MPI.LAND)
        assign(unknowns, tried.x if solvable else self._last.x)
        ratio, place = cells.lowest(mesh, ufl.det(self._problem.deformation_gradient(unknowns)))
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
        return SolverError(
            f"The mechanics found no equilibrium beyond {done:.0%} of the step to an activation of up to "
            f"{peak:.3g}: {cause}.\n"
            "Lower mechanics.max_stress, stiffen the tissue with mechanics.c1, or change mechanics.cells "
            "or mechanics.max_iterations."
        )


class _Balanced:
    """An equilibrium: the unknowns, and the activation that they balance."""

    def __init__(self, problem: Equilibrium) -> None:
        self.functions = fem.Function(problem.space), fem.Function(problem.activation_space)
        self.x: Floats = self.functions[0].x.array[: problem.size]
        self.gamma: Floats = self.functions[1].x.array

    def set(self, x: Floats, gamma: Floats) -> None:
        assign(self.functions[0], x)
        self.gamma[:] = gamma


def _check_fibres(mesh: dolfinx.mesh.Mesh, fibres: fem.Function) -> None:
    space = fibres.function_space
    if fibres.ufl_shape != (3,) or space.mesh is not mesh:
        raise InputError(
            "The fibres are not a field of 3D vectors on the mechanics mesh.\nPass such a Function."
        )
    lengths = np.linalg.norm(fibres.x.array.reshape(-1, 3), axis=1)
    shortest, place = cells.lowest_at(mesh, lengths, space.tabulate_dof_coordinates())
    if shortest <= 0:
        raise InputError(f"The fibres have no direction at {place} cm.\nGive a vector at every node.")

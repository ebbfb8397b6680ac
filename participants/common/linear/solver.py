"""The choice of a linear solver, and the fallback when it fails."""

import logging
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from participants.common.errors import SettingError, SolverError
from participants.common.geometry.body import Indices
from participants.common.linear.band import Band, BandCholesky
from participants.common.linear.krylov import Krylov
from participants.common.settings.numerics import PetscOptions, SolverSettings

log = logging.getLogger(__name__)

_AUTO_WIDTH, _AUTO_ENTRIES = 400, 40_000_000
"""Beyond either, multigrid is faster than the band or needs much less memory."""
_MOST_ENTRIES = 1_000_000_000
_ROUND_OFF = 1e-12
_MULTIGRID: PetscOptions = {
    "ksp_type": "cg",
    "ksp_norm_type": "unpreconditioned",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.05,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_ksp_max_it": 1,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
}
_SPARSE_LU: PetscOptions = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
_OPTION_OF_KEY = {
    "multigrid_type": "pc_gamg_type",
    "multigrid_cycle": "pc_mg_cycle_type",
    "multigrid_levels": "pc_mg_levels",
    "block_solver": "sub_ksp_type",
    "block_preconditioner": "sub_pc_type",
}


@dataclass(frozen=True)
class Role:
    """What a solver is for, with the defaults that suit it."""

    name: str
    key: str
    """Its table in case.toml."""
    tolerance: float
    precision: str


class LinearSolver:
    """Solves with one symmetric matrix many times. All methods are collective."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        settings: SolverSettings,
        role: Role,
        *,
        order: Indices | None = None,
        null_vector: PETSc.Vec | None = None,
        approximation: PETSc.Mat | None = None,
    ) -> None:
        """`order` is a sort key for each local row that gives a narrow band. A singular matrix needs its
        `null_vector`, whose share in a solution is arbitrary. Preconditioners of PETSc are built from
        `approximation`, if it is given."""
        self._matrix, self._settings, self._role = matrix, settings, role
        self._definite = matrix if null_vector is None else _grounded(matrix, null_vector)
        self._approximation = (
            self._definite if approximation is None else _grounded(approximation, null_vector)
        )
        if null_vector is not None:
            unit = null_vector.copy()
            unit.normalize()
            matrix.setNullSpace(PETSc.NullSpace().create(vectors=[unit], comm=matrix.comm))
        self._residual = matrix.createVecLeft()
        self.solves = self.iterations = 0

        self.method = "petsc" if settings.method == "auto" and settings.petsc else str(settings.method)
        """"direct", "multigrid", "petsc", or "fallback" once that has taken over."""
        self._factor: BandCholesky | None = None
        if self.method in ("auto", "direct"):
            self._factor = self._band_factor(Band(matrix, order))
            self.method = "direct" if self._factor else "multigrid"
        if self._factor is None:
            self._krylov = self._iterative()

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve into `x`, which holds a guess."""
        self.solves += 1
        failure = self._attempt(b, x)
        if failure and self.method != "fallback":
            log.warning(
                "The solver of %s failed (%s); %s.fallback takes over.",
                self._role.name,
                failure,
                self._role.key,
            )
            self.method, self._factor, self._krylov = "fallback", None, self._fallback()
            x.zeroEntries()
            failure = self._attempt(b, x)
        if failure:
            raise SolverError(
                f"The solver of {self._role.name} failed, and so did its fallback ({failure}).\n"
                f"Choose another method in [{self._role.key}], or allow it more iterations."
            )

    def statistics(self) -> dict[str, object]:
        mean = self.iterations / max(self.solves, 1)
        return {"method": self.method, "solves": self.solves, "mean_iterations": mean}

    def _attempt(self, b: PETSc.Vec, x: PETSc.Vec) -> str | None:
        if self._factor is None:
            failure = self._krylov.solve(b, x)
            iterations = self._krylov.ksp.its
        elif not self._factor.positive_definite:
            return "the matrix is not positive definite"
        else:
            failure, iterations = None, 1
            if self._precision == "single":
                # Correcting the guess leaves the factor's rounding error in the small correction alone.
                x.array[:] += self._factor.solve(self._residual_of(b, x))
            else:
                x.array[:] = self._factor.solve(b)
        self.iterations += iterations
        if self._settings.verbose:
            residual = self._residual_of(b, x).norm() / (b.norm() or 1.0)
            log.info(
                "Solved %s: %d iterations, relative residual %.2e", self._role.name, iterations, residual
            )
        return failure or (None if np.isfinite(x.norm()) else "the solution is not finite")

    def _residual_of(self, b: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        self._matrix.mult(x, self._residual)
        self._residual.aypx(-1.0, b)
        return self._residual

    @property
    def _precision(self) -> str:
        return self._settings.precision or self._role.precision

    def _band_factor(self, band: Band) -> BandCholesky | None:
        iterative = {"tolerance", "max_iterations", "initial_guess", *_OPTION_OF_KEY}
        if self.method == "auto" and self._settings.precision is None:
            asks_for_iterations = self._settings.model_fields_set & iterative
            if asks_for_iterations or band.width > _AUTO_WIDTH or band.entries > _AUTO_ENTRIES:
                return None
        if band.entries > _MOST_ENTRIES:
            raise SettingError(
                f"{self._role.key}.method",
                f'the direct factor would need {8e-9 * band.entries:.0f} GB on each rank.\nUse "multigrid".',
            )
        return BandCholesky(self._definite, band, self._precision)

    def _stopping(self) -> PetscOptions:
        return {
            "ksp_rtol": self._settings.tolerance or self._role.tolerance,
            "ksp_atol": _ROUND_OFF,
            "ksp_max_it": self._settings.max_iterations,
        }

    def _iterative(self) -> Krylov:
        settings, table = self._settings, self._role.key
        options = self._stopping() | {"ksp_initial_guess_nonzero": settings.initial_guess}
        options |= _MULTIGRID if self.method == "multigrid" else {"pc_type": "bjacobi"}
        chosen = {}
        for key in settings.model_fields_set & _OPTION_OF_KEY.keys():
            options[_OPTION_OF_KEY[key]] = getattr(settings, key)
            chosen[_OPTION_OF_KEY[key]] = f"{table}.{key}"
        for name, value in settings.petsc.items():
            options[name.lstrip("-")] = value
            chosen[name.lstrip("-")] = f"{table}.petsc.{name}"
        return Krylov(self._matrix, self._approximation, options, chosen, table)

    def _fallback(self) -> Krylov:
        table = f"{self._role.key}.fallback"
        options = {name.lstrip("-"): value for name, value in self._settings.fallback.items()}
        chosen = {name: f"{table}.{name}" for name in options}
        options = self._stopping() | {"ksp_max_it": 10_000} | (options or _SPARSE_LU)
        return Krylov(self._matrix, self._definite, options, chosen, table)


def _grounded(matrix: PETSc.Mat, null_vector: PETSc.Vec | None) -> PETSc.Mat:
    """A copy with one diagonal entry doubled. It is definite, and solves every solvable system exactly."""
    grounded = matrix.copy()
    if null_vector is not None:
        diagonal = matrix.getDiagonal()
        row, _ = (diagonal * null_vector).max()
        first, end = diagonal.getOwnershipRange()
        if first <= row < end:
            diagonal.array[row - first] *= 2
        grounded.setDiagonal(diagonal)
    return grounded

"""The choice of a linear solver, and the fallback when it fails."""

import logging
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from adapter.arrays import Indices
from participants.common.errors import SettingError, SolverError
from participants.common.numerics.linear.block_tridiagonal import BlockTridiagonalFactor, layer_sizes
from participants.common.numerics.linear.krylov import ALGEBRAIC_MULTIGRID, Krylov
from participants.common.numerics.linear.multigrid import LineMultigrid
from participants.common.numerics.linear.separable import MOST_LINES, SeparableFactor, cross_section
from participants.common.numerics.linear.stencil import ACCURACY, line_length, stencil_matrix
from participants.common.numerics.linear.supernodal import SupernodalFactor
from participants.common.settings.sections.numerics import PetscOptions, SolverSettings

log = logging.getLogger(__name__)

_AUTO_LAYER, _AUTO_ENTRIES = 450, 100_000_000
"""With more unknowns in a layer multigrid is faster, and with more entries it needs much less memory."""
_ANY_METHOD = {"method", "verbose", "fallback"}
_MOST_ENTRIES = 1_000_000_000
_ROUND_OFF = 1e-12
_CG: PetscOptions = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_min_it": 1}
"""One iteration at least, so that a coupling iteration's small change of the current is not lost."""
_SPARSE_LU: PetscOptions = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
_OPTION_OF_KEY = {
    "multigrid_type": "pc_gamg_type",
    "multigrid_cycle": "pc_mg_cycle_type",
    "block_solver": "sub_ksp_type",
    "block_preconditioner": "sub_pc_type",
}


@dataclass(frozen=True)
class SolverDefaults:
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
        defaults: SolverDefaults,
        *,
        layers: Indices | None = None,
        null_vector: PETSc.Vec | None = None,
        approximation: PETSc.Mat | None = None,
        earlier: "LinearSolver | None" = None,
    ) -> None:
        """`layers` is the layer of each local row, if the mesh has layers. A singular one needs
        its `null_vector`, whose share in a solution is arbitrary. Preconditioners of PETSc are built from
        `approximation`, if it is given. The statistics and any fallback of an `earlier` solver go on."""
        self._matrix, self._settings, self._defaults = matrix, settings, defaults
        self._null_vector, self._approximation = null_vector, approximation
        self._residual = matrix.createVecLeft()
        self.solves: int = earlier.solves if earlier else 0
        self.iterations: int = earlier.iterations if earlier else 0

        self._length = None if layers is None else line_length(matrix, layers)
        may_separate = (
            self._length
            and settings.method in ("auto", "separable")
            and not settings.model_fields_set - _ANY_METHOD
        )
        self._section = cross_section(matrix, self._length) if self._length and may_separate else None
        self.method: str = "fallback" if earlier and earlier.method == "fallback" else self._choose(layers)
        """That of the settings, with "auto" resolved; or "fallback" once that has taken over."""
        self._product = matrix
        self._factor: BlockTridiagonalFactor | SeparableFactor | SupernodalFactor | None = None
        if self.method == "separable":
            assert self._section is not None
            self._factor = SeparableFactor(matrix, *self._section, is_singular=null_vector is not None)
        elif self.method == "direct":
            assert layers is not None
            self._factor = BlockTridiagonalFactor(grounded_copy(matrix, null_vector), layers, self._precision)
            if self._length and self._precision == "single":
                self._product = stencil_matrix(matrix, self._length)
        elif self.method == "sparse-direct":
            factor = earlier._factor if earlier else None
            known = factor.analysis if isinstance(factor, SupernodalFactor) else None
            self._factor = SupernodalFactor(grounded_copy(matrix, null_vector), self._precision, known)
        elif self.method == "fallback":
            self._krylov = self._fallback()
        else:
            self._krylov = self._iterative()
            self._krylov.set_up()
        PETSc.garbage_cleanup(matrix.comm)  # in parallel, dropped objects wait for this

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve into `x`, which holds a guess."""
        self.solves += 1
        failure = self._attempt(b, x)
        if failure and self.method != "fallback":
            name, key = self._defaults.name, self._defaults.key
            log.warning("The solver of %s failed (%s); %s.fallback takes over.", name, failure, key)
            self.method, self._factor, self._krylov = "fallback", None, self._fallback()
            x.zeroEntries()
            failure = self._attempt(b, x)
        if failure:
            raise SolverError(
                f"The solver of {self._defaults.name} failed, and so did its fallback ({failure}).\n"
                f"Choose another method in [{self._defaults.key}], or allow it more iterations."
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
            if self._precision == "single" and self.method != "separable":
                # Correcting the guess leaves the factor's rounding error in the small correction alone.
                x.array[:] += self._factor.solve(self._residual_of(b, x).array_r)
            else:
                x.array[:] = self._factor.solve(b.array_r)
        self.iterations += iterations
        if self._settings.verbose:
            residual = self._residual_of(b, x).norm() / (b.norm() or 1.0)
            log.info(
                "Solved %s: %d iterations, relative residual %.2e", self._defaults.name, iterations, residual
            )
        return failure or (None if np.isfinite(x.norm()) else "the solution is not finite")

    def _residual_of(self, b: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        self._product.mult(x, self._residual)
        self._residual.aypx(-1.0, b)
        return self._residual

    @property
    def _precision(self) -> str:
        return self._settings.precision or self._defaults.precision

    @property
    def _tolerance(self) -> float:
        return self._settings.tolerance or self._defaults.tolerance

    def _choose(self, layers: Indices | None) -> str:
        settings, given = self._settings, self._settings.model_fields_set
        method = settings.implied_method
        asks_for_iterations = given & {"tolerance", "max_iterations", "initial_guess"}
        if self._section:
            return "separable"
        if method == "separable":
            raise SettingError(
                f"{self._defaults.key}.method",
                f'"separable" needs hexahedra in a prism, with at most {MOST_LINES:,} lines.\nUse "auto".',
            )
        if layers is None:
            if method == "direct" or (method == "auto" and not asks_for_iterations):
                return "sparse-direct"
            return "petsc" if method == "petsc" else "algebraic-multigrid"
        sizes = layer_sizes(self._matrix, layers)
        entries = (sizes**2).sum() / 2
        if method == "auto":
            fits = sizes.max() <= _AUTO_LAYER and entries <= _AUTO_ENTRIES
            method = "direct" if fits and not asks_for_iterations else "multigrid"
        if method == "direct" and entries > _MOST_ENTRIES:
            raise SettingError(
                f"{self._defaults.key}.method",
                f'the direct factor would need {4e-9 * entries:.0f} GB or more.\nUse "multigrid".',
            )
        return "algebraic-multigrid" if method == "multigrid" and self._length is None else method

    def _stopping(self) -> PetscOptions:
        return {
            "ksp_rtol": self._tolerance,
            "ksp_atol": _ROUND_OFF,
            "ksp_max_it": self._settings.max_iterations,
        }

    def _iterative(self) -> Krylov:
        settings, table = self._settings, self._defaults.key
        options = self._stopping() | {"ksp_initial_guess_nonzero": settings.initial_guess}
        if self.method == "multigrid":
            assert self._length is not None
            stencil = stencil_matrix(self._matrix, self._length)
            cycle = LineMultigrid(grounded_copy(self._matrix, self._null_vector), stencil, self._length)
            product = self._matrix if self._tolerance < ACCURACY else stencil
            krylov = Krylov(
                self._with_null_space(product), product, options | _CG | {"pc_type": "python"}, {}, table
            )
            krylov.ksp.pc.setPythonContext(cycle)
            return krylov
        options |= {"pc_type": "bjacobi"} if self.method == "petsc" else _CG | ALGEBRAIC_MULTIGRID
        chosen = {}
        for key in settings.model_fields_set & _OPTION_OF_KEY.keys():
            options[_OPTION_OF_KEY[key]] = getattr(settings, key)
            chosen[_OPTION_OF_KEY[key]] = f"{table}.{key}"
        for name, value in settings.petsc.items():
            options[name.lstrip("-")] = value
            chosen[name.lstrip("-")] = f"{table}.petsc.{name}"
        approximation = grounded_copy(self._approximation or self._matrix, self._null_vector)
        krylov = Krylov(self._with_null_space(self._matrix), approximation, options, chosen, table)
        krylov.ksp.pc.setGAMGLevels(settings.multigrid_levels)
        return krylov

    def _fallback(self) -> Krylov:
        table = f"{self._defaults.key}.fallback"
        options = {name.lstrip("-"): value for name, value in self._settings.fallback.items()}
        chosen = {name: f"{table}.{name}" for name in options}
        options = self._stopping() | {"ksp_max_it": 10_000} | (options or _SPARSE_LU)
        definite = grounded_copy(self._matrix, self._null_vector)
        return Krylov(self._with_null_space(self._matrix), definite, options, chosen, table)

    def _with_null_space(self, matrix: PETSc.Mat) -> PETSc.Mat:
        if self._null_vector is not None:
            unit = self._null_vector.copy()
            unit.normalize()
            matrix.setNullSpace(PETSc.NullSpace().create(vectors=[unit], comm=matrix.comm))
        return matrix


def grounded_copy(matrix: PETSc.Mat, null_vector: PETSc.Vec | None) -> PETSc.Mat:
    """A copy with one diagonal entry doubled. It is definite, and solves every solvable system exactly."""
    if null_vector is None:
        return matrix
    grounded, diagonal = matrix.copy(), matrix.getDiagonal()
    row, _ = (diagonal * null_vector).max()
    first, end = diagonal.getOwnershipRange()
    if first <= row < end:
        diagonal.array[row - first] *= 2
    grounded.setDiagonal(diagonal)
    return grounded

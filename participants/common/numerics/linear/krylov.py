"""PETSc's solvers, configured by a table of options."""

import itertools
from collections.abc import Mapping

from petsc4py import PETSc

from participants.common.errors import SettingError
from participants.common.settings.sections.numerics import PetscOptions

ALGEBRAIC_MULTIGRID: PetscOptions = {"pc_type": "gamg", "pc_gamg_threshold": 0.02}

_numbers = itertools.count()
_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIV")}


class Krylov:
    """A KSP with options of its own. All methods are collective."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        preconditioner_matrix: PETSc.Mat,
        options: Mapping[str, object],
        chosen: Mapping[str, str],
        key: str,
    ) -> None:
        """`chosen` maps the options that the user set to their keys in case.toml; `key` is their table."""
        self._chosen, self._key = dict(chosen), key
        self._prefix = f"myocouple_{next(_numbers)}_"
        if "hypre" in options.values() and not PETSc.Sys.hasExternalPackage("hypre"):
            raise SettingError(
                key,
                "this PETSc was built without hypre.\n"
                'Use method = "multigrid", or take DOLFINx from conda or Spack, whose PETSc has it.',
            )
        database = PETSc.Options(self._prefix)
        for name, value in options.items():
            database[name] = str(value).lower() if isinstance(value, bool) else value
        PETSc.Options()["options_left"] = "false"  # we report unused options ourselves
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(matrix, preconditioner_matrix)
        try:
            self.ksp.setFromOptions()
            if self.ksp.getType() == "preonly":
                self.ksp.setInitialGuessNonzero(False)
        except PETSc.Error as error:
            raise self._refusal(error) from None

    def set_up(self) -> None:
        """Build the preconditioner now and not in the first solve."""
        try:
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()
        except PETSc.Error as error:
            raise self._refusal(error) from None

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> str | None:
        """Solve into `x`, and return the cause if that failed."""
        try:
            self.ksp.solve(b, x)
        except PETSc.Error as error:
            raise self._refusal(error) from None
        reason = self.ksp.getConvergedReason()
        if reason < 0:
            return f"{_REASONS.get(reason, reason)} after {self.ksp.its} iterations"
        if self.ksp.its > 0:
            self._check_options()
        return None

    def _check_options(self) -> None:
        """PETSc reads some options only when it first applies the preconditioner."""
        for name, key in self._chosen.items():
            if not any(self.ksp.comm.tompi4py().allgather(PETSc.Options().used(self._prefix + name))):
                raise SettingError(
                    key,
                    f"PETSc did not use the option {name} with ksp_type = {self.ksp.getType()} and "
                    f"pc_type = {self.ksp.pc.getType()}.\nCheck its spelling, or remove it.",
                )
        self._chosen = {}

    def _refusal(self, error: PETSc.Error) -> SettingError:
        cause = str(error).splitlines()[-1].partition("] ")[2] or str(error)
        return SettingError(self._key, f"PETSc refused the solver: {cause}\nCorrect its options.")

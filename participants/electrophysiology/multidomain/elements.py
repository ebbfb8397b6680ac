"""The diffusion step of compartments with general sparse matrices."""

from petsc4py import PETSc

from adapter.arrays import Floats
from participants.common.numerics.linear.solver import LinearSolver, SolverDefaults
from participants.common.settings.sections.numerics import SolverSettings
from participants.electrophysiology.multidomain.compartments import Matrices

_DEFAULTS = SolverDefaults("the compartments", "numerics.compartments", tolerance=1e-4, precision="double")
# The capacitance dominates these matrices, so an incomplete factor needs only a few iterations.
_SETTINGS = SolverSettings(petsc={"ksp_type": "cg", "sub_pc_type": "icc"})


class Elements:
    """The compartments' diffusion on finite elements, for any fibres. All methods are collective."""

    def __init__(self, matrices: Matrices, restriction: PETSc.Mat, earlier: "Elements | None") -> None:
        self._matrices, self._restriction = matrices, restriction
        self._inside, self._rhs = matrices.conduction.createVecs()
        self._change = self._rhs.duplicate()
        self._solver: LinearSolver | None = earlier._solver if earlier else None

    def matrices(self) -> Matrices:
        return self._matrices

    def set_step(self, implicit_step: float) -> None:
        matrix = self._matrices.conduction.copy()
        matrix.axpy(1 / implicit_step, self._matrices.capacitance)
        self._solver = LinearSolver(matrix, _SETTINGS, _DEFAULTS, earlier=self._solver)

    def diffuse(self, voltage: Floats, potential: PETSc.Vec, change: Floats, source: PETSc.Vec) -> None:
        conduction = self._matrices.conduction
        self._restriction.mult(potential, self._inside)
        self._inside.array[:] += voltage
        conduction.mult(self._inside, self._rhs)
        self._rhs.scale(-1.0)
        self._change.array[:] = change
        assert self._solver is not None
        self._solver.solve(self._rhs, self._change)
        change[:] = self._change.array_r

        self._inside.array[:] = -(voltage + change)
        conduction.mult(self._inside, self._rhs)
        self._restriction.multTranspose(self._rhs, source)

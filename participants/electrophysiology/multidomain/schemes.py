"""The implicit diffusion step, solved by splitting or as one block system.

With C and A the compartments' capacitance and conduction, R the copy of a nodal vector to each of them,
K the extracellular conduction and h the implicit step, the change d of the voltage V and the potential
phi obey

    (C / h + A) d + A R phi           = -A V
    R' A d + (K + R' A R) phi         = -R' A V + the current that enters at the nodes
"""

from typing import Protocol

import numpy as np
from petsc4py import PETSc

from adapter.arrays import Floats, Indices
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.distributed_space import DistributedSpace
from participants.common.numerics.linear.solver import LinearSolver, SolverDefaults
from participants.common.run.stopwatch import Stopwatch
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.multidomain.compartments import Matrices
from participants.electrophysiology.multidomain.likeness import Likeness


class Compartments(Protocol):
    """The intracellular spaces, as in `Cables`."""

    def set_step(self, implicit_step: float) -> None: ...

    def diffuse(self, voltage: Floats, potential: PETSc.Vec, change: Floats, source: PETSc.Vec) -> None: ...


class Embedded:
    """Compartments on other nodes than the potential. The `embedding` interpolates it there, and its
    transpose spreads their current."""

    def __init__(self, compartments: Compartments, embedding: PETSc.Mat) -> None:
        self._compartments, self._embedding = compartments, embedding
        self._potential, self._source = embedding.createVecLeft(), embedding.createVecLeft()

    def set_step(self, implicit_step: float) -> None:
        self._compartments.set_step(implicit_step)

    def diffuse(self, voltage: Floats, potential: PETSc.Vec, change: Floats, source: PETSc.Vec) -> None:
        self._embedding.mult(potential, self._potential)
        self._compartments.diffuse(voltage, self._potential, change, self._source)
        self._embedding.multTranspose(self._source, source)


class Scheme(Protocol):
    """All methods are collective. `change` and `potential` hold guesses, and receive the results."""

    solver: LinearSolver

    def set_step(self, implicit_step: float) -> None: ...

    def begin(self, voltage: Floats, change: Floats, potential: PETSc.Vec) -> None:
        """Do the work that does not depend on the current."""

    def solve(self, voltage: Floats, change: Floats, potential: PETSc.Vec, current: PETSc.Vec) -> None:
        """Find the potential. It may be called again with another current."""


class SplitScheme:
    """Block Gauss-Seidel: the compartments under a guessed potential, then the potential.

    A sweep shrinks the guess's error by at least the intracellular share of the conductivity along the
    fibres, and the guess is extrapolated to second order, so one sweep keeps the order of the method.
    """

    def __init__(
        self,
        domain: DistributedMesh | DistributedSpace | Likeness,
        compartments: Compartments,
        bulk: PETSc.Mat,
        settings: Settings,
        stopwatch: Stopwatch,
        earlier: LinearSolver | None,
    ) -> None:
        """`bulk` is K + R' A R."""
        self._compartments, self._sweeps, self._stopwatch = compartments, settings.numerics.sweeps, stopwatch
        self._first_source, self._rhs, ones = domain.vector(), domain.vector(), domain.vector()
        ones.set(1.0)
        defaults = SolverDefaults("the potential", "solver", tolerance=2e-3, precision="single")
        self.solver = LinearSolver(
            bulk, settings.solver, defaults, layers=domain.layers, null_vector=ones, earlier=earlier
        )

    def set_step(self, implicit_step: float) -> None:
        self._compartments.set_step(implicit_step)

    def begin(self, voltage: Floats, change: Floats, potential: PETSc.Vec) -> None:
        with self._stopwatch("compartments"):
            self._compartments.diffuse(voltage, potential, change, self._first_source)

    def solve(self, voltage: Floats, change: Floats, potential: PETSc.Vec, current: PETSc.Vec) -> None:
        self._first_source.copy(self._rhs)
        for sweep in range(self._sweeps):
            if sweep:
                with self._stopwatch("compartments"):
                    self._compartments.diffuse(voltage, potential, change, self._rhs)
            with self._stopwatch("potential"):
                self._rhs.axpy(1.0, current)
                self.solver.solve(self._rhs, potential)


class BlockScheme:
    """Both rows in one matrix, whose unknowns on each rank are the compartments' and then the nodes'."""

    def __init__(
        self,
        layers: tuple[Indices, Indices],
        copying: PETSc.Mat,
        matrices: Matrices,
        bulk: PETSc.Mat,
        settings: Settings,
        stopwatch: Stopwatch,
        earlier: LinearSolver | None,
    ) -> None:
        """`copying` is R, and `layers` are those of its rows and of its columns."""
        self._matrices, self._bulk, self._settings, self._stopwatch = matrices, bulk, settings, stopwatch
        self._coupling = matrices.conduction.matMult(copying)
        self._layers = np.concatenate(layers)
        self._work, self._stored = matrices.capacitance.createVecs()
        self._entries, self._earlier = self._work.local_size, earlier

    def set_step(self, implicit_step: float) -> None:
        self._step = implicit_step
        compartments = self._matrices.conduction.copy()
        compartments.axpy(1 / implicit_step, self._matrices.capacitance)

        def join(upper: PETSc.Mat | None, lower: PETSc.Mat | None) -> PETSc.Mat:
            blocks = [[compartments, upper], [lower, self._bulk]]
            return PETSc.Mat().createNest(blocks, comm=self._bulk.comm).convert("aij")

        matrix = join(self._coupling, self._coupling.transpose(PETSc.Mat()))
        self._x, self._rhs = matrix.createVecs()
        constant = self._x.duplicate()
        constant.array[:] = np.arange(constant.local_size) >= self._entries
        self._earlier = self.solver = LinearSolver(
            matrix,
            self._settings.solver,
            SolverDefaults("the block system", "solver", tolerance=1e-7, precision="double"),
            layers=self._layers,
            null_vector=constant,
            earlier=self._earlier,
            approximation=None
            if self._settings.numerics.preconditioner_matrix == "whole"
            else join(None, None),
        )

    def begin(self, voltage: Floats, change: Floats, potential: PETSc.Vec) -> None:
        with self._stopwatch("compartments"):
            self._work.array[:] = voltage / self._step
            self._matrices.capacitance.mult(self._work, self._stored)

    def solve(self, voltage: Floats, change: Floats, potential: PETSc.Vec, current: PETSc.Vec) -> None:
        # The unknown is V + d, so that the tolerance is relative to the whole solution.
        with self._stopwatch("potential"):
            self._rhs.array[:] = np.concatenate([self._stored.array_r, current.array_r])
            self._x.array[:] = np.concatenate([voltage + change, potential.array_r])
            self.solver.solve(self._rhs, self._x)
            change[:] = self._x.array_r[: self._entries] - voltage
            potential.array[:] = self._x.array_r[self._entries :]

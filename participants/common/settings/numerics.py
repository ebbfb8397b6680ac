"""Time stepping, discretisation and linear solvers."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from participants.common.settings.base import Count, Point, Positive, Section

PetscOptions = dict[str, str | int | float | bool]
_MULTIGRID_KEYS = ("multigrid_type", "multigrid_cycle", "multigrid_levels")
_BLOCK_KEYS = ("block_solver", "block_preconditioner")


class TimeSettings(Section):
    """The time step and the end."""

    step: Positive = 0.025
    """Longest step of the electrophysiology in ms. A coupling window is divided into equal steps."""
    end: Positive | None = None
    """End of the run in ms. A coupled case takes it from precice-config.xml unless it is set here."""


class SolverSettings(Section):
    """A linear solver."""

    method: Literal["auto", "direct", "multigrid", "petsc"] = "auto"
    """`direct` is a banded Cholesky factor, `multigrid` is preconditioned CG, and `auto` takes the factor
    where it is small enough and no key below asks for iterations. `petsc` starts from PETSc's defaults,
    GMRES with ILU on each rank."""
    precision: Literal["single", "double"] | None = None
    """Of the direct factor. By default single in the muscle, where it corrects a good guess, and double in
    the fat."""
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Relative residual at which an iterative method stops. By default 1e-4 for the muscle's potential,
    1e-7 for its block system and 1e-6 in the fat."""
    max_iterations: Count = 1000
    """An iterative method has failed after this many iterations."""
    initial_guess: bool = True
    """Start an iterative method from the last solutions instead of zero."""
    verbose: bool = False
    """Log the iterations and the residual of each solve."""
    multigrid_type: Literal["agg", "classical"] = "agg"
    """How algebraic multigrid coarsens."""
    multigrid_cycle: Literal["v", "w"] = "v"
    """The cycle of algebraic multigrid."""
    multigrid_levels: Annotated[int, Field(ge=2, le=30)] = 25
    """The most levels that algebraic multigrid builds."""
    block_solver: str = "preonly"
    """With `method = "petsc"`: the Krylov method on each block of block Jacobi."""
    block_preconditioner: str = "ilu"
    """With `method = "petsc"`: the preconditioner on each block of block Jacobi."""
    petsc: PetscOptions = Field(default_factory=dict)
    """Any PETSc options, without prefix, such as `{ ksp_type = "bcgs" }`. They override the keys above,
    and turn `auto` into `petsc`. One that PETSc does not use is an error."""
    fallback: PetscOptions = Field(default_factory=dict)
    """PETSc options of the solver that takes over when a solve fails. By default a sparse LU factor."""

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        reason = f'with method = "{self.method}"'
        if self.method == "direct" or (self.method == "auto" and self.precision):
            reason = "on the direct solver"
            iterative = ("tolerance", "max_iterations", "initial_guess", "petsc")
            self.refuse(iterative + _MULTIGRID_KEYS + _BLOCK_KEYS, reason)
        elif self.method == "petsc" or (self.method == "auto" and self.petsc):
            self.refuse(["precision"], "with a solver of PETSc")
        else:
            self.refuse(_BLOCK_KEYS + (("precision",) if self.method == "multigrid" else ()), reason)
        return self


class NumericsSettings(Section):
    """How the multidomain equations are discretised and solved."""

    theta: Annotated[float, Field(ge=0.5, le=1)] = 0.5
    """Weight of the implicit diffusion term: 0.5 is Crank-Nicolson, 1 is implicit Euler."""
    mass: Literal["consistent", "lumped"] = "consistent"
    """The compartments' mass matrix."""
    compartments: Literal["auto", "cables", "elements"] = "auto"
    """`cables` puts the fibres on the mesh lines and solves each line alone. `elements` integrates over
    the cells, for any fibre direction. `auto` takes cables where the mesh lines follow the fibres."""
    scheme: Literal["split", "block"] = "split"
    """`split` solves the compartments and the potential in turn; `block` solves them as one system."""
    sweeps: Count = 1
    """With the split scheme: potential solves a step. More sweeps approach the block scheme's result."""
    preconditioner_matrix: Literal["whole", "diagonal-blocks"] = "whole"
    """With the block scheme: what the preconditioner is built from."""
    gauge: Literal["muscle-mean", "fat-mean", "ground"] = "muscle-mean"
    """What is zero, in muscle and fat alike: the potential's mean over one of them, or its value at
    `ground`."""
    ground: Point | None = None
    """With `gauge = "ground"`: a point in the muscle or the fat, in cm."""

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        other = "sweeps" if self.scheme == "block" else "preconditioner_matrix"
        self.refuse([other], f'with scheme = "{self.scheme}"')
        if self.gauge != "ground":
            self.refuse(["ground"], 'unless gauge = "ground"')
        elif self.ground is None:
            raise ValueError('gauge = "ground" needs a point.\nAdd ground = [x, y, z].')
        return self

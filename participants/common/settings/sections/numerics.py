"""Time stepping, discretisation and linear solvers."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from participants.common.settings.sections.base import Count, NonNegative, Point, Positive, Section
from participants.common.settings.sections.run import EndSettings

PetscOptions = dict[str, str | int | float | bool]
_ITERATIVE = {"tolerance", "max_iterations", "initial_guess"}
_KEYS_OF_METHOD = {
    "separable": set(),
    "direct": {"precision"},
    "multigrid": _ITERATIVE,
    "petsc": _ITERATIVE | {"petsc", "block_solver", "block_preconditioner"},
    "algebraic-multigrid": _ITERATIVE | {"petsc", "multigrid_type", "multigrid_cycle", "multigrid_levels"},
}


class TimeSettings(EndSettings):
    """The time step and the end."""

    step: Positive = 0.025
    """Longest step of the electrophysiology in ms. A coupling window is divided into equal steps."""


class SolverSettings(Section):
    """A linear solver."""

    method: Literal["auto", "separable", "direct", "multigrid", "algebraic-multigrid", "petsc"] = "auto"
    """`separable` solves a prism in the modes of its cross-section. `direct` eliminates layer after layer, or
    on a limb by nested dissection. `multigrid` is CG with line solves and a coarse grid, and
    `algebraic-multigrid` is CG with PETSc's GAMG. `petsc` starts from GMRES with ILU on each rank. `auto`
    takes the method that the keys below belong to; without any, `separable` where it applies, `direct` where
    its factor is small enough and else `multigrid`."""
    precision: Literal["single", "double"] | None = None
    """Of the direct factor. By default single in the muscle, where it corrects a good guess, and double in
    a layer of fat. A limb's passive tissue has single too."""
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Relative residual at which an iterative method stops. By default 2e-3 for the muscle's potential,
    which starts from a good guess, 1e-7 for its block system and 1e-6 in the fat."""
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
    """Any PETSc options, without prefix, such as `{ ksp_type = "bcgs" }`. They override the keys above.
    One that PETSc does not use is an error."""
    fallback: PetscOptions = Field(default_factory=dict)
    """PETSc options of the solver that takes over when a solve fails. By default a sparse LU factor."""

    @property
    def implied_method(self) -> str:
        """The method, or for "auto" the first that all given keys belong to, unless two of ours would do."""
        given = self.model_fields_set - {"method", "verbose", "fallback"}
        if self.method != "auto" or given <= _ITERATIVE:
            return self.method
        return next((method for method, keys in _KEYS_OF_METHOD.items() if given <= keys), "petsc")

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        if (method := self.implied_method) != "auto":
            others = set().union(*_KEYS_OF_METHOD.values()) - _KEYS_OF_METHOD[method]
            self.refuse(sorted(others), f'with the method "{method}"')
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
    sweeps: Annotated[int, Field(ge=1, le=1000)] = 1
    """With the split scheme: potential solves a step. More sweeps approach the block scheme's result."""
    preconditioner_matrix: Literal["whole", "diagonal-blocks"] = "whole"
    """With the block scheme: what the preconditioner is built from."""
    rebuild_interval: Positive = 5.0
    """Where the coupling sends `Displacement`: the time in ms between rebuilds of the operators of muscle
    and fat for the moved geometry."""
    rebuild_strain: NonNegative = 0.01
    """A rebuild is left out until the tissue has somewhere been strained or turned by this much since the
    last; on a limb, strained in the root mean square. It counts as 0 with
    `electrodes.attachment = "space"`."""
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

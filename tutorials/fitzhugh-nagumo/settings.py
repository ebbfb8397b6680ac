"""The keys of this case. Each of the tables demo, front and spiral is one simulation, or false."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from myocouple.program import Count, ExistingFile, NonNegative, Positive, RunSettings, Section
from participants.common.settings.monodomain import MonodomainSettings

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Patch(Section):
    """A part in which a field starts away from rest."""

    field: Literal["u", "c"]
    value: float
    x: Pair = Field(default_factory=lambda: [-1e300, 1e300])
    y: Pair = Field(default_factory=lambda: [-1e300, 1e300])


class Run(MonodomainSettings):
    size: Annotated[list[Positive], Field(min_length=2, max_length=2)] = Field(
        default_factory=lambda: [70.0, 70.0]
    )
    cells: Annotated[list[Count], Field(min_length=2, max_length=2)] = Field(default_factory=lambda: [20, 20])
    mesh: ExistingFile | None = None
    """A Gmsh, XDMF or VTU file in place of the rectangle."""
    fibre_angle: float = 0.0
    """In degrees, from x towards y."""
    step: Positive = 0.05
    end: Positive = 0.6
    field_interval: NonNegative = 0.2
    """Between the fields for ParaView; 0 for none."""
    patches: list[Patch] = Field(default_factory=list)

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        if self.mesh:
            self.refuse(["size", "cells"], "with a mesh file")
        if not isinstance(self.sigma, list):
            self.refuse(["fibre_angle"], "unless sigma is [along, across]")
        return self


class Settings(RunSettings):
    demo: Run | Literal[False] = False
    front: Run | Literal[False] = False
    """Its speed along x is measured over the second half of the time."""
    spiral: Run | Literal[False] = False

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        self.time.refuse(["end"], "here: each of demo, front and spiral has its own end")
        return self

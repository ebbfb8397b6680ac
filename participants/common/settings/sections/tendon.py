"""The tables [tendons.NAME]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from participants.common.settings.sections.base import (
    Count,
    ExistingFile,
    LengthUnit,
    NonNegative,
    Positive,
    Section,
)

_OF_NONLINEAR = ["k1", "k2", "mu", "c", "exponents"]


class TendonSettings(Section):
    """A [tendon that is a participant](tendons.md), under its name in the XML file. Stresses are in N/cm2.
    The nonlinear law's defaults are those of a human Achilles tendon."""

    end: Literal["origin", "insertion"] | None = None
    """The end of the muscle that it continues. By default that which its name holds, or else the origin for
    the first tendon and the insertion for the others."""
    length: Annotated[float, Field(ge=0.01, le=100)] = 2.0
    """In cm, along the muscle's axis. It has the cross-section of the muscle's end."""
    cells_across: (
        Annotated[list[Annotated[int, Field(ge=1, le=30)]], Field(min_length=2, max_length=2)] | None
    ) = None
    """Over the muscle's end. By default as in `mechanics.cells`."""
    cells_along: Annotated[Count, Field(le=200)] = 3
    """Each cell is twelve quadratic tetrahedra."""
    geometry: ExistingFile | None = None
    """A volume mesh that touches the muscle's end, in place of the three keys above."""
    length_unit: LengthUnit = "cm"
    """Of that file's coordinates."""
    law: Literal["linear", "nonlinear"] = "linear"
    """`linear` is that of Saint Venant and Kirchhoff, and `nonlinear` that of Carniel and Fancello."""
    modulus: Positive = 7e4
    """Linear: Young's modulus."""
    shear_modulus: Positive | None = None
    """Linear: by default 3/7 of `modulus`."""
    k1: Positive = 4221.7
    """Nonlinear: the factor of the fibres' quadratic term."""
    k2: NonNegative = 41136.0
    """Nonlinear: the factor of their cubic term."""
    mu: Positive = 0.376
    """Nonlinear: the matrix's shear modulus."""
    c: Positive = 0.998
    """Nonlinear: the factor of the exponential term."""
    exponents: Annotated[list[NonNegative], Field(min_length=4, max_length=4)] = [14.92, 14.7, 9.64, 11.24]
    """Nonlinear: its ca, ct, cat and ctt, which have no unit."""

    @property
    def shear(self) -> float:
        return self.shear_modulus or 3 / 7 * self.modulus

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.refuse(
            _OF_NONLINEAR if self.law == "linear" else ["modulus", "shear_modulus"],
            f'with law = "{self.law}"',
        )
        if self.geometry:
            self.refuse(["length", "cells_across", "cells_along"], "next to a geometry")
        else:
            self.refuse(["length_unit"], "without a geometry")
        if self.modulus >= 3 * self.shear:
            raise ValueError(
                "no solid has a modulus of three times its shear modulus, or more.\nRaise shear_modulus."
            )
        along, across, mixed, between = self.exponents
        if across <= between or along * (across + between) <= 2 * mixed**2:
            raise ValueError(
                "these exponents let a strain lower the energy.\n"
                "Keep ct above ctt, and ca (ct + ctt) above 2 cat^2."
            )
        return self

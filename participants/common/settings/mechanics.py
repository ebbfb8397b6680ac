"""The muscle's material, its supports and its mechanical solver."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from participants.common.settings.base import Count, NonNegative, Positive, Section


class MechanicsSettings(Section):
    """The contraction. Stresses are in N/cm2; 1 N/cm2 is 10 kPa."""

    cells: Annotated[list[Count], Field(min_length=3, max_length=3)] = [4, 4, 8]
    """Cells of the mechanics mesh across, across and along the muscle. Each has quadratic displacements."""
    c1: NonNegative = 3.176e-10
    """The Mooney-Rivlin constant of the first invariant, in N/cm2."""
    c2: NonNegative = 1.813
    """The Mooney-Rivlin constant of the second invariant, in N/cm2."""
    fibre_stiffness: NonNegative = 1.075e-2
    """The factor b of the fibres' passive stress b (stretch^d - 1), in N/cm2."""
    fibre_exponent: Positive = 9.1733
    """The exponent d of the fibres' passive stress."""
    max_stress: NonNegative = 7.3
    """The active stress at full activation and optimal stretch, in N/cm2 of the resting cross-section."""
    force_length: bool = True
    """Whether the active stress falls off on both sides of `optimal_stretch`. Set it to `false` if the
    membrane model applies its own force-length relation."""
    optimal_stretch: Positive = 1.2
    """The fibre stretch of the greatest active stress. There is none below 0.6 or above 1.4 times this."""
    ends: Literal["clamped", "sliding"] = "clamped"
    """`clamped` ends do not move at all. `sliding` ends keep their distance but may widen or narrow, so that
    a block deforms uniformly."""
    tolerance: Annotated[float, Field(ge=1e-12, le=1e-2)] = 1e-6
    """Newton's method stops when the unbalanced nodal forces have fallen to this fraction of `max_stress`
    times the area of an end."""
    max_iterations: Count = 40
    """Newton iterations after which a load step is given up and halved."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.c1 + self.c2 == 0:
            raise ValueError("c1 and c2 are both 0, so nothing resists shear.\nMake one of them positive.")
        if not self.force_length:
            self.refuse(["optimal_stretch"], "without force_length")
        if self.fibre_stiffness == 0:
            self.refuse(["fibre_exponent"], "when fibre_stiffness is 0")
        return self

"""The muscle's material, its supports and its mechanical solver."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictBool, model_validator

from adapter.arrays import Floats
from participants.common.settings.sections.base import Count, NonNegative, Positive, Section
from participants.common.settings.sections.course import STRETCH, Pairs, or_from_file


def _rising(course: list[list[float]]) -> list[list[float]]:
    if any(later[0] <= earlier[0] for earlier, later in pairwise(course)):
        raise ValueError("the times of a load or a stretch must rise.\nSort its [time, value] pairs.")
    return course


def _bearable(course: list[list[float]]) -> list[list[float]]:
    if not all(0.3 <= value <= 3 for _, value in course):
        raise ValueError("a stretch must be from 0.3 to 3.\nGive pairs of [time, multiple of the length].")
    return course


Course = Annotated[Pairs, AfterValidator(_rising)]
Stretch = Annotated[Course, AfterValidator(_bearable), or_from_file(STRETCH)]
FORCE_LENGTH_WIDTH = 0.4
"""The active stress vanishes at this share of the optimal stretch on either side of it."""
OF_SHAPE = (
    "cells",
    "c1",
    "c2",
    "fibre_stiffness",
    "fibre_exponent",
    "soft_modulus",
    "tendon_modulus",
    "moved_bones",
    "ends",
    "tolerance",
    "max_iterations",
)
"""The keys that decide a limb's shapes in `record`."""


class MechanicsSettings(Section):
    """The contraction. Stresses are in N/cm2; 1 N/cm2 is 10 kPa."""

    cells: Annotated[list[Count], Field(min_length=3, max_length=3)] = [4, 4, 8]
    """Cells of the mechanics mesh across, across and along the muscle; on a limb, in the active muscle's
    belly. Each has quadratic displacements."""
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
    titin_stiffness: NonNegative = 4.0
    """The stiffness of an active fibre that [would else be pulled out](mechanics.md#titin), in `max_stress`
    for each unit of stretch. With 0 it is pulled out."""
    max_velocity: Positive | None = None
    """The shortening velocity at which the active stress vanishes, in lengths a second; about 10 in fast
    fibres. By default the stress does not depend on the velocity."""
    hill_curvature: Positive = 0.25
    """Hill's a/F0: the smaller, the faster the force falls as the muscle shortens."""
    eccentric_factor: Annotated[float, Field(gt=1, le=3)] = 1.5
    """The active stress in fast lengthening, over that at rest."""
    dynamic: bool = False
    """Whether the tissue has inertia."""
    density: Positive = 1.0
    """In g/cm3."""
    fat: bool = False
    """Include the fat and skin, as the muscle's passive material."""
    tendon_length: NonNegative = 0.0
    """In cm. A tendon of this length continues each end, with the end's cross-section."""
    tendon_modulus: Positive = 7e4
    """The tendons' Young's modulus, in N/cm2."""
    soft_modulus: Positive = 0.1
    """On a limb: the shear modulus of fat, skin and passive muscles, in N/cm2."""
    moved_bones: list[str] | None = None
    """On a limb: the bones that move with the insertion. The others are held. By default those move whose
    middle lies beyond the insertion."""
    ends: Literal["clamped", "sliding"] = "clamped"
    """Both ends move as a whole. `clamped` ends keep their shape. `sliding` ends may widen or narrow, so that
    a block deforms uniformly."""
    prestretch: Annotated[float, Field(ge=0.3, le=3)] = 1.0
    """Before the run, the ends are moved to this multiple of their distance in the geometry."""
    stretch: Stretch | None = None
    """Moves the far end: [time in ms, multiple of the prestretched distance] pairs, joined by straight lines
    and held beyond the ends; or [a column of a table](running.md#a-drive-or-a-stretch-from-a-file)."""
    load: StrictBool | NonNegative | Course = False
    """A force in N that pulls on the far end, which is then free: a number, or [time in ms, force] pairs.
    With `false` that end is held."""
    tolerance: Annotated[float, Field(ge=1e-12, le=1e-2)] = 1e-6
    """Newton's method stops when the unbalanced nodal forces have fallen to this fraction of `max_stress`
    times the area of an end."""
    max_iterations: Count = 40
    """Newton iterations after which a load step is given up and halved."""

    def force_at(self, stretches: Floats) -> Floats:
        """The force-length relation: the active stress over `max_stress`."""
        strains = (stretches / self.optimal_stretch - 1) / FORCE_LENGTH_WIDTH
        return (1 - self.force_length * strains**2).clip(0)

    def passive_stress(self, stretches: Floats) -> Floats:
        """Of muscle that is pulled along its fibres, in N/cm2 of the resting cross-section."""
        matrix = 2 * (self.c1 + self.c2 / stretches) * (stretches - stretches**-2.0)
        return matrix + self.fibre_stiffness * (stretches**self.fibre_exponent - 1) / stretches

    def compression_at(self, stretch: float) -> float:
        """The stress with which a passive muscle resists being shortened; 0 if it is not."""
        return max(-float(self.passive_stress(np.array(stretch))), 0.0)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.c1 + self.c2 == 0:
            raise ValueError("c1 and c2 are both 0, so nothing resists shear.\nMake one of them positive.")
        if not self.force_length:
            self.refuse(["optimal_stretch", "titin_stiffness"], "without force_length")
        if self.fibre_stiffness == 0:
            self.refuse(["fibre_exponent"], "when fibre_stiffness is 0")
        if self.max_velocity is None:
            self.refuse(["hill_curvature", "eccentric_factor"], "without a max_velocity")
        if not self.dynamic:
            self.refuse(["density"], "unless dynamic = true")
        if self.load is True:
            raise ValueError("load = true names no force.\nGive one in N.")
        if self.load is not False:
            self.refuse(["prestretch", "stretch"], "under a load, which sets the length")
        return self

"""The tables [[needles]]."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from participants.common.settings.sections.base import (
    FractionPair,
    NonNegative,
    Point,
    Positive,
    PositivePair,
    Section,
)

NEEDLE_RATE = 10_240.0
"""In Hz. Every fifth sample falls on one at the usual rate of a grid."""


class NeedleSettings(Section):
    """A [needle or a wire](needles.md) in a muscle. The channels of each `[[needles]]` table follow those of
    the skin."""

    name: Annotated[str, Field(pattern=r"^\w([\w .-]*\w)?$", max_length=40)] = "needle"
    """Of its channel: letters, digits, and between them spaces, dots or hyphens. An array's channels are
    `NAME_0`, `NAME_1` and so on, from the tip."""
    kind: Literal["concentric", "monopolar", "single-fibre", "array"] = "concentric"
    """A `concentric` or a `single-fibre` needle measures against its cannula. A `monopolar` one, and each
    contact of an `array`, is a point that measures against `electrodes.reference`."""
    muscle: str | None = None
    """By default the active one, or that which holds the `tip`."""
    depth: NonNegative = 0.5
    """How far the tip goes on into the muscle, in cm. It heads for the muscle's middle at the level of the
    `entry`."""
    tip: Point | None = None
    """In cm, in place of `depth`."""
    entry: FractionPair | Point | None = None
    """Where it pierces the skin: a point in cm, or fractions [along, across] as in `electrodes.centre`, but
    of its own muscle. By default [0.6, 0.5], beside the junctions; or the point that is nearest to the
    `tip`."""
    contacts: Annotated[int, Field(ge=1, le=128)] = 8
    """Of an array."""
    spacing: Positive = 0.1
    """From one contact of an array to the next, in cm."""
    band: PositivePair | None = None
    """The corners in Hz of its own band-pass, such as [10, 4000]. By default `recording.band`."""

    @property
    def channels(self) -> list[str]:
        return [f"{self.name}_{k}" for k in range(self.contacts)] if self.kind == "array" else [self.name]

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.tip is not None:
            self.refuse(["depth"], "next to a tip")
        if self.kind != "array":
            self.refuse(["contacts", "spacing"], 'unless kind is "array"')
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError("the band's corners must rise.\nGive [lowest, highest] in Hz.")
        return self


@dataclass(frozen=True)
class NeedleChannel:
    """What a recording says of one channel of a needle."""

    channel: str
    needle: str
    kind: str
    muscle: str
    """That which holds the needle's tip."""

    @property
    def is_against_cannula(self) -> bool:
        return self.kind in ("concentric", "single-fibre")

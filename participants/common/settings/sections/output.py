"""The tables for electrodes, probes and output intervals."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from participants.common.settings.sections.base import (
    Count,
    ExistingFile,
    FractionPair,
    LengthUnit,
    NonNegative,
    Point,
    Positive,
    PositivePair,
    Section,
)

USUAL_SPACING, CLOSEST = 0.5, 0.05
"""In cm. No array of surface electrodes is finer than the second."""


class ElectrodeSettings(Section):
    """The electrodes on the skin: a grid placed relative to the muscle, or given positions."""

    rows: Count = 16
    """Electrodes along the muscle."""
    columns: Count = 4
    """Electrodes across it."""
    spacing: Positive | PositivePair | None = None
    """Distance on the skin in cm: one number, or [along, across]. By default 0.5, or less where the grid
    would not fit."""
    centre: FractionPair = [0.5, 0.5]
    """The grid's centre, as fractions [along, across] of the skin. On a limb they are of the muscle's length
    and of the way round, where 0.5 is the skin nearest to the muscle."""
    shift: Annotated[list[float], Field(min_length=2, max_length=2)] = [0.0, 0.0]
    """Moves the grid by [along, across] in cm, towards its later rows and columns. The subject stays as it
    is. On a limb, all shifts of up to 2 cm share one computation."""
    layout: Literal["grid", "rings"] = "grid"
    """A flat `grid`, or `rings` around the limb, one for each row, with the columns evenly spaced."""
    position: Point | None = None
    """The point of the skin at the grid's centre, in cm, in place of `centre`."""
    angle: Annotated[float, Field(ge=-180, le=180)] = 0.0
    """The angle in degrees from the fibres to the grid's columns, anticlockwise as seen from
    outside."""
    reference: str | Point = "skin"
    """What monopolar channels are measured against: the mean over all `"skin"`; the limb's
    `"start"` or `"end"`, as by a strap beyond it; the electrodes' `"average"`; an electrode's name; or a
    point of the skin. The default is `"end"` on a tapered limb, and `numerics.gauge` without a [limb]."""
    positions: ExistingFile | None = None
    """A CSV file with the columns x, y, z and optionally `name`, in place of the grid. Each electrode
    goes to the nearest point of the skin, and together they form one column in the file's order."""
    length_unit: LengthUnit | None = None
    """Of `positions`. By default that in the header, as in `x_mm` or `x (mm)`, and else cm."""
    diameter: NonNegative = 0.0
    """In cm. An electrode measures the mean potential over its disc; with 0 it is a point."""
    attachment: Literal["skin", "space"] = "skin"
    """On a moving muscle: the electrodes go with the `skin`, or stay in `space`, where each measures at the
    nearest point of the skin."""
    montage: Literal["monopolar", "single-differential", "double-differential"] = "monopolar"
    """The channels of emg.csv. Differences are taken between neighbours in a column."""

    @property
    def spacings(self) -> Sequence[float | None]:
        """Along and across."""
        return self.spacing if isinstance(self.spacing, list) else [self.spacing] * 2

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        if self.positions is not None:
            self.refuse(
                ["rows", "columns", "spacing", "centre", "shift", "layout", "position", "angle"],
                "when the positions come from a file",
            )
        else:
            self.refuse(["length_unit"], "without a file of positions")
        if self.position is not None:
            self.refuse(["centre"], "next to a position")
        if self.layout == "rings":
            self.refuse(["angle"], "on rings")
            if isinstance(self.spacing, list):
                raise ValueError("rings take one spacing, from each to the next.\nGive a single number.")
        return self


class ProbeSettings(Section):
    """A value at a point of the tissue. Each `[[probes]]` table is a column of the probes' file."""

    name: Annotated[str, Field(pattern=r"^[^\r\n]+$", max_length=200)]
    """The column's name."""
    at: Point
    """The point, in cm."""
    minus: Point | None = None
    """A second point, whose value is subtracted."""
    unit: Annotated[int, Field(ge=0)] | None = None
    """Measure the membrane voltage of this motor unit. By default the probe measures the extracellular
    potential, in muscle or fat."""


class OutputSettings(Section):
    """How often results are written."""

    interval: Positive = 0.1
    """Between the rows of emg.csv and of the probes' file, in ms."""
    field_interval: NonNegative = 2.0
    """Between the fields for ParaView, in ms. With 0 none are written."""
    unit_fields: bool = False
    """Also write each unit's relative factor, membrane voltage and active stress as fields."""
    progress_interval: Positive = 1.0
    """Between the lines of progress, in ms."""
    probes_file: Annotated[str, Field(pattern=r"^\w[\w .-]*\.csv$")] = "probes.csv"
    """The name of the probes' file in the results folder."""

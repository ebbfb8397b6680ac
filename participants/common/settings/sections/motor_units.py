"""The motor units: their territories, when they fire, and how a firing excites them."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from participants.common.settings.sections.base import (
    ExistingFile,
    Fraction,
    FractionPair,
    NonNegative,
    Positive,
    PositivePair,
    Section,
)
from participants.common.settings.sections.course import DRIVE, Pairs, or_from_file

_PER_UNIT = ("centres", "spread", "spread_cm", "peak", "am", "cm", "junction")
_FUGLEVAND = (
    "drive",
    "recruitment_range",
    "min_rate",
    "peak_rate",
    "gain",
    "jitter",
    "common_drive",
    "shared_input",
    "under_way",
    "drive_is",
)


class Disease(Section):
    """A [disease](needles.md#diseases) of one muscle's units."""

    kind: Literal["myopathy", "neuropathy"]
    """In a `myopathy` fibres are lost, and their diameters spread. In a `neuropathy` units are lost, and
    their neighbours take over most of their fibres."""
    severity: Fraction = 0.5
    """From 0, which is health, to 1."""


class UnitSettings(Section):
    """The pool of motor units, numbered from 0 in the order of recruitment. A key that takes a list holds
    one value for each unit."""

    count: Annotated[int, Field(ge=1, le=2000)] = 10
    """The number of motor units."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Of the subject: its territories, junctions and fibres. It is the default of `firing.seed` too."""
    size_range: Annotated[float, Field(ge=1)] = 10.0
    """Size of the last unit over that of the first. Sizes grow exponentially, and a territory's default
    area and peak each grow with the square root of the size."""
    overlap: Annotated[float, Field(gt=0, le=1000)] = 1.5
    """How many times the territories together cover the cross-section, unless their spread is given."""
    centres: list[FractionPair] | None = None
    """The territories' centres, as fractions of the cross-section's two directions. By default they are
    spread evenly, from a random start."""
    spread: Positive | list[Positive] | None = None
    """Standard deviation of a territory's Gaussian, as a fraction of the muscle's diameter at mid-length.
    By default it follows from `overlap`."""
    spread_cm: Positive | list[Positive] | None = None
    """The same in cm, at mid-length, in place of `spread`."""
    spread_along: Positive | None = None
    """On a limb: the standard deviation in cm by which the middles of a unit's fibres are staggered along
    them. By default 0.4 of their length in a pennate muscle, and no limit in a parallel one."""
    peak: Fraction | list[Fraction] | None = None
    """The relative factor f at a territory's centre. By default the factors' largest sum is 0.3."""
    largest_sum: Annotated[float, Field(gt=0, le=1)] | None = None
    """Scale all relative factors by one number, so that their largest sum is this."""
    filling: Annotated[float, Field(gt=0, le=1)] | None = None
    """In place of `peak` and `largest_sum`: the factors sum to this everywhere. With 1 the units fill the
    muscle, and give the force of its whole cross-section."""
    cutoff: Annotated[float, Field(ge=0, lt=1)] = 0.002
    """A territory ends where its factor falls to this fraction of its peak. With 0, every unit has unknowns
    wherever its factor is positive."""
    factors: ExistingFile | None = None
    """Relative factors by node, in place of Gaussians: a table with the columns x, y, z and then one
    for each unit. Each node takes the values of the nearest row."""
    fibre_distribution: ExistingFile | None = None
    """OpenDiHu's list of each fibre's unit, numbered from 1, in place of Gaussians. The mesh lines are the
    fibres, and a unit's factor is `peak` on its own lines."""
    distribution_entries: Literal["auto", "first", "all"] = "auto"
    """Of a `fibre_distribution` with more entries than the mesh has lines. The `first` ones are used, as in
    OpenDiHu; or `all`, and a line then stands for several fibres. `auto` takes the first ones if they name
    every unit, and warns."""
    am: Positive | list[Positive] | None = None
    """Surface-to-volume ratio in 1/cm. By default from 500 down to 364: fibre radii from 40 to 55 um."""
    diameter: PositivePair | None = None
    """The fibres' diameter in um, in the first and in the last unit, in place of `am`."""
    cm: Positive | list[Positive] = 0.58
    """Membrane capacitance in uF/cm2, in both the membrane model and the diffusion."""
    junction: Fraction | list[Fraction] = 0.5
    """Place of the neuromuscular junctions, as a fraction of the fibres' length."""
    junction_scatter: Annotated[float, Field(ge=0, le=0.5)] = 0.02
    """Each fibre's junction is shifted at random by up to this fraction of its length."""
    junction_shift: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """All junctions of a unit are shifted together in the same way."""
    twitch_time: PositivePair = [90.0, 30.0]
    """The time from a firing to the peak of its twitch in ms, in the first and in the last unit. It serves
    the force of `record`, and in `run` the `mammalian` membrane."""
    disease: Disease | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in _PER_UNIT:
            values = getattr(self, key)
            if isinstance(values, list) and len(values) != self.count:
                raise PydanticCustomError(
                    "per_unit",
                    "has {given} values, but there are {count} units.\n"
                    "Give one value for each unit, or change units.count.",
                    {"key": key, "given": len(values), "count": self.count},
                )
        gaussian = ["centres", "spread", "spread_cm", "spread_along", "size_range", "overlap"]
        if self.factors is not None:
            self.refuse([*gaussian, "peak", "fibre_distribution"], "when the factors come from a file")
        if self.fibre_distribution is not None:
            self.refuse(gaussian, "with a fibre_distribution")
        else:
            self.refuse(["distribution_entries"], "without a fibre_distribution")
        if self.filling is not None:
            self.refuse(["peak", "largest_sum"], "next to a filling")
        if self.spread_cm is not None:
            self.refuse(["spread"], "next to spread_cm")
        if self.spread is not None or self.spread_cm is not None:
            self.refuse(["overlap"], "next to a spread")
        if self.am is not None:
            self.refuse(["diameter"], "next to am")
        return self


class FiringSettings(Section):
    """When the units fire: from a drive by Fuglevand's model, or at given times."""

    seed: Annotated[int, Field(ge=0)] | None = None
    """Of the firings and the noise: another one gives another trial of the same subject. By default
    `units.seed`."""
    drive: Annotated[Fraction | Pairs, or_from_file(DRIVE)] = 1.0
    """Excitation from 0 to 1, where the last unit reaches its peak rate: a number, or [time in ms, drive]
    pairs that are joined by straight lines and held beyond the ends. `{ file = "a.csv", column = "NAME" }`
    takes the pairs [from a table](running.md#a-drive-or-a-stretch-from-a-file)."""
    drive_is: Literal["excitation", "force"] = "excitation"
    """With `force`, the drive is the wanted share of the maximal force, and the `excitation` is found from
    it."""
    recruitment_range: Annotated[float, Field(ge=1)] = 30.0
    """Excitation that recruits the last unit. Thresholds grow exponentially from 1 towards it."""
    min_rate: Positive = 8.0
    """Firing rate at recruitment, in Hz."""
    peak_rate: PositivePair = [35.0, 25.0]
    """Highest rate of the first and of the last unit, in Hz."""
    gain: Positive = 1.0
    """Rise of the rate in Hz for each unit of excitation above the threshold."""
    jitter: Annotated[float, Field(ge=0, le=0.25)] = 0.2
    """Coefficient of variation of the intervals between firings."""
    common_drive: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """Coefficient of variation of a fluctuation at 0.5 to 3 Hz that the rates of all units share."""
    shared_input: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """The same of a [broad-band input](human.md#shared-input), which makes their trains coherent and some
    firings synchronous. It adds to the intervals' variation."""
    under_way: bool = False
    """Whether units that are recruited at time 0 begin at a random point of their interval. Otherwise
    they all fire at that moment, as after a stimulus to the nerve."""
    times: list[list[NonNegative]] | None = None
    """Firing times in ms, a list for each unit, in place of the drive."""
    file: ExistingFile | None = None
    """A [table of firing times](running.md#input-tables), in place of the drive."""
    time_unit: Literal["ms", "s", "us", "samples"] | None = None
    """Of the times in `file`. By default that in its header, as in `time_ms`, `time (s)` or `sample`."""
    sampling_rate: Positive | None = None
    """In Hz, for times in samples. Sample 0 is at time 0."""
    first_unit: Literal[0, 1] | None = None
    """The number that `file` gives the first unit. By default 0, with a warning if it names no such unit."""
    start: float = 0.0
    """The time in `file` or `table` at which the run begins, in ms. Earlier firings are dropped. It serves
    the files of drives, of stretches and of [opensim] too, whose default in OpenSim's formats is their first
    time."""
    units_in: Literal["columns", "rows"] | None = None
    """Where a matrix in `file` or `table` has its units. By default its header or its shape says."""
    table: ExistingFile | None = None
    """OpenDiHu's table of zeros and ones, a row a time slot and a column a unit, in place of the drive. It
    repeats after its last row."""
    table_step: Positive | None = None
    """The time from one slot of `table` to the next, in ms. The file does not hold it."""

    @model_validator(mode="before")
    @classmethod
    def _start_of_own_drive(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("drive"), dict) and "start" in given:
            return given | {"drive": {"start": given["start"]} | given["drive"]}
        return given

    @property
    def course(self) -> list[list[float]]:
        """The drive as [time, level] pairs."""
        return self.drive if isinstance(self.drive, list) else [[0.0, self.drive]]

    @property
    def is_driven(self) -> bool:
        """Whether the firings come from the drive."""
        return self.times is None and self.file is None and self.table is None

    @property
    def for_synergists(self) -> dict[str, Any]:
        """The drive, and the keys that the case sets for it. Given firings leave a synergist silent."""
        keys = {"drive", "drive_is", *self.model_fields_set.intersection(_FUGLEVAND)}
        return {key: getattr(self, key) for key in keys} if self.is_driven else {"drive": 0.0}

    def seed_for(self, units: UnitSettings) -> int:
        return units.seed if self.seed is None else self.seed

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        given = [key for key in ("times", "file", "table") if getattr(self, key) is not None]
        if given:
            self.refuse([*given[1:], *_FUGLEVAND], f"next to firing.{given[0]}")
        if self.file is None:
            self.refuse(["time_unit", "sampling_rate", "first_unit"], "without a file")
        if self.file is None and self.table is None:
            self.refuse(
                ["units_in", *["start"] * (not (info.context or {}).get("has_columns"))],
                "without a file or a table",
            )
        if self.table is None:
            self.refuse(["table_step"], "without a table")
        elif self.table_step is None:
            raise ValueError("OpenDiHu's table holds no time base.\nAdd table_step, in ms a row.")
        if min(self.peak_rate) < self.min_rate:
            raise ValueError("a peak_rate lies below min_rate.\nRaise the one or lower the other.")
        if isinstance(self.drive, list):
            if any(later[0] < earlier[0] for earlier, later in pairwise(self.drive)):
                raise ValueError("the drive's times must not decrease.\nSort its [time, drive] pairs.")
            if not all(0 <= value <= 1 for _, value in self.drive):
                raise ValueError("the drive must stay between 0 and 1.\nGive pairs of [time, drive].")
        return self


class StimulusSettings(Section):
    """What a firing does at each fibre's junction."""

    kind: Literal["voltage", "current"] = "voltage"
    """Raise the membrane voltage at once, or inject a current."""
    profile: Literal["gaussian", "rectangle"] = "gaussian"
    """The stimulus at a distance s along the fibre: exp(-(s/width)^2), or 1 up to `width`."""
    width: Positive = 0.15
    """In cm."""
    voltage: float = 20.0
    """The voltage at the junction in mV."""
    current: Positive = 200.0
    """The current density at the junction in uA/cm2."""
    duration: Positive = 0.25
    """How long the current flows, in ms."""

    def strength(self, distances: np.ndarray) -> np.ndarray:
        """From 0 to 1, at distances from the junction in cm."""
        widths = np.abs(distances) / self.width
        return np.exp(-(widths**2)) if self.profile == "gaussian" else 1.0 * (widths <= 1 + 1e-9)

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        others = ["current", "duration"] if self.kind == "voltage" else ["voltage"]
        self.refuse(others, f'with kind = "{self.kind}"')
        return self

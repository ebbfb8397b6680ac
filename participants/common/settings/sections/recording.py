"""The tables [fibres] and [recording]."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from participants.common.settings.sections.base import NonNegative, Positive, PositivePair, Section

type Format = Literal["hdf5", "csv", "edf", "bdf", "bids", "openhdemg", "muedit", "wav"]
Label = Annotated[
    str, Field(pattern=r"^[A-Za-z0-9]{1,40}$"), BeforeValidator(lambda x: str(x) if type(x) is int else x)
]
USUAL_RATE = 2048.0
MAX_FIBRES, MOST_JITTER = 50_000_000, 0.25


class FibreSettings(Section):
    """The single fibres of `record`."""

    count: Annotated[int, Field(ge=1, le=MAX_FIBRES)] | None = None
    """In each muscle. By default as many as fill the units' territories. Any other number stands for the same
    cross-section, so it changes the grain of a potential and not its size."""
    diameter_scatter: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    """Coefficient of variation of the diameters within a unit."""
    junction_spread: Annotated[NonNegative, Field(le=10)] = 0.0
    """Standard deviation in cm of each fibre's junction about the place that [units] gives it."""
    end_spread: Annotated[NonNegative, Field(le=20)] = 0.0
    """Each fibre stops short of either tendon by a random distance up to this, in cm."""
    jitter: Annotated[NonNegative, Field(le=MOST_JITTER)] = 0.035
    """Standard deviation in ms of the delay of each fibre [near a needle](needles.md#jitter), from one firing
    to the next."""
    wave: Literal["membrane", "rosenfalck"] = "membrane"
    """The action potential: that of a cable with the case's `membrane`, or the formula of `rosenfalck`, which
    travels at 4 m/s in a fibre of 50 um."""


class RecordingSettings(Section):
    """The amplifier, and the files of a recording. They serve for the export of a `run` too."""

    rate: Annotated[float, Field(ge=100, le=100_000)] | None = None
    """Samples a second. By default 2048; with needles 10,240; and for a `run` those of `output.interval`."""
    noise: NonNegative = 0.0
    """RMS in mV of white noise, independent on each channel and added before the filters. 3.5 uV is
    0.0035."""
    mains: NonNegative = 0.0
    """Amplitude in mV of the interference from the mains. It differs by 20% from channel to channel."""
    mains_frequency: Positive = 50.0
    """In Hz."""
    band: PositivePair | None = None
    """The corners in Hz of a causal Butterworth band-pass, such as [10, 500]."""
    filter_order: Annotated[int, Field(ge=1, le=8)] = 2
    """Of each side of the band-pass."""
    notch: bool = False
    """Filter the mains' frequency out, with a quality factor of 30."""
    range: Positive | None = None
    """Larger values of either sign are clipped, in mV."""
    bits: Annotated[int, Field(ge=2, le=24)] | None = None
    """Of the converter, over the whole `range`."""
    bad_channels: dict[str, Literal["flat", "noisy", "mains"]] = Field(default_factory=dict)
    """By name, as in `{ r3c1 = "flat" }`. A `flat` one is zero; the others gain 0.5 mV of noise, or of
    mains."""
    seed: Annotated[int, Field(ge=0)] | None = None
    """Of the noise and the mains. By default `firing.seed`."""
    lengths: Annotated[int, Field(ge=2, le=100)] | None = None
    """Under `mechanics.stretch`: at how many lengths the potentials are computed. By default every 2.5%, or
    every 5% with `deform`."""
    deform: bool = False
    """On a limb: the mechanics gives its [shape at each of those lengths](recording.md#movement), and each
    shape has its own lead fields."""
    formats: list[Format] = Field(default_factory=list)
    """[Further files](recording.md#formats): `csv`, `edf`, `bdf`, `bids`, `openhdemg`, `muedit`, `wav`.
    `record` always writes `hdf5`, and `run` does so if it is listed."""
    subject: Label = "01"
    """The subject's label in BIDS."""
    session: Label | None = None
    """The session's, such as one for each placement of the electrodes."""
    task: Label = "simulation"
    """The task's label in BIDS."""
    run: Annotated[Label, Field(pattern=r"^[0-9]{1,9}$")] | None = None
    """The number of a repetition of that task."""

    @property
    def changes_signal(self) -> bool:
        return any([self.rate, self.noise, self.mains, self.band, self.notch, self.range, self.bad_channels])

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.band is None:
            self.refuse(["filter_order"], "without a band")
        elif self.band[0] >= self.band[1]:
            raise ValueError("the band's corners must rise.\nGive [lowest, highest] in Hz.")
        if self.bits and self.range is None:
            raise ValueError("bits need a range.\nAdd one, in mV.")
        return self

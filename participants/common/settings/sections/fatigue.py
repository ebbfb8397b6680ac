"""The table [fatigue]."""

from typing import Annotated

from pydantic import Field

from adapter.arrays import Floats
from participants.common.settings.sections.base import Fraction, Section

Duration = Annotated[float, Field(ge=1000)]


class FatigueSettings(Section):
    """[Fatigue](fatigue.md) in `record`, of all muscles. A unit's *capacity* is its tetanic force over that
    at rest, and an *exhausted* one has none left."""

    enabled: bool = False
    """Whether the units tire."""
    exhaustion_time: Annotated[list[Duration], Field(min_length=2, max_length=2)] = [8_000_000.0, 44_444.0]
    """In ms: how long the first and the last unit could hold a tetanus until they are exhausted."""
    recovery_time: Duration = 73_000.0
    """In ms: the time constant with which a silent unit regains its capacity."""
    adaptation: Fraction = 0.67
    """The share of the way to three quarters of `firing.min_rate` by which the last unit's rate falls. In the
    others it is less, as their thresholds are."""
    adaptation_time: Duration = 22_000.0
    """In ms: the time constant of that fall, and of its end at rest."""
    twitch_slowing: Annotated[float, Field(ge=0, le=5)] = 0.379
    """The share by which an exhausted unit's twitch is longer."""
    velocity_loss: Annotated[float, Field(ge=0, le=0.7)] = 0.3
    """The share by which its fibres conduct more slowly. Its potential lasts longer in proportion."""
    widening: Annotated[float, Field(ge=0, le=10)] = 1.5
    """In ms: the time constant of the tail that its action potential gains besides."""

    def twitch_lengthening(self, capacities: Floats) -> Floats:
        return 1 + self.twitch_slowing * (1 - capacities)

    def relative_velocity(self, capacities: Floats) -> Floats:
        return 1 - self.velocity_loss * (1 - capacities)

"""The tables [[trials]], and the drives and the labels that they make of gestures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from participants.common.settings.sections.base import Fraction, NonNegative, Positive, Section

type Gesture = dict[str, Fraction]
"""Each muscle's share of its maximal force."""

MAX_TRIALS = 100_000
_TRIALS = 100
"""The purpose of their random numbers, beside those of the motor units."""


class TrialSettings(Section):
    """[Trials](gestures.md) of a gesture. Each rises, holds and falls, and a rest follows it. The tables
    follow each other from time 0."""

    gesture: str | Annotated[list[str], Field(min_length=1)]
    """Its name in [gestures], or a built-in one. Those of a list take turns."""
    hold: Positive = 3000.0
    """In ms."""
    ramp: NonNegative = 300.0
    """The time of the rise, and of the fall."""
    rest: NonNegative = 2000.0
    """The time until the next trial."""
    repeat: Annotated[int, Field(ge=1, le=MAX_TRIALS)] = 1
    """How often each gesture is made."""
    level: Annotated[float, Field(gt=0, le=20)] = 1.0
    """A factor on the gesture's forces."""
    variation: Annotated[float, Field(ge=0, le=1)] = 0.4
    """The coefficient of variation of the effort from trial to trial, and again of each muscle's part in it.
    It follows `firing.seed`."""

    @property
    def gestures(self) -> list[str]:
        return self.gesture if isinstance(self.gesture, list) else [self.gesture]

    @property
    def duration(self) -> float:
        return self.repeat * len(self.gestures) * (self.hold + 2 * self.ramp + self.rest)


@dataclass(frozen=True)
class Trial:
    """One time that a gesture is made, from the start of its rise to the end of its fall in ms."""

    gesture: str
    start: float
    end: float


def trials_within(trials: Iterable[Trial], start: float, end: float) -> list[Trial]:
    """Their parts between two times, counted from the first."""
    return [
        Trial(trial.gesture, max(trial.start, start) - start, min(trial.end, end) - start)
        for trial in trials
        if trial.start < end and trial.end > start
    ]


def schedule(tables: Sequence[TrialSettings]) -> list[tuple[Trial, TrialSettings]]:
    trials, start = [], 0.0
    for table in tables:
        for gesture in table.gestures * table.repeat:
            trials.append((Trial(gesture, start, end := start + table.hold + 2 * table.ramp), table))
            start = end + table.rest
    return trials


def trial_drives(
    tables: Sequence[TrialSettings], gestures: Mapping[str, Gesture], seed: int
) -> dict[str, list[list[float]]]:
    """[time, level] pairs for each muscle that takes part. A level's mean is that of its gesture."""
    drives: dict[str, list[list[float]]] = {}
    for number, (trial, table) in enumerate(schedule(tables)):
        levels, width = gestures[trial.gesture], np.sqrt(np.log1p(table.variation**2))
        stream = np.random.default_rng([seed, _TRIALS, number])
        effort, *parts = stream.lognormal(-(width**2) / 2, width, 1 + len(levels)).tolist()
        for (muscle, level), part in zip(levels.items(), parts, strict=True):
            held = min(table.level * level * effort * part, 1.0)
            drives.setdefault(muscle, []).extend(
                [
                    [trial.start, 0.0],
                    [trial.start + table.ramp, held],
                    [trial.end - table.ramp, held],
                    [trial.end, 0.0],
                ]
            )
    return drives

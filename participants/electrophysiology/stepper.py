"""The last stage of a recording: EMG and force as sums over the firings, a block of samples at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from adapter.arrays import Floats
from participants.common.numerics.compiled_kernels import call, load_library
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.course import Course
from participants.electrophysiology.motor_units.neurons import Firings
from participants.electrophysiology.motor_units.twitches import twitch_peaks, twitch_times

OVERSAMPLING = 4
"""A potential has this many values for each sample, so that a firing can fall between two."""
_PASSED = 0.4
"""The filter against aliasing is flat up to this share of the rate."""
_TAIL = 8
"""The time constants for which a tired potential's tail is followed."""


def against_aliasing(shares: Floats) -> Floats:
    """The filter's gain at frequencies that are given as shares of the rate. It causes no delay."""
    return np.cos(np.pi / 2 * ((shares - _PASSED) / (0.5 - _PASSED)).clip(0, 1)) ** 2


@dataclass(frozen=True, eq=False)
class MusclePotentials:
    name: str
    stretches: Floats
    values: np.ndarray
    """(stretches, units, times, padded channels) in mV."""
    areas: Floats
    """(units,) the cross-section of each one's fibres, in cm2."""


@dataclass(frozen=True, eq=False)
class UnitPotentials:
    """The units of all muscles, muscle after muscle."""

    muscles: list[MusclePotentials]
    rate: float
    delay: int
    """The samples of a potential that lie before the firing, where the filter against aliasing rings."""
    channels: list[str]
    positions: Floats
    units: dict[str, Any]
    """Columns of facts, as `Recording.units` has them."""
    preview: dict[str, Any]
    description: list[str]
    is_deformed: bool = False
    """Whether the stretches are those of the first muscle, which carries the others along."""


class Stepper:
    """Give it the firings up to `horizon` before each `step`. The cuts between steps leave no trace."""

    def __init__(
        self, potentials: UnitPotentials, pools: Sequence[PoolSettings], mechanics: MechanicsSettings
    ) -> None:
        self._potentials, self._mechanics, self._fatigue = potentials, mechanics, pools[0].fatigue
        self._interval, muscles = 1000 / potentials.rate, potentials.muscles
        self.done = 0
        """The samples so far."""
        self.stretches = [Course(pool.times, pool.stretches) for pool in pools]
        """Of each muscle. They must stay within those of its potentials."""
        self._values = [np.ascontiguousarray(muscle.values) for muscle in muscles]
        _, _, self._length, self.width = self._values[0].shape
        self._addresses = np.concatenate(
            [x.ctypes.data + x[0, 0].nbytes * np.arange(x.shape[1]) for x in self._values]
        )
        """Of each unit's potential at its first length."""
        self._muscle_of = np.repeat(np.arange(len(muscles)), [len(muscle.areas) for muscle in muscles])
        self._moving = [number for number, muscle in enumerate(muscles) if len(muscle.stretches) > 1]
        self._at_first = mechanics.force_at(np.array([[pool.stretches[0]] for pool in pools]))
        self.twitch_facts = {
            "twitch_time": np.concatenate([twitch_times(pool.units) for pool in pools]),
            "tetanic_force": mechanics.max_stress * np.concatenate([muscle.areas for muscle in muscles]),
        }
        """Each unit's twitch time in ms, and its tetanic force in N at the optimal length."""
        self._latest, self._sums = np.full(len(self._muscle_of), -np.inf), np.zeros((len(self._muscle_of), 4))
        self._playing, self._twitches = np.empty((0, 6)), np.empty((0, 4))
        """The rows of these three are the structures of stepper.c."""
        source = files(__package__).joinpath("stepper.c").read_text()
        self._kernel = load_library(
            f"#define WIDTH {self.width}\n#define OVERSAMPLING {OVERSAMPLING}\n{source}"
        )

    def muaps(self) -> np.ndarray:
        """(units, samples, channels) from the firing on, at the lengths that the muscles have at first."""
        found, first = [], OVERSAMPLING * self._potentials.delay
        for number, values in enumerate(self._values):
            weights = self._length_weights(number, np.zeros(1))[:, 0].astype(np.float32)
            samples = values[:, :, first::OVERSAMPLING, : len(self._potentials.channels)]
            found.append(sum(weights[index] * samples[index] for index in np.flatnonzero(weights)))
        return np.concatenate(found)

    def horizon(self, samples: int) -> float:
        """The time in ms before which firings reach into a next step of so many samples."""
        return (self.done + samples + self._potentials.delay) * self._interval

    def fire(self, firings: Firings, capacities: Floats) -> None:
        """Add further firings, each with the capacity that its unit has then."""
        units, places, fatigue = firings.units, firings.times / self._interval, self._fatigue
        times = self.twitch_facts["twitch_time"][units] * fatigue.twitch_lengthening(capacities)
        peaks = self.twitch_facts["tetanic_force"][units] * capacities
        peaks *= twitch_peaks(times, firings.intervals(self._latest))
        self._twitches = _joined(
            self._twitches, np.column_stack([units, places, peaks, times / self._interval])
        )
        speeds, tails = (
            fatigue.relative_velocity(capacities),
            fatigue.widening * (1 - capacities) / self._interval,
        )
        ends = places + (self._length / OVERSAMPLING + 1 - self._potentials.delay) / speeds + _TAIL * tails
        rows = np.column_stack([self._addresses[units], places, ends, np.ones(len(units)), speeds, tails])
        parts, muscles = [rows], self._muscle_of[units]
        for muscle in self._moving:
            own = np.flatnonzero(muscles == muscle)
            weights = self._length_weights(muscle, firings.times[own])
            lengths, which = np.nonzero(weights)
            parts.append(shared := rows[own[which]])
            shared[:, 0] += lengths * self._values[muscle][0].nbytes
            shared[:, 3] = weights[lengths, which]
        parts[0] = rows[~np.isin(muscles, self._moving)] if self._moving else rows
        self._playing = _joined(self._playing, *parts)

    def step(self, samples: int) -> tuple[np.ndarray, Floats]:
        """(samples, channels) in mV, and (samples, muscles) in N."""
        emg, forces = np.zeros((samples, self.width), np.float32), np.zeros((len(self._values), samples))
        playing, twitches, kernel, block = self._playing, self._twitches, self._kernel, (self.done, samples)
        call(kernel.add_potentials, self._length, self._potentials.delay, len(playing), playing, *block, emg)
        call(
            kernel.add_twitches,
            len(self._sums),
            self._muscle_of,
            self._sums,
            len(twitches),
            twitches,
            *block,
            forces,
        )
        factors = np.repeat(self._at_first, samples, axis=1)
        for muscle in self._moving:
            times = self._interval * (self.done + np.arange(samples, dtype=np.float64))
            factors[muscle] = self._mechanics.force_at(self.stretches[muscle](times))
        self.done += samples
        self._playing, self._twitches = (
            playing[playing[:, 2] > self.done],
            twitches[twitches[:, 1] > self.done - 1],
        )
        return emg[:, : len(self._potentials.channels)], (forces * factors).T

    def _length_weights(self, muscle: int, times: Floats) -> Floats:
        """(stretches, times)"""
        stretch, known = (
            self.stretches[0 if self._potentials.is_deformed else muscle],
            self._potentials.muscles[muscle].stretches,
        )
        numbers = np.arange(len(known))
        return np.maximum(1 - np.abs(np.interp(stretch(times), known, numbers) - numbers[:, None]), 0)


def _joined(*parts: Floats) -> Floats:
    """In the order of their first column, which keeps a potential in the processor's cache."""
    rows = np.concatenate(parts)
    return rows[rows[:, 0].argsort(kind="stable")]

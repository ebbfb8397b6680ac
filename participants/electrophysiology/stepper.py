"""The last stage of a recording: EMG and force as sums over the firings, a block of samples at a time."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from adapter.arrays import Floats
from participants.common.numerics.compiled_kernels import call, load_library
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.common.settings.sections.muscle_case import PoolSettings
from participants.electrophysiology.motor_units.neurons import Firings
from participants.electrophysiology.motor_units.twitches import twitch_peaks, twitch_times

OVERSAMPLING = 4
"""A potential has this many values for each sample, so that a firing can fall between two."""
_PASSED = 0.4
"""The filter against aliasing is flat up to this share of the rate."""
_TAIL = 8
"""The time constants for which a tired potential's tail is followed."""
_POTENTIAL = np.dtype(
    [("row", int), *((name, float) for name in ("place", "end", "weight", "speed", "tail"))]
)
_TWITCH = np.dtype([("row", int), *((name, float) for name in ("place", "peak", "time"))])
"""The two structures of stepper.c."""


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
        self._potentials = potentials
        self.done = 0
        """The samples so far."""
        self.width = potentials.muscles[0].values.shape[3]
        source = files(__package__).joinpath("stepper.c").read_text()
        kernel = load_library(f"#define WIDTH {self.width}\n#define OVERSAMPLING {OVERSAMPLING}\n{source}")
        self._muscles = [
            _Muscle(potentials, muscle, pool, pools[0] if potentials.is_deformed else pool, mechanics, kernel)
            for muscle, pool in zip(potentials.muscles, pools, strict=True)
        ]

    @property
    def twitch_facts(self) -> dict[str, Floats]:
        """Each unit's twitch time in ms, and its tetanic force in N at the optimal length."""
        return {
            "twitch_time": np.concatenate([muscle.twitch_times for muscle in self._muscles]),
            "tetanic_force": np.concatenate([muscle.tetanic_forces for muscle in self._muscles]),
        }

    def muaps(self) -> np.ndarray:
        """(units, samples, channels) from the firing on, at the lengths that the muscles have at first."""
        return np.concatenate([muscle.muaps() for muscle in self._muscles])

    def horizon(self, samples: int) -> float:
        """The time in ms before which firings reach into a next step of so many samples."""
        return (self.done + samples + self._potentials.delay) * 1000 / self._potentials.rate

    def fire(self, muscle: int, firings: Firings, capacities: Floats) -> None:
        """Add further firings of a muscle, each with the capacity that its unit has then."""
        self._muscles[muscle].fire(firings, capacities)

    def step(self, samples: int) -> tuple[np.ndarray, Floats]:
        """(samples, channels) in mV, and (samples, muscles) in N."""
        emg = np.zeros((samples, self.width), np.float32)
        forces = [muscle.step(self.done, emg) for muscle in self._muscles]
        self.done += samples
        return emg[:, : len(self._potentials.channels)], np.transpose(forces)


class _Muscle:
    """The sums of one pool. Its times are in samples."""

    def __init__(
        self,
        potentials: UnitPotentials,
        muscle: MusclePotentials,
        pool: PoolSettings,
        moving: PoolSettings,
        mechanics: MechanicsSettings,
        kernel: ctypes.CDLL,
    ) -> None:
        """The stretch of the `moving` pool chooses among the potentials."""
        self._potentials, self._muscle, self._pool, self._moving = potentials, muscle, pool, moving
        self._mechanics, self._kernel, self._interval = mechanics, kernel, 1000 / potentials.rate
        self._values = np.ascontiguousarray(muscle.values)
        self.twitch_times, self.tetanic_forces = twitch_times(pool.units), mechanics.max_stress * muscle.areas
        self._latest = np.full(len(muscle.areas), -np.inf)
        self._sums = np.tile([0.0, 0.0, 1.0], (len(muscle.areas), 1))
        """What `add_twitches` carries for each unit."""
        self._playing, self._twitches = np.empty(0, _POTENTIAL), np.empty(0, _TWITCH)

    def muaps(self) -> np.ndarray:
        weights = self._length_weights(np.zeros(1))[:, 0].astype(np.float32)
        first, channels = OVERSAMPLING * self._potentials.delay, len(self._potentials.channels)
        samples = self._values[:, :, first::OVERSAMPLING, :channels]
        return np.sum([weights[index] * samples[index] for index in np.flatnonzero(weights)], axis=0)

    def fire(self, firings: Firings, capacities: Floats) -> None:
        units, places, fatigue = firings.units, firings.times / self._interval, self._pool.fatigue
        times = self.twitch_times[units] * fatigue.twitch_lengthening(capacities)
        peaks = self.tetanic_forces[units] * capacities * twitch_peaks(times, firings.intervals(self._latest))
        self._twitches = _joined(self._twitches, units, places, peaks, times / self._interval)
        weights = self._length_weights(firings.times)
        lengths, which = np.nonzero(weights)
        speeds = fatigue.relative_velocity(capacities)[which]
        tails = fatigue.widening * (1 - capacities[which]) / self._interval
        after = self._values.shape[2] / OVERSAMPLING + 1 - self._potentials.delay
        ends = places[which] + after / speeds + _TAIL * tails
        rows = lengths * len(self._latest) + units[which]
        self._playing = _joined(
            self._playing, rows, places[which], ends, weights[lengths, which], speeds, tails
        )

    def step(self, done: int, emg: np.ndarray) -> Floats:
        """Add to the block that follows `done` samples, and return the force."""
        playing, twitches, force = self._playing, self._twitches, np.zeros(len(emg))
        shape = self._values.shape[2], self._potentials.delay
        call(self._kernel.add_potentials, *shape, self._values, len(playing), playing, done, len(emg), emg)
        sums = len(self._sums), self._sums
        call(self._kernel.add_twitches, *sums, len(twitches), twitches, done, len(force), force)
        self._playing = playing[playing["end"] > done + len(emg)]
        self._twitches = twitches[twitches["place"] > done + len(emg) - 1]
        times = self._interval * (done + np.arange(len(emg)))
        return force * self._mechanics.force_at(np.interp(times, self._pool.times, self._pool.stretches))

    def _length_weights(self, times: Floats) -> Floats:
        """(stretches, times)"""
        pool, numbers = self._moving, np.arange(len(self._muscle.stretches))
        places = np.interp(np.interp(times, pool.times, pool.stretches), self._muscle.stretches, numbers)
        return np.maximum(1 - np.abs(places - numbers[:, None]), 0)


def _joined(earlier: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """With further records, in the order of their first column. That keeps a potential in the cache."""
    records = np.empty(len(earlier) + len(columns[0]), earlier.dtype)
    records[: len(earlier)] = earlier
    for name, column in zip(earlier.dtype.names or (), columns, strict=True):
        records[name][len(earlier) :] = column
    return records[records["row"].argsort(kind="stable")]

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
from participants.electrophysiology.motor_units.twitches import twitch_peaks, twitch_times

OVERSAMPLING = 4
"""A potential has this many values for each sample, so that a firing can fall between two."""
_PASSED = 0.4
"""The filter against aliasing is flat up to this share of the rate."""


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


@dataclass(eq=False)
class _Unit:
    """A motor unit, with the state of its sums."""

    muscle: int
    potentials: np.ndarray
    """(stretches, times, padded channels)"""
    twitch_time: float
    tetanic_force: float
    firings: Floats
    """Those whose potentials have not passed yet, and the one before them."""
    twitches: Floats
    """The two sums that `add_twitches` carries."""


class Stepper:
    """Give it the firings up to `horizon` before each `step`. The cuts between steps leave no trace."""

    def __init__(
        self, potentials: UnitPotentials, pools: Sequence[PoolSettings], mechanics: MechanicsSettings
    ) -> None:
        self._potentials, self._pools, self._mechanics = potentials, pools, mechanics
        self._interval = 1000 / potentials.rate
        self.done = 0
        """The samples so far."""
        self._units = [
            _Unit(
                number,
                muscle.values[:, unit],
                time,
                mechanics.max_stress * muscle.areas[unit],
                np.empty(0),
                np.zeros(2),
            )
            for number, (muscle, pool) in enumerate(zip(potentials.muscles, pools, strict=True))
            for unit, time in enumerate(twitch_times(pool.units))
        ]
        _, _, times, self.width = potentials.muscles[0].values.shape
        self._duration = times // OVERSAMPLING
        source = files(__package__).joinpath("stepper.c").read_text()
        self._kernel = load_library(
            f"#define WIDTH {self.width}\n#define OVERSAMPLING {OVERSAMPLING}\n{source}"
        )

    @property
    def twitch_facts(self) -> dict[str, Floats]:
        """Each unit's twitch time in ms, and its tetanic force in N at the optimal length."""
        return {
            name: np.array([getattr(unit, name) for unit in self._units])
            for name in ("twitch_time", "tetanic_force")
        }

    def muaps(self) -> np.ndarray:
        """(units, samples, channels) from the firing on, at the lengths that the muscles have at first."""
        found, first = [], OVERSAMPLING * self._potentials.delay
        for number, muscle in enumerate(self._potentials.muscles):
            weights = self._length_weights(number, np.zeros(1))[:, 0].astype(np.float32)
            samples = muscle.values[:, :, first::OVERSAMPLING, : len(self._potentials.channels)]
            found.append(sum(weights[index] * samples[index] for index in np.flatnonzero(weights)))
        return np.concatenate(found)

    def horizon(self, samples: int) -> float:
        """The time in ms before which firings reach into a next step of so many samples."""
        return (self.done + samples + self._potentials.delay) * self._interval

    def fire(self, trains: Sequence[Floats]) -> None:
        """Add each unit's further firings, in ms."""
        for unit, times in zip(self._units, trains, strict=True):
            unit.firings = np.append(unit.firings, times)

    def step(self, samples: int) -> tuple[np.ndarray, Floats]:
        """(samples, channels) in mV, and (samples, muscles) in N."""
        emg, forces = np.zeros((samples, self.width), np.float32), np.zeros((len(self._pools), samples))
        for unit in self._units:
            self._add_potentials(unit, emg)
            self._add_twitches(unit, forces[unit.muscle])
        times = self._interval * (self.done + np.arange(samples))
        for force, pool in zip(forces, self._pools, strict=True):
            force *= self._mechanics.force_at(np.interp(times, pool.times, pool.stretches))
        self.done += samples
        for unit in self._units:
            unit.firings = unit.firings[max(self._first_audible(unit) - 1, 0) :]
        return emg[:, : len(self._potentials.channels)], forces.T

    def _first_audible(self, unit: _Unit) -> int:
        return int(
            np.searchsorted(
                unit.firings, self._interval * (self.done + self._potentials.delay - self._duration - 1)
            )
        )

    def _add_potentials(self, unit: _Unit, emg: np.ndarray) -> None:
        times = unit.firings[
            self._first_audible(unit) : np.searchsorted(unit.firings, self.horizon(len(emg)))
        ]
        for values, weights in zip(unit.potentials, self._length_weights(unit.muscle, times), strict=True):
            places = times[weights > 0] / self._interval - self._potentials.delay - self.done
            call(
                self._kernel.add_potentials,
                len(values),
                values,
                len(places),
                places,
                weights[weights > 0],
                len(emg),
                emg,
            )

    def _add_twitches(self, unit: _Unit, force: Floats) -> None:
        bounds = self._interval * np.array([self.done - 1, self.done + len(force) - 1])
        first, last = np.searchsorted(unit.firings, bounds, "right")
        if last:
            intervals = np.diff(unit.firings, prepend=-np.inf)[first:last]
            peaks = unit.tetanic_force * twitch_peaks(unit.twitch_time / np.maximum(intervals, 1e-9))
            places = np.minimum(unit.firings[first:last] / self._interval - self.done, len(force) - 1)
            rise = float(unit.twitch_time / self._interval)
            call(
                self._kernel.add_twitches, rise, len(places), places, peaks, unit.twitches, len(force), force
            )

    def _length_weights(self, muscle: int, times: Floats) -> Floats:
        """(stretches, times)"""
        pool = self._pools[0 if self._potentials.is_deformed else muscle]
        stretches = self._potentials.muscles[muscle].stretches
        numbers = np.arange(len(stretches))
        places = np.interp(np.interp(times, pool.times, pool.stretches), stretches, numbers)
        return np.maximum(1 - np.abs(places - numbers[:, None]), 0)

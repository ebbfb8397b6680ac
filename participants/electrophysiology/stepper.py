"""The last stage of a recording: EMG and force as sums over the firings, a block of samples at a time."""

import math
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.special import ndtri

from adapter.arrays import Floats, Indices
from participants.common.anatomy.fibres.draws import labelled_uniform
from participants.common.numerics.compiled_kernels import call, load_library
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.needles import NeedleChannel
from participants.common.settings.sections.recording import MOST_JITTER
from participants.electrophysiology.motor_units.course import Course
from participants.electrophysiology.motor_units.neurons import Firings
from participants.electrophysiology.motor_units.seeds import JITTER, random_stream
from participants.electrophysiology.motor_units.twitches import twitch_peaks, twitch_times
from participants.electrophysiology.player import Cues, Player, joined

_PASSED = 0.4
"""The filter against aliasing is flat up to this share of the rate."""
_WIDEST_DEVIATE = 4


def against_aliasing(shares: Floats) -> Floats:
    """The filter's gain at frequencies that are given as shares of the rate. It causes no delay."""
    return np.cos(np.pi / 2 * ((shares - _PASSED) / (0.5 - _PASSED)).clip(0, 1)) ** 2


def jitter_margin(rate: float) -> int:
    """The samples by which a fibre may come early. Its potential begins so many after those of the units."""
    return math.ceil(_WIDEST_DEVIATE * MOST_JITTER * rate / 1000)


@dataclass(frozen=True, eq=False)
class FibrePotentials:
    """Of the single fibres that jitter at one of the needles' channels. The units' potentials lack them."""

    needle: int
    """The channel's number among those of the needles."""
    units: Indices
    """(fibres,) ascending, and counted within the muscle."""
    labels: Indices
    """(fibres,) the same at any contact."""
    values: np.ndarray
    """(stretches, fibres, times, 1) in mV."""


@dataclass(frozen=True, eq=False)
class MusclePotentials:
    name: str
    stretches: Floats
    values: np.ndarray
    """(stretches, units, times, padded channels) in mV."""
    areas: Floats
    """(units,) the cross-section of each one's fibres, in cm2."""
    near: list[FibrePotentials]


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
    is_deformed: bool
    """Whether the stretches are those of the first muscle, which carries the others along."""
    needles: list[NeedleChannel]
    """The last of the `channels`."""


class _Jittering:
    """The fibres of one muscle at one contact."""

    def __init__(self, fibres: FibrePotentials, muscle: int, first_unit: int, seed: int, delay: int) -> None:
        self.muscle, self.units, self.needle = muscle, first_unit + fibres.units, fibres.needle
        self.player, self._labels, self._seed = Player([fibres.values], delay), fibres.labels, seed

    def cue(self, cues: Cues, turns: Indices, jitter: float) -> None:
        """From those of the units, with the number of each one's firing. The `jitter` is in samples."""
        first, last = (self.units.searchsorted(cues.sources, side) for side in ("left", "right"))
        which = np.repeat(np.arange(len(first)), last - first)
        fibres = last[which] + np.arange(len(which)) - (last - first).cumsum()[which]
        draws = labelled_uniform(
            random_stream(self._seed, JITTER, self.muscle), self._labels[fibres], turns[which]
        )
        delays = jitter * ndtri(draws).clip(-_WIDEST_DEVIATE, _WIDEST_DEVIATE)
        self.player.cue(replace(cues[which], sources=fibres, places=cues.places[which] + delays))


class Stepper:
    """Give it the firings up to `horizon` before each `step`. The cuts between steps leave no trace."""

    def __init__(self, potentials: UnitPotentials, settings: Settings) -> None:
        self._potentials, self._mechanics, self._fatigue = potentials, settings.mechanics, settings.fatigue
        self._interval, muscles, pools = 1000 / potentials.rate, potentials.muscles, settings.pools()
        self.done = 0
        """The samples so far."""
        self.stretches = [Course(pool.times, pool.stretches) for pool in pools]
        """Of each muscle. They must stay within those of its potentials."""
        self._player = Player([muscle.values for muscle in muscles], potentials.delay)
        self.width = self._player.width
        self._muscle_of = np.repeat(np.arange(len(muscles)), [len(muscle.areas) for muscle in muscles])
        self._moving = [number for number, muscle in enumerate(muscles) if len(muscle.stretches) > 1]
        self._at_first = self._mechanics.force_at(np.array([[pool.stretches[0]] for pool in pools]))
        self.twitch_facts = {
            "twitch_time": np.concatenate([twitch_times(pool.units) for pool in pools]),
            "tetanic_force": self._mechanics.max_stress
            * np.concatenate([muscle.areas for muscle in muscles]),
        }
        """Each unit's twitch time in ms, and its tetanic force in N at the optimal length."""
        delay, self._jitter = potentials.delay - jitter_margin(potentials.rate), settings.fibres.jitter
        self._near = [
            _Jittering(
                fibres,
                number,
                int(self._muscle_of.searchsorted(number)),
                pool.firing.seed_for(pool.units),
                delay,
            )
            for number, (muscle, pool) in enumerate(zip(muscles, pools, strict=True))
            for fibres in muscle.near
        ]
        self._latest, self._turns = (
            np.full(len(self._muscle_of), -np.inf),
            np.zeros(len(self._muscle_of), int),
        )
        self._sums, self._twitches = np.zeros((len(self._muscle_of), 4)), np.empty((0, 4))
        """The rows of these two are the structures of stepper.c."""
        self._kernel = load_library(files(__package__).joinpath("stepper.c").read_text())

    def muaps(self) -> np.ndarray:
        """(units, samples, channels) from the firing on, at the lengths that the muscles have at first, and
        without jitter."""
        weights = [self._length_weights(muscle, np.zeros(1))[:, 0] for muscle in range(len(self.stretches))]
        channels, needles = len(self._potentials.channels), len(self._potentials.needles)
        found = np.concatenate(
            [self._player.from_firing(*own)[:, :, :channels] for own in enumerate(weights)]
        )
        for near in self._near:
            fibres = near.player.from_firing(0, weights[near.muscle])[:, :, 0]
            np.add.at(found[:, :, near.needle - needles], near.units, fibres)
        return found

    def horizon(self, samples: int) -> float:
        """The time in ms before which firings reach into a next step of so many samples."""
        return (self.done + samples + self._potentials.delay) * self._interval

    def fire(self, firings: Firings, capacities: Floats) -> None:
        """Add further firings, each with the capacity that its unit has then."""
        units, places, fatigue = firings.units, firings.times / self._interval, self._fatigue
        times = self.twitch_facts["twitch_time"][units] * fatigue.twitch_lengthening(capacities)
        peaks = self.twitch_facts["tetanic_force"][units] * capacities
        peaks *= twitch_peaks(times, firings.intervals(self._latest))
        self._twitches = joined(
            self._twitches, np.column_stack([units, places, peaks, times / self._interval])
        )
        which, lengths, weights = self._at_lengths(firings)
        speeds, tails = (
            fatigue.relative_velocity(capacities),
            fatigue.widening * (1 - capacities) / self._interval,
        )
        self._player.cue(
            cues := Cues(units[which], lengths, places[which], weights, speeds[which], tails[which])
        )
        if self._near:
            turns = self._turns[units] + np.arange(len(units)) - units.searchsorted(units)
            self._turns += np.bincount(units, minlength=len(self._turns))
            for near in self._near:
                near.cue(cues, turns[which], self._jitter / self._interval)

    def step(self, samples: int) -> tuple[np.ndarray, Floats]:
        """(samples, channels) in mV, and (samples, muscles) in N."""
        emg = self._player.play(self.done, samples)[:, : len(self._potentials.channels)]
        for near in self._near:
            emg[:, near.needle - len(self._potentials.needles)] += near.player.play(self.done, samples)[:, 0]
        forces, twitches = np.zeros((len(self.stretches), samples)), self._twitches
        units = len(self._sums), self._muscle_of, self._sums
        call(self._kernel.add_twitches, *units, len(twitches), twitches, self.done, samples, forces)
        factors = np.repeat(self._at_first, samples, axis=1)
        for muscle in self._moving:
            times = self._interval * (self.done + np.arange(samples, dtype=np.float64))
            factors[muscle] = self._mechanics.force_at(self.stretches[muscle](times))
        self.done += samples
        self._twitches = twitches[twitches[:, 1] > self.done - 1]
        return emg, (forces * factors).T

    def _at_lengths(self, firings: Firings) -> tuple[Indices, Indices, Floats]:
        """A firing plays the potentials of the lengths beside its muscle's. For each of these: the firing's
        number, the length's, and a weight."""
        muscles = self._muscle_of[firings.units]
        still = np.flatnonzero(~np.isin(muscles, self._moving)) if self._moving else np.arange(len(muscles))
        parts = [(still, np.zeros(len(still), int), np.ones(len(still)))]
        for muscle in self._moving:
            own = np.flatnonzero(muscles == muscle)
            weights = self._length_weights(muscle, firings.times[own])
            lengths, which = np.nonzero(weights)
            parts.append((own[which], lengths, weights[lengths, which]))
        which, lengths, weights = map(np.concatenate, zip(*parts, strict=True))
        return which, lengths, weights

    def _length_weights(self, muscle: int, times: Floats) -> Floats:
        """(stretches, times)"""
        stretch, known = (
            self.stretches[0 if self._potentials.is_deformed else muscle],
            self._potentials.muscles[muscle].stretches,
        )
        numbers = np.arange(len(known))
        return np.maximum(1 - np.abs(np.interp(stretch(times), known, numbers) - numbers[:, None]), 0)

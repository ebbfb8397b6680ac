"""A recording that goes on step by step, under inputs that may depend on what it has given so far."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, overload

from mpi4py import MPI

import numpy as np

from adapter.arrays import Floats
from adapter.config.spelling import suggest
from myocouple.recording import stages
from myocouple.recording.amplifier import Amplifiers
from myocouple.recording.case import check_output
from myocouple.recording.outline import fatigue_of, outline
from myocouple.recording.result import Recording
from participants.common.errors import InputError, SettingError
from participants.common.settings.commands import setting_warnings
from participants.common.settings.limits import MAX_END, require_memory
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.trials import Trial
from participants.electrophysiology.motor_units.firing import GivenFirings
from participants.electrophysiology.motor_units.motor_pools import MotorPools
from participants.electrophysiology.motor_units.neurons import NO_FIRINGS, PERIOD, TICK, Firings
from participants.electrophysiology.stepper import Stepper, UnitPotentials

log = logging.getLogger(__name__)

_REMEMBERED = 2000.0
"""In ms: how long a drive or a stretch is kept after its time."""


class Stream:
    """EMG and force for as long as it is stepped. `Subject.stream` makes one.

    Its samples are those of `record` under the same inputs, however they are split into steps. They lag by
    `latency`, since the filter against aliasing looks ahead. So the first ones are zeros before time 0.
    """

    def __init__(self, settings: Settings, potentials: UnitPotentials, given: GivenFirings) -> None:
        pools, self._interval = settings.pools(), 1000 / potentials.rate
        self._settings, self._potentials, self._given = settings, potentials, given
        self._pools = MotorPools(pools, [muscle.areas for muscle in potentials.muscles])
        self._stepper = Stepper(potentials, settings)
        self._outline = outline(settings, potentials, self._stepper)
        self._amplifier = Amplifiers(settings, potentials.channels)
        self._numbers = {muscle.name: number for number, muscle in enumerate(potentials.muscles)}
        self._followers = [number for number, pool in enumerate(pools) if pool.follows]
        self._listed = {number for number, pool in enumerate(pools) if not pool.firing.is_driven}
        self._trials, self._recent = list(self._outline.trials), NO_FIRINGS
        self._samples, self._is_driven, self._count = 0, True, len(given.trains)
        self._lag = max(potentials.delay + int(2 * TICK / self._interval), 1)
        self.time = 0.0
        """In ms: the sum of the steps so far. The next step's inputs act from then on."""
        self.latency = self._lag * self._interval
        """In ms, a whole number of samples. From 1000 Hz on it is at most 10 ms."""
        self.rate = potentials.rate
        """In Hz."""
        self.channels = list(potentials.channels)
        self.muscles = list(self._numbers)
        """Those with motor units. The first is the active one."""
        self.gestures = list(settings.all_gestures)

    def step(
        self,
        duration: float,
        drive: float | Mapping[str, float] | None = None,
        *,
        stretch: float | Mapping[str, float] | None = None,
        firings: Sequence[Any] | Mapping[int, Any] | None = None,
        gesture: str | None = None,
    ) -> Recording:
        """The next samples. An input holds until another one replaces it; before that, the case's own acts.

        Args:
            duration: In ms. It need not be a whole number of samples.
            drive: From 0 to 1, in the sense of `firing.drive_is`: of the active muscle, or by muscle.
            stretch: The same for the length. It must lie in the range that the stream was made for.
            firings: Times in ms from `time` up to the step's end: a list for each unit, or a dict by the
                unit's number. They replace all other firings, until a drive or a gesture is given again.
            gesture: The name of one, which sets the drives of all muscles. With "" they rest.

        Returns:
            A block, whose `start`, `times` and `firings` are on the clock of `record`. The blocks share their
            `muaps`, `units` and `settings`.

        Raises:
            InputError: If an argument cannot be used. The stream is then as it was.
        """
        end = self.time + _number("duration", duration, 1e-9, 1e9)
        if duration > _REMEMBERED:
            size = 8 * duration / self._interval * (len(self.channels) + len(self.muscles))
            require_memory(size, "duration", "the signals", "Take shorter steps.")
        drives, stretches = self._drives(drive, gesture), self._stretches(stretch)
        if firings is not None and (drive is not None or gesture is not None):
            raise InputError("firings: they replace a drive or a gesture.\nGive only one of these in a step.")
        own = None if firings is None else self._checked(firings, end)
        self._take(drives, stretches, gesture)
        self._is_driven = own is None and (self._is_driven or bool(drives))
        given = self._given.between(self.time, end) if self._is_driven else own or NO_FIRINGS
        fired = self._pools.advance(end, given, is_driven=self._is_driven)
        self._stepper.fire(fired, self._pools.capacities_at(fired))
        self._recent, self.time = Firings.joined([self._recent, fired]), end
        return self._block(math.floor(end / self._interval + 1e-6) - self._samples)

    def __repr__(self) -> str:
        return f"<Stream of {len(self.channels)} channels at {self.rate:g} Hz, at {self.time:g} ms>"

    def _by_muscle(self, argument: str, given: Any) -> Iterator[tuple[int, Any]]:
        for name, value in (given if isinstance(given, Mapping) else {self.muscles[0]: given}).items():
            if name not in self._numbers:
                raise InputError(
                    f'{argument}: the subject has no muscle "{name}" with motor units.\n'
                    + suggest(str(name), self.muscles, f"Give it a pool in limb.muscles.{name}.units.")
                )
            yield self._numbers[name], value

    def _drives(self, drive: Any, gesture: str | None) -> dict[int, float]:
        levels: dict[int, float] = {}
        if gesture is not None:
            if gesture and gesture not in self.gestures:
                remedy = suggest(str(gesture), self.gestures) if self.gestures else "Define it in [gestures]."
                raise InputError(f'gesture: there is none called "{gesture}".\n{remedy}')
            levels = dict(self._by_muscle("gesture", self._settings.all_gestures.get(gesture, {})))
        if drive is not None:
            levels |= {number: _number("drive", x, 0, 1) for number, x in self._by_muscle("drive", drive)}
        for number in self._listed.intersection(levels):
            raise InputError(
                f"drive: the case gives the firings of {self.muscles[number]}.\nRemove them from it."
            )
        following = dict.fromkeys(self._followers, levels[0]) if 0 in levels else {}
        return dict.fromkeys(range(len(self.muscles) * (gesture is not None)), 0.0) | following | levels

    def _stretches(self, stretch: Any) -> dict[int, float]:
        found = {}
        for number, value in self._by_muscle("stretch", {} if stretch is None else stretch):
            name, known = self.muscles[number], self._potentials.muscles[number].stretches
            if number and self._potentials.is_deformed:
                raise InputError(f"stretch: under recording.deform {name} is carried along.\nLeave it out.")
            found[number] = _number("stretch", value, 0.3, 3) * (
                1 if number else self._settings.mechanics.prestretch
            )
            if not known[0] - 1e-9 <= found[number] <= known[-1] + 1e-9:
                raise InputError(
                    f"stretch: the potentials of {name} are known only from {known[0]:g} to {known[-1]:g}.\n"
                    f'Make the stream for a wider range, as by stream(stretches={{"{name}": (0.8, 1.1)}}).'
                )
        return found

    def _checked(self, firings: Any, end: float) -> Firings:
        try:
            trains = dict(firings if isinstance(firings, Mapping) else enumerate(firings))
            times = [np.unique(np.asarray(train, float)) for train in trains.values()]
        except (TypeError, ValueError):
            raise InputError("firings: these are no times.\nGive a list for each unit, or a dict.") from None
        for unit in (x for x in trains if not (isinstance(x, Integral) and 0 <= int(x) < self._count)):
            raise InputError(f"firings: there is no unit {unit!r}.\nThey run from 0 to {self._count - 1}.")
        units = np.repeat(np.array(list(trains), int), list(map(len, times)))
        found = Firings.joined([Firings(units, np.concatenate([np.empty(0), *times]))])
        for time in found.times[~((found.times >= self.time) & (found.times < end))]:
            raise InputError(
                f"firings: {time:g} ms is not in this step, from {self.time:g} up to {end:g}.\n"
                "Count the times from the stream's start."
            )
        return found

    def _take(self, drives: dict[int, float], stretches: dict[int, float], gesture: str | None) -> None:
        now, since = self.time, self.time - _REMEMBERED
        for number, level in drives.items():
            self._pools.drives[number].wanted = self._pools.drives[number].wanted.held(now, level, since)
        for number, length in stretches.items():
            self._stepper.stretches[number] = self._stepper.stretches[number].held(now, length, since)
        last = self._trials[-1] if self._trials else None
        if gesture is not None and not (last and (last.gesture, last.end) == (gesture, math.inf)):
            begun = [replace(x, end=min(x.end, now)) for x in self._trials if x.start < now and x.end > since]
            self._trials = begun + [Trial(gesture, now, math.inf)] * bool(gesture)

    def _block(self, samples: int) -> Recording:
        first, self._samples = self._samples - self._lag, self._samples + samples
        start, end = first * self._interval, (first + samples) * self._interval
        emg, forces = (
            np.zeros((samples, len(self.channels)), np.float32),
            np.zeros((samples, len(self.muscles)), np.float32),
        )
        if (count := min(samples, first + samples)) > 0:
            signals, forces[-count:] = self._stepper.step(count)
            emg[-count:] = self._amplifier(signals)
        is_past = self._recent.times < end
        fired, self._recent = self._recent[is_past], self._recent[~is_past]
        fatigue = None
        if capacities := self._pools.capacities:
            periods = [
                period
                for period in capacities
                if start < PERIOD * (period + 1) and PERIOD * period < max(end, 1)
            ]
            failures = [drive.failure for drive in self._pools.drives]
            course = np.array([capacities[period] for period in periods]).reshape(-1, self._count)
            fatigue = fatigue_of(self._settings, self._potentials, periods, course, failures)
            self._pools.forget(end)
        changes: dict[str, Any] = {
            "start": start,
            "fatigue": fatigue,
            "emg": emg,
            "force": forces[:, 0],
            "other_forces": dict(zip(self.muscles[1:], forces.T[1:], strict=True)),
            "firings": _Trains(fired, self._count),
            "trials": [trial for trial in self._trials if trial.start < end and trial.end > start],
        }
        return Recording(**vars(self._outline) | changes)


def open_stream(settings: Settings, stretches: Any, comm: MPI.Intracomm) -> tuple[Stream, UnitPotentials]:
    """Collective. Each rank then has a stream of its own, with the same samples."""
    pools = settings.pools()
    for warning in setting_warnings(settings, "stream"):
        log.warning("%s", warning)
    if (end := settings.time.end if any(pool.firing.table for pool in pools) else MAX_END) is None:
        raise SettingError("time.end", "a table of firings repeats until then.\nSet it, in ms.")
    check_output(settings, settings.rate, 0)
    given = GivenFirings(pools, end)
    ranges = {} if stretches is None else stretches if isinstance(stretches, Mapping) else {None: stretches}
    potentials = stages.unit_potentials(_reaching(settings, ranges), comm)
    return Stream(settings, potentials, given), potentials


def _reaching(settings: Settings, ranges: Mapping[str | None, Any]) -> Settings:
    """With stretches that span some ranges besides their own."""
    for name, ends in ranges.items():
        if not (isinstance(ends, Sequence | np.ndarray) and len(ends) == 2):
            raise InputError("stretches: this is no range.\nGive two lengths, as in (0.8, 1.1).")
        more, limb = [[0.0, _number("stretches", end, 0.3, 3)] for end in ends], settings.limb
        if limb and name in limb.further:
            muscle = limb.muscles[name].model_copy(
                update={"stretch": (limb.muscles[name].stretch or [[0, 1]]) + more}
            )
            changes: dict[str, Any] = {
                "limb": limb.model_copy(update={"muscles": limb.muscles | {name: muscle}})
            }
        elif name is None or name in (names := [muscle.name for muscle in stages.anatomy(settings).muscles]):
            course = (settings.mechanics.stretch or [[0, 1]]) + more
            changes = {"mechanics": settings.mechanics.model_copy(update={"stretch": course})}
        else:
            raise InputError(f'stretches: no muscle "{name}" has motor units.\n{suggest(str(name), names)}')
        settings = settings.model_copy(update=changes)
    return settings


class _Trains(Sequence[Floats]):
    """Each unit's firings. Most users of a block need none, and a list of them would cost most of a step."""

    def __init__(self, firings: Firings, count: int) -> None:
        self._firings, self._units = firings, range(count)

    def __len__(self) -> int:
        return len(self._units)

    @overload
    def __getitem__(self, unit: int) -> Floats: ...
    @overload
    def __getitem__(self, unit: slice) -> list[Floats]: ...
    def __getitem__(self, unit: int | slice) -> Floats | list[Floats]:
        if isinstance(unit, slice):
            return [self[number] for number in self._units[unit]]
        number = self._units[unit]
        return self._firings.times[slice(*self._firings.units.searchsorted([number, number + 1]))]


def _number(argument: str, value: Any, lowest: float, highest: float) -> float:
    if not (isinstance(value, Real) and lowest <= float(value) <= highest):
        wanted = f"from {lowest:g} to {highest:g}" if highest < 1e9 else "above 0, in ms"
        raise InputError(f"{argument}: {str(value)[:40]} cannot be used.\nGive a number {wanted}.")
    return float(value)

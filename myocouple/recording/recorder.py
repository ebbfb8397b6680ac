"""Makes a recording: the units' potentials on all ranks, and then its signals and files on the first."""

import logging
import math
import time
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from myocouple.launcher.logs import logged_to
from myocouple.launcher.ranks import on_root
from myocouple.recording.amplifier import Amplifier
from myocouple.recording.case import check_output
from myocouple.recording.result import Recording
from myocouple.recording.signals import Fatigue
from myocouple.recording.stages import unit_potentials
from participants.common.errors import SettingError
from participants.common.progress import Progress
from participants.common.run.own_files import RECORDING
from participants.common.run.results_folder import ResultsFolder
from participants.common.run.session import peak_memory, versions_in_use
from participants.common.run.stopwatch import Stopwatch
from participants.common.settings.case import RECORDER, Case
from participants.common.settings.commands import setting_warnings
from participants.common.settings.limits import MAX_END, require_disk, require_memory
from participants.common.settings.sections.recording import USUAL_RATE
from participants.electrophysiology.motor_units.firing import Activity, pool_activity
from participants.electrophysiology.motor_units.neurons import PERIOD
from participants.electrophysiology.stepper import Stepper, UnitPotentials

log = logging.getLogger(__name__)

_BYTES_A_VALUE = {"csv": 14, "edf": 3, "bdf": 4, "bids": 5, "openhdemg": 6, "muedit": 8}
_BLOCK_VALUES = 600_000


class Recorder:
    """All methods are collective. What can be wrong with the drive or the amplifier is found before the long
    stages."""

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        self._case, self._comm, self._stopwatch, settings = case, comm, Stopwatch(), case.settings
        if not case.end <= MAX_END:
            cause = (
                "the recording has no end"
                if math.isinf(case.end)
                else f"this is over the limit of {MAX_END:g} ms"
            )
            raise SettingError("time.end", f"{cause}.\nSet it, in ms: a minute is 60000.")
        self.rate = settings.recording.rate or USUAL_RATE
        self.samples = math.ceil(case.end * self.rate / 1000 * (1 - 1e-12))
        self._channels = len(check_output(settings, self.rate, case.end))

    def in_memory(self) -> Recording:
        require_memory(
            4 * self.samples * (self._channels + 2),
            "time.end",
            "the signals",
            "Give out=, which keeps them on the disk.",
        )
        if self._case.settings.recording.formats:
            log.warning(
                "recording.formats has no effect without out=. The recording's export writes them too."
            )
        potentials, activities = self._prepare()

        def synthesise() -> Recording:
            stepper, recording = self._outline(potentials, activities)
            emg = np.empty(recording.emg.shape, np.float32)
            forces = np.empty((self.samples, len(potentials.muscles)), np.float32)
            self._fill(stepper, activities, emg, forces)
            others = dict(zip(recording.other_forces, forces.T[1:], strict=True))
            return replace(recording, emg=emg, force=forces[:, 0], other_forces=others)

        return on_root(self._comm, synthesise, shared=True)

    def to_folder(self, results: ResultsFolder, started: float) -> None:
        """`started` is when the command began, in seconds since the epoch."""
        size = (
            self.samples
            * self._channels
            * (4 + sum(_BYTES_A_VALUE.get(name, 0) for name in set(self._case.settings.recording.formats)))
        )
        require_disk(size, results.folder, "time.end", "Record for a shorter time")
        on_root(self._comm, lambda: results.join(self._case, None))
        try:
            with logged_to(results.folder / "logs" / f"{RECORDER}.log" if self._comm.rank == 0 else None):
                for notice in results.notices:
                    log.info("%s", notice)
                potentials, activities = self._prepare()
                entry = {
                    "ranks": self._comm.size,
                    "peak_memory_mb": self._comm.allreduce(peak_memory() * bool(self._comm.rank)),
                }
                on_root(self._comm, lambda: self._write(results, potentials, activities, entry, started))
        finally:
            if self._comm.rank == 0:
                results.leave()

    def _prepare(self) -> tuple[UnitPotentials, list[Activity]]:
        settings, end, pools = self._case.settings, self._case.end, self._case.settings.pools()
        for warning in setting_warnings(settings, "record"):
            log.warning("%s", warning)
        # Only a drive that is a force has to wait for the units' sizes.
        early = [
            None
            if pool.firing.drive_is == "force"
            else on_root(self._comm, partial(pool_activity, pool, end))
            for pool in pools
        ]
        self.potentials = potentials = unit_potentials(settings, self._comm)

        def all_activities() -> list[Activity]:
            by_muscle = zip(early, pools, potentials.muscles, strict=True)
            return [known or pool_activity(pool, end, muscle.areas) for known, pool, muscle in by_muscle]

        activities = on_root(self._comm, all_activities)
        log.info(
            "%s",
            "\n".join(line for line in potentials.description if not line.startswith(("  ", "The distance"))),
        )
        return potentials, activities

    def _outline(self, potentials: UnitPotentials, activities: list[Activity]) -> tuple[Stepper, Recording]:
        """The recording has signals of the right shapes, which take no memory."""
        settings, nothing = self._case.settings, np.broadcast_to(np.float32(0), self.samples)
        stepper = Stepper(potentials, settings.pools(), settings.mechanics)
        return stepper, Recording(
            emg=np.broadcast_to(nothing[:, None], (self.samples, len(potentials.channels))),
            rate=self.rate,
            channels=list(potentials.channels),
            firings=[times for activity in activities for times in activity.trains],
            force=nothing,
            muaps=stepper.muaps(),
            positions=potentials.positions.copy(),
            units=deepcopy(potentials.units) | stepper.twitch_facts,
            other_forces={muscle.name: nothing for muscle in potentials.muscles[1:]},
            settings=settings.model_dump(mode="json", warnings=False),
            fatigue=self._fatigue(potentials, activities),
        )

    def _fatigue(self, potentials: UnitPotentials, activities: list[Activity]) -> Fatigue | None:
        if not (courses := [activity.fatigue for activity in activities if activity.fatigue]):
            return None
        failures: dict[str, float | None] = {}
        for muscle, course in zip(potentials.muscles, courses, strict=True):
            failures[muscle.name] = None if np.isnan(course.failure) else float(course.failure)
            if failures[muscle.name] is not None:
                log.info("The task fails at %g ms: %s cannot give its force.", course.failure, muscle.name)
        capacity = np.hstack([course.capacities for course in courses])
        velocity = self._case.settings.fatigue.relative_velocity(capacity)
        velocity *= potentials.units["velocity"]
        return Fatigue(PERIOD * np.arange(len(capacity), dtype=np.float64), capacity, velocity, failures)

    def _fill(self, stepper: Stepper, activities: list[Activity], emg: Any, forces: Any) -> None:
        settings, known, progress = self._case.settings, 0.0, Progress(log)
        seed = settings.firing.seed_for(settings.units)
        amplifier = Amplifier(settings.recording, self.rate, self.potentials.channels, seed)
        size = max(_BLOCK_VALUES // stepper.width, 1024)
        for start in range(0, self.samples, size):
            count = min(size, self.samples - start)
            since, known = known, stepper.horizon(count)
            for muscle, activity in enumerate(activities):
                stepper.fire(muscle, *activity.between(since, known))
            signals, forces[start : start + count] = stepper.step(count)
            emg[start : start + count] = amplifier(signals)
            progress("t = %.0f of %g ms", 1000 * stepper.done / self.rate, self._case.end)

    def _write(
        self,
        results: ResultsFolder,
        potentials: UnitPotentials,
        activities: list[Activity],
        entry: dict[str, Any],
        started: float,
    ) -> None:
        from myocouple.recording.formats import export, hdf5

        setup, stopwatch, folder = time.time() - started, self._stopwatch, results.folder
        with stopwatch("signals"):
            stepper, recording = self._outline(potentials, activities)
            with hdf5.filling(folder / RECORDING, recording) as (emg, forces):
                self._fill(stepper, activities, emg, forces)
        with stopwatch("formats"), hdf5.streamed(folder / RECORDING) as written:
            results.write_preview(potentials.preview)
            names = dict.fromkeys(
                ["electrodes.csv", "firings.csv", *export.files_of(self._case.settings.recording.formats)]
            )
            export.write_files(written, folder, [name for name in names if name != RECORDING])
        seconds = {"setup": setup, "stepping": time.time() - started - setup} | stopwatch.seconds
        entry = entry | {"seconds": seconds, "peak_memory_mb": entry["peak_memory_mb"] + peak_memory()}
        counts = {
            "units": len(recording.firings),
            "fibres": int(potentials.units["fibres"].sum()),
            "firings": sum(map(len, recording.firings)),
        }
        facts = {"rate": self.rate, "samples": self.samples, "channels": len(potentials.channels)} | counts
        results.summarise(
            RECORDER,
            entry,
            {
                "recording": facts | {"anatomy": potentials.description},
                "backend": None,
                "versions": versions_in_use(),
            },
        )
        log.info(
            "%s",
            f"{counts['units']} units with {counts['fibres']:,} fibres fired {counts['firings']:,} times in "
            f"{self._case.end:g} ms.",
        )

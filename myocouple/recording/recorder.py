"""Makes a recording: the units' potentials on all ranks, and then its signals and files on the first."""

import logging
import math
import time
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from myocouple.launcher.logs import logged_to
from myocouple.launcher.ranks import on_root
from myocouple.recording.amplifier import Amplifiers
from myocouple.recording.case import check_output
from myocouple.recording.outline import fatigue_of, outline
from myocouple.recording.result import Recording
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
from participants.common.settings.sections.trials import trials_within
from participants.electrophysiology.motor_units.firing import Activity, GivenFirings, activity, check_length
from participants.electrophysiology.stepper import Stepper, UnitPotentials

log = logging.getLogger(__name__)

_BYTES_A_VALUE = {"csv": 14, "edf": 3, "bdf": 4, "bids": 5, "openhdemg": 6, "muedit": 8, "wav": 2}
_BLOCK_VALUES, _BLOCK_SAMPLES = 600_000, 10_000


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
        self.rate = settings.rate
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
        potentials, found = self._prepare()

        def synthesise() -> Recording:
            stepper, recording = self._outline(potentials, found)
            emg = np.empty(recording.emg.shape, np.float32)
            forces = np.empty((self.samples, len(potentials.muscles)), np.float32)
            self._fill(stepper, found, emg, forces)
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
                potentials, found = self._prepare()
                entry = {
                    "ranks": self._comm.size,
                    "peak_memory_mb": self._comm.allreduce(peak_memory() * bool(self._comm.rank)),
                }
                on_root(self._comm, lambda: self._write(results, potentials, found, entry, started))
        finally:
            if self._comm.rank == 0:
                results.leave()

    def _prepare(self) -> tuple[UnitPotentials, Activity]:
        settings, end, pools = self._case.settings, self._case.end, self._case.settings.pools()
        for warning in setting_warnings(settings, "record"):
            log.warning("%s", warning)
        check_length(pools, end)
        given = on_root(self._comm, lambda: GivenFirings(pools, end))
        self.potentials = potentials = unit_potentials(settings, self._comm)
        sizes = [muscle.areas for muscle in potentials.muscles]
        found = on_root(self._comm, lambda: activity(pools, end, sizes, given))
        log.info(
            "%s",
            "\n".join(line for line in potentials.description if not line.startswith(("  ", "The distance"))),
        )
        return potentials, found

    def _outline(self, potentials: UnitPotentials, found: Activity) -> tuple[Stepper, Recording]:
        settings, end, fatigue = self._case.settings, self._case.end, None
        stepper = Stepper(potentials, settings)
        recording = outline(settings, potentials, stepper, self.samples)
        trials = trials_within(recording.trials, 0.0, end)
        if trials != recording.trials:
            log.warning("time.end cuts the trials short, which last until %g ms.", recording.trials[-1].end)
        if found.capacities is not None:
            periods = range(len(found.capacities))
            fatigue = fatigue_of(settings, potentials, periods, found.capacities, found.failures)
            for name, failure in fatigue.failures.items():
                if failure is not None:
                    log.info("The task fails at %g ms: %s cannot give its force.", failure, name)
        return stepper, replace(recording, firings=found.trains, trials=trials, fatigue=fatigue)

    def _fill(self, stepper: Stepper, found: Activity, emg: Any, forces: Any) -> None:
        settings, known, progress = self._case.settings, 0.0, Progress(log)
        amplifier = Amplifiers(settings, self.potentials.channels)
        size = max(min(_BLOCK_VALUES // stepper.width, _BLOCK_SAMPLES), 1024)
        for start in range(0, self.samples, size):
            count = min(size, self.samples - start)
            since, known = known, stepper.horizon(count)
            stepper.fire(*found.between(since, known))
            signals, forces[start : start + count] = stepper.step(count)
            emg[start : start + count] = amplifier(signals)
            progress("t = %.0f of %g ms", 1000 * stepper.done / self.rate, self._case.end)

    def _write(
        self,
        results: ResultsFolder,
        potentials: UnitPotentials,
        found: Activity,
        entry: dict[str, Any],
        started: float,
    ) -> None:
        from myocouple.recording.formats import export, hdf5

        setup, stopwatch, folder = time.time() - started, self._stopwatch, results.folder
        with stopwatch("signals"):
            stepper, recording = self._outline(potentials, found)
            with hdf5.filling(folder / RECORDING, recording) as (emg, forces):
                self._fill(stepper, found, emg, forces)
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

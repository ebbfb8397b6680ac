"""Reads the results of `record` or of `run` as a `Recording`."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from adapter.arrays import Floats
from myocouple.recording.amplifier import Amplifier
from myocouple.recording.formats import export, hdf5
from myocouple.recording.result import Recording
from myocouple.recording.signals import Signals
from myocouple.results import RunResults, results_in
from participants.common.errors import InputError
from participants.common.run.own_files import AMPLIFIED, RECORDING
from participants.common.run.results_folder import ResultsFolder
from participants.common.settings.case import RECORDER
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.recording import RecordingSettings
from participants.common.settings.sections.trials import TrialSettings, schedule, trials_within

log = logging.getLogger(__name__)


def load_recording(path: Path) -> Recording:
    """From a results folder, its case, or a recording.h5."""
    source = _source(path)
    return Recording(**vars(hdf5.read_hdf5(source))) if isinstance(source, Path) else _of_run(source)


@contextmanager
def streamed(path: Path) -> Iterator[Signals]:
    """A recording for one pass through signals that need not fit into the memory."""
    if isinstance(source := _source(path), Path):
        with hdf5.streamed(source) as recording:
            yield recording
    else:
        yield _of_run(source)


def export_results(folder: Path, formats: Collection[str]) -> list[Path]:
    """Add those files of some formats that a results folder lacks, as its own."""
    results, names = ResultsFolder(folder), export.files_of(formats)
    with streamed(folder) as recording:
        amplifier = RecordingSettings.model_construct(**recording.settings.get("recording", {}))
        if "csv" in formats and recording.muaps is None and amplifier.changes_signal:
            names.append(AMPLIFIED)
            log.warning("A run's emg.csv is before the amplifier. %s is after it.", AMPLIFIED)
        return export.write_files(
            recording, folder, [name for name in names if not results.path(name).exists()]
        )


def _source(path: Path) -> Path | RunResults:
    if path.is_file() and path.suffix != ".toml":
        return path
    run = RunResults(results_in(path))
    if RECORDER not in run.summary["participants"]:
        return run
    if not (run.folder / RECORDING).exists():
        raise InputError(f"{run.folder}: the recording was not completed.\nRecord the case again.")
    return run.folder / RECORDING


def _of_run(run: RunResults) -> Recording:
    if run.emg is None or run.electrodes is None:
        if not run.summary.get("completed"):
            raise InputError(
                f"{run.folder}: the run ended before it wrote any EMG.\n"
                "Run it again. What an earlier run wrote here is in the folder earlier."
            )
        raise InputError(f"{run.folder}: these results have no EMG.\nGive those of a muscle's case.")
    if not run.summary.get("completed"):
        log.warning("%s: the run is not complete. It is read up to %g ms.", run.folder, run.emg.first[-1])
    amplifier = RecordingSettings.model_construct(**run.settings.get("recording", {}))
    interval = run.settings["output"]["interval"]
    rate = amplifier.rate or round(1000 / interval, 9)
    # The tissue is at rest at the start. A table that a restart had to begin anew has nothing before that.
    emg = np.vstack([np.zeros((round(run.emg.first[0] / interval), len(run.emg.names))), run.emg.values])
    times = np.arange(np.ceil(run.emg.first[-1] * rate / 1000 * (1 - 1e-9))) * 1000 / rate
    emg = emg[: len(times)] if np.isclose(rate, 1000 / interval) else _resampled(emg, interval, times, rate)
    firings, force, units = run.table("firings.csv"), run.table("force.csv"), run.settings["units"]
    seed = FiringSettings.model_construct(**run.settings["firing"]).seed_for(
        UnitSettings.model_construct(**units)
    )
    tables = [TrialSettings.model_construct(**table) for table in run.settings.get("trials", [])]
    end = len(times) * 1000 / rate
    return Recording(
        emg=Amplifier(amplifier, rate, run.emg.names, seed)(emg),
        rate=rate,
        channels=run.emg.names,
        firings=[
            firings.values[firings.first == unit, 0] if firings else np.empty(0)
            for unit in range(units["count"])
        ],
        force=np.interp(times, force.first, force.values[:, 0]) if force else np.full(len(times), np.nan),
        muaps=None,
        positions=run.electrodes,
        settings=run.settings,
        trials=trials_within([trial for trial, _ in schedule(tables)], 0.0, end),
    )


def _resampled(emg: Floats, interval: float, times: Floats, rate: float) -> Floats:
    """Through the filter against aliasing that `record` has."""
    from scipy import fft
    from scipy.interpolate import CubicSpline

    from participants.electrophysiology.stepper import against_aliasing

    margin = int(np.ceil(50_000 / rate / interval))
    extended = np.pad(
        np.pad(emg, ((0, margin), (0, 0)), "reflect", reflect_type="odd"),
        ((0, 2 * margin), (0, 0)),
        "linear_ramp",
    )
    gains = against_aliasing(fft.rfftfreq(len(extended), interval / 1000) / rate)
    smooth = (
        fft.irfft(fft.rfft(extended, axis=0) * gains[:, None], 2 * len(extended), axis=0)[: 2 * len(emg) + 8]
        * 2
    )
    return CubicSpline(interval / 2 * np.arange(len(smooth)), smooth)(times)

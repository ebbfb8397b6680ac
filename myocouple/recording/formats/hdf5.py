"""recording.h5, the file that `load` reads. docs/recording.md lists its contents."""

import errno
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from myocouple.recording.signals import Fatigue, Signals
from participants.common.errors import InputError, SimulationError
from participants.common.run.results_folder import FORMAT_VERSION
from participants.common.settings.sections.needles import NeedleChannel
from participants.common.settings.sections.trials import Trial

_MAPPED_FROM = 8_000_000
"""In bytes. A map holds a file descriptor for as long as it lives."""
_OF_FATIGUE = "times", "capacity", "velocity"


@contextmanager
def filling(path: Path, recording: Signals) -> Iterator[tuple[Any, Any]]:
    """Write all but the signals, and give their data sets to be filled: the EMG, and (samples, muscles) the
    forces. The file takes its name once it is whole."""
    draft = path.with_name(f"{path.name}.incomplete")
    try:
        with h5py.File(draft, "w", locking=False) as file:
            file.attrs.update(
                format="myocouple recording", format_version=FORMAT_VERSION, rate=recording.rate
            )
            file["settings"], file["channels"], file["positions"] = (
                json.dumps(recording.settings),
                recording.channels,
                recording.positions,
            )
            file["firings/counts"] = counts = np.array([len(times) for times in recording.firings])
            times = file.create_dataset("firings/times", (counts.sum(),), float)
            for end, train in zip(counts.cumsum(), recording.firings, strict=True):
                times[end - len(train) : end] = train
            if recording.muaps is not None:
                file["muaps"] = recording.muaps
            for name, values in recording.units.items():
                file[f"units/{name}"] = values
            if fatigue := recording.fatigue:
                for name in _OF_FATIGUE:
                    file[f"fatigue/{name}"] = getattr(fatigue, name)
                file["fatigue"].attrs["failures"] = json.dumps(fatigue.failures)
            for group, rows in (("trials", recording.trials), ("needles", recording.needles)):
                for name in vars(rows[0]) if rows else ():
                    file[f"{group}/{name}"] = [getattr(row, name) for row in rows]
            emg = file.create_dataset("emg", recording.emg.shape, np.float32)
            force = file.create_dataset("force", (len(emg), 1 + len(recording.other_forces)), np.float32)
            force.attrs["further_muscles"] = json.dumps(list(recording.other_forces))
            emg.attrs["unit"], force.attrs["unit"], times.attrs["unit"] = "mV", "N", "ms"
            yield emg, force
        draft.replace(path)
    except SimulationError:
        raise
    except (OSError, RuntimeError) as error:  # HDF5 says only that closing the file has failed too
        number = getattr(error.__context__ or error, "errno", None)
        raise InputError(
            f"{path}: the file cannot be written ({os.strerror(number) if number else error}).\n"
            "Free some space, or choose another folder."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def write_hdf5(path: Path, recording: Signals) -> None:
    with filling(path, recording) as (emg, force):
        for block in recording.blocks():
            emg[block] = recording.emg[block]
            force[block] = np.column_stack(
                [signal[block] for signal in (recording.force, *recording.other_forces.values())]
            )


@contextmanager
def streamed(path: Path) -> Iterator[Signals]:
    """A recording whose EMG is read only where it is sliced."""
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        raise _unreadable(path, error) from None
    with file:
        if file.attrs.get("format_version", FORMAT_VERSION) not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{path}: this myocouple does not know its format version.\n"
                "Use the version that wrote it, or a later one."
            )
        try:
            force, further = _mapped(path, file["force"]), json.loads(file["force"].attrs["further_muscles"])
            recording = Signals(
                emg=file["emg"],
                rate=float(file.attrs["rate"]),
                channels=file["channels"].asstr()[()].tolist(),
                firings=np.split(file["firings/times"][()], file["firings/counts"][()].cumsum()[:-1]),
                force=force[:, 0],
                muaps=file["muaps"][()] if "muaps" in file else None,
                positions=file["positions"][()],
                units={name: _column(facts) for name, facts in file.get("units", {}).items()},
                other_forces=dict(zip(further, force.T[1:], strict=True)),
                settings=json.loads(file["settings"][()]),
                fatigue=_fatigue(file["fatigue"]) if "fatigue" in file else None,
                trials=_rows(file.get("trials"), Trial),
                needles=_rows(file.get("needles"), NeedleChannel),
            )
        except (KeyError, OSError, ValueError) as error:
            raise _unreadable(path, error) from None
        yield recording


def read_hdf5(path: Path) -> Signals:
    with streamed(path) as recording:
        return replace(recording, emg=_mapped(path, recording.emg))


def _fatigue(group: Any) -> Fatigue:
    times, capacity, velocity = (group[name][()] for name in _OF_FATIGUE)
    return Fatigue(times, capacity, velocity, json.loads(group.attrs["failures"]))


def _column(data: Any) -> Any:
    return data.asstr()[()].tolist() if data.dtype == object else data[()]


def _rows(group: Any, kind: Any) -> list[Any]:
    """Of a dataclass, from a group that has a column for each of its fields."""
    columns = [np.array(_column(group[field.name]), object) for field in fields(kind)] if group else []
    return [kind(*row) for row in zip(*columns, strict=True)]


def _mapped(path: Path, data: Any) -> np.ndarray:
    """A large array takes memory only where it is used. Changing it leaves the file as it is."""
    if (offset := data.id.get_offset()) is None or data.nbytes < _MAPPED_FROM:
        return data[()]
    try:
        return np.asarray(np.memmap(path, data.dtype, "c", offset, data.shape))
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: Exception) -> InputError:
    number = getattr(error, "errno", None)
    if number in (errno.EMFILE, errno.ENFILE):
        return InputError(
            f"{path}: there are too many open files. Each long recording that is loaded holds up to two.\n"
            "Keep fewer at once, or raise the limit by ulimit -n."
        )
    if number:
        return InputError(f"{path}: the file cannot be read ({os.strerror(number)}).\nCheck its permissions.")
    return InputError(
        f"{path}: this is not a recording as myocouple writes it.\n"
        "Restore the file, or record the case again."
    )

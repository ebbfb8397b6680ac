"""Writes a recording in the formats that are asked for."""

import fcntl
import os
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

import numpy as np

from adapter.config.spelling import suggest
from adapter.files import remove_abandoned
from myocouple.recording.formats.bids import add_to_data_set, is_our_data_set
from myocouple.recording.formats.limits import check_formats
from myocouple.recording.signals import Signals
from participants.common.errors import InputError
from participants.common.run.own_files import AMPLIFIED, EXPORTS, RECORDING

_WRITERS = {
    RECORDING: ("hdf5", "write_hdf5"),
    "emg.csv": ("tables", "write_emg"),
    AMPLIFIED: ("tables", "write_emg"),
    "units.csv": ("tables", "write_units"),
    "trials.csv": ("tables", "write_trials"),
    "needles.csv": ("tables", "write_needles"),
    "muaps.csv": ("tables", "write_muap_measures"),
    "force.csv": ("tables", "write_force"),
    "firings.csv": ("tables", "write_firings"),
    "electrodes.csv": ("tables", "write_electrodes"),
    "recording.edf": ("edf", "write_edf"),
    "recording.bdf": ("edf", "write_edf"),
    "bids": ("bids", "write_bids"),
    "openhdemg.json": ("openhdemg", "write_openhdemg"),
    "muedit.mat": ("muedit", "write_muedit"),
    "wav": ("wav", "write_wav"),
}


def files_of(formats: Collection[str]) -> list[str]:
    for name in formats:
        if name not in EXPORTS:
            raise InputError(f'there is no format "{name}".\n{suggest(name, EXPORTS)}')
    return list(dict.fromkeys(file for name in formats for file in EXPORTS[name]))


def export(recording: Signals, folder: Path, formats: Collection[str]) -> list[Path]:
    """A BIDS data set that is there gains the recording. It comes first, because it may refuse."""
    names = sorted(files_of(formats), key=lambda name: name != "bids")
    joined = {"bids"} if is_our_data_set(folder / "bids") else set()
    if present := [name for name in names if (folder / name).exists() and name not in joined]:
        raise InputError(
            f"{folder}: it already has {', '.join(present)}.\nMove that away, or choose another folder."
        )
    return write_files(recording, folder, names, _add)


def join_data_set(recording: Signals, root: Path) -> None:
    """Add a recording to one of ours."""
    write_files(recording, root, ["bids"], lambda draft, _: _add(draft, root, root))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Several processes may write to one data set at once."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _add(draft: Path, target: Path, lock: Path | None = None) -> Path:
    with locked(lock or target.parent):
        if not is_our_data_set(target):
            return draft.replace(target)
        add_to_data_set(draft, target)
        return target


def write_files(
    recording: Signals,
    folder: Path,
    names: Collection[str],
    put: Callable[[Path, Path], Path] = Path.replace,
) -> list[Path]:
    """Each takes its name once it is whole."""
    formats = [kind for kind, files in EXPORTS.items() if files[0] in names]
    check_formats(formats, len(recording.emg), len(recording.channels))
    has = {"force.csv": not np.isnan(recording.force[0]), "trials.csv": bool(recording.trials)}
    has |= dict.fromkeys(["needles.csv", "muaps.csv"], bool(recording.needles))
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        remove_abandoned(folder, ".export-*")
        for name in [name for name in names if has.get(name, True)]:
            module, function = _WRITERS[name]
            write: Callable[[Path, Signals], None] = getattr(
                import_module(f"{__package__}.{module}"), function
            )
            with tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as draft:
                write(Path(draft, name), recording)
                written.append(put(Path(draft, name), folder / name))
    except OSError as error:
        raise InputError(
            f"{folder}: the files cannot be written ({error.strerror or error}).\n"
            "Free some space, or choose another folder."
        ) from None
    return written

"""The results folder, which all participants of a run share."""

import fcntl
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from adapter import config
from participants.common.case import Case
from participants.common.errors import InputError, SettingError

FORMAT_VERSION = 1
SETTINGS, SUMMARY, COUPLING = "settings.json", "summary.json", "coupling.xml"
_FILES = (
    SETTINGS,
    SUMMARY,
    COUPLING,
    "emg.csv",
    "electrodes.csv",
    "force.csv",
    "firings.csv",
    "fields",
    "logs",
)
_PATTERNS = (
    "probes-*.csv",
    "precice-*.log",
    "precice-run",
    "precice-profiling",
    *(f"*-*.*.{kind}" for kind in ("vtk", "vtu", "vtp", "pvtu", "pvtp", "csv", "series")),
)
_OUTPUTS = ".outputs"


class Results:
    """The first process of a run moves an earlier run's files to `earlier/N`; the others join it.

    A process belongs to the run for as long as it lives, through a file lock that even `kill -9` releases.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.archive: Path | None = None
        """Where this process moved the earlier results, if it did."""

    def join(self, case: Case[Any], *, first: bool = False) -> None:
        """Take part in the run that uses the folder, or begin one. With `first`, only begin one."""
        self._check_names(case)
        settings = case.settings.model_dump(mode="json", warnings=False)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with self.exclusively():
                self._membership = (self.folder / ".running").open("w")
                if _lock(self._membership, fcntl.LOCK_EX | fcntl.LOCK_NB):
                    self._begin(case, settings)
                elif first:
                    raise InputError(
                        f"{self.folder}: another run is writing here.\nWait for it, or choose another --out."
                    )
                elif (running := self._read(SETTINGS)) != settings:
                    tables = ", ".join(key for key in settings if running.get(key) != settings[key])
                    raise InputError(
                        f"{self.folder}: the participants that run here have other settings, in: {tables}.\n"
                        "Give each the same case and --set options."
                    )
                _lock(self._membership, fcntl.LOCK_SH)
        except OSError as error:
            raise InputError(
                f"{self.folder}: the results cannot be written here ({error.strerror}).\n"
                "Choose another --out."
            ) from None

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Keep other processes out of the files that they all write."""
        with (self.folder / ".lock").open("w") as file:
            _lock(file, fcntl.LOCK_EX)
            yield

    def path(self, name: str) -> Path:
        """Where a file or folder of this run goes, which a later run will then move out of its way."""
        with self.exclusively(), (self.folder / _OUTPUTS).open("a", encoding="utf-8") as outputs:
            outputs.write(f"{name}\n")
        return self.folder / name

    def summarise(self, participant: str, own: dict[str, Any], shared: dict[str, Any]) -> None:
        """Add a participant's entry, and entries about the whole run, to summary.json."""
        with self.exclusively():
            summary = self._read(SUMMARY) | shared
            summary["participants"][participant] = own
            summary["completed"] = all(summary["participants"].values())
            self._write(SUMMARY, summary)

    def _begin(self, case: Case[Any], settings: dict[str, Any]) -> None:
        outputs, own = self.folder / _OUTPUTS, _outputs(case)
        listed = outputs.read_text(encoding="utf-8").split("\n") if outputs.exists() else []
        earlier = [
            path
            for path in self.folder.iterdir()
            if path.name in (*_FILES, *listed, *own) or any(map(path.match, _PATTERNS))
        ]
        if earlier:
            number = 1
            while (archive := self.folder / "earlier" / str(number)).exists():
                number += 1
            archive.mkdir(parents=True)
            for path in earlier:
                path.rename(archive / path.name)
            self.archive = archive
        (self.folder / "logs").mkdir()
        outputs.write_text("".join(f"{name}\n" for name in own), encoding="utf-8")
        if case.coupling:
            config.copy_with(
                case.coupling.path,
                self.folder / COUPLING,
                max_time=case.settings.time.end,
                exchange_directory=".",
            )
        self._write(SETTINGS, settings)
        summary = {
            "format_version": FORMAT_VERSION,
            "completed": False,
            "end": case.end if case.end < math.inf else None,
        }
        self._write(SUMMARY, summary | {"participants": dict.fromkeys(case.participants)})

    def _check_names(self, case: Case[Any]) -> None:
        name = "probes.csv" if case.settings.program else case.settings.output.probes_file
        if name.lower() in _FILES or any(map(Path(name).match, _PATTERNS)):
            raise SettingError(
                "output.probes_file", f"the results already have a {name}.\nChoose another name."
            )
        if self.folder == case.folder:
            raise InputError(f"{self.folder}: this folder holds the case.\nGive the results their own --out.")
        for path in _paths(case.settings.model_dump(warnings=False)):
            if path.parent == self.folder:
                raise InputError(
                    f"{path}: this input lies among the results.\nMove it, or choose another --out."
                )

    def _read(self, name: str) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            if isinstance(content := json.loads((self.folder / name).read_text(encoding="utf-8")), dict):
                return content
        return {}

    def _write(self, name: str, content: dict[str, Any]) -> None:
        replace_text(self.folder / name, json.dumps(content, indent=2) + "\n")


def replace_text(path: Path, text: str) -> None:
    """Write a file so that a reader, or a run that is killed, never leaves or sees half of it."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def _outputs(case: Case[Any]) -> list[str]:
    """The files and folders among the results that the case itself names."""
    participants = case.coupling.participants.values() if case.coupling else ()
    folders = [Path(export.directory).parts for participant in participants for export in participant.exports]
    names = [parts[0] for parts in folders if parts]
    return names if case.settings.program else [*names, case.settings.output.probes_file]


def _lock(file: IO[str], operation: int) -> bool:
    try:
        fcntl.flock(file, operation)
    except BlockingIOError:
        return False
    return True


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict):
        for item in value.values():
            yield from _paths(item)

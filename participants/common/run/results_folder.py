"""The results folder, which all participants of a run share."""

import fcntl
import glob
import json
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile

import numpy as np

from adapter import config
from adapter.files import replacing
from participants.common.errors import AlreadyCompleteError, InputError, SettingError
from participants.common.run import own_files
from participants.common.run.own_files import COUPLING, DERIVED, PREVIEW, RECORD, SAVES, SETTINGS, SUMMARY
from participants.common.run.restart import RestartPoint, restart_policy
from participants.common.settings.case import Case

FORMAT_VERSION = 1
_LIMB_MESH = 2
"""Counts the ways in which releases have meshed a limb and traced its fibres. The first left no mark."""


class ResultsFolder:
    """The first process of a run moves an earlier run's files to `earlier/N`; the others join it.

    A process belongs to the run for as long as it lives, through a file lock that even `kill -9` releases.
    """

    def __init__(self, folder: Path, restart: RestartPoint | None = None, only: str | None = None) -> None:
        """`only` names a participant that runs without its partners."""
        self.folder, self.restart, self._only = folder.resolve(), restart, only
        self.notices: list[str] = []
        """What `join` has done that the user should know of."""
        self.is_last = False
        """Whether this process's entry completed the summary."""
        self.start = 0.0
        """The time from which the run continues."""

    def join(self, case: Case[Any], participant: str | None) -> None:
        """Take part in the run that uses the folder, or begin one. A launcher, as None, only begins one."""
        self._check_names(case)
        settings = case.settings.model_dump(mode="json", warnings=False)
        patterns = own_files.patterns_of_run(
            [self._only] if self._only else case.participants, settings, case.coupling
        )
        try:
            if not (self.folder / ".lock").exists():
                self._require_free(patterns)  # before anything is put into a folder of the user's
            self.folder.mkdir(parents=True, exist_ok=True)
            with self.exclusively():
                self._members = members = (self.folder / ".running").open("a+", encoding="utf-8")
                if _lock(members, fcntl.LOCK_EX | fcntl.LOCK_NB):
                    self._require_free(patterns)
                    self._begin(case, settings, patterns)
                    members.truncate(0)
                else:
                    self._follow(participant, settings)
                print(participant or "", file=members, flush=True)
                _lock(members, fcntl.LOCK_SH)
        except OSError as error:
            raise InputError(
                f"{self.folder}: the results cannot be written here ({error.strerror}).\n"
                "Free some space, or choose another --out."
            ) from None

    def leave(self) -> None:
        """For a process that lives on after its run."""
        self._members.close()

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Keep other processes out of the files that they all write."""
        with (self.folder / ".lock").open("a") as file:
            _lock(file, fcntl.LOCK_EX)
            yield

    def path(self, name: str) -> Path:
        """Where a file or folder of this run goes, which a later run will then move out of its way."""
        with self.exclusively():
            self._require_free([glob.escape(name)])
            own_files.record(self.folder, [name])
        return self.folder / name

    def write_preview(self, arrays: dict[str, Any]) -> None:
        """A coarse copy of the geometry, which the report draws."""
        with replacing(self.path(PREVIEW)) as file:
            np.savez_compressed(file, limb_mesh=_LIMB_MESH, **arrays)

    def summarise(self, participant: str, own: dict[str, Any], shared: dict[str, Any]) -> None:
        """Add a participant's entry, and entries about the whole run, to summary.json."""
        with self.exclusively():
            summary = own_files.read_json(self.folder / SUMMARY) | shared
            summary["participants"][participant] = own
            summary["completed"] = self.is_last = all(summary["participants"].values())
            self._write(SUMMARY, summary)

    def _begin(self, case: Case[Any], settings: dict[str, Any], patterns: list[str]) -> None:
        source = (self.restart.source or self.folder).resolve() if self.restart else self.folder
        self.start = self._choose_start(case, self.restart, source) if self.restart else 0.0
        restarts = own_files.read_json(source / SUMMARY).get("restarted_at", []) if self.start else []
        self._clear(continues=bool(self.start) and source == self.folder, is_muscle=not case.settings.program)
        if self.start and source != self.folder:
            self._copy(case, source)
        (self.folder / "logs").mkdir(exist_ok=True)
        own_files.record(self.folder, patterns=patterns)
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
            "case": case.folder.name if case.source.path.name == "case.toml" else case.source.path.stem,
            "completed": False,
            "end": case.end if case.end < math.inf else None,
            "restarted_at": [*restarts, self.start] if self.start else [],
            "participants": dict.fromkeys([self._only] if self._only else case.participants),
        }
        self._write(SUMMARY, summary)

    def _follow(self, participant: str | None, settings: dict[str, Any]) -> None:
        if participant is None:
            raise InputError(
                f"{self.folder}: another run is writing here.\nWait for it, or choose another --out."
            )
        running = own_files.read_json(self.folder / SETTINGS)
        self.start = [0.0, *own_files.read_json(self.folder / SUMMARY)["restarted_at"]][-1]
        differences = [key for key in settings if running.get(key) != settings[key]]
        wanted = self.restart.time if self.restart else 0.0
        if wanted is not None and not math.isclose(wanted, self.start):
            differences.append("--restart")
        if differences:
            raise InputError(
                f"{self.folder}: the participants that run here have other settings, in: "
                f"{', '.join(differences)}.\nGive each the same case and options."
            )
        self._members.seek(0)
        if participant in self._members.read().split("\n"):
            raise InputError(
                f"{self.folder}: another run is writing here, and it already has its {participant}.\n"
                "Wait for it, stop all of its participants, or choose another --out."
            )

    def _choose_start(self, case: Case[Any], restart: RestartPoint, source: Path) -> float:
        """Nothing is changed before the save is known to fit the case."""
        policy, summary = restart_policy(case, source), own_files.read_json(source / SUMMARY)
        start = policy.saves.choose(restart.time, policy.end)
        for time in [start] if start else policy.saves.complete_times()[-1:]:
            policy.saves.check(time, case.participants[0], policy.fixed_settings)
        if source != self.folder and not start:
            raise InputError(
                f"{source}: there is no complete save before the end at {policy.end:g}.\n"
                "Give the results folder of a run that was saved, or move time.end."
            )
        if (
            restart == RestartPoint()
            and summary.get("completed")
            and (summary["end"] or math.inf) >= case.end
        ):
            raise AlreadyCompleteError(f"The run in {source} is complete. To go on, set a later time.end.")
        if start and _has_earlier_limb(source):
            self.notices.append(
                "An earlier release saved this limb on another mesh, so the run is computed again from 0."
            )
            return 0.0
        if not start and restart.time is None:
            self.notices.append(
                f"There is no complete save in {source}, so the run starts from the beginning."
            )
        return start

    def _require_free(self, patterns: list[str]) -> None:
        if foreign := own_files.foreign_files(self.folder, patterns):
            names = ", ".join(str(path.relative_to(self.folder)) for path in foreign[:5])
            raise InputError(
                f"{self.folder}: the run would overwrite what no earlier run wrote here: {names}.\n"
                "Move that away, or choose another --out."
            )

    def _clear(self, continues: bool, is_muscle: bool) -> None:
        """A run that `continues` keeps its files, but for the exports, which end where it had ended."""
        earlier = sorted(own_files.own_files(self.folder))
        if continues:
            earlier = [path for path in earlier if is_muscle and path.name in DERIVED]
        if earlier:
            archive = unused(self.folder / "earlier")
            for path in [*earlier, *own_files.matching(self.folder, [] if continues else [RECORD])]:
                (target := archive / path.relative_to(self.folder)).parent.mkdir(parents=True, exist_ok=True)
                path.rename(target)
                if path.parent != self.folder and not any(path.parent.iterdir()):
                    path.parent.rmdir()
            self.notices.append(f"The earlier {'exports' if continues else 'results'} are now in {archive}")

    def _copy(self, case: Case[Any], source: Path) -> None:
        files = own_files.own_files(source) | own_files.matching(source, [RECORD])
        left = {SAVES, "precice-run", *(() if case.settings.program else DERIVED)}
        kept = [path for path in files if path.relative_to(source).parts[0] not in left]
        self._require_free(
            [glob.escape(str(path.relative_to(source))) for path in kept if path.name != RECORD]
        )
        for path in [*kept, restart_policy(case, source).saves.at(self.start)]:
            (target := self.folder / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if path.is_dir() else shutil.copy)(path, target)

    def _check_names(self, case: Case[Any]) -> None:
        name = "probes.csv" if case.settings.program else case.settings.output.probes_file
        if name.lower() in own_files.RESERVED or name in (f"probes-{own}.csv" for own in case.participants):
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

    def _write(self, name: str, content: dict[str, Any]) -> None:
        replace_text(self.folder / name, json.dumps(content, indent=2) + "\n")


def _has_earlier_limb(folder: Path) -> bool:
    with suppress(OSError, ValueError, BadZipFile), np.load(folder / PREVIEW) as preview:
        return "tissues" in preview and preview.get("limb_mesh") != _LIMB_MESH
    return False


def replace_text(path: Path, text: str) -> None:
    """Write a file so that a reader, or a run that is killed, never leaves or sees half of it."""
    with replacing(path) as file:
        file.write(text.encode())


def unused(parent: Path, prefix: str = "") -> Path:
    """Create the first of the folders prefix1, prefix2, ... that does not exist."""
    parent.mkdir(parents=True, exist_ok=True)
    number = 1
    while True:
        with suppress(FileExistsError):
            (folder := parent / f"{prefix}{number}").mkdir()
            return folder
        number += 1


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

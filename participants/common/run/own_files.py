"""Which files in a results folder a run has written, as opposed to those that the user has put there."""

import glob
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from adapter import config
from adapter.errors import CouplingError
from participants.common.settings.case import FAT, MECHANICS, MUSCLE, RECORDER, TENDON, role_of

SETTINGS, SUMMARY, COUPLING, REPORT = "settings.json", "summary.json", "coupling.xml", "report.html"
PREVIEW, SAVES, RECORDING = "geometry.npz", "restart", "recording.h5"
EXPORTS = {
    "hdf5": [RECORDING],
    "csv": [
        "emg.csv",
        "force.csv",
        "firings.csv",
        "electrodes.csv",
        "units.csv",
        "trials.csv",
        "needles.csv",
        "muaps.csv",
    ],
    "edf": ["recording.edf"],
    "bdf": ["recording.bdf"],
    "bids": ["bids"],
    "openhdemg": ["openhdemg.json"],
    "muedit": ["muedit.mat"],
    "wav": ["wav"],
}
"""The files of each of `recording.formats`."""
AMPLIFIED = "emg-amplified.csv"
"""The EMG of a run after the amplifier. Its emg.csv is what the participants wrote."""
RECORD = ".outputs"
"""Has a line for each file or folder of the run, or for a pattern of several."""
_PATTERN = "pattern: "
_OF_PARTICIPANT = {
    MUSCLE: ["emg.csv", "electrodes.csv", "firings.csv", PREVIEW],
    FAT: ["emg.csv", "electrodes.csv"],
    MECHANICS: ["force.csv"],
    RECORDER: [RECORDING, "electrodes.csv", "firings.csv", PREVIEW],
}
RESERVED = {SETTINGS, SUMMARY, COUPLING, REPORT, *(name for own in _OF_PARTICIPANT.values() for name in own)}
DERIVED = {AMPLIFIED, *(name for names in EXPORTS.values() for name in names)}.difference(
    *(_OF_PARTICIPANT[name] for name in (MUSCLE, MECHANICS))
)
"""What is made from a run's results once it has ended."""


def patterns_of_run(
    participants: Iterable[str], settings: dict[str, Any], coupling: config.Configuration | None
) -> list[str]:
    """All that a run may write without saying so first. `settings` are as in settings.json."""
    patterns = [SETTINGS, SUMMARY, REPORT]
    patterns += [f"{SAVES}/{name}" for name in ("t=*", "replaced", ".plan-from-*", "remainder.xml")]
    patterns += [COUPLING, "convergence.png", "precice-run", "precice-profiling"] if coupling else []
    if not settings.get("program"):
        patterns += [
            file for name in settings.get("recording", {}).get("formats", []) for file in EXPORTS[name]
        ]
    for participant in participants:
        name = glob.escape(participant)
        patterns.append(f"logs/{name}.log")
        if not settings.get("program"):
            patterns += [
                *_OF_PARTICIPANT.get(participant, []),
                *(f"fields/{name.lower()}.{k}" for k in ("xdmf", "raw")),
            ]
            patterns += [f"force-{name}.csv"] * (role_of(participant) == TENDON)
            patterns += (
                [f"probes-{name}.csv", settings["output"]["probes_file"]] if settings.get("probes") else []
            )
        if coupling and (own := coupling.participants.get(participant)):
            patterns += [f"precice-{name}-{kind}" for kind in ("*.log", "*.before-*.txt", "record.npz")]
            for export in own.exports:
                stems = (
                    glob.escape(os.path.normpath(f"{export.directory}/{mesh}-{participant}"))
                    for mesh in own.meshes
                )
                patterns += [f"{stem}.*{export.format}{end}" for stem in stems for end in ("", ".series")]
    return patterns


def record(folder: Path, names: Iterable[str] = (), patterns: Iterable[str] = ()) -> None:
    known = set(_recorded(folder))
    with (folder / RECORD).open("a", encoding="utf-8") as file:
        lines = dict.fromkeys([*names, *(_PATTERN + pattern for pattern in patterns)])
        file.writelines(f"{line}\n" for line in lines if line not in known)


def own_files(folder: Path) -> set[Path]:
    """What the run in a folder has recorded as its own. That of format 1 follows from its summary too."""
    patterns = [
        line.removeprefix(_PATTERN) if line.startswith(_PATTERN) else glob.escape(line)
        for line in _recorded(folder)
    ]
    summary = read_json(folder / SUMMARY)
    if {"format_version", "completed", "restarted_at", "participants"} <= summary.keys():
        coupling = None
        with suppress(CouplingError):
            coupling = config.load(folder / COUPLING)
        patterns += patterns_of_run(summary["participants"], read_json(folder / SETTINGS), coupling)
    return matching(folder, [*patterns, *(f"{pattern}.incomplete" for pattern in patterns)])


def foreign_files(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """What is in the way of the given patterns, and no run's own. An empty folder is in nobody's way."""
    present = [path for path in matching(folder, patterns) if not path.is_dir() or any(path.iterdir())]
    own = own_files(folder) if present else set()
    return sorted(path for path in present if own.isdisjoint([path, *path.parents]))


def matching(folder: Path, patterns: Iterable[str]) -> set[Path]:
    """The outermost files and folders that fit a pattern, within the folder."""
    inside = [
        p for p in set(patterns) if Path(p).parts and not Path(p).is_absolute() and ".." not in Path(p).parts
    ]
    found = {path for pattern in inside for path in folder.glob(pattern.replace("**", "*"))}
    return {path for path in found if found.isdisjoint(path.parents)}


def read_json(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_text(encoding="utf-8")), dict):
            return content
    return {}


def _recorded(folder: Path) -> list[str]:
    path = folder / RECORD
    return path.read_text(encoding="utf-8", errors="replace").splitlines() if path.is_file() else []

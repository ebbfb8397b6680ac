"""A BIDS data set: each EMG recording with its electrodes, the firings as events, and the force."""

import gzip
import json
import re
from collections import deque
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import astuple, dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from adapter.errors import ConfigurationError
from adapter.files import replacing
from adapter.text import read_text
from myocouple.recording.formats.bids_channels import cell, channel_table, electrode_table, skin_reference
from myocouple.recording.formats.edf import labels_of, write_edf
from myocouple.recording.formats.tables import formatted
from myocouple.recording.signals import Signals
from participants.common.errors import InputError
from participants.common.settings.sections.recording import RecordingSettings
from participants.common.settings.tables import EXCEL, MAX_BYTES

_README = """\
Simulated EMG, written by myocouple {version}. No person was recorded.

The events file lists any trials, and every firing of every motor unit. code/ has all settings of each
simulation.
"""
_DESCRIPTION, _UNDER_WAY = "dataset_description.json", ".adding-{}"
_FIRST_COLUMNS = {"participants": "participant_id", "sessions": "session_id", "scans": "filename"}
_FIRING = "%.7f\t0\t%d\tfiring\t%s\n"


@dataclass(frozen=True, order=True)
class Names:
    """Those of a recording's files, from the data set's root. Each part has its prefix, or is empty."""

    subject: str
    session: str
    task: str
    run: str

    @classmethod
    def of(cls, settings: RecordingSettings) -> "Names":
        labels = {
            "sub": settings.subject,
            "ses": settings.session,
            "task": settings.task,
            "run": settings.run,
        }
        return cls(*(f"{prefix}-{label}" if label else "" for prefix, label in labels.items()))

    @property
    def folder(self) -> Path:
        return Path(self.subject, self.session, "emg")

    @property
    def prefix(self) -> str:
        """Of the files that a session's recordings share."""
        return "_".join(filter(None, [self.subject, self.session]))

    @property
    def stem(self) -> str:
        return "_".join(filter(None, astuple(self)))

    @property
    def emg(self) -> Path:
        return self.folder / f"{self.stem}_emg.bdf"

    @property
    def settings(self) -> Path:
        return Path("code", f"{self.stem}_settings.json")


def begin_data_set(root: Path) -> None:
    """Unless it is one of ours already."""
    if is_our_data_set(root):
        return
    if root.is_file() or any(not path.name.startswith(".") for path in root.glob("*")):
        raise InputError(
            f"{root}: this is neither empty nor a data set of myocouple.\nChoose another folder."
        )
    root.mkdir(parents=True, exist_ok=True)
    origin = {"Name": "myocouple", "Version": metadata.version("myocouple")}
    about = {"Name": "Simulated EMG", "BIDSVersion": "1.11.1", "DatasetType": "raw"}
    _json(root / _DESCRIPTION, about | {"GeneratedBy": [origin]})
    (root / "README").write_text(_README.format(version=origin["Version"]))


def write_bids(root: Path, recording: Signals) -> None:
    amplifier = RecordingSettings.model_construct(**recording.settings.get("recording", {}))
    version, names = metadata.version("myocouple"), Names.of(amplifier)
    # A table has to name a channel as the BDF file does.
    as_text = replace(recording, channels=list(map(cell, recording.channels)))
    folder, stem, labels = root / names.folder, names.stem, labels_of(as_text.channels)
    begin_data_set(root)
    folder.mkdir(parents=True)
    (root / "code").mkdir()
    _json(root / names.settings, recording.settings)
    _tsv(root / "participants.tsv", ["participant_id"], [[names.subject]])
    write_edf(folder / f"{stem}_emg.bdf", as_text)
    filters: dict[str, Any] = (
        {
            "band-pass": {
                "kind": "Butterworth",
                "order": amplifier.filter_order,
                "corners (Hz)": amplifier.band,
            }
        }
        if amplifier.band
        else {}
    )
    filters |= {"notch": {"frequency (Hz)": amplifier.mains_frequency}} if amplifier.notch else {}
    _json(
        folder / f"{stem}_emg.json",
        {
            "TaskName": amplifier.task,
            "Manufacturer": "myocouple (simulation)",
            "SoftwareVersions": version,
            "EMGPlacementScheme": "Measured",
            "EMGReference": "ChannelSpecific" if recording.needles else skin_reference(recording.settings),
            "EMGChannelCount": len(labels),
            "SamplingFrequency": recording.rate,
            "PowerLineFrequency": amplifier.mains_frequency if amplifier.mains or amplifier.notch else "n/a",
            "RecordingType": "continuous",
            "SoftwareFilters": filters or "n/a",
        },
    )
    for name, table in (
        (f"{stem}_channels", channel_table(recording, labels)),
        (f"{names.prefix}_electrodes", electrode_table(recording, labels)),
    ):
        _tsv(folder / f"{name}.tsv", list(table), map(list, zip(*table.values(), strict=True)))
    _json(
        folder / f"{names.prefix}_space-limb_coordsystem.json",
        {
            "EMGCoordinateSystem": "Other",
            "EMGCoordinateSystemDescription": "The anatomy's. A differential is amid its electrodes.",
            "EMGCoordinateUnits": "cm",
        },
    )
    _write_events(folder / f"{stem}_events.tsv", recording)
    if np.isfinite(recording.force[0]):
        with gzip.GzipFile(folder / f"{stem}_recording-force_physio.tsv.gz", "wb", 3, mtime=0) as file:
            file.writelines(
                formatted(recording.force[block], "%.7g\n").encode() for block in recording.blocks()
            )
        _json(
            folder / f"{stem}_recording-force_physio.json",
            {
                "SamplingFrequency": recording.rate,
                "StartTime": 0,
                "Columns": ["force"],
                "force": {"Description": "The active muscle's force", "Units": "N"},
            },
        )


def is_our_data_set(root: Path) -> bool:
    try:
        return bool(json.loads((root / _DESCRIPTION).read_bytes())["GeneratedBy"][0]["Name"] == "myocouple")
    except (OSError, ValueError, LookupError, TypeError):
        return False


def add_to_data_set(single: Path, root: Path) -> None:
    """Move the recording of a data set that has only one into another. No whole recording there is replaced.

    Its settings come last. Files without them are what a killed process has left.
    """
    (subject,), (settings,) = single.glob("sub-*"), single.glob("code/*")
    files = {path: root / path.relative_to(single) for path in [*subject.rglob("*.*"), settings]}
    _require_same_case(root, files.values())
    emg = next(target for target in files.values() if target.suffix == ".bdf")
    if emg.exists() and (files[settings].exists() or not (root / _UNDER_WAY.format(emg.stem)).exists()):
        raise InputError(
            f"{root}: it already has {emg.name}.\n"
            "Give this recording another recording.subject or recording.task, or a session or a run."
        )
    for source, target in files.items():
        if "_task-" not in target.name and target.exists() and target.read_bytes() != source.read_bytes():
            raise InputError(
                f"{root}: it already has another {target.name}.\n"
                "Give this recording another recording.subject, or a session."
            )
    merge_into_table(root / "participants.tsv", {subject.name: {}})
    (mark := root / _UNDER_WAY.format(emg.stem)).touch()
    for source, target in files.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
    mark.unlink()


def merge_into_table(path: Path, rows: Mapping[str, Mapping[str, str]]) -> None:
    """Into that of the participants, the sessions or the scans: values by row and key. The rest of it
    stays, and a sorted one stays sorted, whichever recording arrives first."""
    first = _FIRST_COLUMNS[path.stem.rpartition("_")[2]]
    header, *known = _table(path, first)
    table = {row[0].strip('"'): dict(zip(header, row, strict=False)) for row in known}
    keys = {re.sub(r"\W", "_", key): key for values in rows.values() for key in values}
    before = deepcopy(table)
    for name, values in rows.items():
        table.setdefault(name, {header[0]: name}).update({x: cell(values[key]) for x, key in keys.items()})
    header = list(dict.fromkeys([*header, *keys]))
    if list(before) == sorted(before):
        table = dict(sorted(table.items()))
    if table != before:
        _tsv(path, header, ([row.get(column, "n/a") for column in header] for row in table.values()))
    if keys and not (sidecar := path.with_suffix(".json")).exists():
        _json(
            sidecar, {column: {"Description": f"The key {key} of the case"} for column, key in keys.items()}
        )


def _require_same_case(root: Path, targets: Iterable[Path]) -> None:
    """BIDS forbids labels that differ only in their letter case, since many file systems would merge them."""
    present = [path.name for path in [*root.glob("sub-*"), *root.glob("sub-*/**/*_emg.bdf")]]
    known = {label.lower(): label for name in present for label in name.split("_")}
    keys = {"sub": "subject", "ses": "session", "task": "task"}
    for label in [label for path in targets for label in path.name.split("_")]:
        if (key := keys.get(label.partition("-")[0])) and known.get(label.lower(), label) != label:
            raise InputError(
                f"{root}: it has {known[label.lower()]}, from which {label} differs only in letter case.\n"
                f"Give this recording the same recording.{key}, or one that differs by more."
            )


def _table(path: Path, first: str) -> list[list[str]]:
    """The header and the rows. A spreadsheet may have saved them in its own encoding."""
    try:
        lines = read_text(path, MAX_BYTES, EXCEL).split("\n") if path.exists() else []
    except ConfigurationError as error:
        raise InputError(str(error)) from None
    rows = [line.split("\t") for line in lines if line.strip()] or [[first]]
    if rows[0][0].strip('"') != first:
        raise InputError(
            f"{path}:1: its first column is not {first}.\nSave it with tabs between the columns."
        )
    return rows


def _write_events(path: Path, recording: Signals) -> None:
    _tsv(path, ["onset", "duration", "sample", "trial_type", "unit_id", "muscle"], [])
    ends = np.array([f"{unit}\t{cell(muscle)}" for unit, muscle in enumerate(recording.muscles)], object)
    trials = deque(recording.trials)
    with path.open("a", encoding="utf-8") as file:
        for block in recording.blocks():
            units, times = recording.firings_in(
                block.start * 1000 / recording.rate, block.stop * 1000 / recording.rate
            )
            samples = np.minimum(np.rint(times * recording.rate / 1000), len(recording.emg) - 1)
            rows, done = np.column_stack([times / 1000, samples, ends[units]]), 0
            while trials and trials[0].start < block.stop * 1000 / recording.rate:
                trial = trials.popleft()
                file.write(formatted(rows[done : (done := int(times.searchsorted(trial.start)))], _FIRING))
                onset, duration = trial.start / 1000, (trial.end - trial.start) / 1000
                file.write(
                    f"{onset:.7f}\t{duration:.7f}\t{round(onset * recording.rate)}\t"
                    f"{cell(trial.gesture)}\tn/a\tn/a\n"
                )
            file.write(formatted(rows[done:], _FIRING))
    _json(
        path.with_suffix(".json"),
        {
            "sample": {"Description": "The nearest sample, counted from 0"},
            "trial_type": {
                "Description": "The kind of event",
                "Levels": {"firing": "A motor unit fires at its junctions"}
                | {cell(trial.gesture): "A trial of this gesture" for trial in recording.trials},
            },
            "unit_id": {"Description": "The motor unit, counted from 0 in the order of recruitment"},
            "muscle": {"Description": "The muscle that the motor unit belongs to"},
        },
    )


def _json(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(f"{json.dumps(content, indent=2)}\n".encode())


def _tsv(path: Path, header: list[str], rows: Iterable[list[str]]) -> None:
    with replacing(path) as file:
        file.write("".join("\t".join(row) + "\n" for row in [header, *rows]).encode())

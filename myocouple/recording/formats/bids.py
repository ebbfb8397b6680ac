"""A BIDS data set: each EMG recording with its electrodes, the firings as events, and the force."""

import gzip
import json
import re
from collections.abc import Iterable
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from adapter.errors import ConfigurationError
from adapter.text import as_cell, read_text
from myocouple.recording.formats.edf import labels_of, write_edf
from myocouple.recording.formats.tables import formatted
from myocouple.recording.signals import Signals
from participants.common.errors import InputError
from participants.common.settings.sections.recording import RecordingSettings
from participants.common.settings.tables import EXCEL, MAX_BYTES

_README = """\
Simulated surface EMG, written by myocouple {version}. No person was recorded.

The events file lists every firing of every motor unit. code/ has all settings of each simulation.
"""
_DESCRIPTION = "dataset_description.json"
_REFERENCES = {
    "skin": "the mean potential of the limb's skin",
    "start": "the mean potential of the limb's start",
    "end": "the mean potential of the limb's end",
    "average": "the average of all electrodes",
    "muscle-mean": "the mean potential of the muscle",
    "fat-mean": "the mean potential of the fat",
}


def write_bids(root: Path, recording: Signals) -> None:
    amplifier = RecordingSettings.model_construct(**recording.settings.get("recording", {}))
    version = metadata.version("myocouple")
    # A table has to name a channel as the BDF file does.
    as_text = replace(recording, channels=list(map(_cell, recording.channels)))
    subject, labels = f"sub-{amplifier.subject}", labels_of(as_text.channels)
    folder, stem = root / subject / "emg", f"{subject}_task-{amplifier.task}"
    folder.mkdir(parents=True)
    (root / "code").mkdir()
    (root / "README").write_text(_README.format(version=version))
    _json(root / "code" / f"{stem}_settings.json", recording.settings)
    origin = {"Name": "myocouple", "Version": version}
    _json(
        root / _DESCRIPTION,
        {
            "Name": "Simulated surface EMG",
            "BIDSVersion": "1.11.1",
            "DatasetType": "raw",
            "GeneratedBy": [origin],
        },
    )
    _tsv(root / "participants.tsv", ["participant_id"], [[subject]])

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
            "EMGReference": _reference(recording.settings),
            "EMGChannelCount": len(labels),
            "SamplingFrequency": recording.rate,
            "PowerLineFrequency": amplifier.mains_frequency if amplifier.mains or amplifier.notch else "n/a",
            "RecordingType": "continuous",
            "SoftwareFilters": filters or "n/a",
        },
    )
    muscle = _cell(recording.muscles[0])
    states = ["bad" if name in amplifier.bad_channels else "good" for name in recording.channels]
    _tsv(
        folder / f"{stem}_channels.tsv",
        ["name", "type", "units", "status", "target_muscle"],
        ([label, "EMG", "uV", state, muscle] for label, state in zip(labels, states, strict=True)),
    )
    places = (
        [label, *(f"{x:.4f}" for x in place), "limb"]
        for label, place in zip(labels, recording.positions, strict=True)
    )
    _tsv(folder / f"{subject}_electrodes.tsv", ["name", "x", "y", "z", "coordinate_system"], places)
    _json(
        folder / f"{subject}_space-limb_coordsystem.json",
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
    """Move the recording of a data set that has only one into another. Nothing there is overwritten."""
    (subject,) = single.glob("sub-*")
    files = {
        path: root / path.relative_to(single) for path in [*subject.glob("emg/*"), *single.glob("code/*")]
    }
    _require_same_case(root, subject.name, files.values())
    for source, target in sorted(files.items(), key=lambda pair: "_task-" not in pair[0].name):
        if target.exists() and ("_task-" in target.name or target.read_bytes() != source.read_bytes()):
            keys = "recording.subject" + " or recording.task" * ("_task-" in target.name)
            raise InputError(f"{root}: it already has {target.name}.\nGive this recording another {keys}.")
    table = root / "participants.tsv"
    header, *rows = _participants(table)
    for source, target in files.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
    if subject.name not in (row[0].strip('"') for row in rows):
        _tsv(single / table.name, header, [*rows, [subject.name, *["n/a"] * (len(header) - 1)]])
        (single / table.name).replace(table)


def _require_same_case(root: Path, subject: str, targets: Iterable[Path]) -> None:
    """BIDS forbids labels that differ only in their letter case, since many file systems would merge them."""
    present = [path.name for path in [*root.glob("sub-*"), *root.glob("sub-*/*/*_task-*")]]
    known = {label.lower(): label for name in present for label in name.split("_")}
    for label in [
        subject,
        *(label for path in targets for label in path.name.split("_") if "task-" in label),
    ]:
        if known.get(label.lower(), label) != label:
            key = "recording.subject" if label == subject else "recording.task"
            raise InputError(
                f"{root}: it has {known[label.lower()]}, from which {label} differs only in letter case.\n"
                f"Give this recording the same {key}, or one that differs by more."
            )


def _participants(path: Path) -> list[list[str]]:
    """The header and the rows. A spreadsheet may have saved them in its own encoding."""
    try:
        lines = read_text(path, MAX_BYTES, EXCEL).split("\n") if path.exists() else []
    except ConfigurationError as error:
        raise InputError(str(error)) from None
    rows = [line.split("\t") for line in lines if line.strip()] or [["participant_id"]]
    if rows[0][0].strip('"') != "participant_id":
        raise InputError(
            f"{path}:1: its first column is not participant_id.\nSave it with tabs between the columns."
        )
    return rows


def _write_events(path: Path, recording: Signals) -> None:
    _tsv(path, ["onset", "duration", "sample", "trial_type", "unit_id", "muscle"], [])
    ends = np.array([f"{unit}\t{_cell(muscle)}" for unit, muscle in enumerate(recording.muscles)], object)
    with path.open("a", encoding="utf-8") as file:
        for block in recording.blocks():
            units, times = recording.firings_in(
                block.start * 1000 / recording.rate, block.stop * 1000 / recording.rate
            )
            samples = np.minimum(np.rint(times * recording.rate / 1000), len(recording.emg) - 1)
            file.write(
                formatted(np.column_stack([times / 1000, samples, ends[units]]), "%.7f\t0\t%d\tfiring\t%s\n")
            )
    _json(
        path.with_suffix(".json"),
        {
            "sample": {"Description": "The nearest sample, counted from 0"},
            "trial_type": {
                "Description": "The kind of event",
                "Levels": {"firing": "A motor unit fires at its junctions"},
            },
            "unit_id": {"Description": "The motor unit, counted from 0 in the order of recruitment"},
            "muscle": {"Description": "The muscle that the motor unit belongs to"},
        },
    )


def _reference(settings: dict[str, Any]) -> str:
    if (montage := settings["electrodes"]["montage"]) != "monopolar":
        return (
            "Bipolar"
            if montage == "single-differential"
            else "The neighbours in the column (double differential)"
        )
    given = (
        settings["electrodes"]["reference"]
        if settings.get("limb") or settings["electrodes"].get("reference", "skin") != "skin"
        else settings["numerics"]["ground"] or settings["numerics"]["gauge"]
    )
    return _REFERENCES.get(str(given), str(given))


def _cell(text: str) -> str:
    return as_cell(re.sub(r'[\t\r\n"]', "_", text))


def _json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n")


def _tsv(path: Path, header: list[str], rows: Iterable[list[str]]) -> None:
    path.write_text("".join("\t".join(row) + "\n" for row in [header, *rows]), "utf-8")

"""A BIDS data set: each EMG recording with its electrodes, the firings as events, and the force."""

import gzip
import json
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from myocouple.recording.formats.edf import labels_of, write_edf
from myocouple.recording.formats.tables import formatted
from myocouple.recording.signals import Signals
from participants.common.errors import InputError
from participants.common.settings.sections.recording import RecordingSettings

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
    own = RecordingSettings.model_construct(**recording.settings.get("recording", {}))
    version = metadata.version("myocouple")
    subject, labels = f"sub-{own.subject}", labels_of(recording.channels)
    folder, stem = root / subject / "emg", f"{subject}_task-{own.task}"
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

    write_edf(folder / f"{stem}_emg.bdf", recording)
    filters: dict[str, Any] = (
        {"band-pass": {"kind": "Butterworth", "order": own.filter_order, "corners (Hz)": own.band}}
        if own.band
        else {}
    )
    filters |= {"notch": {"frequency (Hz)": own.mains_frequency}} if own.notch else {}
    _json(
        folder / f"{stem}_emg.json",
        {
            "TaskName": own.task,
            "Manufacturer": "myocouple (simulation)",
            "SoftwareVersions": version,
            "EMGPlacementScheme": "Measured",
            "EMGReference": _reference(recording.settings),
            "EMGChannelCount": len(labels),
            "SamplingFrequency": recording.rate,
            "PowerLineFrequency": own.mains_frequency if own.mains or own.notch else "n/a",
            "RecordingType": "continuous",
            "SoftwareFilters": filters or "n/a",
        },
    )
    states = ["bad" if name in own.bad_channels else "good" for name in recording.channels]
    _tsv(
        folder / f"{stem}_channels.tsv",
        ["name", "type", "units", "status"],
        ([label, "EMG", "uV", state] for label, state in zip(labels, states, strict=True)),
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
        return bool(json.loads((root / _DESCRIPTION).read_text())["GeneratedBy"][0]["Name"] == "myocouple")
    except (OSError, ValueError, LookupError, TypeError):
        return False


def add_to_data_set(single: Path, root: Path) -> None:
    """Move the recording of a data set that has only one into another. Nothing there is overwritten."""
    (subject,) = single.glob("sub-*")
    files = {
        path: root / path.relative_to(single) for path in [*subject.glob("emg/*"), *single.glob("code/*")]
    }
    for source, target in sorted(files.items(), key=lambda pair: "_task-" not in pair[0].name):
        if target.exists() and ("_task-" in target.name or target.read_bytes() != source.read_bytes()):
            keys = "recording.subject" + " or recording.task" * ("_task-" in target.name)
            raise InputError(f"{root}: it already has {target.name}.\nGive this recording another {keys}.")
    table = root / "participants.tsv"
    header, *rows = [line.split("\t") for line in table.read_text().splitlines() if line] or [
        ["participant_id"]
    ]
    for source, target in files.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
    if subject.name not in (row[0] for row in rows):
        _tsv(single / table.name, header, [*rows, [subject.name, *["n/a"] * (len(header) - 1)]])
        (single / table.name).replace(table)


def _write_events(path: Path, recording: Signals) -> None:
    _tsv(path, ["onset", "duration", "sample", "trial_type", "unit_id"], [])
    with path.open("a") as file:
        for block in recording.blocks():
            units, times = recording.firings_in(
                block.start * 1000 / recording.rate, block.stop * 1000 / recording.rate
            )
            samples = np.minimum(np.rint(times * recording.rate / 1000), len(recording.emg) - 1)
            file.write(
                formatted(np.column_stack([times / 1000, samples, units]), "%.7f\t0\t%d\tfiring\t%d\n")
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
        if settings.get("limb")
        else settings["numerics"]["ground"] or settings["numerics"]["gauge"]
    )
    return _REFERENCES.get(str(given), str(given))


def _json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n")


def _tsv(path: Path, header: list[str], rows: Iterable[list[str]]) -> None:
    path.write_text("".join("\t".join(row) + "\n" for row in [header, *rows]))

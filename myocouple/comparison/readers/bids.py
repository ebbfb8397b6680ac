"""What the sidecars of a BIDS recording say of its channels."""

import csv
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adapter.text import read_text
from myocouple.comparison.readers.channel import BAD, BIPOLAR, EMG, Channel, Content
from participants.common.run.own_files import read_json
from participants.common.settings.tables import CM_PER_UNIT, EXCEL, MAX_BYTES

type Row = dict[str, str]


def with_sidecars(path: Path, content: Content) -> Content:
    if not path.name.startswith("sub-"):
        return content
    rows = {row.get("name"): row for row in _table(path, "channels.tsv")}
    electrodes, about = _table(path, "electrodes.tsv"), _merged(_sidecars(path, "emg.json"))
    sizes = {
        system: _cm_per_unit(path, system)
        for system in {row.get("coordinate_system", "") for row in electrodes}
    }
    by_name: dict[str | None, list[Row]] = {}
    for row in electrodes:
        by_name.setdefault(row.get("name"), []).append(row)

    def electrode(name: str | None, group: str) -> Row:
        """Groups may use the same names."""
        return min(by_name.get(name, [{}]), key=lambda row: row.get("group", "") != group)

    def described(channel: Channel) -> Channel:
        row = rows.get(channel.name, {})
        kind, group = row.get("type", "").upper(), row.get("group", "")
        place = electrode(row.get("signal_electrode", channel.name), group)
        system, reference = (
            place.get("coordinate_system", ""),
            row.get("reference", about.get("EMGReference", "")),
        )
        return replace(
            channel,
            unit=channel.unit or row.get("units", ""),
            kind=BAD if row.get("status") == "bad" else kind if kind in ("", EMG) else f"of type {kind}",
            group=group or place.get("group", system),
            montage=_montage(str(reference), [other.get("reference") for other in rows.values()]),
            position=_position(place),
            cm_per_unit=sizes.get(system, np.nan),
        )

    return replace(content, channels=list(map(described, content.channels)))


def _montage(reference: str, of_all: list[str | None]) -> str:
    """A channel with a reference electrode of its own is bipolar too."""
    if "double differential" in reference.lower():
        return "double-differential"
    if "bipolar" in reference.lower() or of_all.count(reference) == 1 < len(of_all):
        return BIPOLAR
    return "" if reference in ("", "n/a", "ChannelSpecific") else "monopolar"


def _position(row: Row) -> np.ndarray | None:
    try:
        return np.array([row["x"], row["y"], row.get("z", 0)], float)
    except (KeyError, ValueError):
        return None


def _cm_per_unit(path: Path, system: str) -> float:
    files = _sidecars(path, "coordsystem.json", f"space-{system}")
    return CM_PER_UNIT.get(str(_merged(files).get("EMGCoordinateUnits")), np.nan)


def _sidecars(path: Path, ending: str, *further: str) -> list[Path]:
    """The files that apply to a recording by the inheritance principle, from the most general on."""
    entities, found = {*path.name.split("_")[:-1], *further}, list[Path]()
    for folder in path.absolute().parents[:4]:
        fitting = [file for file in folder.glob(f"*{ending}") if re.search(rf"(^|_){ending}$", file.name)]
        fitting = [file for file in fitting if entities.issuperset(file.name.split("_")[:-1])]
        found[:0] = sorted(fitting, key=lambda file: file.name.count("_"))
        if (folder / "dataset_description.json").exists():
            break
    return found


def _merged(files: list[Path]) -> dict[str, Any]:
    return {key: value for file in files for key, value in read_json(file).items()}


def _table(path: Path, ending: str) -> list[Row]:
    """The rows of the most specific such file, without their empty cells."""
    texts = [read_text(file, MAX_BYTES, EXCEL) for file in _sidecars(path, ending)[-1:]]
    rows = csv.DictReader("".join(texts).splitlines(), delimiter="\t")
    return [
        {name.strip(): cell.strip() for name, cell in row.items() if name and cell and cell.strip() != "n/a"}
        for row in rows
    ]

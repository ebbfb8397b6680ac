"""What a BIDS data set says of a recording's channels and electrodes. A table is a dict of its columns."""

import re
from typing import Any

from adapter.text import as_cell
from myocouple.recording.signals import Signals

_REFERENCES = {
    "skin": "the mean potential of the limb's skin",
    "start": "the mean potential of the limb's start",
    "end": "the mean potential of the limb's end",
    "average": "the average of all electrodes",
    "muscle-mean": "the mean potential of the muscle",
    "fat-mean": "the mean potential of the fat",
}


def channel_table(recording: Signals, labels: list[str]) -> dict[str, list[str]]:
    settings, needles, on_skin = recording.settings, recording.needles, recording.on_skin
    muscle = "n/a" if settings["electrodes"].get("layout") == "rings" else cell(recording.muscles[0])
    bad = settings.get("recording", {}).get("bad_channels", {})
    table = {
        "name": labels,
        "type": ["EMG"] * len(labels),
        "units": ["uV"] * len(labels),
        "status": ["bad" if name in bad else "good" for name in recording.channels],
        "target_muscle": [muscle] * on_skin + [cell(own.muscle) for own in needles],
    }
    if not needles:
        return table
    bands = {own["name"]: own["band"] for own in settings["needles"]}
    usual = settings["recording"]["band"]
    corners = [usual] * on_skin + [bands[own.needle] or usual for own in needles]
    references = [skin_reference(settings)] * on_skin
    references += ["its cannula" if own.is_against_cannula else _monopolar(settings) for own in needles]
    return table | {
        "description": _kinds(recording),
        "reference": list(map(cell, references)),
        "group": _groups(recording),
        "low_cutoff": [f"{band[0]:g}" if band else "n/a" for band in corners],
        "high_cutoff": [f"{band[1]:g}" if band else "n/a" for band in corners],
    }


def electrode_table(recording: Signals, labels: list[str]) -> dict[str, list[str]]:
    places = {axis: [f"{x:.4f}" for x in own] for axis, own in zip("xyz", recording.positions.T, strict=True)}
    table = {"name": labels, **places, "coordinate_system": ["limb"] * len(labels)}
    return table | ({"type": _kinds(recording), "group": _groups(recording)} if recording.needles else {})


def skin_reference(settings: dict[str, Any]) -> str:
    return {
        "single-differential": "Bipolar",
        "double-differential": "The neighbours in the column (double differential)",
    }.get(settings["electrodes"]["montage"]) or _monopolar(settings)


def cell(text: str) -> str:
    return as_cell(re.sub(r'[\t\r\n"]', "_", text))


def _monopolar(settings: dict[str, Any]) -> str:
    given = (
        settings["electrodes"]["reference"]
        if settings.get("limb") or settings["electrodes"].get("reference", "skin") != "skin"
        else settings["numerics"]["ground"] or settings["numerics"]["gauge"]
    )
    return _REFERENCES.get(str(given), str(given))


def _kinds(recording: Signals) -> list[str]:
    return ["surface"] * recording.on_skin + [f"{own.kind} needle" for own in recording.needles]


def _groups(recording: Signals) -> list[str]:
    return ["on the skin"] * recording.on_skin + [own.needle for own in recording.needles]

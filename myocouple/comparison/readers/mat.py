"""MAT files: the export of OT BioLab, the struct of MUedit, or any matrices."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from adapter.arrays import Floats
from myocouple.comparison.readers.channel import (
    EMG,
    FORCE,
    Channel,
    Content,
    along_longer_axis,
    is_unit,
    name_and_unit,
    read_channels,
)
from myocouple.comparison.readers.mat_variables import mat_variables
from myocouple.recording.formats.grids import coded_grid
from participants.common.settings.tables import plain_name

_RATE = re.compile(
    r"(emg_?)?(fs|f_?samp(le)?|s_?rate|sfreq|sr|freq(uency)?|(sampl(e|ing)_?)?(rate|freq(uency)?))"
)
_LABELS = re.compile(r"(ch(an(nel)?)?_?)?(labels?|names?|description)")
_FEWEST_SAMPLES = 64


def read_mat(path: Path) -> Content:
    variables = mat_variables(path)
    if isinstance(signal := variables.get("signal"), dict) and {"data", "fsamp", "gridname"} <= signal.keys():
        return _of_muedit(signal, variables)
    leaves = dict(_leaves("", variables))
    by_name = {plain_name(name.rpartition(".")[2]): value for name, value in leaves.items()}
    rates = {float(value) for name, value in by_name.items() if _RATE.fullmatch(name) and _is_number(value)}
    units = [value for name, value in by_name.items() if name in ("unit", "units") and isinstance(value, str)]
    labels = [_texts(value) for name, value in by_name.items() if _LABELS.fullmatch(name)]
    rate, unit = rates.pop() if len(rates) == 1 else None, next(filter(is_unit, units), "")
    channels = [
        replace(channel, rate=rate, unit=channel.unit or unit)
        for name, value in leaves.items()
        for channel in _channels(name, value, labels)
    ]
    firings: dict[str, list[Floats]] = {}
    for channel in channels:
        if rate and (found := re.search(r"Decomposition of (.*?)\s*(\(\d+\))?$", channel.name)):
            firings.setdefault(found[1], []).append(_pulses(channel) * 1000 / rate)
    return Content(channels, firings)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """What structs and cells hold. A cell for each electrode of a grid is named as our channels are."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _leaves(f"{name}.{field}".lstrip("."), inner)
    elif isinstance(value, np.ndarray) and value.dtype == object and not _texts(value):
        for index, inner in np.ndenumerate(value):
            place = "r{}c{}".format(*index) if len(index) == 2 else ",".join(str(i + 1) for i in index)
            yield from _leaves(f"{name}{{{place}}}", inner)
    else:
        yield name, value


def _channels(name: str, value: Any, labels: list[list[str]]) -> list[Channel]:
    shape = getattr(value, "shape", ())
    if not shape or np.dtype(value.dtype).kind not in "iuf" or max(shape) < _FEWEST_SAMPLES:
        return []
    if len(shape) > 2:
        return [Channel(name, lambda *_: np.empty(0), 0, 0, kind="an array of three or more dimensions")]
    store, samples, count = along_longer_axis(value)
    if count == 1:
        return [Channel(name, store, 0, samples)]
    if fitting := [texts for texts in labels if len(texts) == count]:
        named = map(name_and_unit, fitting[0])
        return [
            Channel(label, store, column, samples, unit=unit) for column, (label, unit) in enumerate(named)
        ]
    return [Channel(f"{name}({column + 1})", store, column, samples, group=name) for column in range(count)]


def _of_muedit(signal: dict[str, Any], variables: dict[str, Any]) -> Content:
    """Its data are in the unit of the file that it had opened. Those that we wrote are in uV."""
    (store, samples, count), rate = along_longer_axis(signal["data"]), float(signal["fsamp"])
    grids, muscles, truth = (
        _texts(signal["gridname"]),
        _texts(signal.get("muscle")),
        variables.get("truth", {}),
    )
    found = variables.get("edition", signal).get("Dischargetimes", truth.get("Dischargetimes"))
    is_cell = _holds_objects(found)
    trains = np.fromiter(found.flat if is_cell else [] if found is None else [found], object)
    by_grid = trains.reshape(len(grids), len(trains) // len(grids))
    channels, firings = list[Channel](), {}
    for number, name in enumerate(grids):
        group = f"grid {number + 1}, {' '.join(muscles[number : number + 1])}, {name}"
        size = (
            len(grid.places)
            if (grid := coded_grid(name))
            else (count - len(channels)) // (len(grids) - number)
        )
        names = _texts(truth.get("channels")) or [f"{group} ({index + 1})" for index in range(size)]
        unit = "uV" if truth else ""
        channels += [
            Channel(label, store, len(channels) + index, samples, rate, unit, kind=EMG, group=group)
            for index, label in enumerate(names[: count - len(channels)])
        ]
        times = [np.ravel(train[()] if hasattr(train, "shape") else train) for train in by_grid[number]]
        firings[group] = [
            (samples_from_1 - 1.0) * 1000 / rate for samples_from_1 in times if len(samples_from_1)
        ]
    force = [replace(channel, rate=rate, kind=FORCE) for channel in _channels("path", signal.get("path"), [])]
    return Content(channels + force, firings)


def _pulses(channel: Channel) -> np.ndarray:
    starts = range(0, channel.samples, step := 20_000)
    blocks = (read_channels([channel], slice(start, min(start + step, channel.samples))) for start in starts)
    return np.concatenate(
        [start + np.flatnonzero(block) for start, block in zip(starts, blocks, strict=True)]
    )


def _texts(value: Any) -> list[str]:
    """The texts of a cell array that holds nothing else, or of a matrix of characters."""
    items = [value] if isinstance(value, str) else value.ravel().tolist() if _holds_objects(value) else []
    return [item.strip() for item in items] if all(isinstance(item, str) for item in items) else []


def _holds_objects(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "OU"


def _is_number(value: Any) -> bool:
    return getattr(value, "shape", ()) == () and np.asarray(value).dtype.kind in "iuf"

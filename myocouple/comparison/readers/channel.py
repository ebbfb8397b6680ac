"""A file's channels as the file describes them, whether they are EMG or not."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import IO, Any

import numpy as np

from adapter.arrays import Floats
from participants.common.settings.tables import plain_name

type Store = Callable[[slice, list[int]], np.ndarray]
"""Gives (samples, columns) for a run of samples and some rising columns."""

EMG, BAD, FORCE = "EMG", "marked bad", "the force"
"""Kinds of channel."""
BIPOLAR = "single-differential"
_MV = {"": 1e3, "m": 1.0, "milli": 1.0, "u": 1e-3, "micro": 1e-3, "n": 1e-6, "nano": 1e-6}
_OTHER_UNIT = re.compile(
    r"(g|deg(rees?)?|rad|n|n_?mm?|kg|lbs?|percent(_mvc)?|a_?u|[cm]?m|[mu]?s|secs?|seconds?|hz|[mu]t|k?pa)"
    r"(_s(ec)?_?2?)?|dps"
)


@dataclass(frozen=True, eq=False)
class Channel:
    """An empty text, or None, stands for what the file does not say."""

    name: str
    store: Store
    column: int
    samples: int
    rate: float | None = None
    unit: str = ""
    scale: float = 1.0
    """From the stored values to that unit."""
    kind: str = ""
    """`EMG`, or else why it is none."""
    group: str = ""
    """The grid or the variable that it belongs to."""
    montage: str = ""
    position: Floats | None = None
    cm_per_unit: float = np.nan
    """Of the position."""


@dataclass(frozen=True, eq=False)
class Content:
    channels: list[Channel]
    firings: dict[str, list[Floats]] = field(default_factory=dict)
    """Each unit's times in ms, under a part of the name of the group in which it was found."""


@dataclass(frozen=True, eq=False)
class OnDisk:
    """An array in a file. Unlike a lasting map, it keeps nothing of what was read in the memory."""

    file: Path | IO[bytes]
    dtype: Any
    shape: tuple[int, ...]
    offset: int = 0
    order: Any = "C"

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(np.memmap(self.file, self.dtype, "r", self.offset, self.shape, self.order)[key])


def along_longer_axis(matrix: Any) -> tuple[Store, int, int]:
    """The store of a vector or a matrix, its samples and its columns."""
    if len(matrix.shape) == 1:
        return (lambda rows, _: matrix[rows][:, None]), matrix.shape[0], 1
    height, width = matrix.shape
    if height >= width:
        return (lambda rows, columns: matrix[rows, columns]), height, width
    return (lambda rows, columns: matrix[columns, rows].T), width, height


def read_channels(channels: Sequence[Channel], rows: slice) -> Floats:
    """(samples, channels), each in its own unit."""
    parts = []
    for store, run in groupby(channels, lambda channel: channel.store):
        columns, back = np.unique([channel.column for channel in run], return_inverse=True)
        parts.append(store(rows, columns.tolist())[:, back])
    return np.hstack(parts) * np.array([channel.scale for channel in channels])


def millivolts(unit: str) -> float | None:
    """How many one of a unit is, if it is a voltage."""
    found = re.fullmatch(r"(m|milli|u|micro|n|nano|)_?v(olts?)?", plain_name(unit))
    return _MV[found[1]] if found else None


def is_unit(text: str) -> bool:
    return text == "\N{DEGREE SIGN}" or bool(millivolts(text) or _OTHER_UNIT.fullmatch(plain_name(text)))


def name_and_unit(label: str) -> tuple[str, str]:
    """From labels such as `biceps [mV]`, `EMG 1 (V)` and `ch1_uV`."""
    if (found := re.fullmatch(r"(.*?)\s*\[\s*([^\[\]]*?)\s*\]", label)) and not found[2].isdecimal():
        return found[1], found[2]
    if (found := re.fullmatch(r"(.*?)\s*\(\s*([^()]*?)\s*\)", label)) and is_unit(found[2]):
        return found[1], found[2]
    if found := re.fullmatch(r"(?i)(.+?)[_ ,/]+((?:[mu\xb5\u03bc][ _]?)?v|deg)", label):
        return found[1], found[2]
    return label, ""

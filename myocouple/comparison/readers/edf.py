"""EDF and BDF. edfio would read a whole BDF file, so it is given the header with a few records at a time."""

import logging
import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from myocouple.comparison.readers.channel import Channel, Content
from participants.common.errors import InputError

log = logging.getLogger(__name__)

_ANNOTATION = re.compile(rb"([+-][\d.]+)(?:\x15[\d.]*)?\x14([^\0]*)")
_FIRING = re.compile(rb"(?i)(?:unit|mu)[ _]?(\d+)")


class _Records:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            start = file.read(256)
            self._header = header = start + file.read(256 * (count := int(start[252:256])))
        self._is_bdf, self.seconds = header[0] == 0xFF, float(header[244:252])
        labels, sizes = (
            np.frombuffer(header, "S16", count, 256),
            np.frombuffer(header, "S8", count, 256 + 216 * count),
        )
        self._starts = np.append(0, sizes.astype(int).cumsum()) * (3 if self._is_bdf else 2)
        self._notes = [index for index, label in enumerate(labels) if label[1:15] == b"DF Annotations"]
        self.count = int((path.stat().st_size - len(header)) // self._starts[-1])
        if self.count < (promised := int(header[236:244])):
            log.warning("%s is cut short: it has %d of its %d data records.", path, self.count, promised)

    def signals(self, first: int, last: int) -> tuple[Any, ...]:
        with self.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            file.seek(len(self._header) + first * self._starts[-1])
            header = self._header[:236] + f"{last - first:<8}".encode() + self._header[244:]
            content = header + file.read((last - first) * self._starts[-1])
            return (edfio.read_bdf if self._is_bdf else edfio.read_edf)(
                content, header_encoding="latin-1"
            ).signals

    def read(self, size: int, rows: slice, columns: list[int]) -> np.ndarray:
        """Of signals that have `size` samples in a record."""
        first = rows.start // size
        signals, kept = (
            self.signals(first, -(-rows.stop // size)),
            slice(rows.start % size, rows.stop - first * size),
        )
        return np.column_stack([signals[column].data[kept] for column in columns])

    def annotations(self) -> list[bytes]:
        """Those of each record. The first onset in it is the time of the record."""
        found = []
        with self.path.open("rb", buffering=0) as file:
            for record in range(self.count if self._notes else 0):
                text = b""
                for index in self._notes:
                    file.seek(len(self._header) + record * self._starts[-1] + self._starts[index])
                    text += file.read(self._starts[index + 1] - self._starts[index])
                found.append(text.rstrip(b"\0"))
        return found


def read_edf(path: Path) -> Content:
    records, channels = _Records(path), []
    signals = records.signals(0, 1)
    stores = {
        size: partial(records.read, size) for size in {signal.samples_per_data_record for signal in signals}
    }
    for column, signal in enumerate(signals):
        size = signal.samples_per_data_record
        rate, unit = size / records.seconds, signal.physical_dimension
        channels.append(Channel(signal.label, stores[size], column, size * records.count, rate, unit))
    return Content(channels, {"": _firings(records)})


def _firings(records: _Records) -> list[np.ndarray]:
    """From annotations such as "unit 3", in ms from the first sample."""
    trains: dict[int, list[float]] = {}
    start = None
    for number, text in enumerate(records.annotations()):
        if not (notes := _ANNOTATION.findall(text)):
            continue
        lag = float(notes[0][0]) - number * records.seconds
        if abs(lag - (start := lag if start is None else start)) > 1e-3:
            raise InputError(
                f"{records.path}: the recording has a gap at {number * records.seconds:g} s.\n"
                "Export one continuous part of it."
            )
        for onset, texts in notes:
            for firing in filter(None, map(_FIRING.fullmatch, texts.split(b"\x14"))):
                trains.setdefault(int(firing[1]), []).append(1000 * (float(onset) - start))
    return [np.sort(trains[unit]) for unit in sorted(trains)]

"""Signals as a table of text, with a column for each. A column of times holds for those on its right."""

import logging
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import batched, chain, islice
from pathlib import Path

import numpy as np

from adapter.arrays import Floats
from adapter.text import encoding_of
from myocouple.comparison.readers.channel import BIPOLAR, Channel, Content, OnDisk, along_longer_axis
from myocouple.comparison.readers.table_header import MISSING, Header, read_header
from participants.common.errors import InputError
from participants.common.settings.tables import COMMENT, EXCEL, Table, plain_name, split_line

log = logging.getLogger(__name__)

_HEAD_LINES, _CELLS_AT_ONCE = 600, 200_000
_TIME = re.compile(
    r"(t|x(?=_s$)|zeit|temps|(.*_)?time_?(stamps?|series)?|times|elapsed(?=_))(_in)?"
    r"(_(?P<unit>[mu]?s|m?secs?|(milli|micro)?seconds?))?"
)


class _Steps:
    """How each column goes from row to row, which tells a clock."""

    def __init__(self, width: int) -> None:
        self.lengths, self.longest_at = np.zeros(width, int), np.zeros(width, int)
        self.first, self.last = np.full(width, np.nan), np.full(width, np.nan)
        self.least, self.tick, self.longest = np.full(width, np.inf), np.full(width, np.inf), np.zeros(width)
        self.rows = 0

    def add(self, values: Floats, lines: list[int]) -> None:
        steps, is_given = np.diff(values, axis=0, prepend=self.last[None]), np.isfinite(values)
        self.first = self.first if self.rows else values[0]
        self.least = np.fmin(self.least, np.fmin.reduce(steps))
        self.tick = np.minimum(self.tick, np.where(steps > 0, steps, np.inf).min(axis=0))
        rises = np.nan_to_num(steps)
        self.longest_at = np.where(
            rises.max(axis=0) > self.longest, np.take(lines, rises.argmax(axis=0)), self.longest_at
        )
        self.longest = np.maximum(self.longest, rises.max(axis=0))
        ends, has_any = len(values) - is_given[::-1].argmax(axis=0), is_given.any(axis=0)
        self.last = np.where(has_any, values[ends - 1, np.arange(len(ends))], self.last)
        self.lengths = np.where(has_any, self.rows + ends, self.lengths)
        self.rows += len(values)

    def mean(self, column: int) -> float:
        return float(self.last[column] - self.first[column]) / max(self.lengths[column] - 1, 1)

    def is_even(self, column: int) -> bool:
        """Times may be rounded to a tick that is longer than their step."""
        step, least = self.mean(column), self.least[column]
        return least >= 0 and self.longest[column] < 1.6 * max(step, self.tick[column]) and step > 0


def read_table(path: Path, given_rate: float | None) -> Content:
    spool = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as the channels)
    with path.open(encoding=_encoding(path), errors="replace") as file:
        head = list(islice(file, _HEAD_LINES))
        if (header := read_header(head)) is None:
            raise InputError(
                f"{path}: found no rows of numbers in it.\nGive a table with a column for each channel."
            )
        width, rows = (
            len(header.names),
            _rows(path, islice(enumerate(chain(head, file), 1), header.start, None)),
        )
        steps = _Steps(width)
        for batch in batched(rows, max(_CELLS_AT_ONCE // width, 1)):
            numbers, lines = [number for number, _ in batch], [line for _, line in batch]
            steps.add(values := _values(path, header, numbers, lines), numbers)
            spool.write(values.astype(np.float32).tobytes())
    spool.flush()
    store, samples, count = along_longer_axis(matrix := OnDisk(spool, np.float32, (steps.rows, width)))
    if count < width and not any(header.names):
        return Content([Channel(f"row {row + 1}", store, row, samples) for row in range(count)])
    channels = _channels(path, header, steps, matrix, given_rate)
    is_ours = header.names[0] == "time_ms" and all(
        re.fullmatch(r"r\d+c\d+(_[sd]d)?", n) for n in header.names[1:]
    )
    return Content([replace(channel, unit="mV") for channel in channels] if is_ours else channels)


def _channels(
    path: Path, header: Header, steps: _Steps, matrix: OnDisk, given: float | None
) -> list[Channel]:
    def store(rows: slice, columns: list[int]) -> np.ndarray:
        return matrix[rows, columns]

    named = [
        _TIME.fullmatch(plain_name(f"{name} {unit}"))
        for name, unit in zip(header.names, header.units, strict=True)
    ]
    # A column without a name that rises evenly, and not by whole numbers, is a clock too.
    clocks = [
        column
        for column, name in enumerate(header.names)
        if not header.is_text[column]
        and steps.lengths[column] > 1
        and (named[column] or (not name and steps.is_even(column) and steps.mean(column) != 1))
    ]
    rates = {column: _rate(path, steps, column, named[column], given) for column in clocks}
    channels = []
    for column, name in enumerate(header.names):
        clock = max((clock for clock in clocks if clock <= column), default=clocks[0] if clocks else -1)
        channels.append(
            Channel(
                name or f"column {column + 1}",
                store,
                column,
                int(steps.lengths[column]) or steps.rows,
                rates.get(clock) or header.rates[column],
                header.units[column],
                kind="text" if header.is_text[column] else "the time" if column in clocks else "",
                montage=BIPOLAR if header.is_delsys else "",
            )
        )
    return channels


def _rate(
    path: Path, steps: _Steps, column: int, name: re.Match[str] | None, given: float | None
) -> float | None:
    step, unit = steps.mean(column), name and name["unit"]
    if not steps.is_even(column):
        cause = f"{path}:{steps.longest_at[column]}: the times of column {column + 1} are not evenly spaced"
        if not given:
            raise InputError(
                f"{cause}.\nGive a recording without gaps, or --rate to take the rows as evenly spaced."
            )
        log.warning("%s. The rows are taken as %g Hz.", cause, given)
        return None
    if not unit and given and (step == 1 or not name):
        return None
    # No EMG is sampled below 100 Hz or above 100 kHz, so the step tells an unnamed unit.
    unit = unit or ("s" if step <= 0.01 else "ms" if step <= 10 else "us")
    return round((1 if unit[0] == "s" else 1e6 if unit[:3] in ("us", "mic") else 1e3) / step, 2)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(100_000)
    encoding = encoding_of(start)
    return EXCEL if encoding == "utf-8" and "\ufffd" in start.decode(errors="replace")[:-4] else encoding


def _rows(path: Path, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Up to a further table, which begins with a title under an empty line."""
    is_under_gap = False
    for number, line in lines:
        if is_blank := not line.strip(' \t\n,;|"'):
            is_under_gap = True
        elif is_under_gap and not re.search(r"\d", line):
            log.warning("%s:%d: the table ends here, and what follows is not read.", path, number)
            return
        if not is_blank and not COMMENT.match(line):
            is_under_gap = False
            yield number, line


def _values(path: Path, header: Header, numbers: list[int], lines: list[str]) -> Floats:
    """(lines, columns) NaN stands for text, and for what is missing."""
    width, delimiter = len(header.names), header.delimiter
    text = "".join(lines)
    if delimiter != "," and "." not in text and re.search(r",(\d\d?|\d{4,})\b", text):  # decimal commas
        lines = text.replace(",", ".").splitlines()
    with suppress(ValueError):  # most files need none of the care below
        return np.loadtxt(
            lines, delimiter=delimiter.strip(" ") or None, usecols=range(width), ndmin=2, quotechar='"'
        )
    rows = [[*split_line(line, delimiter), *[""] * width][:width] for line in lines]
    table, values = Table(path, header.names, rows, numbers, delimiter), np.full((len(rows), width), np.nan)
    for column in np.flatnonzero(np.logical_not(header.is_text)).tolist():
        cells = [(row, cell) for row, cell in enumerate(table.text(column)) if cell.lower() not in MISSING]
        places = [row for row, _ in cells]
        try:
            values[places, column] = np.array([cell for _, cell in cells], float)
        except ValueError:
            values[places, column] = table.convert(cells, f"the column {header.names[column] or column + 1}")
    return values

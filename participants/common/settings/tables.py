"""Tables of numbers in text files, as people and spreadsheets save them."""

import csv
import logging
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from adapter.arrays import Floats
from adapter.text import as_cell, read_text
from participants.common.errors import InputError

log = logging.getLogger(__name__)

MAX_BYTES = 200_000_000
EXCEL = "cp1252"
"""The encoding of the CSV files that Excel saves by default in Western Europe and the Americas."""
XYZ = [rf"{axis}(_?(?P<unit>cm|mm|um|m|(centi|milli|micro)?met(re|er)s?|microns?))?" for axis in "xyz"]
"""The columns of a point."""
_UNITS = {"", "s", "ms", "us", "v", "mv", "uv", "n", "nm", "percent", "percent_mvc", "mm", "cm", "m", "um"}
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
"""A spreadsheet's errors, such as #DIV/0!, are none."""
_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,'\u2019_\s])\d{3}((?P=mark)\d{3})*(?P<rest>[.,]\d+)?")
_ONE_MARK = re.compile(r"\S?\d*([.,])\d+([eE].+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
"""Such as 1,250, which is a thousand and more in one country and a little over one in another."""
CM_PER_UNIT = {"cm": 1.0, "mm": 0.1, "um": 1e-4, "m": 100.0}
_SPELLINGS = {"centimet": "cm", "millimet": "mm", "micromet": "um", "micron": "um", "met": "m"}


@dataclass(frozen=True)
class Table:
    """The rows under a header, as text."""

    path: Path
    header: list[str]
    """In lower case, with underscores between words."""
    rows: list[list[str]]
    lines: list[int]
    """The line of each row in the file."""
    delimiter: str

    def text(self, column: int | str) -> list[str]:
        index = self.header.index(column) if isinstance(column, str) else column
        return [row[index] for row in self.rows]

    def numbers(self, column: int | str, whole: bool = False) -> Floats:
        """Where they are known to be `whole`, 1,250 and 1.250 are both 1250."""
        name = column if isinstance(column, str) else self.header[column]
        return self.convert(list(enumerate(self.text(column))), f"the column {name}", whole)

    def convert(self, cells: list[tuple[int, str]], where: str, whole: bool = False) -> Floats:
        """The numbers in some cells, each given with its row."""
        values, unsure = np.empty(len(cells)), []
        for index, (row, cell) in enumerate(cells):
            plain = cell.replace("\N{MINUS SIGN}", "-")
            if found := _AMBIGUOUS.fullmatch(plain):
                if whole and self._marks != {found[1]}:
                    plain = plain.replace(found[1], "")
                elif self._marks - {found[1]} or (found[1] == self.delimiter and not self._marks):
                    raise self._ambiguous(row, cell, where)
                elif not self._marks and (found[1] == "," or self.delimiter in ";\t"):
                    unsure.append((row, cell))
            elif (found := _GROUPED.fullmatch(plain)) and found["mark"] not in (found["rest"] or ""):
                plain = plain.replace(found["mark"], "")
            plain = plain.replace(",", ".")
            if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
                raise self.error(
                    row, f'"{cell[:40]}" in {where} is not a number.\nWrite one like 12.5, without a unit.'
                )
            values[index] = float(plain)
        if unsure:
            # A format with three decimals would give them to every number, and a free one ends in no zero.
            if any(cell.isdecimal() for _, cell in cells) and any(cell.endswith("0") for _, cell in unsure):
                raise self._ambiguous(*unsure[0], where)
            row, cell = unsure[0]
            log.warning(
                '%s:%d: "%s" is read as %g. If its mark separates thousands, save the file without those.',
                *(self.path, self.lines[row], cell, float(cell.replace(",", "."))),
            )
        return values

    def column(self, pattern: str) -> re.Match[str]:
        """The first name in the header that fits."""
        for found in filter(None, (re.fullmatch(pattern, name) for name in self.header)):
            return found
        raise self.error(
            0, "the row of units above this one does not fit the columns.\nCorrect it, or remove it."
        )

    def points(self, unit: str | None = None) -> tuple[Floats, bool]:
        """(rows, 3) in cm, and whether the header or `unit` says their unit."""
        columns, is_stated = [], unit is not None
        for pattern in XYZ:
            name, stated = self.column(pattern).group(0, "unit")
            stated = next((u for start, u in _SPELLINGS.items() if (stated or "").startswith(start)), stated)
            if stated and unit and stated != unit:
                raise InputError(
                    f"{self.path}: the column {name} is in {stated}, but the case says {unit}.\n"
                    "Remove the key length_unit, or correct the header."
                )
            columns.append(self.numbers(name) * CM_PER_UNIT[stated or unit or "cm"])
            is_stated |= bool(stated)
        return np.column_stack(columns), is_stated

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the numbers show beyond doubt."""
        cells = {cell for row in self.rows for cell in row if not _AMBIGUOUS.fullmatch(cell)}
        marks = {found[1] for cell in cells if (found := _ONE_MARK.fullmatch(cell))}
        return marks | {
            found["rest"][0] for cell in cells if (found := _GROUPED.fullmatch(cell)) and found["rest"]
        }

    def _ambiguous(self, row: int, cell: str, where: str) -> InputError:
        return self.error(
            row,
            f'"{cell}" in {where} is ambiguous: its mark may separate thousands or decimals.\n'
            "Save the file without separators of thousands, and with one decimal mark throughout.",
        )

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {message}")


def read_table(path: Path, required: Sequence[str], example: str) -> Table:
    """Read the rows under the first line in which each `required` pattern fits one name, as in `example`."""
    if (table := find_table(path, required)) is None:
        raise InputError(
            f"{path}:1: found no header that names the columns {example} once each.\n"
            f"Put such a line above the values, with any unit after each name, as in x_mm or x (mm)."
        )
    return table


def by_number(names: Sequence[str]) -> list[int]:
    """The order of some names by the last number in each, as for MU1, MU10 and MU2; else that given."""
    numbers = [int(found[-1]) for name in names if (found := re.findall(r"[0-9]{1,9}", name))]
    return np.argsort(numbers).tolist() if len(set(numbers)) == len(names) else list(range(len(names)))


def find_table(path: Path, required: Sequence[str]) -> Table | None:
    """Commas, semicolons, tabs, bars or spaces may separate the columns. Titles above the header, blank lines
    and lines that begin with # are passed over."""
    lines = read_text(path, MAX_BYTES, EXCEL).split("\n")
    for (start, line), delimiter in product(enumerate(lines[:100]), _DELIMITERS):
        header = _names(split_line(line.lstrip("#%"), delimiter))
        if all(sum(bool(re.fullmatch(pattern, name)) for name in header) == 1 for pattern in required):
            return table_under(path, lines, start, delimiter)
    return None


def read_matrix(path: Path) -> Table:
    """Rows of any length, filled up with empty cells. The header is the last line above the first number,
    with the line above it if it holds only units."""
    lines = read_text(path, MAX_BYTES, EXCEL).split("\n")
    filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip() and not COMMENT.match(line)]
    delimiter = next(
        (d for d in ";\t|," if any(d in line for _, line in filled[-100:][len(filled) > 1 :])), " "
    )
    rows = [(n, cells) for n, line in filled if any(cells := split_line(line, delimiter))]
    if any(re.fullmatch(r"[01]( +[01])+", cell) for _, cells in rows for cell in cells):  # spaces too
        rows = [(n, " ".join(cells).split()) for n, cells in rows]
    is_data = (
        any(re.fullmatch(r"[-+\d.,'\seE]*\d", cell) and cell[0] not in "eE" for cell in cells)
        for _, cells in rows
    )
    first = next((index for index, found in enumerate(is_data) if found), len(rows))
    width = max((len(cells) for _, cells in rows[first:]), default=0)
    body = [cells + [""] * (width - len(cells)) for _, cells in rows[first:]]
    header = _names(rows[first - 1][1]) if first and len(rows[first - 1][1]) >= width else []
    if header and set(header) <= _UNITS and first > 1 and len(names := _names(rows[first - 2][1])) >= width:
        header = _with_units(names, header)
    return Table(path, header, body, [n for n, _ in rows[first:]], delimiter)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """A header, and the row of units under it, as one."""
    return [
        f"{name.removesuffix('_' + unit)}_{unit}".strip("_") for name, unit in zip(names, units, strict=False)
    ]


def table_under(path: Path, lines: list[str], start: int, delimiter: str) -> Table:
    """The rows under the header in one of a file's lines."""
    header = _names(split_line(lines[start].lstrip("#%"), delimiter))
    rows, numbers = list[list[str]](), []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = split_line(line, delimiter)
        if not any(cells) or COMMENT.match(line) or _names(cells) == header:
            continue
        if not rows and len(cells) == len(header) and set(units := _names(cells)) <= _UNITS and any(units):
            header = _with_units(header, units)
            continue
        if any(cells[len(header) :]) or (len(cells) < len(header) and any(header[len(cells) :])):
            raise InputError(
                f"{path}:{number}: this row has {len(cells)} values, but the header has {len(header)}.\n"
                "Give one value for each column, without separators of thousands. With decimal commas, "
                "separate the columns by semicolons."
            )
        rows.append(cells + [""] * (len(header) - len(cells)))
        numbers.append(number)
    return Table(path, header, rows, numbers, delimiter)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def plain_name(text: str) -> str:
    """As in a table's `header`."""
    text = text.lower().replace("\xb5", "u").replace("\u03bc", "u").replace("%", " percent ")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def _names(cells: list[str]) -> list[str]:
    return list(map(plain_name, cells))


class TableWriter:
    """Appends to a CSV file. Rows reach the disk whole and at once, so a stopped run leaves it readable."""

    def __init__(self, path: Path, header: Iterable[str]) -> None:
        self._file = path.open("a", newline="", encoding="utf-8", buffering=1)
        self._writer = csv.writer(self._file, lineterminator="\n")
        if self._file.tell() == 0:
            self.write(header)

    def write(self, row: Iterable[str | float]) -> None:
        self._writer.writerow(as_cell(cell) if isinstance(cell, str) else f"{cell:.12g}" for cell in row)

    def close(self) -> None:
        self._file.close()


def write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[str | float]]) -> None:
    path.unlink(missing_ok=True)
    table = TableWriter(path, header)
    for row in rows:
        table.write(row)
    table.close()

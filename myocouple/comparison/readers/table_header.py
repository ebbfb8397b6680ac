"""What the lines above a table of signals say: its delimiter, and each column's name, unit and rate."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from myocouple.comparison.readers.channel import is_unit, name_and_unit
from participants.common.settings.tables import COMMENT, split_line

MISSING = {"", "nan", "-nan", "n/a", "na", "null", "#n/a", "inf", "-inf"}
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,'\s]*\d[.,]?([eE][-+]?\d+)?")
_VALUE = r"(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)"
_RATE = re.compile(
    rf"(?i)(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b|^\W*frequency|^devices\W*\n)[\W_]*(?:hz\W*)?{_VALUE}", re.M
)
_OF_COLUMN = re.compile(r"(?:Label: (.*?) Sampling|Channel \d+: '(.*?)').*?[Uu]nits?: ([^\s,]+)")
"""A line on one column, as Delsys's EMGworks and Biometrics write them."""


@dataclass(frozen=True)
class Header:
    start: int
    """The number of lines above the values."""
    delimiter: str
    names: list[str]
    """Empty for a column that has none."""
    units: list[str]
    rates: list[float | None]
    is_text: list[bool]
    is_delsys: bool


def read_header(lines: list[str]) -> Header | None:
    """From a file's first lines. None if they hold no rows of numbers."""
    filled = [number for number, line in enumerate(lines) if line.strip() and not COMMENT.match(line)]
    last = [lines[number] for number in filled[-5:]]
    delimiter = next((mark for mark in ";\t|," if sum(mark in line for line in last) > len(last) / 2), " ")
    found = _first_values(lines, filled, delimiter)
    if found is None:
        return None
    start, is_text = found
    above = [
        split_line(line.lstrip("#% "), delimiter)
        for line in lines[max(start - 12, 0) : start]
        if line.strip()
    ]
    names, units, rates = _described([[*row, *[""] * len(is_text)][: len(is_text)] for row in above], is_text)
    preamble = "".join(lines[:start])
    listed = {delsys or other: unit for delsys, other, unit in _OF_COLUMN.findall(preamble)}
    if len(listed) == len(names) and not listed.keys() & names:
        names = list(listed)
    stated = {_number(value) for value in _RATE.findall(preamble)}
    rate = stated.pop() if len(stated) == 1 else None
    return Header(
        start,
        delimiter,
        names,
        [unit or listed.get(name, "") for name, unit in zip(names, units, strict=True)],
        [of_column or rate for of_column in rates],
        is_text,
        "Trigno Discover" in preamble or "X[s]" in preamble,
    )


def _first_values(lines: list[str], filled: list[int], delimiter: str) -> tuple[int, list[bool]] | None:
    """The first line of values, and which columns hold text instead."""
    rows: list[list[str]] = []
    for index, number in enumerate(filled):
        cells = split_line(lines[number], delimiter)
        while cells and not cells[-1]:
            cells.pop()
        rows = [*rows[-2:], cells]
        if len(rows) == 3 and _begins_values(rows):
            by_column = zip_longest(*map(_texts, rows), fillvalue=True)
            return filled[index - 2], list(map(all, by_column))
    return None


def _begins_values(rows: list[list[str]]) -> bool:
    """Whether the first of three rows has values, and is no header with numbers for names."""
    first, *later = map(_texts, rows)
    if any(texts.count(False) < max(len(first), len(later[-1]), 1) / 2 for texts in (first, *later)):
        return False
    if len(first) > 2 and rows[0][1:] in ([str(n + k) for n in range(1, len(first))] for k in (-1, 0, 1)):
        return False
    has_fraction = any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in rows[0])
    return (has_fraction and not rows[0][0][:1].isalpha()) or any(
        first == texts[: len(first)] for texts in later
    )


def _texts(cells: list[str]) -> list[bool]:
    return [not (cell.lower() in MISSING or _NUMBER.fullmatch(cell)) for cell in cells]


def _described(rows: list[list[str]], is_text: list[bool]) -> tuple[list[str], list[str], list[float | None]]:
    """Rows of units and of rates may stand under the names, and one of the sensors above them."""
    width = len(is_text)
    names, units, rates = [""] * width, [""] * width, list[float | None]([None] * width)
    while rows and not any(names):
        row = rows.pop()
        row = ["" if cell == "-" else cell for cell in row]
        cells = [cell for cell, text in zip(row, is_text, strict=True) if cell and not text]
        is_bracketed = bool(cells) and all(cell[0] + cell[-1] in ("[]", "()") for cell in cells)
        if is_bracketed or sum(is_unit(cell.strip("[]() ")) for cell in cells) > len(cells) / 2:
            units = [cell.strip("[]() ") for cell in row]
        elif sum(bool(re.fullmatch(rf"{_VALUE} ?(Hz|s)", cell)) for cell in cells) > len(cells) / 3:
            rates = [
                _number(found[1]) if (found := re.fullmatch(rf"{_VALUE} ?Hz", cell)) else None for cell in row
            ]
        elif len(cells) >= is_text.count(False) - 1 and not _RATE.search(" ".join(row)):
            names = row
        else:
            break
    named = list(map(name_and_unit, names))
    names, units = (
        [name for name, _ in named],
        [unit or other for (_, unit), other in zip(named, units, strict=True)],
    )
    sensors = [row for row in rows[-2:] if sum(map(bool, row)) > 1 and "sensor mode" not in " ".join(row)]
    if sensors and len(set(names)) < len(names) and "Sampling" not in " ".join(sensors[-1]):
        sensor = ""
        of_columns = [sensor := cell or sensor for cell in sensors[-1]]
        names = [f"{sensor}: {name}" if name else "" for sensor, name in zip(of_columns, names, strict=True)]
    return names, units, rates


def _number(text: str) -> float:
    return float(text.replace(",", "."))

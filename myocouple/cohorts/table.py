"""A cohort's table: a row for each recording, with its labels and the keys in which it differs from the
case."""

import hashlib
import re
import tomllib
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from adapter.config.spelling import suggest
from adapter.text import read_text
from participants.common.errors import InputError
from participants.common.settings.loading import general_key, known_keys, section_of
from participants.common.settings.overrides import Override, python_overrides, typed
from participants.common.settings.tables import COMMENT, EXCEL, split_line

LABELS = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
"""The columns that name a recording, with their prefixes in BIDS."""
_ALIASES = {"participant_id": "subject", "session_id": "session"} | {f"recording.{x}": x for x in LABELS}
_MAX_BYTES, _DELIMITERS = 20_000_000, "\t;,|"
_EMPTY, _SUMMARIES = ("", "n/a"), ("total", "sum", "mean", "average")


@dataclass(frozen=True)
class Row:
    place: str
    """Its file and line."""
    labels: dict[str, str]
    cells: dict[str, str]
    """By key, as the table has them. One that is empty leaves the case's value."""
    overrides: tuple[Override, ...]

    @property
    def name(self) -> str:
        return "_".join(
            f"{prefix}-{self.labels[key]}" for key, prefix in LABELS.items() if key in self.labels
        )

    def with_seeds(self, of_subject: int, of_trial: int) -> list[Override]:
        """Its overrides, after seeds that follow from the case's and from its labels alone."""
        seeds = {
            "units.seed": _seed(of_subject, self.labels["subject"]),
            "firing.seed": _seed(of_trial, self.name),
        }
        return [*python_overrides(seeds), *self.overrides]


def read_cohort(path: Path) -> list[Row]:
    """A fault of the table as a whole is an error. A value that a key cannot take fails only its row."""
    lines = enumerate(read_text(path, _MAX_BYTES, EXCEL).split("\n"), 1)
    filled = [(n, line) for n, line in lines if line.strip(f"{_DELIMITERS} \r") and not COMMENT.match(line)]
    for index, (number, line) in enumerate(filled[:20]):
        delimiter = max(_DELIMITERS, key=line.count)
        if "subject" in (header := list(map(_column, split_line(line, delimiter)))):
            _check_header(f"{path}:{number}", header)
            return _checked(path, [_row(path, n, header, text, delimiter) for n, text in filled[index + 1 :]])
    raise InputError(
        f"{path}:1: found no header with a column subject.\n"
        "Begin the table with a line such as subject,session,limb.fat_thickness."
    )


def _column(cell: str) -> str:
    """A name of the user's own, as a muscle's, keeps its letter case."""
    lower = cell.lower()
    return _ALIASES.get(lower, lower if lower in (*LABELS, *known_keys()) else cell)


def _check_header(place: str, header: list[str]) -> None:
    keys = known_keys()
    open_tables = tuple(f"{key}." for key, field in keys.items() if not section_of(field))
    for name in filter(None, header):
        if header.count(name) > 1:
            raise InputError(f'{place}: the column "{name}" is there twice.\nRemove one.')
        general = general_key(name)
        if not (name in LABELS or general in keys or general.startswith(open_tables)):
            remedy = (
                suggest(name, [*LABELS, *keys])
                if "." in name
                else "Remove it, or give a key such as units.count."
            )
            raise InputError(f'{place}: the column "{name}" is no key of a case.\n{remedy}')


def _row(path: Path, number: int, header: list[str], line: str, delimiter: str) -> Row:
    place, cells = f"{path}:{number}", split_line(line, delimiter)
    pairs = list(zip_longest(header, cells))
    if any(cell is None if name else cell for name, cell in pairs):
        raise InputError(
            f"{place}: this row has {len(cells)} values, but the header names {sum(map(bool, header))}.\n"
            'Give one for each column, and put a list in quotes, as in "[0, 1]".'
        )
    given = {name: cell for name, cell in pairs if name and cell.lower() not in _EMPTY}
    labels = {key: _label(place, key, given.pop(key, "")) for key in LABELS if key in ("subject", *given)}
    values = {f"recording.{key}": label for key, label in labels.items()}
    values |= {key: _value(place, cell, delimiter) for key, cell in given.items()}
    overrides = [Override(key, typed(x, path.parent.absolute()), place, True) for key, x in values.items()]
    return Row(place, labels, given, tuple(overrides))


def _label(place: str, key: str, cell: str) -> str:
    label = re.sub(r"^(\d+)\.0+$", r"\1", cell.removeprefix(f"{LABELS[key]}-"))
    if key == "subject" and label.lower() in _SUMMARIES:
        raise InputError(f'{place}: "{label}" looks like a summary of the table.\nRemove this row.')
    if not re.fullmatch(r"[0-9]{1,9}" if key == "run" else r"[A-Za-z0-9]{1,40}", label):
        allowed = "digits" if key == "run" else "letters and digits"
        raise InputError(f'{place}: "{label[:50]}" cannot name a {key} in BIDS.\nUse only {allowed}.')
    return label


def _value(place: str, cell: str, delimiter: str) -> Any:
    """As in TOML, or as a spreadsheet writes it. Anything else is text."""
    if (mark := re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", cell)) and (mark[1] == "," or delimiter == ";"):
        raise InputError(
            f'{place}: "{cell}" is ambiguous: its mark may separate thousands or decimals.\n'
            "Write it without a separator of thousands, or with another number of decimals."
        )
    if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", cell):
        cell = cell.replace(",", ".")
    try:
        return tomllib.loads(f"value = {cell.lower() if cell.lower() in ('true', 'false') else cell}")[
            "value"
        ]
    except tomllib.TOMLDecodeError:
        return float(cell) if re.fullmatch(r"[+-]?(\d*\.\d+|\d+\.)", cell) else cell


def _checked(path: Path, rows: list[Row]) -> list[Row]:
    if not rows:
        raise InputError(f"{path}: it has no rows under its header.\nAdd one for each recording.")
    seen: dict[str, Row] = {}
    for row in rows:
        if (first := seen.setdefault(row.name.lower(), row)) is not row:
            raise InputError(
                f"{row.place}: {row.name} is also the name of {first.place}.\n"
                "Give it another session, task or run."
            )
        if ("session" in row.labels) != ("session" in rows[0].labels):
            raise InputError(
                f"{row.place}: some rows have a session, and some have none.\nGive each row one."
            )
    return rows


def _seed(base: int, label: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{base} {label}".encode()).digest()[:3])

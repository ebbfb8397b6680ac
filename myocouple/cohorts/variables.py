"""Writes what a cohort has varied into the tables of its data set."""

import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from myocouple.cohorts.table import Row
from myocouple.recording.formats.bids import Names, merge_into_table

_SEEDS = "units.seed", "firing.seed"


def write_variables(root: Path, done: Sequence[tuple[Row, Names]]) -> None:
    """A key goes to participants.tsv if no subject has two values of it, and else to the sessions or the
    scans.

    The values are those that the recordings were made with, so an empty cell gets the case's.
    """
    keys = list(dict.fromkeys([*(key for row, _ in done for key in row.cells), *_SEEDS]))
    values = {}
    for row, names in done:
        settings = json.loads((root / names.settings).read_text())
        values[names] = {key: _cell(settings, key, row.cells.get(key, "n/a")) for key in keys}

    def columns(level: str) -> list[str]:
        """It takes them from `keys`."""
        groups = [list(group) for _, group in groupby(sorted(values), lambda names: getattr(names, level))]
        found = [key for key in keys if all(len({values[names][key] for names in x}) == 1 for x in groups)]
        keys[:] = [key for key in keys if key not in found]
        return found

    tables: dict[Path, dict[str, dict[str, str]]] = {}
    of_subjects, of_sessions = columns("subject"), columns("prefix")
    for names, own in values.items():
        places = [(Path("participants.tsv"), names.subject, of_subjects)]
        places += [(Path(names.subject, f"{names.subject}_sessions.tsv"), names.session, of_sessions)] * bool(
            names.session
        )
        places += [
            (names.folder.parent / f"{names.prefix}_scans.tsv", f"emg/{names.stem}_emg.bdf", keys)
        ] * bool(keys)
        for path, name, chosen in places:
            tables.setdefault(path, {})[name] = {key: own[key] for key in chosen}
    for path, rows in tables.items():
        merge_into_table(root / path, rows)


def _cell(settings: Any, key: str, given: str) -> str:
    """A value that the settings hold in another form, as the pairs of a file, stands as it was given."""
    for name in key.split("."):
        settings = settings.get(name) if isinstance(settings, dict) else None
    text = settings if isinstance(settings, str) else json.dumps(settings)
    is_plain = settings is not None and not isinstance(settings, dict) and len(text) < 60 and "/" not in text
    return text if is_plain else given

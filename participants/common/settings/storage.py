"""OpenSim's storage files, .sto and .mot: free text up to the line `endheader`, and then a table."""

import logging
import re
from functools import lru_cache
from pathlib import Path

from adapter.config.spelling import suggest
from adapter.text import read_text
from participants.common.errors import InputError
from participants.common.settings.tables import EXCEL, MAX_BYTES, Table, plain_name, table_under

log = logging.getLogger(__name__)

SUFFIXES = ".sto", ".mot"
ACTIVATION, LENGTH = "activation", "(normalized_)?fiber_length"
"""What follows a muscle's name in a column of that kind."""
_ANGLES = re.compile(r"(?im)^\s*(inDegrees\s*=\s*yes|(name\s*=?\s*)?Coordinates\s*$)")
_OF_MUSCLES = re.compile(r"(?i)muscle|fiber|activation|optimization|^controls")
"""The files of such analyses may say that their angles are in degrees, and have none."""
_OTHER_RESULTS = r"[A-Za-z]*(Forces?|Speeds|Powers?|Velocity|Angle|AlongTendon)|TendonLength|Moment(Arm)?_\w+"
_WRONG_TITLES = {
    ACTIVATION: f"{_OTHER_RESULTS}|[A-Za-z]*Length",
    LENGTH: f"{_OTHER_RESULTS}|Static Optimization|controls",
}
"""Their columns bear the muscles' names too, and only the first line says what they hold."""


def read_storage(path: Path) -> tuple[Table, str]:
    """Its table, and the text above that. A case reads one file for many columns."""
    status = path.stat()
    return _read(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)
def _read(path: Path, *_: int) -> tuple[Table, str]:
    lines = read_text(path, MAX_BYTES, EXCEL).split("\n")
    end = next((number for number, line in enumerate(lines) if line.strip().lower() == "endheader"), -1)
    start = next((n for n in range(end + 1, len(lines)) if re.match(r"(?i)\s*time\b", lines[n])), None)
    table = None if start is None else table_under(path, lines, start, "\t" if "\t" in lines[start] else " ")
    if table is None or table.header[0] != "time" or not table.rows:
        raise InputError(
            f"{path}:{end + 2}: found no values under a line of labels that begins with time.\n"
            "Give a .sto or .mot file as OpenSim writes it."
        )
    return table, "\n".join(lines[:start])


def first_time(path: Path) -> float:
    """In ms."""
    table = read_storage(path)[0]
    return 1000 * float(table.convert([(0, table.rows[0][0])], "the column time")[0])


def has_lengths(path: Path) -> bool:
    return any(re.search(f"_{LENGTH}$", name) for name in read_storage(path)[0].header)


def muscle_column(path: Path, muscle: str, kind: str) -> str:
    """The column of a muscle's activation or length, by the muscle's name or its own, in any version's
    form."""
    (table, title), name = read_storage(path), plain_name(muscle).removeprefix("forceset_")
    names = [column.removeprefix("forceset_") for column in table.header]
    has_states = any(re.search(f"_({ACTIVATION}|{LENGTH})$", column) for column in names)
    is_of_joints = _ANGLES.search(title) and not _OF_MUSCLES.search(title)
    if not has_states and (is_of_joints or all(x.startswith("jointset_") for x in names[1:])):
        raise InputError(
            f"{path}: it holds joint angles, and nothing of the muscles.\n"
            "In OpenSim, run Static Optimization or CMC on it for the activations, and a Muscle Analysis for "
            "the fibres' lengths."
        )
    what = "activation" if kind == ACTIVATION else "length"
    if not has_states and (other := re.match(rf"\s*({_WRONG_TITLES[kind]})\s*$", title, re.MULTILINE)):
        raise InputError(
            f"{path}:1: it is a file of {other[1]}, and has no {what}s.\n"
            "Give the states, or else Static Optimization's activations and a Muscle Analysis' fibre lengths."
        )
    if kind == LENGTH and not has_states and re.search(r"(?im)^\s*Length\s*$", title):
        log.warning(
            "%s has the lengths of muscle and tendon together, which vary less than the fibres'.", path
        )
    for pattern in (f"{re.escape(name)}_{kind}", re.escape(name) + "(_excitation)?" * (kind == ACTIVATION)):
        for column in (column for column in names[1:] if re.fullmatch(pattern, column)):
            return table.header[names.index(column)]
    muscles = dict.fromkeys(re.sub(f"_({ACTIVATION}|{LENGTH})$", "", column) for column in names[1:])
    raise InputError(
        f'{path}: it has no {what} of "{muscle}".\n{suggest(name, [x for x in muscles if x != name])}'
    )

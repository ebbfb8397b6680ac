"""Firing times from users' files: a row for each firing, a matrix of times, or a matrix of 0 and 1."""

import logging
import re

import numpy as np

from adapter.arrays import Floats
from participants.common.errors import InputError, SettingError
from participants.common.settings.sections.motor_units import FiringSettings
from participants.common.settings.tables import Table, by_number, find_table, read_matrix

log = logging.getLogger(__name__)

MAX_FIRINGS = 50_000_000
_UNIT = r"(motor_?)?unit|mu|((motor_?)?unit|mu)_?(id|index|idx|no|nr|number)"
_TIME = (
    r"((firing|spike|discharge)s?_?)?(times?|t|timestamps?|onsets?)(_in)?(_?(?P<unit>ms|msec|s|sec|us|samples?|"
    r"(milli|micro)?seconds?))?|(?P<samples>samples?(_?(index|idx|no|number))?)"
)
_TIME_UNITS = {"ms": "ms", "milli": "ms", "us": "us", "micro": "us", "sample": "samples", "s": "s"}
"""By how the word in a header begins."""
_MS_PER_UNIT = {"ms": 1.0, "s": 1000.0, "us": 1e-3}
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 10.0, 1000.0
"""In ms: 100 Hz and 1 Hz."""
_PLAIN = re.compile(r"[0-9]+([.,][0-9]*)?([eE][+-]?[0-9]+)?")
_PADDING = ("", "nan", "na", "#n/a")


def times_in_file(settings: FiringSettings, count: int) -> list[Floats]:
    """Each unit's times in ms, on the clock of the file."""
    assert settings.file is not None
    if table := find_table(settings.file, [_UNIT, _TIME]):
        _refuse(settings, "units_in", "on a table with a row for each firing")
        trains = _by_firing(table, settings, count)
    else:
        _refuse(settings, "first_unit", "on a matrix, whose units count by their place")
        trains = _by_unit(read_matrix(settings.file), settings, count)
    _check_rates(
        trains, str(settings.file), "Check the unit of its times, in the header or in firing.time_unit."
    )
    return trains


def times_in_table(settings: FiringSettings, count: int, end: float) -> list[Floats]:
    """Each unit's times in ms from the start of the run, up to `end`. The table repeats."""
    assert settings.table is not None
    assert settings.table_step is not None
    table, step = read_matrix(settings.table), settings.table_step
    if not table.rows:
        raise InputError(
            f"{table.path}:1: the table is empty.\nGive a row of zeros and ones for each time slot."
        )
    cells = np.array(table.rows)
    filled = cells != ""
    words, places = np.unique(cells, return_inverse=True)
    values = np.array([float(w.replace(",", ".")) if _PLAIN.fullmatch(w) else np.nan for w in words])[places]
    ones, zeros = values == 1, values == 0
    for row, column in np.argwhere(filled & ~ones & ~zeros)[:1]:
        raise table.error(
            row, f'"{cells[row, column][:20]}" is neither 0 nor 1.\nFor firing times, use firing.file.'
        )
    kept = np.flatnonzero(filled.any(axis=0))
    kept = kept[by_number([table.header[i] for i in kept])] if table.header else kept
    ones, filled = ones[:, kept], filled[:, kept]
    if _table_has_units_in_rows(settings, count, *ones.shape):
        ones, filled = ones.T, filled.T
    if ones.shape[1] < count:
        raise SettingError(
            "units.count",
            f"{table.path} has {ones.shape[1]} units, not {count}.\n"
            "Lower this, or say by firing.units_in whether its rows or its columns are the units.",
        )
    for slot, unit in np.argwhere(~filled[:, :count])[:1]:
        raise InputError(
            f"{table.path}: time slot {slot + 1} has no value for unit {unit}.\nComplete the table."
        )
    first, last = (int(np.floor((settings.start + time) / step / len(ones))) for time in (0, end))
    if (last - first + 1) * ones[:, :count].sum() > MAX_FIRINGS:
        raise SettingError(
            "firing.table_step", f"this gives over {MAX_FIRINGS:,} firings.\nIt is in ms; check it."
        )
    repeats = len(ones) * np.arange(max(first, 0), last + 1 if ones[:, :count].any() else 0)[:, None]
    trains = [step * (repeats + np.flatnonzero(fires)).ravel() - settings.start for fires in ones.T[:count]]
    _check_rates(trains, str(table.path), "Check firing.table_step, which is in ms, and firing.units_in.")
    return [times[(times >= 0) & (times < end)] for times in trains]


def _table_has_units_in_rows(settings: FiringSettings, count: int, rows: int, columns: int) -> bool:
    """Few slots for many units are legal, so rows are units only if the table makes no other sense."""
    if settings.units_in is not None or columns <= rows or columns == count or rows < count:
        return settings.units_in == "rows"
    in_rows = rows == count and rows * (settings.table_step or 0) < _SHORTEST_INTERVAL
    log.warning(
        "%s has %d rows and %d columns. The %s are taken for the units; set firing.units_in to be sure.",
        *(settings.table, rows, columns, "rows" if in_rows else "columns"),
    )
    return in_rows


def _by_firing(table: Table, settings: FiringSettings, count: int) -> list[Floats]:
    column = table.column(_TIME)
    scale, unit = _time_scale(table, settings, column["unit"] or column["samples"])
    times = scale * table.numbers(column[0], whole=unit == "samples")
    labels = [re.sub(r"(?i)^(mu|unit)[ _#]*", "", cell) for cell in table.text(table.column(_UNIT)[0])]
    numbers = table.convert(list(enumerate(labels)), "the column of units", whole=True)
    first = settings.first_unit or 0
    may_count_from_one = settings.first_unit is None and len(numbers) and numbers.min() >= 1
    for row in np.flatnonzero(~np.isin(numbers - first, np.arange(count)))[:1]:
        remedy = f"They are numbered {first} to {first + count - 1}. Raise units.count if the file has more."
        remedy = (
            f"Set firing.first_unit = 1 if the file counts from 1. {remedy}" if may_count_from_one else remedy
        )
        raise table.error(row, f"there is no unit {numbers[row]:g}.\n{remedy}")
    if may_count_from_one:
        log.warning(
            "%s names no unit 0, which stays silent. If it counts from 1, set firing.first_unit = 1; else 0.",
            table.path,
        )
    order = np.argsort(numbers, kind="stable")
    return np.split(times[order], np.searchsorted(numbers[order] - first, np.arange(1, count)))


def _by_unit(table: Table, settings: FiringSettings, count: int) -> list[Floats]:
    """A column or a row of times for each unit, as decomposition programs export them."""
    pulses = [index for index, name in enumerate(table.header) if name.startswith("mupulses")]
    stated = re.search(r"_(ms|s|us|samples?)$", "_".join(filter(None, table.header)))
    word = "samples" if pulses else stated and stated[1]
    if not table.rows or not (word or settings.time_unit):
        raise InputError(
            f"{table.path}:1: found no header that names the columns of the unit and the time.\n"
            "For a row a firing, put unit,time_ms or unit,time_s or unit,sample above the values. For a "
            "column or a row of times for each unit, set firing.time_unit."
        )
    scale, unit = _time_scale(table, settings, word)
    cells = np.array(table.rows, object)
    has_labels = not any(re.fullmatch(r"[\W\d]+([eE]\W?\d+)?|(?i:nan)|", cell) for cell in cells[:, 0])
    columns = pulses or [i for i in range(has_labels, cells.shape[1]) if not table.header or table.header[i]]
    columns = [columns[i] for i in by_number([table.header[c] for c in columns])] if table.header else columns
    given = np.array([[cell.lower() not in _PADDING for cell in row] for row in cells[:, columns]])
    matrix = np.full(given.shape, np.nan)
    listed = [(row, cells[row, columns[column]]) for row, column in np.argwhere(given).tolist()]
    matrix[given] = table.convert(listed, "the matrix", whole=unit == "samples")
    if given.sum() > 2 * count and np.isin(matrix[given], [0, 1]).all():
        raise InputError(f"{table.path}: it holds only zeros and ones.\nGive it as firing.table.")
    readings = {
        "columns": _unpadded(matrix[:, given.any(axis=0) | bool(table.header)].T),
        "rows": _unpadded(matrix),
    }
    choice = settings.units_in or ("rows" if has_labels else "columns" if table.header else None)
    rising = [key for key, trains in readings.items() if all((np.diff(t) > 0).all() for t in trains)]
    fitting = [
        key for key in ([choice] if choice else rising) if key in rising and len(readings[key]) == count
    ]
    if len(fitting) != 1:
        found = (
            ", ".join(f"{len(readings[key])} {key}" for key in rising) or "neither all rows nor all columns"
        )
        raise InputError(
            f"{table.path}: the times rise along {found}, and the case has {count} units.\n"
            "Give each unit one row or column of rising times, and set units.count and firing.units_in to "
            "fit. "
            "A table with a row a firing needs a header, such as unit,time_ms."
        )
    by_unit = given.T if fitting == ["columns"] else given
    if (~by_unit[:, :-1] & by_unit[:, 1:]).any():
        log.warning(
            "%s has empty cells before some of a unit's times. Check that no firing is missing.", table.path
        )
    order = by_number(cells[:, 0].tolist()) if has_labels and fitting == ["rows"] else range(count)
    return [scale * readings[fitting[0]][index] for index in order]


def _unpadded(matrix: Floats) -> list[Floats]:
    """Without the NaNs or the zeros that fill up the shorter rows."""
    return [
        np.trim_zeros(row[~np.isnan(row)], "b") if len(row) > 1 else row[~np.isnan(row)] for row in matrix
    ]


def _time_scale(table: Table, settings: FiringSettings, word: str | None) -> tuple[float, str]:
    """The ms in one unit of the file's times, and that unit. `word` is what the header says of it."""
    stated = word and next(unit for start, unit in _TIME_UNITS.items() if word.startswith(start))
    if not (unit := stated or settings.time_unit):
        raise InputError(
            f"{table.path}: the header does not say in what unit the times are.\n"
            'Set firing.time_unit to "ms", "s", "us" or "samples".'
        )
    if settings.time_unit not in (None, unit):
        raise SettingError(
            "firing.time_unit",
            f"the header of {table.path} says {unit}.\nCorrect the header, or remove this key.",
        )
    if unit != "samples":
        _refuse(settings, "sampling_rate", f"on times in {unit}")
        return _MS_PER_UNIT[unit], unit
    if settings.sampling_rate is None:
        raise SettingError(
            "firing.sampling_rate", f"the times in {table.path} are samples.\nGive their rate, in Hz."
        )
    return 1000 / settings.sampling_rate, unit


def _refuse(settings: FiringSettings, key: str, reason: str) -> None:
    if key in settings.model_fields_set:
        raise SettingError(f"firing.{key}", f"has no effect {reason}.\nRemove it.")


def _check_rates(trains: list[Floats], source: str, remedy: str) -> None:
    """By the median interval, which a doublet or a pause leaves alone."""
    intervals = {
        k: np.median(gaps) for k, times in enumerate(trains) if len(gaps := np.diff(np.unique(times)))
    }
    if intervals and min(intervals.values()) < _SHORTEST_INTERVAL * (1 - 1e-6):
        unit = min(intervals, key=lambda k: intervals[k])
        log.warning(
            "%s: unit %d fires at %.4g Hz, which is not plausible. %s",
            source,
            unit,
            1000 / intervals[unit],
            remedy,
        )
    elif intervals and min(intervals.values()) > _LONGEST_INTERVAL:
        log.warning("%s: no unit fires faster than 1 Hz, which is not plausible. %s", source, remedy)

"""A drive or a stretch over time, from a column of a table."""

import logging
import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo

from adapter.arrays import Floats
from adapter.config.spelling import suggest
from participants.common.errors import InputError
from participants.common.settings import storage
from participants.common.settings.sections.base import ExistingFile, Section
from participants.common.settings.tables import Table, find_table, plain_name

log = logging.getLogger(__name__)

Pairs = Annotated[list[Annotated[list[float], Field(min_length=2, max_length=2)]], Field(min_length=1)]
"""Of a time and a value."""
_MS = {"s": 1e3, "ms": 1.0, "us": 1e-3}
_TIME = r"(t|times?|timestamps?)(_in)?(_(?P<unit>ms|msec|milliseconds?|us|microseconds?|s|secs?|seconds?))?"
_NOISE = 0.05
"""A measured course may overstep its range by this much."""


@dataclass(frozen=True)
class Quantity:
    lowest: float
    highest: float
    of_muscle: str
    """Its name in OpenSim."""


DRIVE, STRETCH = Quantity(0, 1, storage.ACTIVATION), Quantity(0.3, 3, storage.LENGTH)


class Column(Section):
    """docs/running.md describes these keys."""

    file: ExistingFile
    column: str | None = None
    time_unit: Literal["s", "ms", "us"] | None = None
    start: float | None = None
    scale: float | None = None


def or_from_file(quantity: Quantity) -> BeforeValidator:
    """Takes a `Column` in place of `Pairs`. The settings, and so the results, then hold its values."""

    def read(value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, dict):
            return value
        try:
            column = Column.model_validate(
                {"start": (info.context or {}).get("start")} | value, context=info.context
            )
        except ValidationError as error:
            first = error.errors()[-1]
            raise ValueError(
                f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}.\n"
                'Write { file = "a.csv", column = "NAME" }. It may also have time_unit, start and scale.'
            ) from None
        return course_in(column, quantity).tolist()

    return BeforeValidator(read)


def course_in(given: Column, quantity: Quantity) -> Floats:
    """(rows, 2) times in ms and values. In OpenSim's files, times and lengths go by the first row."""
    lowest, highest, is_storage = (
        quantity.lowest,
        quantity.highest,
        given.file.suffix.lower() in storage.SUFFIXES,
    )
    table = storage.read_storage(given.file)[0] if is_storage else _table(given)
    clock, name = table.column(_TIME), given.column and plain_name(given.column)
    if is_storage and not (given.scale and name in table.header) and (name or len(table.header) > 2):
        name = storage.muscle_column(given.file, given.column or "", quantity.of_muscle)
    name = _chosen(table, name, clock[0])
    times = table.numbers(clock[0]) * _MS[_time_unit(given, clock, is_storage)]
    times -= times[0] * is_storage if given.start is None else given.start
    for row in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise table.error(row + 1, "the time goes back here.\nSort the rows by their times.")
    numbers = table.numbers(name)
    scale = (
        0.01
        if "percent" in name.split("_")
        else 1 / numbers[0]
        if is_storage and lowest and numbers[0]
        else 1
    )
    values = numbers * (given.scale or scale)
    excess = np.abs(values - values.clip(lowest, highest))
    if excess[row := int(excess.argmax())] > _NOISE:
        factor = (
            f"{1 / numbers[0]:.5g}, which makes the first value 1"
            if lowest and numbers[0]
            else "0.01 for per cent"
        )
        remedy = (
            "Check that the file holds activations or fibre lengths, and not forces."
            if is_storage and not given.scale
            else f"Choose another column, or add a factor, as in scale = {factor}."
        )
        cause = f"{name} gives {values[row]:.4g} here, outside {lowest:g} to {highest:g}."
        raise table.error(row, f"{cause}\n{remedy}")
    if excess[row]:
        log.warning(
            "%s:%d: %s gives %.3g here. It is limited to %g to %g in %d rows.",
            *(table.path, table.lines[row], name, values[row], lowest, highest, np.count_nonzero(excess)),
        )
    if times[0] > np.ptp(times):
        log.warning("%s begins only at %g ms. Set start to that, unless it is meant.", table.path, times[0])
    for row in np.flatnonzero(np.diff(times) == 0):  # a jump
        times[row + 1] = np.nextafter(times[row], np.inf)
    return np.column_stack([times, values.clip(lowest, highest)])


def _table(given: Column) -> Table:
    name = given.column and plain_name(given.column)
    table = (find_table(given.file, [_TIME, re.escape(name)]) if name else None) or find_table(
        given.file, [_TIME]
    )
    if table is None or not table.rows:
        raise InputError(
            f"{given.file}:1: found no values under a header with one column of times.\n"
            "Begin the table with a line such as time_s,level."
        )
    return table


def _chosen(table: Table, name: str | None, clock: str) -> str:
    """A name may leave out the unit that follows it in the header."""
    others = [other for other in table.header if other and other != clock]
    fitting = [other for other in others if other == name]
    fitting = fitting or [other for other in others if not name or other.startswith(f"{name}_")]
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        raise InputError(
            f"{table.path}: several columns could be meant: {', '.join(fitting[:20])}.\nName one by column = "
            '"NAME".'
        )
    raise InputError(
        f'{table.path}: it has no column "{name or "of values"}".\n{suggest(name or "", others)}'
    )


def _time_unit(given: Column, clock: re.Match[str], is_storage: bool) -> str:
    stated = clock["unit"] and (
        "s" if clock["unit"][0] == "s" else "us" if clock["unit"][:3] in ("us", "mic") else "ms"
    )
    if stated and given.time_unit not in (None, stated):
        raise InputError(
            f"{given.file}: its times are in {stated}, but the case says {given.time_unit}.\n"
            "Remove time_unit, or correct the header."
        )
    if unit := stated or given.time_unit or ("s" if is_storage else None):
        return unit
    raise InputError(
        f"{given.file}: the column {clock[0]} does not say its unit.\n"
        'Add time_unit = "s" or "ms" beside the file in the case, or call the column time_s or time_ms.'
    )

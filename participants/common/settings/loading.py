"""Reading case.toml and its overrides, with errors that name the line or the argument."""

import difflib
import functools
import logging
import re
import tomllib
import typing
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from adapter.text import read_text
from participants.common.errors import InputError, SettingError
from participants.common.settings.overrides import Override, parse_overrides
from participants.common.settings.sections.base import Section
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.run import RunSettings
from participants.common.settings.user_scripts import load_script

log = logging.getLogger(__name__)

MAX_BYTES = 4_000_000
NO_FILE = Path("settings")
"""What stands for the file of a case that has none."""
_HEADER = re.compile(r"\s*(\[\[?)([^\[\]=,]+)\]\]?\s*(#.*)?$")
_ASSIGNMENT = re.compile(r"""\s*([\w."' -]+?)\s*=""")


@dataclass(frozen=True)
class CaseSource:
    """The text of case.toml and the overrides, to tell where a key was set."""

    path: Path
    text: str
    overrides: tuple[Override, ...]
    folder: Path
    """The case's, as an absolute path."""
    arguments: tuple[str, ...] = ()
    """Those of `--set`, which give the overrides again in another process."""

    def changed(self, overrides: Iterable[Override]) -> "CaseSource":
        return replace(self, overrides=(*self.overrides, *overrides))

    def turn_of(self, key: str) -> int:
        """The number of the last override that sets a key; 0 if none does."""
        return max((turn for turn, override in enumerate(self.overrides, 1) if override.sets(key)), default=0)

    def located(self, error: SettingError) -> InputError:
        return InputError(f"{self.place(error.key)}: {error}")

    def place(self, key: str) -> str:
        """`file:line` or an override's label for a dotted key, or for the nearest table that holds it."""
        lines = self._lines()
        parts = key.split(".")
        while parts:
            name = ".".join(parts)
            for override in reversed(self.overrides):
                if f"{override.key}.".startswith(f"{key}.") or override.key == name:
                    return override.label
            if name in lines:
                return f"{self.path}:{lines[name]}"
            parts.pop()
        return str(self.path)

    def _lines(self) -> dict[str, int]:
        lines: dict[str, int] = {}
        repeats: dict[str, int] = {}
        table = ""
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.match(line):
                table = _plain(header[2])
                if header[1] == "[[":
                    repeats[table] = repeats.get(table, -1) + 1
                    table = f"{table}.{repeats[table]}"
                lines[table] = number
            elif assignment := _ASSIGNMENT.match(line):
                lines[f"{table}.{_plain(assignment[1])}".lstrip(".")] = number
        return lines


def _plain(key: str) -> str:
    return re.sub(r"""["'\s]""", "", key)


def read_source(path: Path | None, arguments: Sequence[str] = ()) -> CaseSource:
    """A case.toml, or an empty case in the working folder, with the arguments of `--set`."""
    text, path = (read_text(path, MAX_BYTES), path) if path else ("", NO_FILE)
    return CaseSource(path, text, tuple(parse_overrides(arguments)), path.parent.resolve(), tuple(arguments))


def load_settings(source: CaseSource) -> Any:
    """A muscle's `Settings`, or for a case with a `program` those of its settings.py."""
    try:
        tables = tomllib.loads(source.text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cause, _, where = str(error).partition(" (at ")
        line = found[0] if (found := re.findall(r"line (\d+)", where)) else source.text.count("\n") + 1
        raise InputError(
            f"{source.path}:{line}: this is not valid TOML: {cause}.\n"
            "Write key = value once for each key, with text in quotes and a point in decimal numbers."
        ) from None
    for override in source.overrides:
        override.apply(tables)
    model: type[RunSettings] = Settings
    try:
        if "program" in tables:
            program = _validate(RunSettings, {"program": tables["program"]}, source).program
            model = _settings_of(program.with_name("settings.py"))
        return _validate(model, tables, source)
    except SettingError as error:
        return _with_whole_table(source, error)


def _validate(model: type[RunSettings], tables: dict[str, Any], source: CaseSource) -> Any:
    try:
        return model.model_validate(tables, context={"folder": source.folder} | _of_columns(tables))
    except ValidationError as error:
        if (first := error.errors()[0])["type"] == "twice":  # an override beats the same under its other name
            older, newer = sorted(first["ctx"].values(), key=source.turn_of)
            if source.turn_of(older) < source.turn_of(newer):
                *parents, last = older.split(".")
                del functools.reduce(dict.__getitem__, parents, tables)[last]
                return _validate(model, tables, source)
        raise SettingError(*_explain(error.errors(), tables, known_keys(model))) from None


def _of_columns(tables: dict[str, Any]) -> dict[str, Any]:
    """What the drives and stretches from files need to know, and `firing.start` of them."""

    def has_columns(table: Any) -> bool:
        items = table.items() if isinstance(table, dict) else ()
        return any(
            (key in ("drive", "stretch", "opensim") and isinstance(x, dict)) or has_columns(x)
            for key, x in items
        )

    start = firing.get("start") if isinstance(firing := tables.get("firing"), dict) else None
    return {"has_columns": has_columns(tables), "start": start}


def _with_whole_table(source: CaseSource, error: SettingError) -> Any:
    """A table from Python that contradicts the case's, as firing times do a drive, takes its place."""
    for index, override in enumerate(source.overrides):
        if (
            override.merges
            and isinstance(override.value, dict)
            and f"{error.key}.".startswith(f"{override.key}.")
        ):
            overrides = (
                *source.overrides[:index],
                replace(override, merges=False),
                *source.overrides[index + 1 :],
            )
            with suppress(InputError):
                settings = load_settings(replace(source, overrides=overrides))
                cause = str(error).partition("\n")[0]
                log.warning(
                    "%s replaces the case's whole table, since with its keys: %s", override.label, cause
                )
                return settings
    raise source.located(error) from None


def _settings_of(path: Path) -> type[RunSettings]:
    if not path.exists():
        return RunSettings
    model = getattr(load_script(path), "Settings", None)
    if not (isinstance(model, type) and issubclass(model, RunSettings)):
        raise InputError(f"{path}: it has no class Settings.\nDerive one from myocouple.program.RunSettings.")
    return model


def _explain(
    errors: list[ErrorDetails], tables: dict[str, Any], keys: dict[str, FieldInfo]
) -> tuple[str, str]:
    """The dotted key of the first fault, and its cause and remedy."""
    unknown = [error for error in errors if error["type"] == "extra_forbidden"]
    key = _key_of((unknown or errors)[0], tables)
    if unknown:
        return key, _unknown_key(key, list(keys))
    # A key of several forms fails once for each. The form whose type matched tells the most.
    of_key = [error for error in errors if f"{_key_of(error, tables)}.".startswith(f"{key}.")]
    error = min(
        of_key, key=lambda e: (e["type"].endswith("_type") or e["type"] == "literal_error", -len(e["loc"]))
    )
    key = _key_of(error, tables)
    cause = error["msg"].removeprefix("Value error, ")
    if error["type"] == "missing":
        return key, "this key is missing.\nAdd it."
    if "\n" in cause:
        return key, cause
    if error["type"] == "value_error":
        return key, f"{cause}.\nCorrect the value."
    cause = re.sub(r"^\w+ should", "should", cause).replace("a valid ", "a ").replace(" after validation", "")
    cause = re.sub(r"a dictionary( or instance of \w+)?", "a table", cause).replace("a integer", "an integer")
    given = "" if error["type"].startswith("too_") else f", not {repr(error['input'])[:80]}"
    return key, f"{cause}{given}.\nCorrect the value. {_meaning(keys.get(general_key(key)))}".strip()


def _key_of(error: ErrorDetails, tables: Any) -> str:
    """The error's location without the names that pydantic gives to the forms of a key."""
    parts = []
    for part in error["loc"]:
        in_list = isinstance(tables, list) and isinstance(part, int)
        if in_list or (isinstance(tables, dict) and part in tables):
            tables = tables[part]
            parts.append(str(part))
    if error["type"] == "missing":
        parts.append(str(error["loc"][-1]))
    if "key" in error.get("ctx", {}):
        parts.append(error["ctx"]["key"])
    return ".".join(parts)


def known_keys(section: type[Section] = Settings, prefix: str = "") -> dict[str, FieldInfo]:
    """Every dotted key with its pydantic field, tables included, in the order of declaration."""
    keys = {}
    for name, field in section.model_fields.items():
        keys[prefix + name] = field
        if table := section_of(field):
            is_by_name = typing.get_origin(field.annotation) is dict
            keys |= known_keys(table, f"{prefix}{name}.{'NAME.' * is_by_name}")
    return keys


def section_of(field: FieldInfo) -> type[Section] | None:
    """The table that a key is, may be, or holds a list of."""
    kinds = (field.annotation, *typing.get_args(field.annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)


def general_key(key: str) -> str:
    """As `known_keys` has it: without the user's own names, and without numbers in lists."""
    return re.sub(r"\.\d+\b", "", re.sub(r"^(limb\.muscles|tendons)\.[^.]+(?=\.)", r"\1.NAME", key))


def _meaning(field: FieldInfo | None) -> str:
    return " ".join(field.description.split()) if field and field.description else ""


def _unknown_key(key: str, keys: list[str]) -> str:
    table, _, name = general_key(key).rpartition(".")
    siblings = {k.rpartition(".")[2]: k for k in keys if k.rpartition(".")[0] == table}
    close = [siblings[match] for match in difflib.get_close_matches(name.lower(), siblings, n=1)]
    elsewhere = [k for k in keys if k.endswith(f".{name.lower()}")]
    if close or elsewhere:
        return f"there is no such key.\nDid you mean {' or '.join(close + elsewhere[:2])}?"
    return f"there is no such key.\nRemove it, or use one of: {', '.join(siblings)}."

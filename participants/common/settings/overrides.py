"""Values that take the place of those in case.toml: from `--set`, or from Python."""

import json
import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from participants.common.errors import InputError
from participants.common.settings.sections.base import TypedText

FROM_FILE = "@"
"""Before the name of a file that `write_overrides` has made, in place of KEY=VALUE."""


@dataclass(frozen=True)
class Override:
    key: str
    value: Any
    label: str
    """How the user gave it, for messages."""
    merges: bool = False
    """Whether the keys that a table does not name keep their values. An empty one empties the table."""

    def sets(self, key: str) -> bool:
        """Whether it gives the value of a dotted key."""
        if not f"{key}.".startswith(f"{self.key}."):
            return False
        value = self.value
        for name in key.split(".")[self.key.count(".") + 1 :]:
            value = value.get(name) if isinstance(value, dict) else None
        return value is not None

    def apply(self, tables: dict[str, Any]) -> None:
        """One of a list of tables goes by its number, as in needles.0.depth."""
        *parents, last = self.key.split(".")
        while parents:
            inner = tables.setdefault(parent := parents.pop(0), {})
            if parents and parents[0].isdecimal() and isinstance(inner, list):
                if (number := int(parents.pop(0))) >= len(inner):
                    raise InputError(
                        f"{self.label}: {parent} has no table {number}.\n"
                        f"It has {len(inner)}, counted from 0. To add one, set {parent} as a whole."
                    )
                tables[parent] = inner = [dict(own) if isinstance(own, dict) else own for own in inner]
                inner = inner[number]
            if not isinstance(inner, dict):
                raise InputError(
                    f"{self.label}: {parent} is not a table, so it has no keys.\nSet {parent} as a whole."
                )
            tables = inner
        _put(tables, last, self.value, self.merges and self.value != {})


def _put(table: dict[str, Any], key: str, value: Any, merges: bool) -> None:
    if not isinstance(value, dict):
        table[key] = value
        return
    is_another_shape = key == "geometry" and any(isinstance(inner, str) for inner in value.values())
    if not merges or is_another_shape or not isinstance(table.get(key), dict):
        table[key] = {}
    for name, inner in value.items():
        _put(table[key], name, inner, merges)


def parse_overrides(arguments: Iterable[str]) -> list[Override]:
    """From the arguments of `--set`."""
    overrides = []
    for argument in arguments:
        if argument.startswith(FROM_FILE) and (path := Path(argument.removeprefix(FROM_FILE))).is_file():
            overrides += python_overrides(json.loads(path.read_text()))
            continue
        key, equals, text = (part.strip() for part in argument.partition("="))
        if not key or not equals:
            raise InputError(f"--set {argument}: expected KEY=VALUE.\nWrite, for example, --set time.end=20.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        overrides.append(Override(key, typed(value), f"--set {argument}"))
    return overrides


def python_overrides(settings: Mapping[str, Any] | None) -> list[Override]:
    """From dotted or nested keys."""
    if not isinstance(settings, Mapping | None):
        raise InputError(
            f'settings: this is a {type(settings).__name__}.\nGive a dict, as in {{"time.end": 20}}.'
        )
    overrides = []
    for key, given in (settings or {}).items():
        label = f"settings[{json.dumps(str(key), ensure_ascii=False)}]"
        overrides.append(Override(str(key), typed(_plain(label, given)), label, True))
    return overrides


def write_overrides(path: Path, settings: Mapping[str, Any] | None) -> str:
    """Hand the settings of a Python call to other processes. Returns the argument for `--set`."""
    path.write_text(json.dumps({override.key: override.value for override in python_overrides(settings)}))
    return f"{FROM_FILE}{path}"


def typed(value: Any, folder: Path | None = None) -> Any:
    """With each text in it, however deep, marked as typed in a folder: by default the working one."""
    if isinstance(value, dict):
        return {name: typed(inner, folder) for name, inner in value.items()}
    if isinstance(value, list):
        return [typed(inner, folder) for inner in value]
    if isinstance(value, str):
        value = TypedText(value)
        value.folder = folder or value.folder
    return value


def _plain(label: str, value: Any) -> Any:
    """A value of Python, as TOML would give it."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(name): _plain(label, inner) for name, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(label, inner) for inner in value]
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())
    if not isinstance(value, bool | str | int | float):
        kind = "None" if value is None else f"a {type(value).__name__}"
        raise InputError(
            f"{label}: it has {kind}, which case.toml could not hold.\n"
            "Give a number, a text, a path, a list or a dict."
        )
    return value

"""Writes the manual's page on case.toml: python -m myocouple.commands.case_reference > docs/case.md"""

import json
import typing
from typing import Any

from pydantic.fields import FieldInfo

from participants.common.settings.loading import known_keys, section_of
from participants.common.settings.sections.base import Section
from participants.common.settings.sections.limb import Near

_INTRODUCTION = """\
# The keys of case.toml

Every key is optional. Units are cm, ms, mV, mS, uF and N. A path is relative to case.toml. One from
`--set KEY=VALUE` or from Python is first sought in the working folder. An unknown key is an error, and so is
one that the others leave without effect.

`python -m myocouple.commands.case_reference > docs/case.md` writes this page from the settings.
"""


def case_reference() -> str:
    keys, parts = known_keys(), [_INTRODUCTION]
    for table in ["", *(key for key, field in keys.items() if section_of(field))]:
        is_by_name = table and typing.get_origin(keys[table].annotation) is dict
        title = f"{table}.NAME" if is_by_name else table
        fields = {
            key.rpartition(".")[2]: field for key, field in keys.items() if key.rpartition(".")[0] == title
        }
        if table:
            section = section_of(keys[table])
            assert section is not None
            if section is Near:
                continue
            name = table.rpartition(".NAME." if ".NAME." in table else ".")[2]
            if name != table and name in keys and section_of(keys[name]) is section:
                if "." not in name:
                    parts.append(
                        f"## {title}\n\n{_one_line(keys[table].description)} It has the keys of "
                        f"[{name}](#{name}).\n"
                    )
                continue
            parts.append(f"## {title}\n\n{_one_line(section.__doc__)}\n")
        rows = [
            f"| `{name}` | {_default(field)} | {_meaning(field)} |"
            for name, field in fields.items()
            if not section_of(field) or (field.description and not isinstance(field.annotation, type))
        ]
        parts.append("\n".join(["| key | default | meaning |", "|---|---|---|", *rows, ""]))
    return "\n".join(parts)


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value: Any = field.get_default(call_default_factory=True)
    if isinstance(value, Section):
        value = next(iter(value.model_dump().values()))
    return "" if value is None or value == {} else f"`{json.dumps(value)}`"


def _meaning(field: FieldInfo) -> str:
    meaning = _one_line(field.description)
    choices = (
        typing.get_args(field.annotation) if typing.get_origin(field.annotation) is typing.Literal else ()
    )
    if any(choice not in meaning for choice in choices):
        meaning += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
    return meaning


if __name__ == "__main__":
    print(case_reference(), end="")

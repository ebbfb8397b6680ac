"""What all sections of case.toml have in common."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo
from pydantic_core import PydanticCustomError


class Section(BaseModel):
    """A table of case.toml. The docstring under each field is that key's entry in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def without(self, *keys: str) -> Self:
        """A copy in which some keys are as if they had not been set."""
        fields = type(self).model_fields
        copy = self.model_copy(
            update={key: fields[key].get_default(call_default_factory=True) for key in keys}
        )
        copy.model_fields_set.difference_update(keys)
        return copy

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        """Raise if the user set one of `keys`, which would have no effect for the given reason."""
        for key in keys:
            if key in self.model_fields_set:
                raise PydanticCustomError(
                    "no_effect", "has no effect {reason}.\nRemove it.", {"key": key, "reason": reason}
                )


class TypedText(str):
    """Text from the command line or from Python, where a path is relative to the working `folder`."""

    def __init__(self, _: str) -> None:
        self.folder = Path.cwd()


def existing_path(value: Any, info: ValidationInfo) -> Path:
    """Resolve a path against the case's folder. One that was typed is first sought in the working folder."""
    if not isinstance(value, str | Path):
        raise ValueError("expected a file's path in quotes")
    of_case = info.context["folder"] if info.context else Path.cwd()
    paths = [folder / Path(value).expanduser() for folder in (getattr(value, "folder", of_case), of_case)]
    if (path := next((path for path in paths if path.exists()), None)) is None:
        raise ValueError(f"there is no file {paths[0].resolve()}")
    return path.resolve()


def existing_file(value: Any, info: ValidationInfo) -> Path:
    if not (path := existing_path(value, info)).is_file():
        raise ValueError(f"there is no file {path}")
    return path


ExistingFile = Annotated[Path, BeforeValidator(existing_file)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Point = Annotated[list[float], Field(min_length=3, max_length=3)]
FractionPair = Annotated[list[Fraction], Field(min_length=2, max_length=2)]
PositivePair = Annotated[list[Positive], Field(min_length=2, max_length=2)]
LengthUnit = Literal["cm", "mm", "um", "m"]

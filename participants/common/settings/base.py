"""What all sections of case.toml have in common."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Section(BaseModel):
    """A table of case.toml. The docstring under each field is that key's entry in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def existing_file(value: Any, info: ValidationInfo) -> Path:
    """Resolve a path against the folder in the validation context: the case's, or else the working one."""
    if not isinstance(value, str | Path):
        raise ValueError("expected a file's path in quotes")
    path = (info.context or {}).get("folder", Path.cwd()) / Path(value).expanduser()
    if not path.is_file():
        raise ValueError(f"there is no file {path.resolve()}")
    return path.resolve()


ExistingFile = Annotated[Path, BeforeValidator(existing_file)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]

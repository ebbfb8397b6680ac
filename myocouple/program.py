"""What a case's own program imports. docs/programs.md describes it."""

from typing import Any

from participants.common.errors import InputError, SettingError, SolverError
from participants.common.output.series import Interval
from participants.common.settings.base import Count, ExistingFile, NonNegative, Positive, Section
from participants.common.settings.run import EndSettings, RunSettings
from participants.common.stepping import equal_steps
from participants.common.tables import TableWriter

__all__ = [
    "Count",
    "EndSettings",
    "ExistingFile",
    "InputError",
    "Interval",
    "NonNegative",
    "Positive",
    "RunSettings",
    "Section",
    "Session",  # noqa: F822  (loaded on demand)
    "SettingError",
    "SolverError",
    "TableWriter",
    "equal_steps",
]


def __getattr__(name: str) -> Any:
    """`Session` starts MPI, which the launcher must not do when it reads a settings.py."""
    if name != "Session":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from participants.common.session import Session

    return Session

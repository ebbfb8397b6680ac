"""What the user asked to run."""

from dataclasses import dataclass
from pathlib import Path

from participants.common.case import Case, load_case
from participants.common.output.results import Results


@dataclass(frozen=True)
class Request:
    folder: Path
    overrides: tuple[str, ...]
    backend: str | None
    out: Path | None
    started: float
    """When the command began: seconds since the epoch."""

    def load(self) -> tuple[Case, Results]:
        case = load_case(self.folder, self.overrides)
        return case, Results(self.out or case.source.path.parent / "results")

    def arguments(self) -> list[str]:
        """The same request as a command line."""
        options = [f"--set={override}" for override in self.overrides]
        options += [
            f"--{name}={value}" for name, value in (("backend", self.backend), ("out", self.out)) if value
        ]
        return [*options, "--", str(self.folder)]

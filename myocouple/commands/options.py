"""The arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Backend(StrEnum):
    EMBEDDED = "embedded"
    PRECICE = "precice"
    AUTO = "auto"


CaseFolder = Annotated[Path, typer.Argument(metavar="CASE_DIR", help="The folder that holds case.toml.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of case.toml.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go.", show_default="results/ in the case")
]
BackendChoice = Annotated[
    Backend | None, typer.Option(help="The coupling library.", show_default="$MYOCOUPLE_BACKEND, else auto")
]
Ranks = Annotated[list[str] | None, typer.Option(metavar="NAME=N", help="Run a participant on N MPI ranks.")]
Timeout = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Give up a wait for a partner.", show_default="never")
]
Name = Annotated[str, typer.Argument(metavar="PARTICIPANT", help="Its name in precice-config.xml.")]
Restart = Annotated[bool, typer.Option("--restart", help="Continue the run from its latest save.")]
RestartTime = Annotated[float | None, typer.Option(metavar="T", help="Continue from the save at this time.")]
RestartFrom = Annotated[Path | None, typer.Option(metavar="DIR", help="Continue a copy of other results.")]
Report = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html at the end.")]
Results = Annotated[Path, typer.Argument(metavar="DIR", help="A run's results, or their case.")]
RankCount = Annotated[
    int | None, typer.Option("--ranks", metavar="N", min=1, help="Share the work among N MPI ranks.")
]

"""What the commands that run a case share: opening it, its results folder, and the final report."""

import logging
import sys
from pathlib import Path
from typing import Any

from myocouple.launcher.logs import logged_to
from myocouple.launcher.protocol import WARNING
from participants.common.errors import InputError
from participants.common.run.restart import RestartPoint
from participants.common.run.results_folder import ResultsFolder
from participants.common.settings.case import Case, load_case
from participants.common.settings.checks import check_muscle_case


def open_case(
    folder: Path, overrides: list[str] | None, backend: str | None = None, timeout: float | None = None
) -> Case[Any]:
    """The checked case. Options of a coupling are refused if it has none."""
    case = load_case(folder, overrides or ())
    if not case.settings.program:
        from myocouple.recording.case import check_output

        with case.locating_errors():
            check_muscle_case(case)
            settings = case.settings.without("needles")
            check_output(settings, settings.recording.rate or 1000 / settings.output.interval, case.end)
    if case.coupling is None and (timeout is not None or backend == "precice"):
        option = "--backend precice" if timeout is None else "--timeout"
        raise InputError(f"{option} has no effect on a case without a coupling.\nLeave it out.")
    return case


def results_folder(
    case: Case[Any], out: Path | None, restart: bool, time: float | None, source: Path | None
) -> ResultsFolder:
    point = RestartPoint(time, source) if restart or time is not None or source else None
    return ResultsFolder(out or case.source.path.parent / "results", point)


def export_after_run(case: Case[Any], results: ResultsFolder) -> None:
    if not case.settings.program and case.settings.recording.formats:
        from myocouple.recording.loading import export_results

        with (
            case.locating_errors(),
            logged_to(None if logging.getLogger("myocouple").handlers else sys.stdout, logging.WARNING),
        ):
            export_results(results.folder, case.settings.recording.formats)


def report_after_run(results: ResultsFolder, quiet: bool = False) -> None:
    """The results stand whether or not they can be drawn, so a failure here is only a warning."""
    try:
        from myocouple.report.page import write_report

        path = write_report(results.folder)
        if not quiet:
            print(f"The report is {path}", flush=True)
    except Exception as error:
        print(f"{WARNING}The report could not be written: {error}", file=sys.stderr)

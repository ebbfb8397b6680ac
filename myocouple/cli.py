"""The commands of `myocouple`."""

import gc
import inspect
import io
import os
import shlex
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from myocouple.commands import options

STARTED = time.time()

app = typer.Typer(
    help="Skeletal muscle from motor-unit firings to surface EMG and force.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # its tables show a flag as an option that takes a <bool>
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"myocouple {metadata.version('myocouple')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Only declares the options that stand before a command."""


@app.command()
def record(
    folder: options.CaseFolder = Path(),
    overrides: options.Overrides = None,
    out: options.Out = None,
    ranks: options.RankCount = None,
    report: options.Report = True,
) -> None:
    """Compute seconds or minutes of EMG and force, with known firings, from single fibres and lead fields."""
    from myocouple.commands.record import record_case

    record_case(folder, overrides or [], out, ranks, report, STARTED)


@app.command()
def cohort(
    folder: options.CaseFolder,
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Columns: subject, session, task, run, keys.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The BIDS data set.")],
    overrides: options.Overrides = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Rows at once.", show_default="one for each core")
    ] = None,
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this scheduler's workers.")] = None,
) -> None:
    """Record each row of a table of subjects and sessions, into one BIDS data set."""
    from myocouple.commands.cohort import cohort_of

    cohort_of(folder, table, out, overrides or [], jobs, dask)


@app.command()
def stream(
    folder: options.CaseFolder = Path(),
    overrides: options.Overrides = None,
    name: Annotated[str, typer.Option(metavar="TEXT", help="Of the outlet.")] = "myocouple",
    gestures: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="The stream that chooses them.", show_default="NAME-gestures"),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", min=0, help="When to end.", show_default="never")
    ] = None,
    network: Annotated[bool, typer.Option("--network", help="Announce it beyond this machine.")] = False,
) -> None:
    """Send a case's EMG in real time by the Lab Streaming Layer, and take gestures from another stream."""
    from myocouple.commands.stream import stream_case

    stream_case(folder, overrides or [], name, gestures, seconds, network)


@app.command()
def run(
    folder: options.CaseFolder = Path(),
    ranks: options.Ranks = None,
    overrides: options.Overrides = None,
    backend: options.BackendChoice = None,
    out: options.Out = None,
    timeout: options.Timeout = None,
    restart: options.Restart = False,
    restart_time: options.RestartTime = None,
    restart_from: options.RestartFrom = None,
    report: options.Report = True,
) -> None:
    """Compute milliseconds of the coupled model: multidomain muscle, fat and mechanics."""
    from myocouple.commands.running import export_after_run, open_case, report_after_run, results_folder
    from myocouple.launcher.processes import launch

    case = open_case(folder, overrides, backend, timeout)
    results = results_folder(case, out, restart, restart_time, restart_from)
    if code := launch(case, results, ranks or [], {"backend": backend, "timeout": timeout}, STARTED):
        raise typer.Exit(code)
    export_after_run(case, results)
    if report:
        report_after_run(results)


@app.command()
def participant(
    name: options.Name,
    folder: options.CaseFolder = Path(),
    overrides: options.Overrides = None,
    backend: options.BackendChoice = None,
    out: options.Out = None,
    timeout: options.Timeout = None,
    restart: options.Restart = False,
    restart_time: options.RestartTime = None,
    restart_from: options.RestartFrom = None,
    report: options.Report = True,
) -> None:
    """Run one participant of any case, alone or under mpiexec. Start its partners in any order."""
    from myocouple.commands.running import export_after_run, open_case, report_after_run, results_folder
    from myocouple.launcher.participant import ParticipantProcess

    with ParticipantProcess(name, STARTED) as process:
        process.select(case := open_case(folder, overrides, backend, timeout))
        results = results_folder(case, out, restart, restart_time, restart_from)
        process.run(results, backend, timeout)
    if process.completes_run:
        export_after_run(case, results)
    if report and process.completes_run:
        report_after_run(results)


def _add_participant(command: str, name: str, summary: str) -> None:
    """A command that is `participant` with the name filled in."""

    def named(**arguments: Any) -> None:
        participant(name, **arguments)

    signature = inspect.signature(participant)
    vars(named)["__signature__"] = signature.replace(parameters=list(signature.parameters.values())[1:])
    named.__annotations__ = {key: kind for key, kind in participant.__annotations__.items() if key != "name"}
    app.command(command, help=f"Run only {summary}, the participant {name}.")(named)


_add_participant("electrophysiology", "Muscle", "the muscle's electrophysiology")
_add_participant("fat-layer", "Fat", "the fat layer")
_add_participant("mechanics", "Mechanics", "the mechanics")


@app.command()
def solo(
    name: options.Name,
    folder: options.CaseFolder = Path(),
    functions: Annotated[
        Path | None,
        typer.Option(
            "--input", metavar="FILE.py", help="Functions data(x, t) to read.", show_default="zeros"
        ),
    ] = None,
    window: Annotated[
        float | None,
        typer.Option(metavar="DT", help="The window.", show_default="the participant's shortest"),
    ] = None,
    overrides: options.Overrides = None,
    out: options.Out = None,
    restart_time: options.RestartTime = None,
    restart_from: options.RestartFrom = None,
    report: options.Report = True,
) -> None:
    """Test one participant against a stand-in for its partners, in a new numbered folder."""
    from myocouple.commands.running import open_case, report_after_run, results_folder
    from myocouple.commands.solo import solo_folder, stand_in
    from myocouple.launcher.participant import ParticipantProcess

    if restart_time is not None and restart_from is None:
        raise typer.BadParameter("it needs --restart-from.", param_hint="--restart-time")
    with ParticipantProcess(name, STARTED) as process:
        process.select(case := open_case(folder, overrides))
        partners = stand_in(process.name, case, functions, window)
        parent = results_folder(case, out, False, restart_time, restart_from)
        results = process.on_root(lambda: solo_folder(parent, process.name))
        process.run(results, partners)
    if report and process.completes_run:
        report_after_run(results)


@app.command()
def new(
    tutorial: Annotated[str | None, typer.Argument(metavar="TUTORIAL", help="Without it, list them.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="A new folder; by default the tutorial's name.")
    ] = None,
) -> None:
    """Copy the main case or a tutorial, to start from."""
    from myocouple.commands.new import copy_template, describe, templates

    if tutorial is None:
        for name, source in templates().items():
            print(f"{name:24}{describe(source)}")
        print("\nCopy one by: myocouple new TUTORIAL DIR")
        return
    copy_template(tutorial, folder := folder or Path(tutorial))
    command = "run" if (folder / "precice-config.xml").exists() or any(folder.glob("*/run.sh")) else "record"
    print(f"The case is in {folder}. Run it by: myocouple {command} {shlex.quote(str(folder))}")


@app.command()
def export(
    folder: options.Results = Path(),
    formats: Annotated[
        list[str],
        typer.Option("--format", metavar="NAME", help="csv, edf, bdf, bids, openhdemg, muedit or hdf5."),
    ] = ...,  # type: ignore[assignment]
) -> None:
    """Write the results of record or run in other tools' formats, with the true firings."""
    from myocouple.launcher.logs import log_to_console
    from myocouple.recording.loading import export_results
    from myocouple.results import results_in

    log_to_console()
    written = export_results(
        results_in(folder), [name.strip().lower() for names in formats for name in names.split(",")]
    )
    print("\n".join(f"Wrote {path}" for path in written) or "The results already have these files.")


@app.command()
def compare(
    result: Annotated[Path, typer.Argument(metavar="RESULTS", help="Of record or run; or a file, as below.")],
    other: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="EDF, BDF, CSV, MAT, OTB+, C3D or WFDB; or further results."),
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="S", help="Where the steady part begins, in s.", show_default="7")
    ] = None,
    end: Annotated[float | None, typer.Option(metavar="S", help="Where it ends.", show_default="25")] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The file's, if it does not say.")] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="uV|mV|V", help="The file's, if it does not say.")
    ] = None,
    grid: Annotated[
        str | None, typer.Option(metavar="13x5|CODE", help="The file's, row by row; or GR08MM1305.")
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(metavar="CM", min=0.01, max=10, help="Of the file's grid.")
    ] = None,
    transpose: Annotated[
        bool, typer.Option("--transpose", help="The fibres run along the rows of the file's grid.")
    ] = False,
    channels: Annotated[
        str | None,
        typer.Option(metavar="1-64,NAME", help="The file's EMG: numbers, names or parts of names."),
    ] = None,
    montage: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The file's: monopolar, or bipolar (single-differential)."),
    ] = None,
    notch: Annotated[
        float | None, typer.Option(metavar="HZ", min=10, max=400, help="Filter this mains out of both sides.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the files go.", show_default="RESULTS")
    ] = None,
) -> None:
    """Show the features of a result and of your own recording side by side, as a table and a figure."""
    from myocouple.commands.compare import compare
    from myocouple.comparison.measured import Hints
    from myocouple.launcher.logs import log_to_console

    log_to_console(warnings_apart=True)
    hints = Hints(rate, unit, grid, spacing, channels, montage, transpose)
    compare([result, *filter(None, [other])], hints, start, end, notch, out)


@app.command()
def lead_fields(
    folder: options.CaseFolder = Path(),
    overrides: options.Overrides = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the files go.", show_default="lead-fields/ in the case"),
    ] = None,
    ranks: options.RankCount = None,
) -> None:
    """Write a case's mesh, fibres, electrodes and lead fields for ParaView."""
    from myocouple.commands.record import write_lead_fields

    write_lead_fields(folder, overrides or [], out, ranks, STARTED)


@app.command("report")
def report_of(folder: options.Results = Path()) -> None:
    """Write one offline page of a run's results, as report.html."""
    from myocouple.report.page import write_report
    from myocouple.results import results_in

    print(f"The report is {write_report(results_in(folder))}")


@app.command()
def convergence(folder: options.Results = Path()) -> None:
    """Plot the iterations and residuals of a run's coupling, as convergence.png."""
    from myocouple.report.convergence import convergence_figure
    from myocouple.results import results_in

    path = results_in(folder).resolve() / "convergence.png"
    convergence_figure(path.parent).savefig(path, dpi=100)
    print(f"The plot is {path}")


@app.command()
def check(
    target: Annotated[
        Path, typer.Argument(metavar="CASE_DIR or XML", help="A case, or any coupling.")
    ] = Path(),
    overrides: options.Overrides = None,
    backend: options.BackendChoice = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder for a limb's pictures; by default check/ in the case.")
    ] = None,
) -> None:
    """Validate a case or a precice-config.xml without running it, and say what preCICE would make of it."""
    from myocouple.commands.check import check_target

    check_target(target, overrides, backend, out)


@app.command("exec", context_settings={"allow_interspersed_args": False})
def execute(
    command: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="Such as: python solver.py")],
) -> None:
    """Run a solver that says `import precice` on the embedded engine, without editing it."""
    from adapter.as_precice import environment
    from participants.common.errors import InputError

    try:
        os.execvpe(command[0], command, environment())
    except OSError as error:
        raise InputError(
            f"{command[0]}: this cannot be started ({error.strerror}).\n"
            "Give a program, as in: myocouple exec -- python solver.py"
        ) from None


for _command in app.registered_commands:  # the list of commands would cut these sentences short
    _command.short_help = _command.help or inspect.getdoc(_command.callback)


def main() -> None:
    # Ranks are the only parallelism. This must come before NumPy and PETSc load their BLAS.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(100_000)  # the default spends a tenth of the imports' time looking for cycles
    if isinstance(sys.stdout, io.TextIOWrapper):  # as stderr does, where the locale lacks a user's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    from adapter.errors import CouplingError
    from myocouple.launcher.protocol import ERROR, FAILED
    from participants.common.errors import AlreadyCompleteError, SimulationError

    try:
        app(prog_name="myocouple")
    except AlreadyCompleteError as notice:
        print(notice)
    except (SimulationError, CouplingError) as error:
        print(f"{ERROR}{error}", file=sys.stderr)
        sys.exit(FAILED)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # it may be the standard output that failed
        print(f"{ERROR}{error}.\nCheck the disk's space and permissions.", file=sys.stderr)
        sys.exit(FAILED)
    except MemoryError:
        print(f"{ERROR}The memory ran out.\nUse a coarser mesh, or a shorter run.", file=sys.stderr)
        sys.exit(FAILED)

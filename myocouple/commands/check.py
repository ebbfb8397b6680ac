"""`myocouple check`: everything that can be found out about a case without running it."""

from collections.abc import Iterable
from pathlib import Path

from adapter import config
from adapter.backend import installed_precice_obstacles
from adapter.config import routes
from adapter.config.checks import remeshing_obstacle
from adapter.config.model import Note
from adapter.config.warnings import likely_mistakes, rank_dependent
from myocouple.commands.anatomy import refuse_folder, show_anatomy
from myocouple.commands.running import open_case
from myocouple.launcher.logs import log_to_console
from myocouple.launcher.protocol import WARNING
from myocouple.recording.case import check_output, load_uncoupled
from participants.common.errors import InputError
from participants.common.settings.case import case_file
from participants.common.settings.commands import setting_warnings
from participants.common.settings.loading import load_settings, read_source


def check_target(
    target: Path, overrides: list[str] | None, backend: str | None, out: Path | None = None
) -> None:
    """Print what a case or an XML file couples, and any warnings. Raises if it cannot run."""
    log_to_console()
    coupling: config.Configuration | None
    is_bare = (
        target.is_dir() and not (target / "case.toml").exists() and (target / "precice-config.xml").exists()
    )
    if target.suffix.lower() == ".xml" or is_bare:
        if overrides:
            raise InputError("--set changes a case.toml, and this is only a coupling.\nLeave it out.")
        refuse_folder(out)
        coupling = config.load(target / "precice-config.xml" if is_bare else target)
        # Its programs are unknown. Passes that are forced after convergence are taken to meet data at rest.
        at_rest = any(scheme.min_iterations > 1 for scheme in coupling.schemes)
    elif _is_only_recorded(target, overrides, backend):
        _check_recording(target, overrides, out)
        print("It can be recorded. To run it as well, add coupling = false or a precice-config.xml.")
        return
    else:
        coupling = (case := open_case(target, overrides, backend)).coupling
        if at_rest := not case.settings.program:
            from participants.electrophysiology.input_checks import check_inputs

            with case.locating_errors():
                inputs = check_inputs(case)
                show_anatomy(case, inputs.anatomy, [(inputs.anatomy.muscle, inputs.pool)], out)
                print(f"\n{WARNING}".join([inputs.sizes, *inputs.warnings]))
        else:
            refuse_folder(out)
    print(_check_coupling(coupling, backend, at_rest) if coupling else "It can run.")


def _is_only_recorded(target: Path, overrides: list[str] | None, backend: str | None) -> bool:
    """Whether it has tables for `record`, and lacks what `run` needs."""
    settings = load_settings(source := read_source(case_file(target), overrides or ()))
    has_coupling = (
        backend or settings.coupling is not None or source.path.with_name("precice-config.xml").exists()
    )
    return not (has_coupling or settings.program) and bool(
        settings.model_fields_set & {"limb", "recording", "fibres", "preset"}
    )


def _check_recording(target: Path, overrides: list[str] | None, out: Path | None) -> None:
    from myocouple.recording import stages
    from myocouple.recording.needs import describe_needs
    from participants.common.anatomy.electrodes.placing import place_electrodes
    from participants.electrophysiology.motor_units.firing import activity

    case = load_uncoupled(read_source(case_file(target), overrides or ()))
    settings, rate = case.settings, case.settings.rate
    with case.locating_errors():
        channels = check_output(settings, rate, settings.time.end or 0)
        anatomy = stages.anatomy(settings)
        place_electrodes(anatomy, settings.electrodes)
        muscles = stages.motor_units(anatomy, settings)
        show_anatomy(case, anatomy, [(units.muscle.paths, units.pool) for units in muscles], out)
        print(
            "\n".join([*(units.describe() for units in muscles), describe_needs(anatomy, muscles, settings)])
        )
        for warning in setting_warnings(settings, "record"):
            print(f"{WARNING}{warning}")
        if settings.time.end is None:
            print(f"{WARNING}time.end is not set. A recording needs it; lead fields do not.")
            return
        sizes = [units.fibres.areas.sum(axis=1) for units in muscles]
        firings = sum(map(len, activity(settings.pools(), case.end, sizes).trains))
        print(f"{firings:,} firings in {case.end:g} ms, {len(channels)} channels at {rate:g} Hz.")


def _check_coupling(coupling: config.Configuration, backend: str | None, at_rest: bool) -> str:
    """Returns the verdict."""
    obstacles = installed_precice_obstacles(coupling, at_rest)
    if backend == "embedded" or (obstacles and backend != "precice"):
        coupling.require_backend("embedded")
    if obstacles and backend == "precice":
        raise coupling.error(obstacles[0].line, obstacles[0].cause, obstacles[0].remedy)
    if note := remeshing_obstacle(coupling):
        raise coupling.error(note.line, note.cause, note.remedy)
    for path in routes.trace(coupling):
        print(_describe(path))
    for participant in coupling.participants.values():
        for action in participant.actions:
            runs = f", which runs the code in {action.script}" if action.script else ""
            print(
                f"{action.target.data}: {participant.name} applies {action.kind} on "
                f"{action.target.mesh}{runs}"
            )
    _warn(
        coupling, [*likely_mistakes(coupling), *coupling.needs_precice, *obstacles, *rank_dependent(coupling)]
    )
    if coupling.needs_precice:
        return "It can run on preCICE only."
    return "It can run on the embedded engine" + (" only." if obstacles else " and on preCICE.")


def _describe(path: routes.Path) -> str:
    def through(route: routes.Route) -> str:
        return f" --({route.mapping.method}, {route.mapping.constraint})--> " if route.mapping else ""

    exchange = path.exchange
    sent = through(path.written) + exchange.field.mesh if path.written.mapping else ""
    read = f"{exchange.field.mesh}{through(path.read)}" if path.read.mapping else ""
    return (
        f"{path.field.data}: {exchange.sender} [{path.written.origin.mesh}{sent}] => "
        f"{exchange.receiver} [{read}{path.field.mesh}]"
    )


def _warn(coupling: config.Configuration, notes: Iterable[Note]) -> None:
    for note in notes:
        print(f"{WARNING}{coupling.path}:{note.line}: {note.cause}\n  {note.remedy}")

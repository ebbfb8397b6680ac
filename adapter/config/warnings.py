"""Warnings about a valid configuration: likely mistakes, and what preCICE would not run."""

from collections.abc import Iterator

from adapter.config.aborts import stale_samples, zero_columns
from adapter.config.checks import remeshing_obstacle
from adapter.config.deadlock import precice_deadlock
from adapter.config.model import Configuration, Note, Participant
from adapter.config.routes import read_route, trace, write_route


def precice_obstacles(config: Configuration, at_rest: bool = False, assertions: bool = True) -> list[Note]:
    """What preCICE would refuse, hang or abort on, on any number of ranks.

    `at_rest` says that the data may stand still for a window, and `assertions` that the build checks its own.
    """
    notes = list(config.needs_embedded)
    notes += filter(None, [remeshing_obstacle(config), precice_deadlock(config)])
    for scheme in config.schemes:
        notes += [
            Note(
                measure.line,
                "preCICE stops at the first iteration in which a strict measure fails, if there is no limit.",
                'Add <max-iterations value="..." /> to the scheme.',
            )
            for measure in scheme.measures
            if measure.strict and scheme.max_iterations is None
        ]
    if at_rest:
        notes += zero_columns(config, assertions)
    if assertions:
        notes += stale_samples(config)
    return notes


def rank_dependent(config: Configuration) -> Iterator[Note]:
    """What preCICE allows only on one rank, or only on several."""
    for link in config.connections:
        if link.two_level:
            cause = (
                f"preCICE refuses two-level initialization if {link.acceptor} or {link.connector} has one "
                f"rank."
            )
            yield Note(link.line, cause, "There, remove use-two-level-initialization.")
    for participant in config.participants.values():
        for mapping in participant.mappings:
            if mapping.method.endswith("multiscale"):
                cause = f"preCICE refuses a multiscale mapping if {participant.name} has several ranks."
                yield Note(mapping.line, cause, "There, give it one rank.")
            elif (mapping.direction, mapping.constraint) not in (
                ("read", "consistent"),
                ("write", "conservative"),
            ):
                yield Note(
                    mapping.line,
                    f"preCICE refuses a {mapping.constraint} {mapping.direction} mapping if "
                    f"{participant.name} has several ranks.",
                    "There, use only consistent read mappings and conservative write mappings.",
                )


def likely_mistakes(config: Configuration) -> Iterator[Note]:
    """Data that nobody reads, actions without effect, and schemes that end at different times."""
    paths = trace(config)
    for participant in config.participants.values():
        read = {p.written.origin for p in paths if p.exchange.sender == participant.name}
        for access in participant.writes:
            if access.field not in read:
                cause = f"{participant.name} writes {access.field}, but nobody reads it."
                yield Note(
                    access.line, cause, "Add an <exchange> and a <read-data>, unless it is only watched."
                )
        yield from idle_actions(config, participant)
        for mapping in (*participant.just_in_time, *(m for m in participant.mappings if m.uses_gradients)):
            if not config.experimental:
                cause = "preCICE counts the calls that this mapping needs as experimental, and refuses them."
                yield Note(mapping.line, cause, 'Add experimental="true" to <precice-configuration>.')
    first = config.schemes[0]
    for scheme in config.schemes[1:]:
        if abs(scheme.end_time - first.end_time) > 1e-9 * min(scheme.end_time, first.end_time):
            cause = f"this scheme ends at {scheme.end_time:g}, and the first one at {first.end_time:g}."
            yield Note(scheme.line, cause, "Give all schemes the same end.")


def idle_actions(config: Configuration, participant: Participant) -> Iterator[Note]:
    """Those whose result is neither sent nor read."""
    sent = [e for scheme in config.schemes for e in scheme.exchanges if e.sender == participant.name]
    routes = [write_route(config, e) for e in sent] + [
        read_route(config, participant, a) for a in participant.reads
    ]
    for action in participant.actions:
        if all(action not in route.actions for route in routes):
            verb = "sends" if action.direction == "write" else "reads"
            yield Note(
                action.line,
                f"this action has no effect, because {participant.name} never {verb} {action.target} after "
                f"it.",
                "Change its timing or its mesh. Actions come after the mappings.",
            )

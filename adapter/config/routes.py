"""Data routes: from the writer's mesh, through mappings, actions and an exchange, to the reader's mesh."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

from adapter.config.model import Access, Action, Configuration, Data, Exchange, Field, Mapping, Participant
from adapter.errors import ConfigurationError


@dataclass(frozen=True)
class Route:
    """Where a field's values come from within one participant.

    That is the `origin`, through the `mapping` if there is one; or else an `action` on other routes.
    """

    origin: Field
    mapping: Mapping | None
    action: Action | None = None
    inputs: tuple["Route", ...] = ()

    @property
    def leaves(self) -> list["Route"]:
        """The routes before any action."""
        return [leaf for route in self.inputs for leaf in route.leaves] if self.action else [self]

    @property
    def actions(self) -> set[Action]:
        return {self.action}.union(*(route.actions for route in self.inputs)) if self.action else set()

    @cached_property
    def origins(self) -> list[Field]:
        """The written or received fields that it needs, with any gradients."""
        gradients = [r.origin.gradient for r in self.leaves if r.mapping and r.mapping.uses_gradients]
        return list(dict.fromkeys([*(route.origin for route in self.leaves), *gradients]))


@dataclass(frozen=True)
class Path:
    """A read field's whole way: from a write, through an exchange, to the read."""

    written: Route
    exchange: Exchange
    read: Route
    field: Field


def trace(config: Configuration) -> list[Path]:
    """The way of every read. Raises `ConfigurationError` for a read or an exchange that nothing feeds."""
    sent = {(e.receiver, e.field): (write_route(config, e), e) for s in config.schemes for e in s.exchanges}
    return [
        Path(written, sent[reader.name, read.origin][1], read, access.field)
        for reader in config.participants.values()
        for access in reader.reads
        for read in read_route(config, reader, access).leaves
        for written in sent[reader.name, read.origin][0].leaves
    ]


def write_route(config: Configuration, exchange: Exchange) -> Route:
    """What feeds an exchange. Raises `ConfigurationError` unless there is exactly one way."""
    sender = config.participants[exchange.sender]
    actions = [action for action in sender.actions if action.direction == "write"]
    return _through(actions, exchange.field, exchange.line, partial(_written, config, sender))


def read_route(config: Configuration, reader: Participant, access: Access) -> Route:
    """What feeds a read. Raises `ConfigurationError` unless there is exactly one way."""
    actions = [action for action in reader.actions if action.direction == "read"]
    return _through(actions, access.field, access.line, partial(_received, config, reader))


def with_gradients(config: Configuration) -> Configuration:
    """The same coupling, in which each gradient that a mapping needs is written and exchanged as a field."""
    exchanges = {p.exchange for p in trace(config) if p.read.mapping and p.read.mapping.uses_gradients}
    wanted = {(e.sender, e.field) for e in exchanges} | {
        (e.sender, route.origin)
        for scheme in config.schemes
        for e in scheme.exchanges
        for route in write_route(config, e).leaves
        if route.mapping and route.mapping.uses_gradients
    }
    data = dict(config.data)
    participants = dict(config.participants)
    unbounded = ((-math.inf,) * 9, (math.inf,) * 9)
    for writer, field in sorted(wanted):
        own, name = data[field.data], field.gradient.data
        data[name] = Data(name, True, own.waveform_degree, *unbounded, own.line, gradient_of=field.data)
        writes = (*participants[writer].writes, Access(field.gradient, own.line))
        participants[writer] = replace(participants[writer], writes=writes)
    schemes = tuple(
        replace(
            s,
            exchanges=(
                *s.exchanges,
                *(replace(e, field=e.field.gradient) for e in s.exchanges if e in exchanges),
            ),
        )
        for s in config.schemes
    )
    return replace(config, data=data, participants=participants, schemes=schemes)


def _through(
    actions: Sequence[Action], field: Field, line: int, before: Callable[[Field, int], Route]
) -> Route:
    """Actions come after the mappings, in the order of the file."""
    for index, action in reversed(list(enumerate(actions))):
        if action.target == field:
            inputs = [_through(actions[:index], source, action.line, before) for source in action.sources]
            if action.kind != "summation":
                # A script with a source may fill a target that nothing else feeds.
                with suppress(*[ConfigurationError] * len(action.sources)):
                    inputs.append(_through(actions[:index], field, action.line, before))
            return Route(field, None, action, tuple(inputs))
    return before(field, line)


def _written(config: Configuration, sender: Participant, field: Field, line: int) -> Route:
    written = [access.field for access in sender.writes]
    routes = [route for route in _candidates(config, sender, field, "write") if route.origin in written]
    if len(routes) == 1:
        return routes[0]
    if routes:
        raise config.error(
            line,
            f"{sender.name} fills {field} from both {routes[0].origin} and {routes[1].origin}.",
            "Remove one <write-data> or one write mapping, or use two data names.",
        )
    if elsewhere := [origin.mesh for origin in written if origin.data == field.data]:
        remedy = _mapping_tag("write", elsewhere[0], field.mesh)
    else:
        own = (mesh for mesh in sender.meshes if sender.provides(mesh))
        mesh = field.mesh if sender.meshes[field.mesh].api_access else next(own, field.mesh)
        remedy = f'<write-data name="{field.data}" mesh="{mesh}" />'
    raise config.error(
        line,
        f"{sender.name} sends {field}, but nothing writes it there.",
        f"Add {remedy} to the participant {sender.name}.",
    )


def _received(config: Configuration, reader: Participant, field: Field, line: int) -> Route:
    received = [e.field for s in config.schemes for e in s.exchanges if e.receiver == reader.name]
    direct, *mapped = _candidates(config, reader, field, "read")
    routes = [direct, *mapped] if field in received else mapped
    if len(routes) > 1:
        raise config.error(
            line,
            f"{reader.name} would read {field} from both {routes[0].origin} and {routes[1].origin}.",
            f'Remove <use-data name="{field.data}" /> from one of those meshes, or use two data names.',
        )
    if routes and routes[0].origin in received:
        return routes[0]
    if elsewhere := [origin.mesh for origin in received if origin.data == field.data]:
        remedy = f"Add {_mapping_tag('read', elsewhere[0], field.mesh)} to the participant {reader.name}."
    else:
        writers = (
            other.name
            for other in config.participants.values()
            if other is not reader and any(write.field.data == field.data for write in other.writes)
        )
        mesh = routes[0].origin.mesh if routes else field.mesh
        remedy = (
            f'Add <exchange data="{field.data}" mesh="{mesh}" from="{next(writers, "...")}" '
            f'to="{reader.name}" /> to the coupling scheme.'
        )
    raise config.error(line, f"{reader.name} reads {field}, but nothing sends it there.", remedy)


def _candidates(config: Configuration, participant: Participant, field: Field, direction: str) -> list[Route]:
    """The field itself, then its namesake on the source of each mapping onto its mesh."""
    return [Route(field, None)] + [
        Route(Field(mapping.source, field.data), mapping)
        for mapping in participant.mappings
        if (mapping.direction, mapping.target) == (direction, field.mesh)
        and field.data in config.meshes[mapping.source].data
    ]


def _mapping_tag(direction: str, source: str, target: str) -> str:
    return (
        f'<mapping:nearest-neighbor direction="{direction}" from="{source}" to="{target}" '
        'constraint="consistent" />'
    )

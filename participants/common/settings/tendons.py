"""The tendons of a case that are participants: their settings, and their ways to and from the mechanics."""

from dataclasses import dataclass

from adapter.config import routes
from adapter.config.spelling import suggest
from participants.common.errors import SettingError
from participants.common.settings.case import DISPLACEMENT, MECHANICS, TENDON, TRACTION, Case, role_of
from participants.common.settings.sections.tendon import TendonSettings

ENDS = "origin", "insertion"


@dataclass(frozen=True)
class Tendon:
    name: str
    settings: TendonSettings
    side: int
    """Its end's place in `ENDS`."""
    meshes: dict[str, str]
    """Those of the mechanics at its junction, by their data."""
    sends_forces: bool
    """Whether a conservative mapping carries the traction, which is then a force at each node."""


def tendons_of(case: Case) -> list[Tendon]:
    """In the order of the XML file. Raises if one is not joined to the mechanics as it must be."""
    names, found = [name for name in case.participants if role_of(name) == TENDON], []
    for name in case.settings.tendons.keys() - set(names):
        remedy = suggest(name, names) if names else "Add it to the XML file, or remove this table."
        raise SettingError(f"tendons.{name}", f"there is no such participant.\n{remedy}")
    for number, name in enumerate(names):
        settings = case.settings.tendons.get(name, TendonSettings())
        in_name = [end for end in ENDS if end in name.lower()]
        end = settings.end or [*in_name, ENDS[number > 0]][0]
        load, motion = _path(case, TRACTION, MECHANICS, name), _path(case, DISPLACEMENT, name, MECHANICS)
        meshes = {TRACTION: load.written.origin.mesh, DISPLACEMENT: motion.field.mesh}
        constraints = [route.mapping.constraint for route in (load.written, load.read) if route.mapping]
        found.append(Tendon(name, settings, ENDS.index(end), meshes, "conservative" in constraints))
    return found


def check_tendons(case: Case) -> None:
    mechanics, owners = case.settings.mechanics, dict[str, str]()
    for tendon in tendons_of(case):
        assert case.coupling is not None
        for mesh in [*tendon.meshes.values()]:
            other = MECHANICS if mesh == case.mesh_of(MECHANICS, DISPLACEMENT, writes=True) else tendon.name
            if (other := owners.setdefault(mesh, other)) != tendon.name:
                raise case.coupling.error(
                    case.coupling.meshes[mesh].line,
                    f'{MECHANICS} has the junction with {tendon.name} on "{mesh}", with other points.',
                    "Give each junction a mesh of its own.",
                )
        if mechanics.tendon_length:
            raise SettingError(
                "mechanics.tendon_length",
                f"the participant {tendon.name} is a tendon already.\nUse tendons.{tendon.name}.length.",
            )
        if tendon.side and mechanics.load is not False:
            raise SettingError(
                "mechanics.load",
                f"nothing would hold {tendon.name}, which has the muscle's traction at one end and this load "
                "at the other.\nUse mechanics.stretch, or keep only the tendons at the origin.",
            )
        if case.settings.limb and tendon.settings.cells_across:
            raise SettingError(
                f"tendons.{tendon.name}.cells_across",
                "has no effect on a limb, whose lattice gives the tendon's cross-section.\nRemove it.",
            )


def _path(case: Case, data: str, sender: str, receiver: str) -> routes.Path:
    assert case.coupling is not None
    for path in routes.trace(case.coupling):
        if (path.field.data, path.exchange.sender, path.exchange.receiver) == (data, sender, receiver):
            return path
    raise case.coupling.error(
        case.coupling.participants[receiver if sender == MECHANICS else sender].line,
        f'{receiver} does not read "{data}" from {sender}.',
        f'Add <exchange data="{data}" from="{sender}" to="{receiver}" ... />, with its read and its write.',
    )

"""Puts needles into the muscles, and gives each of their channels the points over which it measures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adapter.arrays import Floats
from adapter.config.spelling import suggest
from adapter.text import format_point
from participants.common.anatomy.electrodes.skin import Skin, disc_rule
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.model import Anatomy, Muscle
from participants.common.anatomy.ties import least, steps_over
from participants.common.errors import SettingError
from participants.common.settings.sections.needles import NeedleChannel, NeedleSettings
from participants.common.settings.sections.output import ElectrodeSettings

_USUAL_ENTRY = [0.6, 0.5]
_CORE, _CANNULA, _BEVEL = (0.029, 0.0075), 0.0225, np.radians(15)
"""Of a concentric needle, in cm: the half axes of its core's face, and the radius of its cannula. That face
is at this angle to the shaft. They are recalled as the usual ones."""
_POINT = 0.00125
"""In cm, the radius of a point contact."""
_PORT = 0.3
"""In cm: how far a single-fibre needle goes on beyond its contact."""
_ALONG_CANNULA, _MOST_POINTS = 0.06, 48
_STEP, _ON_SURFACE = 0.002, 0.02
"""In cm: of the search along a shaft; and how far outside the mesh's flat faces a point may be."""


@dataclass(frozen=True, eq=False)
class Contact:
    """One channel of a needle. It measures a weighted sum of the potential at some points."""

    about: NeedleChannel
    centre: Floats
    """At rest."""
    points: Floats
    """(n, 3) The cannula's come last."""
    weights: Floats
    """(n,) They sum to 1, or to 0 with those of a cannula."""
    radii: Floats
    """(n,) in cm. The needle pushes the fibres aside, so none counts as nearer to a point than this."""
    in_muscle: np.ndarray
    """(n,)"""

    def describe(self) -> str:
        about, place = self.about, format_point(self.centre)
        return f"{about.channel}: {about.kind}, at {place} cm, with the tip in {about.muscle}."


def place_needles(anatomy: Anatomy, needles: Sequence[NeedleSettings]) -> list[Contact]:
    """In the anatomy at rest."""
    found: list[Contact] = []
    for index, needle in enumerate(needles):
        try:
            found += _contacts(anatomy, needle)
        except SettingError as error:
            raise SettingError(f"needles.{index}.{error.key}", error.cause) from None
    return found


def _contacts(anatomy: Anatomy, needle: NeedleSettings) -> Iterator[Contact]:
    names = [muscle.name for muscle in anatomy.architecture]
    if needle.muscle is not None and needle.muscle not in names:
        raise SettingError(
            "muscle", f'there is no muscle "{needle.muscle}".\n{suggest(needle.muscle, names)}'
        )
    muscle, entry, heading, length = (_to_depth if needle.tip is None else _to_tip)(anatomy, needle)
    if (span := needle.spacing * (len(needle.channels) - 1)) > length + _ON_SURFACE:
        raise SettingError(
            "contacts",
            f"they span {span:.3g} cm, and only {length:.3g} cm of the needle are under the skin.\n"
            "Use fewer or a smaller spacing, which is in cm, or push the needle deeper.",
        )
    for number, channel in enumerate(needle.channels):
        about = NeedleChannel(channel, needle.name, needle.kind, muscle)
        centre = entry + (length - number * needle.spacing) * heading
        parts = [
            _core(centre, heading, anatomy.skin.limb_axis) if needle.kind == "concentric" else _point(centre)
        ]
        if about.is_against_cannula:
            parts.append(_cannula(entry, heading, length + _PORT * (needle.kind == "single-fibre")))
        points, weights, radii = map(np.concatenate, zip(*parts, strict=True))
        yield Contact(about, centre, points, weights, radii, _muscles_at(anatomy, points) != "")


def _to_depth(anatomy: Anatomy, needle: NeedleSettings) -> tuple[str, Floats, Floats, float]:
    """The muscle, the point of the skin, the unit vector along the shaft, and the length under the skin."""
    muscle = _with_units(anatomy, needle.muscle or anatomy.muscles[0].name)
    entry, target = _entry(replace(anatomy.skin, target=muscle.target), needle.entry), muscle.target
    # Where a muscle's middle lies on the skin, the normal decides.
    heading = unit(
        target.centre_at(float(entry @ target.axis)) - entry - 0.05 * anatomy.skin.normals(entry[None])[0]
    )
    reach = 2 * np.linalg.norm(target.fibres.points - entry, axis=1).min() + np.sqrt(
        target.fibres.areas.sum()
    )
    ways = np.arange(_STEP / 2, 2 * reach, _STEP)
    inside = ways[anatomy.tissues_at(entry + ways[:, None] * heading)[muscle.name]]
    if not len(inside):
        raise SettingError(
            "entry",
            f"a needle from {format_point(entry)} cm misses {muscle.name}.\n"
            "Move it over the muscle, or give its tip.",
        )
    length = float(inside[0] + needle.depth)
    if np.abs(inside - length).min() > _STEP:
        raise SettingError(
            "depth",
            f"the tip is {_place(anatomy, entry + length * heading)}, since {muscle.name} is only "
            f"{np.ptp(inside):.2g} cm thick there.\nLower this key; it is in cm.",
        )
    return muscle.name, entry, heading, length


def _to_tip(anatomy: Anatomy, needle: NeedleSettings) -> tuple[str, Floats, Floats, float]:
    """The same."""
    tip = np.array(needle.tip)
    around = tip + _ON_SURFACE * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    found = next(filter(None, _muscles_at(anatomy, around, needle.muscle)), None)
    if found is None:
        muscles = [own for own in anatomy.muscles if needle.muscle in (None, own.name)] or anatomy.muscles
        points = np.vstack([own.paths.points for own in muscles])
        nearest = points[least(np.linalg.norm(points - tip, axis=1))]
        raise SettingError(
            "tip",
            f"{format_point(tip)} is {_place(anatomy, tip)}, and not in {needle.muscle or 'any muscle'}.\n"
            f"Give a point in cm. There are fibres at {format_point(nearest)}. "
            "Or give a depth in place of the tip.",
        )
    skin = anatomy.skin
    if needle.entry is not None and len(needle.entry) == 2:
        skin = replace(skin, target=_with_units(anatomy, found).target)
    entry = skin.nearest(tip[None])[0] if needle.entry is None else _entry(skin, needle.entry)
    length = float(np.linalg.norm(tip - entry))
    return found, entry, (tip - entry) / length if length > 1e-6 else -skin.normals(entry[None])[0], length


def _with_units(anatomy: Anatomy, name: str) -> Muscle:
    for muscle in anatomy.muscles:
        if muscle.name == name:
            return muscle
    raise SettingError("muscle", f"{name} has no motor units.\nGive it a pool in limb.muscles.{name}.units.")


def _entry(skin: Skin, given: list[float] | None) -> Floats:
    if given is not None and len(given) == 3:
        return skin.on_skin(given, "entry")
    try:
        return skin.site(ElectrodeSettings(centre=given or _USUAL_ENTRY))
    except SettingError:
        raise SettingError("entry", "there is no skin at this level.\nMove it towards [0.5, 0.5].") from None


def _muscles_at(anatomy: Anatomy, points: Floats, only: str | None = None) -> np.ndarray:
    """For each point, the name of a muscle that holds it, or ""."""
    tissues = anatomy.tissues_at(points)
    names = [own.name for own in anatomy.architecture if own.name in tissues and only in (None, own.name)]
    return np.select([tissues[name] for name in names], names, "") if names else np.full(len(points), "")


def _place(anatomy: Anatomy, point: Floats) -> str:
    holding = [name for name, holds in anatomy.tissues_at(point[None]).items() if holds[0]]
    return f"in {holding[0]}" if holding else "outside the tissue"


def _point(centre: Floats) -> tuple[Floats, Floats, Floats]:
    """Points, weights and radii."""
    return centre[None], np.ones(1), np.array([_POINT])


def _core(centre: Floats, heading: Floats, axis: Floats) -> tuple[Floats, Floats, Floats]:
    """Its face is turned sideways from the limb's `axis`, towards the fibres that pass."""
    short = unit(np.cross(heading, np.cross(axis + 1e-6 * np.array([1.0, 0.7, 0.4]), heading)))
    long = np.cos(_BEVEL) * heading + np.sin(_BEVEL) * np.cross(heading, short)
    places, weights = disc_rule(1.0, 2, 6)
    return centre + places * _CORE @ [long, short], weights, np.full(len(weights), _CANNULA)


def _cannula(entry: Floats, heading: Floats, length: float) -> tuple[Floats, Floats, Floats]:
    count = int(np.clip(steps_over(np.array(length), _ALONG_CANNULA), 1, _MOST_POINTS))
    ways = (np.arange(count) + 0.5) * length / count
    radius = max(_CANNULA, length / count / 2)
    return entry + ways[:, None] * heading, np.full(count, -1 / count), np.full(count, radius)

"""The fibres of all muscles of a limb.

They are traced on an even mesh, so that they depend neither on the electrodes nor on `cell_size`.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.electrodes.skin import Skin, Target
from participants.common.anatomy.fibres.field import FibreDirections, unit
from participants.common.anatomy.fibres.paths import FEW_PATHS
from participants.common.anatomy.model import Architecture
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.anatomy.tetrahedral import sides
from participants.common.anatomy.tetrahedral.attachments import Attachments
from participants.common.anatomy.tetrahedral.model import Body, TracedMuscle
from participants.common.anatomy.tetrahedral.muscle_fibres import Fibres, MuscleFibres, belly_fibres
from participants.common.anatomy.tetrahedral.sources.forearm import COMPARTMENT
from participants.common.anatomy.tetrahedral.sources.source import Source, open_source
from participants.common.anatomy.tetrahedral.tissues import active_muscle, check_names
from participants.common.errors import SettingError
from participants.common.progress import Progress
from participants.common.settings.sections.limb import LimbMuscle, LimbSettings
from participants.common.settings.sections.output import ElectrodeSettings
from participants.common.settings.sections.tissue import as_list
from participants.common.stages import stage

log = logging.getLogger(__name__)

_PATHS, _DRAWN_PATHS = 3000, 25
_SIZE, _SHARE = 2.0, 0.14
"""The longest edge of the even mesh, in cm; and in a small limb, as a share of its mean extent."""


@dataclass(frozen=True, eq=False)
class TracedLimb:
    """Its fields are as in `Limb`."""

    muscles: dict[str, TracedMuscle]
    architecture: dict[str, Architecture]
    other_fibres: Floats
    body: Body
    flowing: list[str]
    """The muscles with units whose fibres follow the Laplace field."""
    skin: Skin
    notes: list[str]
    doubt: str
    """A sentence, if it is a guess on which side of the active muscle the skin lies."""


@stage()
def traced_limb(settings: LimbSettings, further: list[str]) -> TracedLimb:
    """The active muscle and the `further` ones get enough paths for motor units."""
    source = open_source(settings)
    check_names(source.names, settings)
    with_units = [active_muscle(source.names, settings), *further]
    limb = _EvenLimb(source, settings, with_units)
    others = [
        name
        for name in source.names
        if settings.kind_of(name) == "muscle" and name not in (*with_units, COMPARTMENT)
    ]
    fibres, volumes, muscles, doubts = {}, {}, {}, {}
    notes, unclear, progress = list(source.solids.notes), [], Progress(log)
    for name in [*with_units, *others]:
        progress("Tracing the fibres of %s.", name)
        is_named = name in with_units or name in settings.muscles
        try:
            count = _PATHS if name in with_units else FEW_PATHS
            fibres[name], volumes[name] = limb.fibres(name, count)
        except SettingError:
            if is_named:
                raise
            unclear.append(name)
            continue
        if name in with_units:
            muscles[name], doubts[name] = limb.under_skin(name, fibres[name])
        if is_named:
            notes += fibres[name].notes
            for warning in fibres[name].warnings:
                log.warning("%s", warning)
        elif fibres[name].warnings:
            unclear.append(name)
    if unclear:
        notes.append(
            "The ends of these passive muscles are unclear, so their fibres are a rough guess: "
            f"{', '.join(unclear)}."
        )
    measures = {
        name: Architecture(
            name, own.paths.lengths, volumes[name], float(own.paths.areas.sum()), own.pennation
        )
        for name, own in fibres.items()
    }
    drawn = [
        own.paths.thinned(_DRAWN_PATHS).lines[:, ::4] for name, own in fibres.items() if name not in muscles
    ]
    directions = {name: own.directions for name, own in fibres.items()}
    skin = limb.skin(muscles[with_units[0]].target)
    return TracedLimb(
        muscles,
        measures,
        np.concatenate([np.empty((0, 17, 3)), *drawn]),
        limb.body(with_units[0], fibres[with_units[0]], directions),
        [name for name in muscles if fibres[name].follows_flow],
        skin,
        notes,
        doubts[with_units[0]],
    )


def covered_part(mesh: TetrahedralMesh, kinds: np.ndarray) -> SurfaceMesh:
    """The part of the surface that is fat or skin, or all of it if hardly any is. Each cell has its kind."""
    part = mesh.surface.part(~np.isin(kinds[mesh.surface_cells], ["muscle", "bone", "tendon"]))
    return part if part.areas.sum() > 0.05 * mesh.surface.areas.sum() else mesh.surface


class _EvenLimb:
    """It has the muscles with units or with settings in detail, and the tissues that these are attached
    to."""

    def __init__(self, source: Source, settings: LimbSettings, with_units: list[str]) -> None:
        self._source, self._settings = source, settings
        self._size = min(_SIZE, _SHARE * source.extent.prod() ** (1 / 3))
        ends = [
            str(tag)
            for own in settings.muscles.values()
            for end in (own.origin, own.insertion)
            for tag in as_list(end)
        ]
        needed = source.needing_cells([*with_units, *settings.muscles])
        self._detailed = [*needed, *(name for name in source.names if name in ends)]
        mesh, tissues, _ = source.one_piece(self._even, 2 * self._size, needed, self._detailed)
        self._ends: dict[str, Attachments] = {}
        self._mesh, self._tissues = mesh, tissues
        self._kinds = np.array([settings.kind_of(name) or "" for name in source.names])[tissues]
        self._covered, self._is_built_in = covered_part(mesh, self._kinds), settings.source == "shape"
        self._search = SurfaceSearch(self._covered)

    def skin(self, target: Target) -> Skin:
        surface = self._mesh.surface
        return Skin(surface, np.ones(len(surface.triangles), bool), self._covered, self._source.axis, target)

    def body(self, active: str, fibres: Fibres, directions: dict[str, FibreDirections]) -> Body:
        """With the `fibres` of the active muscle."""
        ends = self._ends.get(active) or Attachments(
            active, self._mesh, self._tissues, self._source, self._settings
        )
        names, surface = self._source.names, ends.mesh.surface
        kinds = [self._settings.kind_of(name) or "" for name in names]
        tips = surface.part(ends.tips.origin), surface.part(ends.tips.insertion)
        fascicles = fibres.fascicles or fibres.paths
        bellies = dict(self._source.solids.bellies)
        return Body(self._mesh, self._tissues, names, kinds, directions, ends.name, fascicles, tips, bellies)

    def fibres(self, name: str, count: int) -> tuple[Fibres, float]:
        """Of one muscle, with its volume. One that the limb has only roughly gets a mesh of its own."""
        if belly := self._source.solids.bellies.get(name):
            return belly_fibres(belly, count), belly.volume
        mesh, tissues = self._mesh, self._tissues
        if name not in self._detailed:
            mesh, tissues = self._source.mesh(
                lambda points: 1.5 * self._even(points), 2 * self._size, [name], alone=True
            )
        if not (volume := float(mesh.sizes[tissues == self._source.names.index(name)].sum())):
            raise SettingError("limb.geometry", f"{name} is too thin for fibres.")
        ends = self._ends[name] = Attachments(name, mesh, tissues, self._source, self._settings)
        nudged = ends.centre + 0.02 * self._facing(ends.axis)  # which decides between equal sides
        outward = unit(self._search.nearest(nudged[None])[0][0] - ends.centre)
        given = self._settings.muscles.get(name, LimbMuscle())
        found = MuscleFibres(ends, given, self._source, self._is_built_in, outward).trace(count)
        if (lost := 1 - ends.mesh.sizes.sum() / volume) > 0.03:
            found.warnings.append(
                f"{name} is in several pieces, and {lost:.0%} of it has no fibres. Make each a tissue of "
                "its own."
            )
        return found, volume

    def under_skin(self, name: str, fibres: Fibres) -> tuple[TracedMuscle, str]:
        """The muscle with the side on which a grid lies, and a sentence if that is a guess."""
        paths, side, doubt, ends = fibres.paths, None, "", self._ends.get(name)
        axis = ends.axis if ends else self._source.axis
        if self._source.solids.is_grown:
            others = self._mesh.part(~np.isin(self._kinds, ["fat", "skin"]) & ~self._cells(name))
            side = sides.away_from(others, paths, axis)
            if side is None and ends and others.sizes.sum() < ends.mesh.sizes.sum():
                side = sides.convex_side(paths)
                taken = "the nearest" if side is None else "the convex one"
                doubt = (
                    f"Nothing tells on which side of {name} the skin lies. "
                    f"The electrodes are put on {taken}, as a guess."
                )
        lies_flat = ends and len(ends.aponeuroses) == 2 and not fibres.is_staggered
        facing = self._facing(axis) if side is None else side
        target = replace(
            Target.of(paths, axis, facing, self._covered if lies_flat else None),
            is_one_sided=side is not None,
            middle=fibres.zone,
        )
        site = self.skin(target).site(ElectrodeSettings())
        return TracedMuscle(target, fibres.reached, fibres.course, fibres.is_staggered, site), doubt

    def _even(self, points: Floats) -> Floats:
        return np.full(len(points), self._size)

    def _facing(self, axis: Floats) -> Floats:
        return np.eye(3)[0 if self._is_built_in else 2 if abs(axis[1]) > 0.8 else 1]

    def _cells(self, name: str) -> np.ndarray:
        return self._tissues == self._source.names.index(name)

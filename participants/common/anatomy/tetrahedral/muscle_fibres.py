"""The fibres of one muscle in a meshed limb, as its settings ask for them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.fibres import architecture, paths
from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.fibres.field import FibreDirections, field_in_file, unit
from participants.common.anatomy.fibres.laplace import laplace_flux
from participants.common.anatomy.fibres.tracts import Tracts
from participants.common.anatomy.fibres.walker import Sheet, Walker
from participants.common.anatomy.files.surface_file import MIRROR
from participants.common.anatomy.files.tract_file import read_tracts
from participants.common.anatomy.search import CellSearch
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.anatomy.tetrahedral.attachments import ON_TAG, Attachments
from participants.common.anatomy.tetrahedral.sources.pennate_belly import PennateBelly
from participants.common.anatomy.tetrahedral.sources.source import Source
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbMuscle

_FEWEST_TRACTS = 5
_FROM_TRACTS, _UNTRACKED = 1.0, 0.25
"""A warning comes if more than this share of a muscle is farther than so many cm from any tract."""


@dataclass(frozen=True, eq=False)
class Fibres:
    """What a muscle's settings give."""

    paths: FibreBundle
    reached: float
    """The share of the seeds that gave a path."""
    directions: FibreDirections
    course: str
    """How they run, as the start of a sentence."""
    pennation: float = 0.0
    is_staggered: bool = False
    """Whether many of them lie one after the other along the muscle."""
    follows_flow: bool = False
    """Whether the directions are those of the Laplace field between its ends."""
    fascicles: FibreBundle | None = None
    """The whole paths, where `paths` are shorter fibres in series."""
    zone: float | None = None
    """The place along the axis of the innervation zone that a grid sees, where that is not their middle."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class MuscleFibres:
    """Chooses among the ways to lay fibres."""

    def __init__(
        self, ends: Attachments, given: LimbMuscle, source: Source, is_built_in: bool, outward: Floats
    ) -> None:
        """`outward` leads from the muscle to the nearest skin."""
        self._ends, self._given, self._source, self._outward = ends, given, source, outward
        self._name, self._key, self._mesh, self._is_built_in = ends.name, ends.key, ends.mesh, is_built_in
        self._tendons = None if given.tendons == "auto" else given.tendons

    def trace(self, count: int) -> Fibres:
        """From about `count` seeds."""
        given, aponeuroses = self._given, self._ends.aponeuroses
        is_inner = any(end.is_inner for end in aponeuroses)
        if given.fibres:
            found = (
                self._along_tracts(given.fibres.tracts, count)
                if given.fibres.tracts
                else self._along_file_field(count)
            )
        elif given.pennation and len(aponeuroses) == 2 and not (is_inner or given.fibre_length):
            found = self._along_field(self._between_aponeuroses(given.pennation), count)
        elif (
            given.pennation or is_inner or (aponeuroses and (given.fibre_length or not all(self._ends.named)))
        ):
            found = self._pennate(count)
        else:
            found = self._along_flow(count)
        if given.fibre_length:
            short = architecture.in_series(found.paths, given.fibre_length)
            found = replace(found, paths=short, is_staggered=True, fascicles=found.paths)
            if (length := np.median(found.paths.lengths)) < 0.85 * given.fibre_length:
                found.warnings.append(
                    f"{self._key}.fibre_length is {given.fibre_length:g} cm, but the belly has room for "
                    f"only {length:.3g}. This key is in cm."
                )
        return replace(found, warnings=[*self._ends.warnings, *found.warnings])

    def _along_flow(self, count: int) -> Fibres:
        ends = self._ends
        flux = laplace_flux(self._mesh, ends.ends)
        bundle, reached = self._traced(
            self._mesh, paths.along_flux(self._mesh, ends.ends, flux), count, self._tendons
        )
        found = Fibres(
            bundle, reached, flow_directions(ends, flux), self._reaching(reached), follows_flow=True
        )
        if not self._is_built_in and not ends.aponeuroses:
            found.notes.append(ends.describe(ends.ends))
        if len(ends.aponeuroses) == 2:
            found.warnings.append(
                f"The ends of {self._name} are broad, as aponeuroses are, and its fibres run straight from "
                f"one to the other. If it is pennate, give a field in muscle.fibres or {self._key}.fibres, "
                f"or set {self._key}.pennation."
            )
        found.warnings.extend([*self._doubts_of_ends(), *self._few_reach(reached)])
        return (
            replace(found, pennation=architecture.pennation_of(bundle, self._line_of_action))
            if ends.aponeuroses
            else found
        )

    def _along_file_field(self, count: int) -> Fibres:
        if not (file := self._source.file):
            raise SettingError(f"{self._key}.fibres", "a field needs a limb from a mesh file.\nRemove it.")
        assert self._given.fibres and self._given.fibres.field  # noqa: PT018
        inside = CellSearch(self._mesh).locate(file.points)[1] < 2 * ON_TAG
        return self._along_field(
            field_in_file(file, inside, self._given.fibres.field, f"{self._key}.fibres"), count
        )

    def _along_field(self, directions: FibreDirections, count: int) -> Fibres:
        ends, forward = self._ends, self._ends.axis
        named = ends.ends if all(ends.named) and not any(end.is_inner for end in ends.aponeuroses) else None
        if named:
            forward = np.subtract(*(named.tips(self._mesh.surface, side).mean(axis=0) for side in (1, 0)))
        walker = Walker(self._mesh, directions, lambda _: forward, named, None if named else ends.sheet)
        bundle, reached = self._traced(self._mesh, walker, count, self._tendons)
        course = self._reaching(reached) if named else "its fibres follow the field to its surface"
        pennation = architecture.pennation_of(bundle, self._line_of_action)
        return Fibres(bundle, reached, directions, course, pennation, warnings=self._few_reach(reached))

    def _between_aponeuroses(self, pennation: float) -> FibreDirections:
        """One direction, at an angle to two aponeuroses that face each other."""
        ends, axis, angle = self._ends.ends, self._ends.axis, np.radians(pennation)
        origin, insertion = (ends.tips(self._mesh.surface, side).mean(axis=0) for side in (0, 1))
        sheet = self._mesh.surface.part(ends.origin | ends.insertion)
        weights = sheet.areas
        for _ in range(2):  # the second pass leaves out slanted faces beside the aponeuroses' rims
            normal = np.linalg.eigh(sheet.normals.T * weights @ sheet.normals)[1][:, -1]
            weights = sheet.areas * (sheet.normals @ normal) ** 100
        # The fibres lean as the aponeuroses are offset.
        along = unit(axis - (axis @ normal) * normal)
        along *= -1 if (insertion - origin) @ along < -0.1 else 1
        normal *= np.sign((insertion - origin) @ normal)
        return FibreDirections(origin[None], (np.cos(angle) * along + np.sin(angle) * normal)[None])

    def _pennate(self, count: int) -> Fibres:
        """From the line of action they lean towards an aponeurosis of insertion, or away from one of
        origin."""
        given, ends, flow, sheet = self._given, self._ends, self._line_of_action, self._ends.sheet
        main = max(ends.aponeuroses[::-1], key=lambda end: end.is_inner, default=None)
        sign, own = 1 if main is ends.named[1] else -1, main and Sheet.of(main.sheets)

        def sideways(points: Floats) -> Floats:
            return sign * (own.nearest(points) - points) if own else np.tile(self._outward, (len(points), 1))

        belly = self._belly(np.zeros(len(self._mesh.cells), bool))
        tracer = architecture.pennate(
            Walker(belly, flow, flow, sheet=sheet), sideways, given.pennation, given.fibre_length
        )
        bundle, reached = self._traced(belly, tracer, count, None)
        course = "it is bipennate, about its aponeurosis" if main and main.is_inner else "it is unipennate"
        course += "" if main or self._is_built_in else ", and its fibres are guessed to rise towards the skin"
        pennation = architecture.pennation_of(bundle, flow)
        found = Fibres(
            bundle,
            reached,
            _directions_along(bundle),
            course,
            pennation,
            True,
            warnings=self._doubts_of_ends(),
        )
        if not (given.pennation or given.fibre_length):
            found.warnings.append(
                f"The fibres of {self._name} are guessed to meet its aponeurosis at "
                f"{architecture.USUAL_PENNATION:g} degrees. Give {self._key}.pennation, or its fibre_length."
            )
        if given.pennation and pennation < 0.7 * given.pennation:
            found.notes.append(
                f"{self._name} is too thin for its fibre_length at {given.pennation:g} degrees, so its "
                "fibres lie flatter."
            )
        return found

    def _along_tracts(self, file: Path, count: int) -> Fibres:
        search, raw, key, warnings = CellSearch(self._mesh), read_tracts(file), f"{self._key}.fibres", []
        turns = [MIRROR, np.ones(3)] if self._source.solids.space == "LPS" else [np.ones(3), MIRROR]
        tracts, mirrored = (Tracts.cleaned([tract * turn for tract in raw], search) for turn in turns)
        if len(tracts.lines) < 0.2 * len(mirrored.lines) and len(mirrored.lines) >= _FEWEST_TRACTS:
            tracts = mirrored
            warnings.append(
                f"The tracts of {key} lie in {self._name} only if x and y change their signs, as between "
                "LPS and RAS. That is done, as a guess."
            )
        if len(tracts.lines) < _FEWEST_TRACTS:
            middle = format_point(np.mean([tract[0] for tract in raw if len(tract)], axis=0).round(1))
            raise SettingError(
                key,
                f"{len(tracts.lines)} of the {len(raw):,} tracts in {file.name} lie in {self._name}. They "
                f"are around {middle} cm, and it is around {format_point(self._ends.centre.round(1))}.\n"
                "Give tracts in the anatomy's coordinates, and check limb.length_unit.",
            )
        directions, sheet = tracts.directions, self._ends.sheet
        gaps = KDTree(directions.places).query(self._mesh.centres)[0]
        belly = self._belly(gaps < _FROM_TRACTS / 2)
        walker = Walker(belly, directions, self._line_of_action, sheet=sheet)
        bundle, reached = self._traced(
            belly, tracts.tracer(walker, search, sheet, self._given.fibre_length), count, None
        )
        is_far = KDTree(directions.places).query(belly.centres)[0] > _FROM_TRACTS
        if (share := np.average(is_far, weights=belly.sizes)) > _UNTRACKED:
            warnings.append(
                f"{share:.0%} of {self._name} is over {_FROM_TRACTS:g} cm from any tract of {key}. Its "
                "fibres there are a guess."
            )
        course = f"its fibres follow {len(tracts.lines):,} of the {len(raw):,} tracts"
        pennation = architecture.pennation_of(bundle, self._line_of_action)
        return Fibres(bundle, reached, directions, course, pennation, True, warnings=warnings)

    def _belly(self, also: np.ndarray) -> TetrahedralMesh:
        """The muscle without its tendons, but with the cells of a mask."""
        cells = paths.belly_cells(
            self._mesh, paths.along_flux(self._mesh, self._ends.tips, self._flux), self._tendons
        )
        return self._mesh.part(self._mesh.largest_piece(cells | (also & (self._tendons is None)))).compact()

    def _traced(
        self, mesh: TetrahedralMesh, tracer: paths.Tracer, count: int, tendons: list[float] | None
    ) -> tuple[FibreBundle, float]:
        bundle, reached = paths.trace_paths(mesh, tracer, count, tendons)
        if reached < 0.2:
            raise SettingError(
                self._key,
                f"only {reached:.0%} of the fibres lead from one end of {self._name} to the other.\n"
                "Name the origin and the insertion at which its field of fibres ends.",
            )
        return bundle, reached

    def _reaching(self, reached: float) -> str:
        is_known = (all(self._ends.named) and not self._ends.warnings) or self._is_built_in
        return (
            f"{reached:.1%} of the fibres reach both ends"
            if is_known
            else "its fibres run between ends that are guessed from its shape"
        )

    def _few_reach(self, reached: float) -> list[str]:
        text = (
            f"Only {reached:.0%} of the fibres of {self._name} reach both ends. "
            "Check its origin and insertion."
        )
        return [text] if reached < 0.9 else []

    def _doubts_of_ends(self) -> list[str]:
        if any(self._ends.named) or self._is_built_in or self._ends.has_long_axis:
            return []
        return [
            f"{self._name} has no clear long axis, so its fibres may run across their true direction. Name "
            f"{self._key}.origin and insertion."
        ]

    @cached_property
    def _flux(self) -> Floats:
        return laplace_flux(self._mesh, self._ends.tips)

    @cached_property
    def _line_of_action(self) -> FibreDirections:
        """The flow from one tip to the other, with its sign."""
        return flow_directions(self._ends, self._flux)


def belly_fibres(belly: PennateBelly, most: int) -> Fibres:
    """They need no mesh."""
    bundle, course = belly.fibres(most), "it is unipennate, and its last fibres run along the surface"
    pennation = architecture.pennation_of(bundle, belly.line_of_action)
    return Fibres(bundle, 1.0, _directions_along(bundle), course, pennation, True, zone=belly.zone)


def flow_directions(muscle: Attachments, flux: Floats) -> FibreDirections:
    """At the cells' centres, without the kinks between cells."""
    mesh = muscle.mesh
    around = sparse.csr_array(
        (np.repeat(mesh.sizes, 4), (mesh.cells.ravel(), np.repeat(np.arange(len(mesh.cells)), 4)))
    )
    flow = unit(unit(around @ unit(flux))[mesh.cells].mean(axis=1))
    return FibreDirections(mesh.centres, np.where(flow.any(axis=1, keepdims=True), flow, muscle.axis))


def _directions_along(bundle: FibreBundle) -> FibreDirections:
    return FibreDirections(bundle.lines[:, 4::8].reshape(-1, 3), bundle.tangents[:, 4::8].reshape(-1, 3))

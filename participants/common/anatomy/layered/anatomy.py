"""The anatomy of a muscle under layers of fat and skin, whose nodes carry both membranes and potential."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices
from adapter.text import format_point
from participants.common.anatomy.electrodes.montage import Channels
from participants.common.anatomy.electrodes.skin import Skin, Target
from participants.common.anatomy.electrodes.table import grid_names
from participants.common.anatomy.fibres.bundle import FibreBundle, MidSection
from participants.common.anatomy.lagrange import LagrangeSpace
from participants.common.anatomy.layered.displacement_grid import LayeredGrid
from participants.common.anatomy.layered.muscle_shape import MuscleShape
from participants.common.anatomy.layered.sheet import Sheet
from participants.common.anatomy.line_mesh import LineMesh, Region, grid_quads
from participants.common.anatomy.model import Anatomy, Architecture, Conduction, Muscle, Track
from participants.common.anatomy.search import CellSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.errors import SettingError
from participants.common.settings.sections.motor_units import UnitSettings
from participants.common.settings.sections.numerics import NumericsSettings
from participants.common.settings.sections.output import ElectrodeSettings
from participants.common.settings.sections.tissue import FatSettings

_PREVIEW_LAYERS = 25
_SAME_VOLUME = 0.1


@dataclass(frozen=True, eq=False)
class LayeredAnatomy(Anatomy):
    """The muscle's lines and nodes come first in `whole`. A stretch deforms it with its fat."""

    is_against_gauge = True
    is_bulk = False
    cost_of_node = 1

    shape: MuscleShape
    fat: FatSettings
    muscle: LineMesh
    whole: LineMesh
    """Muscle, fat and skin as one mesh."""
    interface: Indices
    """The muscle's lines under the fat, in their order around it. A closed ring repeats its first."""
    skin_lines: Indices
    """The lines of `whole` that carry the electrodes, in the same order."""
    underside: Indices
    """The lines of `whole` by which the fat lies on the muscle. A grown layer shares those of `interface`."""
    roots: Indices
    """For each line of `whole`, the muscle's line that it is or that it lies over."""

    @property
    def conforms(self) -> bool:
        return np.array_equal(self.interface, self.underside)

    @property
    def points(self) -> Floats:
        return self.whole.points

    @cached_property
    def in_muscle(self) -> np.ndarray:
        return np.arange(len(self.points)) < len(self.muscle.points)

    def tissues_at(self, points: Floats) -> dict[str, np.ndarray]:
        cells, is_inside = self._search.walk(points)
        regions = self.whole.regions[cells // (6 * (self.whole.layers - 1))]
        return {region.name.lower(): is_inside & (regions == region) for region in Region}

    def weights_at(self, points: Floats) -> sparse.csr_array:
        return self.whole.weights_at(points)

    @cached_property
    def mid_section(self) -> MidSection:
        muscle, sample, middle = self.muscle, self.shape.sample, np.array([0.5])
        areas = muscle.segment_volumes(np.ones(len(muscle.quads))) / muscle.segment_lengths
        nx, ny, _ = self.shape.cells
        return MidSection(
            sample(np.linspace(0, 1, nx + 1), np.linspace(0, 1, ny + 1), middle).reshape(-1, 3),
            areas[:, (muscle.layers - 1) // 2].sum(),
            lambda fractions: np.array([sample(u[None], v[None], middle).ravel() for u, v in fractions]),
            cells=(nx, ny),
        )

    @cached_property
    def given_fibres(self) -> Floats | None:
        """(muscle's nodes, 3) the directions of the field in the user's mesh, if one is named."""
        field = self.shape.imported and self.shape.imported.fibres
        return field(self.muscle.points, self.muscle.tangents.reshape(-1, 3)) if field else None

    @cached_property
    def fat_mesh(self) -> LineMesh:
        """The fat and skin alone."""
        return self.whole.part(self.whole.regions != Region.MUSCLE)

    @cached_property
    def fat_nodes(self) -> Indices:
        """The number in `whole` of each node of `fat_mesh`."""
        return self.whole.nodes_of(np.unique(self.whole.quads[self.whole.regions != Region.MUSCLE])).ravel()

    @cached_property
    def fat_interface(self) -> Indices:
        """The nodes of `fat_mesh` that lie on the muscle."""
        return np.flatnonzero(np.isin(self.fat_nodes // self.whole.layers, self.underside))

    @property
    def in_passive_tissue(self) -> np.ndarray:
        return np.isin(np.arange(len(self.points)), self.fat_nodes)

    @cached_property
    def muscles(self) -> list[Muscle]:
        return [Muscle("muscle", self.muscle, self.mid_section, self.mid_section, self.skin.target)]

    @cached_property
    def architecture(self) -> list[Architecture]:
        volume = float(self.muscle.corner_volumes.sum())
        return [
            Architecture("muscle", self.muscle.arc_lengths[:, -1], volume, float(self.mid_section.area), 0.0)
        ]

    @cached_property
    def skin(self) -> Skin:
        middle = self.muscle.points.mean(axis=0)
        quads = grid_quads(self.whole.nodes_of(self.skin_lines))
        surface = SurfaceMesh(self.points, quads[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3))
        if surface.areas @ np.vecdot(surface.normals, surface.centres - middle) < 0:
            surface = SurfaceMesh(self.points, surface.triangles[:, ::-1])
        paths = FibreBundle.of(self.muscle.lines, self._muscle_volumes.sum(axis=1))
        facing = self.whole.lines[self.skin_lines[len(self.skin_lines) // 2]].mean(axis=0) - middle
        target = Target.of(paths, self._axis, facing)
        return Skin(surface, np.ones(len(surface.triangles), bool), surface, self._axis, target)

    def section_of_lines(self, units: UnitSettings) -> MidSection:
        return self.mid_section

    def membrane_weights_at(self, point: Floats) -> sparse.csr_array:
        return self.weights_at(point[None])

    def skin_weights(self, points: Floats) -> sparse.csr_array:
        sheet = self._sheet()
        return sheet.weights(sheet.places(points))

    def skin_mean(self, triangles: np.ndarray) -> Floats:
        part = self.skin.surface.part(triangles)
        return np.bincount(part.triangles.ravel(), np.repeat(part.areas, 3), len(self.points)) / (
            3 * part.areas.sum()
        )

    def electrodes(self, settings: ElectrodeSettings, shape: Floats | None = None) -> Channels:
        sheet = self._sheet()
        if settings.positions or settings.position or settings.angle or settings.layout == "rings":
            self._require_ring(settings)
            names, centres = self.skin.centres(settings)
            places = sheet.places(centres)
        else:
            names, places = grid_names(settings), sheet.grid(settings)
        if shape is not None:
            centres, sheet = sheet.position(places), self._sheet(shape)
            places = sheet.places(centres)
        discs = [sheet.disc(place, settings.diameter / 2) for place in places]
        return Channels(names, sparse.vstack(discs, "csr"), sheet.position(places))

    def gauge(self, numerics: NumericsSettings) -> Floats:
        if numerics.ground is not None:
            weights = self.weights_at(np.array([numerics.ground])).toarray()[0]
            if not weights.any():
                raise SettingError(
                    "numerics.ground",
                    f"{format_point(numerics.ground)} is in neither the muscle nor the fat.\n"
                    "Move it into one.",
                )
        else:
            weights = self.whole.node_volumes(
                (self.whole.regions == Region.MUSCLE) == (numerics.gauge == "muscle-mean")
            )
            if not weights.any():
                raise SettingError("numerics.gauge", 'there is no fat to average over.\nUse "muscle-mean".')
        return weights / weights.sum()

    def conductivities(self, mesh: LineMesh) -> Floats:
        """(columns, 2) along and across the lines of `whole` or of a part of it, outside the fibres."""
        return np.array([self.shape.settings.extracellular, [self.fat.sigma] * 2, [self.fat.skin_sigma] * 2])[
            mesh.regions
        ]

    def conduction(self, filling: Floats | None, deformation: float = 1.0) -> Conduction:
        if not self.conforms:
            raise SettingError(
                "fat.geometry",
                "lead fields need a fat that shares the muscle's nodes.\nGrow one by fat.thickness.",
            )
        whole = self._deformed(deformation)
        shares = np.zeros(whole.lines.shape[:2])
        if filling is not None:
            shares.flat[: len(filling)] = filling
        volumes = whole.segment_volumes(whole.regions == Region.MUSCLE) * (shares[:, 1:] + shares[:, :-1]) / 2
        cables = self.shape.settings.intracellular[0] * volumes / whole.segment_lengths**2
        space = LagrangeSpace(_tetrahedra(whole), 1)
        return Conduction(space, self.conductivities(whole), lines=whole, cables=cables)

    def passive_interpolation(self) -> sparse.csr_array:
        """Fat and skin keep their outer lines. Under them, the potential follows the resistance in depth."""
        lines, count = self.whole.lines, len(self.whole.lines)
        inner, outer = np.zeros((2, count), int)
        inner[self.interface], outer[self.interface] = self.underside, self.skin_lines
        inner, outer = inner[self.roots], outer[self.roots]
        depths = np.linalg.norm(lines - lines[inner], axis=2).mean(axis=1)
        in_fat = np.unique(self.whole.quads[self.whole.regions == Region.FAT])
        fat = np.zeros(count)
        np.maximum.at(fat, self.roots[in_fat], depths[in_fat])
        in_skin = np.maximum(depths - fat[self.roots], 0)
        resistances = (depths - in_skin) / self.fat.sigma + in_skin / self.fat.skin_sigma
        passive = np.arange(len(self.muscle.lines), count)
        weights = sparse.lil_array((count, count))
        weights[np.arange(count), self.roots] = 1
        weights[passive, outer[passive]] = share = resistances[passive] / resistances[outer[passive]]
        weights[passive, self.roots[passive]] = 1 - share
        return sparse.csr_array(sparse.kron(weights.tocsr(), sparse.eye_array(self.whole.layers), "csr"))

    def displacement(self, deformation: float) -> Floats | None:
        return None if deformation == 1 else self.carried(self.points, deformation) - self.points

    def carried(self, points: Floats, deformation: float) -> Floats:
        """The muscle's start stays, and the volume too."""
        offsets = points - self.muscle.lines[:, 0].mean(axis=0)
        along = (offsets @ self._axis)[..., None] * self._axis
        return points + (deformation - 1) * along + (deformation**-0.5 - 1) * (offsets - along)

    def displacement_grid(self, cells: Sequence[int]) -> LayeredGrid:
        return LayeredGrid(self.shape, self.whole, self.roots, cells)

    def tracks(self, muscle: Muscle, stretches: Floats, spacing: float) -> Sequence[Track]:
        """A track for each stretch, on the mesh's own nodes."""
        lines, found = self.muscle, []
        sections = self._muscle_volumes / lines.segment_lengths
        tapers = sections / np.average(sections, axis=1, weights=lines.segment_lengths, keepdims=True)
        for stretch in stretches:
            points = self._deformed(stretch).lines[: len(lines.lines)]
            arcs, spans = stretch * lines.arc_lengths, stretch * lines.segment_lengths / tapers
            found.append(
                Track(np.array([stretch]), stretch, points, arcs, spans, muscle.paths.arc_lengths[:, -1])
            )
        return found

    def describe(self) -> list[str]:
        return [f"A muscle {self.shape.length:.3g} cm long, of {self.architecture[0].volume:.3g} cm3."]

    def preview(self) -> dict[str, np.ndarray]:
        whole = self.whole
        lines = whole.lines[:, np.linspace(0, whole.layers - 1, _PREVIEW_LAYERS).round().astype(int)]
        return {"lines": lines, "quads": whole.quads, "regions": whole.regions, "skin": self.skin_lines}

    def run_warnings(self, filling: Floats) -> list[str]:
        odd_size = self.shape.odd_size
        found = [f"In cm, {odd_size}. Check muscle.geometry and its unit."] if odd_size else []
        if not (imported := self.shape.imported):
            return found
        volumes = self.whole.corner_volumes.sum(axis=(1, 2))
        fat_mesh = "It is a layer over whole sides of the muscle, from end to end"
        for region, given, reason in (
            (Region.MUSCLE, imported, "Check muscle.ends, or raise muscle.cells_across"),
            (Region.FAT, imported.fat, fat_mesh),
            (Region.SKIN, imported.skin, fat_mesh),
        ):
            used = volumes[self.whole.regions == region].sum()
            if given and abs(used / given.volume - 1) > _SAME_VOLUME:
                found.append(
                    f"The {region.name.lower()} has {used:.3g} cm3 here and {given.volume:.3g} in the file. "
                    f"{reason}; the report shows its shape."
                )
        return found

    def obliquity(self) -> tuple[float, float]:
        angle = 0.0 if self.given_fibres is None else self.muscle.misalignment(self.given_fibres)
        return angle, self.shape.width / min(self.shape.cells[:2])

    @cached_property
    def _search(self) -> CellSearch:
        return CellSearch(_tetrahedra(self.whole))

    @cached_property
    def _axis(self) -> Floats:
        start, end = self.muscle.points[self.muscle.ends].mean(axis=1)
        return (end - start) / np.linalg.norm(end - start)

    @property
    def _muscle_volumes(self) -> Floats:
        return self.muscle.segment_volumes(np.ones(len(self.muscle.quads)))

    def _sheet(self, displacement: Floats | None = None) -> Sheet:
        return Sheet(self.points, self.whole.nodes_of(self.skin_lines), displacement)

    def _deformed(self, deformation: float) -> LineMesh:
        if (displacement := self.displacement(deformation)) is None:
            return self.whole
        return self.whole.moved(displacement)

    def _require_ring(self, settings: ElectrodeSettings) -> None:
        if settings.layout == "rings" and self.skin_lines[0] != self.skin_lines[-1]:
            raise SettingError(
                "electrodes.layout",
                'rings need skin all round the muscle.\nSet fat.sides = ["y+", "x+", "y-", "x-"].',
            )


def _tetrahedra(mesh: LineMesh) -> TetrahedralMesh:
    return TetrahedralMesh(mesh.points, replace(mesh, cell_type="tetrahedron").cells)

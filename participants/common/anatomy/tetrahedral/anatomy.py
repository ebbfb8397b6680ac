"""The anatomy of a limb: cables on traced paths, and the potential on Lagrange elements."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.conductivity import conductivity_tensors
from participants.common.anatomy.electrodes.montage import Channels
from participants.common.anatomy.electrodes.skin import Skin
from participants.common.anatomy.fibres.bundle import FibreBundle, MidSection
from participants.common.anatomy.graded import GradedSpace
from participants.common.anatomy.lagrange import LagrangeSpace
from participants.common.anatomy.model import Anatomy, Architecture, Conduction, Muscle, Track
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.simplex_meshes import SurfaceMesh
from participants.common.anatomy.tetrahedral.build import graded_degrees
from participants.common.anatomy.tetrahedral.lattice import Deformation, Lattice
from participants.common.anatomy.tetrahedral.model import Limb
from participants.common.anatomy.tetrahedral.paraview import outlines, sections, write_limb
from participants.common.anatomy.tetrahedral.solid import Solid, immersed
from participants.common.anatomy.ties import TIE, principal_axes
from participants.common.errors import SettingError
from participants.common.settings.sections.motor_units import UnitSettings
from participants.common.settings.sections.numerics import NumericsSettings
from participants.common.settings.sections.output import ElectrodeSettings
from participants.common.settings.sections.tissue import MuscleSettings

_ON_SURFACE = 0.02
"""In cm. A point this far outside the flat faces may lie on the true skin."""
_POOL_LAYERS = 9
_MOST_INSIDE = 0.95
"""Of the bulk conductivity along the fibres, the share that may be intracellular."""


class LimbAnatomy(Anatomy):
    """A limb's mesh stays at rest, and its conductivities are pulled back from the shape that it has.

    Without shapes, a stretched muscle's fibres slide along their paths from the origin.
    """

    is_against_gauge = False
    cost_of_node = 4

    def __init__(
        self, limb: Limb, degree: int | None, sigma: Floats, is_bulk: bool, cables: MuscleSettings
    ) -> None:
        """`sigma` is (tissues, 2). Unless it `is_bulk`, the active muscle's is the extracellular one.

        Without a `degree`, the elements are graded for lead fields. `run` needs one, and computes on `space`.
        """
        self.limb, self.space = limb, LagrangeSpace(limb.mesh, degree or 3)
        self.elements = self.space if degree else GradedSpace(limb.mesh, graded_degrees(limb))
        self.is_bulk, self._cables = is_bulk, cables
        self._shapes: Mapping[float, Deformation] = {}
        # In a mixed cell the tissues lie side by side along the fibres, and in no order across them.
        self._sigma = np.column_stack([limb.shares @ sigma[:, 0], np.exp(limb.shares @ np.log(sigma[:, 1]))])

    @cached_property
    def muscles(self) -> list[Muscle]:
        found = []
        for name, traced in self.limb.muscles.items():
            paths = traced.target.fibres
            section = paths.mid_section(traced.site, traced.is_staggered)
            under_grid = paths.mid_section(self.limb.site, traced.is_staggered, under_site=True)
            found.append(Muscle(name, paths.resampled(_POOL_LAYERS), section, under_grid, traced.target))
        return found

    @property
    def architecture(self) -> list[Architecture]:
        return list(self.limb.architecture.values())

    @cached_property
    def muscle(self) -> FibreBundle:  # type: ignore[override]
        """Cables with as many nodes as a grid of `muscle.cells_across` has, however short the fibres."""
        paths, cables = self.limb.fibres[self.limb.active], self._cables
        length = np.ptp(paths.points @ principal_axes(paths.points)[2])
        in_series = max(length / paths.lengths.mean(), 1)
        lines = paths.thinned(round(np.prod(np.add(cables.cells_across, 1)) * in_series))
        return lines.resampled(max(2, round(np.quantile(lines.lengths, 0.9) / cables.cell_length)) + 1)

    @property
    def points(self) -> Floats:
        return self.elements.points

    @cached_property
    def in_muscle(self) -> np.ndarray:
        return self._nodes_in(self.limb.active_cells)

    @property
    def in_passive_tissue(self) -> np.ndarray:
        return self._nodes_in(~self.limb.active_cells)

    @property
    def skin(self) -> Skin:
        return self.limb.skin

    @cached_property
    def interface(self) -> Indices:
        """(n, 3) the triangles between the active muscle and the passive tissue."""
        muscle = self.limb.mesh.part(self.limb.active_cells)
        beyond = self.limb.mesh.neighbours[self.limb.active_cells][muscle.neighbours < 0]
        return muscle.surface.triangles[beyond >= 0]

    def section_of_lines(self, units: UnitSettings) -> MidSection:
        """The cables' section, whose fractions mean the same places as among all fibre paths."""
        whole = self.muscles[0].section_for(units)
        return replace(
            self.muscle.mid_section(self.limb.site), place=whole.place, area=whole.area, reach=whole.reach
        )

    def tissues_at(self, points: Floats) -> dict[str, np.ndarray]:
        cells, distances = self.elements.search.locate(points)
        tissues = np.where(distances > TIE, -1, self.limb.tissues[cells])
        bellies = {name: belly.holds(points) for name, belly in self.limb.body.bellies.items()}
        return bellies | {name: tissues == number for number, name in enumerate(self.limb.names)}

    def weights_at(self, points: Floats) -> sparse.csr_array:
        weights, distances = self.elements.weights(points)
        is_outside = np.repeat(distances > _ON_SURFACE, np.diff(weights.indptr))
        weights.data[is_outside | (np.abs(weights.data) < 1e-12)] = 0
        weights.eliminate_zeros()
        return weights

    def membrane_weights_at(self, point: Floats) -> sparse.csr_array:
        """The nearest node of a cable."""
        distances = np.linalg.norm(self.muscle.points - point, axis=1)
        return sparse.csr_array(np.eye(1, len(distances), distances.argmin()))

    def skin_weights(self, points: Floats) -> sparse.csr_array:
        return self.elements.weights(points)[0]

    def skin_mean(self, triangles: np.ndarray) -> Floats:
        return self.elements.surface_mean(triangles)

    def electrodes(self, settings: ElectrodeSettings, shape: Deformation | None = None) -> Channels:
        """The electrodes that the mesh was refined for."""
        placed = self.limb.electrodes
        points = placed.points.reshape(-1, 3)
        points = self._now_under(points, shape) if shape else points
        means = sparse.kron(sparse.eye_array(len(placed.names)), placed.weights[None])
        weights = sparse.csr_array(means @ self.skin_weights(points))
        return Channels(placed.names, weights, placed.centres)

    def gauge(self, numerics: NumericsSettings) -> Floats:
        return self.elements.volume_mean(self.limb.active_cells)

    def conduction(self, filling: Floats | None, deformation: float = 1.0) -> Conduction:
        return Conduction(self.elements, self.tensors(self.bulk(filling), self.displacement(deformation)))

    def tensors(self, sigma: Floats, shape: Deformation | None, cells: np.ndarray | None = None) -> Floats:
        """(cells, 3, 3) from conductivities along and across the fibres. Only the `cells` of a mask move."""
        mesh, tensors = self.limb.mesh, conductivity_tensors(sigma, self.limb.directions)
        if shape:
            moved = slice(None) if cells is None else cells
            gradients = shape.sound_gradients(mesh.centres[moved], mesh.sizes[moved])
            tensors[moved] = conductivity_tensors(sigma[moved], self.limb.directions[moved], gradients)
        return tensors

    def bulk(self, filling: Floats | None = None) -> Floats:
        """(cells, 2) the conductivities along and across the fibres."""
        sigma = self._sigma.copy()
        if filling is not None and not self.is_bulk:
            sigma[:, 0] += self._intracellular(filling)
        return sigma

    def extracellular(self, filling: Floats) -> Floats:
        """(cells, 2) what is left of the bulk conductivity besides the cables."""
        sigma, inside = self.bulk(filling), self._intracellular(filling)
        if (share := (inside / sigma[:, 0]).max()) > _MOST_INSIDE:
            raise SettingError(
                "limb.sigma",
                f"the units' fibres alone conduct {inside.max():.3g} mS/cm along the muscle, which is "
                f"{share:.0%} of its bulk conductivity.\n"
                "Raise that, or lower units.largest_sum or muscle.sigma_i.",
            )
        return np.column_stack([sigma[:, 0] - inside, sigma[:, 1]])

    def passive_interpolation(self) -> sparse.csr_array:
        """The passive tissue keeps the corners of its cells, and so has linear elements."""
        linear, is_kept = LagrangeSpace(self.limb.mesh, 1), self.in_muscle.astype(float)
        corners = np.zeros(linear.size, int)
        corners[linear.vertices] = self.space.vertices
        weights = sparse.diags_array(1 - is_kept) @ linear.weights_in(*self.space.places)
        weights = sparse.csr_array(
            (weights.data, corners[weights.indices], weights.indptr), (len(is_kept),) * 2
        )
        return sparse.csr_array(weights + sparse.diags_array(is_kept))

    def displacement(self, deformation: float) -> Deformation | None:
        return self._shapes.get(deformation)

    def displacement_grid(self, cells: Sequence[int]) -> Lattice:
        return self.solid(cells).lattice

    def solid(self, cells: Sequence[int]) -> Solid:
        return immersed(self.limb.body, list(cells))

    def with_shapes(self, shapes: Mapping[float, Deformation]) -> "LimbAnatomy":
        shaped = copy(self)
        shaped._shapes = shapes
        return shaped

    def tracks(self, muscle: Muscle, stretches: Floats, spacing: float) -> Sequence[Track]:
        """A track for each shape. Or else a single one, whose paths go straight on beyond their ends to hold
        the stretched fibres."""
        traced = self.limb.fibres[muscle.name]
        paths = traced.resampled(max(round(np.quantile(traced.lengths, 0.9) / spacing), 16) + 1)
        if self._shapes:
            return [_carried(paths, stretch, self._shapes[stretch]) for stretch in stretches]
        steps = np.arange(1, np.ceil((stretches.max() - 1) * paths.layers) + 1)[:, None]
        beyond = paths.lines[:, -1:] + steps * np.diff(paths.lines[:, -2:], axis=1)
        longer = replace(paths, lines=np.concatenate([paths.lines, beyond], axis=1))
        return [
            Track(stretches, 1.0, longer.lines, longer.arc_lengths, longer.segment_lengths, paths.lengths)
        ]

    def describe(self) -> list[str]:
        return self.limb.describe()

    def preview(self) -> dict[str, np.ndarray]:
        return sections(self.limb)

    def outlines(self) -> dict[str, np.ndarray]:
        return outlines(self.limb)

    def run_warnings(self, filling: Floats) -> list[str]:
        self.extracellular(filling)
        return []

    def write_tissues(self, folder: Path) -> list[str]:
        write_limb(folder, self.limb)
        return self.limb.names

    def _now_under(self, points: Floats, shape: Deformation) -> Floats:
        """The points of the skin at rest that have come nearest to some points in space."""
        surface = self.skin.surface
        moved = SurfaceMesh(shape(surface.points), surface.triangles)
        found, triangles = SurfaceSearch(moved).nearest(points)
        now, before = (mesh.points[mesh.triangles[triangles]] for mesh in (moved, surface))
        shares = (found[:, None] - now[:, :1]) @ np.linalg.pinv(now[:, 1:] - now[:, :1])
        return (before[:, :1] + shares @ (before[:, 1:] - before[:, :1]))[:, 0]

    def _nodes_in(self, cells: np.ndarray) -> np.ndarray:
        return np.bincount(self.space.nodes[cells].ravel(), minlength=self.space.size) > 0

    def _intracellular(self, filling: Floats) -> Floats:
        """(cells,) the conductivity along the fibres inside the motor units' own."""
        mesh, active, cables = self.limb.mesh, self.limb.active_cells, self.muscle
        nodes = KDTree(cables.points).query(mesh.centres[active])[1]
        lines = nodes // cables.layers
        # Tendons lie nearest to a line too, and dilute it.
        volumes = np.bincount(lines, mesh.sizes[active], len(cables.lines))
        diluted = np.minimum(cables.areas * cables.lengths / np.maximum(volumes, 1e-300), 1)
        inside = np.zeros(len(active))
        inside[active] = self._cables.intracellular[0] * filling[nodes] * diluted[lines]
        return inside


def _carried(paths: FibreBundle, stretch: float, shape: Deformation) -> Track:
    """Its points stay at rest, as the mesh does. A piece of fibre that is stretched more is thinner."""
    moved = replace(paths, lines=shape(paths.lines))
    strains = moved.segment_lengths / paths.segment_lengths * (paths.lengths / moved.lengths)[:, None]
    spans = moved.segment_lengths * strains
    return Track(
        np.array([stretch]), stretch, paths.lines, moved.arc_lengths, spans, paths.lengths, paths.arc_lengths
    )

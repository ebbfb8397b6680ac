"""A limb with its finite elements: what `Anatomy` is for a muscle under a layer of fat."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from adapter.config.spelling import suggest
from participants.common.anatomy.electrodes import Channels
from participants.common.anatomy.fibre_bundle import FibreBundle, MidSection
from participants.common.anatomy.limb.electrodes import on_skin
from participants.common.anatomy.limb.lagrange import LagrangeSpace
from participants.common.anatomy.limb.model import Limb
from participants.common.anatomy.limb.tissues import conductivities
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.ties import TIE, principal_axes
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbSettings
from participants.common.settings.sections.motor_units import UnitSettings
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.output import ElectrodeSettings

_ON_SURFACE = 0.02
"""In cm. A point this far outside the flat faces may lie on the true skin."""
_STRAP = 0.02
"""The share of the limb's length that is its start or its end."""


class LimbAnatomy:
    """Nodes are those of `space`, over the whole limb. Every rank holds all of it."""

    def __init__(self, limb: Limb, own: LimbSettings, settings: Settings, degree: int) -> None:
        """`own` are the settings that the limb was built from. Without the case's own [limb] they stand for
        its muscle and fat, and the muscle's conductivity is the extracellular one."""
        self.limb, self._own, self._settings, self._degree = limb, own, settings, own.degree or degree

    @cached_property
    def space(self) -> LagrangeSpace:
        return LagrangeSpace(self.limb.mesh, self._degree)

    @property
    def points(self) -> Floats:
        return self.space.points

    @cached_property
    def muscle(self) -> FibreBundle:
        """The cables of `run`: as many nodes as a grid of `muscle.cells_across` has, however short the
        fibres."""
        paths, settings = self.limb.fibres[self.limb.active], self._settings.muscle
        length = np.ptp(paths.points @ principal_axes(paths.points)[2])
        lines = paths.thinned(
            round(np.prod(np.add(settings.cells_across, 1)) * max(length / paths.lengths.mean(), 1))
        )
        return lines.resampled(max(2, round(np.quantile(lines.lengths, 0.9) / settings.cell_length)) + 1)

    @cached_property
    def mid_section(self) -> MidSection:
        """Of the cables. Its fractions mean the same places as among all fibre paths."""
        name, units = self.limb.active, self._settings.units
        own, whole = (self.section_of(name, paths, units) for paths in (self.muscle, self.limb.fibres[name]))
        return replace(own, place=whole.place, area=whole.area)

    @cached_property
    def in_muscle(self) -> np.ndarray:
        """(nodes,) whether each belongs to a cell of the active muscle."""
        return np.bincount(self.space.nodes[self.limb.active_cells].ravel(), minlength=self.space.size) > 0

    @cached_property
    def interface(self) -> Indices:
        """(n, 3) the triangles between the active muscle and the passive tissue."""
        mesh, active = self.limb.mesh, self.limb.active_cells
        return mesh.part(active).surface.triangles[
            mesh.neighbours[active][mesh.part(active).neighbours < 0] >= 0
        ]

    def section_of(self, name: str, paths: FibreBundle, units: UnitSettings) -> MidSection:
        """Territories that the user places are meant as seen from the electrodes."""
        return paths.mid_section(self.limb.sites[name] if units.centres is None else self.limb.site)

    def weights_at(self, points: Floats) -> sparse.csr_array:
        """(points, nodes) The row of a point outside the limb is empty."""
        weights, distances = self.space.weights(points)
        weights.data[
            np.repeat(distances > _ON_SURFACE, np.diff(weights.indptr)) | (np.abs(weights.data) < 1e-12)
        ] = 0
        weights.eliminate_zeros()
        return weights

    def conductivities(self, filling: Floats | None = None) -> tuple[Floats, Floats]:
        """(cells, 2) along and across the fibres in bulk, and (cells,) the part of the first that is inside
        the motor units' fibres. These fill a share of the tissue at each of the nodes of `muscle`."""
        limb, inside = self.limb, np.zeros(len(self.limb.tissues))
        bulk = conductivities(limb.names, self._own)[limb.tissues]
        if filling is not None:
            lines = self.muscle
            nearest = KDTree(lines.points).query(limb.mesh.centres[limb.active_cells])[1]
            volumes = np.bincount(
                nearest // lines.layers, limb.mesh.sizes[limb.active_cells], len(lines.lines)
            )
            # Tendons lie nearest to a line too, and dilute it.
            diluted = np.minimum(lines.areas * lines.lengths / np.maximum(volumes, 1e-300), 1)[
                nearest // lines.layers
            ]
            inside[limb.active_cells] = self._settings.muscle.intracellular[0] * filling[nearest] * diluted
        if self._settings.limb is None:
            bulk[:, 0] += inside
        return bulk, inside

    def electrodes(self, settings: ElectrodeSettings) -> tuple[Channels, Floats]:
        """Each electrode's own potential, and the (nodes,) weights of the reference."""
        own = self.limb.electrodes
        names, mean = (
            own.names.ravel().tolist(),
            sparse.kron(sparse.eye_array(own.names.size), own.weights[None]),
        )
        weights = sparse.csr_array(mean @ self.space.weights(own.points.reshape(-1, 3))[0])
        return Channels(names, weights, own.centres), self._reference(settings.reference, names, weights)

    def _reference(self, given: str | list[float], names: list[str], electrodes: sparse.csr_array) -> Floats:
        limb, key = self.limb, "electrodes.reference"
        if isinstance(given, list):
            return self.space.weights(on_skin(SurfaceSearch(limb.mesh.surface), given, key)[None])[
                0
            ].toarray()[0]
        if given in names or given == "average":
            return electrodes.T @ (
                np.array(names) == given if given in names else np.full(len(names), 1 / len(names))
            )
        if given not in (words := ("skin", "start", "end")):
            raise SettingError(
                key, f'there is no electrode "{given}".\n{suggest(given, [*words, "average", *names[:100]])}'
            )
        chosen = limb.is_skin
        if given != "skin":
            heights = (limb.mesh.surface.centres @ limb.axis) * (1 if given == "end" else -1)
            chosen = chosen & (heights >= heights[chosen].max() - _STRAP * np.ptp(heights) - TIE)
        return self.space.surface_mean(chosen)

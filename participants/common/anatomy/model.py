"""The anatomy as participants, stages and reports see it: tissues, muscles with their fibres, and skin."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy import sparse

from adapter.arrays import Floats, Indices
from participants.common.anatomy.conductivity import conductivity_tensors
from participants.common.anatomy.electrodes.montage import Channels
from participants.common.anatomy.electrodes.skin import Skin, Target
from participants.common.anatomy.fibres.bundle import MidSection
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.lagrange import Elements
from participants.common.anatomy.line_mesh import LineMesh, Region
from participants.common.settings.sections.motor_units import UnitSettings
from participants.common.settings.sections.numerics import NumericsSettings
from participants.common.settings.sections.output import ElectrodeSettings

if TYPE_CHECKING:
    from participants.common.anatomy.tetrahedral.lattice import Deformation
    from participants.common.anatomy.tetrahedral.solid import Solid

type Shape = Any
"""How an anatomy has moved from rest: the (nodes, 3) displacement of layers, or a limb's `Deformation`."""


class DisplacementGrid(Protocol):
    """The nodes of the mechanics, at which muscle and fat read its displacement."""

    @property
    def points(self) -> Floats:
        """(n, 3)"""

    @property
    def cells(self) -> Indices:
        """(cells, 8) hexahedra between them."""

    def strain(self, displacement: Floats) -> float:
        """How much a further (n, 3) displacement strains the conductor."""

    def extend(self, displacement: Floats) -> Shape: ...


@dataclass(frozen=True, eq=False)
class Muscle:
    """A muscle that has motor units."""

    name: str
    paths: LineMesh
    """Fibre paths from one tendon to the other, with few nodes. The pool of `record` is drawn on them."""
    section: MidSection
    """With its second direction towards the nearest skin."""
    section_under_grid: MidSection
    """With that direction towards the electrodes."""
    target: Target

    def section_for(self, units: UnitSettings) -> MidSection:
        """Territories that the user places are meant as seen from the electrodes."""
        return self.section if units.centres is None else self.section_under_grid


@dataclass(frozen=True, eq=False)
class Architecture:
    """The measures of a muscle."""

    name: str
    fibre_lengths: Floats
    """(paths,) in cm, without the tendons."""
    volume: float
    """In cm3, with the tendons."""
    pcsa: float
    """The physiological cross-section, across all fibres, in cm2."""
    pennation: float
    """The median angle in degrees between the fibres and the way from one tip of the muscle to the other."""


@dataclass(frozen=True, eq=False)
class Track:
    """The points at which a muscle's fibres meet the lead fields, at some of its `stretches`."""

    stretches: Floats
    deformation: float
    """The stretch of the volume conductor itself."""
    points: Floats
    """(paths, nodes, 3)"""
    arcs: Floats
    """(paths, nodes) the distances from the paths' starts."""
    spans: Floats
    """(paths, nodes - 1) the segments' lengths over their relative cross-sections."""
    resting_lengths: Floats
    """(paths,) from one tendon to the other, before any stretch."""
    resting_arcs: Floats | None = None
    """The `arcs` at rest, where the fibres are not stretched evenly."""


@dataclass(frozen=True, eq=False)
class Conduction:
    """The tissues of a volume conductor. Its nodes are those of `space`."""

    space: Elements
    sigma: Floats
    """(cells, 3, 3) in mS/cm; or (columns, 2) along and across its `lines`, where it has these."""
    lines: LineMesh | None = None
    cables: Floats | None = None
    """(lines, layers - 1) what the fibres conduct along the `lines` besides, in mS."""

    def tensors(self, cells: Indices) -> Floats:
        """(cells, 3, 3) the whole conductivity in some of the tetrahedra of `space`."""
        if (mesh := self.lines) is None or self.cables is None:
            return self.sigma[cells]
        columns, segments = np.divmod(cells // 6, mesh.layers - 1)
        lines, segments, is_muscle = mesh.quads[columns], segments[:, None], mesh.regions == Region.MUSCLE
        inside = self.cables * mesh.segment_lengths**2 / mesh.segment_volumes(is_muscle).clip(1e-300)
        sigma = self.sigma[columns]
        sigma[:, 0] += is_muscle[columns] * inside[lines, segments].mean(axis=1)
        directions = (mesh.lines[lines, segments + 1] - mesh.lines[lines, segments]).sum(axis=1)
        return conductivity_tensors(sigma, unit(directions))


class Anatomy(ABC):
    """Every rank holds all of it. Its nodes carry the potential, and lengths are in cm.

    A *filling* gives, at each node of `muscle`, the share of the tissue that the motor units' fibres fill.
    """

    muscle: LineMesh
    """The lines of the active muscle on which `run` has its membranes."""
    is_against_gauge: bool
    """Whether monopolar channels are measured against the gauge, unless the case names a reference."""
    is_bulk: bool
    """Whether the muscles' conductivities include those of their fibres."""
    cost_of_node: int
    """The memory of a node with its share of the solver, over that in the cheapest kind of mesh."""

    @property
    @abstractmethod
    def muscles(self) -> list[Muscle]:
        """Those with motor units. The active one comes first."""

    @property
    @abstractmethod
    def architecture(self) -> list[Architecture]:
        """Of these muscles, and then of the others."""

    @property
    @abstractmethod
    def points(self) -> Floats:
        """(nodes, 3)"""

    @property
    @abstractmethod
    def in_muscle(self) -> np.ndarray:
        """(nodes,) whether each belongs to the active muscle."""

    @property
    @abstractmethod
    def in_passive_tissue(self) -> np.ndarray:
        """(nodes,) whether each belongs to the participant Fat. Those of the interface belong to both."""

    @property
    @abstractmethod
    def skin(self) -> Skin:
        """The outer surface."""

    @abstractmethod
    def section_of_lines(self, units: UnitSettings) -> MidSection:
        """The cross-section of `muscle`."""

    @abstractmethod
    def tissues_at(self, points: Floats) -> dict[str, np.ndarray]:
        """By a tissue's name, whether it holds each point. Muscles are named as in `architecture`."""

    @abstractmethod
    def weights_at(self, points: Floats) -> sparse.csr_array:
        """(points, nodes) The row of a point outside the tissue is empty."""

    @abstractmethod
    def membrane_weights_at(self, point: Floats) -> sparse.csr_array:
        """One row over the nodes of `muscle`, for a point inside the tissue."""

    @abstractmethod
    def skin_weights(self, points: Floats) -> sparse.csr_array:
        """(points, nodes) for points on `skin`."""

    @abstractmethod
    def skin_mean(self, triangles: np.ndarray) -> Floats:
        """(nodes,) weights that give the mean over a mask of the triangles of `skin`."""

    @abstractmethod
    def electrodes(self, settings: ElectrodeSettings, shape: Shape = None) -> Channels:
        """Each electrode's own potential. With a `shape`, the skin has moved under them."""

    @abstractmethod
    def gauge(self, numerics: NumericsSettings) -> Floats:
        """(nodes,) weights that sum to 1, and give the value that is held at zero."""

    @abstractmethod
    def conduction(self, filling: Floats | None, deformation: float = 1.0) -> Conduction:
        """Without a filling, the muscles' conductivities are those in bulk."""

    @abstractmethod
    def passive_interpolation(self) -> sparse.csr_array:
        """(nodes, nodes) gives the potential everywhere from that in the muscle and at few passive nodes."""

    @abstractmethod
    def displacement(self, deformation: float) -> Shape:
        """Under a stretch of the conductor; None if it stays as it is."""

    @abstractmethod
    def displacement_grid(self, cells: Sequence[int]) -> DisplacementGrid:
        """The points at which it follows a mechanics of so many cells."""

    @abstractmethod
    def tracks(self, muscle: Muscle, stretches: Floats, spacing: float) -> Sequence[Track]:
        """They serve all the stretches, in their order. Where it is free, nodes are about `spacing` apart."""

    @abstractmethod
    def describe(self) -> list[str]:
        """Sentences on its tissues, fibres and electrodes, and on what was repaired or assumed."""

    @abstractmethod
    def preview(self) -> dict[str, np.ndarray]:
        """A coarse copy, which the report draws."""

    @abstractmethod
    def run_warnings(self, filling: Floats) -> list[str]:
        """What makes a `run` doubtful. Raises `SettingError` for what makes it impossible."""

    def carried(self, points: Floats, deformation: float) -> Floats:
        """Where the volume conductor has points of the tissue under its stretch."""
        return points

    def obliquity(self) -> tuple[float, float]:
        """The degrees between given fibres and the lines of `muscle`, and a cell's width across these."""
        return 0.0, 0.0

    def write_tissues(self, folder: Path) -> list[str]:
        """Files for ParaView, where the fields do not show the tissues. Returns the tissues' names."""
        return []

    def outlines(self) -> dict[str, np.ndarray]:
        """Lines that show it from any side, where `preview` has only cuts."""
        return {}

    def solid(self, cells: Sequence[int]) -> "Solid | None":
        """Its tissues in a lattice of so many cells; None if the mechanics has a mesh of layers."""
        return None

    def with_shapes(self, shapes: Mapping[float, "Deformation"]) -> "Anatomy":
        """One that takes these shapes at some stretches. Only an anatomy with a `solid` can."""
        raise NotImplementedError

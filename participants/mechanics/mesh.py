"""The mechanics' mesh: a limb's lattice; or the layers of a muscle, on request with its fat and tendons."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from adapter.arrays import Floats, Indices
from participants.common.anatomy.choice import open_case_anatomy
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.anatomy.layered.build import build_anatomy
from participants.common.anatomy.line_mesh import LineMesh, Region
from participants.common.anatomy.tetrahedral.solid import Solid
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.dolfinx_mesh import NodalValues
from participants.common.numerics.fibre_directions import fibre_directions
from participants.common.settings.case import Case
from participants.common.settings.limits import require_mechanics_memory
from participants.common.settings.sections.muscle_case import Settings
from participants.mechanics.hyperelastic_model import HyperelasticModel
from participants.mechanics.limb import LimbMesh
from participants.mechanics.tissues import Regions

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MechanicsMesh:
    model: HyperelasticModel
    muscle_cells: Indices
    """The local ones."""
    cells: int
    picture: LineMesh
    displacement: NodalValues
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    """These three are as in `Pictured`."""

    @property
    def activation(self) -> fem.Function:
        """It is read into this, in the `muscle_cells` if these are given."""
        return self.model.activation

    def activate(self) -> None:
        """Hand `activation` to the model."""

    def check(self) -> None:
        """Raise if the equilibrium has inverted cells, which that of layers cannot."""


def open_mesh(case: Case, comm: MPI.Intracomm) -> MechanicsMesh | LimbMesh:
    """Collective."""
    mechanics = case.settings.mechanics
    require_mechanics_memory(math.prod(mechanics.cells) / comm.size)
    if not (solid := _solid(case)):
        return build_mesh(case.settings, comm)
    log.info("%s", solid.describe(mechanics.moved_bones))
    return LimbMesh(solid, mechanics, comm)


def end_faces(case: Case, across: Sequence[int] | None = None) -> list[Floats]:
    """(n, 4, 3) the corners of the facets at the origin and at the insertion. Layers may have other cells
    `across` than the mechanics."""
    if solid := _solid(case):
        return [solid.lattice.points[quads] for quads in solid.ends]
    cells = case.settings.mechanics.cells
    mesh = _layers(case.settings, [*(across or cells[:2]), cells[2]]).whole
    return [mesh.lines[mesh.quads, layer] for layer in (0, -1)]


def build_mesh(settings: Settings, comm: MPI.Intracomm) -> MechanicsMesh:
    """Collective."""
    mechanics = settings.mechanics
    anatomy = _layers(settings, mechanics.cells)
    line_mesh, fibres = anatomy.whole, fibre_directions(anatomy, settings.muscle, comm)
    fibres = fibres.reshape(anatomy.muscle.lines.shape)[anatomy.roots]
    if mechanics.tendon_length:
        axis = (line_mesh.lines[:, -1] - line_mesh.lines[:, 0]).mean(axis=0)
        lines, fibres = (
            np.pad(array, ((0, 0), (1, 1), (0, 0)), "edge") for array in (line_mesh.lines, fibres)
        )
        lines[:, [0, -1]] += np.outer([-1, 1], mechanics.tendon_length * axis / np.linalg.norm(axis))
        line_mesh = replace(line_mesh, lines=lines)

    domain = DistributedMesh(line_mesh, comm)
    regions = line_mesh.regions[domain.columns]
    layers = domain.dof_nodes[domain.space.dofmap.list] % line_mesh.layers
    if mechanics.tendon_length:
        regions[np.isin(layers, [0, line_mesh.layers - 1]).any(axis=1)] = Region.TENDON
    start, end = (domain.facets_within(nodes) for nodes in line_mesh.ends)
    tissues = Regions(domain.mesh, regions, has_tendons=mechanics.tendon_length > 0)
    model = HyperelasticModel(
        domain.mesh, domain.function(fibres.reshape(-1, 3)), (start, end), mechanics, tissues
    )
    corners = NodalValues(model.displacement, line_mesh.points)
    return MechanicsMesh(
        model, np.flatnonzero(regions == Region.MUSCLE), len(line_mesh.cells), line_mesh, corners
    )


def _layers(settings: Settings, cells: Sequence[int]) -> LayeredAnatomy:
    fat = settings.fat if settings.mechanics.fat else settings.fat.model_copy(update={"thickness": 0})
    return build_anatomy(settings.muscle, fat, cells)


def _solid(case: Case) -> Solid | None:
    may_be_limb = case.settings.limb or case.settings.muscle.has_mesh_file
    return open_case_anatomy(case).solid(case.settings.mechanics.cells) if may_be_limb else None

"""The mechanics' mesh: the muscle, and on request its fat and its tendons."""

import math
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from adapter.arrays import Indices
from participants.common.anatomy.layered.build import build_anatomy
from participants.common.anatomy.line_mesh import Region
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.fibre_directions import fibre_directions
from participants.common.settings.limits import MECHANICS_CELL, require_memory
from participants.common.settings.sections.muscle_case import Settings
from participants.mechanics.hyperelastic_model import HyperelasticModel


@dataclass(frozen=True, eq=False)
class MechanicsMesh:
    domain: DistributedMesh
    model: HyperelasticModel
    muscle_cells: Indices
    """The local ones."""


def build_mesh(settings: Settings, comm: MPI.Intracomm) -> MechanicsMesh:
    """Collective."""
    mechanics, fat = settings.mechanics, settings.fat
    require_memory(
        MECHANICS_CELL * math.prod(mechanics.cells) / comm.size,
        "mechanics.cells",
        "the mechanics",
        "Use fewer.",
    )
    layer = fat if mechanics.fat else fat.model_copy(update={"thickness": 0})
    anatomy = build_anatomy(settings.muscle, layer, mechanics.cells)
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
    model = HyperelasticModel(
        domain.mesh, domain.function(fibres.reshape(-1, 3)), (start, end), mechanics, regions
    )
    return MechanicsMesh(domain, model, np.flatnonzero(regions == Region.MUSCLE))

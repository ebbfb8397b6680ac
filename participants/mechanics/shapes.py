"""A limb's shapes at some lengths of its active muscle, for `record`."""

import logging
import math
from typing import TYPE_CHECKING

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.model import Anatomy
from participants.common.settings.limits import require_mechanics_memory
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.common.stages import stage

if TYPE_CHECKING:
    from participants.common.anatomy.tetrahedral.lattice import Deformation
    from participants.common.anatomy.tetrahedral.solid import Solid

log = logging.getLogger(__name__)

_TAUT = 1.1
"""The active stress of a shortened muscle, over that at which its tendons would just go slack."""


def with_shapes(anatomy: Anatomy, settings: MechanicsSettings, stretches: Floats) -> Anatomy:
    require_mechanics_memory(math.prod(settings.cells))
    solid = anatomy.solid(settings.cells)
    assert solid is not None
    log.info("%s", solid.describe(settings.moved_bones))
    return anatomy.with_shapes({stretch: shape_at(solid, settings, float(stretch)) for stretch in stretches})


@stage()
def shape_at(solid: "Solid", settings: MechanicsSettings, stretch: float) -> "Deformation":
    """The insertion has moved so far that the fibres have about this `stretch`.

    A passive muscle would buckle, so a shortened one is just active enough to keep its tendons taut. One rank
    solves it, and the others take it from the cache.
    """
    from mpi4py import MPI

    from participants.common.numerics.form_cache import guard_form_cache
    from participants.mechanics.limb import LimbMesh

    if stretch == 1:
        return solid.lattice.extend(np.zeros_like(solid.lattice.points))
    log.info("Solving for the limb's shape at a stretch of %.3g.", stretch)
    guard_form_cache()
    ratio = 1 + (stretch - 1) * solid.travel / np.linalg.norm(np.diff(solid.centres, axis=0))
    stress = _TAUT * settings.compression_at(stretch)
    keys = {"prestretch": float(ratio), "max_stress": stress or settings.max_stress, "force_length": False}
    mesh = LimbMesh(solid, settings.model_copy(update=keys), MPI.COMM_SELF)
    mesh.model.activation.x.array[:] = stress > 0
    mesh.model.solve()
    return mesh.shape()

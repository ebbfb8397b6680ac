"""The lead fields of a case's electrodes, as a function of the point."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.electrodes.near_field import NearField
from participants.common.anatomy.electrodes.placing import VolumeConductor
from participants.common.anatomy.lagrange import Elements, LagrangeSpace
from participants.common.anatomy.vtu import write_tetrahedra
from participants.common.errors import InputError
from participants.common.stages import stage

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger(__name__)

_AT_ONCE, _COLUMNS = 100_000, 80
_FARTHEST = 0.1
"""In cm. A point of a curved skin may lie this far outside the mesh's flat faces."""


@dataclass(frozen=True, eq=False)
class LeadField:
    """The potential of each electrode against the reference, in mV, for 1 uA that enters at a point.

    That current leaves evenly from the whole volume. Real sources are balanced, so this adds nothing to them.
    """

    space: Elements
    values: np.ndarray
    """(nodes, electrodes) Of a needle, this is the smooth remainder."""
    electrodes: list[str]
    """Their names: those on the skin, and then the needles' channels."""
    positions: Floats
    """(electrodes, 3) in cm."""
    near_fields: Sequence[NearField] = ()

    def __call__(self, points: ArrayLike) -> Floats:
        """(points, electrodes) at (points, 3) in cm. Raises `InputError` for a point outside the tissue."""
        given = np.asarray(points, float)
        if given.shape[-1:] != (3,) or not np.isfinite(given).all():
            raise InputError(
                f"lead field: these points have the shape {given.shape}, or are not finite.\n"
                "Give rows of x, y and z in cm."
            )
        values, distances = self.nearest(given.reshape(-1, 3))
        if distances.max(initial=0) > _FARTHEST:
            low, high = (format_point(f(self.space.mesh.points, axis=0)) for f in (np.min, np.max))
            raise InputError(
                f"lead field: the point {format_point(given.reshape(-1, 3)[distances.argmax()])} is "
                f"{distances.max():.3g} cm outside the tissue.\n"
                f"Give points in cm. The tissue spans {low} to {high}."
            )
        return values.reshape(*given.shape[:-1], len(self.electrodes))

    def nearest(self, points: Floats) -> tuple[np.ndarray, Floats]:
        """The values at the nearest points of the tissue, and the distances from these."""
        values, distances = self.smooth_part(points)
        return self._with_near_fields(values, points), distances

    def smooth_part(self, points: Floats) -> tuple[np.ndarray, Floats]:
        """The same without the needles' near fields."""
        values, distances = np.empty((len(points), len(self.electrodes))), np.empty(len(points))
        for start in range(0, len(points), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            weights, distances[part] = self.space.weights(points[part])
            used = np.flatnonzero(np.bincount(weights.indices))
            weights = weights[:, used].astype(self.values.dtype)
            for first in range(0, len(self.electrodes), _COLUMNS):
                columns = slice(first, first + _COLUMNS)
                values[part, columns] = weights @ self.values[used, columns]
        return values, distances

    def write(self, path: str | Path) -> None:
        """A `.vtu` file for ParaView, with an array for each electrode. Cubic elements go as quadratic
        ones."""
        shown = LagrangeSpace(self.space.mesh, min(self.space.degree, 2))
        values = self.space.weights_in(*shown.places).astype(np.float32) @ self.values
        values = self._with_near_fields(values, shown.points)
        write_tetrahedra(Path(path), shown, dict(zip(self.electrodes, values.T, strict=True)), {})

    def _with_near_fields(self, values: np.ndarray, points: Floats) -> np.ndarray:
        for column, field in enumerate(self.near_fields, -len(self.near_fields)):
            values[:, column] += field(points)
        return values


def lead_field_needs(nodes: int, electrodes: int) -> tuple[float, float]:
    """The seconds on one core, and the bytes at the peak. The rates were tuned to limbs."""
    return nodes * (25e-6 + 0.4e-6 * max(electrodes, 16)), nodes * (2200 + 4 * electrodes)


@stage()
def lead_fields(conductor: VolumeConductor, *, comm: "MPI.Intracomm") -> LeadField:
    """Collective. The solvers load only here, which a cached result spares."""
    from participants.fat_layer.lead_fields.solve import solve

    started, space, electrodes = time.perf_counter(), conductor.conduction.space, conductor.electrodes
    log.info("Solving for %d lead fields on %s nodes.", len(electrodes.names), f"{space.size:,}")
    values = solve(conductor, comm)
    log.info("The lead fields took %.1f s.", time.perf_counter() - started)
    return LeadField(space, values, electrodes.names, electrodes.positions, conductor.near_fields)

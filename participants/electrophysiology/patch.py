"""A patch of skin that holds a grid at all small shifts.

The units' potentials are smooth along the skin. They are computed once, on a lattice of electrodes over the
patch, and each shifted grid interpolates them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from adapter.arrays import Floats
from participants.common.anatomy.electrodes.montage import amid, channel_names, montage_matrix
from participants.common.anatomy.model import Anatomy
from participants.common.errors import SettingError
from participants.common.settings.sections.output import ElectrodeSettings
from participants.electrophysiology.single_fibres.potentials import padded
from participants.electrophysiology.stepper import UnitPotentials

REACH = 2.0
"""In cm: the largest shift, along or across, that a patch holds."""
_ALONG, _FOR_DIFFERENCES, _ACROSS = 0.75, 0.5, 1.05
"""The lattice's pitch along and across the fibres, over the depth of the shallowest. These were tuned on the
thigh and on a cylinder."""
_MOST_ELECTRODES, _DEGREE = 400, 5


@dataclass(frozen=True, eq=False)
class Patch:
    lattice: ElectrodeSettings
    lattice_offsets: list[Floats]
    grid_offsets: list[Floats]
    """Those of the rows and of the columns from the centre in cm, without a shift."""

    def shifted(self, potentials: UnitPotentials, grid: ElectrodeSettings) -> UnitPotentials:
        """From those of the lattice."""
        along, across = (
            make_interp_spline(known, np.eye(len(known)), min(_DEGREE, len(known) - 1))(wanted + shift)
            for known, wanted, shift in zip(self.lattice_offsets, self.grid_offsets, grid.shift, strict=True)
        )
        needles = [own.channel for own in potentials.needles]
        electrodes = block_diag(np.kron(along, across), np.eye(len(needles)))
        montage = montage_matrix(len(along) * len(across), grid, len(needles))
        channels, count = montage.shape[0], electrodes.shape[1]
        weights = np.zeros((padded(count), padded(channels)), np.float32)
        weights[:count, :channels] = (montage @ electrodes).T
        return replace(
            potentials,
            muscles=[replace(muscle, values=muscle.values @ weights) for muscle in potentials.muscles],
            channels=channel_names(grid) + needles,
            positions=amid(montage, electrodes @ potentials.positions),
            description=[
                *(line for line in potentials.description if not line.startswith(("  ", "The distance"))),
                f"The shifted grid is interpolated from {self.lattice.rows} x {self.lattice.columns} "
                "electrodes.",
            ],
        )


def may_have_patch(grid: ElectrodeSettings) -> bool:
    """Whether it is shifted a little, and measured against something that stays."""
    stays = isinstance(grid.reference, list) or grid.reference in ("skin", "start", "end")
    return grid.layout == "grid" and 0 < max(map(abs, grid.shift)) <= REACH and stays


def patch_around(anatomy: Anatomy, grid: ElectrodeSettings) -> Patch | None:
    """For a grid without a shift. None where it does not fit on the skin, or where fibres lie so
    near that it would cost too much."""
    tracks = [anatomy.tracks(muscle, np.ones(1), 0.3)[0] for muscle in anatomy.muscles]
    offsets, fibres = anatomy.skin.offsets(grid), KDTree(np.vstack([t.points.reshape(-1, 3) for t in tracks]))
    halves = np.array([own[-1] + REACH for own in offsets])
    along = _ALONG if grid.montage == "monopolar" else _FOR_DIFFERENCES
    pitches = np.array([along, _ACROSS if grid.angle % 180 == 0 else along])

    def lattice(pitch: Floats) -> ElectrodeSettings:
        """It has half a pitch to spare, because a spline errs most at its ends."""
        rows, columns = (math.ceil(count) + 2 for count in 2 * halves / pitch)
        sizes = {"rows": rows, "columns": columns, "spacing": pitch.tolist()}
        return grid.without("montage").model_copy(update=sizes)

    try:
        depth = fibres.query(anatomy.skin.centres(lattice(np.full(2, 0.5)))[1])[0].min()
        found = lattice(np.maximum(depth * pitches, 0.1).round(2))
        if found.rows * found.columns > _MOST_ELECTRODES:
            return None
        anatomy.skin.electrodes(found)
    except SettingError:
        return None
    return Patch(found, anatomy.skin.offsets(found), offsets)

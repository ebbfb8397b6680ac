"""Where the probes lie in the tissue."""

import numpy as np
from scipy import sparse

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.model import Anatomy
from participants.common.errors import SettingError
from participants.common.settings.sections.output import ProbeSettings


def probe_points(anatomy: Anatomy, index: int, probe: ProbeSettings) -> list[tuple[float, sparse.csr_array]]:
    """The sign and the (1, nodes) weights over the whole anatomy of each of a probe's points. Those of a
    unit's voltage are over the muscle's lines."""
    terms = []
    for sign, key, point in ((1.0, "at", probe.at), (-1.0, "minus", probe.minus)):
        if point is not None:
            weights = anatomy.weights_at(np.array([point]))
            if not weights.nnz:
                nearest = anatomy.points[np.linalg.norm(anatomy.points - point, axis=1).argmin()]
                raise SettingError(
                    f"probes.{index}.{key}",
                    f"{format_point(point)} is in neither the muscle nor the fat.\n"
                    f"Move it into the tissue, which is nearest at {format_point(nearest.round(3) + 0)} cm.",
                )
            terms.append(
                (sign, weights if probe.unit is None else anatomy.membrane_weights_at(np.array(point)))
            )
    return terms


def outside_territory(anatomy: Anatomy, probe: ProbeSettings, factor: Floats) -> str:
    """The cause and the remedy, given the (muscle's nodes,) relative factor of the probe's unit."""
    inside = anatomy.muscle.points[factor >= 0.5 * factor.max()]
    nearest = inside[np.linalg.norm(inside - probe.at, axis=1).argmin()]
    return (
        f"this point is outside the territory of unit {probe.unit}.\n"
        f"Move it, for instance to {format_point(nearest.round(3) + 0)}, or lower units.cutoff."
    )

"""The motor units' centres, radii and junctions, as the report draws them."""

import numpy as np
from scipy import sparse

from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.line_mesh import LineMesh
from participants.electrophysiology.motor_units.pool import Pool


def units_preview(muscle: LineMesh, pool: Pool) -> dict[str, np.ndarray]:
    """They are NaN for a unit without fibres."""
    by_line = sparse.kron(sparse.eye_array(len(muscle.lines)), np.ones((muscle.layers, 1)), format="csr")
    weights = (pool.factors.multiply(muscle.node_volumes(np.ones(len(muscle.quads)))) @ by_line).toarray()
    totals = weights.sum(axis=1, keepdims=True)
    weights /= np.where(totals > 0, totals, np.nan)
    middle, central = muscle.lines[:, muscle.layers // 2], weights.argmax(axis=1)
    centres, along = weights @ middle, unit((muscle.lines[:, -1] - muscle.lines[:, 0]).sum(axis=0))
    across = middle - np.outer(middle @ along, along)
    places = [
        [
            np.interp(junctions[line], muscle.arc_lengths[line], coordinate)
            for coordinate in muscle.lines[line].T
        ]
        for junctions, line in zip(pool.junctions, central, strict=True)
    ]
    return {
        "centres": centres,
        "radii": np.sqrt(np.abs(weights @ (across**2).sum(axis=1) - ((weights @ across) ** 2).sum(axis=1))),
        "junctions": np.where(totals > 0, places, np.nan),
    }

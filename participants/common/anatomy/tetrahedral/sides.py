"""The side of a muscle on which the true skin lies, where fat and skin are grown all around it."""

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.anatomy.ties import principal_axes

_CURVED = 0.35
"""A sheet counts as curved if its bend is this share of its thickness, both as standard deviations."""


def away_from(others: TetrahedralMesh, fibres: FibreBundle, axis: Floats) -> Floats | None:
    """From the other tissues beside a muscle's middle to that, unless they are few or lie all around it."""
    centre = np.average(fibres.lines.mean(axis=1), axis=0, weights=fibres.areas * fibres.lengths)
    offsets, spread = others.centres - centre, np.std(fibres.points @ axis)
    weights = others.sizes * np.exp(-2 * (offsets @ axis / spread) ** 2)
    if weights.sum() < 0.03 * fibres.areas @ fibres.lengths:
        return None
    offsets -= np.outer(offsets @ axis, axis)
    pull = np.average(unit(offsets), axis=0, weights=weights)
    return -unit(pull) if np.linalg.norm(pull) > 0.3 else None


def convex_side(fibres: FibreBundle) -> Floats | None:
    """Of a muscle that is curved as a sheet under the skin is."""
    points = fibres.lines[:, ::4].reshape(-1, 3)
    axes = principal_axes(points)
    height, u, v = axes @ (points - points.mean(axis=0)).T
    terms = np.column_stack([u**2, v**2, u * v, u, v, np.ones(len(u))])
    fit = np.linalg.lstsq(terms, height)[0]
    bend = fit[0] * np.std(u**2) + fit[1] * np.std(v**2)
    is_sheet = np.std(u) > 2 * (thickness := np.std(height - terms @ fit))
    return -np.sign(bend) * axes[0] if is_sheet and abs(bend) > _CURVED * thickness else None

"""Interpolation with radial basis functions, as one dense system over all vertices."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from adapter.arrays import Floats
from adapter.config.model import RadialBasis
from adapter.errors import CouplingError
from adapter.mapping.basis_functions import evaluate

#: The most entries of the dense matrices; building them takes about 40 bytes an entry.
MAX_ENTRIES = 100_000_000
_MAX_POLYNOMIAL_CONDITION = 1e5


def radial_basis(vertices: Floats, points: Floats, basis: RadialBasis) -> Floats:
    """The dense matrix (points, vertices) that interpolates from vertices (n, dim) onto points."""
    if len(vertices) * (len(vertices) + len(points)) > MAX_ENTRIES:
        raise CouplingError(
            f"a global RBF mapping between {len(vertices):,} and {len(points):,} vertices needs more than "
            f"{MAX_ENTRIES:,} matrix entries.\nUse <mapping:nearest-projection> or coarser coupling meshes."
        )
    alive = [axis for axis in range(vertices.shape[1]) if axis not in basis.dead_axes]
    vertices, points = vertices[:, alive], points[:, alive]
    _refuse_duplicates(vertices)
    system, samples = evaluate(basis, cdist(vertices, vertices)), evaluate(basis, cdist(points, vertices))
    if basis.polynomial == "off":
        return _divide(samples, system)
    at_vertices, at_points = _affine_terms(vertices, points)
    if basis.polynomial == "on":
        zeros = np.zeros((at_vertices.shape[1],) * 2)
        saddle = np.block([[system, at_vertices], [at_vertices.T, zeros]])
        return np.ascontiguousarray(_divide(np.hstack((samples, at_points)), saddle)[:, : len(vertices)])
    operator = _divide(samples, system)
    return operator + (at_points - operator @ at_vertices) @ np.linalg.pinv(at_vertices)


def _divide(samples: Floats, symmetric: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(symmetric, samples.T).T, np.float64)
    except np.linalg.LinAlgError:
        raise CouplingError(
            "the RBF system is singular.\nUse a narrower or a compact basis function."
        ) from None


def _affine_terms(vertices: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The columns 1, x, y, z at both sets, widest axis first, without those that spoil the fit."""
    centre, extents = vertices.mean(axis=0), np.ptp(vertices, axis=0)
    axes = np.argsort(-extents, kind="stable")

    def terms(positions: Floats) -> Floats:
        return np.column_stack(
            (np.ones(len(positions)), (positions - centre)[:, axes] / (extents.max() or 1))
        )

    at_vertices = terms(vertices)
    kept = [0]
    for column in range(1, at_vertices.shape[1]):
        trial = at_vertices[:, [*kept, column]]
        if len(kept) < len(vertices) and np.linalg.cond(trial) <= _MAX_POLYNOMIAL_CONDITION:
            kept.append(column)
    return at_vertices[:, kept], terms(points)[:, kept]


def _refuse_duplicates(vertices: Floats) -> None:
    gaps = KDTree(vertices).query(vertices, k=2)[0][:, 1]
    twins = np.flatnonzero(gaps <= 1e-14 * np.ptp(vertices, axis=0).max())
    if len(twins):
        raise CouplingError(
            f"two vertices lie at {tuple(vertices[twins[0]].tolist())}, which makes the RBF system singular."
            "\nSet each vertex once, on the rank that owns it, and mark as dead only axes without extent."
        )

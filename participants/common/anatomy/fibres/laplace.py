"""The Laplace field from a muscle's origin to its insertion, and its streamlines.

It is solved with Crouzeix and Raviart's elements. Their gradient is a flux without divergence that crosses no
wall, so a streamline can end nowhere but at an end of the muscle, however coarse the cells are.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from adapter.arrays import Floats, Indices
from participants.common.anatomy.fibres.ends import Ends
from participants.common.anatomy.simplex_meshes import TetrahedralMesh

_MOST_STEPS = 20_000
_STILL = 1e-4
"""Of the mean flux. Where there is less, as deep inside a cap, round-off would give its direction."""


def laplace_flux(muscle: TetrahedralMesh, ends: Ends) -> Floats:
    """(cells, 3)"""
    faces, gradients = muscle.faces, -3 * muscle.gradients
    local = gradients @ gradients.mT * muscle.sizes[:, None, None]
    matrix = sparse.csr_array(
        (local.ravel(), (np.repeat(faces, 4, axis=1).ravel(), np.tile(faces, 4).ravel()))
    )
    outer, values = faces[muscle.neighbours < 0], np.zeros(matrix.shape[0])
    values[outer[ends.insertion]] = 1
    free = np.setdiff1d(faces, outer[ends.origin | ends.insertion])
    inner = matrix[free][:, free]
    # Linear elements on the nodes are the coarse grid.
    corners = np.empty((len(values), 3), np.int64)
    corners[faces] = muscle.cells[:, [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]]
    nodes = np.unique(corners[free], return_inverse=True)[1]
    coarse = sparse.csr_array(
        (np.full(nodes.size, 1 / 3), (np.repeat(np.arange(len(free)), 3), nodes.ravel()))
    )
    reduced = coarse.T @ inner @ coarse
    factor = splu(
        sparse.csc_array(reduced + 1e-10 * sparse.diags_array(reduced.diagonal())),
        "MMD_AT_PLUS_A",
        0,
        options={"SymmetricMode": True},
    )
    diagonal = inner.diagonal()
    two_level = LinearOperator(inner.shape, lambda r: r / diagonal + coarse @ factor.solve(coarse.T @ r))
    values[free] = cg(inner, -(matrix @ values)[free], rtol=1e-10, maxiter=3000, M=two_level)[0]
    flux = np.einsum("ci,cix->cx", values[faces], gradients)
    speeds = np.linalg.norm(flux, axis=1, keepdims=True)
    return np.where(speeds > _STILL * speeds.mean(), flux, 0)


def streamlines(
    muscle: TetrahedralMesh, ends: Ends, flux: Floats, seeds: Floats, cells: Indices
) -> tuple[list[Floats], np.ndarray]:
    """From each seed downstream, cell by cell: rows of a point and the flux's size on the way to it.

    Also returns whether each has reached an end.
    """
    is_wall = muscle.neighbours < 0
    is_wall[is_wall] = ~(ends.origin | ends.insertion)
    rates, speeds = np.einsum("cix,cx->ci", muscle.gradients, flux), np.linalg.norm(flux, axis=1)
    active, points, reached = np.arange(len(seeds)), seeds, np.zeros(len(seeds), bool)
    steps = [(active, np.column_stack([seeds, speeds[cells]]))]
    for _ in range(_MOST_STEPS):
        weights = muscle.barycentric(cells, points)
        leaves = (rates[cells] < -1e-7 * np.abs(rates[cells]).max(axis=1, keepdims=True)) & ~is_wall[cells]
        times = np.where(leaves, weights.clip(0) / np.where(leaves, -rates[cells], 1), np.inf)
        moves = leaves.any(axis=1)
        active, cells, times = active[moves], cells[moves], times[moves]
        points = points[moves] + times.min(axis=1)[:, None] * flux[cells]
        steps.append((active, np.column_stack([points, speeds[cells]])))
        cells = muscle.neighbours[cells, times.argmin(axis=1)]
        reached[active[cells < 0]] = True
        active, points, cells = active[cells >= 0], points[cells >= 0], cells[cells >= 0]
        if not len(active):
            break
    return by_path(steps, len(seeds)), reached


def by_path(steps: list[tuple[Indices, Floats]], count: int) -> list[Floats]:
    """The rows of each path, from those of all paths that were still going in each step."""
    owners, rows = (np.concatenate(parts) for parts in zip(*steps, strict=True))
    return np.split(
        rows[np.argsort(owners, kind="stable")], np.bincount(owners, minlength=count).cumsum()[:-1]
    )

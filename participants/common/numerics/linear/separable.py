"""Direct solver for a prism: a muscle that has one cross-section along its whole length.

Its matrix is K x M1 + D x K1, where M1 and K1 are the mass and stiffness of a line. In the modes K v = mu D v
of the cross-section, each mode is one tridiagonal system along the muscle. A solve is then two products of
dense matrices, which are bound by arithmetic and not by memory. Each rank holds the modes on its own lines.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg import eigh

from adapter.arrays import Floats
from participants.common.numerics.linear.lines import TridiagonalLines

MOST_LINES = 1500
"""The cost of a node grows with the lines, and beyond this multigrid is faster."""
_ROUND_OFF = 1e-10


def cross_section(matrix: PETSc.Mat, length: int) -> tuple[sparse.csr_array, sparse.csr_array] | None:
    """K and D, if the matrix has that form for lines of `length` nodes. Collective."""
    comm, (first, end), lines = matrix.comm.tompi4py(), matrix.getOwnershipRange(), matrix.size[0] // length
    if lines > MOST_LINES:
        return None
    entries = [matrix.getRow(row) for row in range(first, end, length)]
    starts = np.cumsum([0, *(len(columns) for columns, _ in entries)])
    columns, values = (
        np.concatenate([np.empty(0, kind), *(e[i] for e in entries)]) for i, kind in enumerate((int, float))
    )
    ends = sparse.vstack(
        comm.allgather(sparse.csr_array((values, columns, starts), (len(entries), matrix.size[1]))), "csr"
    )
    same, onward = ends[:, 0::length], ends[:, 1::length]
    across = 2 * (same + onward)
    along = same - across / 3
    # A product with a random tensor shows whether the first layer stands for all.
    random = np.random.default_rng(0)
    by_line = random.normal(size=lines)
    by_layer = random.normal(size=length)
    own = slice(first // length, end // length)
    x, y = matrix.createVecs()
    x.array[:] = np.outer(by_line[own], by_layer).ravel()
    matrix.mult(x, y)
    mass, stiffness = (sparse.diags_array([b[:-1], d, b[:-1]], offsets=[-1, 0, 1]) for d, b in _bands(length))
    expected = np.outer((across @ by_line)[own], mass @ by_layer) + np.outer(
        (along @ by_line)[own], stiffness @ by_layer
    )
    misfits = np.abs(y.array_r.reshape(-1, length) - expected) / same.diagonal()[own, None]
    return (across, along) if all(comm.allgather(misfits.max(initial=0) < _ROUND_OFF)) else None


class SeparableFactor:
    """All methods are collective."""

    def __init__(
        self, matrix: PETSc.Mat, across: sparse.csr_array, along: sparse.csr_array, is_singular: bool
    ) -> None:
        self._comm = comm = matrix.comm.tompi4py()
        self._keeper = matrix.createVecLeft()  # PETSc frees its communicator with the last object on it
        self._counts = np.diff(matrix.getOwnershipRanges()).tolist()
        self._length = length = matrix.size[0] // across.shape[0]
        parts = None
        if comm.rank == 0:
            values, modes = eigh(across.toarray(), along.toarray(), overwrite_a=True, overwrite_b=True)
            values[0] *= not is_singular
            cuts = np.cumsum(self._counts)[:-1] // length
            parts = list(zip(np.split(values, cuts), np.split(modes, cuts), strict=True))
        values, modes = comm.scatter(parts) if comm.size > 1 or not parts else parts[0]
        self._modes = np.ascontiguousarray(modes)
        diagonal, beside = (
            values[:, None] * mass + stiffness for mass, stiffness in zip(*_bands(length), strict=True)
        )
        if is_singular and len(values) and not sum(self._counts[: comm.rank]):
            diagonal[0, 0] *= 2  # this grounds the constant
        self._lines = TridiagonalLines(diagonal.ravel(), beside.ravel(), length)
        self.positive_definite = all(comm.allgather(self._lines.positive_definite))
        self._all, self._own = np.empty((across.shape[0], length)), np.empty(diagonal.size)

    def solve(self, b: Floats) -> Floats:
        """This rank's entries of the solution, from its entries of the right-hand side."""
        np.matmul(self._modes.T, b.reshape(-1, self._length), out=self._all)
        if self._comm.size == 1:
            self._lines.solve(self._all)
        else:
            self._comm.Reduce_scatter(self._all, self._own, self._counts)
            self._lines.solve(self._own)
            self._comm.Allgatherv(self._own, (self._all, self._counts))
        return np.ravel(self._modes @ self._all)


def _bands(length: int) -> list[tuple[Floats, Floats]]:
    """The diagonal and the band beside it, of the mass and of the stiffness of a line of unit cells."""
    cells, inner = np.convolve(np.ones(length - 1), [1, 1]), np.append(np.ones(length - 1), 0)
    return [(cells / 3, inner / 6), (cells, -inner)]

"""A banded Cholesky factor, held whole by every rank.

A muscle is long and thin, so numbering it layer by layer leaves little more fill than nested dissection,
and the band is stored without indices and read in order.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.linalg.lapack import dpbtrf
from scipy.sparse.csgraph import reverse_cuthill_mckee

from participants.common.geometry.body import Indices

_NEGLIGIBLE = 1e-20
"""Entries this far below the factor's largest are dropped: their products would be slow subnormals."""


class Band:
    """The numbering that gives a matrix a narrow band. All methods are collective."""

    def __init__(self, matrix: PETSc.Mat, order: Indices | None) -> None:
        """`order` is a sort key for each local row. Without it, reverse Cuthill-McKee finds one."""
        self.comm = matrix.comm.tompi4py()
        self.counts = np.diff(matrix.getOwnershipRanges())
        self.own = slice(*matrix.getOwnershipRange())
        rows = _local_rows(matrix)
        if order is None:
            self.order = reverse_cuthill_mckee(sparse.vstack(self.comm.allgather(rows), "csr"), True)
        else:
            self.order = np.argsort(np.concatenate(self.comm.allgather(order)))
        self.place = np.argsort(self.order).astype(np.int32)
        reach = np.repeat(self.place[self.own], np.diff(rows.indptr)) - self.place[rows.indices]
        self.width = max(self.comm.allgather(int(reach.max(initial=0))))
        self.entries = len(self.order) * (self.width + 1)


class BandCholesky:
    """Solves with a positive definite matrix. All methods are collective."""

    def __init__(self, matrix: PETSc.Mat, band: Band, precision: str) -> None:
        self._band = band
        whole = sparse.vstack(band.comm.allgather(_local_rows(matrix)), "coo")
        row, column = band.place[whole.row], band.place[whole.col]
        lower = row >= column
        stored = np.zeros((band.width + 1, len(band.order)), order="F")
        stored[(row - column)[lower], column[lower]] = whole.data[lower]
        factor, info = dpbtrf(stored, lower=1, overwrite_ab=1)
        self.positive_definite = info == 0
        if precision == "single":
            factor = factor.astype(np.float32, order="F")
            factor[np.abs(factor) < _NEGLIGIBLE * factor[0].max()] = 0
        self._factor, (self._substitute,) = factor, get_lapack_funcs(("pbtrs",), (factor,))
        self._whole = np.empty(len(band.order))

    def solve(self, b: PETSc.Vec) -> np.ndarray:
        """This rank's entries of the solution."""
        band = self._band
        band.comm.Allgatherv(b.array_r, (self._whole, band.counts))
        scale = np.abs(self._whole).max()
        if scale == 0 or not np.isfinite(scale):
            return np.full(b.local_size, scale)
        rhs = (self._whole[band.order] / scale).astype(self._factor.dtype, copy=False)
        solution, _ = self._substitute(self._factor, rhs, lower=1, overwrite_b=1)
        return np.multiply(solution[band.place[band.own]], scale, dtype=float)


def _local_rows(matrix: PETSc.Mat) -> sparse.csr_matrix:
    return sparse.csr_matrix(matrix.getValuesCSR()[::-1], shape=(matrix.local_size[0], matrix.size[1]))

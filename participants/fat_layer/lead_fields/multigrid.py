"""Conjugate gradients with two-level multigrid, for many loads at once.

Gauss-Seidel sweeps smooth the error of high-order elements, and a factor of the linear elements' matrix
removes the rest. A sweep is bound by the memory that it reads, so it takes dozens of loads together, in
single precision.
"""

import ctypes
from dataclasses import dataclass
from importlib.resources import files

from mpi4py import MPI

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adapter.arrays import Floats, Indices
from participants.common.errors import SolverError
from participants.common.numerics.compiled_kernels import call, load_library
from participants.common.numerics.linear.matrices import dissection_order

TOLERANCE = 3e-4
"""Of the error's energy norm, as the preconditioned residual estimates it."""
_MOST_ITERATIONS, _LANES = 600, 8


@dataclass(frozen=True, eq=False)
class Levels:
    """A definite matrix as the sweeps read it, in the `order` of their rows."""

    order: np.ndarray
    arrays: list[np.ndarray]
    """The inverse diagonal. Then starts, columns and values of: the lower and the upper triangle, the
    interpolation from the coarse nodes, and the two triangles of the coarse factor. Last, the inverse pivots
    of that
    factor."""

    @classmethod
    def of(
        cls, matrix: sparse.csr_array, coarse: sparse.csr_array, prolong: sparse.csr_array, points: Floats
    ) -> "Levels":
        """Both matrices are insulated, so one coarse node is grounded, which solves any balanced load
        exactly. `prolong` is (rows, coarse rows), and `points` are the rows' positions."""
        order, diagonal, size = _along_z_curve(points).astype(np.int32), matrix.diagonal(), matrix.shape[0]
        ground = int(coarse.diagonal().argmax())
        conductance = coarse[ground, ground]
        diagonal[prolong[:, [ground]].toarray().argmax()] += conductance
        coarse = sparse.csr_array(
            coarse + sparse.coo_array(([conductance], ([ground], [ground])), coarse.shape)
        )
        arrays, most = [(1 / diagonal[order]).astype(np.float32)], matrix.nnz
        for is_upper in (0, 1):
            arrays += [np.empty(size + 1, np.int64), np.empty(most, np.int32), np.empty(most, np.float32)]
            given = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32, copy=False), matrix.data
            call(
                _kernel(_LANES).triangle,
                size,
                is_upper,
                *given,
                order,
                np.argsort(order).astype(np.int32),
                *arrays[-3:],
            )
            arrays[-2:] = [array[: arrays[-3][-1]] for array in arrays[-2:]]  # the rest was never touched
        pivots, coarse_order, lower = _factored(coarse)
        for rows in (prolong[order][:, coarse_order], lower, sparse.csr_array(lower.T)):
            arrays += [
                rows.indptr.astype(np.int64),
                rows.indices.astype(np.int32),
                rows.data.astype(np.float32),
            ]
        arrays.append((1 / pivots).astype(np.float32))
        return cls(order, arrays)

    @classmethod
    def shared(cls, own: "Levels | None", comm: MPI.Intracomm) -> "Levels":
        """That of rank 0. Collective."""
        arrays = [own.order, *own.arrays] if own else []
        kinds = comm.bcast([(len(array), array.dtype) for array in arrays])
        for array in (arrays := arrays or [np.empty(*kind) for kind in kinds]):
            comm.Bcast(array)
        return cls(arrays[0], arrays[1:])


class _Rows(ctypes.Structure):
    _fields_ = [(name, ctypes.c_void_p) for name in ("starts", "columns", "values")]


class Multigrid:
    """On one process. A load's solution does not depend on the others that it is solved with."""

    def __init__(self, levels: Levels) -> None:
        self._levels, arrays = levels, levels.arrays
        rows = [
            _Rows(*(array.ctypes.data for array in arrays[start : start + 3])) for start in range(1, 16, 3)
        ]
        self._rows, self._factor, self._coarse_size = rows[:3], (*rows[3:], arrays[-1]), len(arrays[-1])
        self.cycles = 0

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """(rows, n) for (rows, n) loads, both in the order of the levels."""
        (size, count), inverse = loads.shape, self._levels.arrays[0]
        width = -(-count // _LANES) * _LANES
        kernel, (x, r, z, p, q, change) = _kernel(width), (_aligned(size, width) for _ in range(6))
        r[:, :count] = loads
        alpha = np.zeros(width, np.float32)
        rz = np.zeros(width)
        pq = np.zeros(width)
        before = np.full(width, np.inf)
        for iteration in range(_MOST_ITERATIONS):
            coarse = np.zeros((self._coarse_size, width), np.float32)
            call(kernel.descend, size, *self._rows, inverse, alpha, x, r, z, p, q, coarse)
            call(kernel.solve_coarse, self._coarse_size, *self._factor, coarse)
            call(kernel.ascend, size, *self._rows, inverse, r, z, coarse, change, rz)
            self.cycles += 1
            if not iteration:
                goal = TOLERANCE**2 * rz
            if not np.isfinite(rz).all():
                break
            if not (goes_on := rz > goal).any():
                return x[:, :count]
            call(
                kernel.turn,
                size,
                self._rows[0],
                (goes_on * rz / before).astype(np.float32),
                r,
                z,
                change,
                p,
                q,
                pq,
            )
            alpha[:], before = goes_on * rz / np.where(goes_on, pq, 1), np.where(goes_on, rz, np.inf)
        raise SolverError(
            f"The lead fields have not converged after {iteration + 1} iterations.\n"
            "Check limb.sigma, whose values should be within a factor of 100,000, and the mesh for flat "
            "cells."
        )


def _factored(matrix: sparse.csr_array) -> tuple[Floats, Indices, sparse.csr_array]:
    """D, the order of the rows and L, of the factors L D L' without their unit diagonal.

    The sweeps read them for all loads at once, which is several times faster than the solves of MUMPS.
    """
    order = dissection_order(matrix)
    factor = splu(sparse.csc_array(matrix[order][:, order]), "NATURAL", 0, options={"SymmetricMode": True})
    return factor.U.diagonal(), order[np.argsort(factor.perm_c)], sparse.csr_array(sparse.tril(factor.L, -1))


def _kernel(width: int) -> ctypes.CDLL:
    return load_library(f"#define WIDTH {width}\n{files(__package__).joinpath('multigrid.c').read_text()}")


def _aligned(rows: int, width: int) -> np.ndarray:
    """Zeros that begin at a cache line."""
    values = np.zeros(rows * width + 16, np.float32)
    return values[-values.ctypes.data % 64 // 4 :][: rows * width].reshape(rows, width)


def _along_z_curve(points: Floats) -> Indices:
    """Morton's order, in which neighbours mostly share the processor's cache."""
    places = ((points - points.min(axis=0)) / np.ptp(points, axis=0).max() * 4095).astype(np.int64)
    spread = sum((np.arange(4096) >> bit & 1) << 3 * bit for bit in range(12))
    return np.argsort(np.asarray(spread)[places] @ [1, 2, 4], kind="stable")

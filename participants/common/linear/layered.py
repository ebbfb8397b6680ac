"""A direct solver for a matrix whose unknowns lie in layers that touch only their neighbours.

Such a matrix is block tridiagonal. Eliminating layer after layer leaves a dense, symmetric block for each;
half of its inverse is stored, without indices, and read in order. A solve is bound by the memory that it
reads, and for a long, thin muscle this is a small part of what a sparse or banded factor takes.
"""

import ctypes
from functools import lru_cache
from importlib.resources import files

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri

from participants.common.geometry.body import Floats, Indices
from participants.common.linear.matrices import local_rows
from participants.common.native import load_library

_PANEL, _VECTOR_BYTES = 4, 32
_NEGLIGIBLE = 1e-20
"""Entries this far below a block's largest are dropped: their products would be slow subnormals."""


def layer_sizes(matrix: PETSc.Mat, layers: Indices) -> Indices:
    """The unknowns in each layer, given the layer of each local row. Collective."""
    comm = matrix.comm.tompi4py()
    return comm.allreduce(np.bincount(layers, minlength=max(comm.allgather(layers.max(initial=0))) + 1))


class LayeredFactor:
    """Every rank holds the whole factor of a positive definite matrix. All methods are collective."""

    def __init__(self, matrix: PETSc.Mat, layers: Indices, precision: str) -> None:
        """`layers` is the layer of each local row; `precision` is "single" or "double"."""
        self._comm, self._counts = matrix.comm.tompi4py(), np.diff(matrix.getOwnershipRanges()).tolist()
        self._keeper = matrix.createVecLeft()  # PETSc frees its communicator with the last object on it
        self._real = np.dtype(np.float32 if precision == "single" else np.float64)
        layers = np.concatenate(self._comm.allgather(layers))
        self._order = np.argsort(layers, kind="stable")
        self._own = np.argsort(self._order)[slice(*matrix.getOwnershipRange())]
        self._whole = np.empty(len(layers))

        ordered = sparse.vstack(self._comm.allgather(local_rows(matrix)), "csr")[self._order][:, self._order]
        layers, entries = layers[self._order], ordered.tocoo()
        first = np.flatnonzero(np.diff(layers, prepend=-1, append=-1)).astype(np.int64)
        lower = layers[entries.col] < layers[entries.row]
        below = sparse.csr_array(
            (entries.data[lower], (entries.row[lower], entries.col[lower])), ordered.shape
        )
        self.positive_definite = True
        arrays = [first, *self._eliminate(ordered, below, first)]
        for part in (below, below.T.tocsr()):
            arrays += [
                part.indptr.astype(np.int32),
                part.indices.astype(np.int32),
                part.data.astype(self._real),
            ]
        self._x = np.empty(len(layers), self._real)
        self._arrays = [*arrays, self._x, *np.empty((2, np.diff(first).max() + _VECTOR_BYTES), self._real)]
        self._arguments = [
            ctypes.c_long(len(first) - 1),
            *(ctypes.c_void_p(a.ctypes.data) for a in self._arrays),
        ]
        c_type = "float" if precision == "single" else "double"
        source = f"typedef {c_type} real;\n{files(__package__).joinpath('layered.c').read_text()}"
        self._substitute = load_library(source).substitute
        self._substitute.restype = None

    def solve(self, b: Floats) -> Floats:
        """This rank's entries of the solution, from its entries of the right-hand side."""
        self._comm.Allgatherv(b, (self._whole, self._counts))
        scale = max(self._whole.max(), -self._whole.min())
        if scale == 0 or not np.isfinite(scale):
            return np.full(len(b), scale)
        np.multiply(self._whole.take(self._order), 1 / scale, out=self._x, casting="same_kind")
        self._substitute(*self._arguments)
        return np.multiply(self._x.take(self._own), scale, dtype=float)

    def _eliminate(
        self, matrix: sparse.csr_array, below: sparse.csr_array, first: Indices
    ) -> list[np.ndarray]:
        """Where each layer's packed inverse begins, and all of them."""
        width = _VECTOR_BYTES // self._real.itemsize
        offsets = np.cumsum([0, *(len(_packing(size, width)) for size in np.diff(first))], dtype=np.int64)
        packed, inverse = np.zeros(offsets[-1], self._real), np.zeros((0, 0))
        for k in range(len(first) - 1):
            rows = slice(first[k], first[k + 1])
            coupling = below[rows, first[k] - len(inverse) : first[k]]
            factor, failed = dpotrf(matrix[rows, rows].toarray() - coupling @ (coupling @ inverse).T, lower=1)
            if failed:
                self.positive_definite = False
                break
            half, _ = dpotri(factor, lower=1, overwrite_c=1)
            half[np.diag_indices(len(half))] /= 2
            half[np.abs(half) < _NEGLIGIBLE * half.diagonal().max()] = 0
            inverse = half + half.T
            packed[offsets[k] : offsets[k + 1]] = np.append(half.T, 0)[_packing(len(half), width)]
        return [offsets, packed]


@lru_cache(maxsize=4)
def _packing(size: int, width: int) -> Indices:
    """The flat, column-major entries of a square block in the kernel's order. The padding's is -1."""
    panels = []
    for row in range(0, size, _PANEL):
        rows = np.arange(row, row + _PANEL)[:, None]
        columns = np.arange(0, row + _PANEL, width)[:, None, None] + np.arange(width)
        panels.append(np.where((columns <= rows) & (rows < size), columns * size + rows, -1).ravel())
    return np.concatenate(panels)

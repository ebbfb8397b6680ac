"""Sparse Cholesky factor for a matrix that is solved with thousands of times, one load after the other.

A solve is bound by the memory that it reads. So columns with the same rows form a supernode, which has one
list of rows, and all values lie in the order of the sweeps, in single precision if that will do. The solves
of MUMPS and CHOLMOD take several times as long. The elimination is multifrontal, in double precision.

The ranks hold separate subtrees of the elimination tree, and rank 0 holds the top that joins them.
"""

import ctypes
import heapq
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.resources import files

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf
from scipy.sparse.csgraph import depth_first_order

from adapter.arrays import Floats, Indices
from participants.common.cache import digest
from participants.common.numerics.compiled_kernels import call, load_library
from participants.common.numerics.linear.matrices import dissection_order, local_rows

_WASTE = 0.02
"""The share of a supernode's values that may be zeros."""
_TOP = -1
_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class _Supernodes:
    """Each comes after its children. Its first rows are its own columns."""

    widths: Indices
    starts: Indices
    rows: np.ndarray
    parents: np.ndarray
    """A root's is the number of supernodes."""
    sizes: Indices
    """The values that each stores."""

    @classmethod
    def of(cls, matrix: sparse.csr_array, kernel: ctypes.CDLL) -> "_Supernodes":
        size, parents = matrix.shape[0], _tree(matrix, kernel)

        def walk(of: np.ndarray, last: np.ndarray, above: np.ndarray, count: Indices, rows: object) -> None:
            seen = np.full(len(last), -1, np.int32)
            call(kernel.structure, size, matrix.indptr, matrix.indices, of, last, above, seen, count, rows)

        columns, counts, begins = np.arange(size, dtype=np.int32), np.zeros(size, int), np.zeros(size, bool)
        walk(columns, columns, parents, counts, 0)
        call(kernel.group, size, parents, counts, _WASTE, begins)
        of, last = np.cumsum(begins, dtype=np.int32) - 1, columns[np.roll(begins, -1)]
        widths, parents = np.bincount(of), np.append(of, np.int32(len(last)))[parents[last]]
        starts = np.append(0, np.cumsum(widths - 1 + counts[last]))
        walk(of, last, parents, starts[:-1].copy(), rows := np.empty(starts[-1], np.int32))
        call(kernel.sizes, len(last), widths, starts, sizes := np.zeros(len(last), int))
        return cls(widths, starts, rows, parents, sizes)

    @cached_property
    def children(self) -> list[list[int]]:
        """The last list has the roots."""
        found: list[list[int]] = [[] for _ in range(len(self.parents) + 1)]
        for node, parent in enumerate(self.parents.tolist()):
            found[parent].append(node)
        return found

    def rows_of(self, node: int) -> np.ndarray:
        return self.rows[self.starts[node] : self.starts[node + 1]]

    def owners(self, ranks: int) -> Indices:
        """The rank of each, or `_TOP`. The largest subtree is split until it fits a rank's share."""
        weights, firsts = [*self.sizes.tolist(), 0], list(range(len(self.parents) + 1))
        for node, parent in enumerate(self.parents.tolist()):
            weights[parent] += weights[node]
            firsts[parent] = min(firsts[parent], firsts[node])
        owners, loads = np.full(len(self.parents), _TOP), np.zeros(ranks)
        subtrees = sorted((-weights[root], root) for root in self.children[-1])
        while subtrees and -subtrees[0][0] > weights[-1] / ranks:
            loads[0] += self.sizes[root := heapq.heappop(subtrees)[1]]
            for child in self.children[root]:
                heapq.heappush(subtrees, (-weights[child], child))
        for _, root in sorted(subtrees):
            owners[firsts[root] : root + 1] = rank = loads.argmin()
            loads[rank] += weights[root]
        return owners


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that depends only on the matrix's pattern and the precision."""

    pattern: str
    order: Indices
    nodes: _Supernodes

    @classmethod
    def of(cls, matrix: sparse.csr_array, pattern: str, kernel: ctypes.CDLL) -> "Analysis":
        size, order = matrix.shape[0], dissection_order(matrix)
        tree = sparse.csr_array(
            (np.ones(size), (_tree(_permuted(matrix, order), kernel), np.arange(size))), (size + 1,) * 2
        )
        order = order[depth_first_order(tree, size, return_predecessors=False)[:0:-1]]  # children first
        return cls(pattern, order, _Supernodes.of(_permuted(matrix, order), kernel))


class SupernodalFactor:
    """The factor of a positive definite matrix. All methods are collective."""

    def __init__(self, matrix: PETSc.Mat, precision: str, earlier: Analysis | None = None) -> None:
        """`precision` is "single" or "double". An `earlier` analysis serves if it fits."""
        self._comm = comm = matrix.comm.tompi4py()
        self._keeper = matrix.createVecLeft()  # PETSc frees its communicator with the last object on it
        self._counts = np.diff(matrix.getOwnershipRanges()).tolist()
        self._real = np.float32 if precision == "single" else np.float64
        self._kernel = _kernel(precision)
        self.analysis, owners, columns = comm.scatter(
            _analysed(comm.gather(local_rows(matrix)), comm.size, precision, earlier)
        )
        self._order, self._nodes = self.analysis.order, self.analysis.nodes
        of_columns = np.repeat(owners, self._nodes.widths)
        self._is_own, self._top = np.maximum(of_columns, 0) == comm.rank, np.flatnonzero(of_columns == _TOP)
        self.entries = int(self._nodes.sizes.sum())
        self.positive_definite = True
        updates: dict[int, Floats] = {}
        self._subtrees = self._eliminate(columns, owners == comm.rank, updates)
        for others in comm.gather(updates) or []:
            updates |= others
        self._joining = self._eliminate(columns, (owners == _TOP) & (comm.rank == 0), updates)
        self.positive_definite = all(comm.allgather(self.positive_definite))

    def solve(self, b: Floats) -> Floats:
        """This rank's entries of the solution, from its entries of the right-hand side."""
        whole, own = np.empty(len(self._order)), np.empty(len(b))
        self._comm.Allgatherv(b, (whole, self._counts))
        scale = np.abs(whole).max()  # keeps single precision within its range
        if scale < _SMALLEST or not np.isfinite(scale):
            return np.full(len(b), 0 * scale)
        x = (whole[self._order] * self._is_own / scale).astype(self._real)
        work = np.zeros(len(x) + 8, self._real)
        call(self._kernel.forward, *self._subtrees[1:], x, work)
        x[self._top] = self._comm.allreduce(x[self._top])
        call(self._kernel.forward, *self._joining[1:], x, work)
        call(self._kernel.backward, *self._joining, x, work)
        x[self._top] = self._comm.bcast(x[self._top])
        call(self._kernel.backward, *self._subtrees, x, work)
        whole[self._order] = x * self._is_own
        self._comm.Reduce_scatter(whole, own, self._counts)
        return scale * own

    def _eliminate(
        self, matrix: sparse.csr_array, chosen: np.ndarray, updates: dict[int, Floats]
    ) -> tuple[object, ...]:
        """The sweeps' arguments for a mask of supernodes. `updates` holds what each leaves to its parent."""
        nodes, kernel, numbers = self._nodes, self._kernel, np.flatnonzero(chosen).astype(np.int32)
        offsets = np.append(0, np.cumsum(nodes.sizes[numbers]))
        values, place = np.zeros(offsets[-1], self._real), np.empty(len(self._order), np.int32)
        # The same addresses serve ten thousands of calls.
        given = [array.ctypes.data for array in (matrix.indptr, matrix.indices, matrix.data, place)]
        for node, offset in zip(numbers.tolist(), offsets.tolist(), strict=False):
            rows, width = nodes.rows_of(node), nodes.widths[node]
            front = np.zeros((len(rows), len(rows)), order="F")
            call(kernel.assemble, len(rows), width, rows, *given, at := front.ctypes.data)
            for child in nodes.children[node]:
                left = nodes.rows_of(child)[nodes.widths[child] :]
                call(kernel.extend, len(left), left, updates.pop(child).T, given[-1], len(rows), at)
            upper, failed = dpotrf(front[:width, :width], lower=1)
            if failed:  # go on, because the other ranks wait
                self.positive_definite, upper = False, np.eye(width, order="F")
            lower = dtrsm(1.0, upper, front[width:, :width], side=1, lower=1, trans_a=1)
            call(kernel.pack, len(rows), width, upper.T, lower.T, values[offset:])
            if len(lower):
                updates[node] = dsyrk(-1.0, lower, 1.0, front[width:, width:], lower=1)
        return len(values), len(numbers), numbers, nodes.widths, nodes.starts, nodes.rows, values


def _analysed(
    parts: list[sparse.csr_array] | None, ranks: int, precision: str, earlier: Analysis | None
) -> list[tuple[Analysis, Indices, sparse.csr_array]] | None:
    """From the ranks' rows, for each rank: the analysis, the supernodes' owners and its own columns."""
    if parts is None:
        return None
    matrix = sparse.csr_array(sparse.vstack(parts, "csr"))
    parts.clear()
    kernel, pattern = _kernel(precision), digest(precision, matrix.indptr.tobytes(), matrix.indices.tobytes())
    analysis = earlier if earlier and earlier.pattern == pattern else Analysis.of(matrix, pattern, kernel)
    nodes = analysis.nodes
    owners, upper = nodes.owners(ranks), sparse.triu(_permuted(matrix, analysis.order), format="csr")
    of_columns = np.repeat(np.maximum(owners, 0), nodes.widths)
    masks = (sparse.diags_array((of_columns == rank).astype(float)) for rank in range(ranks))
    return [(analysis, owners, _with_short_indices(mask @ upper)) for mask in masks]


def _permuted(matrix: sparse.csr_array, order: Indices) -> sparse.csr_array:
    return _with_short_indices(matrix[order][:, order])


def _with_short_indices(matrix: sparse.csr_array) -> sparse.csr_array:
    indices, starts = (array.astype(np.int32, copy=False) for array in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, indices, starts), matrix.shape)


def _tree(matrix: sparse.csr_array, kernel: ctypes.CDLL) -> np.ndarray:
    parents, scratch = np.empty((2, matrix.shape[0]), np.int32)
    call(kernel.tree, len(parents), matrix.indptr, matrix.indices, parents, scratch)
    return parents


@lru_cache
def _kernel(precision: str) -> ctypes.CDLL:
    c_type = "float" if precision == "single" else "double"
    return load_library(f"typedef {c_type} real;\n{files(__package__).joinpath('supernodal.c').read_text()}")

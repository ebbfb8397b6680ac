"""Conversions between the sparse matrices of SciPy and PETSc."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from adapter.arrays import Indices


def local_rows(matrix: PETSc.Mat) -> sparse.csr_array:
    """This rank's rows, with global columns."""
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(matrix.local_size[0], matrix.size[1]))


def parallel_matrix(rows: sparse.csr_array, comm: MPI.Intracomm, own_columns: int) -> PETSc.Mat:
    """The inverse of `local_rows`, for vectors of which this rank has `own_columns` entries. Collective."""
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(((rows.shape[0], None), (own_columns, rows.shape[1])), csr=csr, comm=comm)


def local_matrix(block: sparse.sparray, comm: MPI.Intracomm) -> PETSc.Mat:
    """The parallel matrix that has each rank's `block` on its diagonal and nothing else. Collective."""
    block = sparse.csr_array(block)
    block.eliminate_zeros()
    columns = block.indices + (comm.exscan(block.shape[1]) or 0)
    csr = block.indptr.astype(PETSc.IntType), columns.astype(PETSc.IntType), block.data
    return PETSc.Mat().createAIJ(((block.shape[0], None), (block.shape[1], None)), csr=csr, comm=comm)


def linear_interpolation(fine: int, coarse: int) -> tuple[Indices, sparse.csr_array]:
    """Some of a line's nodes, evenly spread, and the (fine, coarse) interpolation from them to all."""
    kept = np.linspace(0, fine - 1, coarse).round().astype(np.int64)
    place = np.interp(np.arange(fine), kept, np.arange(coarse))
    below = np.minimum(place.astype(int), coarse - 2)
    rows, columns = np.tile(np.arange(fine), 2), np.concatenate([below, below + 1])
    return kept, sparse.csr_array((np.concatenate([below + 1 - place, place - below]), (rows, columns)))


def dissection_order(matrix: sparse.csr_array) -> Indices:
    """An order of a symmetric matrix's rows in which its factor is sparse: that of METIS, if PETSc has it."""
    graph = parallel_matrix(matrix, MPI.COMM_SELF, matrix.shape[0])
    return graph.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")[0].array.copy()

"""The sparse Cholesky factor against SuperLU. Run as a program, this file solves on several ranks."""

import subprocess
import sys

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from participants.common.numerics.linear.matrices import parallel_matrix
from participants.common.numerics.linear.supernodal import SupernodalFactor
from tests.support import MPIEXEC, ROOT, difference


def network(size):
    """Conductances between near points of a cube. Some points, and some groups, are apart from the rest."""
    rng = np.random.default_rng(size)
    tree = KDTree(rng.random((size, 3)))
    links = tree.sparse_distance_matrix(tree, 1.2 * size ** (-1 / 3), output_type="coo_matrix")
    return sparse.csr_array(laplacian(sparse.csr_array(links)) + 0.01 * sparse.eye_array(size)), rng.random(
        size
    )


def check(size, precision, comm):
    matrix, b = network(size)
    own = np.array_split(np.arange(size), comm.size)[comm.rank]
    factor = SupernodalFactor(parallel_matrix(matrix[own], comm, len(own)), precision)
    assert factor.positive_definite
    for scale in (1, 1e-60, 1e60):
        solution = np.concatenate(comm.allgather(factor.solve(scale * b[own]))) / scale
        assert difference(solution, spsolve(matrix, b)) < (1e-5 if precision == "single" else 1e-12)
    assert not factor.solve(0 * b[own]).any()
    for other in (2 * matrix, sparse.csr_array(matrix @ matrix)):  # with the same pattern, and another
        again = SupernodalFactor(parallel_matrix(other[own], comm, len(own)), "double", factor.analysis)
        assert difference(np.concatenate(comm.allgather(again.solve(b[own]))), spsolve(other, b)) < 1e-9
    shifted = sparse.csr_array(matrix - sparse.eye_array(size))
    assert not SupernodalFactor(parallel_matrix(shifted[own], comm, len(own)), precision).positive_definite


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("size", [1, 2, 7, 90, 3000])
def test_it_solves_and_tells_an_indefinite_matrix(size, precision):
    check(size, precision, MPI.COMM_SELF)


def test_the_ranks_share_it_even_if_some_have_nothing():
    subprocess.run([MPIEXEC, "-n", "3", sys.executable, "-m", __name__], check=True, timeout=200, cwd=ROOT)


if __name__ == "__main__":
    for count in (2, 3000):
        check(count, "double", MPI.COMM_WORLD)

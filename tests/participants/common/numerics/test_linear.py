"""The linear solvers against SciPy's sparse LU."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from participants.common.anatomy.layered.build import build_anatomy
from participants.common.errors import SettingError
from participants.common.numerics.conduction import add_cables, conduction_matrix
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.linear.block_tridiagonal import BlockTridiagonalFactor
from participants.common.numerics.linear.matrices import local_matrix, local_rows
from participants.common.numerics.linear.solver import LinearSolver, SolverDefaults
from participants.common.numerics.linear.stencil import stencil_matrix
from participants.common.settings.sections.numerics import SolverSettings
from participants.common.settings.sections.tissue import FatSettings, MuscleSettings

ROLE = SolverDefaults("a test", "solver", tolerance=1e-9, precision="double")


def conductor(refinement=1, cell_type="hexahedron", shape="fusiform"):
    cells = {"cells_across": [3 * refinement] * 2, "cell_length": 0.1 / refinement, "cell_type": cell_type}
    muscle = MuscleSettings(geometry={"shape": shape, "size": [2, 2, 4]}, **cells)
    domain = DistributedMesh(build_anatomy(muscle, FatSettings(cells=refinement)).whole, MPI.COMM_SELF)
    sigma = np.where(domain.line_mesh.regions == 0, 6.7, 0.4)
    return domain, conduction_matrix(domain, np.outer(sigma, [2, 1]))


def solve(domain, matrix, **keys):
    b, x, ones = domain.vector(), domain.vector(), domain.vector()
    ones.set(1)
    b.array[:] = np.random.default_rng(0).normal(size=b.size)
    b.shift(-b.sum() / b.size)
    solver = LinearSolver(matrix, SolverSettings(**keys), ROLE, layers=domain.layers, null_vector=ones)
    solver.solve(b, x)
    return solver, b.array.copy(), x.array - x.array[0]


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-12), ("single", 1e-5)])
def test_layers_of_any_size_and_order_are_solved(precision, tolerance):
    rng = np.random.default_rng(1)
    layers = rng.permutation(np.repeat(np.arange(9), [1, 2, 3, 4, 5, 8, 9, 17, 33]))
    weights = np.triu(rng.random((82, 82)) * (np.abs(layers[:, None] - layers) <= 1), 1)
    matrix = np.diag((weights + weights.T).sum(axis=1) + 1) - weights - weights.T
    factor, b = (
        BlockTridiagonalFactor(local_matrix(sparse.csr_array(matrix), MPI.COMM_SELF), layers, precision),
        rng.random(82),
    )
    for scale in (1, 1e-60, 1e60, 0):
        np.testing.assert_allclose(
            factor.solve(scale * b), scale * np.linalg.solve(matrix, b), rtol=tolerance
        )


@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
def test_the_stencil_multiplies_like_the_matrix_and_loses_no_current(cell_type):
    domain, matrix = conductor(cell_type=cell_type)
    x, y = matrix.createVecs()
    x.array[:] = 1000 + np.random.default_rng(2).normal(size=x.size)
    stencil_matrix(matrix, domain.line_mesh.layers).mult(x, y)
    exact = local_rows(matrix) @ x.array
    np.testing.assert_allclose(y.array, exact, atol=1e-6 * np.abs(exact).max())
    assert abs(y.sum()) < 1e-10 * np.abs(exact).sum()


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({}, "direct"),
        ({"tolerance": 1e-9}, "multigrid"),
        ({"method": "multigrid", "initial_guess": False}, "multigrid"),
        ({"multigrid_type": "agg", "multigrid_cycle": "w", "multigrid_levels": 3}, "algebraic-multigrid"),
        ({"multigrid_type": "classical"}, "algebraic-multigrid"),
        ({"block_solver": "preonly", "block_preconditioner": "lu"}, "petsc"),
        ({"petsc": {"ksp_type": "cg", "-pc_type": "icc", "pc_factor_levels": 2}}, "petsc"),
        ({"method": "multigrid", "max_iterations": 1}, "fallback"),
        ({"max_iterations": 1, "fallback": {"ksp_type": "cg", "pc_type": "sor"}}, "fallback"),
    ],
)
def test_every_method_solves_the_singular_system(keys, method):
    domain, matrix = conductor()
    solver, b, x = solve(domain, matrix, **keys)
    exact = spsolve(local_rows(matrix)[1:, 1:].tocsc(), b[1:])
    assert solver.method == method
    np.testing.assert_allclose(x[1:], exact, atol=1e-5 * np.abs(exact).max())


def test_a_prism_is_solved_exactly_in_its_modes():
    domain, matrix = conductor(2, shape="box")
    solver, b, x = solve(domain, matrix)
    exact = spsolve(local_rows(matrix)[1:, 1:].tocsc(), b[1:])
    assert solver.method == "separable"
    np.testing.assert_allclose(x[1:], exact, atol=1e-9 * np.abs(exact).max())


def test_what_is_nearly_a_prism_is_not_taken_for_one():
    domain, matrix = conductor(shape="box")
    conductances = np.zeros((len(domain.lines), domain.line_mesh.layers - 1))
    conductances[5, 17] = 1e-4
    add_cables(matrix, domain, conductances)
    assert solve(domain, matrix)[0].method == "direct"
    with pytest.raises(SettingError, match="needs hexahedra in a prism"):
        solve(*conductor(shape="box", cell_type="tetrahedron"), method="separable")


def test_multigrid_converges_on_flat_and_skewed_cells():
    muscle = MuscleSettings(geometry={"shape": "fusiform", "size": [2, 1, 4]}, cells_across=[24, 6])
    domain = DistributedMesh(build_anatomy(muscle, FatSettings(cells=2, thickness=0.25)).whole, MPI.COMM_SELF)
    sigma = np.where(domain.line_mesh.regions == 0, 6.7, 0.4)
    matrix = conduction_matrix(domain, np.outer(sigma, [1, 1]))
    solver, b, x = solve(domain, matrix, method="multigrid", tolerance=1e-8)
    assert solver.method == "multigrid"
    np.testing.assert_allclose(local_rows(matrix) @ x, b, atol=1e-6)


def test_multigrid_needs_few_more_iterations_on_ten_times_the_nodes():
    counts = [solve(*conductor(refinement), tolerance=1e-6)[0].iterations for refinement in (2, 3, 5)]
    assert max(counts) <= counts[0] + 3 <= 10


def test_a_coarse_grid_too_large_for_a_factor_gets_algebraic_multigrid(monkeypatch):
    domain, matrix = conductor(3)
    exact = solve(domain, matrix)[2]
    monkeypatch.setattr("participants.common.numerics.linear.multigrid._DIRECT_ENTRIES", 0)
    solver, _, x = solve(domain, matrix, tolerance=1e-8)
    assert solver.method == "multigrid"
    assert solver.iterations < 40
    np.testing.assert_allclose(x, exact, atol=1e-6 * np.abs(exact).max())


def test_multigrid_takes_over_where_the_factor_would_be_large(monkeypatch):
    monkeypatch.setattr("participants.common.numerics.linear.solver._AUTO_ENTRIES", 1000)
    assert solve(*conductor())[0].method == "multigrid"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ksp_type": "gmress"}, "gmress"),
        ({"ksp_type": "cg", "ksp_gmres_restart": 9}, "did not use the option"),
    ],
)
def test_wrong_petsc_options_are_refused(options, message):
    with pytest.raises(SettingError, match=message):
        solve(*conductor(), petsc=options)


def test_hypre_is_used_or_its_absence_explained():
    from petsc4py import PETSc

    if PETSc.Sys.hasExternalPackage("hypre"):
        assert solve(*conductor(), petsc={"pc_type": "hypre"})[0].method == "petsc"
    else:
        with pytest.raises(SettingError, match="built without hypre"):
            solve(*conductor(), petsc={"pc_type": "hypre"})

"""These tests also run on two ranks."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from adapter.dolfinx.checkpoint import values_of
from participants.common.errors import InputError, SolverError
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.mechanics import relaxation
from participants.mechanics.hyperelastic_model import HyperelasticModel
from tests.participants.mechanics.muscles import CELLS, activate, muscle, nominal_stress, one_sided, spindle

TURN = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()


def nodal(model):
    """The local nodes and their displacements."""
    return model.displacement.function_space.tabulate_dof_coordinates(), model.displacement.x.array.reshape(
        -1, 3
    )


def displacement_at(model, points):
    """At nodes of a solid that one rank holds whole."""
    nodes, values = nodal(model)
    return values[KDTree(nodes).query(points)[1]]


@pytest.mark.parametrize("ends", ["clamped", "sliding"])
@pytest.mark.parametrize("cell", CELLS)
def test_a_held_block_gives_the_closed_form_force(cell, ends):
    model = muscle(cell, ends=ends, shape=lambda points: points @ TURN.T)
    for gamma in (0.3, 1.0):
        assert activate(model, gamma) == pytest.approx(2 * nominal_stress(1, gamma), rel=1e-4)
    assert abs(model.displacement.x.array).max() < 1e-4


@pytest.mark.parametrize(
    ("settings", "factor"),
    [({"force_length": False}, 1), ({"optimal_stretch": 1.0}, 1), ({"optimal_stretch": 2.0}, 0)],
)
def test_the_force_length_settings(settings, factor):
    force = activate(muscle(max_stress=5.0, **settings), 0.4)
    assert force == pytest.approx(2 * 5.0 * 0.4 * factor, abs=1e-4)


@pytest.mark.parametrize("cell", CELLS)
def test_an_active_half_stretches_the_passive_half_as_in_one_dimension(cell):
    model = muscle(cell, size=(0.05, 0.05, 4), cells=(1, 1, 80), ends="sliding")
    force = activate(model, lambda x: 1.0 * (x[2] < 2))
    short = brentq(lambda stretch: nominal_stress(stretch, 1) - nominal_stress(2 - stretch, 0), 0.7, 1)
    assert force == pytest.approx(0.05**2 * nominal_stress(short, 1), rel=0.005)
    points, u = nodal(model)
    assert u[np.isclose(points[:, 2], 1), 2] == pytest.approx(short - 1, rel=0.005)
    # A sliding end widens freely.
    on_start = np.concatenate(MPI.COMM_WORLD.allgather((points + u)[np.isclose(points[:, 2], 0), 0]))
    assert np.ptp(on_start) == pytest.approx(0.05 / np.sqrt(short), rel=0.005)


@pytest.mark.parametrize("cell", CELLS)
def test_the_volume_is_kept_and_the_ends_stay(cell):
    model = muscle(cell, shape=spindle)
    activate(model, one_sided)
    u, dx = model.displacement, ufl.dx(degree=6)
    scale = fem.Constant(u.function_space.mesh, 1.0)
    form, volumes = fem.form(ufl.det(ufl.Identity(3) + scale * ufl.grad(u)) * dx), []
    for scale.value in (0.0, 1.0):
        volumes.append(MPI.COMM_WORLD.allreduce(fem.assemble_scalar(form)))
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-5)
    points, values = nodal(model)
    assert MPI.COMM_WORLD.allreduce(abs(values).max(), MPI.MAX) > 0.05
    assert (values[np.isclose(abs(points[:, 2] - 2), 2)] == 0).all()


@pytest.mark.parametrize("ends", ["clamped", "sliding"])
@pytest.mark.parametrize("cell", CELLS)
def test_the_result_does_not_depend_on_the_ranks(cell, ends):
    spread, alone = (muscle(cell, shape=spindle, ends=ends, comm=c) for c in (MPI.COMM_WORLD, MPI.COMM_SELF))
    for scale in (0.3, 1.0, 0.8):
        forces = [activate(model, lambda x, s=scale: s * one_sided(x)) for model in (spread, alone)]
        assert forces[0] == pytest.approx(forces[1], rel=1e-8)
    points, values = nodal(spread)
    np.testing.assert_allclose(values, displacement_at(alone, points), atol=1e-8)


def test_a_turned_muscle_gives_the_turned_result():
    upright = muscle(shape=spindle, comm=MPI.COMM_SELF, tolerance=1e-10)
    turned = muscle(shape=lambda points: spindle(points) @ TURN.T, tolerance=1e-10)
    force = activate(turned, lambda x: one_sided(TURN.T @ x))
    assert force == pytest.approx(activate(upright, one_sided), rel=1e-7)
    points, values = nodal(turned)
    np.testing.assert_allclose(values @ TURN, displacement_at(upright, points @ TURN), atol=1e-7)


def test_rest_needs_no_iterations_and_returns_after_a_twitch():
    model = muscle(shape=spindle)
    assert model.solve() == 0
    model.activation.x.array[:] = 1e-12
    assert model.solve() == 0
    assert model.tendon_force() == pytest.approx(0, abs=1e-9)
    assert activate(model, 1.0) > 1
    assert model.solve() == 0
    assert activate(model, 0.0) == pytest.approx(0, abs=1e-4)
    assert abs(model.displacement.x.array).max() < 1e-4


def test_a_load_step_that_fails_is_cut():
    patient, hasty = muscle(shape=spindle), muscle(shape=spindle, max_iterations=5)
    hasty.activation.x.array[:] = 1
    assert hasty.solve() > 5
    assert hasty.tendon_force() == pytest.approx(activate(patient, 1.0), rel=1e-4)


def test_the_state_repeats_a_run_in_the_same_solid_and_in_a_new_one():
    first, second = muscle(shape=spindle), muscle(shape=spindle)
    for gamma in (0.4, 1.0):
        force = activate(first, gamma)
    saved, later = [values_of(item).copy() for item in first.state], (0.9, 0.2, 0.1)
    forces = [activate(first, gamma) for gamma in later]
    for model in (first, second):
        for item, values in zip(model.state, saved, strict=True):
            values_of(item)[:] = values
        assert model.tendon_force() == pytest.approx(force, rel=1e-12)
        assert [activate(model, gamma) for gamma in later] == pytest.approx(forces, rel=1e-11)


def test_other_settings_compile_nothing(monkeypatch):
    modules, compile_form = [], fem.form
    monkeypatch.setattr(fem, "form", lambda form: modules.append(compile_form(form)) or modules[-1])
    muscle()
    muscle(c1=1.0, c2=0.0, fibre_stiffness=0.0, max_stress=1.0, force_length=False, ends="sliding")
    names = [form.module.__name__ for form in modules]
    assert names[:2] == names[2:]


def test_a_failure_names_its_place_and_keeps_the_last_equilibrium(monkeypatch):
    monkeypatch.setattr(relaxation, "_MOST_STEPS", 1)
    model = muscle(shape=spindle, max_iterations=1, tolerance=1e-12)
    with pytest.raises(SolverError, match=r"beyond 0% .* residual of .* near \(.*\) cm.*\n.*max_iterations"):
        activate(model, 0.5)
    assert not model.displacement.x.array.any()
    assert model.tendon_force() == pytest.approx(0, abs=1e-10)


def test_an_inverted_cell_is_located():
    model = muscle(cells=(1, 1, 4), max_stress=1e7, force_length=False)
    with pytest.raises(SolverError, match=r"a cell is inverted near \([\d.]+, [\d.]+, [\d.]+\) cm"):
        activate(model, lambda x: 1.0 * (x[2] < 1))


@pytest.mark.parametrize("seed", range(4))
def test_a_tangled_mesh_is_refused_at_the_same_place_whatever_the_round_off(seed):
    """Twelve Gauss points are equally inverted, and this one has the least x, then y, then z."""

    def tangle(points):
        round_off = 1e-13 * np.sin(points @ np.random.default_rng(seed).normal(size=(3, 3)))
        return points + round_off + np.isclose(points, [1, 0.5, 4]).all(axis=1)[:, None] * [0, 0, -3]

    with pytest.raises(SolverError, match=r"inverted at rest, near \(0\.887, 0\.444, 1\.79\) cm"):
        muscle(shape=tangle)


def test_a_non_finite_activation_is_located():
    with pytest.raises(SolverError, match=r"not finite near \(.*, 3.89\) cm"):
        activate(muscle(), lambda x: np.where(x[2] > 3.8, np.nan, 0.1))


def test_missing_ends_and_fibres_are_refused():
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2)
    fibres = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (3,))))
    side = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[2] == 0)
    with pytest.raises(InputError, match="no direction"):
        HyperelasticModel(mesh, fibres, (side, side), MechanicsSettings())
    fibres.x.array[2::3] = 1
    with pytest.raises(InputError, match="same centre"):
        HyperelasticModel(mesh, fibres, (side, side), MechanicsSettings())
    with pytest.raises(InputError, match="no facets"):
        HyperelasticModel(mesh, fibres, (side, side[:0]), MechanicsSettings())

"""The Radau IMEX stepper and the monodomain model. These tests also run on two ranks."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from participants.common.errors import SettingError, SolverError
from participants.common.radau import RadauIMEX, RadauSettings
from participants.common.radau.tableau import Tableau
from participants.common.settings.monodomain import MonodomainSettings
from participants.electrophysiology.monodomain import Monodomain, rest_state
from tests.adapter.dolfinx.processes import pytest_on_two_ranks

DIRECT = {"propagator": {"method": "direct"}, "iterator": {"method": "direct"}}
one_rank = pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="hundreds of steps of one scalar equation")


def largest(values):
    return MPI.COMM_WORLD.allreduce(np.abs(values).max(initial=0), MPI.MAX)


def unknown(cells, degree):
    space = fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, cells), ("Lagrange", degree))
    return fem.Function(space), ufl.TestFunction(space), fem.Constant(space.mesh, 0.0)


def test_the_coefficients():
    np.testing.assert_allclose(Tableau(2).A, [[5 / 12, -1 / 12], [3 / 4, 1 / 4]])
    np.testing.assert_allclose(Tableau(2).extrapolation(1), [[-1 / 12, 5 / 12], [-3 / 4, 7 / 4]])
    np.testing.assert_allclose(Tableau(2).lower(), [[5 / 12, 0], [3 / 4, 2 / 5]])
    np.testing.assert_allclose(Tableau(3).lower().diagonal(), [0.196815477, 0.423408436, 0.2])


def forced_error(stages, sweeps, steps, uneven=False):
    """Of y' = -(1 + t) y + cos(3 t) - y^2 sin(t + 1), whose last term is explicit."""
    u, v, t = unknown(2, 1)
    u.x.array[:] = 1
    forms = u * v, ((1 + t) * u - ufl.cos(3 * t)) * v, u**2 * ufl.sin(t + 1) * v
    settings = RadauSettings(stages=stages, sweeps=sweeps, startup_sweeps=8, **DIRECT)
    stepper = RadauIMEX(u, t, *(form * ufl.dx for form in forms), settings)
    for step in range(steps):
        stepper.advance((1 + 0.3 * uneven * (-1) ** step) / steps)
    assert stepper.statistics["iterator_solves"] == 8 + sweeps * (steps - 1)
    exact = solve_ivp(
        lambda t, y: np.cos(3 * t) - (1 + t) * y - y**2 * np.sin(t + 1),
        (0, 1),
        [1],
        "DOP853",
        rtol=1e-13,
        atol=1e-15,
    )
    return largest(u.x.array - exact.y[0, -1])


ON_ONE_RANK = [(1, 0), (2, 0), (2, 1), (2, 2), (3, 0), (3, 1), (3, 2)]


@pytest.mark.parametrize(
    ("stages", "sweeps"), [(1, 1), *(pytest.param(*own, marks=one_rank) for own in ON_ONE_RANK)]
)
def test_the_order_with_data_that_depend_on_time(stages, sweeps):
    steps = 32 if sweeps else 256  # without a sweep, the next term of the error is large
    order = np.log2(forced_error(stages, sweeps, steps) / forced_error(stages, sweeps, 2 * steps))
    assert order == pytest.approx(min(2 * stages - 1, stages + sweeps), abs=0.3)


@one_rank
def test_uneven_steps_keep_the_order():
    assert np.log2(forced_error(3, 0, 256, True) / forced_error(3, 0, 512, True)) == pytest.approx(3, abs=0.3)


def fisher(settings, implicit_reaction=False):
    u, v, t = unknown(16, 2)
    u.interpolate(lambda x: 2 + np.sin(2 * np.pi * x[0]))
    ends = fem.locate_dofs_geometrical(u.function_space, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1))
    reaction, nothing = -u * (1 - u) * v * ufl.dx, fem.Constant(u.function_space.mesh, 0.0) * v * ufl.dx
    diffusion = u.dx(0) * v.dx(0) * ufl.dx
    forms = (diffusion + reaction, nothing) if implicit_reaction else (diffusion, reaction)
    stepper = RadauIMEX(
        u, t, u * v * ufl.dx, *forms, settings, [fem.dirichletbc(2.0, ends, u.function_space)]
    )
    for _ in range(10):
        stepper.advance(1 / 16)
    return u.x.array


@pytest.mark.parametrize("solvers", [DIRECT, {}])
def test_many_sweeps_give_the_fully_implicit_method(solvers):
    implicit = fisher(RadauSettings(startup_sweeps=1, sweeps=0, **DIRECT), implicit_reaction=True)
    assert largest(fisher(RadauSettings(startup_sweeps=10, sweeps=5, **solvers)) - implicit) < 1e-10


def test_the_limit_of_the_sweeps_solves_the_collocation_equations():
    u, v, t = unknown(2, 1)
    u.x.array[:] = 1
    forms = (form * v * ufl.dx for form in (u, 2 * u, u**3))
    RadauIMEX(u, t, *forms, RadauSettings(startup_sweeps=40, **DIRECT)).advance(0.2)
    a = np.array([[5 / 12, -1 / 12], [3 / 4, 1 / 4]])
    assert (
        largest(u.x.array - fsolve(lambda y: y - 1 + 0.2 * a @ (2 * y + y**3), [1, 1], xtol=1e-13)[1]) < 1e-12
    )


def test_boundary_values_belong_to_each_stages_own_time():
    u, v, t = unknown(4, 2)
    (x,), boundary = ufl.SpatialCoordinate(u.function_space.mesh), fem.Function(u.function_space)
    points = u.function_space.tabulate_dof_coordinates()[:, 0]
    bc = fem.dirichletbc(boundary, np.flatnonzero(np.isclose(abs(points - 0.5), 0.5)).astype(np.int32))

    def update(time):
        boundary.x.array[:] = time**2 * (1 + points**2)

    implicit = (u.dx(0) * v.dx(0) + 2 * t**2 * v) * ufl.dx
    stepper = RadauIMEX(
        u,
        t,
        u * v * ufl.dx,
        implicit,
        -2 * t * (1 + x**2) * v * ufl.dx,
        RadauSettings(sweeps=0, **DIRECT),
        [bc],
        update,
    )
    for _ in range(4):
        stepper.advance(0.25)
    assert largest(u.x.array - (1 + points**2)) < 1e-12


def square(cells, size=70.0, fibres=None, **settings):
    mesh = dolfinx.mesh.create_rectangle(
        MPI.COMM_WORLD, [[0, 0], [size, size]], [cells] * 2, dolfinx.mesh.CellType.quadrilateral
    )
    return Monodomain(mesh, MonodomainSettings(**settings), fibres)


def values(model):
    space = fem.functionspace(model.solution.function_space.mesh, ("Lagrange", 2))
    model.copy_to(*(fields := [fem.Function(space), fem.Function(space)]))
    return space.tabulate_dof_coordinates().T, *(field.x.array for field in fields)


@pytest.mark.parametrize("element", ["serendipity", "lagrange"])
def test_uniform_tissue_follows_the_membranes_equations(element):
    model = square(2, element=element, chi=3.0, cm=2.0)
    model.set(lambda x: 0 * x[0], lambda x: 0 * x[0] - 0.5)
    for _ in range(100):
        model.stepper.advance(0.01)
    exact = solve_ivp(
        lambda _, y: [(y[0] - y[0] ** 3 / 3 - y[1]) / 0.2, 0.1 * (y[0] + 1 - y[1] / 2)],
        (0, 1),
        [0, -0.5],
        rtol=1e-11,
        atol=1e-12,
    )
    assert max(largest(found - y) for found, y in zip(values(model)[1:], exact.y[:, -1], strict=True)) < 1e-6
    assert rest_state(MonodomainSettings()) == pytest.approx((-1.287909750704, -0.575819501408))


@pytest.mark.parametrize(("fibres", "sigma"), [([2, 0], 3), ([0, 1], 0.5)])
def test_a_mode_decays_by_the_conductivity_along_it(fibres, sigma):
    model = square(8, np.pi, fibres, sigma=[3.0, 0.5], epsilon=1e12, recovery=0.0, chi=2.0)
    model.set(lambda x: np.cos(x[0]), lambda x: 0 * x[0])
    for _ in range(10):
        model.stepper.advance(0.05)
    x, u, _ = values(model)
    assert largest(u - np.exp(-sigma / 4) * np.cos(x[0])) < 2e-4


@pytest.mark.thorough
def test_preconditioned_iterations_stay_flat_over_three_refinements():
    counts = []
    for cells in (10, 20, 40, 80):
        model = square(cells, 10.0, stepper={"startup_sweeps": 1, "sweeps": 0})
        model.set(lambda x: 1.5 * np.cos(x[0] * x[1] / 10), lambda x: 0 * x[0])
        for _ in range(2):
            model.stepper.advance(0.05)
        counts.append(model.stepper.statistics["propagator_iterations"])
    assert max(counts) <= counts[0] + 4


def test_a_step_that_is_too_long_and_an_unused_option_are_named():
    model = square(2, stepper=DIRECT)
    model.set(lambda x: 0 * x[0] + 30, lambda x: 0 * x[0])
    with pytest.raises(SolverError, match="no longer finite"):
        model.stepper.advance(1e30)
    assert largest(values(model)[1] - 30) < 1e-12
    with pytest.raises(SettingError, match="pc_typo"):
        square(2, stepper={"iterator": {"fields": [{"pc_typo": "lu"}, {}]}}).stepper.advance(0.01)


@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="it starts the run on two ranks")
@pytest.mark.thorough
def test_on_two_ranks():
    code, output = pytest_on_two_ranks(__file__)
    assert code == 0, output

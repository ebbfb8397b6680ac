import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.validation.contraction import TWICE, force_at, layered_model
from tests.participants.mechanics.muscles import activate, muscle, nominal_stress
from tests.support import shared_file


def with_titin(stretch, gamma):
    """From the peak of the whole stress on, the active one stays, and a spring adds to it."""
    grid = np.linspace(1.2, 1.68, 2000)
    onset = grid[np.argmax(np.diff([nominal_stress(own, gamma) for own in grid]) < 0)]
    active = nominal_stress(min(stretch, onset), gamma) - nominal_stress(min(stretch, onset), 0)
    return nominal_stress(stretch, 0) + active + 4 * 7.3 * gamma * max(stretch - onset, 0)


@pytest.mark.parametrize("cells", [32, 64])
def test_a_weak_segment_is_held_as_in_one_dimension_on_any_mesh(cells):
    model = muscle(size=(0.02, 0.02, 8), cells=(1, 1, cells), ends="sliding", max_stress=2 * 7.3)
    force = activate(model, lambda x: np.where(x[2] < 1, 0.35, 1.0))
    weak = brentq(lambda own: with_titin(own, 0.7) - nominal_stress((8 - own) / 7, 2), 1, 2)
    z = model.displacement.function_space.tabulate_dof_coordinates()[:, 2]
    assert 1.35 < weak < 1.5
    assert 1 + model.displacement.x.array[2::3][np.isclose(z, 1)].mean() == pytest.approx(weak, rel=0.01)
    assert force == pytest.approx(0.02**2 * with_titin(weak, 0.7), rel=0.005)


@pytest.mark.thorough
def test_the_biceps_does_not_snap():
    biceps = {"geometry": shared_file("data/left_biceps_brachii_7x7fibers.bin")}
    model, fine = layered_model(biceps), layered_model(biceps, cells=TWICE)
    forces = [force_at(model, activation) for activation in (0.8, 0.9, 1)]
    assert np.diff(forces) == pytest.approx(forces[0] / 8, rel=0.3)
    assert forces[-1] == pytest.approx(force_at(fine, 1), rel=0.03)

import numpy as np
import pytest

from participants.mechanics import relaxation
from tests.participants.mechanics.muscles import activate, muscle, nominal_stress


def test_a_weak_segment_snaps_through_to_a_true_equilibrium(monkeypatch):
    outcomes, relax = [], relaxation.solve
    monkeypatch.setattr(relaxation, "solve", lambda *given: outcomes.append(relax(*given)) or outcomes[-1])
    model = muscle(
        size=(0.02, 0.02, 8), cells=(1, 1, 16), ends="sliding", max_stress=2 * 7.3, titin_stiffness=0.0
    )
    force = activate(model, lambda x: np.where(x[2] < 1, 0.5, 1.0))
    assert outcomes

    z = model.displacement.function_space.tabulate_dof_coordinates()[:, 2]
    u = {at: model.displacement.x.array[2::3][np.isclose(z, at)].mean() for at in (1, 6, 8)}
    assert 1 + u[1] > 1.2
    # Far from the weak segment the stretch is uniform, and no drag may be left in the force.
    assert force == pytest.approx(0.02**2 * nominal_stress(1 + (u[8] - u[6]) / 2, 2.0), rel=1e-3)

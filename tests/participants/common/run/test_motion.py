"""A conductor and its electrodes on a moving muscle."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from participants.common.anatomy.electrodes.placing import place_electrodes
from participants.common.anatomy.layered.build import build_anatomy
from tests.support import advance, difference, settings_of, tissue

SPINDLE = {"geometry": {"shape": "fusiform", "size": [0.8, 0.6, 2]}, "cells_across": [3, 3]}


def test_the_lattice_extends_an_affine_motion_exactly_and_a_smooth_one_closely():
    settings = settings_of(muscle=SPINDLE, fat={"skin_thickness": 0.1})
    anatomy, matrix = (
        build_anatomy(settings.muscle, settings.fat),
        np.random.default_rng(0).normal(size=(3, 3)),
    )
    lattice = anatomy.displacement_grid([4, 4, 8])
    for motion, tolerance in ((lambda x: x @ matrix + 2, 1e-12), (lambda x: np.sin(x @ matrix / 3), 0.03)):
        np.testing.assert_allclose(
            lattice.extend(motion(lattice.points)), motion(anatomy.points), atol=tolerance
        )


def test_the_strain_that_calls_for_a_rebuild_ignores_a_shift():
    settings = settings_of()
    lattice = build_anatomy(settings.muscle, settings.fat).displacement_grid([2, 2, 4])
    points = lattice.points
    assert lattice.strain(np.ones_like(points)) == 0
    assert lattice.strain(points * [0, 0, 0.03]) == pytest.approx(0.03)
    assert lattice.strain(Rotation.from_rotvec([0.02, 0, 0]).apply(points) - points) == pytest.approx(
        0.02, rel=1e-3
    )


def test_a_rigid_motion_leaves_the_emg_on_the_skin_unchanged():
    settings = settings_of(muscle=SPINDLE, electrodes={"rows": 4, "columns": 2})
    anatomy, still, moved = build_anatomy(settings.muscle, settings.fat), tissue(settings), tissue(settings)
    lattice, weights = (
        anatomy.displacement_grid([2, 2, 4]),
        place_electrodes(anatomy, settings.electrodes).weights,
    )
    points = lattice.points
    moved.move(
        lattice.extend(Rotation.from_rotvec([0.3, -0.9, 0.5]).apply(points) + 2 - points).reshape(-1, 3)
    )
    assert difference(weights @ advance(moved), weights @ advance(still)) < 1e-5


@pytest.mark.parametrize("diameter", [0, 0.1])
def test_electrodes_in_space_stay_while_the_skin_slides_under_them(diameter):
    settings = settings_of(electrodes={"rows": 3, "columns": 1, "diameter": diameter})
    anatomy = build_anatomy(settings.muscle, settings.fat)
    displacement = anatomy.whole.points * [0, 0.1, -0.12]
    before, after = (place_electrodes(anatomy, settings.electrodes, d) for d in (None, displacement))
    measured = after.weights @ (anatomy.whole.points + displacement)
    np.testing.assert_allclose(measured, before.positions * [1, 1.1, 1], atol=1e-9)

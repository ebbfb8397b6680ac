"""The mechanics of a limb, against the layered mesh and closed forms."""

import numpy as np
import pytest

from benchmarks.validation.contraction import (
    BARE,
    HUMAN,
    PENNATE,
    TWICE,
    force_at,
    layered_model,
    limb_mesh,
    pennate_force,
    spindle_file,
    volume_ratio,
)
from benchmarks.validation.cylinder_files import revolved, save_surface
from participants.common.errors import SettingError
from tests.participants.mechanics.muscles import nominal_stress
from tests.support import shared_file

ROD = {"geometry": {"shape": "cylinder", "length": 4, "radii": {"muscle": 1}}}


def test_the_spindle_has_the_force_of_its_layers(tmp_path):
    mesh, layers = limb_mesh({"geometry": spindle_file(tmp_path)} | BARE), layered_model()
    assert force_at(mesh.model, 1) == pytest.approx(force_at(layers, 1), rel=0.03)
    assert volume_ratio(mesh) == pytest.approx(1, abs=0.005)


def test_a_pennate_block_between_stiff_aponeuroses_has_its_closed_form():
    mesh = limb_mesh(PENNATE, max_stress=30.0, force_length=False, tendon_modulus=7e5)
    assert force_at(mesh.model, 1) == pytest.approx(pennate_force(30), rel=0.05)


@pytest.mark.parametrize(
    ("keys", "stretch"),
    [
        ({"prestretch": 1.1}, 1.1),
        ({"stretch": [[0, 1], [1, 0.8]]}, 0.8),
        ({"load": np.pi * nominal_stress(0.95, 1)}, 0.95),
    ],
)
def test_the_released_keys_move_a_rod(keys, stretch):
    mesh = limb_mesh(ROD, cells=[2, 2, 2], ends="sliding", **keys)
    assert force_at(mesh.model, 1, t=1) == pytest.approx(np.pi * nominal_stress(stretch, 1), abs=0.2)
    assert mesh.model.length() == pytest.approx(4 * stretch, rel=0.005)


@pytest.fixture(scope="module")
def jointed(tmp_path_factory):
    """A muscle with thin ends beside a long bone, and a short bone beyond its insertion."""
    folder, z = tmp_path_factory.mktemp("jointed"), np.linspace(0, 8, 17)
    shapes = {
        "muscle": revolved(0.25 + 0.75 * np.sin(np.pi * (z / 6 - 1 / 6).clip(0, 1)), z),
        "humerus": revolved(np.full(17, 0.5), z - 0.5),
        "radius": revolved(np.full(5, 0.5), np.linspace(8.5, 10.5, 5)),
    }
    files = {
        name: save_surface(
            folder / f"{name}.stl", np.add(points, [2.0 * (name == "humerus"), 0, 0]), triangles
        )
        for name, (points, triangles) in shapes.items()
    }
    return {"geometry": files, "skin_thickness": 0}


def test_one_bone_stays_and_the_other_follows_the_insertion_while_the_belly_bulges(jointed):
    mesh = limb_mesh(jointed, cells=[2, 2, 4], stretch=[[0, 1], [1, 0.85]], **HUMAN)
    solid, length = mesh.solid, mesh.model.length()
    assert "as a guess that mechanics.moved_bones replaces: radius" in solid.describe(None)
    held = force_at(mesh.model, 1)
    tips = mesh.shape()(np.array([[0, 0, 0.5], [0, 0, 1.0]]))
    assert np.linalg.norm(tips[1] - tips[0]) == pytest.approx(0.5, rel=0.05)  # its tendon is stiff
    assert 0 < force_at(mesh.model, 1, t=1) < 0.7 * held
    assert volume_ratio(mesh) == pytest.approx(1, abs=0.01)
    assert np.ptp(mesh.shape()(np.array([[0, -1, 4.0], [0, 1, 4]]))[:, 1]) > 2.2
    moves = mesh.displacement()
    for name, shift, inside in (("humerus", 0, [2.3, 0, 0]), ("radius", -0.15 * length, [0, 0, 10.3])):
        own = mesh.picture.cells[solid.body.tissues == solid.body.names.index(name)]
        np.testing.assert_allclose(moves[own][..., 2], shift, atol=0.01)
        assert mesh.shape()(np.array([inside]))[0] - inside == pytest.approx([0, 0, shift], abs=0.1)


@pytest.mark.parametrize(
    ("bones", "message"),
    [
        (["humerus", "radius"], r"nothing holds the limb: its origin at \(.*\) cm lies on humerus"),
        (["radios"], "radius"),
    ],
)
def test_bones_that_cannot_move_are_refused(jointed, bones, message):
    with pytest.raises(SettingError, match=rf"(?s)mechanics.moved_bones: .*{message}"):
        limb_mesh(jointed, cells=[2, 2, 4], moved_bones=bones)


def test_inverted_tissue_is_located_and_a_trace_of_it_counts_as_crushed():
    solid = limb_mesh(ROD, cells=[2, 2, 2]).solid
    mesh, points = solid.body.mesh, solid.lattice.points
    folded = solid.lattice.extend(-0.75 * (points[:, 2:] - 2).clip(0) ** 2 * [0, 0, 1])
    with pytest.raises(
        SettingError, match=r"mechanics.cells: the tissue is inverted near \(.*, (3\.\d|4)\) cm"
    ):
        folded.sound_gradients(mesh.centres, mesh.sizes)
    gradients = folded.sound_gradients(np.array([[0, 0, 1.0], [0, 0, 3.9]]), np.array([1000, 1]))
    assert gradients[0] == pytest.approx(np.eye(3))
    assert np.linalg.det(gradients[1]) > 0


@pytest.mark.thorough
@pytest.mark.parametrize("file", ["biceps_full.stl", "left_biceps_brachii.stl", "tibialis-tracts/TA.stl"])
def test_a_segmented_muscle_holds_at_full_activation_on_either_mesh_and_shortens(file):
    limb = {"geometry": shared_file(f"data/{file}"), "length_unit": "mm"}
    mesh, fine = limb_mesh(limb, stretch=[[0, 1], [3, 0.7]], **HUMAN), limb_mesh(limb, cells=TWICE, **HUMAN)
    forces = [force_at(mesh.model, 1, t) for t in range(4)]
    assert forces[0] == pytest.approx(force_at(fine.model, 1), rel=0.05)
    assert (np.diff(forces) < 0).all()
    assert [volume_ratio(mesh), volume_ratio(fine)] == pytest.approx([1, 1], abs=0.01)

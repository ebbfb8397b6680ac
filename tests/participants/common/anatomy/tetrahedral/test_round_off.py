"""The same case gives the same EMG whatever the last bits are, and a nearby mesh gives a nearby subject."""

import nibabel
import numpy as np
import pytest

import myocouple
from participants.common.anatomy.fibres.draws import labelled_uniform
from participants.common.anatomy.fibres.ends import Ends
from participants.common.anatomy.fibres.laplace import laplace_flux
from participants.common.anatomy.fibres.seeds import scattered
from participants.common.anatomy.layered.build import build_anatomy
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.anatomy.tetrahedral.mesher import refined
from participants.common.anatomy.ties import principal_axes
from participants.common.settings.sections.muscle_case import Settings
from tests.limbs import spindle, write_case
from tests.participants.common.anatomy.meshes import rod, save
from tests.support import difference

CASE = "time.end = 200\nunits.count = 5\nelectrodes = { rows = 3, columns = 2, spacing = 0.5 }\n"


def surface(folder, noise):
    """It is round, so that its principal axes tie, and in a text format that keeps all digits."""
    points, triangles = spindle()
    points = 0.7 * points + noise(points.shape)
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in points.tolist()] + [
        f"f {a} {b} {c}" for a, b, c in triangles + 1
    ]
    (folder / "muscle.obj").write_text("\n".join(lines))
    return {"geometry": str(folder / "muscle.obj")}


def image(folder, noise):
    radii = np.hypot(*(np.indices((18, 18, 24))[:2] - 8.5))
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3] += noise((3, 4))
    labels = np.select([radii < 5, radii < 7], [1, 2]).astype(np.uint8)
    nibabel.Nifti2Image(labels, affine).to_filename(folder / "labels.nii")  # NIfTI-1 has single precision
    return {"geometry": str(folder / "labels.nii"), "tissues": {"muscle": 1, "fat": 2}, "skin_thickness": 0}


def cylinder(_, noise):
    """Its length is a whole number of the lattice's steps."""
    length, muscle, fat = np.add([6.4, 1, 1.3], np.abs(noise(3))).tolist()
    return {"geometry": {"shape": "cylinder", "length": length, "radii": {"muscle": muscle, "fat": fat}}}


def record(folder, source, size, **settings):
    stream = np.random.default_rng(0)
    limb = source(write_case(folder, CASE), lambda shape: stream.uniform(-size, size, shape))
    return myocouple.record(folder, {"limb": limb | {"cell_size": 0.8}} | settings)


@pytest.mark.parametrize(
    "source",
    [
        surface,
        pytest.param(image, marks=pytest.mark.thorough),
        pytest.param(cylinder, marks=pytest.mark.thorough),
    ],
)
def test_a_perturbation_of_round_off_leaves_the_emg(tmp_path, source):
    moved, exact = (record(tmp_path / str(size), source, size).emg for size in (1e-10, 0))
    assert difference(moved, exact) < 1e-4


def test_a_slightly_larger_limb_is_nearly_the_same_subject(tmp_path):
    """It has another lattice. With fibres drawn anew, the two would be 10% apart."""
    moved, exact = (record(tmp_path / str(size), cylinder, size).emg for size in (0.003, 0))
    assert 1e-4 < difference(moved, exact) < 0.02


def test_the_subject_does_not_depend_on_how_it_is_measured(tmp_path):
    others = {"limb.cell_size": 1.0, "electrodes.rows": 2, "electrodes.centre": [0.4, 0.7]}
    usual, other = record(tmp_path, cylinder, 0), record(tmp_path, cylinder, 0, **others)
    for name in ("centre", "junction", "fibres", "area"):
        np.testing.assert_array_equal(other.units[name], usual.units[name])


def test_a_round_mesh_gives_the_same_lines(tmp_path):
    def lines(size):
        mesh = rod()
        mesh.points += np.random.default_rng(1).uniform(-size, size, mesh.points.shape)
        settings = Settings.model_validate({"muscle": {"geometry": save(mesh, tmp_path / f"{size}.vtu")}})
        return build_anatomy(settings.muscle, settings.fat).points

    np.testing.assert_allclose(lines(1e-10), lines(0), atol=1e-6)


def test_seeds_are_even_and_do_not_depend_on_the_cells():
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * [1.0, 2, 4]
    coarse = TetrahedralMesh.of(corners, [np.arange(8)[None]])
    seeds, others = (scattered(mesh, 8000) for mesh in (coarse, refined(coarse, lambda x: 0.3 + x[:, 2])[0]))
    np.testing.assert_array_equal(seeds.labels, others.labels)
    np.testing.assert_allclose(seeds.points, others.points, atol=1e-12)
    # Random points would scatter by 16 about these 250.
    counts = np.histogram2d(*seeds.points.T[:2], (4, 8), [[0, 1], [0, 2]])[0]
    assert np.abs(counts - 250).max() < 12


def test_a_label_keeps_its_number_and_the_numbers_are_uniform():
    labels = (np.indices((30, 30, 30)).reshape(3, -1).T - 15) @ [2**40, 2**20, 1]
    numbers = labelled_uniform(np.random.default_rng(1), labels)
    np.testing.assert_array_equal(labelled_uniform(np.random.default_rng(1), labels[::-7]), numbers[::-7])
    np.testing.assert_allclose(np.sort(numbers), np.linspace(0, 1, len(labels)), atol=0.01)
    for other in (
        np.roll(numbers, 1),
        np.roll(numbers, 30),
        labelled_uniform(np.random.default_rng(2), labels),
    ):
        assert abs(np.corrcoef(numbers, other)[0, 1]) < 0.02


def test_the_axes_of_a_round_shape_are_those_of_space():
    points = spindle()[0]
    moved = points + np.random.default_rng(0).uniform(-1e-10, 1e-10, points.shape)
    np.testing.assert_allclose(principal_axes(moved), np.eye(3), atol=1e-7)


def test_the_flux_inside_a_cap_is_zero_and_not_round_off():
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * [1.0, 1, 8]
    mesh = refined(TetrahedralMesh.of(corners, [np.arange(8)[None]]), lambda x: np.full(len(x), 0.6))[0]
    heights = mesh.surface.centres[:, 2]
    speeds = np.linalg.norm(laplace_flux(mesh, Ends(heights < 1e-9, heights > 2)), axis=1)
    assert speeds[mesh.centres[:, 2] < 1].min() > 0.3
    assert not speeds[mesh.centres[:, 2] > 6].any()

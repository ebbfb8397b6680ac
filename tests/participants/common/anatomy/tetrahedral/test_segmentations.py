"""The flaws of real segmentations: gaps, thick and skipped slices, open skin, and files that do not agree."""

import numpy as np
import pytest

from benchmarks.validation.cylinder_files import revolved, save_image, save_surface
from participants.common.anatomy.tetrahedral.mesher import level_of
from participants.common.anatomy.tetrahedral.sources.source import open_source
from participants.common.settings.sections.limb import LimbSettings
from tests.limbs import limb_of

BARE = {"fat_thickness": 0, "skin_thickness": 0}


def tissues_at(points, **limb):
    """Without a mesh: the tissue that counts at each point."""
    found = np.full(len(points), "", object)
    for name, solid in open_source(LimbSettings.model_validate(limb)).solids.parts:
        found[level_of(solid, np.array(points, float)) < 0] = name
    return found.tolist()


def rings(path, radii, voxel=(0.1, 0.1, 0.2), where=lambda points: True):
    """Labels by their outer radii about the z axis, in an image that ends within the limb."""

    def label_at(points):
        return where(points) * np.select(
            [np.hypot(points[..., 0], points[..., 1]) < r for r in radii], list(radii.values())
        )

    return save_image(path, label_at, [-2.2, -2.2, 0], [2.2, 2.2, 4], voxel)


def test_a_gap_under_the_fat_conducts(tmp_path, caplog):
    image = rings(tmp_path / "a.nii", {1: 1, 1.4: 0, 2: 2})
    assert tissues_at(
        [[x, 0, 2] for x in (0, 1.2, 1.7)], geometry=image, tissues={"muscle": 1, "fat": 2}
    ) == ["muscle", "fat", "fat"]
    assert "gaps inside the limb" in caplog.text


def test_fat_inside_a_muscle_is_not_its_cover(tmp_path):
    image, points = rings(tmp_path / "a.nii", {0.3: 2, 1: 1}), [[x, 0, 2] for x in (0, 0.7, 1.25, 1.55)]
    found = tissues_at(points, geometry=image, tissues={"muscle": 1, "streak of fat": 2}, fat_thickness=0.5)
    assert found == ["streak of fat", "muscle", "fat", "skin"]


def test_skipped_slices_are_filled_and_the_rest_is_gathered(tmp_path, caplog):
    image = rings(
        tmp_path / "a.nii", {1: 1, 1.5: 5, 2: 6}, where=lambda points: np.arange(points.shape[2]) % 2 == 0
    )
    points = [[x, 0, z] for z in (1.9, 2.1) for x in (0.8, 1.25, 1.8)]
    assert (
        tissues_at(points, geometry=image, tissues={"muscle": 1, "fat": "rest"})
        == ["muscle", "fat", "fat"] * 2
    )
    assert "outlined on only" in caplog.text


def test_thick_slices_keep_a_thin_muscle_and_a_stray_voxel_is_dropped(tmp_path):
    def label_at(points):
        labels = 1 * (np.hypot(points[..., 0], points[..., 1]) < 0.5)
        labels[0, 0, 2] = 2
        return labels

    image = save_image(tmp_path / "a.nii", label_at, [-0.7, -0.7, 0], [0.7, 0.7, 4], [0.05, 0.05, 0.8])
    limb = limb_of(geometry=image, tissues={"muscle": 1, "bone": 2}, **BARE)
    assert limb.volumes == pytest.approx({"muscle": np.pi * 0.25 * 4}, rel=0.03)
    assert "bone is too small" in " ".join(limb.notes)


def test_masks_and_several_files_make_one_tissue(tmp_path):
    muscle, fat = rings(tmp_path / "muscle.nii", {1: 1}), rings(tmp_path / "fat.nii", {1: 0, 1.6: 1})
    points, triangles = revolved([2, 2], [10, 30])
    bones = [save_surface(tmp_path / f"{x}.stl", points + np.array([x, 0, 0]), triangles) for x in (-5, 5)]
    found = tissues_at(
        [[x, 0, 2] for x in (-0.5, 0, 0.5, 1.3)], geometry={"muscle": muscle, "fat": fat, "bone": bones}
    )
    assert found == ["bone", "muscle", "bone", "fat"]


def test_an_open_skin_gets_lids_and_ras_is_turned_into_lps(tmp_path):
    points, triangles = revolved([1.5, 1.5], [0, 3])
    skin = save_surface(
        tmp_path / "skin.stl",
        points + np.array([0, 3, 0]),
        triangles[np.ptp(points[triangles][..., 2], axis=1) > 0],
        binary=True,
    )
    muscle = save_surface(tmp_path / "muscle.stl", 0.5 * points + [0, -3, 0.5], triangles, binary=True)
    for path, header in ((skin, b"SPACE=LPS"), (muscle, b"SPACE=RAS")):
        path.write_bytes(header.ljust(80) + path.read_bytes()[80:])
    found = tissues_at([[0, y, 1] for y in (3, 4, 4.45, -3)], geometry={"skin": skin, "muscle": muscle})
    assert found == ["muscle", "fat", "skin", ""]


@pytest.mark.parametrize(
    ("other", "scale", "warning"),
    [("bone", 1, "muscle and bone overlap"), ("skin", 3, "outside skin"), (None, 9, "length_unit")],
)
def test_surfaces_that_do_not_agree_get_a_warning(tmp_path, caplog, other, scale, warning):
    points, triangles = revolved([0.5, 0.5], [0, 2])
    files = {"muscle": save_surface(tmp_path / "a.stl", points * (1.3 if other else scale), triangles)}
    if other:
        files[other] = save_surface(tmp_path / "b.stl", scale * (points + np.array([0.5, 0, 0])), triangles)
    tissues_at([[0, 0, 0]], geometry=files, **BARE)
    assert warning in caplog.text


def test_a_grid_lies_on_the_convex_side_of_a_sheet(tmp_path, caplog):
    def label_at(points):
        x, y = points[..., 0], points[..., 1]
        return 1 * ((np.abs(np.hypot(x, y) - 2) < 0.3) & (y < -0.5 * np.abs(x)))

    image = save_image(tmp_path / "a.nii", label_at, [-2.6, -2.6, 0], [2.6, 0, 6], [0.1, 0.1, 0.5])
    limb = limb_of(geometry=image, tissues={"muscle": 1}, skin_thickness=0, cell_size=2)
    assert limb.site[1] == pytest.approx(-2.6, abs=0.2)
    assert "convex one, as a guess" in caplog.text
    assert "electrodes.position" in caplog.text


def test_a_passive_tendon_far_from_the_electrodes_keeps_its_volume(tmp_path):
    def label_at(points):
        x, y = points[..., 0], points[..., 1]
        return np.select(
            [np.hypot(x, y - 1) < 0.8, np.hypot(x, y + 1.2) < 0.12, np.hypot(x, y) < 2], [1, 2, 3]
        )

    image = save_image(tmp_path / "a.nii", label_at, [-2.2, -2.2, 0], [2.2, 2.2, 6], [0.04, 0.04, 0.5])
    limb = limb_of(
        geometry=image, tissues={"muscle": 1, "tendon": 2, "fat": 3}, skin_thickness=0, cell_size=2
    )
    assert limb.volumes["tendon"] == pytest.approx(32 * 0.04**2 * 6, rel=0.05)  # its voxels
    np.testing.assert_allclose(limb.shares.sum(axis=1), 1)

"""Fibres by length, pennation, aponeurosis and tracts, against the shapes' closed forms."""

import nibabel
import numpy as np
import pytest
from scipy.io import loadmat
from scipy.spatial import KDTree

from benchmarks.validation.cylinder_files import revolved, save_image, save_surface
from participants.common.errors import InputError
from participants.common.settings.sections.motor_units import UnitSettings
from participants.electrophysiology.motor_units.pool import build_pool
from tests.limbs import limb_of
from tests.participants.common.anatomy.meshes import block, save
from tests.support import shared_file

BARE = {"fat_thickness": 0, "skin_thickness": 0}
ANGLE = np.radians(20)


def slab(tmp_path, width=2, length=12, electrodes=None, **muscle):
    """A muscle about the z axis that is 2 cm thick along y."""
    mesh = block(np.linspace(-width / 2, width / 2, 4), np.linspace(-1, 1, 4), np.linspace(0, length, 13))
    path = save(mesh, tmp_path / "a.msh")
    return limb_of(
        electrodes, geometry=path, tissues={"muscle": 1}, muscles={"muscle": muscle}, cell_size=2, **BARE
    )


def central_sheet(tmp_path):
    corners = np.array([[x, 0, z] for x in (-1, 1) for z in (2, 12)], float)
    return str(save_surface(tmp_path / "sheet.stl", corners, np.array([[0, 1, 2], [1, 3, 2]])))


def angles(paths):
    return np.degrees(np.arccos(np.abs(paths.tangents[:, paths.layers // 2, 2])))


def test_fibres_in_series_fill_the_belly_and_units_lie_all_along_it(tmp_path):
    limb = slab(tmp_path, fibre_length=4)
    paths = limb.fibres["muscle"]
    np.testing.assert_allclose(paths.lengths, 4, rtol=1e-6)
    assert limb.architecture["muscle"].pcsa == pytest.approx(48 / 4, rel=0.01)
    middles = paths.lines[:, paths.layers // 2, 2]
    np.testing.assert_allclose([paths.areas[abs(middles - z) < 0.1].sum() for z in (2, 6, 10)], 4, rtol=0.15)
    lines = paths.resampled(5)
    pool = build_pool(lines, paths.mid_section(np.array([0, 1, 6]), True), UnitSettings(count=12))
    by_path = pool.factors.toarray()[:, ::5]
    assert set(middles[by_path.argmax(axis=1)].round()) == {2, 6, 10}
    by_band = np.array([by_path[:, abs(middles - z) < 0.1].sum(axis=1) for z in (2, 6, 10)])
    assert np.median(by_band.max(axis=0) / by_band.sum(axis=0)) > 0.8


def test_an_inner_aponeurosis_makes_a_muscle_bipennate(tmp_path):
    limb = slab(tmp_path, insertion=central_sheet(tmp_path), pennation=20)
    paths = limb.fibres["muscle"]
    assert np.median(paths.lengths) == pytest.approx(1 / np.sin(ANGLE), rel=0.05)
    assert limb.architecture["muscle"].pennation == pytest.approx(20, abs=0.5)
    starts, ends = paths.lines[:, 0], paths.lines[:, -1]
    assert np.median(np.abs([starts[:, 1], ends[:, 1]]), axis=1) == pytest.approx([1, 0], abs=0.05)
    assert (starts[:, 1] > 0).mean() == pytest.approx(0.5, abs=0.05)
    assert (ends[:, 2] > starts[:, 2]).all()


def test_a_fibre_length_sets_the_angle_to_an_aponeurosis(tmp_path):
    paths = slab(tmp_path, insertion=central_sheet(tmp_path), fibre_length=5).fibres["muscle"]
    assert np.median(paths.lengths) == pytest.approx(5, rel=0.03)
    assert np.median(angles(paths)) == pytest.approx(np.degrees(np.arcsin(1 / 5)), abs=1)


def test_what_is_guessed_is_said(tmp_path, caplog):
    limb = slab(tmp_path, width=7, length=8)
    assert "no clear long axis" in caplog.text
    assert "limb.muscles.muscle.origin" in caplog.text
    assert "reach both ends" not in " ".join(limb.describe())


def test_points_on_two_edges_give_fibres_across_the_long_axis(tmp_path):
    ends = {"origin": {"near": [-2, 0, 6]}, "insertion": {"near": [2, 0, 6]}}
    paths = slab(tmp_path, width=4, electrodes={"rows": 1, "columns": 1}, **ends).fibres["muscle"]
    np.testing.assert_allclose(paths.lines[:, [0, -1], 0], [[-2, 2]] * len(paths.lines), atol=1e-6)


def test_a_flare_is_tendon_and_the_grid_stays_over_the_belly(tmp_path):
    outline = [0.4, 1.2, 1.2, 0.4, 0.4, 0.7, 0.7], [0, 1, 5, 6, 9, 10, 12]
    limb = limb_of(geometry=save_surface(tmp_path / "a.stl", *revolved(*outline)), **BARE)
    assert np.quantile(limb.fibres["muscle"].lines[:, -1, 2], 0.99) < 6.5
    assert limb.site[2] == pytest.approx(3, abs=0.3)


def save_tracts(path, tracts):
    nibabel.streamlines.save(nibabel.streamlines.Tractogram(tracts, affine_to_rasmm=np.eye(4)), str(path))
    return {"tracts": str(path)}


def test_noisy_short_tracts_give_fibres_from_surface_to_surface(tmp_path):
    stream, way = np.random.default_rng(1), np.array([0, np.sin(ANGLE), np.cos(ANGLE)])
    middles = stream.uniform([-0.9, 0, 3], [0.9, 0, 9], (60, 3))
    tracts = [
        middle + np.linspace(-2, 2, 30)[::turn, None] * way + stream.normal(0, 0.02, (30, 3))
        for middle, turn in zip(middles, [1, -1] * 30, strict=True)
    ]
    astray = [np.linspace([-0.9, 0, z], [0.9, 0, z], 9) for z in (4, 6, 8)]
    limb = slab(tmp_path, fibres=save_tracts(tmp_path / "a.tck", [10 * tract for tract in tracts + astray]))
    paths = limb.fibres["muscle"]
    assert "follow 60 of the 63 tracts" in " ".join(limb.describe())
    assert np.median(paths.lengths) == pytest.approx(2 / np.sin(ANGLE), rel=0.03)
    assert np.quantile(np.abs(angles(paths) - 20), 0.9) < 2
    with pytest.raises(InputError, match=r"0 of the 60 tracts .*\n.*coordinates"):
        slab(tmp_path, fibres=save_tracts(tmp_path / "b.tck", [10 * tract + 200 for tract in tracts]))


@pytest.mark.thorough
def test_a_real_tibialis_anterior(tmp_path):
    folder = shared_file("data/tibialis-tracts/TA.stl").parent
    found = loadmat(folder / "tracts_TA.mat")
    tracts = [found["tracts_xyz"][:, min(ends) - 1 : max(ends)].T for ends in found["fibindex"].astype(int)]

    def paths_for(**muscle):
        return limb_of(
            geometry=folder / "TA.stl", length_unit="mm", muscles={"muscle": muscle}, **BARE
        ).fibres["muscle"]

    paths = paths_for(fibres=save_tracts(tmp_path / "a.tck", tracts[::2]))
    assert 4 < np.median(paths.lengths) < 8
    starts, steps = (
        np.vstack(rows) / 10
        for rows in zip(*((t[:-1], np.diff(t, axis=0)) for t in tracts[1::2]), strict=True)
    )
    tangents = paths.tangents.reshape(-1, 3)[KDTree(paths.points).query(starts)[1]]
    assert np.median(np.abs(np.vecdot(tangents, steps)) / np.linalg.norm(steps, axis=1)) > np.cos(
        np.radians(10)
    )
    lengths = paths_for(insertion=str(folder / "TA_apo.stl"), fibre_length=6.8, pennation=11).lengths
    np.testing.assert_allclose(np.quantile(lengths, [0.05, 0.95]), 6.8, rtol=0.15)


@pytest.mark.thorough
def test_an_aponeurosis_that_is_a_thin_label(tmp_path):
    def label_at(points):
        x, y, z = np.abs(np.moveaxis(points - [0, 0, -1.5], -1, 0))
        return (np.hypot(x / 1.5, y / 1.2) < 1) * (1 + ((y < 0.11) & (x < 0.8) & (z < 4.5)))

    image = save_image(tmp_path / "a.nii", label_at, [-2, -2, -6], [2, 2, 6], [0.1, 0.1, 0.3])
    own = {"muscle": {"insertion": "aponeurosis", "pennation": 20}}
    limb = limb_of(geometry=image, tissues={"muscle": 1, "aponeurosis": 2}, muscles=own, **BARE)
    assert "bipennate" in limb.muscles["muscle"].course
    assert np.median(limb.fibres["muscle"].lengths) == pytest.approx(1.05 / np.sin(ANGLE), rel=0.15)

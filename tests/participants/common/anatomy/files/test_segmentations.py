"""Images and surfaces as segmentation tools write them. See write_segmentations.py for the samples."""

from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest

from participants.common.anatomy.files.image_file import read_image
from participants.common.anatomy.files.surface_file import read_surface
from participants.common.anatomy.files.tract_file import read_tracts
from participants.common.errors import InputError
from participants.common.settings.sections.limb import LimbSettings
from tests.support import shared_file

SAMPLES = Path(__file__).parent / "segmentations"


@pytest.mark.parametrize("name", ["a.nrrd", "b.nhdr", "c.mha", "d.mhd", "e.nii.gz"])
def test_a_voxel_is_where_itk_has_it(name):
    image = read_image(SAMPLES / name, None)
    (index,) = np.argwhere(image.labels == 3)
    in_lps = image.affine @ [*index, 1] * ([-1, -1, 1] if image.space == "RAS" else 1)
    np.testing.assert_allclose(in_lps, [0.8, 2.05, 3.6], atol=1e-6)
    assert np.count_nonzero(image.labels == 1) == 40


@pytest.mark.parametrize(
    "name", ["appended.vtp", "strips.vtp", "binary.vtk", "text.vtk", "binary.ply", "text.ply", "quads.obj"]
)
def test_a_box_from_vtk_is_closed(name, tmp_path):
    surface = read_surface(SAMPLES / name, 1).surface
    assert (len(surface.points), surface.areas.sum()) == (8, pytest.approx(88))
    np.testing.assert_allclose(np.average(surface.centres, axis=0, weights=surface.areas), [1, 2, 3])
    if "obj" not in name:
        (cut := tmp_path / name).write_bytes((content := (SAMPLES / name).read_bytes())[: len(content) // 8])
        with pytest.raises(InputError, match="cannot be read"):
            read_surface(cut, 1)


def test_opensims_bone_is_as_long_as_a_radius():
    surface = read_surface(shared_file("data/opensim/arm_r_radius.vtp"), 100).surface
    assert 22 < np.ptp(surface.points, axis=0).max() < 26


def test_slicers_segments_keep_their_names_and_the_smaller_counts(tmp_path):
    layers = np.zeros((2, 4, 4, 4), np.uint8)
    layers[0, :3], layers[1, 0, 0] = 1, 1
    header = {"space": "left-posterior-superior", "space directions": [[np.nan] * 3, *np.eye(3)]}
    for number, name in enumerate(["vein", "biceps"]):
        header |= {
            f"Segment{number}_Name": name,
            f"Segment{number}_Layer": 1 - number,
            f"Segment{number}_LabelValue": 1,
        }
    nrrd.write(str(tmp_path / "a.seg.nrrd"), layers, header)
    image = read_image(tmp_path / "a.seg.nrrd", None)
    assert {name: np.count_nonzero(image.labels == label) for label, name in image.names.items()} == {
        "vein": 4,
        "biceps": 44,
    }


def test_labels_with_a_slope_are_whole(tmp_path):
    image = nibabel.Nifti1Image(np.arange(8.0).reshape(2, 2, 2) % 4, np.eye(4))
    image.set_data_dtype(np.uint16)
    image.to_filename(tmp_path / "a.nii")
    assert read_image(tmp_path / "a.nii", None).labels.ravel().tolist() == [0, 1, 2, 3] * 2


@pytest.mark.parametrize("name", ["a.tck", "a.trk"])
def test_tracts_come_in_cm_whatever_their_voxels(name, tmp_path):
    tracts = nibabel.streamlines.Tractogram(
        [np.array([[10, 20, 30], [10, 20, 70]])], affine_to_rasmm=np.eye(4)
    )
    header = {"voxel_to_rasmm": np.diag([-2, 2, 5, 1]), "voxel_sizes": (2, 2, 5), "voxel_order": "LAS"}
    nibabel.streamlines.save(tracts, str(tmp_path / name), header=header if "trk" in name else None)
    np.testing.assert_allclose(read_tracts(tmp_path / name), [[[1, 2, 3], [1, 2, 7]]], atol=1e-6)
    (tmp_path / name).write_text("no tracts")
    with pytest.raises(InputError, match="tracts cannot be read"):
        read_tracts(tmp_path / name)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (
            "muscle",
            [
                "left biceps",
                "ecr_longus",
                "FCU",
                "abd_pollicis_longus",
                "TibialisAnterior",
                "autochthon_left",
            ],
        ),
        ("bone", ["tibia", "radius_bone", "vertebrae_L1"]),
        ("tendon", ["biceps_tendon", "interosseous_membrane"]),
        ("fat", ["intramuscular_fat", "SAT"]),
        (None, ["liver", "7", "Segment_1"]),
    ],
)
def test_a_usual_name_tells_the_kind(kind, names):
    settings = LimbSettings.model_validate({"geometry": "thigh"})
    assert [settings.kind_of(name) for name in names] == [kind] * len(names)

"""Limbs from surfaces, images and meshes, against the shapes that these were made from."""

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.validation.cylinder_files import revolved, save_image, save_surface
from participants.common.errors import InputError
from tests.limbs import limb_of, spindle
from tests.participants.common.anatomy.meshes import layered_box, save
from tests.support import shared_file

VOLUME = 4 * np.pi
BARE = {"fat_thickness": 0, "skin_thickness": 0}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        pytest.param("a.stl", {"binary": True}, marks=pytest.mark.thorough),
        pytest.param("a.STL", {"file_format": "stl"}, marks=pytest.mark.thorough),
        ("a.ply", {}),
        pytest.param("a.obj", {}, marks=pytest.mark.thorough),
    ],
)
def test_a_surface_in_mm_gets_fat_and_skin(tmp_path, name, options):
    points, triangles = spindle()
    limb = limb_of(
        geometry=save_surface(tmp_path / name, 10 * points, triangles, **options),
        length_unit="mm",
        cell_size=0.5,
    )
    # Steiner's formula, with the ellipsoid's area and the integral of its mean curvature.
    grown = [30.89 * d + 23.05 * d**2 + 4 / 3 * np.pi * d**3 for d in (0.3, 0.4)]
    assert limb.volumes == pytest.approx(
        {"muscle": VOLUME, "fat": grown[0], "skin": grown[1] - grown[0]}, rel=0.04
    )
    np.testing.assert_allclose(limb.electrode_distances, 0.4, atol=0.03)


def flipped(points, triangles):
    return points, np.where(np.arange(len(triangles))[:, None] % 3, triangles, triangles[:, ::-1])


def with_another(scale, shift):
    return lambda points, triangles: (
        np.vstack([points, scale * points + shift]),
        np.vstack([triangles, triangles + len(points)]),
    )


@pytest.mark.parametrize(
    ("flaw", "note"),
    [
        (flipped, ""),
        (with_another(0.5, 0), ""),
        (with_another(0.1, [2, 0, 0]), "1 loose specks"),
        (lambda p, t: (p, np.vstack([t, t[:50]])), "50 repeated"),
        (lambda p, t: (p, t[np.linalg.norm(p[t].mean(axis=1) - [1, 0, 0], axis=1) > 0.3]), "1 holes"),
    ],
)
def test_flaws_of_segmentation_are_repaired_and_reported(tmp_path, flaw, note):
    limb = limb_of(geometry=save_surface(tmp_path / "a.stl", *flaw(*spindle())), **BARE)
    assert limb.volumes["muscle"] == pytest.approx(VOLUME, rel=0.02)
    assert note in " ".join(limb.notes)


@pytest.mark.parametrize(
    "name", ["biceps_full.stl", pytest.param("left_biceps_brachii.stl", marks=pytest.mark.thorough)]
)
def test_a_real_biceps(name):
    limb = limb_of(geometry=shared_file(f"data/{name}"), length_unit="mm")
    assert limb.volumes["muscle"] == pytest.approx(320, rel=0.01)
    assert limb.muscles["muscle"].reached > 0.99


def test_a_faulty_surface_is_named_with_its_remedy(tmp_path):
    points, triangles = spindle()
    whole = save_surface(tmp_path / "whole.stl", points, triangles, binary=True).read_bytes()
    (tmp_path / "cut.stl").write_bytes(whole[:5000])
    (tmp_path / "empty.stl").write_text("solid a\nendsolid a\n")
    save_surface(
        tmp_path / "open.stl",
        points,
        triangles[points[triangles][:, :, 2].max(axis=1) < 2 * points[triangles][:, 0, 0] ** 2],
    )
    save_surface(tmp_path / "mm.stl", 30 * points, triangles)
    save_surface(tmp_path / "m.stl", points / 100, triangles)
    for name, message in [
        ("cut", "cut short"),
        ("empty", "is empty"),
        ("open", "is open.*\n.*Close it"),
        ("mm", 'probably "mm"'),
        ("m", 'probably "m"'),
    ]:
        with pytest.raises(InputError, match=message):
            limb_of(geometry=tmp_path / f"{name}.stl")


def test_several_surfaces_with_a_bone_inside_the_muscle(tmp_path):
    files = {
        "left biceps": save_surface(tmp_path / "a.stl", *revolved([1.2, 1.2], [0, 5])),
        "Bone": save_surface(tmp_path / "b.stl", *revolved([0.5, 0.5], [0, 5])),
    }
    with pytest.raises(InputError, match='"nerve" has no conductivity'):
        limb_of(geometry=files | {"nerve": files["Bone"]})
    limb = limb_of(geometry=files, **BARE)
    assert limb.volumes == pytest.approx(
        {"left biceps": 5 * np.pi * 1.19, "Bone": 5 * np.pi * 0.25}, rel=0.03
    )


def ellipsoids(points):
    """A muscle (3) in fat (7), about the point (5, -2, 9)."""
    offsets = points - [5, -2, 9]
    return np.select(
        [np.linalg.norm(offsets / axes, axis=-1) < 1 for axes in ([1, 1, 3], [1.5, 1.5, 3.5])], [3, 7]
    )


def test_an_image_with_an_oblique_mirrored_affine(tmp_path):
    turn = Rotation.from_rotvec([0.3, 0.5, -0.2]).as_matrix() * [-1, 1, 1]
    image = save_image(
        tmp_path / "a.nii.gz", ellipsoids, [3.3, -3.7, 5.3], [6.7, -0.3, 12.7], [0.08, 0.08, 0.2], turn
    )
    limb = limb_of(geometry=image, tissues={"muscle": 3, "fat": 7}, skin_thickness=0)
    assert limb.volumes == pytest.approx({"muscle": VOLUME, "fat": 10.5 * np.pi - VOLUME}, rel=0.03)
    np.testing.assert_allclose(
        np.average(limb.mesh.centres, axis=0, weights=limb.mesh.sizes), [5, -2, 9], atol=0.02
    )
    assert abs(limb.skin.limb_axis[2]) > 0.999
    for tissues, message in [
        ({"muscle": 3, "fat": 8}, "no label 8.*\n.*3, 7"),
        ({"muscle": 3, "fat": [3, 7]}, "label 3 .* several tissues"),
        ({}, r'"3" has no conductivity.*\n.*limb.tissues'),
    ]:
        with pytest.raises(InputError, match=message):
            limb_of(geometry=image, tissues=tissues)


def test_a_tagged_mesh_keeps_its_shape_exactly(tmp_path):
    limb = limb_of(
        geometry=save(layered_box(), tmp_path / "a.msh"),
        muscles={"Muscle belly": {"origin": "origin", "insertion": 12}},
    )
    assert limb.volumes == pytest.approx({"Muscle belly": 2.16, "fat": 0.72, "skin": 0.36}, rel=1e-12)
    np.testing.assert_allclose(limb.fibres["Muscle belly"].lengths, 3, rtol=1e-6)
    np.testing.assert_allclose(limb.electrodes.centres[:, 1], 0.9)
    with pytest.raises(InputError, match=r'no tissue "fatt".\nDid you mean "fat"'):
        limb_of(geometry=tmp_path / "a.msh", sigma={"fatt": 1})


def test_a_changed_companion_file_is_noticed(tmp_path):
    for scale in (1, 2):
        mesh = layered_box(scale=scale)
        meshio.Mesh(mesh.points, mesh.cells[:1]).write(tmp_path / "a.xdmf")
        assert limb_of(geometry=tmp_path / "a.xdmf", **BARE).volumes["muscle"] == pytest.approx(
            2.16 * scale**3
        )


@pytest.mark.parametrize(
    ("shape", "active"),
    [("upper-arm", "biceps"), pytest.param("thigh", "vastus_lateralis", marks=pytest.mark.thorough)],
)
def test_a_built_in_limb_has_its_muscle_under_the_electrodes(shape, active):
    limb = limb_of(geometry=shape, fat_thickness=0.5, cell_size=2.0)
    assert limb.active == active
    assert {"bone", "fat", "skin"} < limb.volumes.keys()
    np.testing.assert_allclose(limb.electrode_distances, 0.6, atol=0.06)

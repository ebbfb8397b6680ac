"""Users' meshes, against the shapes that they were made from."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

from participants.common.anatomy.layered.build import build_anatomy
from participants.common.errors import InputError
from participants.common.numerics.fibre_directions import potential_flow
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.mesh_checks import mesh_warnings
from participants.electrophysiology.motor_units.pool import build_pool
from tests.participants.common.anatomy.meshes import (
    END,
    FAT,
    MUSCLE,
    SKIN,
    START,
    block,
    layered_box,
    rod,
    save,
)
from tests.support import difference, myocouple, read_csv, sets, small_case

COARSE = {"cells_across": [4, 4], "cell_length": 0.05}


def load(geometry, fat=None, **muscle):
    settings = Settings.model_validate(
        {"muscle": {"geometry": geometry, **COARSE, **muscle}, "fat": fat or {}}
    )
    anatomy = build_anatomy(settings.muscle, settings.fat)
    return anatomy, mesh_warnings(
        anatomy, build_pool(anatomy.muscle, anatomy.mid_section, settings.units), settings
    )


def built_in_box():
    return load({"shape": "box", "size": [1.2, 0.6, 3]}, {"thickness": 0.2, "skin_thickness": 0.1})[0]


@pytest.mark.parametrize(
    ("name", "options", "kind"),
    [
        ("a.msh", ("2.2", False), "tetra"),
        ("a.msh", ("2.2", True), "hexahedron"),
        ("a.msh", ("4.1", False), "hexahedron"),
        ("mon muscle é.msh", ("4.1", True), "tetra"),
        ("a.vtu", (), "hexahedron"),
        ("a.xdmf", (), "tetra"),
    ],
)
def test_a_box_in_mm_with_fat_and_skin_is_the_built_in_one(tmp_path, name, options, kind):
    path = save(layered_box(kind, 10), tmp_path / name, *options)
    region, ends, fat = (
        ("muscle BELLY", ["origin", "insertion"], "fat") if options else (MUSCLE, [START, END], FAT)
    )
    anatomy, found = load(
        path, {"region": fat, "skin_region": SKIN}, region=region, ends=ends, length_unit="mm"
    )
    np.testing.assert_allclose(anatomy.whole.lines, built_in_box().whole.lines, atol=2e-4)
    assert not found


def test_the_xdmf_of_dolfinx_with_its_tags_and_a_function(tmp_path):
    mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [1.2, 0.6, 3]], [2, 2, 5])
    ends = [
        dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x, z=z: np.isclose(x[2], z)) for z in (0, 3)
    ]
    order = np.argsort(np.concatenate(ends))
    tags = dolfinx.mesh.meshtags(
        mesh, 2, np.concatenate(ends)[order], np.repeat([5, 6], 8).astype(np.int32)[order]
    )
    fibres = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (3,))), name="f0")
    fibres.x.array[2::3] = -2
    mesh.topology.create_connectivity(2, 3)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
        file.write_function(fibres)
    anatomy, _ = load(tmp_path / "a.xdmf", ends=[5, 6], fibres={"field": "f0"})
    np.testing.assert_allclose(anatomy.muscle.lines, built_in_box().muscle.lines, atol=2e-4)
    np.testing.assert_allclose(anatomy.given_fibres[:, 2], 1)


def test_a_mirrored_bent_rod_without_named_ends_has_lines_along_its_arcs(tmp_path):
    def bend(p):
        radius, angle = 8 + p[:, 0], p[:, 2] / 8
        return np.column_stack([radius * np.cos(angle), -p[:, 1], radius * np.sin(angle)])

    anatomy, found = load(save(rod(bend), tmp_path / "a.vtu"), cells_across=[8, 8])
    muscle = anatomy.muscle
    assert muscle.corner_volumes.sum() == pytest.approx(6 * np.pi, rel=0.03)
    assert anatomy.shape.length == pytest.approx(6, rel=2e-3)
    assert (
        np.ptp(np.hypot(muscle.lines[..., 0], muscle.lines[..., 2]), axis=1).max() < 0.08
    )  # of cells 0.33 wide
    assert muscle.misalignment(potential_flow(muscle, MPI.COMM_SELF)) < 2
    assert anatomy.whole.lines[anatomy.skin_lines, :, 1].max() == pytest.approx(1.3, abs=0.02)
    assert not found


@pytest.mark.parametrize("in_cells", [False, True])
def test_the_lines_follow_twisted_fibres_of_any_sign(tmp_path, in_cells):
    mesh, twist = rod(across=8), 0.25

    def helix(p):
        return np.column_stack([-twist * p[:, 1], twist * p[:, 0], np.ones(len(p))])

    def signed(p):
        return helix(p) * np.random.default_rng(0).choice([-3, 1], (len(p), 1))

    if in_cells:
        mesh.cell_data["fibre"] = [signed(mesh.points[cells.data].mean(axis=1)) for cells in mesh.cells]
    else:
        mesh.point_data["fibre"] = signed(mesh.points)
    anatomy, found = load(save(mesh, tmp_path / "a.vtu"), ends=[START, END], fibres={"field": "fibre"})
    exact = helix(anatomy.muscle.points)
    exact /= np.linalg.norm(exact, axis=1, keepdims=True)
    assert np.abs(anatomy.given_fibres - exact).max() < 0.05
    assert anatomy.muscle.misalignment(exact) < 2  # straight lines would be 10 degrees off
    assert not [warning for warning in found if "degrees" in warning]


def test_rounded_tips_and_a_hollow_side_keep_their_volume(tmp_path):
    def egg(p):
        return p * np.column_stack([*[np.sqrt(1.002 - (p[:, 2] / 3 - 1) ** 2)] * 2, np.ones(len(p))])

    def hollow(p):
        return p * [1.5, 0.6, 1] - np.outer(p[:, 0] ** 2, [0, 0.9, 0])

    for move, volume in ((egg, 4 * np.pi), (hollow, 5.4 * np.pi)):
        anatomy, _ = load(
            save(rod(move, 10, 40), tmp_path / "a.vtu"), {"thickness": 0.1}, cells_across=[8, 8]
        )
        assert anatomy.muscle.corner_volumes.sum() == pytest.approx(volume, rel=0.05)


def test_fat_of_varying_thickness_is_measured(tmp_path):
    def wedge(p):
        return p + np.outer(np.maximum(p[:, 1] - 0.6, 0) * p[:, 2] / 3, [0, 1, 0])

    mesh = layered_box()
    mesh.points = wedge(mesh.points)
    anatomy, found = load(save(mesh, tmp_path / "a.msh"), {"region": [FAT, SKIN]}, region=MUSCLE)
    skin = anatomy.whole.lines[anatomy.skin_lines]
    np.testing.assert_allclose(skin[..., 1], 0.9 + 0.1 * skin[..., 2], atol=5e-3)
    assert not found


def test_an_end_may_be_a_region_that_touches_the_muscle(tmp_path):
    axes = [0, 0.6, 1.2], [0, 0.3, 0.6], np.arange(-1.0, 5)
    mesh = block(*axes, region=lambda c: np.array([7, MUSCLE, 8])[np.digitize(c[:, 2], [0, 3])])
    anatomy, _ = load(save(mesh, tmp_path / "a.vtu"), region=MUSCLE, ends=[7, 8])
    np.testing.assert_allclose(anatomy.muscle.lines, built_in_box().muscle.lines, atol=2e-4)


def with_hole():
    axes = np.arange(4) / 2, np.arange(4) / 2, np.arange(5.0)
    return block(*axes, region=lambda c: 1 + (np.abs(c[:, :2] - 0.75) < 0.25).all(axis=1))


@pytest.mark.parametrize(
    ("mesh", "keys", "message"),
    [
        (layered_box, {}, r'muscle.region: .*several regions.\n.*1 \("Muscle belly"\), 2'),
        (layered_box, {"region": "biceps"}, r"no such tag as 'biceps'.\nChoose among its regions 1"),
        (layered_box, {"region": 1, "ends": [START, 99]}, r"muscle.ends: .*\n.*faces 11 \(.origin.\)"),
        (layered_box, {"region": 1, "ends": [START, START]}, "the two ends touch"),
        (layered_box, {"region": [MUSCLE, SKIN]}, "is in 2 pieces"),
        (layered_box, {"region": 1, "fibres": {"field": "f"}}, 'no field of vectors "f"'),
        (layered_box, {"region": 1, "fat": {"region": MUSCLE}}, "fat.region: .*does not lie over"),
        (with_hole, {"region": 1}, "has a hole"),
        (lambda: layered_box(scale=30), {"region": 1}, r'90 cm long.*\n.*length_unit, probably to "mm"'),
        (lambda: layered_box(scale=0.01), {"region": 1}, r'0.03 cm long.*\n.*probably to "m"'),
        (
            layered_box,
            {"region": 1, "cell_length": 0.5},
            r"too coarse along the fibres.*\n.*cell_length to 0.0",
        ),
    ],
)
def test_a_fault_is_named_with_its_remedy(tmp_path, mesh, keys, message):
    with pytest.raises(InputError, match=message):
        load(save(mesh(), tmp_path / "a.msh"), **keys)


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_file_that_was_cut_short_is_named(tmp_path, name, kept):
    path = save(layered_box(), tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name}: the mesh"):
        load(path)


def test_doubts_are_reported_with_their_remedies(tmp_path):
    mesh = layered_box()
    mesh.point_data["f"] = np.tile([0.6, 0, 0.8], (len(mesh.points), 1))
    path = save(mesh, tmp_path / "a.vtu")
    assert "muscle.cell_length" in load(path, region=1, cell_length=0.12)[1][0]
    assert "degrees off" in load(path, region=1, fibres={"field": "f"})[1][0]
    assert "not plausible" in load({"shape": "box", "size": [20, 20, 3]})[1][0]


@pytest.mark.thorough
def test_a_coupled_run_on_a_mesh_gives_that_of_the_built_in_shape_on_any_ranks(tmp_path):
    case = small_case(tmp_path / "case", end=2)
    save(layered_box(), case / "arm.msh", "4.1", True)
    box = 'muscle.geometry={ shape = "box", size = [1.2, 0.6, 3] }'
    myocouple("run", case, "--out", tmp_path / "box", *sets(box, "fat.skin_thickness=0.1"))
    mesh = sets(
        f"muscle.geometry={case / 'arm.msh'}",
        "muscle.region=1",
        'fat={ region = "fat", skin_region = "skin", cells = 2 }',
    )
    myocouple("run", case, *mesh, "--ranks=Muscle=2", "--ranks=Fat=2")
    for name in ("emg.csv", "force.csv"):
        assert difference(*(read_csv(f / name)[:, 1:] for f in (case / "results", tmp_path / "box"))) < 5e-3
    assert "warning: The cells" in myocouple("check", case, *mesh, "--set=muscle.cell_length=0.12").stdout

import struct

from mpi4py import MPI

import numpy as np
import pytest

from participants.common.anatomy.files.fibre_file import read_fibre_file
from participants.common.anatomy.layered.build import build_anatomy
from participants.common.anatomy.line_mesh import LineMesh, Region, grid_quads
from participants.common.errors import InputError
from participants.common.numerics.fibre_directions import potential_flow
from participants.common.settings.sections.tissue import FatSettings, MuscleSettings
from tests.support import shared_file


def anatomy(fat=None, **muscle):
    return build_anatomy(
        MuscleSettings.model_validate({"cell_length": 0.25} | muscle), FatSettings(**fat or {})
    )


def volume(line_mesh, region=Region.MUSCLE):
    return line_mesh.node_volumes(line_mesh.regions == region).sum()


def fibre_file(path, grid, version=2):
    ny, nx, points, _ = grid.shape
    title = b"opendihu binary fibers version 2" if version == 2 else b"opendihu binary fibers file     "
    counts = (nx, ny) if version == 2 else (71, 13)
    path.write_bytes(
        title + struct.pack("<10i", 40, nx * ny, points, *counts, 0, 0, 0, 0, 0) + grid.tobytes()
    )
    return path


def box_grid(nx=3, ny=3):
    y, x, z = np.meshgrid(np.linspace(0, 1, ny), np.linspace(0, 2, nx), np.linspace(0, 4, 5), indexing="ij")
    return np.stack([x, y, z], axis=-1)


def test_the_spindles_volume_approaches_the_closed_form():
    exact = np.pi / 4 * 3 * 2.2 * 10 * (0.55**2 + 0.55 * 0.45 + 3 / 8 * 0.45**2)
    assert volume(anatomy(cells_across=[24, 24]).muscle) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("sides", "area"),
    [(["y+"], 2 * 0.3), (["x+", "y+"], 2.3 * 1.3 - 2), (["x-", "y+", "x+", "y-"], 2.6 * 1.6 - 2)],
)
def test_fat_has_its_thickness_on_every_side_and_around_corners(sides, area):
    assert volume(anatomy({"sides": sides}, geometry="box").whole, Region.FAT) == pytest.approx(4 * area)


def test_skin_lies_on_the_fat():
    built = anatomy({"skin_thickness": 0.1}, geometry="box")
    assert volume(built.whole, Region.SKIN) == pytest.approx(2 * 0.1 * 4)
    np.testing.assert_allclose(built.whole.lines[built.skin_lines, :, 1], 1.4)


def test_tetrahedra_fill_the_body_and_share_their_faces():
    line_mesh = anatomy(geometry="box", cell_type="tetrahedron", cells_across=[3, 2]).muscle
    volumes = (
        np.linalg.det(line_mesh.points[line_mesh.cells[:, 1:]] - line_mesh.points[line_mesh.cells[:, :1]]) / 6
    )
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(8)
    faces = np.sort(line_mesh.cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
    assert (np.unique(faces, axis=0, return_counts=True)[1] == 1).sum() == 4 * (3 * 2 + 3 * 16 + 2 * 16)


@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
def test_interpolation_reproduces_positions_and_misses_points_outside(cell_type):
    line_mesh = anatomy(cell_type=cell_type).whole
    points = np.random.default_rng(0).uniform([-0.5, -0.3, 0], [0.5, 0.3, 10], (20, 3))
    np.testing.assert_allclose(line_mesh.weights_at(points) @ line_mesh.points, points, atol=1e-9)
    assert line_mesh.weights_at(np.array([[1.4, -1.0, 5]])).nnz == 0


@pytest.mark.parametrize(("version", "nx", "mirror"), [(1, 3, 1), (2, 4, 1), (2, 4, -1)])
def test_both_headers_and_both_handednesses_give_the_same_muscle(tmp_path, version, nx, mirror):
    path = fibre_file(tmp_path / "m.bin", box_grid(nx) * [10 * mirror, 10, 10], version)
    built = anatomy(geometry=path, length_unit="mm")
    assert volume(built.muscle) == pytest.approx(8)
    assert volume(built.whole, Region.FAT) == pytest.approx(4 * (2.3 * 1.3 - 2))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-8], "cut short"),
        (lambda data: b"", "not a fibre file"),
        (lambda data: data[:36] + struct.pack("<i", -9) + data[40:], "header gives"),
        (lambda data: data[:-8] + struct.pack("<d", np.nan), "fibre 8 has points"),
    ],
)
def test_a_damaged_fibre_file_is_refused(tmp_path, damage, cause):
    path = fibre_file(tmp_path / "m.bin", box_grid())
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=cause):
        read_fibre_file(path)


def test_crossing_fibres_are_refused_with_their_place(tmp_path):
    grid = box_grid()
    grid[1, 1, 2, 0] = 5
    with pytest.raises(InputError, match=r"cross or coincide near \("):
        anatomy(geometry=fibre_file(tmp_path / "m.bin", grid))


def test_the_biceps_has_its_known_volume():
    built = anatomy(geometry=shared_file("data/left_biceps_brachii_7x7fibers.bin"), cells_across=[6, 6])
    assert volume(built.muscle) == pytest.approx(155, rel=0.02)


def test_the_flow_round_a_bend_follows_circles_and_not_the_mesh_lines():
    y, u, w = np.meshgrid(np.linspace(0, 1, 3), np.linspace(0, 1, 13), np.linspace(0, 1, 61), indexing="ij")
    radius, angle = 2 + u + 0.2 * np.sin(np.pi * u) * np.sin(2 * np.pi * w), np.pi / 2 * w
    lines = np.stack([radius * np.cos(angle), y, radius * np.sin(angle)], axis=-1).reshape(-1, 61, 3)
    quads = grid_quads(np.arange(39).reshape(3, 13))
    line_mesh = LineMesh(lines, quads, np.zeros(len(quads), dtype=int))
    exact = np.stack([-np.sin(angle), 0 * angle, np.cos(angle)], axis=-1).reshape(-1, 3)
    assert np.abs(potential_flow(line_mesh, MPI.COMM_SELF) - exact).max() < 0.025
    assert np.abs(line_mesh.tangents.reshape(-1, 3) - exact).max() > 0.2

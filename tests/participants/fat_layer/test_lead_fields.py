"""Lead fields against a series solution of the layered cylinder."""

import meshio
import numpy as np
import pytest

import myocouple
from benchmarks.validation.cylinder_files import cylinder_errors, cylinder_files
from benchmarks.validation.independent import cylinder
from tests import support
from tests.limbs import write_case
from tests.support import difference, read_csv, shared_file

RADII, SIGMA = {"bone": 0.5, "muscle": 1.6, "fat": 2.0}, {"bone": 0.1, "muscle": [3.0, 1.2], "fat": 0.6}
FIBRES = [(1.5, 0.0), (0.9, 0.5)]
POINTS = np.array([[0.9, 0, 2], [0.2, 0.5, 3.3], [-0.7, 0, 5]])


def test_the_series_gives_the_reference():
    reference, z = read_csv(shared_file("reference/cylinder.csv")), np.linspace(4, 16, 2401)
    layers = [(1, 0.2, 0.2), (4, 5, 1), (4.4, 0.4, 0.4), (4.5, 10, 10)]
    for index, fibre in enumerate([(3.9, 0), (2.5, 0), (3.7, 0.35)]):
        fields = cylinder.lead_fields(layers, 20, np.arange(11.0, 15), fibre, z)
        assert (
            difference(
                cylinder.single_differentials(fields, z, reference[:, 0], 9),
                reference[:, 1 + 3 * index : 4 + 3 * index],
            )
            < 2e-3
        )


def test_the_reference_cylinder_at_default_settings(tmp_path):
    radii, sigma = (
        {"bone": 1, "muscle": 4, "fat": 4.4, "skin": 4.5},
        {"bone": 0.2, "muscle": [5, 1], "fat": 0.4, "skin": 10},
    )
    limb = {"geometry": {"shape": "cylinder", "length": 20, "radii": radii}}
    assert max(cylinder_errors(tmp_path, limb, radii, sigma, 20, [(3.9, 0), (2.5, 0), (3.7, 0.35)])) < 0.012


@pytest.mark.thorough
def test_the_error_falls_with_the_cells_and_with_the_degree(tmp_path):
    limb = {"geometry": {"shape": "cylinder", "length": 8, "radii": RADII}}
    coarse, fine, cubic = (
        max(cylinder_errors(tmp_path, limb | {"cell_size": size, "degree": degree}, RADII, SIGMA, 8, FIBRES))
        for size, degree in ((0.8, 2), (0.3, 2), (0.5, 3))
    )
    assert cubic < 0.02
    assert fine < coarse / 3


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param("mesh", marks=pytest.mark.thorough),
        pytest.param("surfaces", marks=pytest.mark.thorough),
        "image",
    ],
)
def test_each_kind_of_file_gives_the_same_cylinder(tmp_path, kind):
    assert (
        max(cylinder_errors(tmp_path, cylinder_files(tmp_path, RADII, 8, kind), RADII, SIGMA, 8, FIBRES))
        < 0.03
    )


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("limb"))


def test_a_reference_is_subtracted_from_every_electrode(case):
    plain = myocouple.lead_field(case)
    values = plain(POINTS)
    for reference, expected in (
        ("r1c0", values[:, [2]]),
        ("average", values.mean(axis=1, keepdims=True)),
        (plain.positions[4].tolist(), values[:, [4]]),
    ):
        assert (
            difference(
                myocouple.lead_field(case, {"electrodes.reference": reference})(POINTS), values - expected
            )
            < 1e-3
        )


def test_far_from_the_electrodes_the_current_flows_evenly_to_a_strap(case):
    """Ohm's law for the limb as a wire."""
    field = myocouple.lead_field(case, {"limb.geometry.length": 20, "electrodes.reference": "end"})
    conductance = np.pi * (4.0 * 1**2 + 0.4 * (1.3**2 - 1))
    np.testing.assert_allclose(-np.diff(field([[0, 0, 15], [0, 0, 16]]), axis=0), 1 / conductance, rtol=0.015)
    assert np.abs(np.diff(field([[0, 0, 2], [0, 0, 3]]), axis=0)).max() < 1e-3 / conductance


def test_a_disc_is_the_mean_of_its_points(case, tmp_path):
    radii, angles = 0.4 * np.sqrt((np.arange(30) + 0.5) / 30), np.arange(30) * np.pi * (3 - np.sqrt(5))
    around, along = radii * np.cos(angles) / 1.3, radii * np.sin(angles)
    np.savetxt(
        tmp_path / "disc.csv",
        np.column_stack([1.3 * np.cos(around), 1.3 * np.sin(around), 3 + along]),
        delimiter=",",
        header="x,y,z",
    )
    points = myocouple.lead_field(case, {"electrodes": {"positions": tmp_path / "disc.csv"}})([[0.9, 0, 3]])
    disc, point = (
        myocouple.lead_field(case, {"electrodes": {"rows": 1, "columns": 1, "diameter": d}})([[0.9, 0, 3]])
        for d in (0.8, 0)
    )
    assert disc[0, 0] == pytest.approx(points.mean(), rel=0.02)
    assert point[0, 0] > 1.1 * disc[0, 0]


def test_a_point_outside_is_refused(case):
    with pytest.raises(myocouple.InputError, match=r"\(9, 0, 20\) is 16 cm outside the tissue"):
        myocouple.lead_field(case)([[9, 0, 20]])
    with pytest.raises(myocouple.InputError, match="rows of x, y and z"):
        myocouple.lead_field(case)([1, 2])


def test_paraview_gets_the_fields_and_they_do_not_depend_on_the_ranks(case, tmp_path, monkeypatch):
    field = myocouple.lead_field(case)
    support.use_empty_cache(tmp_path, monkeypatch)
    assert (
        "Solving for 10 lead fields"
        in support.myocouple("lead-fields", case, "--ranks=2", "--out", tmp_path / "out").stdout
    )
    assert np.array_equal(myocouple.lead_field(case).values, field.values)
    mesh = meshio.read(tmp_path / "out" / "lead-fields.vtu")
    cells = mesh.points[mesh.cells_dict["tetra10"]]
    np.testing.assert_allclose(
        cells[:, 4:], (cells[:, [0, 1, 0, 0, 1, 2]] + cells[:, [1, 2, 2, 3, 3, 3]]) / 2, atol=1e-12
    )
    assert np.linalg.det(cells[:, 1:4] - cells[:, :1]).min() > 0
    np.testing.assert_allclose(mesh.point_data["r3c1"][::50], field(mesh.points[::50])[:, 7], atol=1e-5)
    assert set(meshio.read(tmp_path / "out" / "limb.vtu").cell_data) == {"tissue", "fibre"}

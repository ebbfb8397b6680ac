"""Fibre paths and electrodes in a limb, and its finite elements."""

from mpi4py import MPI

import numpy as np
import pytest

from benchmarks.validation.cylinder_files import revolved, save_surface
from participants.common.anatomy.conductivity import conductivity_tensors
from participants.common.anatomy.fibres.field import unit
from participants.common.anatomy.graded import GradedSpace
from participants.common.anatomy.lagrange import LagrangeSpace
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.errors import InputError
from participants.common.numerics.distributed_space import DistributedSpace
from participants.fat_layer.lead_fields import assembly
from tests.limbs import limb_of
from tests.participants.common.anatomy.meshes import END, START, block, rod, save
from tests.support import INPUTS

CYLINDER = {"shape": "cylinder", "length": 10, "radii": {"muscle": 1.7, "fat": 2}}
BARE = {"fat_thickness": 0, "skin_thickness": 0}


def test_the_laplace_field_of_a_bent_rod_follows_its_arcs(tmp_path):
    mesh = rod(
        lambda p: np.column_stack(
            [(4 + p[:, 0]) * np.cos(p[:, 2] / 4), p[:, 1], (4 + p[:, 0]) * np.sin(p[:, 2] / 4)]
        )
    )
    ends = {"muscle": {"origin": START, "insertion": END}}
    paths = limb_of(
        geometry=save(mesh, tmp_path / "a.msh"), tissues={"muscle": 1}, muscles=ends, **BARE
    ).fibres["muscle"]
    radii = np.hypot(paths.lines[..., 0], paths.lines[..., 2])
    assert np.quantile(np.ptp(radii, axis=1), 0.95) < 0.1
    np.testing.assert_allclose(paths.lengths, 1.5 * radii.mean(axis=1), rtol=0.01)
    assert paths.areas @ paths.lengths == pytest.approx(6 * np.pi, rel=0.02)


def test_paths_follow_a_twisted_field(tmp_path):
    mesh = rod()
    mesh.point_data["f"] = np.column_stack(
        [-0.4 * mesh.points[:, 1], 0.4 * mesh.points[:, 0], np.ones(len(mesh.points))]
    )
    own = {"muscle": {"fibres": {"field": "f"}, "origin": START, "insertion": END}}
    paths = limb_of(
        geometry=save(mesh, tmp_path / "a.vtu"), tissues={"muscle": 1}, muscles=own, **BARE
    ).fibres["muscle"]
    places = paths.lines[..., 0] + 1j * paths.lines[..., 1]
    assert np.median(np.angle(places[:, -1] / places[:, 0])) == pytest.approx(0.4 * 6, rel=0.05)


def test_a_pennation_angle_between_aponeuroses():
    own = {"muscle": {"origin": "deep", "insertion": "superficial", "pennation": 20}}
    limb = limb_of(geometry=INPUTS / "pennate-skin" / "pennate.msh", muscles=own)
    assert limb.muscles["muscle"].reached > 0.97
    assert np.median(limb.fibres["muscle"].lengths) == pytest.approx(1.5 / np.sin(np.radians(20)), rel=0.01)


def test_tendons_are_where_the_muscle_is_thin_or_where_they_are_set(tmp_path):
    path = save_surface(tmp_path / "a.stl", *revolved([0.3, 0.3, 1.2, 1.2, 0.3, 0.3], [0, 2, 3, 7, 8, 11]))
    found = limb_of(geometry=path, **BARE)
    np.testing.assert_allclose(
        np.median(found.fibres["muscle"].lines[:, [0, -1], 2], axis=0), [2.3, 7.7], atol=0.35
    )
    assert "origin is found at (0, 0, 0" in found.notes[0]
    own = {
        "muscle": {"origin": {"near": [0, 0, 12]}, "insertion": {"near": [0, 0, 0]}, "tendons": [0.1, 0.0]}
    }
    paths = limb_of(geometry=path, muscles=own, **BARE).fibres["muscle"]
    np.testing.assert_allclose(np.median(paths.lines[:, [0, -1], 2], axis=0), [9.85, 0], atol=0.4)


def unrolled(limb):
    """(rows, columns) each electrode's way along plus i times its way round."""
    x, y, z = limb.electrodes.centres.T
    np.testing.assert_allclose(np.hypot(x, y), 2, atol=0.04)
    return (z + 2j * np.arctan2(y, x)).reshape(-1, limb.electrodes.columns)


@pytest.mark.parametrize("angle", [0, 30, -90])
def test_a_grid_is_flat_on_the_unrolled_skin(angle):
    places = unrolled(
        limb_of(
            {"rows": 5, "columns": 3, "spacing": [0.8, 0.5], "angle": angle, "position": [0, 2, 4]},
            geometry=CYLINDER,
            cell_size=0.6,
        )
    )
    turned = np.exp(-1j * np.radians(angle)) * (0.8 * np.arange(-2, 3)[:, None] - 0.5j * np.arange(-1, 2))
    np.testing.assert_allclose(places - (4 + np.pi * 1j), turned, atol=0.04)


def test_rings_go_all_round():
    places = unrolled(
        limb_of(
            {"rows": 2, "columns": 7, "spacing": 2, "layout": "rings", "centre": [0.3, 0.5]},
            geometry=CYLINDER,
        )
    )
    np.testing.assert_allclose(places.real.T, [[2, 4]] * 7, atol=0.03)
    np.testing.assert_allclose(np.unwrap(places.imag / 2), [np.arange(7) * 2 * np.pi / 7] * 2, atol=0.03)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"rows": 30, "spacing": 1}, "electrodes.spacing"), ({"position": [20, 0, 50]}, "cm from the skin")],
)
def test_electrodes_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        limb_of(keys, geometry=CYLINDER)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_elements_hold_polynomials_of_their_degree(degree):
    mesh = block(*[np.array([0, 0.3, 1])] * 3)
    space, points = (
        LagrangeSpace(TetrahedralMesh(mesh.points, mesh.cells[0].data), degree),
        np.random.default_rng(0).random((50, 3)),
    )
    assert space.size == (2 * degree + 1) ** 3
    np.testing.assert_allclose(
        space.weights(points)[0] @ (space.points @ [1, 2, -1]) ** degree,
        (points @ [1, 2, -1]) ** degree,
        atol=1e-12,
    )
    values = space.points[:, 0] ** degree
    assert space.volume_mean(np.ones(48, bool)) @ values == pytest.approx(1 / (degree + 1))
    assert space.surface_mean(np.ones(48, bool)) @ values == pytest.approx((1 + 4 / (degree + 1)) / 6)


def test_graded_elements_are_continuous_and_conduct_as_dolfinx_has_it():
    grid, stream = block(*[np.array([0, 0.3, 0.6, 1])] * 3), np.random.default_rng(0)
    mesh = TetrahedralMesh(grid.points, grid.cells[0].data)
    space, cubic = (
        GradedSpace(mesh, 1 + (3 * mesh.centres[:, 0] + stream.random(162)).astype(int) % 3),
        LagrangeSpace(mesh, 3),
    )
    values = stream.random(space.size)
    cells = np.repeat(np.arange(162), 20)
    from_each_cell = space.weights_in(cells, np.tile(cubic.counts / 3, (162, 1))) @ values
    as_cubic = space.weights_in(*cubic.places) @ values
    np.testing.assert_allclose(from_each_cell, as_cubic[cubic.nodes].ravel(), atol=1e-12)
    everywhere, outside = np.ones(162, bool), np.ones(108, bool)
    assert space.volume_mean(everywhere) @ values == pytest.approx(cubic.volume_mean(everywhere) @ as_cubic)
    assert space.surface_mean(outside) @ values == pytest.approx(cubic.surface_mean(outside) @ as_cubic)
    sigma = conductivity_tensors(stream.uniform(0.2, 4, (162, 2)), unit(stream.normal(size=(162, 3))))
    domain = DistributedSpace(cubic, everywhere, MPI.COMM_SELF)
    energy = as_cubic[domain.nodes] @ domain.conduction_rows(sigma) @ as_cubic[domain.nodes]
    matrix = assembly.conduction_matrix(space, assembly.edge_conductances(mesh, sigma))
    assert values @ matrix @ values == pytest.approx(energy, rel=1e-10)

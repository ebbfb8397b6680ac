"""Partition-of-unity RBF on the meshes of CFD: boundary layers, and curved surfaces that do not coincide."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from adapter.config.model import Mapping
from adapter.mapping import RadialBasis, build_mapper
from adapter.mapping.just_in_time import JustInTimeMapper

BASES = [RadialBasis("thin-plate-splines"), RadialBasis("compact-polynomial-c6", support_radius=0.3)]
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def field(points):
    return np.sin(3 * points[:, 0] + 1) + np.cos(2 * points[:, 1] + points[:, 2])


def patch(x, y, radius=np.inf):
    x, y = (axis.ravel() for axis in np.meshgrid(x, y))
    return np.column_stack([x, y, ((x - 0.5) ** 2 + (y - 0.5) ** 2) / (2 * radius)])


def layer(count, growth):
    y = np.append(0, np.cumsum(growth ** np.arange(count)))
    return y / y[-1]


def errors(method, basis, source, target):
    mappers = [
        build_mapper(name, "consistent", source, target, own)
        for name, own in ((method, basis), ("nearest-neighbor", None))
    ]
    assert mappers[0].report.warning is None
    return [np.abs(mapper(field(source)) - field(target)).max() for mapper in mappers]


@pytest.mark.parametrize("basis", BASES, ids=lambda basis: basis.function)
@pytest.mark.parametrize("method", ["rbf", "rbf-pum-direct"])
@pytest.mark.parametrize("turn", [np.eye(3), TURN], ids=["flat", "turned"])
def test_a_boundary_layer(method, basis, turn):
    source = patch(np.linspace(0, 1, 20), layer(60, 1.22)) @ turn
    for target in (patch(np.linspace(0, 1, 27), layer(30, 1.3)), patch(*[np.linspace(0, 1, 23)] * 2)):
        own, nearest = errors(method, basis, source, target @ turn)
        assert own < 0.2 * nearest


@pytest.mark.parametrize("basis", BASES, ids=lambda basis: basis.function)
@pytest.mark.parametrize("radius", [1, 100, 1e4])
def test_a_curved_patch_at_a_distance(basis, radius):
    """On a copy, only the slope across the surface is left, which no mapping can know."""
    axis, lift = np.linspace(0, 1, 40), np.array([0, 0, 1e-3])
    source = patch(axis, axis, radius)
    own, nearest = errors("rbf-pum-direct", basis, source, source + lift)
    assert own < 1.02 * nearest
    own, nearest = errors(
        "rbf-pum-direct", basis, source, patch(axis[1:] - 0.01, axis[1:] - 0.007, radius) + lift
    )
    assert own < 0.3 * nearest


def test_a_global_mapping_that_amplifies_says_so(caplog):
    source = patch(*[np.linspace(0, 1, 15)] * 2, 1000)
    mapper = build_mapper(
        "rbf-global-direct", "consistent", source, source + np.array([0, 0, 0.02]), BASES[1]
    )
    assert mapper.report.amplification == np.abs(mapper.matrix).sum(axis=1).max() > 20
    assert "amplifies its input" in caplog.text


def test_thin_plate_splines_in_time_spread_loads_by_the_closed_form(caplog):
    vertices, points = np.random.default_rng(3).random((2, 12, 3))[::-1]
    loads, totals = np.sin(1 + 2 * points).sum(axis=1), np.zeros(12)
    mapping = Mapping("rbf-pum-direct", "write", "conservative", "", "Mesh", BASES[0], False, 1)
    JustInTimeMapper(mapping, vertices).add(points, loads, totals)

    def splines(a):
        return xlogy((r := cdist(a, vertices)) ** 2, r)

    at_vertices, at_points = (np.column_stack([np.ones(12), a]) for a in (vertices, points))
    radial = np.linalg.solve(splines(vertices), splines(points).T @ loads)
    rest = np.linalg.pinv(at_vertices).T @ (at_points.T @ loads - at_vertices.T @ radial)
    assert totals == pytest.approx(radial + rest, rel=1e-7)
    assert totals @ at_vertices == pytest.approx(loads @ at_points)
    assert "amplifies its input" in caplog.text

"""The built-in unipennate muscle, against the geometry of a parallelogram."""

import numpy as np
import pytest

from participants.common.anatomy.fibres.seeds import Seeds
from participants.common.anatomy.tetrahedral.sources.pennate_belly import PennateBelly

BELLY = PennateBelly((8.0, 0.0), (0.0, 40.0), (4.0, 34.0), 10.0, 2.5, 0.7)


def fibres_through(points):
    traced = BELLY.trace(Seeds(np.array(points, float), np.zeros(len(points), int), np.arange(len(points))))
    return np.array(traced.rows)[..., :3], traced.is_whole


def test_a_fibre_crosses_the_belly_or_else_runs_along_its_surface():
    (middle, last), is_whole = fibres_through([[6.75, 0, 18], [7.999, 0, 29]])
    assert is_whole.all()
    assert middle[[0, -1]] == pytest.approx(np.array([[8, 0, 13], [5.5, 0, 23]]), abs=0.06)
    assert last[:, 0] == pytest.approx(8, abs=0.002)
    assert last[-1, 2] == pytest.approx(34, abs=0.1)


def test_each_fibre_passes_its_seed_and_stays_in_the_muscle():
    points = np.random.default_rng(0).uniform([4, -6, 0], [8, 6, 40], (4000, 3))
    points = points[(BELLY.level(points) < 0) & (np.hypot(*points.T[:2]) < 8)]
    fibres, is_whole = fibres_through(points)
    assert 0.9 < is_whole.mean() < 1
    assert BELLY.level(fibres[is_whole].reshape(-1, 3)).max() < 1e-9
    assert np.linalg.norm(fibres - points[:, None], axis=2).min(axis=1)[is_whole].max() < 0.1

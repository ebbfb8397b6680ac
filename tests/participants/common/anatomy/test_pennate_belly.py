"""The built-in unipennate muscle, against the geometry of a parallelogram."""

import numpy as np
import pytest

from participants.common.anatomy.tetrahedral.sources.pennate_belly import PennateBelly

BELLY = PennateBelly((8.0, 0.0), (0.0, 40.0), (4.0, 34.0), 10.0, 2.5, 0.7, np.pi / 2)
FIBRES = BELLY.fibres(3000)


def test_a_fibre_crosses_the_belly_or_else_runs_along_its_surface():
    lines = FIBRES.lines[np.abs(FIBRES.lines[:, 32, 0]) < 1]
    depths, starts = 8 - np.hypot(lines[..., 0], lines[..., 1]), lines[:, 0, 2]
    assert depths[:, 0] == pytest.approx(0, abs=1e-3)
    assert depths[(starts > 6) & (starts < 11), -1] == pytest.approx(2.5, abs=0.02)
    assert depths[starts.argmax()].max() < 0.05
    assert lines[starts.argmax(), -1, 2] == pytest.approx(34, abs=0.5)


def test_the_fibres_fill_the_belly():
    points = np.random.default_rng(0).uniform([-6, 4, 0], [6, 8, 40], (200_000, 3))
    volume = 12 * 4 * 40 * np.mean((BELLY.deep_face(points) < 0) & (BELLY.outer_face(points) < 0))
    assert BELLY.volume == pytest.approx(volume, rel=0.01)
    assert 0.93 < FIBRES.areas @ FIBRES.lengths / volume < 1
    assert max(BELLY.deep_face(FIBRES.points).max(), BELLY.outer_face(FIBRES.points).max()) < 1e-9

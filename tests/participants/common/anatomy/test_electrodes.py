import numpy as np
import pytest

from participants.common.anatomy.electrodes.placing import place_electrodes
from participants.common.anatomy.layered.build import build_anatomy
from participants.common.errors import InputError
from participants.common.settings.sections.output import ElectrodeSettings
from participants.common.settings.sections.tissue import FatSettings, MuscleSettings

BOX = build_anatomy(
    MuscleSettings(geometry="box", cells_across=[100, 1], cell_length=0.02), FatSettings(cells=1)
)
SPINDLE = build_anatomy(MuscleSettings(cells_across=[16, 16], cell_length=0.1), FatSettings())
X, Y, Z = BOX.whole.points.T


def channels(anatomy=BOX, **keys):
    return place_electrodes(anatomy, ElectrodeSettings(**keys))


def test_a_grid_is_centred_on_the_skin():
    grid = channels(rows=3, columns=2, spacing=[1, 0.5], centre=[0.25, 0.5])
    assert grid.names == ["r0c0", "r0c1", "r1c0", "r1c1", "r2c0", "r2c1"]
    np.testing.assert_allclose(
        grid.positions, [[x, 1.3, z] for z in (0, 1, 2) for x in (0.75, 1.25)], atol=1e-12
    )


def test_the_spacing_is_measured_on_a_curved_skin():
    positions = channels(SPINDLE, rows=9, columns=3, spacing=0.4).positions.reshape(9, 3, 3)
    np.testing.assert_allclose(np.linalg.norm(np.diff(positions[:, 1], axis=0), axis=-1), 0.4, rtol=2e-3)
    np.testing.assert_allclose(np.linalg.norm(np.diff(positions, axis=1), axis=-1), 0.4, rtol=1e-2)


def test_montages_are_differences_along_the_muscle():
    single, double = (
        channels(rows=4, columns=2, spacing=0.5, montage=f"{kind}-differential")
        for kind in ("single", "double")
    )
    np.testing.assert_allclose(single.weights @ (3 * Z + X), np.full(6, 1.5))
    np.testing.assert_allclose(double.weights @ (Z**2 + X), np.full(4, 2 * 0.5**2))
    np.testing.assert_allclose(double.positions[:, 2], [1.75, 1.75, 2.25, 2.25])


def test_a_disc_filters_a_wave_by_the_airy_pattern():
    from scipy.special import j1

    disc = channels(rows=1, columns=1, diameter=0.8)
    assert disc.weights @ np.cos(3 * (X - 1) + 4 * (Z - 2)) == pytest.approx(2 * j1(2) / 2, rel=3e-3)


def test_listed_electrodes_go_to_the_nearest_point_of_the_skin(tmp_path):
    (tmp_path / "e.csv").write_text("Name;x;y;z\nbelly;0,51;1,5;2,03\nend;1;1;3\n")
    listed = channels(positions=tmp_path / "e.csv")
    assert listed.names == ["belly", "end"]
    np.testing.assert_allclose(listed.positions, [[0.51, 1.3, 2.03], [1, 1.3, 3]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spacing": 0.5}, "span 7.5 cm, but the skin leaves 4 cm"),
        ({"diameter": 1}, "reaches over the skin's edge"),
        ({"rows": 2, "montage": "double-differential"}, "needs 3 electrodes"),
    ],
)
def test_electrodes_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        channels(**keys)


def test_positions_in_the_wrong_unit_are_refused(tmp_path):
    (tmp_path / "e.csv").write_text("x,y,z\n10,13,20\n")
    with pytest.raises(InputError, match=r"e\.csv:2: this electrode is .* cm from the skin"):
        channels(positions=tmp_path / "e.csv")


@pytest.mark.parametrize(("header", "keys"), [("x (mm),y (mm),z (mm)", {}), ("x,y,z", {"length_unit": "mm"})])
def test_the_header_or_a_key_gives_the_unit(tmp_path, caplog, header, keys):
    (tmp_path / "e.csv").write_text(f"{header}\n10,13,20\n10,13,25\n")
    np.testing.assert_allclose(
        channels(positions=tmp_path / "e.csv", **keys).positions, [[1, 1.3, 2], [1, 1.3, 2.5]]
    )
    assert not caplog.messages


def test_electrodes_that_are_moved_or_crowded_are_warned_of(tmp_path, caplog):
    (tmp_path / "e.csv").write_text("x,y,z\n1,1.3,2\n1,1.3,3\n1,1.8,2\n")
    channels(positions=tmp_path / "e.csv")
    assert "e.csv:4: this electrode is 0.5 cm from the skin" in caplog.messages[0]
    assert "e.csv:4: on the skin, this electrode is only" in caplog.messages[1]

"""A drive or a stretch from a column of a table."""

import numpy as np
import pytest

import myocouple
from tests.support import shared_file


def course(path, key="firing.drive", **keys):
    table, name = key.split(".")
    return np.array(myocouple.Subject(settings={key: {"file": path} | keys}).settings[table][name])


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (b"time_ms,level\n0,0\n500,0.25\n", {}),
        (b"Trial 2\r\nForce (%MVC);Angle;Time (s)\r\n0;1;0\r\n25;1;0,5\r\n", {"column": "force"}),
        (
            "t\tA.x\tA.y\n2\t1\t0\n2.5\t1\t50\n".encode("utf-16"),
            {"column": "A.y", "time_unit": "s", "start": 2000, "scale": 0.005},
        ),
        (b"Time,Force\n[s],[%MVC]\n0,0\n0.5,25\n", {"column": "Force"}),
        (b"time_us,level\n0,-0.004\n500000,0.25\n", {}),
    ],
)
def test_a_column_becomes_pairs(tmp_path, content, keys):
    (tmp_path / "a.csv").write_bytes(content)
    np.testing.assert_allclose(course(tmp_path / "a.csv", **keys), [[0, 0], [500, 0.25]])


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("time,a\n0,0\n", {}, "does not say its unit"),
        ("time_s,a\n0,0\n", {"time_unit": "ms"}, "its times are in s"),
        ("time_s,a,b\n0,0,0\n", {}, "several columns could be meant: a, b"),
        ("time_s,biceps\n0,0\n", {"column": "bicepts"}, 'Did you mean "biceps"'),
        ("time_s,a\n0,0\n1,25\n", {}, r"(?s)a\.csv:3: a gives 25 here.*scale = 0\.01"),
        ("time_s,a\n1,0\n0,0\n", {}, r"a\.csv:3: the time goes back"),
        ("0,0\n", {}, "found no values under a header"),
        ("time_s,a\n0,0\n", {"colum": "a"}, r"firing\.drive: colum"),
    ],
)
def test_nothing_is_guessed(tmp_path, content, keys, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(myocouple.InputError, match=message):
        course(tmp_path / "a.csv", **keys)


def test_opensims_states_give_a_drive_and_a_stretch():
    path = shared_file("data/opensim/arm26_states.sto")
    states = np.loadtxt(path, skiprows=7)
    drive = course(path, column="BIClong.activation", start=0)
    np.testing.assert_allclose(drive, states[:, [0, 11]] * [1000, 1])
    with pytest.raises(myocouple.InputError, match=r"scale = 6\.7435"):
        course(path, "mechanics.stretch", column="BIClong.fiber_length", scale=1)
    stretch = course(path, "mechanics.stretch", column="BIClong.fiber_length", scale=6.7435)
    np.testing.assert_allclose(stretch[:, 1], states[:, 12] / states[0, 12], rtol=1e-4)

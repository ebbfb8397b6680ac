"""The same cases on preCICE itself."""

import pytest

from tests.support import ROOT, difference, myocouple, needs_precice, read_csv, sets, small_case, summary

pytestmark = needs_precice


@pytest.mark.parametrize(
    ("name", "ranks"), [("small", 2), pytest.param("muscle-box", 1, marks=pytest.mark.thorough)]
)
def test_precice_gives_the_embedded_result(name, ranks, tmp_path):
    """The small muscle has the main case's coupling, and begins at rest. .ci/run compares the whole case."""
    case, keys = ROOT / "tutorials" / name, sets("time.end=1.5")
    if name == "small":
        case, keys = small_case(tmp_path / name), sets("time.end=3", "firing.times=[[0.3], [0.5]]")
    myocouple("run", case, "--out", embedded := tmp_path / "embedded", *keys)
    options = [f"--ranks={participant}={ranks}" for participant in summary(embedded)["participants"]]
    myocouple("run", case, "--out", out := tmp_path / "precice", "--backend=precice", *keys, *options)
    assert summary(out)["backend"] == "precice"
    assert summary(out)["participants"]["Muscle"]["largest_net_current"] < 1e-9
    for file in ("emg.csv", "force.csv" if name == "small" else "reference.csv"):
        assert difference(read_csv(out / file)[:, 1:], read_csv(embedded / file)[:, 1:]) < 1e-3


def test_the_partitioned_heat_tutorial_runs_on_precice(tmp_path):
    myocouple("run", ROOT / "tutorials" / "partitioned-heat", "--out", tmp_path, "--backend=precice")
    assert max(entry["max_error"] for entry in summary(tmp_path)["participants"].values()) < 1e-8

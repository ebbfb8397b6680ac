"""`run` and `check` on a limb."""

import shutil

import meshio
import numpy as np
import pytest

import myocouple as api
from benchmarks.validation.runs import iterating
from tests.limbs import write_case
from tests.support import INPUTS, ROOT, difference, myocouple, read_csv, sets, summary

CASE = """\
time.end = 5
muscle.cell_length = 0.04
[limb]
geometry = { shape = "cylinder", length = 3, radii = { muscle = 0.6, fat = 0.9 } }
[units]
count = 2
peak = 0.01
spread_cm = 0.2
junction_scatter = 0
[firing]
times = [[0], [0.55]]
[electrodes]
rows = 4
columns = 2
[[probes]]
name = "inside"
at = [0.5, 0, 2]
minus = [0.8, 0, 2]
[[probes]]
name = "voltage"
at = [0, 0, 2]
unit = 0
"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = write_case(tmp_path_factory.mktemp("limb"), CASE)
    shutil.copy(ROOT / "tutorials" / "muscle-box" / "precice-config.xml", folder)
    myocouple("run", folder, "--set=coupling=false", report=True)
    return folder


def test_it_agrees_with_the_lead_fields(case):
    """These have other elements, another solver and other fibres."""
    ran, recorded = api.load(case), api.record(case, {"recording.rate": 10_000, "fibres.count": 20_000})
    assert difference(ran.emg, recorded.emg) < 0.06
    assert "cut across the limb" in (case / "results" / "report.html").read_text()


def misfit(results, case):
    """Of each signal, against its peak in one system."""
    ours, alone = (
        np.hstack([read_csv(folder / name)[:, 1:] for name in ("emg.csv", "probes.csv")])
        for folder in (results, case / "results")
    )
    return (np.abs(ours - alone) / np.abs(alone).max(axis=0)).max()


@pytest.mark.thorough
def test_in_one_pass_on_two_ranks_and_restarted_it_is_the_same(case, tmp_path):
    myocouple("run", case, "--out", tmp_path / "a", "--set=time.end=1", "--ranks=Muscle=2", "--ranks=Fat=2")
    myocouple("run", case, "--out", tmp_path / "a", "--restart")
    myocouple("run", case, "--out", tmp_path / "b")
    assert difference(*(read_csv(tmp_path / name / "emg.csv")[:, 1:] for name in "ab")) < 1e-5
    assert misfit(tmp_path / "a", case) < 0.03
    assert read_csv(tmp_path / "a" / "probes.csv")[:, 2].max() > 10


def test_in_one_pass_it_is_nearly_the_same(case, tmp_path):
    myocouple("run", case, "--out", tmp_path)
    assert misfit(tmp_path, case) < 0.03
    assert read_csv(tmp_path / "probes.csv")[:, 2].max() > 10


@pytest.mark.thorough
def test_iterated_in_every_step_it_is_the_same_as_in_strides(case, tmp_path):
    xml = iterating((case / "precice-config.xml").read_text()).replace("5e-2", "1e-3")
    (tmp_path / "iterating.xml").write_text(xml)
    myocouple("run", case, "--out", tmp_path / "a", f"--set=coupling={tmp_path / 'iterating.xml'}")
    assert misfit(tmp_path / "a", case) < 5e-3
    solves = [
        summary(f)["participants"]["Muscle"]["solver"]["solves"] for f in (case / "results", tmp_path / "a")
    ]
    assert solves[0] < 60 < 400 < solves[1]


def test_check_describes_the_limb(case):
    shown = myocouple("check", case).stdout
    assert "Volumes in cm3: fat 4.2" in shown
    assert "100.0% of the fibres reach both ends. They are 3 cm long" in shown
    assert float(shown.split("r3c1 ")[1].split()[0]) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("fat.thickness=0.5", "Use limb.fat_thickness"),
        ("numerics.gauge=fat-mean", "Use electrodes.reference"),
        ("electrodes.reference=r9c9", 'no electrode "r9c9"'),
        ("limb.muscles.muscle.tendon=1", "Did you mean limb.muscles.NAME.tendons"),
        ("limb.sigma.muscle=[0.05,1]", "fibres alone conduct"),
        ("mechanics.tendon_length=1", "It has its own tendons"),
    ],
)
def test_what_does_not_fit_a_limb_is_refused(case, key, message):
    assert message in myocouple("check", case, *sets(key), check=False).stderr


@pytest.mark.parametrize(
    ("name", "keys", "said"),
    [
        pytest.param("rounded-ends", [], "taken as a [limb]", marks=pytest.mark.thorough),
        ("two-heads", [], "second head"),
        pytest.param("pennate-no-field", [], "muscle.fibres", marks=pytest.mark.thorough),
        pytest.param("pennate-skin", [], "over an aponeurosis", marks=pytest.mark.thorough),
        (
            "pennate-skin",
            ["fat.region=fat", f"electrodes.positions={INPUTS}/pennate-skin/electrodes.csv"],
            "[limb]",
        ),
    ],
)
def test_a_muscle_without_a_grid_of_lines_runs_as_a_limb(name, keys, said, tmp_path):
    few = (
        "time.end=0.5",
        "units.count=1",
        "firing.times=[[0]]",
        "muscle.cells_across=[3,3]",
        "muscle.cell_length=0.05",
    )
    assert said in myocouple("run", INPUTS / name, *sets(*keys, *few), "--out", tmp_path).stderr
    assert np.abs(read_csv(tmp_path / "emg.csv")[:, 1:]).max() > 0.01
    if name == "pennate-skin":
        np.testing.assert_allclose(api.load(tmp_path).positions[:, 1], 1.8, atol=0.02)
    if name == "two-heads":
        ends = meshio.read(tmp_path / "fields" / "anatomy" / "fibres.vtu").points
        assert 0.3 < np.mean(ends[ends[:, 2] > 8.5, 0] > 0) < 0.8

"""Whole runs of the three participants."""

import re
import subprocess
import time

import numpy as np
import pytest

from benchmarks.validation.runs import iterating
from tests.support import (
    MPIEXEC,
    MYOCOUPLE,
    ROOT,
    difference,
    myocouple,
    read_csv,
    sets,
    shared_file,
    small_case,
    summary,
)

TIGHT = [('rel-limit="5e-2"', 'rel-limit="1e-7"')]
PROBES = """
[[probes]]
name = "=fat, less muscle"
at = [0, 0.6, 1.5]
minus = [0, 0, 2]

[[probes]]
name = "Vm"
unit = 0
at = [0, 0, 2]
"""


@pytest.fixture(scope="module")
def launched(tmp_path_factory):
    case = small_case(tmp_path_factory.mktemp("case with spaces é"), PROBES, xml_edits=TIGHT, iterates=True)
    done = myocouple("run", case)
    assert str(case / "results") in done.stdout.splitlines()[-1]
    return case


def assert_same_results(results, launched, tolerance, files=("emg.csv", "force.csv", "probes.csv")):
    for name in files:
        expected = read_csv(launched / "results" / name)
        assert difference(read_csv(results / name)[:, 1:], expected[:, 1:]) <= tolerance, name


def test_action_potentials_travel_both_ways_and_force_follows(launched):
    results = launched / "results"
    emg, force = read_csv(results / "emg.csv"), read_csv(results / "force.csv")
    assert (results / "emg.csv").read_text().startswith("time_ms,r0c0,r0c1,r1c0")
    np.testing.assert_allclose(emg[:, 0], 0.1 * np.arange(1, 31))
    np.testing.assert_allclose(force[:, 0], [0, 1, 2, 3])
    assert force[0, 1] == pytest.approx(0, abs=1e-12)
    assert (np.diff(force[:, 1]) > 0).all()
    assert all(2 < speed < 5 for speed in summary(results)["units"][0]["velocity_m_per_s"])
    np.testing.assert_array_equal(read_csv(results / "firings.csv"), [[0, 0], [1, 0.5]])


def test_the_summary_describes_the_run(launched):
    content = summary(launched / "results")
    assert content["completed"]
    assert content["backend"] == "embedded"
    assert content["iterations"]["windows"] == 120
    assert content["versions"]["dolfinx"].startswith("0.11")
    assert {"setup", "stepping", "membrane", "potential", "waiting"} <= set(
        content["participants"]["Muscle"]["seconds"]
    )


def test_the_fields_hold_the_same_values_as_the_probes(launched):
    import xml.etree.ElementTree as ET

    fields = launched / "results" / "fields"
    frames = ET.parse(fields / "muscle.xdmf").findall("Domain/Grid/Grid")
    assert [float(frame.find("Time").get("Value")) for frame in frames] == [0, 2]

    def array(item):
        shape = [int(n) for n in item.get("Dimensions").split()]
        kind = "<" + item.get("NumberType")[0].lower() + item.get("Precision")
        return np.fromfile(fields / item.text, kind, np.prod(shape), offset=int(item.get("Seek"))).reshape(
            shape
        )

    points = array(frames[1].find("Geometry/DataItem"))
    cells = array(frames[1].find("Topology/DataItem"))
    edges = points[cells[:, [1, 3, 4]]] - points[cells[:, :1]]
    assert (np.linalg.det(edges) > 0).all()
    voltage = array(frames[1].find("Attribute[@Name='Vm']/DataItem"))
    assert -90 < voltage.min() < -70
    assert 0 < voltage.max() < 45
    assert (fields / "fat.xdmf").exists()
    assert (fields / "mechanics.xdmf").exists()


def test_a_name_that_looks_like_a_formula_stays_text(launched):
    assert (launched / "results" / "probes.csv").read_text().splitlines()[
        0
    ] == 'time_ms,"\'=fat, less muscle",Vm'


def test_three_terminals_in_reverse_order_give_the_launchers_result(launched, tmp_path):
    jobs = []
    for command in ("mechanics", "fat-layer", "electrophysiology"):
        jobs.append(subprocess.Popen([*MYOCOUPLE, command, "--out", tmp_path], cwd=launched))
        time.sleep(0.5)
    assert [job.wait(300) for job in jobs] == [0, 0, 0]
    assert_same_results(tmp_path, launched, 0)
    assert summary(tmp_path)["completed"]


def test_two_ranks_each_give_the_same_result(launched, tmp_path):
    myocouple(
        "run", launched, "--out", tmp_path, "--ranks=Muscle=2", "--ranks=fat-layer=2", "--ranks=Mechanics=2"
    )
    assert [entry["ranks"] for entry in summary(tmp_path)["participants"].values()] == [2, 2, 2]
    assert_same_results(tmp_path, launched, 1e-5)


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.thorough), 2])
def test_one_system_equals_the_partitioned_run(launched, tmp_path, ranks):
    options = sets("coupling=false", "time.end=3")
    command = [
        MPIEXEC,
        "-n",
        str(ranks),
        *MYOCOUPLE,
        "electrophysiology",
        launched,
        "--out",
        tmp_path,
        *options,
    ]
    subprocess.run(command, check=True, timeout=300)
    assert_same_results(tmp_path, launched, 1e-4, ("emg.csv", "probes.csv"))


@pytest.mark.parametrize(
    "gauge",
    [
        ["numerics.gauge=fat-mean"],
        pytest.param(["numerics.gauge=ground", "numerics.ground=[0,0.6,1]"], marks=pytest.mark.thorough),
    ],
)
def test_a_gauge_in_the_fat_is_the_same_in_both_modes(launched, tmp_path, gauge):
    myocouple("run", launched, "--out", tmp_path / "a", *sets("time.end=1", *gauge))
    myocouple("run", launched, "--out", tmp_path / "b", *sets("time.end=1", "coupling=false", *gauge))
    partitioned, whole = (read_csv(tmp_path / name / "emg.csv")[:, 1:] for name in "ab")
    assert difference(partitioned, whole) < 1e-4
    assert difference(partitioned, read_csv(launched / "results" / "emg.csv")[:10, 1:]) > 0.01


@pytest.mark.thorough
def test_one_pass_with_a_likeness_gives_the_iterated_result_on_any_ranks(launched, tmp_path):
    case = small_case(tmp_path, PROBES)
    myocouple("run", case)
    assert_same_results(case / "results", launched, 3e-3)
    myocouple("run", case, "--out", tmp_path / "two", "--ranks=Muscle=2", "--ranks=Fat=2")
    assert_same_results(tmp_path / "two", case, 1e-5)


def test_windows_of_several_steps_are_repeated_from_their_start(launched, tmp_path):
    case = small_case(
        tmp_path, PROBES, xml_edits=[*TIGHT, ('size value="0.025"', 'size value="0.1"')], iterates=True
    )
    myocouple("run", case)
    assert summary(case / "results")["iterations"]["windows"] == 30
    assert_same_results(case / "results", launched, 5e-3)
    assert len(read_csv(case / "results" / "firings.csv")) == 2


@pytest.mark.thorough
def test_the_tolerance_and_the_acceleration_change_the_iteration_counts(launched, tmp_path):
    xml = iterating((ROOT / "precice-config.xml").read_text())
    quasi_newton = xml[xml.index("<acceleration:IQN") : xml.index("</coupling-scheme:serial")]
    constant = '<acceleration:constant><relaxation value="0.5" /></acceleration:constant>'
    means = []
    for name, edits in (("loose", []), ("relaxed", [*TIGHT, (quasi_newton, constant)])):
        case = small_case(tmp_path / name, end=1, xml_edits=edits, iterates=True)
        myocouple("run", case)
        means.append(summary(case / "results")["iterations"]["mean"])
    assert means[0] + 0.5 < summary(launched / "results")["iterations"]["mean"] < means[1] - 5


def test_a_probe_beside_its_unit_is_told_where_to_go(tmp_path):
    case = small_case(tmp_path, '[[probes]]\nname = "v"\nunit = 0\nat = [-0.3, 0, 1.5]\n', end=0.1)
    narrow = sets(
        "units.spread_cm=0.05",
        "units.centres=[[0.667, 0.333], [0.333, 0.333]]",
        "coupling=false",
        "time.end=0.1",
    )
    checked, ran = myocouple("check", case, *narrow), myocouple("run", case, *narrow, check=False)
    (place,) = {
        re.search(r"for instance to \((.*?)\)", done.stdout + done.stderr)[1] for done in (checked, ran)
    }
    myocouple("run", case, *narrow, f'--set=probes=[{{name = "v", unit = 0, at = [{place}]}}]')


def test_a_second_run_keeps_the_first_ones_results(launched, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for end in (0.2, 0.3):
        myocouple("run", launched, "--out", tmp_path, *sets("coupling=false", f"time.end={end}"))
    assert len(read_csv(tmp_path / "earlier" / "1" / "emg.csv")) == 2
    assert len(read_csv(tmp_path / "emg.csv")) == 3
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.thorough
def test_the_main_case_runs_on_the_biceps_with_no_other_change(tmp_path):
    biceps = shared_file("data/left_biceps_brachii_7x7fibers.bin")
    options = sets(f"muscle.geometry={biceps.name}", "time.end=3")
    myocouple("run", ROOT, "--out", tmp_path, *options, cwd=biceps.parent)
    assert np.abs(read_csv(tmp_path / "emg.csv")[:, 1:]).max() > 0.01
    assert read_csv(tmp_path / "force.csv")[-1, 1] > 0


@pytest.mark.thorough
def test_the_biceps_under_its_own_fat_file_keeps_the_current_on_any_ranks(tmp_path):
    biceps = shared_file("data/left_biceps_brachii_7x7fibers.bin")
    case = small_case(tmp_path, end=1, xml_edits=[("nearest-neighbor", "nearest-projection")])
    (case / "case.toml").write_text((case / "case.toml").read_text().replace("thickness = 0.2", ""))
    options = sets(f"muscle.geometry={biceps}", f"fat.geometry={biceps}_fat.bin", "muscle.cells_across=[4,4]")
    for ranks in (1, 2):
        myocouple(
            "run",
            case,
            "--out",
            case / str(ranks),
            *options,
            f"--ranks=Muscle={ranks}",
            f"--ranks=Fat={ranks}",
        )
        assert 0 < summary(case / str(ranks))["participants"]["Muscle"]["largest_net_current"] < 1e-10
    assert difference(*(read_csv(case / ranks / "emg.csv")[:, 1:] for ranks in "12")) < 1e-5
    xml = case / "precice-config.xml"
    xml.write_text(iterating(xml.read_text()).replace(*TIGHT[0]))
    myocouple("run", case, *options)
    assert difference(*(read_csv(case / name / "emg.csv")[:, 1:] for name in ("1", "results"))) < 0.01


@pytest.mark.thorough
def test_a_muscle_that_is_pulled_long_changes_the_emg_and_still_converges(launched, tmp_path):
    pulled = sets(
        "numerics.rebuild_interval=1", "mechanics.prestretch=1.2", "mechanics.stretch=[[0,1],[3,1.2]]"
    )
    myocouple("run", launched, "--out", tmp_path / "skin", *pulled)
    myocouple("run", launched, "--out", tmp_path / "space", *pulled, *sets("electrodes.attachment=space"))
    still, skin, space = (read_csv(f / "emg.csv")[:, 1:] for f in (launched / "results", *tmp_path.iterdir()))
    assert min(difference(skin, still), difference(space, still), difference(skin, space)) > 0.1
    np.testing.assert_allclose(read_csv(tmp_path / "skin" / "force.csv")[:, 2], [3.6, 3.84, 4.08, 4.32])
    moving, resting = (summary(folder)["iterations"] for folder in (tmp_path / "skin", launched / "results"))
    assert moving["unconverged"] == 0
    assert moving["mean"] < resting["mean"] + 0.5

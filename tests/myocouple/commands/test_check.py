"""myocouple check."""

import pytest

from adapter.config import load
from adapter.config.warnings import precice_obstacles
from tests.adapter.helpers import pair
from tests.support import ROOT, myocouple, sets, shared_file, small_case


def test_the_main_case_is_traced_and_runs_on_both_backends():
    lines = myocouple("check", ROOT).stdout.splitlines()
    assert lines[0].startswith("A muscle 8 cm long")
    assert any(line.startswith("Current: Fat [Fat-Mesh --(nearest-neighbor, conservative)") for line in lines)
    assert lines[-1] == "It can run on the embedded engine and on preCICE."
    assert not any("warning" in line for line in lines)


def test_a_fault_in_an_input_file_is_found_without_running(tmp_path):
    (tmp_path / "e.csv").write_text("x,y,z\n0,9,1\n")
    options = sets(f'electrodes={{positions = "{tmp_path}/e.csv"}}')
    done = myocouple("check", small_case(tmp_path), *options, check=False)
    assert done.returncode == 1
    assert "e.csv:2: this electrode is" in done.stderr
    assert not (tmp_path / "results").exists()


def test_a_bare_xml_is_checked_with_what_precice_would_refuse(tmp_path):
    lines = pair().replace('"conservative"', '"consistent"').splitlines()
    lines[1], lines[4] = lines[4], lines[1]
    (tmp_path / "x.xml").write_text("\n".join(lines))
    output = myocouple("check", tmp_path / "x.xml").stdout
    assert 'x.xml:2: preCICE needs the data "Load" of line 5' in output
    assert "x.xml:12: preCICE refuses a consistent write mapping if A has several ranks" in output
    assert output.endswith("embedded engine only.\n")
    assert myocouple("check", tmp_path / "x.xml", "--backend=precice", check=False).returncode == 1


def test_the_arrangement_that_hangs_precice_is_warned_of():
    output = myocouple("check", shared_file("conformance/deadlock")).stdout
    assert "preCICE would hang: Muscle waits for Fat, which waits for Mechanics" in output


@pytest.mark.parametrize(
    ("old", "words"),
    [
        (' enforce="true"', "preCICE aborts in IQN-ILS when the data are at rest"),
        (
            '<exchange data="Current" mesh="Fat-Mesh" from="Fat" to="Muscle" substeps="false" />',
            "write mapping",
        ),
    ],
)
def test_an_abort_of_precice_is_foreseen_in_a_case_and_in_a_bare_file(tmp_path, old, words):
    small_case(tmp_path, xml_edits=[(old, "")], iterates=True)
    renamed = (tmp_path / "precice-config.xml").read_text().replace("Muscle", "Left").replace("Fat", "Right")
    (tmp_path / "other.xml").write_text(renamed)
    for target in (tmp_path, tmp_path / "other.xml"):
        done = myocouple("check", target, "--backend=precice", check=False)
        assert done.returncode == 1
        assert words in done.stderr


def test_nothing_that_precice_has_run_is_warned_of():
    for case in shared_file("conformance/cases").iterdir():
        assert precice_obstacles(load(case / "precice-config.xml")) == [], case


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('<m2n:sockets acceptor="A" connector="B" />', "", "have no connection"),
        ('<read-data name="Load"', '<read-data name="Loda"', 'Did you mean "Load"'),
    ],
)
def test_a_broken_xml_fails(tmp_path, old, new, words):
    (tmp_path / "precice-config.xml").write_text(pair().replace(old, new))
    done = myocouple("check", tmp_path, check=False)
    assert done.returncode == 1
    assert words in done.stderr

import pytest

from benchmarks.validation import opendihu, partition, probes
from benchmarks.validation.independent.box import solve_box
from benchmarks.validation.runs import BOX, MONOLITHIC_BOX, read_signals, run_case
from tests.support import shared_file


@pytest.mark.thorough
@pytest.mark.parametrize("case", [BOX, MONOLITHIC_BOX], ids=lambda case: case.name)
def test_tutorial_matches_the_converged_solution(case):
    converged = read_signals(shared_file("reference/converged.csv"))
    assert max(probes.errors(run_case(case, {}, "reference.csv"), converged)) < 0.03


def test_other_conductivities_match_the_spectral_solver():
    overrides = {"muscle.sigma_e": 2.5, "fat.sigma": 4, "time.end": 2}
    result = run_case(MONOLITHIC_BOX, overrides, "reference.csv")
    assert max(probes.errors(result, solve_box(2.5, 4, end=2))) < 0.03


def test_opendihus_set_up_gives_its_result():
    theirs = read_signals(shared_file("reference/opendihu.csv"))
    ours = opendihu.result(shared_file("data/hodgkin_huxley_1952.cellml"))
    assert max(probes.errors(ours, theirs)) < 0.03


@pytest.mark.thorough
@pytest.mark.parametrize("shape", [{}, partition.SPINDLE], ids=["box", "spindle"])
def test_two_participants_equal_one_system(shape):
    small = {"muscle.cells_across": [4, 4], "muscle.cell_length": 0.05, "time.end": 0.5}
    iterated, in_one_pass = partition.differences(shape | small)
    assert iterated < 1e-4
    assert in_one_pass < 5e-3

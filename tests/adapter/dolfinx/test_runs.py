"""Whole programs: on two ranks, and coupled through the embedded engine."""

import json
import shutil
from pathlib import Path

import pytest

from tests.adapter.dolfinx.processes import pytest_on_two_ranks, run_together

HERE = Path(__file__).parent


@pytest.mark.thorough
def test_meshes_and_data_on_two_ranks():
    code, output = pytest_on_two_ranks(HERE / "test_meshes.py", HERE / "test_data.py")
    assert code == 0, output


def test_partitioned_heat_meets_the_exact_solution_in_the_same_iterations_on_any_ranks(tmp_path):
    shutil.copy(HERE / "heat.xml", tmp_path / "precice-config.xml")
    iterations = []
    for left, right in ((1, 1), (2, 1), (1, 2)):
        outcomes = run_together(
            tmp_path, (left, HERE / "heat.py", "Left"), (right, HERE / "heat.py", "Right")
        )
        assert [code for code, _ in outcomes] == [0, 0], outcomes
        for name in ("Left", "Right"):
            result = json.loads((tmp_path / f"{name}.json").read_text())
            assert len(result["errors"]) == 5
            assert max(result["errors"]) < 1e-8
            iterations.append(result["iterations"])
    assert iterations[0][0] > 2
    assert iterations == [iterations[0]] * 6


def test_a_linear_field_crosses_between_volumes_exactly(tmp_path):
    shutil.copy(HERE / "volume.xml", tmp_path / "precice-config.xml")
    outcomes = run_together(tmp_path, (2, HERE / "volume.py", "Source"), (1, HERE / "volume.py", "Target"))
    assert [code for code, _ in outcomes] == [0, 0], outcomes
    assert "10 0.25 [1, 1, 1]" in outcomes[1][1]


def test_an_exception_on_one_rank_ends_every_process(tmp_path):
    shutil.copy(HERE / "heat.xml", tmp_path / "precice-config.xml")
    left, right = run_together(tmp_path, (1, HERE / "heat.py", "Left"), (2, HERE / "heat.py", "Right", "1"))
    assert left[0] != 0
    assert right[0] != 0
    assert "ValueError: the solver broke" in right[1]
    assert "PartnerError" in left[1]
    assert "Right" in left[1].split("PartnerError")[-1]

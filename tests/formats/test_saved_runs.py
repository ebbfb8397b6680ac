"""A run saved in each released format still continues and reports. Never write these folders again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support import difference, myocouple, read_csv, sets


@pytest.mark.parametrize("version", ["1"])
def test_a_saved_run_is_continued_and_reported(version, tmp_path):
    case = shutil.copytree(Path(__file__).with_name(version), tmp_path / "case")
    myocouple("report", case / "saved")
    assert "Conduction velocity" in (case / "saved" / "report.html").read_text()

    myocouple("run", case, "--out", tmp_path / "whole", *sets("time.end=4"))
    myocouple("run", case, "--restart-from", case / "saved", *sets("time.end=4"))
    for name in ("emg.csv", "force.csv"):
        saved, continued, whole = (
            read_csv(f / name) for f in (case / "saved", case / "results", tmp_path / "whole")
        )
        np.testing.assert_array_equal(continued[: len(saved)], saved)
        assert difference(continued[:, 1:], whole[:, 1:]) < 1e-2

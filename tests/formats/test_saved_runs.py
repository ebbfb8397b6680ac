"""A run saved in each released format still continues and reports. Never write these folders again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from myocouple import load, record
from tests.support import difference, myocouple, read_csv, sets


@pytest.mark.parametrize("version", ["1", "1-ec4a03b"])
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


def test_a_recording_is_read_reported_and_exported_and_its_case_is_recorded_again(tmp_path):
    case = shutil.copytree(Path(__file__).parent / "1-ec4a03b" / "limb", tmp_path / "case")
    myocouple("report", case / "recorded")
    stored, again = load(case / "recorded"), record(case)
    assert stored.export(tmp_path, "csv")
    np.testing.assert_allclose(read_csv(tmp_path / "emg.csv")[:, 1:], stored.emg, rtol=1e-5, atol=1e-9)
    assert (again.channels, again.units["muscle"]) == (stored.channels, stored.units["muscle"])
    assert [times.tolist() for times in again.firings] == [times.tolist() for times in stored.firings]
    # The fibres are drawn in another way, so only their statistics are the same.
    np.testing.assert_allclose(again.force, stored.force, rtol=0.1)
    assert difference(again.emg, stored.emg) < 0.2

"""A run saved in each released format still continues and reports. Never write these folders again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from myocouple import load, record
from tests.support import difference, myocouple, read_csv, sets, summary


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


def test_a_limb_that_was_saved_on_an_earlier_mesh_is_computed_again_and_nothing_is_lost(tmp_path):
    case = shutil.copytree(Path(__file__).parent / "1-ec4a03b" / "limb-run", tmp_path / "case")
    saved = read_csv(case / "saved" / "emg.csv")
    done = myocouple("run", case, "--out", case / "saved", "--restart", *sets("time.end=3"))
    assert "computed again from 0" in done.stdout + done.stderr
    np.testing.assert_array_equal(read_csv(case / "saved" / "earlier" / "1" / "emg.csv"), saved)
    myocouple("run", case, "--out", case / "saved", "--restart", *sets("time.end=4"))
    assert summary(case / "saved")["restarted_at"] == [3]
    assert difference(read_csv(case / "saved" / "emg.csv")[: len(saved), 1:], saved[:, 1:]) < 0.2

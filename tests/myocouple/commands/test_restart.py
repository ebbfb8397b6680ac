"""Restarts of whole runs."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress

import numpy as np
import pytest

from tests.support import (
    MYOCOUPLE,
    difference,
    myocouple,
    needs_precice,
    processes_of,
    read_csv,
    sets,
    small_case,
    summary,
    wait_until,
)

EXTRA = """
[restart]
interval = 1
keep = "all"

[numerics]
rebuild_interval = 2

[[probes]]
name = "fat, less muscle"
at = [0, 0.6, 1.5]
minus = [0, 0, 2]
"""
TABLES = ("emg.csv", "force.csv", "probes.csv", "firings.csv")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    case = small_case(tmp_path_factory.mktemp("whole"), EXTRA, end=5)
    myocouple("run", case)
    return case


def assert_same(results, whole, tolerance=1e-10, tables=TABLES):
    for name in tables:
        table, expected = read_csv(results / name), read_csv(whole / "results" / name)
        np.testing.assert_array_equal(table[:, 0], expected[:, 0])
        assert difference(table[:, 1:], expected[:, 1:]) <= tolerance, name


def test_a_run_that_is_killed_again_and_again_gives_the_uninterrupted_results(whole, tmp_path):
    command, saves = [*MYOCOUPLE, "run", whole, "--out", tmp_path, "--restart"], tmp_path / "restart"
    moments = [
        (lambda: (saves / "t=1" / "Muscle.json").exists(), random.Random(0).uniform(0, 0.1)),
        (lambda: (saves / "t=3").exists(), 0),  # the first participant has just begun to write it
    ]
    for reached, delay in moments:
        launcher = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        deadline = time.monotonic() + 200
        while not processes_of(tmp_path)[3:] and time.monotonic() < deadline:
            time.sleep(0.05)
        processes = processes_of(tmp_path)
        while not reached() and time.monotonic() < deadline:
            time.sleep(0.001)
        time.sleep(delay)
        for process in processes:
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        launcher.wait()
        wait_until(lambda: not processes_of(tmp_path))
    subprocess.run(command, check=True, timeout=300)
    assert_same(tmp_path, whole)
    assert summary(tmp_path)["restarted_at"]
    assert summary(tmp_path)["units"] == summary(whole / "results")["units"]
    for name in (
        "fields/muscle.xdmf",
        "fields/muscle.raw",
        "fields/mechanics.raw",
    ):
        assert (tmp_path / name).read_bytes() == (whole / "results" / name).read_bytes(), name


@pytest.mark.thorough
def test_a_copy_goes_on_from_a_chosen_time_on_other_ranks(whole, tmp_path):
    ranks = [f"--ranks={name}=2" for name in ("Muscle", "Fat", "Mechanics")]
    myocouple(
        "run", whole, "--out", tmp_path, "--restart-from", whole / "results", "--restart-time=3", *ranks
    )
    assert summary(tmp_path)["restarted_at"] == [3]
    assert_same(tmp_path, whole, 1e-5)


@pytest.mark.thorough
def test_a_lone_muscle_goes_on_to_a_later_end_and_tells_of_a_lost_file(whole, tmp_path):
    for name, end, options in (("results", 2, []), ("parts", 1, []), ("parts", 2, ["--restart"])):
        (tmp_path / "parts" / "firings.csv").unlink(missing_ok=True)
        done = myocouple(
            "run",
            whole,
            "--out",
            tmp_path / name,
            *sets("coupling=false", "numerics={}", f"time.end={end}"),
            *options,
        )
    assert_same(tmp_path / "parts", tmp_path, tables=("emg.csv", "probes.csv"))
    assert "firings.csv is missing" in done.stderr


def test_a_changed_setting_is_refused_and_nothing_is_lost(whole):
    before = (whole / "results" / "summary.json").read_text()
    done = myocouple("run", whole, "--restart", *sets("muscle.cell_length=0.05", "time.end=9"), check=False)
    assert done.returncode == 1
    assert "muscle.cell_length was 0.04 and is now 0.05" in done.stderr
    assert "is complete" in myocouple("run", whole, "--restart").stdout
    assert (whole / "results" / "summary.json").read_text() == before


@needs_precice
def test_the_participants_restart_on_precice(whole, tmp_path):
    myocouple("run", whole, "--out", tmp_path, "--backend=precice", *sets("time.end=2"))
    myocouple("run", whole, "--out", tmp_path, "--backend=precice", "--restart")
    assert summary(tmp_path)["restarted_at"] == [2]
    assert_same(tmp_path, whole, 1e-3)

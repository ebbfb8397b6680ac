"""What `record` refuses or warns of, and how it behaves inside another program."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import myocouple
from tests import support
from tests.limbs import write_case

BOX = {
    "time.end": 200,
    "muscle": {"geometry": "box", "cells_across": [4, 2], "cell_length": 0.1},
    "fat.cells": 1,
    "fibres.wave": "rosenfalck",
    "units.count": 5,
    "electrodes": {"rows": 3, "columns": 2, "spacing": 0.5},
}
MEMBRANE = {"fibres.wave": "membrane", "muscle.cell_length": 0.025, "units.count": 1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (MEMBRANE | {"time.step": 1e-9}, "time.step"),
        ({"units.diameter": [0.045, 0.075]}, "units.diameter"),
        ({"electrodes.spacing": [0.5, 1e6], "electrodes.angle": 10}, "electrodes.spacing"),
    ],
)
def test_an_absurd_value_is_refused_by_its_key(keys, message):
    with pytest.raises(myocouple.InputError, match=message):
        myocouple.record(settings=BOX | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"electrodes.spacing": [0.5, 4], "electrodes.columns": 5}, "16 cm round a limb that is 8"),
        ({"electrodes.shift": [0, 1e6]}, "electrodes.shift"),
        ({"electrodes.diameter": 10}, "does not lie on this skin"),
    ],
)
def test_a_grid_may_not_wind_round_a_limb(tmp_path, keys, message):
    with pytest.raises(myocouple.InputError, match=message):
        myocouple.record(write_case(tmp_path), keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"recording.bad_channels": {"r9c9": "flat"}},
        {"recording.formats": ["muedit"], "time.end": 3e7},
        {"electrodes.montage": "double-differential", "electrodes.rows": 2},
    ],
)
def test_what_the_output_would_refuse_is_refused_before_the_work(keys, monkeypatch):
    monkeypatch.setattr("myocouple.recording.recorder.unit_potentials", None)
    with pytest.raises(myocouple.InputError, match=next(iter(keys))):
        myocouple.record(settings=BOX | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coupling": False}, None),
        ({"mechanics.load": 0.5}, "Only myocouple run uses mechanics.load"),
        ({"recording.formats": ["bdf"]}, "no effect without out="),
        ({"electrodes.spacing": 1e-3}, "only 0.01 mm apart"),
        ({"electrodes.diameter": 0.6}, "electrodes overlap"),
        (MEMBRANE | {"time.step": 0.05}, None),
        (MEMBRANE | {"time.step": 0.488}, "With time.step = 0.488 ms"),
    ],
)
def test_a_doubtful_value_is_a_warning(keys, message, caplog):
    myocouple.record(settings=BOX | keys, progress=False)
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert [message in warning for warning in warnings] == [True] * bool(message)


@pytest.mark.parametrize("keys", [{"units.spread_cm": 0.3, "units.peak": 0.01}, {"units.overlap": 200}])
def test_a_level_of_force_is_met_whatever_sets_the_sizes(keys):
    subject = myocouple.Subject(settings=BOX | keys | {"units.count": 60, "firing.drive_is": "force"})
    *parts, full = (subject.record(6000, level).force[2048:].mean() for level in (0.1, 0.3, 1))
    assert np.divide(parts, full) == pytest.approx([0.1, 0.3], abs=0.02)


def test_a_path_inside_a_table_is_first_sought_in_the_working_folder(tmp_path, monkeypatch):
    case = write_case(tmp_path / "case", "")
    monkeypatch.chdir(tmp_path)
    for folder in (case, tmp_path):
        (folder / "grid.csv").touch()
        subject = myocouple.Subject(case, {"electrodes": {"positions": "grid.csv"}})
        assert subject.settings["electrodes"]["positions"] == str(folder / "grid.csv")


def test_threads_get_what_one_thread_does_and_an_old_draft_is_deleted(tmp_path, monkeypatch):
    cache = support.use_empty_cache(tmp_path, monkeypatch)
    (cache / "stages").mkdir()
    for name in (".killed.npz.1", ".busy.npz.2"):
        (cache / "stages" / name).touch()
    os.utime(cache / "stages" / ".killed.npz.1", (0, 0))

    def record(drive):
        return myocouple.record(settings=BOX | {"firing.drive": drive}).emg

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(record, [0.2, 0.4, 0.6]))
    np.testing.assert_array_equal(together, list(map(record, [0.2, 0.4, 0.6])))
    assert [path.name for path in cache.glob("stages/.*")] == [".busy.npz.2"]


def test_two_ranks_keep_their_signals_go_on_without_a_cache_and_name_a_full_disk(tmp_path, monkeypatch):
    cache = support.use_empty_cache(tmp_path, monkeypatch)
    (cache / "stages").touch()
    program = f"""
import os, resource, signal, myocouple
numbers, caught = (signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGPIPE), []
for number in numbers:
    signal.signal(number, lambda number, _: caught.append(number))
myocouple.Subject()
from mpi4py import MPI
made = myocouple.record(settings={BOX | {"time.end": 20_000}}, comm=MPI.COMM_WORLD)
for number in numbers:
    signal.raise_signal(number)
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
try:
    made.export(f"out{{MPI.COMM_WORLD.rank}}", "hdf5")
except myocouple.InputError as error:
    os.write(1, f"{{len(caught)}} {{'Free some space' in str(error)}};".encode())
"""
    command = [support.MPIEXEC, "-n", "2", sys.executable, "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=200)
    assert (done.stdout, done.returncode) == ("4 True;4 True;", 0), done.stderr
    assert "the cache cannot be written" in done.stderr

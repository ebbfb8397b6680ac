"""Cohorts, on each kind of executor."""

import csv
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import edfio
import numpy as np
import pytest

import myocouple
from myocouple.cohorts.table import read_cohort
from tests import support

CASE = """\
time.end = 500
muscle = { geometry = "box", cells_across = [4, 2], cell_length = 0.1 }
fat.cells = 1
fibres.wave = "rosenfalck"
units.count = 5
electrodes = { rows = 3, columns = 2, spacing = 0.4 }
"""
TABLE = """\
subject,session,task,run,fat.thickness,electrodes.shift,firing.drive
01,a,hold,1,0.3,,0.5
01,a,hold,2,0.3,,0.8
01,b,hold,1,0.3,"[0.2, 0]",0.5
02,a,hold,1,0.4,,0.5
"""
TWO = "subject\n01\n02\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path


def make(folder, table, executor=None, out="data"):
    (folder / "table.csv").write_text(table)
    with ThreadPoolExecutor(1) as usual:
        return myocouple.cohort(folder, folder / "table.csv", folder / out, executor or usual)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


def signals(files):
    return [edfio.read_bdf(file).signals[0].data for file in sorted(files)]


def test_one_data_set_with_what_was_varied_at_its_level(folder):
    files, data = make(folder, TABLE), folder / "data"
    assert files[2] == data / "sub-01/ses-b/emg/sub-01_ses-b_task-hold_run-1_emg.bdf"
    first, second = rows_of(data / "participants.tsv")
    assert (first["fat_thickness"], second["fat_thickness"]) == ("0.3", "0.4")
    assert first["units_seed"] != second["units_seed"]
    assert [x["electrodes_shift"] for x in rows_of(data / "sub-01/sub-01_sessions.tsv")] == [
        "[0.0, 0.0]",
        "[0.2, 0.0]",
    ]
    scans = rows_of(data / "sub-01/ses-a/sub-01_ses-a_scans.tsv")
    assert [x["firing_drive"] for x in scans] == ["0.5", "0.8"]
    keys = {
        "fat.thickness": 0.3,
        "units.seed": int(first["units_seed"]),
        "firing.seed": int(scans[1]["firing_seed"]),
    }
    alone = myocouple.record(folder, keys | {"firing.drive": 0.8})
    np.testing.assert_allclose(signals(files)[1], 1000 * alone.emg[:, 0], atol=0.01)


def test_a_row_that_fails_is_named_and_the_others_stay_when_it_is_made_good(folder):
    table = "subject,units.count,units.spread_cm\n01,5,\n02,many,\n03,5,1e-4\n04,3,\n"
    with pytest.raises(
        myocouple.SimulationError, match=r"2 of 4 rows(.|\n)*csv:3: sub-02(.|\n)*csv:4: sub-03"
    ):
        make(folder, table)
    before = {path: path.stat().st_mtime_ns for path in (folder / "data").glob("sub-*/emg/*")}
    assert [row["participant_id"] for row in rows_of(folder / "data/participants.tsv")] == [
        "sub-01",
        "sub-04",
    ]
    assert len(make(folder, table.replace("many", "4").replace("1e-4", "").replace("04,3", "04,2"))) == 4
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert {row["participant_id"]: row["units_count"] for row in rows_of(folder / "data/participants.tsv")}[
        "sub-04"
    ] == "3"


def test_the_participants_are_in_order_whichever_is_made_first(folder):
    make(folder, "subject\n02\n01\n")
    assert [row["participant_id"] for row in rows_of(folder / "data/participants.tsv")] == [
        "sub-01",
        "sub-02",
    ]


def test_a_letter_that_the_terminal_lacks_is_escaped(folder, monkeypatch):
    (folder / "table.csv").write_text("subject,units.disease.kind\n01,myöpathy\n", encoding="utf-8")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = support.myocouple("cohort", folder, folder / "table.csv", "--out", folder / "data", check=False)
    assert r"not 'my\xf6pathy'" in done.stdout
    assert "Traceback" not in done.stderr


def test_a_recording_that_was_being_moved_in_is_made_again(folder):
    (emg, _), data = make(folder, TWO), folder / "data"
    whole = emg.read_bytes()
    next(data.glob("code/sub-01*")).unlink()
    (data / f".adding-{emg.stem}").touch()
    emg.write_bytes(b"")
    make(folder, TWO)
    assert emg.read_bytes() == whole


def test_the_command_goes_on_after_a_kill(folder):
    expected = signals(make(folder, TWO + "03\n", out="whole"))
    command = [
        sys.executable,
        "-m",
        "myocouple",
        "cohort",
        folder,
        folder / "table.csv",
        "--out",
        folder / "data",
    ]
    with subprocess.Popen([*command, "--jobs=1"], stdout=subprocess.DEVNULL) as process:
        while not list(folder.glob("data/code/*")) and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "2 of 3 recordings are to be made" in shown
    assert "2 of 2: sub-0" in shown
    np.testing.assert_array_equal(signals(folder.glob("data/*/emg/*.bdf")), expected)


def test_on_the_ranks_of_mpiexec(folder):
    expected, own = signals(make(folder, TWO, out="whole")), Path(sys.executable).with_name("mpiexec")
    command = [own if own.exists() else shutil.which("mpiexec"), "-n", "2", sys.executable, "-m", "myocouple"]
    subprocess.run(
        [*command, "cohort", folder, folder / "table.csv", "--out", folder / "data"],
        check=True,
        env=dict(os.environ),
        timeout=100,
    )
    np.testing.assert_array_equal(signals(folder.glob("data/*/emg/*.bdf")), expected)


def test_on_dask(folder):
    expected = signals(make(folder, TWO, out="whole"))
    script = """\
import sys
from distributed import LocalCluster
from myocouple.cli import app
if __name__ == "__main__":
    local = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **local) as cluster:
        arguments = ["cohort", ".", "table.csv", "--out", "data", "--dask", cluster.scheduler_address]
        app(arguments, standalone_mode=False)
"""
    (folder / "on_dask.py").write_text(script)
    subprocess.run([sys.executable, "on_dask.py"], check=True, cwd=folder, timeout=100)
    np.testing.assert_array_equal(signals(folder.glob("data/*/emg/*.bdf")), expected)


def test_a_table_from_a_german_spreadsheet(tmp_path):
    text = "Probanden f\xfcr den Test\r\n"
    text += "Participant_ID;Run;limb.fat_thickness;fatigue.enabled;\r\nsub-07;01;0,45;TRUE;\r\n;;;;\r\n"
    (tmp_path / "t.csv").write_text(text, "cp1252")
    (row,) = read_cohort(tmp_path / "t.csv")
    assert row.name == "sub-07_run-01"
    assert [override.value for override in row.overrides][2:] == [0.45, True]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name\n01\n", "csv:1: found no header"),
        ("subject,limb.fat_thicknes\n01,1\n", "csv:1: .*\nDid you mean"),
        ("subject\n01\n01\n", "csv:3: sub-01 is also"),
        ("subject\nAnn Lee\n", "csv:2: .*letters and digits|csv:2: .*\nUse only letters"),
        ("subject,electrodes.shift\n01,[0, 1]\n", "csv:2: this row has 3 values"),
        ("subject,units.count\n01\n", "csv:2: this row has 1 values"),
        ("subject;time.end\n01;1.500\n", "csv:2: .*ambiguous"),
        ("subject\n01\nTotal\n", "csv:3: .*summary"),
        ("subject,session\n01,a\n02,\n", "csv:3: some rows"),
    ],
)
def test_a_faulty_table_makes_nothing(folder, table, message):
    with pytest.raises(myocouple.InputError, match=message):
        make(folder, table)
    assert not (folder / "data").exists()


def test_another_folder_is_left_alone(folder):
    with pytest.raises(myocouple.InputError, match="neither empty nor"):
        make(folder, TWO, out=".")

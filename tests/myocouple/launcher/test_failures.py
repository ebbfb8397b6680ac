"""Bad input and dying processes: one message, a non-zero exit, no traceback and no process left."""

import os
import signal
import subprocess

import pytest

from tests.support import MYOCOUPLE, myocouple, processes_of, read_csv, sets, small_case, summary, wait_until


def assert_one_error(done, folder, *parts):
    assert done.returncode != 0
    assert "Traceback" not in done.stderr + done.stdout
    assert done.stderr.count("error: ") == 1
    assert len(done.stderr.strip().splitlines()) >= 2, "the remedy is missing"
    for part in parts:
        assert part in done.stderr
    assert processes_of(folder) == []


@pytest.mark.parametrize(
    ("file", "old", "new", "parts"),
    [
        ("case.toml", "thickness", "thicknes", ["case.toml:7: fat.thicknes", "Did you mean fat.thickness?"]),
        ("case.toml", "count = 2", "count = two", ["case.toml:11:", "not valid TOML"]),
        (
            "case.toml",
            '{ shape = "fusiform", size = [1.2, 1, 3] }',
            '"gone.bin"',
            ["case.toml:2:", "gone.bin"],
        ),
        ("case.toml", "columns = 2", "columns = 9\nspacing = 0.4", ["case.toml:22: electrodes.spacing"]),
        ("precice-config.xml", "</participant>", "</participnt>", ["precice-config.xml:"]),
        ("precice-config.xml", '"Fat"', '"Skin"', ["precice-config.xml:", 'no participant "Skin"']),
        ("precice-config.xml", '"Current"', '"Flux"', ["precice-config.xml:", 'cannot read "Flux"']),
    ],
)
def test_a_fault_in_a_file_is_named_with_its_line(tmp_path, file, old, new, parts):
    path = small_case(tmp_path) / file
    path.write_text(path.read_text().replace(old, new))
    assert_one_error(myocouple("run", tmp_path, check=False), tmp_path, *parts)


@pytest.mark.parametrize("file", ["case.toml", "precice-config.xml"])
@pytest.mark.parametrize("command", ["run", "fat-layer"])
def test_a_missing_file_is_named(tmp_path, file, command):
    (small_case(tmp_path) / file).unlink()
    assert_one_error(myocouple(command, tmp_path, check=False), tmp_path, f"{file}: there is no such file")


@pytest.mark.parametrize(
    ("options", "part"),
    [
        (["--set", "muscle.sigma=1"], "--set muscle.sigma=1"),
        (["--set", "time.end"], "KEY=VALUE"),
        (["--ranks", "Bone=2"], 'no participant "Bone"'),
        (["--ranks", "Fat=0"], "Fat=2"),
        (["--set", "membrane.model=hodgkin-huxley", "--ranks", "Muscle=2"], "no active stress"),
        (["--set", "solver.petsc.ksp_typo=cg"], "did not use the option ksp_typo"),
    ],
)
def test_a_fault_in_an_option_is_named(tmp_path, options, part):
    assert_one_error(myocouple("run", small_case(tmp_path), *options, check=False), tmp_path, part)


def test_a_failed_solve_falls_back_and_a_failed_fallback_stops_the_run_with_the_time(tmp_path):
    failing = sets("solver.method=petsc", "solver.max_iterations=1", "solver.tolerance=1e-12")
    case = small_case(tmp_path, end=0.2)
    assert "solver.fallback takes over" in myocouple("run", case, *failing).stderr
    assert summary(case / "results")["participants"]["Muscle"]["solver"]["method"] == "fallback"
    done = myocouple("run", case, *failing, *sets("solver.fallback={ksp_max_it=1}"), check=False)
    assert_one_error(done, tmp_path, "Muscle stopped at t = 0.1 ms", "DIVERGED_")


@pytest.fixture
def running(tmp_path):
    case = small_case(tmp_path, end=5000)
    job = subprocess.Popen(
        [*MYOCOUPLE, "run", case], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    emg = case / "results" / "emg.csv"
    wait_until(lambda: emg.exists() and emg.stat().st_size > 2000)
    yield job
    job.kill()
    job.communicate()
    wait_until(lambda: not processes_of(tmp_path), 20)
    assert read_csv(emg).shape[1] == 9
    assert not summary(case / "results")["completed"]


def test_a_killed_participant_stops_the_run_and_is_named(running, tmp_path):
    children = subprocess.run(
        ["ps", "-ww", "-o", "pid=,args=", "--ppid", str(running.pid)], capture_output=True, text=True
    )
    (fat,) = [int(line.split()[0]) for line in children.stdout.splitlines() if "-- Fat " in line]
    os.kill(fat, signal.SIGKILL)
    assert running.wait(20) == 1
    assert "Fat was killed by SIGKILL" in running.stderr.read()
    assert processes_of(tmp_path) == []


def test_ctrl_c_stops_everything(running, tmp_path):
    running.send_signal(signal.SIGINT)
    assert running.wait(20) == 130
    assert "Traceback" not in running.stderr.read()
    assert processes_of(tmp_path) == []


def test_a_folder_in_use_is_refused_and_the_participants_end_with_a_killed_launcher(running, tmp_path):
    assert "another run is writing here" in myocouple("run", tmp_path, check=False).stderr
    assert (
        "other settings, in: fat"
        in myocouple("fat-layer", tmp_path, *sets("fat.sigma=1"), check=False).stderr
    )
    running.kill()
    wait_until(lambda: not processes_of(tmp_path), 20)

"""Ordinary accidents: a wrong folder, a second start, a damaged cache, a full disk, a batch system."""

import os
import resource
import shutil
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.myocouple.launcher.test_failures import assert_one_error
from tests.support import MPIEXEC, MYOCOUPLE, ROOT, myocouple, read_csv, sets, small_case, summary, wait_until

ALONE = sets("coupling=false", "time.end=0.5")
LOOKALIKES = ["subject-01.trial2.csv", "scan-2024.03.vtu", "logs/lab.txt", "fields/mine.vtu", "restart/notes"]


def put(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def attempt(*command, environment=(), **options):
    return subprocess.run(
        list(map(str, command)),
        env=os.environ | dict(environment),
        capture_output=True,
        text=True,
        timeout=200,
        **options,
    )


@pytest.mark.parametrize(
    "name", ["geometry.npz", "settings.json", "summary.json", "emg.csv", "logs/Muscle.log"]
)
def test_a_file_of_the_user_in_the_way_is_refused_and_nothing_is_touched(tmp_path, name):
    put(out := tmp_path / "lab", [name, *LOOKALIKES])
    before = contents(out)
    assert_one_error(
        myocouple("run", small_case(tmp_path), *ALONE, "--out", out, check=False), tmp_path, name
    )
    assert contents(out) == before


def test_later_runs_move_their_own_files_alone_also_those_of_format_1(tmp_path):
    out = shutil.copytree(ROOT / "tests/formats/1/saved", tmp_path / "lab")
    saved = {path.relative_to(out) for path in contents(out)}
    put(out, LOOKALIKES)
    for _ in range(2):
        myocouple("run", small_case(tmp_path), *ALONE, "--out", out)
    assert {path.relative_to(out / "earlier/1") for path in contents(out / "earlier/1")} == saved
    assert len(read_csv(out / "earlier/2/emg.csv")) == len(read_csv(out / "emg.csv")) == 5
    assert all((out / name).read_text() == "mine" for name in LOOKALIKES)


def test_a_program_does_not_overwrite_a_file_of_the_user(tmp_path):
    (tmp_path / "case.toml").write_text('program = "program.py"\ncoupling = false')
    (tmp_path / "program.py").write_text(
        'def run(session):\n    session.results.path("a.csv").write_text("")'
    )
    put(tmp_path, ["results/a.csv"])
    assert_one_error(myocouple("run", tmp_path, check=False), tmp_path, "a.csv")
    assert (tmp_path / "results/a.csv").read_text() == "mine"


@pytest.mark.parametrize("command", ["electrophysiology", "run"])
def test_a_second_copy_is_refused_and_sigterm_leaves_a_run_to_resume(tmp_path, command):
    case, results = small_case(tmp_path), tmp_path / "results"
    keys = sets("coupling=false", "restart.interval=1", "restart.keep=all", "output.field_interval=0")
    long = [*keys, *sets("time.end=2000")]
    job = subprocess.Popen(
        [*MYOCOUPLE, command, case, *long], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    try:
        wait_until((results / "restart/t=2/Muscle.json").exists)
        assert "another run is writing" in myocouple("electrophysiology", case, *long, check=False).stderr
        assert not (results / "restart/replaced").exists()
        children = subprocess.run(["pgrep", "-P", str(job.pid)], capture_output=True).stdout.split()
        os.kill(int(children[0]) if command == "run" else job.pid, signal.SIGTERM)
        said = job.communicate(timeout=30)[1]
    finally:
        job.kill()
    assert job.returncode == 130
    assert "--restart" in said
    assert "PETSC" not in said + (results / "logs/Muscle.log").read_text()
    myocouple("run", case, "--restart-time=2", *keys, *sets("time.end=3"))
    assert read_csv(results / "emg.csv")[:, 0].tolist() == pytest.approx([n / 10 for n in range(1, 31)])


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="only Linux counts the bytes of a process")
def test_the_bytes_written_grow_with_the_frames(tmp_path):
    (small_case(tmp_path) / "count.py").write_text(
        "import atexit, myocouple.cli\n"
        "atexit.register(lambda: print(open('/proc/self/io').read().split()[3]))\n"
        "myocouple.cli.main()"
    )
    keys = sets("coupling=false", "time.end=20", "output.field_interval=0.025")
    done = attempt(MYOCOUPLE[0], tmp_path / "count.py", "electrophysiology", tmp_path, "--no-report", *keys)
    size = sum(map(len, contents(tmp_path / "results").values()))
    assert len(ElementTree.parse(tmp_path / "results/fields/muscle.xdmf").findall("Domain/Grid/Grid")) == 801
    assert int(done.stdout.split()[-1]) < 2 * size


@pytest.mark.thorough
def test_a_damaged_cache_is_rebuilt_and_a_missing_compiler_is_named(tmp_path):
    case, cache = small_case(tmp_path), {"MYOCOUPLE_CACHE": str(tmp_path / "cache")}
    run = [*MYOCOUPLE, "run", case, "--no-report"]
    for ranks in (1, 2):
        done = attempt(*run, f"--ranks=Fat={ranks}", environment=cache | {"CC": "no-such-compiler"})
        assert_one_error(done, tmp_path, "found no C compiler")
    assert attempt(*run, *ALONE, environment=cache).returncode == 0
    for path, content in contents(tmp_path / "cache").items():
        if path.suffix in (".so", ".json"):
            path.write_bytes(
                content[: len(content) // 2] if path.suffix == ".so" else content.replace(b"-75", b"-55")
            )
    done = attempt(*run, *ALONE, environment=cache)
    assert done.returncode == 0, done.stderr
    assert (case / "results/emg.csv").read_text() == (case / "results/earlier/3/emg.csv").read_text()


@pytest.mark.parametrize("command", ["run", "electrophysiology"])
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_under_the_log(tmp_path, command):
    myocouple("run", small_case(tmp_path), *ALONE)
    (log := tmp_path / "results/logs/Muscle.log").unlink()
    log.symlink_to("/dev/full")
    done = myocouple(command, tmp_path, *ALONE, "--restart", *sets("time.end=1"), check=False)
    assert_one_error(done, tmp_path, "Muscle.log", "No space left")


@pytest.mark.parametrize(
    "override",
    [
        "time.end=1e9",
        "time.step=1e-11",
        "fat.cells=1000000000",
        "muscle.cell_length=1e-320",
        "muscle.cell_length=1e-6",
        "mechanics.cells=[1000,1000,1000]",
        "output.interval=1e-12",
        "output.progress_interval=1e-9",
        "muscle.sigma_e=1e300",
    ],
)
def test_an_absurd_size_is_refused_by_name(override):
    def little_memory():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))

    done = attempt(*MYOCOUPLE, "check", ROOT, *sets(override), preexec_fn=little_memory)
    assert_one_error(done, "no process", f"--set {override}")


def test_a_run_that_no_disk_holds_is_refused():
    done = myocouple("check", ROOT, *sets("time.end=1e7", "output.field_interval=1e-4"), check=False)
    assert_one_error(done, "no process", "output.field_interval", "GB")


def test_under_mpiexec_one_launcher_runs_and_several_explain(tmp_path):
    run = [*MYOCOUPLE, "run", small_case(tmp_path, end=0.1), "--no-report", "--ranks=Muscle=2"]
    assert attempt(MPIEXEC, "-n", 1, *run).returncode == 0
    assert summary(tmp_path / "results")["participants"]["Muscle"]["ranks"] == 2
    assert_one_error(attempt(MPIEXEC, "-n", 2, *run), tmp_path, "--ranks NAME=N")


def test_the_fallback_outlasts_a_rebuild(tmp_path):
    failing = [
        f"{t}.{key}"
        for t in ("solver", "fat.solver")
        for key in ("method=petsc", "max_iterations=1", "tolerance=1e-12")
    ]
    myocouple(
        "run",
        small_case(tmp_path),
        *sets(*failing, "numerics.rebuild_interval=1", "numerics.rebuild_strain=0"),
    )
    for name in ("Muscle", "Fat"):
        entry = summary(tmp_path / "results")["participants"][name]
        assert entry["seconds"]["rebuild"] > 0
        assert entry["solver"]["method"] == "fallback"
        assert (tmp_path / f"results/logs/{name}.log").read_text().count("takes over") == 1

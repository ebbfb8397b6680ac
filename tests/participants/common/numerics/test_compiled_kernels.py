"""The compiler and its cache."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from participants.common.cache import cache_folder
from participants.common.errors import SimulationError
from participants.common.numerics.compiled_kernels import find_compiler, load_library
from tests.participants.electrophysiology.membrane.references import make_cells, run

SOURCE = "int answer(void) { return 42; }"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MYOCOUPLE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def wrap_compiler(folder, monkeypatch, first_line):
    """Make CC a script that runs `first_line` and then the compiler."""
    script = folder / "wrapped-cc"
    script.write_text(f'#!/bin/sh\n{first_line}\nexec {os.environ.get("CC", "cc")} "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("CC", str(script))


def test_a_library_is_compiled_once_for_each_source_and_flags(tmp_path, monkeypatch):
    wrap_compiler(tmp_path, monkeypatch, f'echo "$@" >> "{tmp_path}/calls"')
    source = "int answer(void) { return ANSWER; }"
    assert [load_library(source, [f"-DANSWER={n}"]).answer() for n in (1, 2, 1)] == [1, 2, 1]
    assert load_library(SOURCE).answer() == 42
    calls = (tmp_path / "calls").read_text()
    assert calls.count("-march=native") == 3
    assert "fast-math" not in calls


def test_the_portable_build_gives_the_same_cell(tmp_path, monkeypatch):
    def action_potential():
        cells = make_cells("hodgkin-huxley")
        cells.voltage[:] = -50
        return run(cells, 5, 0.1, 0.025)

    tuned = action_potential()
    wrap_compiler(tmp_path, monkeypatch, 'case "$*" in *-march=*|*-fopenmp*) exit 1;; esac')
    np.testing.assert_allclose(action_potential(), tuned, rtol=1e-7)


def test_a_library_is_kept_as_the_linker_wrote_it(cache, tmp_path, monkeypatch):
    """A signed one, as on Apple's processors, does not load otherwise."""
    wrap_compiler(tmp_path, monkeypatch, f'cc "$@" && cp library.so "{tmp_path}"; exit')
    load_library(SOURCE)
    assert next(cache.glob("*.so")).read_bytes() == (tmp_path / "library.so").read_bytes()


def test_a_compiler_beside_python_is_found(tmp_path, monkeypatch):
    (tmp_path / "own-cc").symlink_to(shutil.which("cc"))
    monkeypatch.setenv("CC", "own-cc")
    monkeypatch.setenv("PATH", os.environ["PATH"])
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert find_compiler() == [str(tmp_path / "own-cc")]


def test_a_truncated_library_is_built_again(cache, tmp_path, monkeypatch):
    load_library(SOURCE)
    copy = shutil.copytree(cache, tmp_path / "copy")
    (library,) = copy.glob("*.so")
    library.write_bytes(library.read_bytes()[:2000])
    monkeypatch.setenv("MYOCOUPLE_CACHE", str(copy))
    assert load_library(SOURCE).answer() == 42


def test_processes_may_build_the_same_model_at_once(cache, tmp_path):
    script = (
        "from participants.common.settings.sections.membrane import MembraneSettings\n"
        "from participants.electrophysiology.membrane import MembraneModel, Membranes\n"
        "cells = Membranes(MembraneModel(MembraneSettings(model='fitzhugh-nagumo')), [1], [1])\n"
        "cells.voltage[:] = 20\n"
        "print(cells.step(0, 0.5), cells.voltage[0])"
    )
    # A new home makes this Myokit's first import as well.
    environment = os.environ | {"HOME": str(tmp_path)}
    processes = [
        subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, env=environment)
        for _ in range(3)
    ]
    (output,) = {process.communicate(timeout=120)[0] for process in processes}
    assert output.startswith("True 3")
    kept = [path.suffix for path in cache.rglob("*") if path.is_file() and path.stat().st_size]
    assert sorted(kept) == [".checksum", ".npz", ".so"]


@pytest.mark.parametrize(
    ("compiler", "message"),
    [("no-such-compiler", "found no C compiler"), ("false", "failed to build"), ("cc -Ofast", "Remove it")],
)
def test_an_unusable_compiler_is_explained(compiler, message, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(SimulationError, match=message):
        load_library(SOURCE)


def test_the_cache_follows_the_environment(tmp_path, monkeypatch, caplog):
    monkeypatch.delenv("MYOCOUPLE_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder() == tmp_path / "myocouple"
    (tmp_path / "file").touch()
    monkeypatch.setenv("MYOCOUPLE_CACHE", str(tmp_path / "file" / "cache"))
    assert load_library(SOURCE).answer() == 42
    assert "cannot be written" in caplog.text


def test_a_form_whose_compilation_was_killed_is_compiled_again(tmp_path):
    script = (
        "from mpi4py import MPI; import dolfinx, ufl\n"
        "from participants.common.numerics.form_cache import guard_form_cache; guard_form_cache()\n"
        "mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)\n"
        "print(dolfinx.fem.assemble_scalar(dolfinx.fem.form(3 * ufl.dx(mesh))))"
    )
    for _ in range(2):
        environment = os.environ | {"MYOCOUPLE_CACHE": str(tmp_path)}
        assert float(subprocess.check_output([sys.executable, "-c", script], env=environment)) == 3
        (finished,) = tmp_path.glob("forms/*.cached")
        finished.unlink()

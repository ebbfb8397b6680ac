"""Small cases, and ways to run them."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

from benchmarks.validation.runs import iterating
from participants.common.anatomy.layered.build import build_anatomy
from participants.common.cache import cache_folder
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.motor_units.firing import firing_times
from participants.electrophysiology.multidomain.model import Multidomain

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
INPUTS = ROOT / "tests" / "inputs"
MYOCOUPLE = [sys.executable, "-m", "myocouple"]
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"

SMALL_CASE = """\
[muscle]
geometry = { shape = "fusiform", size = [1.2, 1, 3] }
cells_across = [3, 3]
cell_length = 0.04

[fat]
thickness = 0.2
cells = 2

[units]
count = 2

[firing]
times = [[0], [0.5]]

[mechanics]
cells = [2, 2, 3]

[electrodes]
rows = 4
columns = 2
"""


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the project")
    return SHARED / name


def small_case(folder, extra="", end=3, xml_edits=(), iterates=False):
    """The main case's coupling on a small muscle."""
    folder.mkdir(exist_ok=True)
    (folder / "case.toml").write_text(SMALL_CASE + extra)
    xml = (ROOT / "precice-config.xml").read_text()
    xml = iterating(xml) if iterates else xml
    for old, new in [('<max-time value="60" />', f'<max-time value="{end}" />'), *xml_edits]:
        assert old in xml, old
        xml = xml.replace(old, new)
    (folder / "precice-config.xml").write_text(xml)
    return folder


def myocouple(*arguments, cwd=None, check=True, report=False):
    """Runs leave the report out unless it is asked for, which saves a few seconds each."""
    if arguments[0] in ("run", "solo") and not report:
        arguments = (*arguments, "--no-report")
    done = subprocess.run(
        [*MYOCOUPLE, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, timeout=500
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def use_empty_cache(folder, monkeypatch):
    """Only the compiled code stays cached. The usual cache holds the stages of any earlier test."""
    (cache := folder / "cache").mkdir()
    (cache_folder() / "forms").mkdir(exist_ok=True)
    for path in cache_folder().iterdir():
        if path.name == "forms" or path.suffix in (".so", ".checksum"):
            (cache / path.name).symlink_to(path)
    monkeypatch.setenv("MYOCOUPLE_CACHE", str(cache))
    return cache


def sets(*overrides):
    return [f"--set={override}" for override in overrides]


def read_csv(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def summary(results):
    return json.loads((results / "summary.json").read_text())


def difference(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def processes_of(folder):
    """The ids of the live processes whose command line names a folder."""
    listing = subprocess.run(["ps", "-eww", "-o", "pid=,args="], capture_output=True, text=True).stdout
    found = [int(line.split()[0]) for line in listing.splitlines() if str(folder) in line]
    return [pid for pid in found if pid != os.getpid()]


def settings_of(**tables):
    """A small box with one firing unit; the given tables are merged into its own."""
    base = {
        "muscle": {"geometry": {"shape": "box", "size": [0.6, 0.4, 1.5]}, "cells_across": [3, 2]},
        "units": {"count": 2, "junction_scatter": 0},
        "firing": {"times": [[0], []]},
        "membrane": {"model": "hodgkin-huxley"},
    }
    return Settings.model_validate(
        {name: base.get(name, {}) | tables.get(name, {}) for name in base | tables}
    )


def tissue(settings, comm=MPI.COMM_SELF):
    trains = firing_times(settings.firing, settings.units, 1000)
    return Multidomain(build_anatomy(settings.muscle, settings.fat), settings, trains, comm)


def advance(muscle, end=0.5, dt=0.025, start=0.0):
    """Step to the end, and return the potential of all nodes."""
    for step in range(round((end - start) / dt)):
        muscle.step(start + step * dt, dt)
    return muscle.domain.gather(muscle.potential.array_r)


needs_precice = pytest.mark.skipif(
    not importlib.util.find_spec("precice"), reason="pyprecice is not installed"
)

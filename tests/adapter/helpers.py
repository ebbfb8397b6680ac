"""Small configurations and solvers for the engine's tests."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import adapter

ROOT = Path(__file__).resolve().parents[2]
# Compiling the package anew would take a quarter of the time of each short process.
ENVIRONMENT = os.environ | {
    "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONDONTWRITEBYTECODE": "",
}
CONFIG = "precice-config.xml"
POINTS = np.column_stack((np.linspace(0, 1, 7), np.zeros(7)))

PAIR = """\
<precice-configuration>
  <data:scalar name="Load" />
  <data:scalar name="Motion" />
  <mesh name="A-Mesh" dimensions="2"><use-data name="Load" /><use-data name="Motion" /></mesh>
  <mesh name="B-Mesh" dimensions="2"><use-data name="Load" /><use-data name="Motion" /></mesh>
  <participant name="A">
    <provide-mesh name="A-Mesh" />
    <receive-mesh name="B-Mesh" from="B" />
    <write-data name="Load" mesh="A-Mesh" />
    <read-data name="Motion" mesh="A-Mesh" />
    <mapping:nearest-neighbor direction="read" from="B-Mesh" to="A-Mesh" constraint="consistent" />
    <mapping:nearest-neighbor direction="write" from="A-Mesh" to="B-Mesh" constraint="conservative" />
  </participant>
  <participant name="B">
    <provide-mesh name="B-Mesh" />
    <write-data name="Motion" mesh="B-Mesh" />
    <read-data name="Load" mesh="B-Mesh" />
  </participant>
  <m2n:sockets acceptor="A" connector="B" />
  <coupling-scheme:{kind}>
    <participants first="A" second="B" />
    <max-time value="0.3" />
    <time-window-size value="0.1" />
    <exchange data="Load" mesh="B-Mesh" from="A" to="B" />
    <exchange data="Motion" mesh="B-Mesh" from="B" to="A" />
    {extra}
  </coupling-scheme:{kind}>
</precice-configuration>
"""
MEASURE = (
    '<max-iterations value="200" />'
    '<absolute-or-relative-convergence-measure data="Motion" mesh="B-Mesh" abs-limit="1e-12" '
    'rel-limit="1e-11" />'
)
FIELDS = {"A": ("A-Mesh", "Motion", "Load"), "B": ("B-Mesh", "Load", "Motion")}


def pair(kind="serial-explicit", extra=""):
    """The text of a configuration in which A sends Load and B sends Motion."""
    return PAIR.format(kind=kind, extra=extra)


def configure(text):
    Path(CONFIG).write_text(text)


def join(name):
    return adapter.Participant(name, CONFIG, 0, 1, timeout=30)


def couple(participant, mesh, read, write, ids, respond, max_dt=np.inf):
    """The usual loop, with `respond(values, time)` as the solver. Returns (time, read values) a step."""
    time, steps = 0.0, []
    participant.initialize()
    while participant.is_coupling_ongoing():
        if participant.requires_writing_checkpoint():
            checkpoint = time, len(steps)
        dt = min(max_dt, participant.get_max_time_step_size())
        values = participant.read_data(mesh, read, ids, dt)
        time += dt
        participant.write_data(mesh, write, ids, respond(values, time))
        participant.advance(dt)
        steps.append((time, values))
        if participant.requires_reading_checkpoint():
            time, steps = checkpoint[0], steps[: checkpoint[1]]
    return steps


def solver(name, respond=lambda values, time: values + time, max_dt=np.inf, points=POINTS):
    """A function that runs one participant of `pair`."""

    def run():
        with join(name) as participant:
            ids = participant.set_mesh_vertices(FIELDS[name][0], points)
            return couple(participant, *FIELDS[name], ids, respond, max_dt)

    return run


def outcomes(*functions):
    """Run functions side by side, and return what each returned or raised."""
    with ThreadPoolExecutor(len(functions)) as pool:
        futures = [pool.submit(function) for function in functions]
        return [future.exception() or future.result() for future in futures]


def together(*functions):
    """Like `outcomes`, for functions that must all succeed."""
    results = outcomes(*functions)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


def start_python(*arguments, launcher=()):
    """A Python process in the working directory, with its output captured."""
    command = [*launcher, sys.executable, *map(str, arguments)]
    return subprocess.Popen(
        command, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )

"""The cost of one coupling iteration, with solvers that do next to nothing.

python -m benchmarks.overhead [VERTICES ...]

Two processes exchange a scalar and a vector in a serial-implicit scheme with nearest-neighbor mappings. Where
pyprecice is installed, preCICE is timed in turn with the embedded engine.
"""

import importlib
import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

ITERATIONS, REPEATS = 5, 3
CONFIGURATION = """\
<?xml version="1.0" encoding="UTF-8" ?>
<precice-configuration>
  <log enabled="false" />
  <data:scalar name="Scalar" />
  <data:vector name="Vector" />
  <mesh name="A-Mesh" dimensions="3"><use-data name="Scalar" /><use-data name="Vector" /></mesh>
  <mesh name="B-Mesh" dimensions="3"><use-data name="Scalar" /><use-data name="Vector" /></mesh>
  <participant name="A">
    <provide-mesh name="A-Mesh" />
    <write-data name="Scalar" mesh="A-Mesh" />
    <read-data name="Vector" mesh="A-Mesh" />
  </participant>
  <participant name="B">
    <provide-mesh name="B-Mesh" />
    <receive-mesh name="A-Mesh" from="A" />
    <write-data name="Vector" mesh="B-Mesh" />
    <read-data name="Scalar" mesh="B-Mesh" />
    <mapping:nearest-neighbor direction="read" from="A-Mesh" to="B-Mesh" constraint="consistent" />
    <mapping:nearest-neighbor direction="write" from="B-Mesh" to="A-Mesh" constraint="conservative" />
  </participant>
  <m2n:sockets acceptor="A" connector="B" />
  <coupling-scheme:serial-implicit>
    <participants first="A" second="B" />
    <max-time-windows value="{windows}" />
    <time-window-size value="1" />
    <min-iterations value="{iterations}" />
    <max-iterations value="50" />
    <exchange data="Scalar" mesh="A-Mesh" from="A" to="B" />
    <exchange data="Vector" mesh="A-Mesh" from="B" to="A" />
    <relative-convergence-measure data="Vector" mesh="A-Mesh" limit="1e-6" />
  </coupling-scheme:serial-implicit>
</precice-configuration>
"""


def solver(module: str, name: str, vertices: int) -> None:
    """Print the seconds of an iteration, from the second window on."""
    points = np.random.default_rng(0).random((vertices, 3))
    participant = importlib.import_module(module).Participant(name, "precice-config.xml", 0, 1)
    mesh, ids = f"{name}-Mesh", participant.set_mesh_vertices(f"{name}-Mesh", points)
    read, write, values = (
        ("Vector", "Scalar", points[:, 0].copy()) if name == "A" else ("Scalar", "Vector", points)
    )
    participant.initialize()
    ends = []
    while participant.is_coupling_ongoing():
        participant.requires_writing_checkpoint()
        dt = participant.get_max_time_step_size()
        participant.read_data(mesh, read, ids, dt)
        participant.write_data(mesh, write, ids, values)
        participant.advance(dt)
        participant.requires_reading_checkpoint()
        ends.append(perf_counter())
    participant.finalize()
    print((ends[-1] - ends[ITERATIONS - 1]) / (len(ends) - ITERATIONS))


def seconds(module: str, vertices: int) -> float:
    windows = int(np.clip(1_000_000 // vertices, 4, 400))
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with TemporaryDirectory() as folder:
        Path(folder, "precice-config.xml").write_text(
            CONFIGURATION.format(windows=windows, iterations=ITERATIONS)
        )
        command = [sys.executable, "-P", __file__, "--solver", module]
        jobs = [
            subprocess.Popen(
                [*command, name, str(vertices)], cwd=folder, env=environment, stdout=subprocess.PIPE
            )
            for name in "AB"
        ]
        outputs = [job.communicate()[0] for job in jobs]
    return float(outputs[0].split()[-1])


def main(sizes: list[int]) -> None:
    modules = ["adapter", *(["precice"] if importlib.util.find_spec("precice") else [])]
    print(
        "| vertices | embedded, ms an iteration | ns a vertex | preCICE, ms | ratio |\n|---|---|---|---|---|"
    )
    for vertices in sizes:
        ours, *theirs = np.min(
            [[seconds(module, vertices) for module in modules] for _ in range(REPEATS)], axis=0
        )
        other = f"{1e3 * theirs[0]:.3g} | {ours / theirs[0]:.2f}" if theirs else " | "
        print(f"| {vertices:,} | {1e3 * ours:.3g} | {1e9 * ours / vertices:.0f} | {other} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solver"]:
        solver(sys.argv[2], sys.argv[3], int(sys.argv[4]))
    else:
        main([int(size) for size in sys.argv[1:]] or [1_000, 10_000, 100_000, 1_000_000])

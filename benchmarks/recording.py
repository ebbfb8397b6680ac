"""The speed of lead fields and recordings, each through the real command on two ranks.

python -m benchmarks.recording [--biceps biceps_full.stl] [--forearm CASE] [--against CHECKOUT]
[--myogen PYTHON] [STUDY ...]
"""

import argparse
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

from benchmarks.validation.runs import ROOT, THIGH

_LEAD_FIELDS = """\
import sys, json, myocouple
from mpi4py import MPI
from participants.common.run.session import peak_memory
field = myocouple.lead_field(sys.argv[1], json.loads(sys.argv[2]), comm=MPI.COMM_WORLD)
memory = MPI.COMM_WORLD.allreduce(peak_memory())
if MPI.COMM_WORLD.rank == 0:
    print(len(field.space.mesh.cells), memory)
"""


class Benchmark:
    """It has a cache of its own, which starts empty."""

    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        self._folder, self._arguments = folder, arguments
        self._environment = os.environ | {
            "MYOCOUPLE_CACHE": str(folder / "cache"),
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }

    def timed(self, *command: Any, checkout: Path = ROOT) -> tuple[float, str]:
        start, environment = perf_counter(), self._environment | {"PYTHONPATH": str(checkout)}
        done = subprocess.run(
            list(map(str, command)), capture_output=True, text=True, env=environment, cwd=checkout
        )
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        return perf_counter() - start, done.stdout

    def record(
        self, name: str, keys: dict[str, Any], ranks: int = 2, case: Path = THIGH, checkout: Path = ROOT
    ) -> tuple[float, dict[str, Any]]:
        sets = [
            f"--set={key}={value if isinstance(value, str) else json.dumps(value)}"
            for key, value in keys.items()
        ]
        with TemporaryDirectory() as out:
            seconds, _ = self.timed(
                sys.executable,
                "-m",
                "myocouple",
                "record",
                case,
                f"--ranks={ranks}",
                f"--out={out}",
                *sets,
                checkout=checkout,
            )
            summary = json.loads(Path(out, "summary.json").read_text())
        memory, facts = summary["participants"]["Recorder"]["peak_memory_mb"], summary["recording"]
        print(
            f"| {name} | {seconds:.1f} | {memory:.0f} | {facts['fibres']:,} fibres, {facts['firings']:,} "
            "firings |",
            flush=True,
        )
        return seconds, facts

    def thigh(self) -> None:
        self._forget_results()
        self.record("60 s of the thigh, from an empty cache", {})
        self.record("with another drive, on one rank", {"firing.drive": [[0, 0], [2000, 0.25]]}, 1)
        self.record("ten times as long, on one rank", {"time.end": 600_000}, 1)
        self.record("the same with fatigue", {"time.end": 600_000, "fatigue.enabled": True}, 1)
        self.record("with another pool", {"units.seed": 1})
        self.record("with ten times the fibres", {"fibres.count": 2_000_000})

    def needle(self) -> None:
        """The thigh without a needle and with one, in turns, after a recording that compiles the kernels."""
        needle = {"needles": "[{ depth = 0.8 }]", "recording.rate": 10_240}
        variants = {
            "no needle": {},
            "a needle at the grid's rate": needle | {"recording.rate": 2048},
            "a needle, and all channels at 10,240 Hz": needle,
        }
        self.record("with compiling", needle | {"time.end": 100})
        for _ in range(3):
            for name, keys in variants.items():
                self._forget_results()
                self.record(f"60 s of the thigh with {name}, from an empty cache", keys)
        self.record("with another drive, on one rank", needle | {"firing.drive": [[0, 0], [2000, 0.25]]}, 1)
        self.record("ten times as long, on one rank", needle | {"time.end": 600_000}, 1)

    def against(self) -> None:
        """The thigh in two checkouts, in turns. Each starts without results in the cache, and with its
        kernels."""
        if not self._arguments.against:
            return
        for turn in range(3):
            for checkout in (self._arguments.against.resolve(), ROOT):
                self._forget_results()
                self.record(
                    f"the thigh in {checkout.name}{'' if turn else ', with compiling'}", {}, checkout=checkout
                )

    def shifts(self) -> None:
        self._forget_results()
        print(self.timed(sys.executable, "-m", "benchmarks.shifts", THIGH)[1], end="")

    def _forget_results(self) -> None:
        for results in (self._folder / "cache").rglob("*.npz"):
            results.unlink()

    def forearm(self) -> None:
        if self._arguments.forearm:
            rings = {"electrodes.layout": "rings", "electrodes.rows": 10, "electrodes.columns": 32}
            self.record(
                "a forearm under 10 rings of 32, on one rank", rings, 1, self._arguments.forearm.resolve()
            )

    def lead_fields(self) -> None:
        if not self._arguments.biceps:
            return
        (self._folder / "case.toml").write_text("")
        limb = {"geometry": str(self._arguments.biceps.resolve()), "length_unit": "mm"}
        mpiexec = Path(sys.executable).with_name("mpiexec")
        for size in self._arguments.cell_sizes:
            keys = json.dumps({"limb": limb | {"cell_size": size}})
            seconds, shown = self.timed(
                mpiexec if mpiexec.exists() else "mpiexec",
                "-n",
                2,
                sys.executable,
                "-c",
                _LEAD_FIELDS,
                self._folder,
                keys,
            )
            cells, memory = shown.split()
            print(
                f"| 64 lead fields of the biceps, cells of {size} cm | {seconds:.1f} | {float(memory):.0f} | "
                f"{int(cells):,} cells |",
                flush=True,
            )

    def myogen(self) -> None:
        """Its time for all fibres is scaled from that for a few, at its internal rate of 10 kHz."""
        if not self._arguments.myogen:
            return
        radii = "{ bone = 1, muscle = 4, fat = 4.4, skin = 4.5 }"
        limb = f'{{ geometry = {{ shape = "cylinder", length = 20, radii = {radii} }} }}'
        seconds, facts = self.record(
            "60 s of a cylinder, with nothing of it in the cache",
            {"limb": limb, "fibres.count": 100_000, "units.count": 200},
        )
        each = float(
            re.findall(
                r"seconds a fibre: (\S+)",
                self.timed(self._arguments.myogen, Path(__file__).with_name("myogen_fibres.py"))[1],
            )[-1]
        )
        scaled = each * facts["fibres"] / 2
        print(
            f"| MyoGen's potentials alone, scaled to two cores | {scaled:.0f} | | {each:.3f} s a fibre; "
            f"{scaled / seconds:.0f} times ours |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "studies",
        nargs="*",
        choices=(studies := ["thigh", "needle", "against", "shifts", "forearm", "lead_fields", "myogen"]),
        help="by default all",
    )
    parser.add_argument("--biceps", type=Path, help="a closed surface in mm")
    parser.add_argument(
        "--cell-sizes", type=float, nargs="+", default=[0.5, 1.0, 0.24], help="of the biceps' meshes"
    )
    parser.add_argument("--forearm", type=Path, help="the case of a segmented forearm")
    parser.add_argument("--against", type=Path, help="another checkout, which runs on the same libraries")
    parser.add_argument("--myogen", type=Path, help="the Python of an environment that has MyoGen")
    arguments = parser.parse_args()
    print("| job | s | MB | size |\n|---|---|---|---|")
    with TemporaryDirectory() as folder:
        benchmark = Benchmark(Path(folder), arguments)
        for name in arguments.studies or studies:
            getattr(benchmark, name)()


if __name__ == "__main__":
    main()

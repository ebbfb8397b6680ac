"""The speed and the memory of `myocouple run`.

python -m benchmarks.speed [--reference converged.csv] [--against CHECKOUT] [--biceps STL] [STUDY ...]
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads its BLAS

import argparse
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.figure import Figure

from adapter.arrays import Floats
from benchmarks.limits import Machine
from benchmarks.runs import Job, Run, timed
from benchmarks.validation import probes
from benchmarks.validation.independent.box import solve_box
from benchmarks.validation.report import Report, percent
from benchmarks.validation.runs import (
    BOX,
    MONOLITHIC_BOX,
    ROOT,
    SPINDLE,
    THIGH,
    Overrides,
    difference,
    read_signals,
)

STUDIES = ("cases", "against", "biceps", "moving", "ranks", "limits", "accuracy")
PHASES = ("membrane", "compartments", "potential", "mapping", "waiting", "rebuild", "output", "saving")
LARGE = {"muscle.cells_across": [36, 18], "muscle.cell_length": 0.0116, "fat.cells": 4, "time.end": 4}
TINY = {"muscle.cells_across": [3, 3], "muscle.cell_length": 0.05, "time.end": 1}
LARGE_LIMB: Overrides = {"coupling": False, "time.end": 1, "units.count": 5, "limb.cell_size": 0.44}
TINY_LIMB = {**LARGE_LIMB, **TINY, "limb.cell_size": 2, "limb.degree": 1}
BICEPS = {"preset": "human", "units.count": 50, "limb.length_unit": "mm", "time.end": 8}
CURVED = {"muscle.geometry.shape": "fusiform", "probes": []}


@dataclass
class Benchmark:
    report: Report
    reference_file: Path | None
    other: Path | None
    repeats: int
    surface: Path | None

    @cached_property
    def reference(self) -> Floats:
        return read_signals(self.reference_file) if self.reference_file else solve_box()

    def errors(self, run: Run) -> list[float]:
        return [] if run.probes is None else probes.errors(run.probes, self.reference)

    def cases(self) -> None:
        jobs = {
            "box in one system": Job(MONOLITHIC_BOX, {}),
            "box, coupled": Job(BOX, {}),
            "box in tetrahedra": Job(MONOLITHIC_BOX, {"muscle.cell_type": "tetrahedron"}),
            "spindle": Job(SPINDLE, {}),
            "main case": Job(ROOT, {}, options=["--backend=embedded"]),
            "box, coupled by preCICE": Job(BOX, {}, options=["--no-report", "--backend=precice"]),
        }
        self.report.table("case", "nodes", "membranes", "s in all", "MB", "stepping", *PHASES)
        for name, run in zip(jobs, timed(list(jobs.values()), self.repeats), strict=True):
            sizes = (f"{run.muscle[key]:,}" for key in ("nodes", "membranes"))
            times = (f"{1000 * run.per_ms(phase):.0f}" for phase in ("stepping", *PHASES))
            self.report.row(name, *sizes, f"{run.seconds:.0f}", f"{run.memory:.0f}", *times)

    def against(self) -> None:
        """Each checkout runs its own cases."""
        if not self.other:
            return
        self.report.table("case", "the other, ms a ms", "this", "ratio", "errors", "difference in the EMG")
        for case in (MONOLITHIC_BOX, BOX, ROOT):
            theirs = Job(self.other / case.relative_to(ROOT), {}, checkout=self.other)
            other, own = timed([theirs, Job(case, {})], self.repeats)
            self.report.row(
                case.name,
                *(f"{1000 * run.per_ms():.0f}" for run in (other, own)),
                f"{other.per_ms() / own.per_ms():.2f}",
                ", ".join(map(percent, self.errors(own))),
                percent(difference(own.emg, other.emg)),
            )

    def biceps(self) -> None:
        """Muscle and fat on a closed surface, under each checkout's own XML of the box."""
        if not self.surface:
            return
        keys = BICEPS | {"limb.geometry": str(self.surface.resolve())}
        with TemporaryDirectory() as folder:
            (case := Path(folder, "case.toml")).touch()
            xml = BOX.relative_to(ROOT) / "precice-config.xml"
            jobs = {
                "one system at a quarter of the step": Job(
                    case, keys | {"coupling": False, "time.step": 0.00625}
                ),
                "coupled": Job(case, keys | {"coupling": str(ROOT / xml)}),
            }
            if self.other:
                jobs["the other"] = Job(case, keys | {"coupling": str(self.other / xml)}, checkout=self.other)
            runs = timed(list(jobs.values()))
        self.report.table(
            "biceps", "membranes", "MB", "set-up, s", "stepping", *PHASES, "difference in the EMG"
        )
        for name, run in zip(jobs, runs, strict=True):
            times = (f"{1000 * run.per_ms(phase):.0f}" for phase in ("stepping", *PHASES))
            sizes = (
                f"{n:,.0f}" for n in (run.muscle["membranes"], run.memory, run.muscle["seconds"]["setup"])
            )
            is_same_subject = name != "the other"
            self.report.row(name, *sizes, *times, percent(difference(run.emg, runs[0].emg)) * is_same_subject)

    def moving(self) -> None:
        """All three participants on a closed surface, under the main case's XML and drive."""
        if not self.surface:
            return
        keys = BICEPS | {"limb.geometry": str(self.surface.resolve()), "time.end": 60}
        keys |= {"firing.drive": [[0, 0], [40, 1]], "coupling": str(ROOT / "precice-config.xml")}
        with TemporaryDirectory() as folder:
            (case := Path(folder, "case.toml")).touch()
            runs = [timed([Job(case, keys)])[0] for _ in range(2)]
        self.report.table("biceps", "s in all", "MB", "set-up, s", "stepping", *PHASES)
        for name, run in zip(("first run", "with its anatomy in the cache"), runs, strict=True):
            times = (f"{1000 * run.per_ms(phase):.0f}" for phase in ("stepping", *PHASES))
            sizes = (f"{n:,.0f}" for n in (run.seconds, run.memory, run.muscle["seconds"]["setup"]))
            self.report.row(name, *sizes, *times)

    def ranks(self) -> None:
        self.report.table("muscle", "nodes", "ranks", "ms a ms", "MB a rank", "over a tiny mesh's", "share")
        for name, case, sizes in (
            ("box", MONOLITHIC_BOX, (LARGE, TINY)),
            ("spindle", MONOLITHIC_BOX, (LARGE | CURVED, TINY | CURVED)),
            ("thigh", THIGH, (LARGE_LIMB, TINY_LIMB)),
        ):
            jobs = [
                Job(case, size | {"probes": []}, ["--no-report", f"--ranks=Muscle={count}"])
                for count in (1, 2, 4)
                for size in sizes
            ]
            runs = timed(jobs, min(self.repeats, 2))
            own = [
                (a.memory - b.memory) / a.muscle["ranks"] for a, b in zip(runs[::2], runs[1::2], strict=True)
            ]
            for run, memory in zip(runs[::2], own, strict=True):
                count = run.muscle["ranks"]
                figures = run.muscle["nodes"], count, 1000 * run.per_ms(), run.memory / count, memory
                self.report.row(name, *(f"{value:,.0f}" for value in figures), f"{memory / own[0]:.0%}")

    def limits(self) -> None:
        machine = Machine()
        print(f"\nOne core: {machine.operations / 1e9:.0f} GFLOP/s and {machine.bytes / 1e9:.0f} GB/s")
        self.report.table("mesh", "phase", "of the arithmetic peak", "of the memory bandwidth")
        meshes: list[tuple[str, Overrides, int]] = [
            ("box", {}, 161),
            ("spindle", CURVED, 161),
            ("large box", LARGE, 346),
        ]
        for name, keys, layers in meshes:
            (run,) = timed([Job(MONOLITHIC_BOX, keys)], self.repeats)
            for phase, *shares in machine.shares(run, round(run.summary["end"] / 0.05), layers):
                self.report.row(name, phase, *(f"{share:.0%}" for share in shares))
        for phase, *shares in machine.limb_shares():
            self.report.row("thigh", phase, *(f"{share:.0%}" for share in shares))

    def accuracy(self) -> None:
        """The plot of the box's error against its cost."""
        figure = Figure(figsize=(6, 3.6), layout="constrained")
        axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
        for nx, ny, nz in ((8, 4, 80), (12, 8, 160), (24, 12, 240)):
            mesh = {
                "muscle.cells_across": [nx, ny],
                "muscle.cell_length": 4 / nz,
                "fat.cells": max(2, ny // 3),
            }
            runs = timed([Job(MONOLITHIC_BOX, mesh | {"time.step": step}) for step in (0.1, 0.05, 0.025)])
            errors = [100 * max(self.errors(run)) for run in runs]
            axes.plot([1000 * run.per_ms() for run in runs], errors, "o-", label=f"{nx} x {ny} x {nz} cells")
        axes.set(xlabel="ms a simulated ms", ylabel="largest error of the three groups in %")
        axes.minorticks_off()
        axes.set_xticks((times := [10, 30, 100, 300]), map(str, times))
        axes.set_yticks((shares := [1, 2, 5, 10]), map(str, shares))
        axes.set_title("Steps of 0.1, 0.05 and 0.025 ms", fontsize=10)
        axes.legend(fontsize=8, frameon=False)
        figure.savefig(self.report.images / "error-against-time.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", choices=STUDIES, help="by default all")
    parser.add_argument(
        "--reference", type=Path, help="the box's converged probes; by default a spectral solve"
    )
    parser.add_argument("--against", type=Path, help="another checkout of myocouple, to compare with")
    parser.add_argument("--biceps", type=Path, help="a closed surface in mm")
    parser.add_argument("--repeats", type=int, default=3, help="a run counts with the fastest of these")
    arguments = parser.parse_args()
    report, other = (
        Report(ROOT / "docs" / "images", None, None),
        arguments.against and arguments.against.resolve(),
    )
    benchmark = Benchmark(report, arguments.reference, other, arguments.repeats, arguments.biceps)
    for name in arguments.studies or STUDIES:
        getattr(benchmark, name)()


if __name__ == "__main__":
    main()

"""Timed runs of the real command."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

from adapter.arrays import Floats
from benchmarks.validation.runs import ROOT, Overrides, read_signals


@dataclass(frozen=True)
class Run:
    summary: dict
    seconds: float
    """From the command's start to its end."""
    probes: Floats | None
    """reference.csv, if the case writes it."""
    emg: Floats

    @property
    def muscle(self) -> dict:
        return self.summary["participants"]["Muscle"]

    def per_ms(self, phase: str = "stepping") -> float:
        """The muscle's wall time in a phase, for each simulated ms."""
        return self.muscle["seconds"].get(phase, 0.0) / self.summary["end"]

    @property
    def memory(self) -> float:
        """The peaks of all processes, added up, in MB."""
        return sum(entry["peak_memory_mb"] for entry in self.summary["participants"].values())


class Job(NamedTuple):
    case: Path
    overrides: Overrides
    options: Sequence[str] = ("--no-report", "--backend=embedded")
    checkout: Path = ROOT
    """Whose code runs, on this environment's libraries."""


def timed(jobs: Sequence[Job], repeats: int = 1) -> list[Run]:
    """The fastest run of each job. They take turns, so that a slow spell of the machine meets them all."""
    rounds = [[_once(*job) for job in jobs] for _ in range(repeats)]
    return [min(runs, key=Run.per_ms) for runs in zip(*rounds, strict=True)]


def _once(case: Path, overrides: Overrides, options: Sequence[str], checkout: Path) -> Run:
    sets = [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "myocouple", "run", str(case), f"--out={folder}", *sets, *options]
        start, environment = perf_counter(), os.environ | {"PYTHONPATH": str(checkout)}
        result = subprocess.run(command, capture_output=True, text=True, cwd=checkout, env=environment)
        seconds = perf_counter() - start
        if result.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{result.stdout}{result.stderr}")
        probes, emg = (Path(folder, name) for name in ("reference.csv", "emg.csv"))
        summary = json.loads(Path(folder, "summary.json").read_text())
        return Run(summary, seconds, read_signals(probes) if probes.exists() else None, read_signals(emg))

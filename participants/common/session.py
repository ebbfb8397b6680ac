"""One participant's part in a run: its case, its ranks, its clock and its share of the summary."""

import logging
import platform
import resource
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from adapter.dolfinx import Adapter, CouplingMesh
from participants.common.case import Case
from participants.common.output.results import COUPLING, Results
from participants.common.output.series import Interval
from participants.common.settings.case import Settings
from participants.common.stopwatch import Stopwatch

log = logging.getLogger(__name__)


@dataclass
class Session:
    name: str
    case: Case
    results: Results
    comm: MPI.Intracomm
    backend: str | None
    launched: float
    """When the process, or its launcher, began: seconds since the epoch."""
    time: float | None = None
    """The simulated time that is being solved for, in ms; None during the set-up."""
    stopwatch: Stopwatch = field(default_factory=Stopwatch)

    @property
    def settings(self) -> Settings:
        return self.case.settings

    @property
    def is_root(self) -> bool:
        return self.comm.rank == 0

    def couple(self) -> Adapter:
        return Adapter(self.name, str(self.results.folder / COUPLING), self.comm, backend=self.backend)

    def add_meshes(
        self, coupling: Adapter, data: Iterable[str], space: fem.FunctionSpace, **where: Any
    ) -> dict[str, CouplingMesh]:
        """The coupling mesh of each of some data that this participant exchanges. Data may share a mesh."""
        names = {name: mesh for name in data if (mesh := self.case.mesh_of(self.name, name))}
        meshes = {mesh: coupling.add_mesh(mesh, space, **where) for mesh in sorted(set(names.values()))}
        return {name: meshes[mesh] for name, mesh in names.items()}

    def start_stepping(self, coupling: Adapter | None) -> None:
        self._coupling, self._started = coupling, time.time()
        self._before = dict(coupling.seconds) if coupling else {}
        self._progress = Interval(self.settings.output.progress_interval)
        self.stopwatch.seconds.clear()

    def report_progress(self, t: float) -> None:
        if not self._progress.passed(t):
            return
        left = (time.time() - self._started) * (self.case.end - t) / t
        iterations = self._coupling.iterations if self._coupling else []
        counts = f", {np.mean(iterations):.2f} iterations a window" if max(iterations, default=1) > 1 else ""
        log.info("t = %g of %g ms%s, %.0f s left", t, self.case.end, counts, left)

    def finish(self, own: dict[str, Any], shared: dict[str, Any] | None = None) -> None:
        """Add this participant's entries, and any about the whole run, to summary.json. Collective."""
        seconds = {"setup": self._started - self.launched, "stepping": time.time() - self._started}
        seconds |= self.stopwatch.seconds
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            1e6 if platform.system() == "Darwin" else 1e3
        )
        own = {"ranks": self.comm.size, "seconds": seconds, "peak_memory_mb": self.comm.allreduce(peak)} | own
        shared = {"backend": None, "versions": _versions()} | (shared or {})
        if self._coupling:
            for phase, total in self._coupling.seconds.items():
                seconds[phase] = seconds.get(phase, 0) + total - self._before.get(phase, 0)
            own["iterations"] = iteration_statistics(self._coupling.iterations)
            shared["backend"] = self._coupling.backend
        if self.is_root:
            self.results.summarise(self.name, own, shared)


def iteration_statistics(counts: list[int]) -> dict[str, float]:
    return {"windows": len(counts), "total": sum(counts), "mean": float(np.mean(counts)), "max": max(counts)}


def _versions() -> dict[str, str]:
    return {
        "myocouple": metadata.version("myocouple"),
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()),
        "numpy": np.__version__,
        "scipy": metadata.version("scipy"),
    }

"""`Session`: what a participant's program gets from the run. Case, ranks, coupling and summary."""

from __future__ import annotations

import logging
import platform
import resource
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic

from mpi4py import MPI

import numpy as np

from adapter.arrays import State
from adapter.backend import Backend
from adapter.engine.solo import StandIn
from adapter.participant_context import ParticipantContext
from adapter.restart.store import RestartStore
from participants.common.numerics.form_cache import guard_form_cache
from participants.common.run.output.time_series import Interval
from participants.common.run.own_files import COUPLING
from participants.common.run.results_folder import ResultsFolder
from participants.common.run.stopwatch import Stopwatch
from participants.common.settings.case import Case, SettingsType

if TYPE_CHECKING:
    from dolfinx import fem

    from adapter.dolfinx import Adapter, CouplingMesh

log = logging.getLogger(__name__)


@dataclass
class Session(Generic[SettingsType]):  # noqa: UP046  (see Case)
    name: str
    case: Case[SettingsType]
    results: ResultsFolder
    comm: MPI.Intracomm
    restart: RestartStore
    coupling_options: dict[str, Any]
    """The keywords of an `Adapter` that the command line has set."""
    launched: float
    """When the process, or its launcher, began: seconds since the epoch."""
    time: float | None = None
    """The simulated time that is being solved for, in ms; None during the set-up."""
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    iterations: list[int] = field(default_factory=list)
    """The passes of each completed window. A program that uses the plain `Participant` fills it."""
    _context: ParticipantContext | None = field(default=None, init=False)
    _coupling: Adapter | None = field(default=None, init=False)
    _started: float | None = field(default=None, init=False)

    @property
    def settings(self) -> SettingsType:
        return self.case.settings

    @property
    def is_root(self) -> bool:
        return self.comm.rank == 0

    @property
    def start(self) -> float:
        """The time at which this run begins: 0, or that of a restart."""
        return self.restart.start

    @property
    def is_solo(self) -> bool:
        """Whether a stand-in takes the partners' place."""
        return isinstance(self.coupling_options["backend"], StandIn)

    @property
    def configuration(self) -> Path:
        """This run's copy of the coupling's XML."""
        return self.results.folder / COUPLING

    @property
    def uses_precice(self) -> bool:
        backend = self.coupling_options["backend"]
        return isinstance(backend, Backend) and backend.name == "precice"

    def run(self, program: Callable[[Session[Any]], None]) -> None:
        """Run a participant's program, which has been imported."""
        if "dolfinx" in sys.modules:
            guard_form_cache()
        program(self)

    def couple(self) -> Adapter:
        """The DOLFINx adapter. Enter it before the set-up, so that partners learn of a failure there."""
        from adapter.dolfinx import Adapter

        return Adapter(self.name, self.configuration, self.comm, **self.coupling_options)

    def participant(self) -> ParticipantContext:
        """A context manager that gives the backend's plain `Participant`."""
        self._context = ParticipantContext(self.name, self.configuration, self.comm, **self.coupling_options)
        self.restart.keep_object("session", self)
        return self._context

    def output(self, name: str) -> Path:
        """On rank 0: a file among the results that is only appended to, and that a restart continues."""
        return self.restart.output(self.results.path(name))

    def state(self) -> State:
        return {"iterations": np.array(self.iterations)}

    def restore(self, state: State) -> None:
        self.iterations = state["iterations"].tolist()

    def add_meshes(
        self, coupling: Adapter, data: Iterable[str], space: fem.FunctionSpace, **where: Any
    ) -> dict[str, CouplingMesh]:
        """The coupling mesh of each of some data that this participant exchanges. Data may share a mesh."""
        names = {name: mesh for name in data if (mesh := self.case.mesh_of(self.name, name))}
        meshes = {mesh: coupling.add_mesh(mesh, space, **where) for mesh in sorted(set(names.values()))}
        return {name: meshes[mesh] for name, mesh in names.items()}

    def start_stepping(self, coupling: Adapter | None = None) -> None:
        """End the set-up."""
        self._coupling, self._started, self._before = coupling, time.time(), {}
        if coupling:
            self._context = coupling.context
            self.iterations = coupling.iterations
            self._before = coupling.seconds
        settings: Any = self.settings
        self._progress = Interval(
            self.case.end / 20 if settings.program else settings.output.progress_interval, self.start
        )
        self.stopwatch.seconds.clear()

    def report_progress(self, t: float) -> None:
        """Log a line now and then. Call it after each window."""
        if self._started is None or not self._progress.passed(t):
            return
        left = (time.time() - self._started) * (self.case.end - t) / (t - self.start)
        iterates = max(self.iterations, default=1) > 1
        counts = f", {np.mean(self.iterations):.2f} iterations a window" if iterates else ""
        log.info("t = %g of %g%s%s, %.0f s left", t, self.case.end, self.case.time_unit, counts, left)

    def finish(self, own: dict[str, Any] | None = None, shared: dict[str, Any] | None = None) -> None:
        """Add this participant's entries, and any about the whole run, to summary.json. Collective."""
        started = self._started or self.launched
        seconds = {
            "setup": started - self.launched,
            "stepping": time.time() - started,
            "saving": self.restart.seconds,
        } | self.stopwatch.seconds
        for phase, total in self._coupling.seconds.items() if self._coupling else ():
            seconds[phase] = seconds.get(phase, 0) + total - self._before[phase]
        entry = {
            "ranks": self.comm.size,
            "seconds": seconds,
            "peak_memory_mb": self.comm.allreduce(peak_memory()),
        }
        run: dict[str, Any] = {"backend": None, "versions": versions_in_use()}
        if context := self._context:
            run["backend"] = context.backend.name
            if context.backend.name == "precice":
                run["versions"]["precice"] = context.backend.version
            if self.iterations:
                entry["iterations"] = counts = _statistics(self.iterations)
                counts["unconverged"] = context.unconverged_windows(self.iterations)
                if any(s.is_implicit and s.controller == self.name for s in context.config.schemes):
                    run |= {"iterations": counts, "mean_iterations": counts["mean"]}
        was_asked_to_save = self.settings.restart.model_fields_set and self.restart.is_enabled
        if was_asked_to_save and not self.restart.was_offered:
            log.warning("[restart] had no effect: %s never reached a time at which to save.", self.name)
        if self.is_root:
            self.results.summarise(self.name, entry | (own or {}), run | (shared or {}))


def peak_memory() -> float:
    """Of this process, in MB. On Linux `ru_maxrss` would be at least that of the process that started it."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _statistics(counts: list[int]) -> dict[str, float]:
    return {"windows": len(counts), "total": sum(counts), "mean": float(np.mean(counts)), "max": max(counts)}


def versions_in_use() -> dict[str, str]:
    versions = {
        "myocouple": metadata.version("myocouple"),
        "python": platform.python_version(),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()),
        "numpy": np.__version__,
        "scipy": metadata.version("scipy"),
    }
    if "dolfinx" in sys.modules:
        from petsc4py import PETSc

        versions["dolfinx"] = sys.modules["dolfinx"].__version__
        versions["petsc"] = ".".join(map(str, PETSc.Sys.getVersion()))
    return versions

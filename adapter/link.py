"""A participant on either backend, from its construction to its end."""

import atexit
import os
import sys
import time
from types import TracebackType
from typing import Any

from mpi4py import MPI

from adapter.backend import choose_backend
from adapter.config import load


class Link:
    """As a context manager it gives the library's `Participant`, and ends it. Collective."""

    def __init__(
        self,
        name: str,
        configuration: str | os.PathLike[str],
        comm: MPI.Intracomm,
        backend: str | None = None,
        timeout: float | None = None,
    ) -> None:
        self._name, self._comm = name, comm
        self.config = load(configuration)
        self.backend = choose_backend(self.config, backend)
        self.participant = self.backend.participant(name, self.config, comm, timeout)

    def __enter__(self) -> Any:
        return self.participant

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is not None and self._comm.size > 1:
            atexit.register(_abort_if_uncaught)
        if self.backend.name != "precice":
            self.participant.__exit__(kind, error, trace)
        elif error is None:
            # preCICE's finalize is collective, so it could block after a failure.
            self.participant.finalize()

    def unconverged_windows(self, iterations: list[int]) -> int:
        """preCICE does not tell, so there it is the number of windows that took max-iterations."""
        if self.backend.name != "precice":
            return int(self.participant.unconverged_windows)
        limits = [s.max_iterations for s in self.config.schemes_of(self._name) if s.measures]
        return sum(count in limits for count in iterations)


def _abort_if_uncaught() -> None:
    """A rank that dies of an exception would wait, in finalizing PETSc or MPI, for ranks that wait for it."""
    if getattr(sys, "last_exc", None) is not None and not MPI.Is_finalized():
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.5)  # mpiexec drops the output that it has not passed on yet
        MPI.COMM_WORLD.Abort(1)

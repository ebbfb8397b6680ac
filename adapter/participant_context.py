"""Context manager that opens and closes a participant on either backend."""

import atexit
import logging
import os
import sys
import time
from pathlib import Path
from types import TracebackType
from typing import Any

from mpi4py import MPI

import adapter
from adapter.arrays import State
from adapter.backend import Backend, choose_backend
from adapter.config import load
from adapter.config.model import Saving
from adapter.engine.solo import SoloParticipant, StandIn
from adapter.errors import ConfigurationError
from adapter.restart.on_precice import PreciceRestart, remainder_of
from adapter.restart.store import RestartPolicy, RestartStore

_log = logging.getLogger(__name__)


class ParticipantContext:
    """As a context manager it gives the library's `Participant`, and ends it. Collective.

    `restart` is True for the latest save, or the time of one, or a `RestartStore` that the caller has made.
    """

    def __init__(
        self,
        name: str,
        configuration: str | os.PathLike[str],
        comm: MPI.Intracomm,
        backend: str | Backend | StandIn | None = None,
        timeout: float | None = None,
        restart: bool | float | RestartStore = False,
    ) -> None:
        self._name, self._comm = name, comm
        self.config = config = load(configuration)
        self.restart = restart if isinstance(restart, RestartStore) else self._own_restart(restart)
        self.participant: Any
        if isinstance(backend, StandIn):
            self.backend = Backend("stand-in", adapter)
            self.participant = SoloParticipant(name, config, comm, backend, self.restart.start)
        else:
            self.backend = backend if isinstance(backend, Backend) else choose_backend(config, backend)
            self.participant = self._connect(timeout)
        if self.restart is not restart:  # connecting has taken the lock on the participant's name
            self.restart.withdraw_later_saves()
        self.restart.keep_state("coupling", self)

    def state(self) -> State:
        engine = self.participant.state() if self.backend.name == "embedded" else None
        return {"backend": self.backend.name, "engine": engine}

    def _connect(self, timeout: float | None) -> Any:
        config, restart, saved = self.config, self.restart, self.restart.saved("coupling")
        if saved and saved["backend"] != self.backend.name:
            raise ConfigurationError(
                f'{restart.folder}: the run cannot restart, because its backend was "{saved["backend"]}" '
                f"and is "
                f'now "{self.backend.name}".\nChoose that backend, or start a new run.'
            )
        if self.backend.name == "embedded":
            return self.backend.participant(
                self._name, config, self._comm, timeout, saved["engine"] if saved else None
            )
        if restart.start:
            config = remainder_of(config, restart, self._name, self._comm)
        participant = self.backend.participant(self._name, config, self._comm, timeout)
        return (
            PreciceRestart(participant, config, self._name, restart)
            if restart.is_enabled or saved
            else participant
        )

    def _own_restart(self, wanted: bool | float) -> RestartStore:
        """The saves lie beside the files by which the participants meet."""
        folder = Path(self.config.connections[0].exchange_directory).resolve() / "restart"
        policy = RestartPolicy.of(self.config, folder, self.config.saving or Saving(interval=0))
        start = (
            0.0 if wanted is False else policy.saves.choose(None if wanted is True else wanted, policy.end)
        )
        if wanted is True and not start:
            _log.warning("%s has no complete save, so the run starts from the beginning.", folder)
        return RestartStore(self._name, self._comm, policy, start)

    def __enter__(self) -> Any:
        return self.participant

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is None and self.config.saving and self.restart.is_enabled and not self.restart.was_offered:
            _log.warning("%s never called save_if_due(), so the run cannot be restarted.", self._name)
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

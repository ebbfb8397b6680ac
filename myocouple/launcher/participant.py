"""Runs one participant in this process."""

import faulthandler
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from adapter.backend import choose_backend
from adapter.config.model import Saving
from adapter.engine.solo import StandIn
from adapter.restart.store import RestartPolicy, RestartStore
from myocouple.launcher import failure
from myocouple.launcher.logs import log_to_console, log_to_file
from myocouple.launcher.protocol import (
    LAUNCHED_AT,
    PACKAGES,
    PARTNER_FAILED,
    participant_name,
)
from myocouple.launcher.ranks import on_root
from participants.common.errors import AlreadyCompleteError, InputError
from participants.common.run.restart import restart_policy
from participants.common.run.results_folder import ResultsFolder
from participants.common.settings.case import Case, role_of
from participants.common.settings.user_scripts import load_script

if TYPE_CHECKING:
    from participants.common.run.session import Session

log = logging.getLogger(__name__)


class ParticipantProcess:
    """A context manager, on every rank. It ends the process with one message if its block fails."""

    def __init__(self, name: str, started: float) -> None:
        """`started` is when the command began, in seconds since the epoch."""
        try:
            from mpi4py import MPI
        except ImportError as error:
            raise InputError(failure.without_dolfinx(error)) from None
        self.name, self.comm, self._failure_comm = name, MPI.COMM_WORLD, MPI.COMM_WORLD.Dup()
        self._is_launched = LAUNCHED_AT in os.environ
        self._started = float(os.environ.get(LAUNCHED_AT, started))
        self._session: Session | None = None
        self._is_interrupted = self.completes_run = False
        """Whether this process was the last of a run that has no launcher."""

    def __enter__(self) -> Self:
        # PETSc would answer SIGTERM, which batch systems send, with its report of a crash.
        os.environ["PETSC_OPTIONS"] = f"{os.environ.get('PETSC_OPTIONS', '')} -no_signal_handler"
        faulthandler.enable()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._interrupt)
        if self._is_launched and self.comm.rank == 0:
            threading.Thread(target=_end_with_launcher, daemon=True).start()
        log_to_console(self.comm.rank)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, AlreadyCompleteError):
            log.info("%s", error)
            sys.exit(0)
        if isinstance(error, Exception | KeyboardInterrupt):
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            # PETSc turns an interrupt in one of our callbacks into an error of its own.
            error = KeyboardInterrupt() if self._is_interrupted else error
            sys.exit(failure.report(*failure.describe(error, self.name, self._session), self._failure_comm))

    def select(self, case: Case[Any]) -> None:
        """Take the case, and the spelling of the participant's name that it has."""
        if (name := participant_name(self.name, case.participants)) is None:
            raise InputError(
                f"{case.coupling.path if case.coupling else case.source.path}: this case has no participant "
                f"{self.name}.\nIt has {', '.join(case.participants)}."
            )
        self.name, self._case = name, case

    def on_root[T](self, work: Callable[[], T]) -> T:
        """Do something on rank 0, and give all ranks its result or its error."""
        with self._case.locating_errors():
            return on_root(self.comm, work, shared=True)

    def run(
        self, results: ResultsFolder, backend: str | StandIn | None, timeout: float | None = None
    ) -> None:
        """Join the run in a results folder, and run the participant's program to its end."""
        from participants.common.run.session import Session

        name, case, restart = self.name, self._case, self._join(results, not isinstance(backend, StandIn))
        options: dict[str, Any] = {"backend": backend, "timeout": timeout, "restart": restart}
        if case.coupling and not isinstance(backend, StandIn):
            options["backend"] = choose_backend(case.coupling, backend, at_rest=not case.settings.program)
        self._session = Session(name, case, results, self.comm, restart, options, self._started)
        with case.locating_errors():
            self._session.run(_program(name, case))
        if not self._is_launched:
            log.info("%s has finished. The results are in %s", name, results.folder)
            self.completes_run = results.is_last

    def _interrupt(self, *_: object) -> None:
        self._is_interrupted = True
        raise KeyboardInterrupt

    def _join(self, results: ResultsFolder, saves: bool) -> RestartStore:
        def join() -> tuple[RestartPolicy, float]:
            results.join(self._case, self.name)
            return restart_policy(self._case, results.folder), results.start

        policy, start = self.on_root(join)
        for notice in results.notices:
            log.info("%s", notice)
        if not self._is_launched and self.comm.rank == 0:
            log_to_file(results.folder / "logs" / f"{self.name}.log")
        # Both coupling libraries write their logs to, and find each other in, the working directory.
        os.chdir(results.folder)
        policy = policy if saves else replace(policy, saving=Saving(interval=0))
        store = RestartStore(self.name, self.comm, policy, start)
        store.withdraw_later_saves()
        return store


def _program(name: str, case: Case[Any]) -> Callable[["Session"], None]:
    if script := case.settings.program:
        if not callable(run := getattr(load_script(script), "run", None)):
            raise InputError(f"{script}: it has no function run.\nDefine run(session).")
        return run
    return importlib.import_module(f"participants.{PACKAGES[role_of(name)]}.participant").run


def _end_with_launcher() -> None:
    """The launcher holds our standard input open, so it closes even if the launcher is killed."""
    while os.read(0, 1024):
        pass
    os._exit(PARTNER_FAILED)

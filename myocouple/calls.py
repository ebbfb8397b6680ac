"""What all calls from Python share: their ranks, their messages and their errors."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any

from adapter.errors import ConfigurationError
from myocouple.launcher.failure import without_dolfinx
from myocouple.launcher.logs import logged_to
from participants.common.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

type Folder = str | os.PathLike[str]
type Overrides = Mapping[str, Any] | None
type Ranks = MPI.Intracomm | None

_ONE_AT_A_TIME = threading.RLock()
"""PETSc, a communicator and the loggers' handlers serve one thread at a time."""
_TAKEN_BY_MPI = signal.SIGHUP, signal.SIGUSR1


def ranks_of(comm: Ranks) -> "MPI.Intracomm":
    """It starts MPI and PETSc, and leaves the program's signal handlers as they are."""
    with _ONE_AT_A_TIME:
        handlers = {} if "mpi4py.MPI" in sys.modules else {n: signal.getsignal(n) for n in _TAKEN_BY_MPI}
        try:
            from mpi4py import MPI
        except ImportError as error:
            raise InputError(without_dolfinx(error)) from None
        for number, handler in handlers.items():
            with suppress(ValueError, TypeError):  # outside the main thread, or for a handler in C
                signal.signal(number, handler)
        comm = comm or MPI.COMM_SELF
        if "petsc4py.PETSc" not in sys.modules:
            with suppress(ImportError):
                import petsc4py

                # Left to itself, it starts on all ranks together, and would wait for those that never come
                # here.
                alone = MPI.COMM_SELF if comm.size < MPI.COMM_WORLD.size else None
                petsc4py.init(["myocouple", "-no_signal_handler"], comm=alone)
    return comm


def shows(progress: bool | None) -> bool:
    return (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress


@contextmanager
def messages(progress: bool | None, rank: int = 0, *, alone: bool = True) -> Iterator[None]:
    """A program that has set up its own logging gets them there alone. The adapter's errors become ours.

    A call that waits for other threads cannot be `alone`.
    """
    stream = sys.stderr if rank == 0 and (progress or not logging.getLogger().handlers) else None
    try:
        with (
            _ONE_AT_A_TIME if alone else nullcontext(),
            logged_to(stream, logging.INFO if shows(progress) else logging.WARNING),
        ):
            yield
    except ConfigurationError as error:
        raise InputError(str(error)) from None

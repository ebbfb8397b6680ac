"""Turns a participant's failure into one message and an exit code."""

import logging
import sys
import time
import traceback
from typing import TYPE_CHECKING

from adapter.errors import CouplingError, PartnerError
from myocouple.launcher.protocol import ERROR, FAILED, INTERRUPTED, PARTNER_FAILED
from participants.common.errors import SimulationError, SolverError
from participants.common.settings.case import RECORDER
from participants.common.settings.user_scripts import locate_error

if TYPE_CHECKING:
    from mpi4py import MPI

    from participants.common.run.session import Session

log = logging.getLogger(__name__)

_FORM_FAILED = "Failed JIT compilation of form: "
"""On several ranks, DOLFINx puts this before the error of its form compiler."""
_PATIENCE = 1.5
"""Seconds that a failed rank waits to learn whether the others failed with it."""


def without_dolfinx(error: ImportError) -> str:
    return (
        f"The solvers need DOLFINx 0.11, which does not load: {error}.\n"
        "Take it from conda-forge or Spack, or install this package with its extra [dolfinx]."
    )


def describe(error: BaseException, name: str, session: "Session | None") -> tuple[str, int]:
    """The message and the exit code."""
    when = f" at t = {session.time:g}{session.case.time_unit}" if session and session.time is not None else ""
    if isinstance(error, KeyboardInterrupt) and name == RECORDER:
        return (
            "The recording was interrupted.\nStart it again; its finished stages are in the cache.",
            INTERRUPTED,
        )
    if isinstance(error, KeyboardInterrupt):
        return f"{name} was interrupted{when}.\nContinue from the last save with --restart.", INTERRUPTED
    if isinstance(error, RuntimeError) and str(error).startswith(_FORM_FAILED):
        return str(error).removeprefix(_FORM_FAILED), FAILED
    if isinstance(error, PartnerError):
        return str(error), PARTNER_FAILED
    if isinstance(error, SolverError):
        return f"{name} stopped{when}. {error}", FAILED
    if isinstance(error, SimulationError | CouplingError):
        return str(error), FAILED
    if isinstance(error, MemoryError):
        return f"{name} ran out of memory{when}.\nUse a coarser mesh, or more machines.", FAILED
    if isinstance(error, OSError) and error.strerror:
        return f"{name} stopped{when}: {error}.\nCheck the disk's space and permissions.", FAILED
    if isinstance(error, ImportError) and (error.name or "").startswith(("dolfinx", "petsc4py", "basix")):
        return without_dolfinx(error), FAILED
    if session and session.uses_precice and isinstance(error, RuntimeError):
        cause = f"preCICE stopped {name}{when}: {' '.join(str(error).split())}"
        return f"{cause}\nLook at the partners' output, and run myocouple check.", PARTNER_FAILED
    if session and (script := session.settings.program) and (message := locate_error(error, script)):
        return message, FAILED
    details = "".join(traceback.format_exception(error))
    return f"{name} met a fault of myocouple{when}. Please report it with these details.\n{details}", FAILED


def report(message: str, code: int, comm: "MPI.Intracomm") -> int:
    """Say once what went wrong. If other ranks are still at work, only an abort can stop them."""
    everyone, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not (together := everyone.Test()) and time.monotonic() < deadline:
        time.sleep(0.005)
    if together:
        failures = comm.allgather((code == PARTNER_FAILED, comm.rank, message, code))
        _, _, message, code = min(failures)
    if comm.rank == 0 or not together:
        log.error("%s", message)
        print(f"{ERROR}{message}", file=sys.stderr, flush=True)
    if not together:
        time.sleep(0.1)  # lets mpiexec pass the message on
        comm.Abort(code)
    return code

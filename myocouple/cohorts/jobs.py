"""The work for one row of a cohort, in whichever process an executor gives it to."""

import io
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from dataclasses import dataclass
from pathlib import Path

from myocouple.calls import messages, ranks_of
from myocouple.launcher.logs import logged_to
from participants.common.errors import SimulationError
from participants.common.settings.loading import CaseSource


@dataclass(frozen=True)
class Outcome:
    warnings: str = ""
    error: str = ""


def record_into(source: CaseSource, root: Path) -> Outcome:
    """Add a case's recording to a data set. Its messages go back to the caller, who may be on another
    machine."""
    from myocouple.recording.case import load_uncoupled
    from myocouple.recording.formats.export import join_data_set
    from myocouple.recording.recorder import Recorder

    comm, warnings = ranks_of(None), io.StringIO()
    try:
        with messages(False, rank=1), logged_to(warnings, logging.WARNING):
            case = load_uncoupled(source)
            with case.locating_errors():
                join_data_set(Recorder(case, comm).in_memory(), root)
    except SimulationError as error:
        return Outcome(warnings.getvalue(), str(error))
    except Exception:
        return Outcome(warnings.getvalue(), traceback.format_exc())
    return Outcome(warnings.getvalue())


def in_own_process(source: CaseSource, root: Path) -> Outcome:
    """If that is killed, as for its memory, only its row fails. The caller's script needs no guard for it."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=threads | os.environ) as process:
        assert process.stdin and process.stdout  # noqa: PT018
        process.stdin.write(pickle.dumps((source, root)))
        process.stdin.flush()
        answer = process.stdout.read()
    if not answer:
        return Outcome(
            error=f"its process ended with code {process.returncode}.\nIf memory was short, use fewer --jobs."
        )
    return Outcome(*pickle.loads(answer))


def _serve() -> None:
    """The other end of `in_own_process`. It ends when its caller does."""

    def end_with_caller() -> None:
        os.read(0, 1)
        os._exit(1)

    job, answers = pickle.load(sys.stdin.buffer), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=end_with_caller, daemon=True).start()
    outcome = record_into(*job)
    with answers:
        pickle.dump((outcome.warnings, outcome.error), answers)


if __name__ == "__main__":
    _serve()

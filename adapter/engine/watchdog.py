"""Stops a solver whose partner has failed, even while it computes and makes no call."""

import os
import signal
import sys
import threading
from collections.abc import Callable

_LOOK_S, _GRACE_S, _LAST_GRACE_S = 0.2, 1.0, 1.5
_SIGNAL = signal.SIGURG
"""Its default is to do nothing, and solvers have no use for it."""
_EXIT_CODE = 3
_interrupting: list["Watchdog"] = []


class Watchdog:
    """A thread that calls `look` again and again, and delivers the error that this reports.

    The solver's next call raises the error. If the main thread makes none, a signal raises it there, as
    Ctrl-C would. If compiled code holds that up as well, the process prints the error and exits.
    """

    def __init__(self, look: Callable[[], None]) -> None:
        self._look = look
        self._error: Exception | None = None
        self._dismissed = threading.Event()
        self.solver = threading.current_thread()
        """The thread that made the last call."""
        if self.solver is threading.main_thread() and signal.getsignal(_SIGNAL) == signal.SIG_DFL:
            signal.signal(_SIGNAL, _interrupt)
        threading.Thread(target=self._watch, daemon=True).start()

    def report(self, error: Exception) -> None:
        """Keep an error for the solver."""
        self._error = error

    def deliver(self) -> None:
        """Raise the error that was found, once."""
        if error := self._error:
            self.dismiss()
            raise error

    def dismiss(self) -> None:
        self._error = None
        self._dismissed.set()

    def _watch(self) -> None:
        while not self._error and not self._dismissed.wait(_LOOK_S):
            self._look()
        is_interactive = hasattr(sys, "ps1")
        if self._dismissed.wait(_GRACE_S) or self.solver is not threading.main_thread() or is_interactive:
            return
        if signal.getsignal(_SIGNAL) is _interrupt:
            _interrupting.append(self)
            signal.pthread_kill(self.solver.ident or 0, _SIGNAL)
        if not self._dismissed.wait(_LAST_GRACE_S) and self.solver.is_alive():
            os.write(2, f"error: {self._error}\n".encode())
            os._exit(_EXIT_CODE)


def _interrupt(*_: object) -> None:
    while _interrupting:
        _interrupting.pop().deliver()

"""Lines of progress for work that may take long."""

import logging
import time

_PAUSE = 4.0
"""In s."""


class Progress:
    """Logs a line only when some seconds have passed since the last, so that short work stays silent."""

    def __init__(self, log: logging.Logger) -> None:
        self._log, self._shown = log, time.monotonic()

    def __call__(self, message: str, *arguments: object) -> None:
        if time.monotonic() > self._shown + _PAUSE:
            self._log.info(message, *arguments)
            self._shown = time.monotonic()

"""Sends the packages' log messages to the console and to a participant's log file."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TextIO

from myocouple.launcher import failure
from myocouple.launcher.protocol import ERROR, WARNING

_PACKAGES = "adapter", "participants", "myocouple"


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return {logging.WARNING: WARNING, logging.ERROR: ERROR}.get(record.levelno, "") + record.getMessage()


class _Stream(logging.StreamHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk ends the run with one message, and not with a traceback for each line."""
        if isinstance(error := sys.exception(), OSError):
            if record.levelno < logging.ERROR:
                raise OSError(error.errno, error.strerror, self.stream.name)
        else:
            super().handleError(record)


def log_to_console(rank: int = 0, level: int = logging.INFO, warnings_apart: bool = False) -> None:
    """Ranks above 0 log only errors. A failure's message is left out, since it goes to stderr.

    So do the warnings of a command whose output is a table, which wants them apart.
    """
    handler = _Stream(sys.stdout)
    handler.addFilter(lambda record: record.name != failure.__name__)
    if warnings_apart:
        handler.addFilter(lambda record: record.levelno < logging.WARNING)
        _add(_Stream(sys.stderr), logging.WARNING)
    _add(handler, level if rank == 0 else logging.ERROR)


def log_to_file(path: Path) -> None:
    _add(_Stream(path.open("a", encoding="utf-8")), logging.INFO)


@contextmanager
def logged_to(target: Path | TextIO | None, level: int = logging.INFO) -> Iterator[None]:
    """For a process that lives on: the loggers are as before afterwards."""
    loggers = [logging.getLogger(package) for package in _PACKAGES]
    levels = [logger.level for logger in loggers]
    with target.open("a", encoding="utf-8") if isinstance(target, Path) else nullcontext(target) as stream:
        _add(handler := _Stream(stream) if stream else logging.NullHandler(), level)
        try:
            yield
        finally:
            for logger, before in zip(loggers, levels, strict=True):
                logger.removeHandler(handler)
                logger.setLevel(before)


def _add(handler: logging.Handler, level: int) -> None:
    handler.setFormatter(_Plain())
    handler.setLevel(level)
    for package in _PACKAGES:
        logging.getLogger(package).addHandler(handler)
        logging.getLogger(package).setLevel(logging.INFO)

"""Atomic file replacement, and truncation of output files at a restart."""

import logging
import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_log = logging.getLogger(__name__)


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the path's place once it is whole. A `durable` one also outlasts a power cut."""
    draft = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}")
    try:
        with draft.open("wb") as file:
            yield file
        if durable:
            sync(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if durable:
        sync(path.parent)


def remove_abandoned(folder: Path, *patterns: str) -> None:
    """Delete the drafts, files or folders, that killed processes have left for over a day."""
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with suppress(OSError):  # another process may be doing the same
            if path.stat().st_mtime < time.time() - 86_400:
                (shutil.rmtree if path.is_dir() else os.unlink)(path)


def insert_before_end(path: Path, text: str, end: str) -> None:
    """Add to a file that closes with `end`, in one write, so that it stays whole without being rewritten."""
    with path.open("r+b") as file:
        file.seek(-len(end.encode()), os.SEEK_END)
        file.write((text + end).encode())


def sync(path: Path) -> None:
    """Wait until a file or a folder is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def cut_back(path: Path, size: int) -> None:
    """Drop what a file gained after it had that size. One that has lost some of it is begun anew."""
    present = path.stat().st_size if path.exists() else 0
    if present < size:
        _log.warning("%s is missing or cut short, so it begins anew at the restart.", path)
        if present:
            path.replace(path.with_name(f"{path.name}.incomplete"))
    elif present > size:
        os.truncate(path, size)

"""The cache of compiled code and computed stages, which any number of processes may share.

An entry is written under a private name and then renamed, so a process that dies leaves nothing that blocks
the next one. It ends with a checksum, so a damaged one counts as missing and is made again.
"""

import atexit
import functools
import hashlib
import logging
import os
import shutil
import tempfile
from pathlib import Path

from adapter.files import replacing
from participants.common.errors import SimulationError

logger = logging.getLogger(__name__)

_CHECKSUM = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """$MYOCOUPLE_CACHE, else myocouple in $XDG_CACHE_HOME or ~/.cache; a temporary one if that fails."""
    base = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return _writable(os.environ.get("MYOCOUPLE_CACHE") or f"{base}/myocouple")


def digest(*parts: str | bytes) -> str:
    """A file name that stands for the sequence of `parts`."""
    hashes = (hashlib.sha256(part.encode() if isinstance(part, str) else part).digest() for part in parts)
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:32]


def read_entry(path: Path) -> bytes | None:
    """None if it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return (
        content[:-_CHECKSUM]
        if hashlib.sha256(content[:-_CHECKSUM]).digest() == content[-_CHECKSUM:]
        else None
    )


def write_entry(path: Path, content: bytes) -> None:
    """Other processes see either all of it or none."""
    try:
        with replacing(path) as file:
            file.write(content + hashlib.sha256(content).digest())
    except OSError as error:
        raise SimulationError(unwritable(path, error)) from None


def unwritable(path: Path, error: OSError) -> str:
    return (
        f"{path}: the cache cannot be written ({error.strerror}).\n"
        "Free some space, or set MYOCOUPLE_CACHE to another folder."
    )


def _writable(name: str) -> Path:
    try:
        folder = Path(name).expanduser().absolute()
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK | os.X_OK):
            return folder
    except (OSError, RuntimeError):
        pass
    return _stand_in(name)


@functools.cache
def _stand_in(name: str) -> Path:
    logger.warning(
        "The cache %s cannot be written, so every run compiles its kernels anew. "
        "Set MYOCOUPLE_CACHE to a writable folder.",
        name,
    )
    folder = tempfile.mkdtemp(prefix="myocouple-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)

"""Stages: functions between frozen values, whose results are kept under a key made of their arguments.

The key also stands for all of this program's code and for the libraries' versions. A stage sees nothing but
its arguments, so it cannot depend on something that its key leaves out.
"""

import dataclasses
import fcntl
import functools
import hashlib
import io
import logging
import os
import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
from pydantic import BaseModel
from scipy import sparse

from adapter.files import remove_abandoned
from adapter.restart.archive import read_state, write_state
from participants.common.cache import cache_folder, digest, unwritable

log = logging.getLogger(__name__)

_PACKAGES = ("adapter", "participants", "myocouple")
_LIBRARIES = (
    *("numpy", "scipy", "pydantic", "meshio", "nibabel", "pynrrd", "h5py", "lxml", "myokit", "petsc4py"),
    *("fenics-dolfinx", "fenics-basix", "fenics-ffcx", "dolfinx-solver-real"),
)
_FILE_NAME = re.compile(rb'(?i)(?:>\s*|input\s*=\s*"?|(?:source|file)=")([^<>":\r\n\0]{1,200}\.[a-z]\w*)')
_MOST_BYTES = 5_000_000_000
"""Beyond this, the results that have not been used for longest are deleted."""

_alive: WeakValueDictionary[Path, Any] = WeakValueDictionary()
_warnings: WeakKeyDictionary[Any, list[str]] = WeakKeyDictionary()
"""Each file of the stage's arguments stands in them as a mark, since a copy elsewhere has the same result."""


def stage[**P, T](what: str = "", *, stored: bool = True) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Share a function's result while anybody holds it, and if it is `stored`, through the cache's folder.

    The warnings that it logged are logged again with each use, and so is `what` when it comes from the cache.
    A stage that is given the keyword `comm` is collective, and its result must not depend on the ranks.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def staged(*arguments: P.args, **keywords: P.kwargs) -> T:
            comm: Any = keywords.get("comm")
            named = {name: value for name, value in keywords.items() if name != "comm"}
            key = key_of(function.__module__, _code_key(), arguments, named)
            path = cache_folder() / "stages" / f"{function.__name__}-{key}.npz"
            files = list(_files_in((arguments, named)))
            marks = [f"\0{index}\0" for index in range(len(files))]
            with _alone(
                function.__name__ + key[:2], stored and (comm is None or comm.size == 1) and not path.exists()
            ):
                result = _alive.get(path) or (_load(path) if stored else None)
                if all(comm.allgather(result is not None)) if comm else result is not None:
                    if what:
                        log.info("%s come from the cache.", what)
                    _warn_again(_replaced(_warnings[result], marks, files))
                else:
                    with _noting_warnings() as noted:
                        result = function(*arguments, **keywords)
                    said = dict.fromkeys(record.getMessage() for record in noted)
                    _warnings[result] = _replaced(said, files, marks)
                    if stored and (comm is None or comm.rank == 0):
                        _store(path, result)
            _alive[path] = result
            return result  # type: ignore[return-value]

        return staged

    return decorate


def key_of(*values: object) -> str:
    """Stands for settings, dataclasses, arrays and containers. A file counts by its name and content."""
    return digest(*(part for value in values for part in _parts(value)))


def _parts(value: Any) -> Iterator[str | bytes]:
    yield type(value).__name__
    if (members := _members(value)) is not None:
        yield key_of(*members)
    elif isinstance(value, np.ndarray):
        yield from (f"{value.dtype} {value.shape}", value.tobytes())
    elif isinstance(value, sparse.csr_array):
        yield key_of(value.shape, value.data, value.indices, value.indptr)
    elif isinstance(value, Path):
        yield value.name
        for path in _with_named_files(value):
            with path.open("rb") as file:
                yield hashlib.file_digest(file, "sha256").digest()
    elif value is None or isinstance(value, str | int | float | np.number):
        yield repr(value)
    else:
        raise TypeError(f"a key cannot stand for a {type(value).__name__}")


def _members(value: Any) -> Iterable[Any] | None:
    """None if it is no container."""
    if isinstance(value, BaseModel):
        return dict(value), sorted(value.model_fields_set)
    if dataclasses.is_dataclass(value):
        return _fields(value).values()
    if isinstance(value, dict):
        return value.items()
    return value if isinstance(value, list | tuple) else None


def _files_in(value: Any) -> Iterator[str]:
    if isinstance(value, Path):
        yield str(value)
    for member in _members(value) or ():
        yield from _files_in(member)


def _fields(value: Any) -> dict[str, Any]:
    """The fields of a dataclass, without what it has cached."""
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _with_named_files(first: Path) -> list[Path]:
    """Some formats keep their numbers in further files, which may name others again."""
    found = [first]
    for path in found:
        names: list[bytes] = []
        if path.suffix.lower() in (".node", ".ele"):
            names = [os.fsencode(path.stem + suffix) for suffix in (".node", ".ele")]
        elif path.suffix.lower() in (".mhd", ".nhdr"):
            names = re.findall(rb"(?i)data ?file\s*[=:]\s*(.*\S)", path.read_bytes())
        elif first.suffix.lower() == ".inp" or path.suffix.lower() in (".xdmf", ".xmf", ".pvd", ".pvtu"):
            names = _FILE_NAME.findall(path.read_bytes())
        others = [(path.parent / os.fsdecode(name)).resolve() for name in dict.fromkeys(names)]
        found += [other for other in others if other.is_file() and other not in found]
    return found


@functools.cache
def _code_key() -> str:
    root = Path(__file__).parents[2]
    files = sorted(path for package in _PACKAGES for path in (root / package).rglob("*.*"))
    versions = [library.version for name in _LIBRARIES for library in metadata.distributions(name=name)]
    return digest(
        *versions, *(path.read_bytes() for path in files if path.suffix in (".py", ".c", ".h", ".mmt"))
    )


@contextmanager
def _alone(name: str, is_needed: bool) -> Iterator[None]:
    """Of several processes that want a result at once, one computes it while the others sleep."""
    with ExitStack() as held:
        if is_needed:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(held.enter_context((cache_folder() / f"{name}.lock").open("a")), fcntl.LOCK_EX)
        yield


def _replaced(texts: Iterable[str], old: list[str], new: list[str]) -> list[str]:
    """The longest of `old` goes first, since one file's path may be a part of another's."""
    result = list(texts)
    for before, after in sorted(zip(old, new, strict=True), key=lambda pair: -len(pair[0])):
        result = [text.replace(before, after) for text in result]
    return result


def _warn_again(warnings: list[str]) -> None:
    """What a stage under way has said already is only noted for the stages within it."""
    noting = [handler for handler in logging.getLogger(_PACKAGES[0]).handlers if isinstance(handler, _Noted)]
    for warning in warnings:
        if any(record.getMessage() == warning for handler in noting for record in handler.buffer):
            for handler in noting:
                handler.handle(logging.makeLogRecord({"msg": warning}))
        else:
            log.warning("%s", warning)


class _Noted(BufferingHandler):
    """The warnings of one stage."""


@contextmanager
def _noting_warnings() -> Iterator[list[logging.LogRecord]]:
    handler = _Noted(1000)
    handler.setLevel(logging.WARNING)
    for package in _PACKAGES:
        logging.getLogger(package).addHandler(handler)
    try:
        yield handler.buffer
    finally:
        for package in _PACKAGES:
            logging.getLogger(package).removeHandler(handler)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return functools.partial(type(value), **_fields(value)), ()
        return NotImplemented


def _load(path: Path) -> Any:
    """None if it is missing or damaged."""
    try:
        state = read_state(path)
        result = pickle.loads(state["structure"].tobytes(), buffers=state["arrays"])
    except Exception:  # the archive has checksums, but a damaged index fails in many ways
        return None
    with suppress(OSError):
        os.utime(path)
    _warnings[result] = state["warnings"]
    return result


def _store(path: Path, result: Any) -> None:
    """A failure is only a warning. If one rank raised it, the others would wait for that rank for ever."""
    structure, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
    _Pickler(structure, protocol=5, buffer_callback=buffers.append).dump(result)
    arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
    state = {"structure": np.frombuffer(structure.getvalue(), np.uint8), "arrays": arrays}
    remove_abandoned(cache_folder(), "stages/.*", ".*.checksum.*", "build-*")
    try:
        path.parent.mkdir(exist_ok=True)
        write_state(path, state | {"warnings": _warnings[result]})
    except OSError as error:
        log.warning("%s", unwritable(path, error).replace("\n", " "))
    with suppress(OSError):  # another process may be doing the same
        total = 0
        for entry in sorted(path.parent.glob("[!.]*.npz"), key=lambda entry: -entry.stat().st_mtime):
            if (total := total + entry.stat().st_size) > _MOST_BYTES and entry != path:
                entry.unlink()

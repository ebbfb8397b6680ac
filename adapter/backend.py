"""The choice between the embedded engine and preCICE itself. Both have pyprecice's API."""

import atexit
import contextlib
import importlib.util
import logging
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

import adapter
from adapter import environment
from adapter.arrays import State
from adapter.config import Configuration
from adapter.config.model import Note
from adapter.config.spelling import suggest
from adapter.config.warnings import precice_obstacles
from adapter.engine.restartable import RestartableParticipant
from adapter.engine.transport.name_lock import NameLock, address_folder, connections_of
from adapter.errors import ConfigurationError, CouplingError

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger(__name__)

BACKENDS = ("auto", "embedded", "precice")
_claims: dict[str, NameLock] = {}


@dataclass(frozen=True)
class Backend:
    """A coupling library. `name` is "embedded" or "precice"."""

    name: str
    module: ModuleType

    @property
    def version(self) -> str:
        return str(self.module.get_version_information().decode().split(";")[0])

    def participant(
        self,
        name: str,
        config: Configuration,
        comm: "MPI.Intracomm",
        timeout: float | None = None,
        saved: State | None = None,
    ) -> Any:
        """The library's `Participant` on the ranks of `comm`. `saved` is the engine's state. Collective."""
        from mpi4py import MPI

        if len(set(comm.allgather(self.name))) > 1:
            raise CouplingError(
                f"Some ranks of {name} chose the embedded backend and others preCICE.\n"
                "Install pyprecice on every node, or name the backend."
            )
        arguments = name, os.fspath(config.path), comm.rank, comm.size
        if self.name == "embedded":
            return RestartableParticipant(name, config, comm, timeout, saved)
        if environment.time_limit(timeout):
            raise ConfigurationError(
                "preCICE cannot limit the time that it waits.\n"
                "Remove the time limit, or use the embedded backend."
            )
        if failure := comm.bcast(_name_lock(config, name) if comm.rank == 0 else None):
            raise CouplingError(failure)
        if comm.Compare(MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT):
            return self.module.Participant(*arguments)
        if getattr(self.module, "__version__", "").lstrip("v") == "3.4.0":
            raise ConfigurationError(
                f"{name} runs on a part of MPI.COMM_WORLD, which pyprecice 3.4.0 cannot hand on.\n"
                "Start it as an MPI program of its own, upgrade pyprecice, or use the embedded backend."
            )
        return self.module.Participant(*arguments, comm)


def choose_backend(config: Configuration, requested: str | None = None, *, at_rest: bool = False) -> Backend:
    """The backend named by `requested`, else by $MYOCOUPLE_BACKEND, else "auto".

    "auto" is preCICE if pyprecice imports and preCICE can run the configuration. `at_rest` says that the data
    may stand still for a window, as a muscle's do.
    """
    name = requested if requested is not None else os.environ.get(environment.BACKEND) or "auto"
    if name not in BACKENDS:
        source = f"{environment.BACKEND}: " if requested is None else ""
        raise ConfigurationError(f'{source}there is no backend "{name}".\n{suggest(name, BACKENDS)}')
    backend, reason, level = Backend("embedded", adapter), "as requested", logging.INFO
    if name == "precice":
        for note in installed_precice_obstacles(config, at_rest):
            raise config.error(note.line, note.cause, note.remedy)
        backend = Backend("precice", cast(ModuleType, _load_pyprecice(required=True)))
    elif name == "auto":
        if obstacles := installed_precice_obstacles(config, at_rest):
            reason = f"line {obstacles[0].line}: {obstacles[0].cause.removesuffix('.')}"
            # A valid file beside an installed preCICE leads its user to expect that.
            if importlib.util.find_spec("precice") and not precice_obstacles(config, assertions=False):
                level = logging.WARNING
        elif _is_only_on_request() and not config.needs_precice:
            reason = "the preCICE that ./run installed is used only on request"
        elif precice := _load_pyprecice(required=False):
            backend, reason = Backend("precice", precice), "pyprecice was found"
        else:
            reason = "pyprecice is not available"
    config.require_backend(backend.name)
    log.log(level, "Coupling backend: %s (%s).", backend.name, reason)
    return backend


def installed_precice_obstacles(config: Configuration, at_rest: bool) -> list[Note]:
    """What stops the preCICE of this environment. Without one, what stops a build with assertions."""
    on_any_build = precice_obstacles(config, at_rest, assertions=False)
    with_assertions = precice_obstacles(config, at_rest)
    return with_assertions if with_assertions != on_any_build and _has_assertions() else on_any_build


def _has_assertions() -> bool:
    try:
        return b"-DNDEBUG" not in importlib.import_module("precice").get_version_information()
    except Exception:  # see _load_pyprecice, which reports it
        return True


def _is_only_on_request() -> bool:
    """Whether pyprecice is the one of install.sh. Having tried it once must not change what "auto" does."""
    spec = importlib.util.find_spec("precice")
    return bool(spec and spec.origin and Path(spec.origin).is_relative_to(Path(sys.prefix, "precice")))


def _load_pyprecice(*, required: bool) -> ModuleType | None:
    try:
        module = importlib.import_module("precice")
    except Exception as error:  # a broken binary module raises ImportError, ValueError, OSError, ...
        if not (isinstance(error, ModuleNotFoundError) and error.name == "precice"):
            cause = f"pyprecice is installed but does not load ({type(error).__name__}: {error})"
            if required:
                raise ConfigurationError(
                    f'The backend "precice" cannot start: {cause}.\nPut libprecice on LD_LIBRARY_PATH and '
                    "reinstall pyprecice against it, or use the embedded backend."
                ) from error
            log.warning("%s.", cause)
            return None
    else:
        # A folder that happens to be called "precice" imports as an empty namespace package.
        if hasattr(module, "Participant") and not hasattr(module, "IS_EMBEDDED"):
            return module
    if required:
        raise ConfigurationError(
            'The backend "precice" cannot start: pyprecice is not installed.\n'
            "Start it by ./run, which installs preCICE; install preCICE 3 and pyprecice yourself; or use the "
            "embedded backend."
        )
    return None


def _name_lock(config: Configuration, name: str) -> str | None:
    """Guard a run on preCICE against what would hang it. Returns the message of a failure."""
    if name in _claims:
        _claims[name].release()
    name_lock = _claims[name] = NameLock(name, "precice")
    atexit.register(name_lock.release)
    try:
        for partner, connection in connections_of(config, name).items():
            # A cluster's file system may have no locks, and preCICE needs none.
            with contextlib.suppress(OSError):
                name_lock.acquire(address_folder(connection), partner)
                if connection.acceptor == name:
                    shutil.rmtree(
                        address_folder(connection) / f"{name}-{partner}"
                    )  # the address of a killed run
    except CouplingError as error:
        return str(error)
    return None

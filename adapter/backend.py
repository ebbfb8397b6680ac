"""The choice between the embedded engine and preCICE itself. Both have pyprecice's API."""

import importlib
import logging
import os
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

from adapter.config.spelling import suggest
from adapter.errors import ConfigurationError

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger(__name__)

BACKENDS = ("auto", "embedded", "precice")
VARIABLE = "MYOCOUPLE_BACKEND"


@dataclass(frozen=True)
class Backend:
    """A coupling library. `name` is "embedded" or "precice"."""

    name: str
    module: ModuleType

    def participant(self, name: str, configuration: str | os.PathLike[str], comm: "MPI.Intracomm") -> Any:
        """The library's `Participant` on the ranks of `comm`. Collective."""
        from mpi4py import MPI

        arguments = name, os.fspath(configuration), comm.rank, comm.size
        if self.name == "precice":
            if comm.Compare(MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT):
                return self.module.Participant(*arguments)
            if getattr(self.module, "__version__", "").lstrip("v") == "3.4.0":
                raise ConfigurationError(
                    f"{name} runs on a part of MPI.COMM_WORLD, which pyprecice 3.4.0 cannot hand on.\n"
                    "Start it as an MPI program of its own, upgrade pyprecice, or use the embedded backend."
                )
        return self.module.Participant(*arguments, comm)


def choose_backend(requested: str | None = None) -> Backend:
    """The backend named by `requested`, else by $MYOCOUPLE_BACKEND, else "auto": preCICE if it imports."""
    name = requested if requested is not None else os.environ.get(VARIABLE) or "auto"
    if name not in BACKENDS:
        source = f"{VARIABLE}: " if requested is None else ""
        raise ConfigurationError(f'{source}there is no backend "{name}".\n{suggest(name, BACKENDS)}')

    reason = "as requested"
    if name != "embedded":
        try:
            precice = _import_pyprecice()
        except Exception as error:  # a broken binary module raises ImportError, ValueError, OSError, ...
            reason = f"pyprecice is installed but does not load ({type(error).__name__}: {error})"
            if name == "precice":
                raise ConfigurationError(
                    f'The backend "precice" cannot start: {reason}.\nPut libprecice on LD_LIBRARY_PATH and '
                    "reinstall pyprecice against it, or use the embedded backend."
                ) from error
            log.warning("Coupling backend: embedded, because %s.", reason)
            return Backend("embedded", importlib.import_module("adapter"))
        if precice is not None:
            log.info(
                "Coupling backend: precice (%s).", reason if name == "precice" else "pyprecice was found"
            )
            return Backend("precice", precice)
        reason = "pyprecice is not installed"
        if name == "precice":
            raise ConfigurationError(
                f'The backend "precice" cannot start: {reason}.\n'
                "Install preCICE 3 and then pyprecice, or use the embedded backend."
            )
    log.info("Coupling backend: embedded (%s).", reason)
    return Backend("embedded", importlib.import_module("adapter"))


def _import_pyprecice() -> ModuleType | None:
    """None if it is absent. Any exception means that it is present and broken."""
    try:
        module = importlib.import_module("precice")
    except ModuleNotFoundError as error:
        if error.name == "precice":
            return None
        raise
    # A folder that happens to be called "precice" imports as an empty namespace package.
    return module if hasattr(module, "Participant") else None

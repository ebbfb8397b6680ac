"""The sockets and files that one process of a participant holds, from construction to its end."""

import contextlib
from collections.abc import Iterator
from typing import Any

from adapter.config.model import Configuration
from adapter.engine.follower import Follower
from adapter.engine.leader import Leader
from adapter.engine.logs import TableLog
from adapter.engine.status import Rank
from adapter.engine.transport.network import Network
from adapter.engine.transport.ranks import connect_ranks, rank_name, resolve_communicator
from adapter.engine.transport.rendezvous import Rendezvous
from adapter.errors import CouplingError

_MAX_REASON = 2000


class Process:
    """Opens the connections, and ends them exactly once: by `finish`, or by `abort` with a reason."""

    def __init__(self, config: Configuration, name: str, rank: int, size: int, communicator: Any) -> None:
        communicator = resolve_communicator(name, rank, size, communicator)
        self._config, self._name = config, name
        self.network = Network(rank_name(name, rank))
        self.is_closed = self.has_completed = False
        self.failure: str | None = None
        self._logs: list[TableLog] = []
        self._rendezvous = None if rank else Rendezvous(config, name, self.network)
        self.rank: Rank = (
            Follower(config, name, self.network)
            if rank
            else Leader(config, name, size, self.network, self._open_log)
        )
        with self.aborting_on_error():
            if size > 1:
                connect_ranks(name, communicator, self.network)
            if self._rendezvous:
                self._rendezvous.start()

    def meet_partners(self, timeout: float | None) -> None:
        """On rank 0, wait until all partners are connected."""
        if self._rendezvous:
            self._rendezvous.complete(timeout)

    @contextlib.contextmanager
    def aborting_on_error(self) -> Iterator[None]:
        """Guards work that leaves the coupling in no usable state if it is cut short."""
        try:
            yield
        except BaseException as error:
            self.abort(describe(error))
            raise

    def finish(self, *, may_wait: bool = True) -> None:
        """End in good order. Rank 0 waits for the others only if wait-in-finalize asks for it."""
        waits = may_wait and self._config.wait_in_finalize and self._rendezvous is not None
        with self.aborting_on_error():
            self._release_files()
            self.network.finish(wait_for_peers=waits)
        self.is_closed = True

    def abort(self, reason: str) -> None:
        """End at once, and tell partners and ranks why. Waits for nobody; does nothing a second time."""
        if not self.is_closed:
            self.is_closed, self.failure = True, reason
            self._release_files()
            self.network.abort(reason)

    def leave(self, reason: str) -> None:
        """End without `finalize`. Once the coupling is complete, the partners may finish their part."""
        if self.has_completed and not self.is_closed:
            self.finish(may_wait=False)
        else:
            self.abort(reason)

    def _open_log(self, kind: str) -> TableLog:
        self._logs.append(TableLog(self._name, kind))
        return self._logs[-1]

    def _release_files(self) -> None:
        for log in self._logs:
            log.close()
        if self._rendezvous:
            self._rendezvous.close()


def describe(error: BaseException) -> str:
    """An exception as the reason that partners are given."""
    if isinstance(error, KeyboardInterrupt):
        return "it was interrupted."
    if isinstance(error, CouplingError):
        return str(error)[:_MAX_REASON]
    return f"{type(error).__name__}: {error}"[:_MAX_REASON]

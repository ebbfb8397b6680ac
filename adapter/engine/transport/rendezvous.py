"""Connecting a participant to all of its partners, whichever starts first."""

import contextlib
import fcntl
import hashlib
import logging
import os
import threading
import time
from concurrent.futures import Future, wait
from pathlib import Path

from adapter.config.model import Configuration, Connection
from adapter.engine.transport import handshake
from adapter.engine.transport.network import Network
from adapter.errors import CouplingError

_PROTOCOL = "myocouple embedded engine 1"
_PAUSE_S = 0.01
_FIRST_REMINDER_S = 5.0
_GRACE_S = 0.2
_log = logging.getLogger(__name__)


class Rendezvous:
    """Meets the partners in the background, so that they learn of a failure during the solver's set-up."""

    def __init__(self, config: Configuration, name: str, network: Network) -> None:
        self._config, self._name, self._network = config, name, network
        self._fingerprint = hashlib.sha256(f"{_PROTOCOL} {config.digest}".encode()).digest()
        self._links = {
            link.connector if link.acceptor == name else link.acceptor: link
            for link in config.connections
            if name in (link.acceptor, link.connector)
        }
        self._folders = {
            partner: Path(link.exchange_directory).resolve() / "precice-run"
            for partner, link in self._links.items()
        }
        self._locks: dict[Path, int] = {}
        self._pending: dict[str, Future[handshake.Meeting | None]] = {}
        self._stop = threading.Event()

    def start(self) -> None:
        """Claim this participant's name in its exchange directories, and begin to look for partners."""
        for partner, link in self._links.items():
            try:
                self._claim(self._folders[partner] / f"{self._name}.lock")
            except OSError as error:
                raise self._unusable(link, error) from None
        for partner in self._links:
            self._pending[partner] = Future()
            threading.Thread(target=self._meet, args=(partner, self._pending[partner]), daemon=True).start()

    def complete(self, timeout: float | None) -> None:
        """Wait until every partner is part of the network, at most `timeout` seconds."""
        start, remind_after = time.monotonic(), _FIRST_REMINDER_S
        while True:
            self._adopt()
            if not self._pending:
                return
            waited = time.monotonic() - start
            missing = " and ".join(f"{partner} in {self._folders[partner]}" for partner in self._pending)
            remedy = "Start every participant, with the same exchange-directory and the same backend."
            if timeout is not None and waited > timeout:
                raise CouplingError(f"{self._name} waited {timeout:g} s in vain for {missing}.\n{remedy}")
            if waited > remind_after:
                _log.warning("%s is waiting for %s. %s", self._name, missing, remedy)
                remind_after = 10 * waited
            self._network.poll(_PAUSE_S)

    def close(self) -> None:
        """Give partners that are waiting a moment to join the network, then remove this run's files."""
        wait(self._pending.values(), _GRACE_S)
        self._stop.set()
        wait(self._pending.values(), 10 * _GRACE_S)
        for partner, future in self._pending.items():
            if future.done() and not future.exception() and (meeting := future.result()):
                self._network.add(partner, meeting[0])
        self._pending.clear()
        while self._locks:
            path, descriptor = self._locks.popitem()
            with contextlib.suppress(OSError):
                path.unlink()
                path.parent.rmdir()
            os.close(descriptor)

    def _meet(self, partner: str, future: Future[handshake.Meeting | None]) -> None:
        link = self._links[partner]
        file = self._folders[partner] / f"{link.acceptor}+{link.connector}.address"
        try:
            if link.acceptor == self._name:
                future.set_result(handshake.accept(file, link.port, self._fingerprint, self._stop))
            else:
                future.set_result(handshake.connect(file, self._fingerprint, self._stop))
        except Exception as error:
            future.set_exception(self._unusable(link, error) if isinstance(error, OSError) else error)

    def _adopt(self) -> None:
        for partner, future in list(self._pending.items()):
            if future.done() and (meeting := future.result()):
                del self._pending[partner]
                self._network.add(partner, meeting[0])
                if meeting[1] != self._fingerprint:
                    raise self._config.error(
                        self._links[partner].line,
                        f"{self._name} and {partner} run with different configurations or engine versions.",
                        "Start both with the same file and the same settings.",
                    )

    def _claim(self, path: Path) -> None:
        """Lock a file. The system releases the lock when this process ends, however it ends."""
        while path not in self._locks:
            path.parent.mkdir(parents=True, exist_ok=True)
            # A run that is just ending may remove the folder or the file at any point; then try again.
            try:
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
            except FileNotFoundError:
                continue
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(descriptor)
                raise CouplingError(
                    f"{path.parent}: another copy of {self._name} is running with this exchange directory.\n"
                    "Stop it, or give each run an exchange directory of its own."
                ) from None
            if os.fstat(descriptor).st_nlink:
                self._locks[path] = descriptor
            else:
                os.close(descriptor)

    def _unusable(self, link: Connection, error: OSError) -> CouplingError:
        return self._config.error(
            link.line,
            f"{self._name} cannot set up this connection: {error}.",
            "Choose an exchange-directory that you may write to, and no port or a free one.",
        )

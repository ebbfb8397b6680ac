"""A listening socket that accepts only connections with the right secret."""

import fcntl
import hmac
import secrets
import select
import socket
import sys
import time

from adapter.engine.transport.channel import LOOPBACK

SECRET_BYTES = 32
_MAX_STRANGERS = 64
_SIOCGIFADDR = 0x8915 if sys.platform == "linux" else 0xC0206921  # macOS and the BSDs


class Listener:
    """Listens on loopback, or on one interface. A caller sends `secret`, then a greeting of fixed length."""

    def __init__(self, greeting_bytes: int, port: int = 0, interface: str | None = None) -> None:
        self.host = LOOPBACK if interface is None else _address_of(interface)
        self._listener = socket.create_server((self.host, port), backlog=socket.SOMAXCONN)
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self.secret = secrets.token_bytes(SECRET_BYTES)
        self._expected = SECRET_BYTES + greeting_bytes
        self._callers: dict[socket.socket, bytes] = {}

    def admit(self, timeout: float) -> tuple[socket.socket, bytes] | None:
        """The next caller with the secret and its greeting, or None after that many seconds.

        Callers who send other bytes are dropped, and silent ones hold nobody up.
        """
        deadline = time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0:
            poller = select.poll()
            for candidate in (self._listener, *self._callers):
                poller.register(candidate, select.POLLIN)
            poller.poll(1000 * left)
            for caller in list(self._callers):
                if (greeting := self._hear(caller)) is not None:
                    return caller, greeting
            self._accept()
        return None

    def close(self) -> None:
        """Stop listening, and drop the callers who were not admitted."""
        for candidate in (self._listener, *self._callers):
            candidate.close()

    def _accept(self) -> None:
        try:
            caller, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        caller.setblocking(False)
        self._callers[caller] = b""
        if len(self._callers) > _MAX_STRANGERS:
            self._drop(next(iter(self._callers)))

    def _hear(self, caller: socket.socket) -> bytes | None:
        try:
            more = caller.recv(self._expected - len(self._callers[caller]))
        except BlockingIOError:
            return None
        except OSError:
            more = b""
        heard = self._callers[caller] = self._callers[caller] + more
        if len(heard) == self._expected and hmac.compare_digest(heard[:SECRET_BYTES], self.secret):
            del self._callers[caller]
            return heard[SECRET_BYTES:]
        if not more or len(heard) == self._expected:
            self._drop(caller)
        return None

    def _drop(self, caller: socket.socket) -> None:
        del self._callers[caller]
        caller.close()


def _address_of(interface: str) -> str:
    """The IPv4 address of a network interface, from the kernel and not from a name service."""
    names = [name for _, name in socket.if_nameindex()]
    if interface not in names:
        raise OSError(f'there is no network "{interface}", only {", ".join(names)}')
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        return socket.inet_ntoa(fcntl.ioctl(probe, _SIOCGIFADDR, interface.encode().ljust(256, b"\0"))[20:24])

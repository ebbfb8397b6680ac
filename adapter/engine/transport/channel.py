"""Messages over one socket. A frame is two lengths, a JSON header, and the raw bytes of arrays."""

import fcntl
import json
import math
import socket
import struct
import termios
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

LOOPBACK = "127.0.0.1"
#: Libraries such as PETSc trap SIGPIPE, so a send to a dead peer must not raise that signal.
NO_SIGNAL = getattr(socket, "MSG_NOSIGNAL", 0)
#: The idle seconds (which macOS calls TCP_KEEPALIVE), the seconds between probes, and their number.
_KEEPALIVE = [
    getattr(socket, name)
    for name in ("TCP_KEEPIDLE", "TCP_KEEPALIVE", "TCP_KEEPINTVL", "TCP_KEEPCNT")
    if hasattr(socket, name)
]
_LENGTHS = struct.Struct("<QQ")
_DTYPES = {"f": np.dtype(np.float64), "i": np.dtype(np.int64)}
_WORD = 8
_BUFFERS_AT_ONCE = 512


@dataclass(frozen=True)
class Message:
    """A topic, values that JSON can hold, and arrays of float64 or int64."""

    topic: str
    values: dict[str, Any] = field(default_factory=dict)
    arrays: Sequence[NDArray[Any]] = ()

    @property
    def footprint(self) -> int:
        """Roughly the bytes of memory that it takes."""
        return 1000 + sum(array.nbytes for array in self.arrays)


class Channel:
    """A connected socket that never blocks. `is_open` turns false once its last byte was read."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if connection.getsockname()[0] != LOOPBACK:
            # A machine that vanishes closes nothing, so the system has to ask it.
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option in _KEEPALIVE:
                connection.setsockopt(socket.IPPROTO_TCP, option, 5)
        self._socket = connection
        self.descriptor = connection.fileno()
        self.is_open = True
        self._unsent: deque[memoryview] = deque()
        self._lengths = bytearray(_LENGTHS.size)
        self._body: NDArray[np.uint8] | None = None
        self._unfilled = memoryview(self._lengths)

    @property
    def has_unsent(self) -> bool:
        """Whether `write` has more to do."""
        return bool(self._unsent)

    @property
    def has_undelivered(self) -> bool:
        """Whether the system still holds output that the peer has no room for; False where it cannot say."""
        try:
            return self.is_open and any(fcntl.ioctl(self.descriptor, termios.TIOCOUTQ, bytes(4)))
        except OSError:
            return False

    def post(self, message: Message) -> None:
        """Queue a message and send what fits now. Its arrays must stay unchanged until they are sent."""
        arrays = [np.ascontiguousarray(array, _DTYPES[array.dtype.kind]) for array in message.arrays]
        layout = [(array.dtype.kind, array.shape) for array in arrays]
        header = json.dumps([message.topic, message.values, layout]).encode()
        header += b" " * (-len(header) % _WORD)
        lengths = _LENGTHS.pack(len(header), sum(array.nbytes for array in arrays))
        self._unsent.extend([memoryview(lengths + header), *(a.data.cast("B") for a in arrays if a.size)])
        self.write()

    def write(self) -> None:
        """Send as much of the queue as the socket takes."""
        while self._unsent:
            try:
                sent = self._socket.sendmsg(islice(self._unsent, _BUFFERS_AT_ONCE), (), NO_SIGNAL)
            except BlockingIOError:
                return
            except OSError:
                # The peer is gone. Reading finds that out, after whatever it said last.
                self._unsent.clear()
                return
            while self._unsent and sent >= len(self._unsent[0]):
                sent -= len(self._unsent.popleft())
            if sent:
                self._unsent[0] = self._unsent[0][sent:]

    def read(self) -> Message | None:
        """Take in what has arrived, up to the end of one message, and return that if it is complete."""
        while self._fill():
            header_length, arrays_length = _LENGTHS.unpack(self._lengths)
            if self._body is None:
                self._body = np.empty(header_length + arrays_length, np.uint8)
                self._unfilled = self._body.data
            else:
                body, self._body, self._unfilled = self._body, None, memoryview(self._lengths)
                return _decode(body, header_length)
        return None

    def close(self) -> None:
        """Close the socket. Unread input is discarded first, lest the system drop unsent output."""
        try:
            while self._socket.recv(1 << 20):
                pass
        except OSError:
            pass
        self._socket.close()
        self._unsent.clear()
        self.is_open = False

    def _fill(self) -> bool:
        while self._unfilled:
            try:
                count = self._socket.recv_into(self._unfilled)
            except BlockingIOError:
                return False
            except OSError:
                count = 0
            if count == 0:
                self.close()
                return False
            self._unfilled = self._unfilled[count:]
        return True


def _decode(body: NDArray[np.uint8], offset: int) -> Message:
    topic, values, layout = json.loads(body[:offset].tobytes())
    arrays = []
    for kind, shape in layout:
        arrays.append(np.ndarray(shape, _DTYPES[kind], body.data, offset))
        offset += _WORD * math.prod(shape)
    return Message(topic, values, arrays)

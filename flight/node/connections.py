"""The TCP connections behind the node's ZeroMQ sockets, as Linux sees them.

ZeroMQ gives no access to its connections, so they are found among the process's file descriptors.
They still belong to ZeroMQ, which may close one at any time and use its number again.
"""

import os
import resource
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from flight.node.link import PORTS

# This picks `tcpi_probes`, `tcpi_unacked` and `tcpi_bytes_received` out of `struct tcp_info`.
_TCP_INFO = struct.Struct("=3xB20xI100xQ")
_DISCARDED_BYTES = 2**20  # This is more than a connection's receive buffer holds.


class Connection(NamedTuple):
    descriptor: int
    port: int  # This is counted from the node's address, as a `link.Port` is.
    peer: object  # This is the address of the far end.
    received_bytes: int  # This counts from the connection's start.
    is_answering: bool  # This is whether the peer's TCP has acknowledged all that it was sent.

    def cut(self) -> bool:
        """Shut it down, so that ZeroMQ frees what it holds. Returns whether it was still there."""
        was_cut = False
        with suppress(OSError), _borrowed(self.descriptor) as borrowed:
            if borrowed.getpeername() == self.peer:
                borrowed.shutdown(socket.SHUT_RDWR)
                was_cut = True
                # ZeroMQ would still read what has already come, so discard that.
                borrowed.recv(_DISCARDED_BYTES, socket.MSG_DONTWAIT)
        return was_cut

    def limit_retransmission(self, limit_ms: int) -> None:
        """Have TCP give up on data that goes unacknowledged for this long. Zero lifts the limit."""
        with suppress(OSError), _borrowed(self.descriptor) as borrowed:
            if borrowed.getpeername() == self.peer:
                borrowed.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, limit_ms)


def find_connections(first_port: int) -> list[Connection]:
    """Those to the node's ports, in the order of their descriptors."""
    found = []
    for descriptor in open_descriptors():
        # Whatever is not a connected TCP socket raises OSError, and is passed over.
        with suppress(OSError), _borrowed(descriptor) as borrowed:
            info = borrowed.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            port = borrowed.getsockname()[1] - first_port
            if port not in PORTS:
                continue
            probes, unacknowledged, received_bytes = _TCP_INFO.unpack(info.ljust(_TCP_INFO.size))
            is_answering = probes <= 1 and unacknowledged == 0  # One probe may be on its way.
            peer = borrowed.getpeername()
            found.append(Connection(descriptor, port, peer, received_bytes, is_answering))
    return found


def open_descriptors() -> list[int]:
    try:
        return sorted(map(int, os.listdir("/proc/self/fd")))  # noqa: PTH208
    except OSError:  # Listing them takes a descriptor, so this means that every one is in use.
        soft_limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        return list(range(soft_limit))


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    """A socket object for a descriptor, which leaves it open afterwards."""
    borrowed = socket.socket(fileno=descriptor)
    try:
        yield borrowed
    finally:
        borrowed.detach()

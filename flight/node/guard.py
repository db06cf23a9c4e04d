"""Bounds what peers can make the node hold.

ZeroMQ limits a frame's length and a queue's. It has no limit on the parts of one message, on
subscriptions or on connections, and it takes them in on a thread of its own, unseen by ours. So
another thread watches the process's memory, and cuts off whoever is filling it. This needs Linux.
"""

import ctypes
import os
import resource
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from flight.node.link import COMMAND_PORT, DEAD_PEER_MS, MONITOR_PORT, PORTS, SOLUTION_PORT, Sockets

_ALLOWANCE_BYTES, _BESIDE_A_COMMAND_BYTES = 32 * 2**20, 4 * 2**20
MOST_CONNECTIONS = 64  # To each port.
_TICK_S, _CENSUS_TICKS, _RECOVERY_TICKS = 0.005, 50, 40
_GROWTH_BYTES = 2 * 2**20
_QUIET_BYTES = 2**13  # More than a handshake and a few commands.
# From Linux's `struct tcp_info`: unanswered probes, unacknowledged segments, and bytes received.
_TCP_INFO = struct.Struct("=3xB20xI100xQ")
_CONSUMER_CHECK_S = 2.0
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LIBC = ctypes.CDLL(None)


class _Connection(NamedTuple):
    descriptor: int
    port: int  # Counted from the node's address.
    peer: object
    received_bytes: int
    is_answering: bool  # Whether its TCP has acknowledged all that was sent, probes included.


class Guard:
    """The sockets belong to the node's thread, which must keep them barred as `barred` says."""

    def __init__(self, sockets: Sockets, needed_bytes: Callable[[], int]) -> None:
        """`needed_bytes` says how much more than when idle the node may be using for itself."""
        self.barred = frozenset[int]()
        self.connections_cut = 0
        self._sockets, self._needed_bytes = sockets, needed_bytes
        self._surplus: set[object] = set()
        try:
            self._statm = os.open("/proc/self/statm", os.O_RDONLY)
        except OSError:
            return
        with suppress(OSError, ValueError):  # So that connections leave some for the recording.
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        with suppress(AttributeError):  # Or glibc keeps long frames' memory once they are freed.
            _LIBC.mallopt(_M_MMAP_THRESHOLD, 2**18)
            _LIBC.mallopt(_M_TRIM_THRESHOLD, 2**21)
            _LIBC.malloc_trim(0)
        self._idle_bytes = self._resident_bytes() - needed_bytes()
        threading.Thread(target=self._watch, name="guard", daemon=True).start()

    def _watch(self) -> None:
        consumers_due_s = 0.0
        while True:
            for _ in range(_CENSUS_TICKS):
                frame = self._sockets.broadcast_frame
                time.sleep(_TICK_S)
                if frame and frame is self._sockets.broadcast_frame:
                    listeners = (each for each in self._connections() if each.port == MONITOR_PORT)
                    self._cut([each for each in listeners if each.received_bytes > _QUIET_BYTES])
                if self._is_overfull():
                    self._relieve()
            self._limit_connections()
            if time.monotonic() >= consumers_due_s:
                consumers_due_s = time.monotonic() + _CONSUMER_CHECK_S
                self._spare_live_consumers()

    def _spare_live_consumers(self) -> None:
        """Linux applies the limit on retransmission also to a peer that is alive but has stopped
        reading. In lockstep such a consumer must lose nothing, however long it pauses. So the
        limit is lifted for as long as its TCP answers."""
        for connection in self._connections():
            if connection.port != SOLUTION_PORT:
                continue
            limit_ms = 0 if connection.is_answering else DEAD_PEER_MS
            with suppress(OSError), _borrowed(connection.descriptor) as each:
                if each.getpeername() == connection.peer:
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, limit_ms)

    def _resident_bytes(self) -> int:
        return int(os.pread(self._statm, 64, 0).split()[1]) * resource.getpagesize()

    def _held_bytes(self) -> int:
        return self._resident_bytes() - self._idle_bytes - self._needed_bytes()

    def _is_overfull(self) -> bool:
        """One command may be longer than the allowance, since it can hold a table of years."""
        if (held_bytes := self._held_bytes()) <= _ALLOWANCE_BYTES:
            return False
        sent = (each.received_bytes for each in self._connections() if each.port == COMMAND_PORT)
        command_bytes = min(max(sent, default=0), self._sockets.command_bytes)
        return held_bytes > command_bytes + _BESIDE_A_COMMAND_BYTES

    def _relieve(self) -> None:
        """Cut the connections that have sent most, which frees their unfinished messages. If that
        is not enough, close the ports one by one, the busiest first, which frees everything."""
        connections = self._connections()
        loud_bytes = max([_QUIET_BYTES, *(each.received_bytes // 8 for each in connections)])
        self._cut([each for each in connections if each.received_bytes > loud_bytes])
        busy = [sum(c.received_bytes for c in connections if c.port == port) for port in PORTS]
        ports = sorted(PORTS, key=lambda port: -busy[port])
        while not self._recovers():
            if ports:
                self.barred |= {ports.pop(0)}
            elif self._sockets.barred == self.barred and not self._recovers():
                self._idle_bytes += max(self._held_bytes(), 0)  # With no peers, it is our own.
        self.barred = frozenset()

    def _recovers(self) -> bool:
        """Whether the memory comes back soon. Gives up at once if it is still growing."""
        before_bytes = self._held_bytes()
        for _ in range(_RECOVERY_TICKS):
            if self.barred - self._sockets.barred:  # The node's thread has yet to get there.
                self._cut([each for each in self._connections() if each.port in self.barred])
            time.sleep(_TICK_S)
            with suppress(AttributeError):
                _LIBC.malloc_trim(0)
            if (held_bytes := self._held_bytes()) < 3 * _ALLOWANCE_BYTES // 4:
                return True
            if held_bytes > before_bytes + _GROWTH_BYTES:
                break
        return False

    def _limit_connections(self) -> None:
        """Those that came last are the surplus. They have until the next census to be answered."""
        if len(_descriptors()) <= MOST_CONNECTIONS:
            return
        connections = self._connections()
        by_port = ([each for each in connections if each.port == port] for port in PORTS)
        surplus = [each for group in by_port for each in group[MOST_CONNECTIONS:]]
        self._cut([each for each in surplus if each.peer in self._surplus])
        self._surplus = {each.peer for each in surplus}

    def _connections(self) -> list[_Connection]:
        found = []
        for descriptor in _descriptors():
            with suppress(OSError), _borrowed(descriptor) as each:
                info = each.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
                if (port := each.getsockname()[1] - self._sockets.address.port) in PORTS:
                    probes, unacknowledged, received_bytes = _TCP_INFO.unpack(
                        info.ljust(_TCP_INFO.size)
                    )
                    is_answering = probes <= 1 and not unacknowledged  # One may be on its way.
                    peer = each.getpeername()
                    found.append(_Connection(descriptor, port, peer, received_bytes, is_answering))
        return found

    def _cut(self, connections: list[_Connection]) -> None:
        for connection in connections:
            with suppress(OSError), _borrowed(connection.descriptor) as each:
                if each.getpeername() == connection.peer:  # The number may have been used again.
                    each.shutdown(socket.SHUT_RDWR)
                    self.connections_cut += 1
                    # What has already come would still be read.
                    each.recv(2**20, socket.MSG_DONTWAIT)


def _descriptors() -> list[int]:
    try:
        return sorted(map(int, os.listdir("/proc/self/fd")))  # noqa: PTH208
    except OSError:  # Every descriptor is in use.
        return list(range(resource.getrlimit(resource.RLIMIT_NOFILE)[0]))


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    borrowed = socket.socket(fileno=descriptor)
    try:
        yield borrowed
    finally:
        borrowed.detach()

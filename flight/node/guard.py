"""Bounds the memory that peers can make the node hold.

ZeroMQ limits the length of a frame and of a queue. It has no limit on the parts of one message, on
subscriptions or on connections, and it takes them in on a thread of its own. So another thread
watches the process's memory, and cuts off whoever is filling it. This needs Linux.
"""

import ctypes
import os
import resource
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from flight.node.connections import Connection, find_connections, open_descriptors
from flight.node.link import DEAD_PEER_MS, PORTS, Port
from flight.node.sockets import Sockets

MOST_CONNECTIONS = 64  # This is the limit for each port.

# The peers together may make the node hold the allowance, or else one long command and a margin.
_ALLOWANCE_BYTES = 32 * 2**20
_COMMAND_MARGIN_BYTES = 4 * 2**20
_RECOVERED_BYTES = 3 * _ALLOWANCE_BYTES // 4
_STILL_GROWING_BYTES = 2 * 2**20
# A connection that has sent only this much, a handshake and a few commands, is no suspect.
_QUIET_BYTES = 2**13

_TICK_S = 0.005  # The memory is read at every tick.
_TICKS_BETWEEN_COUNTS = 50  # The connections are counted after this many.
_RECOVERY_TICKS = 40
_CONSUMER_CHECK_S = 2.0

# These are glibc's numbers for two parameters of `mallopt`.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_LIBC = ctypes.CDLL(None)


class Guard:
    """The watching thread, which starts when the guard is made.

    Only the node's thread may touch a ZeroMQ socket. So the guard asks for ports to be closed by
    putting them in `barred`, and the node's loop passes that on to `Sockets.bar`.
    """

    def __init__(self, sockets: Sockets, needed_bytes: Callable[[], int]) -> None:
        """`needed_bytes` says how much more than when idle the node may be using for itself."""
        self.barred = frozenset[Port]()
        self.connections_cut = 0
        self._sockets = sockets
        self._needed_bytes = needed_bytes
        self._surplus_peers: set[object] = set()
        try:
            self._statm = os.open("/proc/self/statm", os.O_RDONLY)
        except OSError:
            return  # This is not Linux, so there is no guard.
        _raise_descriptor_limit()
        _return_freed_memory_promptly()
        self._idle_bytes = self._resident_bytes() - needed_bytes()
        threading.Thread(target=self._watch, name="guard", daemon=True).start()

    def _watch(self) -> None:
        consumers_due_s = 0.0
        while True:
            for _ in range(_TICKS_BETWEEN_COUNTS):
                frame = self._sockets.broadcast_frame
                time.sleep(_TICK_S)
                if frame and frame is self._sockets.broadcast_frame:
                    self._unblock_broadcast()
                if self._is_overfull():
                    self._recover_memory()
            self._limit_connections()
            if time.monotonic() >= consumers_due_s:
                consumers_due_s = time.monotonic() + _CONSUMER_CHECK_S
                self._spare_live_consumers()

    def _unblock_broadcast(self) -> None:
        """One broadcast has lasted a whole tick, so cut the listeners that keep subscribing."""
        listeners = self._connections_to(Port.MONITOR)
        self._cut(each for each in listeners if each.received_bytes > _QUIET_BYTES)

    def _is_overfull(self) -> bool:
        held_bytes = self._held_for_peers_bytes()
        if held_bytes <= _ALLOWANCE_BYTES:
            return False
        # One command may be longer than the allowance, since it can hold a table of years.
        sent_bytes = [each.received_bytes for each in self._connections_to(Port.COMMAND)]
        command_bytes = min(max(sent_bytes, default=0), self._sockets.command_bytes)
        return held_bytes > command_bytes + _COMMAND_MARGIN_BYTES

    def _recover_memory(self) -> None:
        """Cut the connections that have sent most, which frees their unfinished messages.

        If that is not enough, close the ports one by one, the busiest first. Closing a port frees
        all that it holds.
        """
        connections = self._connections()
        most_bytes = max((each.received_bytes for each in connections), default=0)
        suspect_bytes = max(most_bytes // 8, _QUIET_BYTES)
        self._cut(each for each in connections if each.received_bytes > suspect_bytes)

        def traffic_bytes(port: Port) -> int:
            return sum(each.received_bytes for each in connections if each.port == port)

        open_ports = sorted(PORTS, key=traffic_bytes, reverse=True)
        while not self._await_recovery():
            if open_ports:
                self.barred |= {open_ports.pop(0)}
            elif self._sockets.barred == self.barred and not self._await_recovery():
                # Every port is closed, so the memory that remains is the node's own.
                self._idle_bytes += max(self._held_for_peers_bytes(), 0)
        self.barred = frozenset()

    def _await_recovery(self) -> bool:
        """Returns whether the memory comes back soon. It gives up if that is still growing."""
        before_bytes = self._held_for_peers_bytes()
        for _ in range(_RECOVERY_TICKS):
            if self.barred - self._sockets.barred:
                # The node's thread has yet to close these ports, so keep them clear until it does.
                self._cut(each for each in self._connections() if each.port in self.barred)
            time.sleep(_TICK_S)
            _return_freed_memory()
            held_bytes = self._held_for_peers_bytes()
            if held_bytes < _RECOVERED_BYTES:
                return True
            if held_bytes > before_bytes + _STILL_GROWING_BYTES:
                break
        return False

    def _limit_connections(self) -> None:
        """Cut the connections that were beyond a port's limit both at the last count and now.

        The wait of one count lets a newcomer have a command answered.
        """
        if len(open_descriptors()) <= MOST_CONNECTIONS:
            return
        connections = self._connections()
        surplus = []
        for port in PORTS:
            surplus += [each for each in connections if each.port == port][MOST_CONNECTIONS:]
        self._cut(each for each in surplus if each.peer in self._surplus_peers)
        self._surplus_peers = {each.peer for each in surplus}

    def _spare_live_consumers(self) -> None:
        """Lift the limit on retransmission for a consumer, for as long as its TCP answers.

        Linux applies that limit also to a peer that is alive but has stopped reading. In lockstep
        such a consumer must lose nothing, however long it pauses.
        """
        for consumer in self._connections_to(Port.SOLUTION):
            consumer.limit_retransmission(0 if consumer.is_answering else DEAD_PEER_MS)

    def _resident_bytes(self) -> int:
        resident_pages = int(os.pread(self._statm, 64, 0).split()[1])
        return resident_pages * resource.getpagesize()

    def _held_for_peers_bytes(self) -> int:
        """The memory that the node's own work does not account for."""
        return self._resident_bytes() - self._idle_bytes - self._needed_bytes()

    def _connections(self) -> list[Connection]:
        return find_connections(self._sockets.address.port)

    def _connections_to(self, port: Port) -> list[Connection]:
        return [each for each in self._connections() if each.port == port]

    def _cut(self, connections: Iterable[Connection]) -> None:
        for connection in connections:
            if connection.cut():
                self.connections_cut += 1


def _raise_descriptor_limit() -> None:
    """A flood of connections must leave some file descriptors for the recording."""
    with suppress(OSError, ValueError):
        _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))


def _return_freed_memory_promptly() -> None:
    """By default glibc keeps the memory of long frames after they are freed."""
    with suppress(AttributeError):  # Other C libraries lack these calls.
        _LIBC.mallopt(_M_MMAP_THRESHOLD, 2**18)
        _LIBC.mallopt(_M_TRIM_THRESHOLD, 2**21)
    _return_freed_memory()


def _return_freed_memory() -> None:
    with suppress(AttributeError):
        _LIBC.malloc_trim(0)

"""What the node sends out: to its one consumer, and to whoever is listening."""

from collections import deque

import zmq

from flight.node.events import StampedEvent
from flight.node.sockets import NO_WAIT, Sockets

_MAX_WAITING = 1024
_RECENT_EVENTS = 16


class Publisher:
    """Sends frames without ever blocking.

    A frame that the consumer cannot take yet is kept in `waiting` if the publisher is lossless, as
    it is in lockstep. Otherwise it is dropped, and counted in `unsent`.
    """

    def __init__(self, sockets: Sockets) -> None:
        self.is_lossless = False
        self.is_holding = False  # While this is set, every frame waits for `retry`.
        self.waiting: deque[bytes] = deque()
        self.recent_events: deque[StampedEvent] = deque(maxlen=_RECENT_EVENTS)
        self.unsent = 0
        self.sent_bytes = 0
        self._sockets = sockets

    def send(self, frame: bytes) -> None:
        """Send a frame to the consumer, after any that are waiting."""
        must_wait = bool(self.waiting) or self.is_holding
        if not must_wait and self._try_to_send(frame):
            return
        if self.is_lossless and len(self.waiting) < _MAX_WAITING:
            self.waiting.append(frame)
        else:
            self.unsent += 1

    def broadcast(self, frame: bytes) -> None:
        """Send a frame to the listeners. One that has no room for it goes without."""
        self._sockets.broadcast(frame)

    def retry(self) -> None:
        while self.waiting and self._try_to_send(self.waiting[0]):
            self.waiting.popleft()

    def _try_to_send(self, frame: bytes) -> bool:
        try:
            self._sockets.solutions.send(frame, NO_WAIT)
        except zmq.Again:
            return False
        self.sent_bytes += len(frame)
        return True

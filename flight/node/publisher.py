"""What the node sends out: to its one consumer, and to whoever is listening."""

from collections import deque

import zmq

from flight.node.events import StampedEvent
from flight.node.link import Sockets

_MAX_WAITING, _RECENT_EVENTS = 1024, 16
_NOBLOCK = int(zmq.NOBLOCK)


class Publisher:
    """Never blocks. A frame that the consumer cannot take yet is kept if lossless, else dropped."""

    def __init__(self, sockets: Sockets) -> None:
        self.is_lossless = False
        self.is_holding = False  # Whether frames are to wait for `retry`.
        self.waiting: deque[bytes] = deque()
        self.recent_events: deque[StampedEvent] = deque(maxlen=_RECENT_EVENTS)
        self.unsent = self.sent_bytes = 0
        self._sockets = sockets

    def send(self, frame: bytes) -> None:
        if not (self.waiting or self.is_holding) and self._try_to_send(frame):
            return
        if self.is_lossless and len(self.waiting) < _MAX_WAITING:
            self.waiting.append(frame)
        else:
            self.unsent += 1

    def broadcast(self, frame: bytes) -> None:
        self._sockets.broadcast(frame)

    def retry(self) -> None:
        while self.waiting and self._try_to_send(self.waiting[0]):
            self.waiting.popleft()

    def _try_to_send(self, frame: bytes) -> bool:
        try:
            self._sockets.solutions.send(frame, _NOBLOCK)
        except zmq.Again:
            return False
        self.sent_bytes += len(frame)
        return True

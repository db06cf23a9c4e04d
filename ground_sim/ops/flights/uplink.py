"""A simulated peer's connection to DRO-B. Sending never waits."""

import heapq
import threading
import time
from collections import deque
from collections.abc import Iterable
from itertools import chain, count, pairwise

import zmq

from flight.node.link import Socket
from ground_sim.ops.node.client import Target

# More than the ground lets the peers run ahead, plus what the node's disk may be behind.
KEPT_CYCLES = 2**15
_LOCAL_MESSAGE_BYTES = 2**18
_NOBLOCK, _WITH_MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_LONGEST_HANDSHAKE_MS = 15_000


def await_handshake(context: "zmq.Context[Socket]", target: Target, port: int) -> None:
    """Wait until a connection that was begun before this call has had time to be made.

    A handshake crosses the network several times, and frames that waited for it could be too late
    to use. A socket that queues its frames does not show when it is connected, so we ask one that
    does not queue.
    """
    with target.connect(context, zmq.PUSH, port, immediate=1) as probe:
        probe.poll(_LONGEST_HANDSHAKE_MS, zmq.POLLOUT)


class PacedUplink:
    """For a paced flight. It holds each frame for its delay, by the monotonic clock.

    A thread releases the held frames, so that they leave on time while the peer is busy with its
    filter or waits for a user's node. The lock guards both the socket and the frames.
    """

    def __init__(self, context: "zmq.Context[Socket]", target: Target, port: int) -> None:
        self.overflows = 0
        self._socket = target.connect(context, zmq.PUSH, port)
        self._held: list[tuple[float, int, bytes]] = []  # A heap, by time due and then by number.
        self._numbers = count()
        self._lock = threading.Condition()
        threading.Thread(target=self._release_when_due, daemon=True).start()

    def send(self, frame: bytes, wall_delay_s: float) -> None:
        with self._lock:
            if wall_delay_s:
                due_s = time.monotonic() + wall_delay_s
                heapq.heappush(self._held, (due_s, next(self._numbers), frame))
                self._lock.notify_all()
            else:
                self._transmit(frame)

    def drain(self) -> None:
        """Wait until no frame is held."""
        with self._lock:
            self._lock.wait_for(lambda: not self._held)

    def _release_when_due(self) -> None:
        with self._lock:
            while True:
                self._lock.wait_for(lambda: self._held)
                if (left_s := self._held[0][0] - time.monotonic()) > 0:
                    self._lock.wait(left_s)
                else:
                    _, _, frame = heapq.heappop(self._held)
                    self._transmit(frame)
                    self._lock.notify_all()

    def _transmit(self, frame: bytes) -> None:
        try:
            self._socket.send(frame, _NOBLOCK)
        except zmq.Again:
            self.overflows += 1


class ReliableUplink:
    """For a flight in lockstep. It keeps what it has sent, so that it can send it again.

    It reconnects only when it is told to, because ZeroMQ's own reconnection would skip the frames
    that were lost. So DRO-B has always received every frame up to some point, and none after it.
    """

    def __init__(
        self, context: "zmq.Context[Socket]", target: Target, port: int, is_local: bool = False
    ) -> None:
        """A local node is sent many frames as the parts of one message.

        Its queues hold four messages, and refilling them frame by frame would cost it more than
        its cycles do. A remote node is sent single frames, because a long message could take so
        long to cross the network that the link would seem to be cut.
        """
        self._context, self._target, self._port = context, target, port
        self._message_bytes = _LOCAL_MESSAGE_BYTES if is_local else 0
        self._socket: Socket | None = None
        self._kept: deque[list[bytes]] = deque()  # By cycle.
        self._first_cycle = self._frames_before = self._bytes_before = 0

    def send(self, by_cycle: Iterable[list[bytes]]) -> None:
        """Each cycle's frames. In lockstep only a cycle of the warm-up has none."""
        flown = [frames for frames in by_cycle if frames]
        self._kept += flown
        while len(self._kept) > KEPT_CYCLES:
            forgotten = self._kept.popleft()
            self._first_cycle += 1
            self._frames_before += len(forgotten)
            self._bytes_before += sum(map(len, forgotten))
        self._transmit(list(chain.from_iterable(flown)))

    def hang_up(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def resume(self, cycle: int, heard_frames: int | None, heard_bytes: int | None) -> bool:
        """Connect, and go on from what DRO-B has heard before a cycle. Returns whether we can."""
        if max(cycle - 1, 0) < self._first_cycle:
            return False
        frames = [frame for batch in self._kept for frame in batch]
        first = (heard_frames or 0) - self._frames_before
        is_ours = self._bytes_before + sum(map(len, frames[:first])) == heard_bytes
        if not (is_ours and 0 <= first <= len(frames)):
            # It has counted a stranger's frames too, or has given no counts. Begin early: a
            # duplicate does no harm.
            first = sum(map(len, list(self._kept)[: max(cycle - 1 - self._first_cycle, 0)]))
        self._socket = self._target.connect(
            self._context, zmq.PUSH, self._port, reconnect_ivl=-1, hwm=0
        )
        self._transmit(frames[first:])
        return True

    def _transmit(self, frames: list[bytes]) -> None:
        if self._socket is None or not frames:
            return
        send, room_bytes = self._socket.send, self._message_bytes - len(frames[0])
        try:
            for frame, following in pairwise(frames):
                if (room_bytes := room_bytes - len(following)) >= 0:
                    send(frame, _WITH_MORE)
                else:
                    send(frame, _NOBLOCK)
                    room_bytes = self._message_bytes - len(following)
            send(frames[-1], _NOBLOCK)
        except zmq.Again:  # The connection has gone, and the ground will have us resume.
            self.hang_up()

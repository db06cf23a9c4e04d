"""Sends frames on a fixed schedule and times the solutions, all on this machine's clock."""

import select
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import zmq

from flight import messages
from flight.compiler.arrays import Ints
from flight.node.link import Socket
from ground_sim.analysis.results.ground_times import GroundTimes
from ground_sim.common.errors import RunError
from hil.workload import CycleFrames

_SPIN_NS = 150_000  # A sleep can overrun by this much, so the end of a wait is spun.
_CHECK_NS = 200_000_000
_PATIENCE_NS = 30 * 10**9
_MOST_UNANSWERED_FRAMES = 4000  # This is within what one link's queue can hold.
_NOBLOCK, _POLLIN, _EVENTS = int(zmq.NOBLOCK), int(zmq.POLLIN), int(zmq.EVENTS)


@dataclass(frozen=True)
class Hops:
    to_leo_link: Socket
    to_chief_link: Socket
    replies: Socket
    check: Callable[[], None]  # Raises if the far end has died.


@dataclass
class Replies:
    """The solutions that came back. A paced node drops those that it cannot send at once."""

    cycles: list[int] = field(default_factory=list)
    arrivals_ns: list[int] = field(default_factory=list)  # From when the first frames were due.
    sent_ns: list[int] = field(default_factory=list)  # Of every cycle's frames, from then too.
    measured_cycles: int = 0

    def note(self, frame: bytes, arrival_ns: int) -> None:
        """Events and Estimates share the solutions' link, and answer no cycle."""
        try:
            message = messages.decode(frame)
        except messages.MessageError:
            return  # A later release may send kinds of frame that this one does not know.
        if isinstance(message, messages.Solution):
            self.cycles.append(message.sequence)
            self.arrivals_ns.append(arrival_ns)
            if message.innovations:
                self.measured_cycles += 1

    @property
    def answered_cycles(self) -> int:
        return self.cycles[-1] + 1 if self.cycles else 0

    def ground_times(self) -> GroundTimes:
        sent_ns = dict(enumerate(self.sent_ns))
        received_ns = dict(zip(self.cycles, self.arrivals_ns, strict=True))
        return GroundTimes((sent_ns, sent_ns), received_ns)

    def latencies_ns(self, period_ns: float) -> Ints:
        """Each is counted from when its cycle's frames were due, and not from when they left."""
        due_ns = np.rint(period_ns * np.array(self.cycles))
        latencies_ns: Ints = (np.array(self.arrivals_ns) - due_ns).astype(np.int64)
        if (latencies_ns <= 0).any():
            cycle = self.cycles[int(np.argmax(latencies_ns <= 0))]
            raise RunError(
                f"there is an impossible latency: the solution of cycle {cycle} came before its "
                "messages were sent; is another program feeding the node?"
            )
        return latencies_ns


def drive(
    hops: Hops,
    cycles: Sequence[CycleFrames],
    period_ns: float,
    *,
    origin_ns: int | None = None,
    first_cycle: int = 0,
    last_wait_ns: float | None = None,
) -> Replies:
    """Send a cycle's frames every period, from `origin_ns` or from now.

    The schedule never waits for a solution, so a stall shows in every cycle that it delays. The
    last solution is awaited, but if `last_wait_ns` is given, only until that long after its frames
    were due.
    """
    origin_ns = origin_ns or time.monotonic_ns()
    total, descriptor = len(cycles), int(hops.replies.fd)
    end_ns = np.inf if last_wait_ns is None else (total - 1) * period_ns + last_wait_ns
    most_unanswered = _MOST_UNANSWERED_FRAMES // max(len(leo) + len(a) for leo, a in cycles[:1000])
    replies, sent, check_ns = Replies(), 0, _CHECK_NS
    while True:
        while hops.replies.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
            replies.note(hops.replies.recv(_NOBLOCK), time.monotonic_ns() - origin_ns)
        now_ns = time.monotonic_ns() - origin_ns
        answered = max(replies.answered_cycles - first_cycle, 0)
        if sent == total and (answered >= total or now_ns >= end_ns):
            return replies
        wait_ns = (sent * period_ns if sent < total else end_ns) - now_ns
        if now_ns > check_ns:
            check_ns = now_ns + _CHECK_NS
            hops.check()
            heard_ns = replies.arrivals_ns[-1] if replies.arrivals_ns else 0
            if now_ns - heard_ns > _PATIENCE_NS + 2 * period_ns:
                raise RunError(f"the node stopped answering after {answered} cycles")
        elif wait_ns <= 0 and sent - answered < most_unanswered:
            replies.sent_ns.append(now_ns)
            _send(hops, cycles[sent], sent)
            sent += 1
        elif not 0 < wait_ns <= _SPIN_NS:
            timeout_ns = min(wait_ns - _SPIN_NS, _CHECK_NS) if wait_ns > 0 else _CHECK_NS
            select.select([descriptor], [], [], timeout_ns / 1e9)


def _send(hops: Hops, frames: CycleFrames, cycle: int) -> None:
    from_leo, from_chief = frames
    try:
        for frame in from_leo:
            hops.to_leo_link.send(frame, _NOBLOCK)
        for frame in from_chief:
            hops.to_chief_link.send(frame, _NOBLOCK)
    except zmq.Again:
        raise RunError(f"the node took no more frames after {cycle} cycles") from None

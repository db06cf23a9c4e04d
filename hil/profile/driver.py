"""Sends frames on a fixed schedule and times the replies, all on this machine's clock."""

import select
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import zmq

from flight.common.arrays import Ints
from flight.node.link import Socket
from ground_sim.common.errors import RunError

_SPIN_NS = 150_000  # A sleep can overrun by this much, so the end of a wait is spun.
_CHECK_NS = 200_000_000
_PATIENCE_NS = 30 * 10**9
_NOBLOCK, _POLLIN, _EVENTS = int(zmq.NOBLOCK), int(zmq.POLLIN), int(zmq.EVENTS)
_EVENT_TYPE = 5  # The third byte of a frame is its type.


@dataclass(frozen=True)
class Hops:
    to_leo_link: Socket
    to_chief_link: Socket
    replies: Socket
    check: Callable[[], None]  # Raises if the far end has died.


def drive(
    hops: Hops,
    frames: Sequence[tuple[bytes, bytes]],
    period_ns: float,
    origin_ns: int | None = None,
    awaits_all: bool = True,
) -> Ints:
    """Returns each reply's latency, counted from when its frames were due and not from when they
    left. The schedule never waits for a reply, so a stall shows in every cycle that it delays.
    """
    clock_ns, replies, descriptor = time.monotonic_ns, hops.replies, int(hops.replies.fd)
    origin_ns = origin_ns or clock_ns()
    arrivals_ns: list[int] = []
    sent, total, check_ns, heard_ns = 0, len(frames), origin_ns + _CHECK_NS, origin_ns
    while sent < total or (awaits_all and len(arrivals_ns) < total):
        while replies.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
            if replies.recv(_NOBLOCK)[2] != _EVENT_TYPE:
                arrivals_ns.append(heard_ns := clock_ns())
        now_ns = clock_ns()
        wait_ns = origin_ns + sent * period_ns - now_ns if sent < total else _CHECK_NS
        if wait_ns <= 0 and sent - len(arrivals_ns) < 2000:  # Within what the queues can hold.
            try:
                hops.to_leo_link.send(frames[sent][0], _NOBLOCK)
                hops.to_chief_link.send(frames[sent][1], _NOBLOCK)
            except zmq.Again:
                raise RunError(f"the node took no more frames after {sent} cycles") from None
            sent += 1
        elif now_ns > check_ns:
            check_ns = now_ns + _CHECK_NS
            hops.check()
            if now_ns - heard_ns > _PATIENCE_NS + 2 * period_ns:
                raise RunError(f"the node stopped answering after {len(arrivals_ns)} cycles")
        elif len(arrivals_ns) < total and not 0 < wait_ns <= _SPIN_NS:
            timeout_ns = min(wait_ns - _SPIN_NS, _CHECK_NS) if wait_ns > 0 else _CHECK_NS
            select.select([descriptor], [], [], timeout_ns / 1e9)
    due_ns = origin_ns + np.rint(period_ns * np.arange(len(arrivals_ns))).astype(np.int64)
    return np.asarray(arrivals_ns - due_ns, dtype=np.int64)

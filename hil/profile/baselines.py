"""What this machine does with no navigation at all: `python -m hil.profile.baselines KIND ...`."""

import itertools
import json
import sys
import time

import zmq

from flight import messages
from flight.node.host import realtime
from flight.node.host.lifeline import end_with_stdin


def echo(reply_bytes: int) -> None:
    """The node's hops with nothing between them: two frames in, and one out."""
    context = zmq.Context()
    sockets = [context.socket(kind) for kind in (zmq.PULL, zmq.PULL, zmq.PUSH)]
    print(*(each.bind_to_random_port("tcp://127.0.0.1") for each in sockets), flush=True)
    first, second, out = sockets
    for cycle in itertools.count():
        solution = messages.Solution(messages.DRO_B, cycle, 0, 0, bytes(reply_bytes), b"")
        reply = messages.encode(solution)
        first.recv()
        second.recv()
        out.send(reply)


def empty_loop(period_ns: float, cycles: int) -> None:
    """Sleeps to absolute deadlines, and prints how late each wake-up was."""
    origin_ns, late_ns = time.monotonic_ns(), []
    for cycle in range(cycles):
        deadline_ns = origin_ns + round(cycle * period_ns)
        time.sleep(max(deadline_ns - time.monotonic_ns(), 0) / 1e9)
        late_ns.append(time.monotonic_ns() - deadline_ns)
    print(json.dumps(late_ns), flush=True)


def main(kind: str, priority: str, *numbers: str) -> None:
    end_with_stdin()
    realtime.prepare(None, int(priority) or None, is_dedicated=False)
    if kind == "echo":
        echo(int(numbers[0]))
    else:
        empty_loop(float(numbers[0]), int(numbers[1]))


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The LEO or DRO-A node as a process: `python -m ground_sim.nodes.process NAME`.

The name is only for `ps` to show. The launcher pickles a Launch to its standard input, and
closing that input ends it.
"""

import pickle
import sys
import threading
from dataclasses import dataclass

import msgpack
import zmq

from flight import link
from flight.lifeline import end_with_stdin
from flight.link import Socket
from ground_sim.client import Target
from ground_sim.nodes.chief import ChiefNode, Upload
from ground_sim.nodes.leo import LeoNode
from ground_sim.scenario.schema import Scenario

LOOPBACK = "tcp://127.0.0.1"


@dataclass(frozen=True)
class Launch:
    scenario: Scenario
    is_lockstep: bool
    deputy: Target
    reports_endpoint: str
    truth_endpoint: str
    upload: Upload | None  # DRO-A has one, and the LEO has none.


def bind_anywhere(context: "zmq.Context[Socket]", kind: int) -> tuple[Socket, str]:
    socket = context.socket(kind)
    socket.linger = 0
    socket.bind(f"{LOOPBACK}:*")
    return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _connect(context: "zmq.Context[Socket]", kind: int, endpoint: str) -> Socket:
    socket = context.socket(kind)
    socket.connect(endpoint)
    return socket


class _Outputs:
    """A node's link to DRO-B, and its reports to the ground."""

    def __init__(self, context: "zmq.Context[Socket]", launch: Launch) -> None:
        self._sender, port = ("dro_a", link.DRO_A_PORT) if launch.upload else ("leo", link.LEO_PORT)
        self._to_deputy = launch.deputy.connect(context, zmq.PUSH, port)
        self._reports = _connect(context, zmq.PUSH, launch.reports_endpoint)
        self._flags = 0 if launch.is_lockstep else int(zmq.NOBLOCK)
        self.overflows = 0

    def send(self, frames: list[bytes]) -> None:
        for frame in frames:
            try:
                self._to_deputy.send(frame, self._flags)
            except zmq.Again:
                self.overflows += 1

    def report(self, kind: str, content: object) -> None:
        self._reports.send(msgpack.packb((self._sender, kind, content)))

    def report_counts(self, node: LeoNode | ChiefNode) -> None:
        node.counts.update(sent=-self.overflows, lost=self.overflows)
        self.report("counts", dict(node.counts))


def _fly_leo(context: "zmq.Context[Socket]", launch: Launch, outputs: _Outputs) -> None:
    node = LeoNode(launch.scenario, launch.is_lockstep)
    truth = _connect(context, zmq.PULL, launch.truth_endpoint)
    outputs.report("ready", "")
    to_chief = _connect(context, zmq.PUSH, truth.recv_string())
    while signal := truth.recv():
        _, to_a, to_b = node.step(signal)
        to_chief.send(to_a)
        outputs.send(to_b)
    to_chief.send(b"")
    outputs.report_counts(node)
    threading.Event().wait()  # The sockets must stay open until DRO-B has all that they hold.


def _fly_chief(
    context: "zmq.Context[Socket]", launch: Launch, upload: Upload, outputs: _Outputs
) -> None:
    node = ChiefNode(launch.scenario, upload, launch.is_lockstep)
    from_leo, endpoint = bind_anywhere(context, zmq.PULL)
    outputs.report("ready", endpoint)
    while frame := from_leo.recv():
        frames, estimate = node.step(frame)
        outputs.send(frames)
        if estimate:
            outputs.report("estimate", estimate)
    outputs.report_counts(node)
    threading.Event().wait()


def main() -> None:
    launch: Launch = pickle.load(sys.stdin.buffer)
    end_with_stdin()
    context = zmq.Context()
    if launch.upload:
        _fly_chief(context, launch, launch.upload, _Outputs(context, launch))
    else:
        _fly_leo(context, launch, _Outputs(context, launch))


if __name__ == "__main__":
    main()

"""The LEO or DRO-A node as a process: `python -m ground_sim.ops.flights.peer_process NAME`.

The launcher pickles a Launch to its standard input, and closing that input ends it. The ground
feeds the LEO, and the LEO feeds DRO-A, with msgpack lists that have an item for each cycle.
"""

import pickle
import signal
import sys
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import msgpack
import zmq

from flight.node import link
from flight.node.host.lifeline import end_with_stdin, on_interruption
from flight.node.host.realtime import collect_seldom
from flight.node.link import Address, Socket
from ground_sim.common.errors import InputError, RunError
from ground_sim.ops.flights.uplink import PacedUplink, ReliableUplink, await_handshake
from ground_sim.ops.node.client import Target
from ground_sim.sim.peers.delays import LinkDelay
from ground_sim.sim.peers.leo import LeoNode, Signal, ToChief
from ground_sim.sim.peers.outsider import TITLES, Outsider
from ground_sim.sim.scenario.schema import Scenario

if TYPE_CHECKING:
    from ground_sim.sim.peers.chief import Upload

LOOPBACK = "tcp://127.0.0.1"
# Among the signals come the ground's orders, which the LEO obeys and hands on to DRO-A.
_ORDER = b"order:"


def order(name: str, *arguments: object) -> bytes:
    """The frame of an order from the ground, which both peers answer.

    The orders are `hang_up`, `finish`, and `resume`, whose arguments are DRO-B's `cycles` and its
    `links`, if it reports those.
    """
    frame: bytes = _ORDER + msgpack.packb([name, *arguments])
    return frame


@dataclass(frozen=True)
class Launch:
    scenario: Scenario
    speed: float | None  # None in lockstep.
    deputy: Target
    is_deputy_local: bool
    reports_endpoint: str
    truth_endpoint: str
    upload: "Upload | None"  # DRO-A has one, and the LEO has none.
    outside: Address | None  # Where the user's own process is to be met, if this node is theirs.

    @property
    def is_lockstep(self) -> bool:
        return self.speed is None


class _Outgoing(NamedTuple):
    """One cycle's frames for DRO-B."""

    cycle: int
    light_time_s: float
    frames: list[bytes]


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
        self.uplink = (
            ReliableUplink(context, launch.deputy, port, launch.is_deputy_local)
            if launch.is_lockstep
            else PacedUplink(context, launch.deputy, port)
        )
        if not (launch.is_lockstep or launch.is_deputy_local):
            await_handshake(context, launch.deputy, port)
        self._reports = _connect(context, zmq.PUSH, launch.reports_endpoint)
        self._delay = LinkDelay(launch.scenario, "a_b" if launch.upload else "leo_b")
        self._speed = launch.speed or 1.0

    def send(self, cycles: list[_Outgoing]) -> None:
        """In lockstep the channel has already delayed the frames, by whole cycles."""
        if isinstance(self.uplink, ReliableUplink):
            self.uplink.send(each.frames for each in cycles)
            return
        for cycle, light_time_s, frames in cycles:
            sent_ns = time.monotonic_ns()  # The link's delay comes after this, and so is timed.
            for frame in frames:
                delay_s = self._delay.of_frame_s(frame, cycle, light_time_s)
                self.uplink.send(frame, delay_s / self._speed)
            if cycle >= 0:
                self.report("sent", [cycle, sent_ns])

    def report(self, kind: str, content: object) -> None:
        self._reports.send(msgpack.packb((self._sender, kind, content)))

    def obey(self, frame: bytes, counts: Counter[str]) -> None:
        name, *arguments = msgpack.unpackb(frame.removeprefix(_ORDER))
        outcome: object = None
        if isinstance(self.uplink, PacedUplink):
            self.uplink.drain()
            overflows = self.uplink.overflows
            counts.update(sent=-overflows, lost=overflows, overflowed=overflows)
        elif name == "hang_up":
            self.uplink.hang_up()
        elif name == "resume":
            cycle, links = arguments
            heard = links[self._sender] if links else {}
            outcome = self.uplink.resume(cycle, heard.get("messages"), heard.get("bytes"))
        self.report(name, dict(counts) if name == "finish" else outcome)


def _fly_leo(
    context: "zmq.Context[Socket]", launch: Launch, outputs: _Outputs, outsider: Outsider | None
) -> None:
    node = LeoNode(launch.scenario, launch.is_lockstep, outsider)
    truth = _connect(context, zmq.PULL, launch.truth_endpoint)
    outputs.report("ready", "")
    to_chief = _connect(context, zmq.PUSH, truth.recv_string())
    while True:
        if (frame := truth.recv()).startswith(_ORDER):
            to_chief.send(frame)
            outputs.obey(frame, node.counts)
        else:
            to_a, to_b = [], []
            for heard in map(Signal._make, msgpack.unpackb(frame)):
                cycle, for_chief, frames = node.step(heard)
                to_a.append(for_chief)
                to_b.append(_Outgoing(cycle, heard.light_time_s, frames))
            to_chief.send(msgpack.packb(to_a))
            outputs.send(to_b)


def _fly_chief(
    context: "zmq.Context[Socket]", launch: Launch, outputs: _Outputs, outsider: Outsider | None
) -> None:
    from ground_sim.sim.peers.chief import ChiefNode  # Brings numba, which the LEO does without.

    assert launch.upload
    node = ChiefNode(launch.scenario, launch.upload, launch.is_lockstep, outsider)
    from_leo, endpoint = bind_anywhere(context, zmq.PULL)
    outputs.report("ready", endpoint)
    while True:
        if (frame := from_leo.recv()).startswith(_ORDER):
            outputs.obey(frame, node.counts)
        else:
            to_b, estimates = [], []
            for heard in map(ToChief._make, msgpack.unpackb(frame)):
                frames, estimate = node.step(heard)
                to_b.append(_Outgoing(heard.cycle, heard.light_time_s, frames))
                if estimate:
                    estimates.append(estimate)
            outputs.send(to_b)
            if estimates:
                outputs.report("estimates", estimates)


def _prepare_chief() -> None:
    """Load the filter while the ground is still making the truth."""
    import ground_sim.sim.peers.chief  # noqa: F401
    from flight.node.host.warmup import is_cached, warm_up

    if is_cached():  # Until it has read its Launch, this process would not see the ground leave.
        warm_up()


def main() -> None:
    collect_seldom()
    if sys.argv[1] == TITLES["dro_a"]:
        _prepare_chief()
    launch: Launch = pickle.load(sys.stdin.buffer)
    end_with_stdin()
    context = zmq.Context()
    name, fly = ("dro_a", _fly_chief) if launch.upload else ("leo", _fly_leo)
    outputs = _Outputs(context, launch)
    with ExitStack() as stack:
        try:
            outsider = None
            if launch.outside:
                outsider = Outsider(name, launch.scenario, launch.outside)
                stack.callback(outsider.close)
                on_interruption(sys.exit)
            fly(context, launch, outputs, outsider)
        except (InputError, RunError) as error:
            outputs.report("failure", str(error))
            signal.pause()


if __name__ == "__main__":
    main()

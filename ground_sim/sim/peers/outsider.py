"""A LEO or DRO-A node that is the user's own process. docs/messages.md has the protocol.

It is given each cycle's measurements, and answers with the frames that it would send to DRO-B.
Those cross the scenario's link like any others, with its faults, outages and restarts.
"""

import ipaddress
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import zmq

from flight import messages
from flight.messages import GROUND, Command, Mark, MessageError, NavState, Range, Ranges
from flight.node.link import Address, Socket, resolve
from ground_sim.common.errors import InputError, RunError
from ground_sim.common.progress import Progress
from ground_sim.sim.scenario.schema import Scenario

_Data: TypeAlias = Range | Ranges | NavState | Mark

TITLES = {"leo": "LEO", "dro_a": "DRO-A"}
# Counted from the address. Frames come in on the ports that DRO-B has for them.
_ANSWER_PORTS, _FEED_PORTS = {"leo": 1, "dro_a": 2}, {"leo": 3, "dro_a": 4}
_KINDS: dict[str, tuple[type[_Data], ...]] = {
    "leo": (Range, Ranges, Mark),
    "dro_a": (NavState, Ranges, Mark),
}
ARRIVAL_S, SILENCE_S = 600.0, 30.0
_MOST_FRAMES, _LONGEST_FRAME_BYTES = 1000, 2**20  # In a cycle; and before ZeroMQ hangs up.
_LOOK_MS, _LINGER_MS = 200, 1000


def invite(outside: Mapping[str, Address], progress: Progress) -> None:
    """Tell the user where their nodes are awaited."""
    for name, address in outside.items():
        feed, answers = (address.endpoint(ports[name]) for ports in (_FEED_PORTS, _ANSWER_PORTS))
        progress(f"Waiting for your {TITLES[name]} node (PULL {feed}, PUSH {answers})", 0, 1)


class Outsider:
    def __init__(self, name: str, scenario: Scenario, address: Address) -> None:
        """Binds its two ports, or raises InputError."""
        self._is_greeted = False
        self._name, self._scenario, self._sequence = name, scenario, 0
        self._source = messages.SOURCE_NAMES.index(name)
        host = resolve(address.host)
        if not (address.port and ipaddress.ip_address(host).is_loopback):
            raise InputError(
                f"--listen: these sockets have no keys, so {address.endpoint()} must be a fixed "
                "port on loopback; forward the ports with SSH to reach another machine"
            )
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.setsockopt(zmq.IPV6, ":" in host)
        self._context.setsockopt(zmq.MAXMSGSIZE, _LONGEST_FRAME_BYTES)
        self._feed, self._answers = self._context.socket(zmq.PUSH), self._context.socket(zmq.PULL)
        for socket, ports in ((self._feed, _FEED_PORTS), (self._answers, _ANSWER_PORTS)):
            endpoint = Address(host, address.port).endpoint(ports[name])
            try:
                socket.bind(endpoint)
            except zmq.ZMQError as error:
                self._context.destroy(linger=0)
                cause = zmq.strerror(error.errno or 0)
                raise InputError(f"{endpoint}: {cause}; choose another --listen") from None

    def close(self) -> None:
        """Tells the node, if it is there, that the flight is over."""
        if not self._context.closed:
            if self._is_greeted and self._feed.poll(0, zmq.POLLOUT):
                self._send(Command, 0, "shutdown", {})
            self._context.destroy(linger=_LINGER_MS)

    def greet(self, arguments: dict[str, Any]) -> None:
        """Waits for the node to connect, and sends it `configure`."""
        if not self._feed.poll(round(1000 * ARRIVAL_S), zmq.POLLOUT):
            raise self._fault(f"did not connect in {ARRIVAL_S:g} s")
        scenario = self._scenario
        grid = {
            "first_epoch_ns": scenario.first_epoch_ns,
            "step_ns": scenario.step_ns,
            "cycles": scenario.cycles,
        }
        if scenario.warmup_step_ns != scenario.step_ns:
            grid["warmup_step_ns"] = scenario.warmup_step_ns
        self._send(Command, 0, "configure", arguments | grid)
        self._is_greeted = True

    def restart(self, epoch_ns: int, state: bytes, covariance: bytes) -> None:
        self._send(NavState, epoch_ns, state, covariance)

    def answer(self, cycle: int, tagged: bytes, fix: bytes) -> list[_Data]:
        """Give the node a cycle's measurements, and take its frames up to the cycle's last."""
        self._send(Ranges, self._scenario.epoch_ns(cycle), tagged, fix)
        answer: list[_Data] = []
        until_s = time.monotonic() + SILENCE_S
        while len(answer) < _MOST_FRAMES:
            answer.append(message := self._receive(cycle, until_s))
            its_cycle = self._nearest_cycle(message.epoch_ns)
            if its_cycle > cycle:
                raise self._fault(f"answered cycle {cycle} with the epoch of cycle {its_cycle}")
            if its_cycle == cycle and not (type(message) is Ranges and message.more):
                if cycle == self._scenario.cycles - 1:
                    self.close()
                return answer
        raise self._fault(f"sent {_MOST_FRAMES} frames, and none that ends cycle {cycle}")

    def _nearest_cycle(self, epoch_ns: int) -> int:
        scenario = self._scenario
        since_ns = epoch_ns - scenario.first_epoch_ns
        step_ns = scenario.warmup_step_ns if since_ns < 0 else scenario.step_ns
        return (since_ns + step_ns // 2) // step_ns

    def _send(self, kind: Callable[..., messages.Message], *fields: object) -> None:
        self._sequence += 1
        try:
            self._feed.send(messages.encode(kind(GROUND, self._sequence, *fields)), zmq.NOBLOCK)
        except zmq.Again:
            raise self._fault("has gone") from None

    def _receive(self, cycle: int, until_s: float) -> _Data:
        while not self._answers.poll(_LOOK_MS):
            if not (self._feed.poll(0, zmq.POLLOUT) or self._answers.poll(_LOOK_MS)):
                raise self._fault(f"has gone, in cycle {cycle}")
            if time.monotonic() > until_s:
                raise self._fault(
                    f"has not ended cycle {cycle} in {SILENCE_S:g} s; a cycle that has no other "
                    "frame with its epoch needs a Mark"
                )
        try:
            message = messages.decode(self._answers.recv(), messages.MAX_DATA_BYTES)
        except MessageError as error:
            raise self._fault(f"answered cycle {cycle}, but {error}") from None
        if not isinstance(message, _KINDS[self._name]) or message.source != self._source:
            what = f"a {type(message).__name__} from source {message.source}"
            raise self._fault(f"answered cycle {cycle} with {what}, which its link does not carry")
        return message

    def _fault(self, what: str) -> RunError:
        return RunError(f"your {TITLES[self._name]} node {what}")

"""The ground's side of a flight over ZeroMQ: it feeds the peers their signals, and hears all."""

import select
import time
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import ExitStack
from itertools import islice
from typing import Any

import msgpack
import zmq

from flight.messages import SOURCE_NAMES
from flight.node.link import Address
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.common.errors import RunError
from ground_sim.common.progress import Progress
from ground_sim.ops.flights.peer_process import Launch, bind_anywhere, order
from ground_sim.ops.flights.stall import StallTimer
from ground_sim.ops.node.children import Child
from ground_sim.ops.node.hold import STALL_S, Station
from ground_sim.sim.peers.chief import Upload, cycle_of
from ground_sim.sim.peers.leo import signals
from ground_sim.sim.peers.outsider import TITLES
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World

CHECK_S = 0.1
_BATCH = 256
_NOBLOCK = int(zmq.NOBLOCK)
_START_S = 1800.0  # With no cache to share, DRO-A compiles its own kernels.


def start_peers(stack: ExitStack) -> list[Child]:
    """The LEO's process and DRO-A's, which get ready and then wait for `Ground.launch`."""
    peers = []
    for name in TITLES.values():
        peers.append(peer := Child(f"{name} node", "ground_sim.ops.flights.peer_process", [name]))
        stack.callback(peer.stop)
    return peers


class Ground:
    def __init__(
        self,
        scenario: Scenario,
        world: World,
        telemetry: Telemetry,
        station: Station,
        progress: Progress,
    ) -> None:
        self.scenario, self.telemetry, self.station = scenario, telemetry, station
        self.next_cycle = -scenario.warmup_cycles  # The cycle of the next signal to send.
        self.chief_cycle = self.next_cycle - 1  # The cycle of DRO-A's last report.
        self._progress, self._signals = progress, signals(scenario, world)
        self._waiting: deque[bytes] = deque()
        self._truth, self._truth_endpoint = bind_anywhere(station.context, zmq.PUSH)
        self._reports, self._reports_endpoint = bind_anywhere(station.context, zmq.PULL)
        self._answers: defaultdict[str, dict[str, Any]] = defaultdict(dict)  # By kind and sender.
        self._children: list[Child] = []
        self._batch_cycles = 1
        self.times_solutions = False  # Whether to wake for each, and note when it came.
        self._check_due_s = self._blocked_s = 0.0

    @property
    def heard_cycles(self) -> int:
        """One past the furthest cycle whose solution has come."""
        return next(reversed(self.telemetry.solutions), -1) + 1

    def launch(
        self,
        peers: list[Child],
        upload: Upload,
        speed: float | None,
        outside: Mapping[str, Address],
    ) -> None:
        self._children = peers
        if speed is None and not outside:  # Behind a slow node, a batch would look like a stall.
            self._batch_cycles = _BATCH
        for child, key, its_upload in zip(self._children, TITLES, (None, upload), strict=True):
            launch = Launch(
                scenario=self.scenario,
                speed=speed,
                deputy=self.station.target,
                is_deputy_local=self.station.is_local,
                reports_endpoint=self._reports_endpoint,
                truth_endpoint=self._truth_endpoint,
                upload=its_upload,
                outside=outside.get(key),
            )
            child.hand(launch)
        self._waiting.append(self._await_answers("ready", _START_S)["dro_a"].encode())

    def order(self, name: str, *arguments: object) -> dict[str, Any]:
        """Have both peers obey, after the signals so far. Returns each one's answer."""
        self._waiting.append(order(name, *arguments))
        return self._await_answers(name, STALL_S)

    def _await_answers(self, kind: str, limit_s: float) -> dict[str, Any]:
        timer = StallTimer(limit_s)
        while silent := [name for key, name in TITLES.items() if key not in self._answers[kind]]:
            # The peers may have many signals to work through before they come to the order.
            if timer.has_stalled(self.chief_cycle):
                raise RunError(f"the {silent[0]} node has stalled for {limit_s:g} s")
            self.feed(self.next_cycle)
            self.listen(0.005)
        return self._answers.pop(kind)

    def feed(self, stop_cycle: int) -> bool:
        """Send some of the signals before a cycle. Returns whether more could go at once."""
        for _ in range(_BATCH // self._batch_cycles):
            if not self._waiting:
                if (count := min(stop_cycle - self.next_cycle, self._batch_cycles)) <= 0:
                    return False
                self._waiting.append(msgpack.packb(list(islice(self._signals, count))))
                self.next_cycle += count
            try:
                self._truth.send(self._waiting[0], _NOBLOCK)
            except zmq.Again:
                self._blocked_s = self._blocked_s or time.monotonic()
                if time.monotonic() - self._blocked_s > STALL_S:
                    raise RunError(
                        f"the LEO node or the DRO-A node has stalled for {STALL_S:g} s"
                    ) from None
                return False
            self._waiting.popleft()
            self._blocked_s = 0.0
        return bool(self._waiting) or self.next_cycle < stop_cycle

    def listen(self, wait_s: float) -> None:
        """Takes the frames that have come, and waits if no more are queued."""
        # This comes first, because it raises if the node's solutions are now another run's.
        self.station.contact.hear()
        if not self._take_frames():
            self._wait(min(max(wait_s, 0.0), CHECK_S))
        if time.monotonic() >= self._check_due_s:
            self._check_due_s = time.monotonic() + CHECK_S
            for child in self._children:
                child.check()
            self.station.check()
            self._show_progress()

    def _wait(self, wait_s: float) -> None:
        """Only a paced flight wakes for each solution, since that costs more than a cycle does."""
        solutions = self.station.solutions
        if not self.times_solutions:
            time.sleep(wait_s)
        elif not solutions.poll(0):
            # ZeroMQ polls in whole milliseconds, which is too coarse for the next signal's time.
            select.select([int(solutions.fd)], [], [], wait_s)
            self._take_frames()

    def _hear_deputy(self, frame: bytes) -> None:
        self.telemetry.hear(frame, time.monotonic_ns() if self.times_solutions else None)

    def _take_frames(self) -> bool:
        """Returns whether there are more."""
        has_more = False
        solutions = self.station.solutions
        for socket, hear in ((solutions, self._hear_deputy), (self._reports, self._hear_report)):
            try:
                for _ in range(_BATCH):
                    hear(socket.recv(_NOBLOCK))
                has_more = True
            except zmq.Again:
                pass
        return has_more

    def _hear_report(self, frame: bytes) -> None:
        sender, kind, content = msgpack.unpackb(frame)
        if kind == "estimates":
            self.telemetry.chief_estimates += content
            self.chief_cycle = cycle_of(content[-1])
        elif kind == "sent":
            cycle, sent_ns = content
            self.telemetry.ground_times.sent_ns[SOURCE_NAMES.index(sender)][cycle] = sent_ns
        elif kind == "failure":
            raise RunError(content)
        else:
            self._answers[kind][sender] = content

    def _show_progress(self) -> None:
        warmup_cycles = self.scenario.warmup_cycles
        if self.next_cycle > -warmup_cycles:
            reached = self.heard_cycles or min(self.chief_cycle + 1, 0)
            self._progress("Flying", warmup_cycles + reached, warmup_cycles + self.scenario.cycles)

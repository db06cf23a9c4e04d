"""The `zmq` transport. This process is the truth generator and the ground; the nodes are others."""

import time
from collections import deque
from contextlib import ExitStack

import msgpack
import zmq

from ground_sim.errors import RunError
from ground_sim.nodes.chief import Upload
from ground_sim.nodes.leo import signals
from ground_sim.nodes.process import Launch, bind_anywhere
from ground_sim.progress import Progress, stage
from ground_sim.run.children import Child
from ground_sim.run.direct import deputy_configuration
from ground_sim.run.station import REMOTE_SILENCE_S, Station
from ground_sim.run.telemetry import Telemetry
from ground_sim.scenario import onboard
from ground_sim.scenario.schema import Scenario
from ground_sim.truth.world import World

_CHECK_S = 0.1
_BATCH = 256
_LEAD_S = 0.2  # From the `start` command to the first signal of a paced flight.
_STALL_S = 2 * REMOTE_SILENCE_S


def fly_distributed(
    scenario: Scenario,
    world: World,
    telemetry: Telemetry,
    station: Station,
    speed: float | None,
    progress: Progress,
) -> None:
    """In lockstep, or with a speed at DRO-B's deadlines. The warm-up is never paced."""
    with ExitStack() as stack:
        with stage(progress, "Starting the nodes"):
            station.configure(deputy_configuration(scenario, world))
            for burn in onboard.burn_commands(scenario):
                station.command("burn", **burn)
            ground = _Ground(scenario, world, telemetry, station, progress)
            ground.launch(stack, Upload.draw(scenario, world), is_lockstep=speed is None)
        if speed is None:
            ground.fly_in_lockstep()
        else:
            ground.fly_paced(speed)
        ground.finish()


class _Ground:
    def __init__(
        self,
        scenario: Scenario,
        world: World,
        telemetry: Telemetry,
        station: Station,
        progress: Progress,
    ) -> None:
        self._scenario, self._telemetry = scenario, telemetry
        self._station, self._progress = station, progress
        self._signals = signals(scenario, world)
        self._waiting: deque[bytes] = deque()
        self._next_cycle = -scenario.warmup_cycles  # Of the signals.
        self._truth, self._truth_endpoint = bind_anywhere(station.context, zmq.PUSH)
        self._reports, self._reports_endpoint = bind_anywhere(station.context, zmq.PULL)
        self._greetings: dict[str, str] = {}
        self._children: list[Child] = []
        self._chief_cycle = self._next_cycle - 1
        self._check_due_s = 0.0

    def launch(self, stack: ExitStack, upload: Upload, is_lockstep: bool) -> None:
        shared = self._scenario, is_lockstep, self._station.target, self._reports_endpoint
        for name in ("LEO", "DRO-A"):
            self._children.append(child := Child(name, "ground_sim.nodes.process", [name]))
            stack.callback(child.stop)
        for child, its_upload in zip(self._children, (None, upload), strict=True):
            child.hand(Launch(*shared, self._truth_endpoint, its_upload))
        while len(self._greetings) < len(self._children):
            self._listen(_CHECK_S)
        self._waiting.append(self._greetings["dro_a"].encode())

    def fly_in_lockstep(self) -> None:
        cycles = self._scenario.cycles
        self._station.command("start", cycles=cycles)
        for downtime in self._scenario.downtimes("dro_b"):
            self._run_up_to(downtime.start)
            self._station.await_disk()
            self._station.take_down()
            self._station.bring_up()
        self._run_up_to(cycles)

    def _run_up_to(self, stop_cycle: int) -> None:
        """Send the signals before a cycle, as fast as they are taken, and hear them through."""
        solutions, reached, reached_s = self._telemetry.solutions, (0, 0), time.monotonic()
        while not (stop_cycle - 1 in solutions if stop_cycle else self._chief_cycle >= -1):
            self._listen(0.0 if self._feed(stop_cycle) else 0.01)
            if reached != (reached := (self._chief_cycle, len(solutions))):
                reached_s = time.monotonic()
            elif time.monotonic() - reached_s > _STALL_S:
                raise RunError(
                    f"no node has made progress for {_STALL_S:g} s: DRO-A is at cycle "
                    f"{self._chief_cycle} and DRO-B at cycle {len(solutions)}"
                )

    def fly_paced(self, speed: float) -> None:
        """Each signal leaves half a period before DRO-B's deadline for it."""
        scenario, period_s = self._scenario, self._scenario.step_s / speed
        self._run_up_to(0)
        lead_s = _LEAD_S + period_s / 2
        # Read before the command leaves, so that its time on the way offsets the signals' own.
        origin_s = time.monotonic() + _LEAD_S
        self._station.command("start", speed=speed, lead_s=lead_s, cycles=scenario.cycles)
        changes = deque(
            (cycle, change)
            for downtime in scenario.downtimes("dro_b")
            for cycle, change in (
                (downtime.start, self._station.take_down),
                (downtime.stop, self._station.bring_up),
            )
        )
        while self._next_cycle <= scenario.cycles:
            elapsed_s = time.monotonic() - origin_s
            due_cycle = min(int(elapsed_s // period_s), scenario.cycles)
            if changes and changes[0][0] <= min(due_cycle, self._next_cycle):
                changes.popleft()[1]()
            elif self._next_cycle == due_cycle == scenario.cycles:
                break
            self._feed(min(due_cycle + 1, changes[0][0] if changes else scenario.cycles))
            self._listen(self._next_cycle * period_s - elapsed_s)
        while self._station.command("status", REMOTE_SILENCE_S)["running"]:
            self._listen(_CHECK_S)

    def finish(self) -> None:
        self._waiting.append(b"")
        until_s = time.monotonic() + _STALL_S
        while len(self._telemetry.channels) < len(self._children):
            self._feed(0)
            self._listen(_CHECK_S)
            if time.monotonic() > until_s:
                raise RunError("the LEO node or the DRO-A node did not finish")
        self._telemetry.status = self._station.finish()
        while self._station.solutions.poll(100):
            self._telemetry.hear(self._station.solutions.recv())

    def _feed(self, stop_cycle: int) -> bool:
        """Send a batch of the signals before a cycle. Returns whether more could go at once."""
        for _ in range(_BATCH):
            if not self._waiting:
                if self._next_cycle >= stop_cycle:
                    return False
                self._waiting.append(next(self._signals))
                self._next_cycle += 1
            try:
                self._truth.send(self._waiting[0], zmq.NOBLOCK)
            except zmq.Again:
                return False
            self._waiting.popleft()
        return True

    def _listen(self, wait_s: float) -> None:
        """Take what has come; if that is nothing, sleep. Waking for each frame would cost more."""
        if not self._take_frames():
            time.sleep(min(max(wait_s, 0.0), _CHECK_S))
        if time.monotonic() >= self._check_due_s:
            self._check_due_s = time.monotonic() + _CHECK_S
            for child in self._children:
                child.check()
            self._station.check()
            self._show_progress()

    def _take_frames(self) -> bool:
        """Returns whether there are more."""
        has_more = False
        solutions = self._station.solutions
        for socket, hear in ((solutions, self._telemetry.hear), (self._reports, self._hear_report)):
            try:
                for _ in range(_BATCH):
                    hear(socket.recv(zmq.NOBLOCK))
                has_more = True
            except zmq.Again:
                pass
        return has_more

    def _hear_report(self, frame: bytes) -> None:
        sender, kind, content = msgpack.unpackb(frame)
        if kind == "estimate":
            self._telemetry.chief_estimates.append(content)
            self._chief_cycle = int.from_bytes(content[:8], "little", signed=True)
        elif kind == "counts":
            self._telemetry.channels[sender] = content
        else:
            self._greetings[sender] = content

    def _show_progress(self) -> None:
        scenario, solutions = self._scenario, self._telemetry.solutions
        if self._next_cycle > -scenario.warmup_cycles:
            reached = next(reversed(solutions)) if solutions else min(self._chief_cycle, -1)
            total = scenario.warmup_cycles + scenario.cycles
            self._progress("Flying", scenario.warmup_cycles + reached + 1, total)

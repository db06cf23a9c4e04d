"""The `zmq` transport. This process is the truth generator and the ground; the nodes are others."""

import math
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from flight.node.link import Address
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.common.errors import RunError
from ground_sim.common.progress import Progress, stage
from ground_sim.ops.flights.direct import deputy_configuration
from ground_sim.ops.flights.ground import CHECK_S, Ground
from ground_sim.ops.flights.losses import PacedLosses, fill_from_recording, received
from ground_sim.ops.flights.stall import StallTimer
from ground_sim.ops.flights.steering import require_unsteered
from ground_sim.ops.flights.uplink import KEPT_CYCLES
from ground_sim.ops.node.children import Child
from ground_sim.ops.node.client import NoAnswerError, RejectedError
from ground_sim.ops.node.hold import STALL_S, Station
from ground_sim.sim.peers.chief import Upload
from ground_sim.sim.peers.outsider import invite
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World

_LEAD_S = 0.2  # From the answer to `start` until the first signal of a paced flight.
_AHEAD_CYCLES = KEPT_CYCLES // 8  # How far the peers may run ahead of DRO-B in lockstep.
_PAUSE_S = 1.0  # In lockstep, a pause this long may be a broken connection.
# A node of 0.1.0 is sent some frames twice when the peers connect again, so they wait longer.
_RELEASE_1_PAUSE_S = 5.0
_LONGEST_STALL_S = 45.0
_LAST_SOLUTION_S = 3.0  # Longer than a way to the Moon and back.
_RECOVERY_S = 1.0  # For a paced node that is back to catch up, or for the last frames to reach it.


def fly_distributed(
    scenario: Scenario,
    world: World,
    telemetry: Telemetry,
    station: Station,
    peers: list[Child],
    speed: float | None,
    outside: Mapping[str, Address],
    progress: Progress,
) -> None:
    """Flies in lockstep or, given a speed, against the clock. The warm-up is never paced.

    Raises RunError if the flight ends early, loses messages unordered by the scenario, or is
    steered by an operator.
    """
    with stage(progress, "Starting the nodes"):
        station.configure(deputy_configuration(scenario, world))
        for burn in onboard.burn_commands(scenario, keeping=world.keeping):
            station.insist("burn", **burn)
        ground = Ground(scenario, world, telemetry, station, progress)
        invite(outside, progress)
        ground.launch(peers, Upload.draw(scenario, world), speed, outside)
    try:
        if speed is None:
            _Lockstep(ground).fly()
        else:
            _Paced(ground, speed).fly()
    except RejectedError as error:
        raise RunError(str(error)) from None
    finally:
        telemetry.status = telemetry.status or station.contact.report
        if station.contact.report.get("claim", {}).get("ended_by") == "shutdown":
            _hear_the_rest(ground)  # Its recording is out of reach.


def _finish(ground: Ground) -> None:
    station, telemetry = ground.station, ground.telemetry
    telemetry.status = station.finish()
    if not telemetry.has_heard_all:
        _hear_the_rest(ground)
    if not telemetry.has_heard_all:  # The events that we missed may tell of a command.
        fill_from_recording(station.folder, telemetry, is_ended=True)
    require_unsteered(ground.scenario, telemetry.events, station.sent)


def _hear_the_rest(ground: Ground) -> None:
    while ground.station.solutions.poll(100):
        ground.telemetry.hear(ground.station.solutions.recv())


def _feed_ahead(ground: Ground, reached_cycle: int, stop_cycle: int) -> None:
    ground.listen(0.0 if ground.feed(min(stop_cycle, reached_cycle + _AHEAD_CYCLES)) else 0.01)


class _Lockstep:
    """A flight in which each of DRO-B's cycles waits for its messages."""

    def __init__(self, ground: Ground) -> None:
        self._ground, self._station = ground, ground.station
        self._flown_cycles = 0  # The most that DRO-B has told of.
        self._pause_s = _RELEASE_1_PAUSE_S if self._station.is_release_1 else _PAUSE_S
        self._has_started = False

    def fly(self) -> None:
        ground, station = self._ground, self._station
        self._resume()
        for downtime in ground.scenario.downtimes("dro_b"):
            self._run_up_to(downtime.start)
            station.take_down()
            station.bring_up()
            self._resume()
        self._run_up_to(ground.scenario.cycles)
        ground.telemetry.channels = ground.order("finish")
        _finish(ground)

    def _run_up_to(self, stop_cycle: int) -> None:
        """Returns once the cycles before this one are on DRO-B's disk, safe from a kill."""
        ground, pauses = self._ground, 0
        reached, reached_s = (0, 0), time.monotonic()
        while True:
            flown = max(ground.heard_cycles, self._flown_cycles)
            if reached != (ground.chief_cycle, flown):
                reached = ground.chief_cycle, flown
                pauses, reached_s = 0, time.monotonic()
            if flown >= stop_cycle and self._cycles(self._station.await_disk()) >= stop_cycle:
                return
            _feed_ahead(ground, min(flown, ground.chief_cycle), stop_cycle)
            if time.monotonic() - reached_s < self._pause_s:
                continue
            pauses += 1
            if pauses * self._pause_s > _LONGEST_STALL_S:
                raise RunError(
                    f"the flight has stalled: DRO-A is at cycle {ground.chief_cycle} and DRO-B at "
                    f"cycle {flown}"
                )
            self._resume()
            reached_s = time.monotonic()

    def _cycles(self, status: dict[str, Any]) -> int:
        return self._ground.heard_cycles if status["cycles"] is None else int(status["cycles"])

    def _resume(self) -> None:
        """Silence both links, ask DRO-B what it has had, and have the peers go on from there."""
        ground, station = self._ground, self._station
        ground.order("hang_up")
        if station.is_release_1:
            # Frames may still be queued there, so its counts do not say where to go on from.
            status, heard = station.status(), None
        else:
            status = station.status("drop_links")
            heard = status["links"]
        self._flown_cycles = self._cycles(status)
        if not status["running"] and self._flown_cycles < ground.scenario.cycles:
            self._start(status)
        if not all(ground.order("resume", self._flown_cycles, heard).values()):
            raise RunError(
                f"DRO-B has gone back to cycle {self._flown_cycles}, further than the peers can "
                "send again; is its disk full?"
            )

    def _start(self, status: dict[str, Any]) -> None:
        # With no claim for it to end, an operator's `stop` shows only in this way.
        if self._station.is_release_1 and self._has_started and status["running"] is False:
            raise RunError(f"an operator stopped DRO-B at cycle {self._flown_cycles}")
        with suppress(NoAnswerError, RejectedError):  # `_run_up_to` will then try again.
            cycles = self._ground.scenario.cycles - self._flown_cycles
            self._station.command("start", 2.0, cycles=cycles)
            self._has_started = True


class _Paced:
    """A flight against the clock. Signals leave half a period before DRO-B's cycle is due."""

    def __init__(self, ground: Ground, speed: float) -> None:
        self._ground, self._station, self._speed = ground, ground.station, speed
        self._losses = PacedLosses(ground.scenario)
        self._ended_process: float | None = None  # Set until its successor is heard from.
        self._recovered_s = math.inf

    def fly(self) -> None:
        ground, station = self._ground, self._station
        self._warm_up()
        asked_s = time.monotonic()
        self._losses.count_from(station.status())
        round_trip_s, breaks = time.monotonic() - asked_s, station.contact.breaks
        ground.times_solutions = True
        self._send_signals(round_trip_s)
        self._await_last_solution()
        ground.times_solutions = False
        while station.status()["running"]:
            ground.listen(CHECK_S)
        channels = ground.telemetry.channels = ground.order("finish")
        self._await_last_messages(sum(counts["sent"] for counts in channels.values()))
        _finish(ground)
        self._losses.require_none(ground.telemetry, has_redialled=station.contact.breaks > breaks)

    def _warm_up(self) -> None:
        ground, timer = self._ground, StallTimer(STALL_S)
        while (reached := ground.chief_cycle) < -1:
            if timer.has_stalled(reached):
                raise RunError(f"the warm-up has stalled for {STALL_S:g} s, at cycle {reached}")
            _feed_ahead(ground, ground.chief_cycle, 0)

    def _send_signals(self, round_trip_s: float) -> None:
        ground, scenario = self._ground, self._ground.scenario
        period_s = scenario.step_s / self._speed
        wait_s = round_trip_s + _LEAD_S  # No signal can leave until `start` has been answered.
        # Read before the command leaves, so that its time on the way offsets the signals' own.
        origin_s, lead_s = time.monotonic() + wait_s, wait_s + period_s / 2
        self._station.command("start", speed=self._speed, lead_s=lead_s, cycles=scenario.cycles)
        changes = deque(
            change
            for downtime in scenario.downtimes("dro_b")
            for change in (
                (downtime.start, self._take_down),
                (downtime.stop, self._station.bring_up),
            )
        )
        while ground.next_cycle <= scenario.cycles:
            elapsed_s = time.monotonic() - origin_s
            due_cycle = min(int(elapsed_s // period_s), scenario.cycles)
            if changes and changes[0][0] <= min(due_cycle, ground.next_cycle):
                _, take_down_or_bring_up = changes.popleft()
                take_down_or_bring_up()
            elif ground.next_cycle == due_cycle == scenario.cycles:
                break
            ground.feed(min(due_cycle + 1, changes[0][0] if changes else scenario.cycles))
            ground.listen(ground.next_cycle * period_s - elapsed_s)
            self._watch_recovery()

    def _await_last_solution(self) -> None:
        """Sends no command, since waiting for its answer would delay the solutions being timed."""
        ground, period_s = self._ground, self._ground.scenario.step_s / self._speed
        timer = StallTimer(period_s + _LAST_SOLUTION_S)
        while ground.heard_cycles < ground.scenario.cycles:
            if timer.has_stalled(ground.heard_cycles):
                return
            ground.listen(CHECK_S)

    def _await_last_messages(self, sent: int) -> None:
        """Messages still in a slow network arrive a period apart, so a longer gap ends the wait."""
        ground, period_s = self._ground, self._ground.scenario.step_s / self._speed
        timer = StallTimer(period_s + _RECOVERY_S)
        while (heard := received(self._station.status())) < sent:
            if timer.has_stalled(heard):
                return
            ground.listen(CHECK_S)

    def _take_down(self) -> None:
        self._losses.count_up_to(status := self._station.await_disk())
        self._ended_process, self._recovered_s = _process_mark(status), math.inf
        self._station.take_down()

    def _watch_recovery(self) -> None:
        """What an ordered restart costs is not counted, up to a moment after the node is back."""
        report = self._station.contact.report
        if self._ended_process not in (None, _process_mark(report)):
            self._ended_process, self._recovered_s = None, time.monotonic() + _RECOVERY_S
        elif time.monotonic() > self._recovered_s:
            self._losses.count_from(report)
            self._recovered_s = math.inf


def _process_mark(report: dict[str, Any]) -> float:
    """Identifies a node's process by the time it took to start, which no two share exactly."""
    return float(report["process"]["start_s"])

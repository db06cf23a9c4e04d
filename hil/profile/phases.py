"""The measurements of a node that make up a profile. Each is a new flight on the same messages."""

import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from flight import recording
from flight.node import link
from ground_sim.analysis.results.timing import Timing
from ground_sim.analysis.timing_statistics import (
    SHORTEST_TRIAL_S,
    fewest_samples,
    sustained_rate_hz,
)
from ground_sim.common.errors import InputError, RunError
from ground_sim.ops.node.children import FlightProcess
from ground_sim.ops.node.client import RejectedError, copy_segments
from ground_sim.ops.node.hold import Station
from ground_sim.ops.recordings.history import read_history
from ground_sim.ops.recordings.log import FlightLog
from hil.profile.driver import Hops, Replies, drive
from hil.profile.monitor import Monitor
from hil.workload import Workload

_SUSTAINED_PERCENT = 99.0  # A rate is sustained if this many of its deadlines are met.
_RATE_STEP, _MOST_TRIALS = 0.8, 24
_THROUGHPUT_CYCLES, _MOST_THROUGHPUT_FLIGHTS = 10_000, 8
_LEAD_S = 0.05  # From the `start` command until the first frames leave.
_LAST_SOLUTION_S = 0.5  # How long a paced flight's last solution may be overdue.
_PROCESS_KEYS = ("cpu_s", "rss_mb", "peak_rss_mb", "machine", "realtime", "compile_s")


@dataclass(frozen=True)
class Flight:
    replies: Replies
    status: dict[str, Any]  # The node's housekeeping at the end.

    @property
    def lost_frames(self) -> int:
        return int(self.status["fates"]["too_old"] + self.status["fates"]["too_early"])


@dataclass(frozen=True)
class PacedFlight(Flight):
    cpu_share: float


@dataclass(frozen=True)
class Throughput:
    cycles: int
    duration_s: float

    @property
    def sustained_hz(self) -> float | None:
        return sustained_rate_hz(self.cycles, self.duration_s)


@dataclass(frozen=True)
class HighestRate:
    hz: float | None
    is_lower_bound: bool = False  # Whether the workload was too short to try a higher one.


class Bench:
    """A node and a workload for it. Any method raises RunError if the node is lost or restarts."""

    def __init__(self, station: Station, workload: Workload, monitor: Monitor) -> None:
        self._station, self._workload, self._monitor = station, workload, monitor

    def check(self) -> None:
        self._station.check()
        self._monitor.note(self._station.contact.report)

    def status(self) -> dict[str, Any]:
        self._monitor.note(status := self._command("status"))
        return status

    def _command(self, name: str, **arguments: Any) -> dict[str, Any]:
        def should_wait() -> bool:
            self.check()
            return True

        try:
            return self._station.command(name, should_wait=should_wait, **arguments)
        except RejectedError as error:
            self._monitor.note(self._station.status())  # A restart would be the real cause.
            raise RunError(str(error)) from None

    @contextmanager
    def _flight(self) -> Iterator[Hops]:
        station = self._station
        station.configure(self._workload.configuration)
        _require_housekeeping(station.contact.report)
        for burn in self._workload.burns:
            self._command("burn", **burn)
        ports = link.LEO_PORT, link.DRO_A_PORT
        links = [station.target.connect(station.context, zmq.PUSH, port) for port in ports]
        try:
            # This discards the last flight's solutions, and the links connect meanwhile.
            while station.solutions.poll(200):
                station.solutions.recv()
            self.check()
            yield Hops(links[0], links[1], station.solutions, self.check)
        finally:
            for each in links:
                each.close()
        self._command("stop")

    def lockstep(self, period_ns: float, cycles: int | None = None) -> Flight:
        """A cycle runs as soon as its frames have come."""
        with self._flight() as hops:
            self._command("start")
            replies = drive(hops, self._workload.cycles[:cycles], period_ns)
            status = self.status()
        return Flight(replies, status)

    def paced(self, rate_hz: float, cycles: int | None = None) -> PacedFlight:
        """A cycle runs at its deadline, and its frames leave half a period before that."""
        frames, period_s = self._workload.cycles[:cycles], 1 / rate_hz
        with self._flight() as hops:
            cpu_before_s = self.status()["process"]["cpu_s"]
            origin_ns = time.monotonic_ns() + round(_LEAD_S * 1e9)
            speed = rate_hz * self._workload.scenario.step_s
            self._command("start", speed=speed, lead_s=_LEAD_S + period_s / 2, cycles=len(frames))
            # We wait for the last solution, since asking for the status costs the node CPU time.
            last_wait_ns = (period_s + _LAST_SOLUTION_S) * 1e9
            replies = drive(
                hops, frames, period_s * 1e9, origin_ns=origin_ns, last_wait_ns=last_wait_ns
            )
            while (status := self.status())["running"]:
                time.sleep(0.05)
            flown_s = max((time.monotonic_ns() - origin_ns) / 1e9, len(frames) * period_s)
        return PacedFlight(replies, status, (status["process"]["cpu_s"] - cpu_before_s) / flown_s)

    def fetch_timing(self, flight: PacedFlight, folder: Path) -> Timing:
        """Of the last flight, whose recording is copied into the profile's folder."""
        segments = self._command("stop")["segments"]
        copy_segments(self._command, segments, folder / recording.FOLDER)
        timing, status = None, self.status()
        if segments:
            timing = read_history(FlightLog(folder), flight.replies.ground_times()).timing
        if timing is None or len(timing.cycles) < status["cycles"]:
            cause = status["storage"]["last_error"]
            raise RunError(f"the node could not record its timings: {cause}")
        return timing

    def throughput(self) -> Throughput:
        """Lockstep at full speed, flown again if a few flights can make up a long enough trial."""
        cycles, duration_s = 0, 0.0
        for flights in range(1, _MOST_THROUGHPUT_FLIGHTS + 1):
            replies = self.lockstep(0.0, _THROUGHPUT_CYCLES).replies
            cycles += replies.answered_cycles
            duration_s += replies.arrivals_ns[-1] / 1e9
            cannot_be_long_enough = (
                duration_s / flights * _MOST_THROUGHPUT_FLIGHTS < SHORTEST_TRIAL_S
            )
            if cannot_be_long_enough or duration_s >= SHORTEST_TRIAL_S:
                break
        return Throughput(cycles, duration_s)

    def highest_rate(self, ceiling_hz: float, lost_anyway: int) -> HighestRate:
        """Steps down from a ceiling until a trial meets its deadlines and loses no frame.

        `lost_anyway` is how many frames the scenario's own faults cost in a whole flight.
        """
        available, fewest = len(self._workload.cycles), fewest_samples(_SUSTAINED_PERCENT)
        if available < fewest:
            return HighestRate(None)
        first_hz = min(ceiling_hz, available / SHORTEST_TRIAL_S)
        for trial in range(_MOST_TRIALS):
            rate_hz = first_hz * _RATE_STEP**trial
            cycles = max(math.ceil(rate_hz * SHORTEST_TRIAL_S), fewest)
            flight = self.paced(rate_hz, cycles)
            met_percent = 100 * (cycles - flight.status["deadline_misses"]) / cycles
            if met_percent >= _SUSTAINED_PERCENT and flight.lost_frames <= lost_anyway:
                return HighestRate(rate_hz, is_lower_bound=trial == 0 and first_hz < ceiling_hz)
        return HighestRate(None)


def _require_housekeeping(report: dict[str, Any]) -> None:
    """A user's own node can be flown without these keys, but it cannot be profiled."""
    lacking = [key for key in ("deadline_misses", "sent_bytes") if key not in report]
    lacking += [f"process.{key}" for key in _PROCESS_KEYS if key not in report["process"]]
    if lacking:
        raise InputError(
            f"the node cannot be profiled: its housekeeping lacks {', '.join(lacking)}"
        )


def start_time_s(is_cold: bool) -> float:
    """From launching a node here until it is ready. A cold one has an empty kernel cache."""
    with tempfile.TemporaryDirectory() as scratch:
        began_s = time.monotonic()
        cache = {"NUMBA_CACHE_DIR": scratch} if is_cold else {}
        node = FlightProcess(Path(scratch, "state"), 0, (), **cache)
        try:
            node.await_address()
            return time.monotonic() - began_s
        finally:
            node.stop()

"""The measurements that make up a profile. Each is a new flight on the same messages."""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from flight import messages
from flight.common.arrays import Bools, Ints
from flight.node import link
from flight.node.link import Socket
from flight.storage import recording
from flight.system import realtime
from ground_sim.nodes.process import LOOPBACK
from ground_sim.station.children import Child, FlightProcess
from ground_sim.station.hold import Station
from hil.profile.driver import Hops, drive
from hil.workload import Workload

# A rate is sustained if this share of its deadlines is met.
SUSTAINED_SHARE = 0.99
_TRIAL_S, _RATE_STEP, _MOST_TRIALS = 1.0, 0.8, 24
_LEAD_S = 0.05
_SOLUTION_BYTES = 500
_BASELINES = "hil.profile.baselines"


@dataclass(frozen=True)
class Timings:
    """From the node's recording: a row for each cycle, in ns of the node's own clock."""

    began_ns: Ints
    stages_ns: Ints  # In the order of `recording.STAGES`.
    late_ns: Ints
    is_measured: Bools  # Whether it took a measurement, its own or an earlier cycle's late one.

    @classmethod
    def read(cls, folder: Path) -> "Timings":
        rows = [
            (entry.time_ns, *entry.times_ns, _is_measured(entry))
            for entry in recording.Reader(folder)
            if entry.kind == recording.CYCLE
        ]
        table = np.array(rows, np.int64).reshape(-1, len(recording.STAGES) + 3)
        return cls(table[:, 0], table[:, 1:-2], table[:, -2], table[:, -1].astype(bool))

    def samples_ns(self) -> dict[str, Ints]:
        """By figure. A cycle with no measurement does less, and would flatter the others."""
        stages_ns = dict(zip(recording.STAGES, self.stages_ns.T, strict=True))
        totals_ns = {
            "step": stages_ns["propagate"] + stages_ns["update"],
            "cycle": self.stages_ns.sum(axis=1),
        }
        return {
            **{f"{name}_us": ns[self.is_measured] for name, ns in (stages_ns | totals_ns).items()},
            **{f"unmeasured_{name}_us": ns[~self.is_measured] for name, ns in totals_ns.items()},
            "jitter_us": self.late_ns,
        }


def _is_measured(cycle: recording.Entry) -> bool:
    solution = messages.decode(cycle.solution)
    return isinstance(solution, messages.Solution) and bool(solution.innovations)


class Bench:
    """A node and a workload for it."""

    def __init__(self, station: Station, workload: Workload) -> None:
        self._station, self._workload = station, workload

    @contextmanager
    def _flight(self) -> Iterator[Hops]:
        station = self._station
        station.configure(self._workload.configuration)
        for burn in self._workload.burns:
            station.insist("burn", **burn)
        ports = link.LEO_PORT, link.DRO_A_PORT
        links = [station.target.connect(station.context, zmq.PUSH, port) for port in ports]
        while station.solutions.poll(200):  # The last flight's; and the links connect meanwhile.
            station.solutions.recv()
        try:
            yield Hops(links[0], links[1], station.solutions, station.check)
        finally:
            for each in links:
                each.close()
        station.command("stop")

    def latency_ns(self, period_ns: float) -> Ints:
        """In lockstep, where a cycle runs as soon as its inputs have come."""
        with self._flight() as hops:
            self._station.command("start")
            return drive(hops, self._workload.cycles, period_ns).latencies_ns(period_ns)

    def throughput_hz(self, cycles: int | None = None) -> float:
        frames = self._workload.cycles[:cycles]
        with self._flight() as hops:
            self._station.command("start")
            return len(frames) / (drive(hops, frames, 0.0).arrivals_ns[-1] / 1e9)

    def paced(self, rate_hz: float, cycles: int | None = None) -> dict[str, Any]:
        """Returns the node's housekeeping at the end, with its share of a processor."""
        frames, command = self._workload.cycles[:cycles], self._station.command
        with self._flight() as hops:
            before, began_s = command("status"), time.monotonic()
            lead_s, speed = _LEAD_S + 0.5 / rate_hz, rate_hz * self._workload.scenario.step_s
            origin_ns = time.monotonic_ns() + round(_LEAD_S * 1e9)
            command("start", speed=speed, lead_s=lead_s, cycles=len(frames))
            drive(hops, frames, 1e9 / rate_hz, origin_ns=origin_ns, last_wait_ns=0)
            while (status := command("status"))["running"]:
                time.sleep(0.01)
            cpu_s = status["process"]["cpu_s"] - before["process"]["cpu_s"]
            return status | {"cpu_share": cpu_s / (time.monotonic() - began_s)}

    def highest_rate_hz(self, ceiling_hz: float) -> float | None:
        """Steps down from a ceiling until a trial meets its deadlines and loses no message."""
        for trial in range(_MOST_TRIALS):
            rate_hz = ceiling_hz * _RATE_STEP**trial
            status = self.paced(rate_hz, max(round(rate_hz * _TRIAL_S), 100))
            lost = status["fates"]["too_old"] + status["fates"]["too_early"]
            if not lost and status["deadline_misses"] <= (1 - SUSTAINED_SHARE) * status["cycles"]:
                return rate_hz
        return None


def _priority(is_realtime: bool) -> str:
    return str(realtime.DEFAULT_PRIORITY * is_realtime)


def bare_latency_ns(workload: Workload, period_ns: float, is_realtime: bool) -> Ints:
    """The same frames on the same schedule, to a process that only replies."""
    child = Child("echo", _BASELINES, ["echo", _priority(is_realtime), str(_SOLUTION_BYTES)])
    context: zmq.Context[Socket] = zmq.Context()
    try:
        sockets = [context.socket(kind) for kind in (zmq.PUSH, zmq.PUSH, zmq.PULL)]
        for socket, port in zip(sockets, (child.read_line(None) or "").split(), strict=True):
            socket.hwm = 4096
            socket.connect(f"{LOOPBACK}:{port}")
        time.sleep(0.2)
        hops = Hops(sockets[0], sockets[1], sockets[2], child.check)
        joined = [([b"".join(leo)], [b"".join(chief)]) for leo, chief in workload.cycles]
        return drive(hops, joined, period_ns).latencies_ns(period_ns)
    finally:
        context.destroy(linger=0)
        child.stop()


@contextmanager
def empty_loop(period_ns: float, cycles: int, is_realtime: bool) -> Iterator[list[int]]:
    """Runs beside the body, so that both meet the same disturbances. Fills in its latenesses."""
    arguments = ["loop", _priority(is_realtime), str(period_ns), str(cycles)]
    child, late_ns = Child("empty loop", _BASELINES, arguments), list[int]()
    try:
        yield late_ns
        late_ns += json.loads(child.read_line(None) or "")
    finally:
        child.stop()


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

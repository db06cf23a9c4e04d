"""The benchmark's sections. Each takes a scratch folder and yields its figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import zmq

from flight.node import link
from ground_sim.astro.timescales import DAY_S
from ground_sim.ops.node.hold import Station
from hil.profile.driver import Hops, drive
from hil.profile.plan import Plan
from hil.profile.profiling import profile
from hil.workload import make_workload
from tests.benchmarks.releases import THIS_RELEASE
from tests.benchmarks.steps import measure

_USUAL_CYCLES = 57_600


@dataclass(frozen=True)
class Figure:
    name: str
    value: float | None
    at_least: float | None = None
    at_most: float | None = None

    def row(self) -> list[object]:
        limit = self.at_most if self.at_least is None else self.at_least
        if limit is None or self.value is None:
            return [self.name, self.value, "", ""]
        is_met = self.value <= limit if self.at_least is None else self.value >= limit
        sense = "at most" if self.at_least is None else "at least"
        return [self.name, self.value, f"{sense} {limit:g}", "met" if is_met else "MISSED"]


def kernels(_: Path) -> Iterator[Figure]:
    us = measure()
    yield from (Figure(f"{name} (us)", value) for name, value in us.items())
    brahe_us = min(us["brahe step, native"], us["brahe step, Python range"])
    yield Figure("brahe's quickest step / ours", brahe_us / us["dronav step"], at_least=20)
    yield Figure("filterpy's step / ours", us["filterpy step"] / us["dronav step"], at_least=80)
    yield Figure("our cycle / brahe's quickest step", us["dronav cycle"] / brahe_us, at_most=0.5)
    yield Figure("brahe's 70x70 / ours", us["brahe 70x70"] / us["dronav 70x70"], at_least=3)


def node(scratch: Path) -> Iterator[Figure]:
    summary = profile(Plan(is_realtime=True), scratch)
    for key in ("step_us", "cycle_us", "jitter_us", "latency_us", "bare_latency_us"):
        yield from (Figure(f"{key}.{each}", summary[key][each]) for each in ("p50", "p99"))
    ratio = summary["latency_us"]["p50"] / summary["bare_latency_us"]["p50"]
    yield Figure("latency / a bare exchange's", ratio, at_most=3)
    yield Figure("misses in 10,000 cycles at 1 kHz", summary["deadline_misses"])
    yield Figure("misses of an empty loop beside it", summary["empty_loop_misses"])
    yield Figure("highest rate sustained (Hz)", summary["max_rate_hz"], at_least=1000)
    yield Figure("peak memory (MB)", summary["peak_rss_mb"], at_most=250)
    yield Figure("warm start (s)", summary["warm_start_s"], at_most=3)
    yield Figure("cold start (s)", summary["cold_start_s"])
    yield Figure(f"scheduler: {summary['realtime']['scheduler']}", None)


def _wall_s(out: Path, *arguments: str) -> float:
    return THIS_RELEASE.dronav(out, *arguments).wall_s


def runs(scratch: Path) -> Iterator[Figure]:
    THIS_RELEASE.warm_up(scratch)
    zmq_s = _wall_s(scratch / "zmq", "run", "near")
    direct_s = _wall_s(scratch / "direct", "run", "near", "--transport", "direct")
    joint_s = _wall_s(scratch / "joint", "run", "near", "--filter", "joint")
    for name, value in (("zmq", zmq_s), ("direct", direct_s), ("joint, zmq", joint_s)):
        yield Figure(f"the 50-day near run, {name} (s)", value)
    yield Figure("times real time, zmq", 50 * DAY_S / zmq_s, at_least=50_000)
    yield Figure("zmq / direct", zmq_s / direct_s, at_most=2)
    yield Figure("joint / differential", joint_s / zmq_s, at_most=2)
    flight_s = _wall_s(scratch / "flight", "run", "near-flight")
    yield Figure("near-flight / near", flight_s / zmq_s, at_most=3)


def workers(scratch: Path) -> Iterator[Figure]:
    """A short campaign, in which starting and reporting weigh heavily, and a full one."""
    sizes = {
        "6 runs of 25 days": ("--runs", "6", "--days", "20", "--warmup-days", "5"),
        "20 runs of 50 days": ("--runs", "20"),
    }
    for size, options in sizes.items():
        campaign = "campaign", "near-stressed", *options
        one_s, two_s = (_wall_s(scratch / size / n, *campaign, "--workers", n) for n in "12")
        yield Figure(f"{size}, one worker (s)", one_s)
        yield Figure("throughput of two workers / one", one_s / two_s, at_least=1.7)


def soak(scratch: Path) -> Iterator[Figure]:
    """One flight of ten times the usual cycles, with the node's memory after each tenth."""
    workload, sizes_mb = make_workload("differential", 10 * _USUAL_CYCLES), []
    with Station(scratch, None) as station:
        station.configure(workload.configuration)
        ports = link.LEO_PORT, link.DRO_A_PORT
        first, second = (station.target.connect(station.context, zmq.PUSH, each) for each in ports)
        station.command("start")
        for start in range(0, len(workload.cycles), _USUAL_CYCLES):
            frames = workload.cycles[start : start + _USUAL_CYCLES]
            hops = Hops(first, second, station.solutions, station.check)
            drive(hops, frames, 0.0, first_cycle=start)
            process = station.command("status")["process"]
            sizes_mb.append(process["rss_mb"])
    yield Figure("memory after one usual run (MB)", sizes_mb[0])
    yield Figure("memory after five (MB)", sizes_mb[4])
    yield Figure("memory after ten (MB)", sizes_mb[-1])
    yield Figure("after ten / after one", sizes_mb[-1] / sizes_mb[0], at_most=1.02)
    yield Figure("peak memory (MB)", process["peak_rss_mb"], at_most=250)

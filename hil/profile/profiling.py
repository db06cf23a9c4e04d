"""Runs a profile's phases, and gathers their figures."""

import gc
import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from flight.common.arrays import Floats, Ints
from flight.storage import recording
from ground_sim.common.errors import RunError
from ground_sim.common.invocation import made_by
from ground_sim.common.progress import Progress, silent, stage
from ground_sim.results import output
from ground_sim.run.compiling import compile_once
from ground_sim.scenario.loading import write_scenario
from ground_sim.station.hold import Station
from hil.profile import phases, presentation
from hil.profile.figures import DISTRIBUTIONS, PERCENTILES
from hil.profile.phases import Bench, Timings
from hil.profile.plan import Plan
from hil.profile.validity import impossible_figures
from hil.workload import Workload

_THROUGHPUT_CYCLES = 10_000


def profile(plan: Plan, folder: Path, progress: Progress = silent) -> dict[str, Any]:
    """The baselines and start times need processes of their own, so a remote node has none, and
    reports the start-up and compile times that it measured itself."""
    scenario = plan.scenario()
    options = ["--realtime"] if plan.is_realtime else []
    if plan.target is None:
        compile_once(progress)
    with output.new_folder(folder), tempfile.TemporaryDirectory() as scratch:
        with Station(Path(scratch), plan.target, options) as station:
            workload = Workload.of(scenario, station.watching(progress))
            with _no_collection():
                summary, samples_ns, timings = _measure(plan, station, workload, folder, progress)
        if plan.target is None:
            with stage(progress, "Timing the start"):
                summary["warm_start_s"] = phases.start_time_s(is_cold=False)
                cold = plan.times_cold_start
                summary["cold_start_s"] = phases.start_time_s(is_cold=True) if cold else None
        samples_us = {name: values / 1e3 for name, values in samples_ns.items() if len(values)}
        summary |= {name: _percentiles(samples_us.get(name)) for name in DISTRIBUTIONS}
        if faults := impossible_figures(summary):
            raise RunError("the profile has impossible figures: " + "; ".join(faults.values()))
        summary["made_by"] = made_by(scenario.seed)
        write_scenario(folder / output.SCENARIO, scenario)
        presentation.write_trace(folder, timings)
        presentation.write_report(folder, summary, samples_us, timings)
        output.write_json(folder / output.SUMMARY, summary)
    return summary


@contextmanager
def _no_collection() -> Iterator[None]:
    """A pause of ours would count as the node's latency."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _measure(
    plan: Plan, station: Station, workload: Workload, folder: Path, progress: Progress
) -> tuple[dict[str, Any], dict[str, Ints], Timings]:
    bench, period_ns, is_local = Bench(station, workload), 1e9 / plan.rate_hz, plan.target is None
    samples_ns = {}
    with stage(progress, "Latency"):
        samples_ns["latency_us"] = bench.latency_ns(period_ns)
        if is_local:
            bare_ns = phases.bare_latency_ns(workload, period_ns, plan.is_realtime)
            samples_ns["bare_latency_us"] = bare_ns
    with stage(progress, "Paced cycles"), ExitStack() as stack:
        beside = phases.empty_loop(period_ns, len(workload.cycles), plan.is_realtime)
        empty_ns = stack.enter_context(beside) if is_local else []
        status = bench.paced(plan.rate_hz)
    station.command.fetch_recording(folder / recording.FOLDER)
    timings = Timings.read(folder / recording.FOLDER)
    if len(timings.late_ns) < len(workload.cycles):
        raise RunError(f"the node could not record its timings: {status['storage']['last_error']}")
    with stage(progress, "Highest rate"):
        throughput_hz = bench.throughput_hz(_THROUGHPUT_CYCLES)
        max_rate_hz = bench.highest_rate_hz(throughput_hz)
    process = station.command("status")["process"]
    station.release()

    samples_ns |= timings.samples_ns()
    if is_local:
        samples_ns["empty_loop_jitter_us"] = np.array(empty_ns)
    summary = {
        "scenario": workload.scenario.name,
        "is_standard_workload": plan.scenario_name is None,
        "settings": json.loads(json.dumps(dict(plan.settings), default=str)),
        "filter": workload.scenario.filter.name,
        "node": plan.target.address.endpoint() if plan.target else "this machine",
        "machine": process["machine"],
        "realtime": process["realtime"],
        "rate_hz": plan.rate_hz,
        "cycles": status["cycles"],
        "measured_cycles": int(timings.is_measured.sum()),
        "unmeasured_cycles": int((~timings.is_measured).sum()),
        "deadline_misses": status["deadline_misses"],
        "empty_loop_misses": sum(late > period_ns for late in empty_ns) if is_local else None,
        "max_rate_hz": max_rate_hz,
        "throughput_hz": throughput_hz,
        "cpu_percent": 100 * status["cpu_share"],
        "peak_rss_mb": process["peak_rss_mb"],
        "warm_start_s": process["start_s"],
        "cold_start_s": process["compile_s"],
        **{f"{k}_link_bytes": v["bytes"] / status["cycles"] for k, v in status["links"].items()},
        "solution_link_bytes": status["sent_bytes"] / status["cycles"],
        "fates": status["fates"],
    }
    return summary, samples_ns, timings


def _percentiles(values: Floats | None) -> dict[str, float] | None:
    if values is None:
        return None
    found = np.percentile(values, list(PERCENTILES.values()), method="higher")
    return dict(zip(PERCENTILES, found.tolist(), strict=True))

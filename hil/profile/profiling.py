"""Runs a profile's phases, and gathers their figures."""

import gc
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flight import messages
from flight.compiler.arrays import Floats
from flight.node.host.throttling import polling_throttling
from ground_sim.analysis.profile_validity import impossible_figures
from ground_sim.analysis.results import output
from ground_sim.analysis.results.ground_times import GroundTimes, sending_cycle
from ground_sim.analysis.results.timing import Timing
from ground_sim.analysis.timing import timing_figures, timing_samples
from ground_sim.analysis.timing_statistics import distribution
from ground_sim.common.errors import RunError
from ground_sim.common.invocation import made_by, warnings_so_far
from ground_sim.common.progress import Progress, silent, stage
from ground_sim.ops.flights.compiling import compile_once
from ground_sim.ops.node.hold import Station
from ground_sim.report.timing_files import timing_writers
from ground_sim.sim.scenario.keys import LABEL_KEYS, values_by_key
from ground_sim.sim.scenario.loading import write_scenario
from ground_sim.sim.scenario.schema import Scenario
from hil.profile import companions, phases, presentation
from hil.profile.budget import budget_keys
from hil.profile.cautions import cautions
from hil.profile.figures import DISTRIBUTIONS, pace
from hil.profile.monitor import Monitor
from hil.profile.phases import Bench, PacedFlight
from hil.profile.plan import Plan
from hil.workload import Workload

_KEYS_GIVEN_APART = (*LABEL_KEYS, "days", "filter.name")


@dataclass(frozen=True)
class _Measurements:
    figures: dict[str, Any]
    samples: dict[str, Floats]  # By the name of the distribution, and in its unit.
    timing: Timing  # Of the paced flight.
    ground_times: GroundTimes


def profile(plan: Plan, folder: Path, progress: Progress = silent) -> dict[str, Any]:
    """Returns the summary, having written it with the report and the trace."""
    with output.new_folder(folder):
        if plan.target is None:
            compile_once(progress)
        measured = _measure(plan, folder, progress)
        samples = measured.samples
        summary = measured.figures | _description(plan)
        summary |= {name: distribution(samples.get(name, np.empty(0))) for name in DISTRIBUTIONS}
        if faults := impossible_figures(summary):
            raise RunError("the profile has impossible figures: " + "; ".join(faults.values()))
        summary["warnings"] = [*warnings_so_far(), *cautions(summary)]
        summary["scenario_keys"] = _scenario_keys(plan.scenario)
        summary["made_by"] = made_by(plan.scenario.seed)
        summary |= budget_keys(plan.limits, summary)
        write_scenario(folder / output.SCENARIO, plan.scenario)
        # The summary goes first, so that a failure in drawing does not cost the measurements.
        output.write_json(folder / output.SUMMARY, summary)
        for write in timing_writers(folder, measured.timing, measured.ground_times):
            write()
        presentation.write_report(folder, summary, samples, measured.timing)
    return summary


def _description(plan: Plan) -> dict[str, Any]:
    scenario = plan.scenario
    settings = {key: value for key, value in plan.settings.items() if key not in _KEYS_GIVEN_APART}
    return {
        "scenario": scenario.name,
        "is_standard_workload": plan.scenario_name is None,
        "settings": json.loads(json.dumps(settings, default=str)),  # TOML has dates; JSON has none.
        "filter": scenario.filter.name,
        "node": plan.target.address.endpoint() if plan.target else "this machine",
        "cpu_model": None if plan.target else _cpu_model(),
        "rate_hz": plan.rate_hz,
        "step_s": scenario.step_s,
        "speed": scenario.step_s * plan.rate_hz,
        "pace": pace(scenario.step_s, plan.rate_hz),
        "load_share": plan.load_share,
    }


def _cpu_model() -> str | None:
    """Of this machine. x86 kernels name the processor, and a Raspberry Pi's names the board."""
    with suppress(OSError):
        text = Path("/proc/cpuinfo").read_text(errors="replace")
        if found := re.search(r"^(?:model name|Model)\s*: (.+)$", text, re.MULTILINE):
            return found[1]
    return None


def _scenario_keys(scenario: Scenario) -> dict[str, Any]:
    """With these, a comparison can name the key in which two scenarios of one name differ."""
    return {k: value for k, value in values_by_key(scenario).items() if k not in _KEYS_GIVEN_APART}


def _measure(plan: Plan, folder: Path, progress: Progress) -> _Measurements:
    monitor, options = Monitor(), ["--realtime"] if plan.is_realtime else []
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as conditions:
        with Station(Path(scratch), plan.target, options) as station:
            station.require_flyable(plan.scenario)
            workload = Workload.of(plan.scenario, station.watching(progress))
            if plan.target is None:
                conditions.enter_context(polling_throttling(monitor.note_throttling))
                conditions.enter_context(companions.busy_cores(plan.load_share))
            with _no_collection():
                bench = Bench(station, workload, monitor)
                measured = _fly(plan, bench, workload, monitor, folder, progress)
            process = bench.status()["process"]
            station.release()
        with stage(progress, "Timing the start"):
            measured.figures.update(_start_times(plan, process))
    measured.figures.update(monitor.figures())
    return measured


@contextmanager
def _no_collection() -> Iterator[None]:
    """Turns garbage collection off, since a pause here would count as the node's latency."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _fly(
    plan: Plan,
    bench: Bench,
    workload: Workload,
    monitor: Monitor,
    folder: Path,
    progress: Progress,
) -> _Measurements:
    """The baselines need processes beside the node, so a remote one has none."""
    period_ns, is_local = 1e9 / plan.rate_hz, plan.target is None
    with stage(progress, "Latency"):
        lockstep = bench.lockstep(period_ns)
        held_ns = period_ns * _cycles_on_the_links(workload)[lockstep.replies.cycles]
        samples = {"latency_us": (lockstep.replies.latencies_ns(period_ns) + held_ns) / 1e3}
        if is_local:
            bare_ns = companions.bare_latency_ns(workload, period_ns, plan.is_realtime, bench.check)
            samples["bare_latency_us"] = bare_ns / 1e3
        else:
            monitor.forget_earlier_memory()
    with stage(progress, "Paced cycles"), ExitStack() as stack:
        beside = companions.empty_loop(period_ns, len(workload.cycles), plan.is_realtime)
        empty_ns = stack.enter_context(beside) if is_local else []
        paced = bench.paced(plan.rate_hz)
    timing = bench.fetch_timing(paced, folder)
    with stage(progress, "Highest rate"):
        throughput = bench.throughput()
        ceiling_hz = throughput.cycles / throughput.duration_s
        highest = bench.highest_rate(ceiling_hz, lockstep.lost_frames)

    paced_samples = timing_samples(timing)
    samples["paced_latency_us"] = paced_samples.pop("latency_us")
    samples |= paced_samples | {"empty_loop_jitter_us": np.array(empty_ns) / 1e3}
    figures = {
        **timing_figures(timing),
        **_paced_figures(paced),
        "lockstep_measured_cycles": lockstep.replies.measured_cycles,
        "lost_frames": max(paced.lost_frames - lockstep.lost_frames, 0),
        "empty_loop_misses": sum(late > period_ns for late in empty_ns) if is_local else None,
        "max_rate_hz": highest.hz,
        "max_rate_is_lower_bound": highest.is_lower_bound,
        "throughput_hz": throughput.sustained_hz,
        "throughput_trial_s": throughput.duration_s,
    }
    if is_local:  # There is only one clock.
        figures["clock_drift_ppm"] = figures["clock_drift_sigma_ppm"] = None
    return _Measurements(figures, samples, timing, paced.replies.ground_times())


def _cycles_on_the_links(workload: Workload) -> Floats:
    """For each cycle, how many cycles the scenario's links have held its oldest frame back."""
    scenario, held_cycles = workload.scenario, np.zeros(len(workload.cycles))
    for cycle, (from_leo, from_chief) in enumerate(workload.cycles):
        for frame in (*from_leo, *from_chief):
            with suppress(messages.MessageError):  # The scenario's faults have corrupted it.
                since_first_ns = messages.decode(frame).epoch_ns - scenario.first_epoch_ns
                sent_cycle = sending_cycle(since_first_ns, scenario.step_ns)
                held_cycles[cycle] = max(held_cycles[cycle], cycle - sent_cycle)
    return held_cycles


def _paced_figures(paced: PacedFlight) -> dict[str, Any]:
    status, cycles = paced.status, paced.status["cycles"]
    return {
        "machine": status["process"]["machine"],
        "realtime": status["process"]["realtime"],
        "cycles": cycles,
        "deadline_misses": status["deadline_misses"],
        "cpu_percent": 100 * paced.cpu_share,
        **{f"{name}_link_bytes": each["bytes"] / cycles for name, each in status["links"].items()},
        "solution_link_bytes": status["sent_bytes"] / cycles,
        "fates": status["fates"],
    }


def _start_times(plan: Plan, process: dict[str, Any]) -> dict[str, float | None]:
    """A remote node cannot be started for us, so it gives the times that it measured itself."""
    if plan.target is None:
        warm_s = phases.start_time_s(is_cold=False)
        cold_s = phases.start_time_s(is_cold=True) if plan.times_cold_start else None
        return {"warm_start_s": warm_s, "cold_start_s": cold_s}
    # `compile_s` is how long the cache took to fill, at this start or at any time before it. A
    # start that took longer than that may have included it, and so is not known to be warm.
    start_s, compile_s = process["start_s"], process["compile_s"]
    return {
        "warm_start_s": None if compile_s and start_s >= compile_s else start_s,
        "cold_start_s": compile_s if plan.times_cold_start else None,
    }

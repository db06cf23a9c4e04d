"""`dronav run`: fly a scenario and leave its results in a folder."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flight import recording
from ground_sim import output
from ground_sim.client import Target
from ground_sim.compiling import compile_once
from ground_sim.errors import RunError
from ground_sim.progress import Progress, silent, stage
from ground_sim.published import paper_comparison
from ground_sim.report.run_report import write_run_report
from ground_sim.run.bound import cramer_rao_sigmas
from ground_sim.run.direct import fly_direct
from ground_sim.run.distributed import fly_distributed
from ground_sim.run.export import export_tracking
from ground_sim.run.scoring import health, relative_errors
from ground_sim.run.station import Station
from ground_sim.run.telemetry import Solutions, Telemetry
from ground_sim.scenario.loading import write_scenario
from ground_sim.scenario.schema import Scenario
from ground_sim.truth.orbits import read_inputs
from ground_sim.truth.world import World, generate


@dataclass(frozen=True)
class Transport:
    name: str = "zmq"
    speed: float | None = None  # None for lockstep.
    target: Target | None = None  # None to start DRO-B here.


def run_scenario(
    scenario: Scenario, folder: Path, transport: Transport, progress: Progress = silent
) -> dict[str, Any]:
    """Returns the summary. A flight that is cut short keeps its results so far, then raises."""
    began_s, telemetry = time.monotonic(), Telemetry()
    output.require_unused(folder)
    inputs = read_inputs(scenario)
    world, cut_short = None, None
    with output.new_folder(folder):
        try:
            with ExitStack() as stack:
                if transport.target is None:  # A wrong address should not wait for the compiler.
                    compile_once(progress)
                if transport.name == "zmq":  # DRO-B gets ready while the truth is made.
                    station = stack.enter_context(Station(folder, transport.target))
                    compile_once(progress)
                    world = generate(scenario, station.watching(progress), inputs)
                    write_scenario(folder / output.SCENARIO, scenario)
                    fly_distributed(scenario, world, telemetry, station, transport.speed, progress)
                else:
                    world = generate(scenario, progress, inputs)
                    write_scenario(folder / output.SCENARIO, scenario)
                    fly_direct([(scenario, telemetry)], world, folder, progress)
        except (KeyboardInterrupt, RunError) as error:
            if world is None:
                raise
            cut_short = error
        with _uninterrupted(), stage(progress, "Writing the results"):
            summary = _describe(scenario, transport, cut_short)
            summary |= _write_results(folder, scenario, world, telemetry, summary)
            summary["wall_s"] = time.monotonic() - began_s
            output.write_json(folder / output.SUMMARY, summary)
    if cut_short:
        cut_short.add_note(f"The results so far are in {folder}")
        raise cut_short
    return summary


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _describe(
    scenario: Scenario, transport: Transport, cut_short: BaseException | None
) -> dict[str, Any]:
    return {
        "scenario": scenario.name,
        "filter": scenario.filter.name,
        "seed": scenario.seed,
        "transport": transport.name,
        "speed": transport.speed,
        "complete": cut_short is None,
        "cut_short_by": None if cut_short is None else str(cut_short) or "an interruption",
    }


def _write_results(
    folder: Path, scenario: Scenario, world: World, telemetry: Telemetry, about: dict[str, Any]
) -> dict[str, Any]:
    if len(telemetry.solutions) < scenario.cycles or about["speed"]:
        _fill_from_recording(folder, telemetry)
    solutions = Solutions.from_frames(telemetry.solutions)
    errors = relative_errors(scenario, world, solutions)
    bound = cramer_rao_sigmas(scenario, world)
    flown = slice(scenario.warmup_cycles, None)
    separation_m = np.linalg.norm(world.relative_states()[flown, :3], axis=1)
    results = {
        **errors.figures(),
        "converged_day": errors.converged_day(scenario.converged_below_m),
        "paper": paper_comparison(float(separation_m.mean()), scenario.filter.name),
        "cramer_rao_final_m": float(np.linalg.norm(bound[-1, :3])),
        "separation_m": [float(separation_m.min()), float(separation_m.max())],
        "beam_needed_deg": float(world.beam_needed_deg[flown].max()),
        **health(solutions, telemetry),
    }
    output.write_solution(folder, solutions, errors, "DRO-B")
    export_tracking(folder / "tracking", scenario, world)
    shown = about | results
    write_run_report(folder, shown, scenario, world, telemetry, solutions, errors, bound)
    return results


def _fill_from_recording(folder: Path, telemetry: Telemetry) -> None:
    """Add what DRO-B published but that a cut link or a kill kept from us."""
    with suppress(OSError, recording.RecordingError):
        for entry in recording.Reader(folder / recording.FOLDER):
            if entry.kind == recording.CYCLE:
                telemetry.hear(entry.payload[recording.TIMES.size :])
            elif entry.kind == recording.EVENT:
                telemetry.hear(entry.payload)
    telemetry.events = sorted(
        set(telemetry.events), key=lambda each: (each.epoch_ns, each.sequence)
    )

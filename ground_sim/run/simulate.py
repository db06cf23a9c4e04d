"""`dronav run`: fly a scenario and leave its results in a folder."""

import os
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flight.node.link import Address
from flight.system.lifeline import INTERRUPTIONS
from ground_sim.analysis.assessment import Assessment
from ground_sim.common.errors import RunError, describe
from ground_sim.common.invocation import made_by, warn, warnings_so_far
from ground_sim.common.progress import Progress, silent, stage
from ground_sim.nodes.outsider import Outsider
from ground_sim.recorded.extras import Extras, with_extras
from ground_sim.recorded.log import FlightLog
from ground_sim.report.publishing import publish
from ground_sim.results import output
from ground_sim.results.outcome import Results, Simulation
from ground_sim.results.telemetry import Telemetry
from ground_sim.run import export
from ground_sim.run.compiling import compiling
from ground_sim.run.direct import fly_direct
from ground_sim.run.distributed import fly_distributed
from ground_sim.run.ground import start_peers
from ground_sim.run.losses import fill_from_recording, missing_results, refused_inputs
from ground_sim.scenario.loading import write_scenario
from ground_sim.scenario.schema import Scenario
from ground_sim.station.client import Target
from ground_sim.station.hold import Station
from ground_sim.truth.orbits import read_inputs
from ground_sim.truth.world import World, generate

_SUMMARY_BYTES = 2**14


@dataclass(frozen=True)
class Transport:
    name: str = "zmq"
    speed: float | None = None  # None for lockstep.
    target: Target | None = None  # None to start DRO-B here.
    outside: Mapping[str, Address] = field(default_factory=dict)  # The user's own nodes.


def run_scenario(
    scenario: Scenario,
    folder: Path,
    transport: Transport,
    extras: Extras,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Returns the summary. A flight that is cut short, or that loses data, writes the results that
    it has and then raises."""
    began_s, telemetry = time.monotonic(), Telemetry()
    output.require_unused(folder)
    inputs = read_inputs(scenario)
    for name, address in transport.outside.items():  # A port that is taken shows at once.
        Outsider(name, scenario, address).close()
    world: World | None = None
    cut_short: BaseException | None = None
    with output.new_folder(folder), ExitStack() as reserve:
        try:
            with ExitStack() as stack:
                station = None
                if transport.name == "zmq":  # The nodes get ready while the truth is made.
                    station = stack.enter_context(Station(folder, transport.target))
                with compiling(progress):
                    peers = start_peers(stack) if station else []
                    made = generate(
                        scenario, station.watching(progress) if station else progress, inputs
                    )
                reserve.enter_context(_room_for_summary(folder))
                world = made
                write_scenario(folder / output.SCENARIO, scenario)
                if station:
                    fly_distributed(
                        scenario,
                        world,
                        telemetry,
                        station,
                        peers,
                        transport.speed,
                        transport.outside,
                        progress,
                    )
                else:
                    fly_direct([(scenario, telemetry)], world, folder, progress, transport.outside)
        except (KeyboardInterrupt, RunError, OSError) as error:
            if world is None:
                raise
            cut_short = error
        with _uninterrupted():
            unrecorded = fill_from_recording(folder, telemetry, is_ended=not cut_short)
            cut_short = cut_short or missing_results(scenario, telemetry, unrecorded)
            results = _results(scenario, world, telemetry, transport, unrecorded)
        failure = None
        if extras.needs_recording and not cut_short:
            truth_of = Simulation(scenario, world).truth
            results, failure = with_extras(results, FlightLog(folder), extras, truth_of, progress)
        with _uninterrupted(), stage(progress, "Writing the results"):
            assessment = _ended(results, cut_short)
            try:
                with _no_torn_file(folder):
                    publish(folder, assessment, extras.is_kept)
                    if extras.is_kept:
                        export.export_tracking(folder / export.FOLDER, scenario, world)
            except OSError as error:
                causes = (
                    assessment.summary["cut_short_by"],
                    f"not all results were written: {describe(error)}",
                )
                assessment = _ended(results, cut_short := RunError("; ".join(filter(None, causes))))
            reserve.close()
            with _no_torn_file(folder):
                summary = output.write_summary(folder, assessment.summary, began_s)
    if cut_short:
        cut_short.add_note(f"NOT TRUSTED. The results so far are in {folder}")
        raise cut_short
    if failure:
        raise failure
    return summary


@contextmanager
def _uninterrupted() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    with ExitStack() as stack:
        for number in INTERRUPTIONS if is_main else ():
            stack.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        yield


@contextmanager
def _room_for_summary(folder: Path) -> Iterator[None]:
    """Holds back enough of the disk to say, should it fill, that it did."""
    path = folder / "summary.reserved"
    try:
        path.write_bytes(os.urandom(_SUMMARY_BYTES))  # Zeros might be compressed away.
        yield
    finally:
        path.unlink(missing_ok=True)


@contextmanager
def _no_torn_file(folder: Path) -> Iterator[None]:
    """If writing fails, remove the file that it had reached, which could pass for a whole one."""
    before = set(folder.rglob("*"))
    try:
        yield
    except OSError:
        new = [path for path in set(folder.rglob("*")) - before if path.is_file()]
        times_ns = {path: path.stat().st_mtime_ns for path in new}
        for path in new:
            if times_ns[path] == max(times_ns.values()):
                path.unlink()
        raise


def _results(
    scenario: Scenario, world: World, telemetry: Telemetry, transport: Transport, unrecorded: int
) -> Results:
    if misses := telemetry.status.get("deadline_misses"):
        warn(f"DRO-B missed {misses} deadlines at this speed")
    results = Results.simulated(
        scenario,
        world,
        telemetry,
        transport=transport.name,
        speed=transport.speed,
        external=list(transport.outside),
        recording_complete=not unrecorded,
        warnings=warnings_so_far(),
        made_by=made_by(scenario.seed),
    )
    if transport.outside and (refused := refused_inputs(telemetry.status)):
        return replace(results, doubts=[f"DRO-B refused {refused} frames as implausible."])
    return results


def _ended(results: Results, cause: BaseException | None) -> Assessment:
    ending = {"complete": cause is None, "cut_short_by": None if cause is None else describe(cause)}
    return Assessment(replace(results, about={**results.about, **ending}))

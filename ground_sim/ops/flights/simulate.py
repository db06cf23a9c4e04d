"""`dronav run`: fly a scenario and leave its results in a folder."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from flight.node.link import Address
from ground_sim.analysis.requirements.flights import require_evaluable_run
from ground_sim.analysis.results import output
from ground_sim.analysis.results.outcome import Outcome, Simulation
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.common.errors import RunError
from ground_sim.common.interruptions import interruptions_allowed, interruptions_deferred
from ground_sim.common.invocation import made_by, warnings_so_far
from ground_sim.common.progress import Progress, silent
from ground_sim.ops.flights import export
from ground_sim.ops.flights.compiling import compiling
from ground_sim.ops.flights.direct import fly_direct
from ground_sim.ops.flights.distributed import fly_distributed
from ground_sim.ops.flights.finishing import Flight, finish_flight
from ground_sim.ops.flights.ground import start_peers
from ground_sim.ops.flights.losses import fill_from_recording, missing_results, refused_inputs
from ground_sim.ops.node.children import Child
from ground_sim.ops.node.client import Target
from ground_sim.ops.node.hold import Station
from ground_sim.ops.recordings.extras import Extras, Recorded
from ground_sim.ops.recordings.log import FlightLog
from ground_sim.ops.recordings.post_mortem import add_to_run
from ground_sim.sim.peers.outsider import Outsider
from ground_sim.sim.scenario.loading import write_scenario
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.orbits import read_inputs
from ground_sim.sim.truth.world import World, generate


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
    """Flies a scenario, writes its results into a new folder, and returns the summary.

    A flight that is cut short, or that loses data, writes the results that it has and then raises.
    """
    began_s, telemetry = time.monotonic(), Telemetry()
    require_evaluable_run(extras.requirements, scenario, is_paced=transport.speed is not None)
    with output.new_folder(folder), interruptions_deferred():
        world, cut_short = _fly(scenario, telemetry, folder, transport, progress)
        flight = _gathered(scenario, world, telemetry, folder, transport, cut_short)
        return finish_flight(flight, folder, extras, began_s, progress)


def _fly(
    scenario: Scenario, telemetry: Telemetry, folder: Path, transport: Transport, progress: Progress
) -> tuple[World, BaseException | None]:
    """Returns the truth, and whatever cut the flight short. A failure before it began is raised."""
    world: World | None = None
    try:
        with interruptions_allowed(), ExitStack() as stack:
            world, station, peers = _prepare(scenario, folder, transport, stack, progress)
            if station:
                speed, outside = transport.speed, transport.outside
                fly_distributed(
                    scenario, world, telemetry, station, peers, speed, outside, progress
                )
            else:
                fly_direct([(scenario, telemetry)], world, folder, progress, transport.outside)
    except (KeyboardInterrupt, RunError, OSError) as error:
        if world is None:
            raise
        return world, error
    return world, None


def _prepare(
    scenario: Scenario, folder: Path, transport: Transport, stack: ExitStack, progress: Progress
) -> tuple[World, Station | None, list[Child]]:
    """Generates the truth. Over ZeroMQ the nodes start meanwhile, and `stack` will stop them."""
    inputs = read_inputs(scenario)
    for name, address in transport.outside.items():
        Outsider(name, scenario, address).close()  # This fails at once if a port is taken.
    station = None
    if transport.name == "zmq":
        station = stack.enter_context(Station(folder, transport.target))
        station.require_flyable(scenario)
    with compiling(progress):
        peers = start_peers(stack) if station else []
        world = generate(scenario, station.watching(progress) if station else progress, inputs)
    write_scenario(folder / output.SCENARIO, scenario)
    return world, station, peers


def _gathered(
    scenario: Scenario,
    world: World,
    telemetry: Telemetry,
    folder: Path,
    transport: Transport,
    cut_short: BaseException | None,
) -> Flight:
    """The flight that has ended, with its telemetry completed from DRO-B's recording."""
    unrecorded = fill_from_recording(folder, telemetry, is_ended=not cut_short)
    add_to_run(telemetry, folder)
    cut_short = cut_short or missing_results(scenario, telemetry, unrecorded)
    return Flight(
        results=_results(scenario, world, telemetry, transport, unrecorded),
        recorded=Recorded(partial(FlightLog, folder), Simulation(scenario, world).truth),
        cut_short_by=cut_short,
        export=partial(export.export_tracking, folder / export.FOLDER, scenario, world),
    )


def _results(
    scenario: Scenario, world: World, telemetry: Telemetry, transport: Transport, unrecorded: int
) -> Outcome:
    results = Outcome.simulated(
        scenario,
        world,
        telemetry,
        transport=transport.name,
        speed=transport.speed,
        external=list(transport.outside),
        recording_complete=not unrecorded,
        warnings=warnings_so_far(),
        made_by=made_by(scenario.seed),
        complete=True,
        cut_short_by=None,
    )
    if transport.outside and (refused := refused_inputs(telemetry.status)):
        return replace(results, doubts=[f"DRO-B refused {refused} frames as implausible."])
    return results

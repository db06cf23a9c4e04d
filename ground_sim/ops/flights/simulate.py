"""`dronav run`: fly a scenario and leave its results in a folder."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from flight.node.link import Address
from ground_sim.analysis.requirements.flights import require_judgeable_run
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
    """Returns the summary. A flight that is cut short, or that loses data, writes the results that
    it has and then raises."""
    began_s, telemetry = time.monotonic(), Telemetry()
    require_judgeable_run(extras.requirements, scenario, is_paced=transport.speed is not None)
    with output.new_folder(folder), interruptions_deferred():
        world, cut_short = _fly(scenario, telemetry, folder, transport, progress)
        unrecorded = fill_from_recording(folder, telemetry, is_ended=not cut_short)
        add_to_run(telemetry, folder)
        cut_short = cut_short or missing_results(scenario, telemetry, unrecorded)
        recorded = Recorded(partial(FlightLog, folder), Simulation(scenario, world).truth)
        flight = Flight(
            _results(scenario, world, telemetry, transport, unrecorded),
            recorded,
            cut_short,
            partial(export.export_tracking, folder / export.FOLDER, scenario, world),
        )
        return finish_flight(flight, folder, extras, began_s, progress)


def _fly(
    scenario: Scenario, telemetry: Telemetry, folder: Path, transport: Transport, progress: Progress
) -> tuple[World, BaseException | None]:
    """Make the truth and fly in it. Also returns what cut the flight short, if it had begun."""
    world: World | None = None
    try:
        with interruptions_allowed(), ExitStack() as stack:
            inputs = read_inputs(scenario)
            for name, address in transport.outside.items():  # A port that is taken shows at once.
                Outsider(name, scenario, address).close()
            station = None
            if transport.name == "zmq":  # The nodes get ready while the truth is made.
                station = stack.enter_context(Station(folder, transport.target))
                station.require_flyable(scenario)
            with compiling(progress):
                peers = start_peers(stack) if station else []
                made = generate(
                    scenario, station.watching(progress) if station else progress, inputs
                )
            write_scenario(folder / output.SCENARIO, scenario)
            world = made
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
        return world, error
    return world, None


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

"""Flies a job, wherever that is, and boils each run down to a small record."""

from collections.abc import Mapping, Sequence

from ground_sim.analysis.pooling import RunRecord, run_record
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.common.invocation import invoked_as, warnings_so_far
from ground_sim.ops.campaign.plan import Job, Run
from ground_sim.ops.flights.direct import fly_direct
from ground_sim.sim.scenario.requirements import Window
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.orbits import Inputs
from ground_sim.sim.truth.world import generate


def fly_job(job: Job) -> dict[Run, RunRecord]:
    results: dict[Run, RunRecord] = {}
    for inputs, scenarios in job.groups:
        # Nobody reads a worker's output, so its warnings go back with its results.
        with invoked_as("", is_quiet=True):
            flown = _fly_group(inputs, scenarios, job.windows)
            warned = {"warnings": warnings_so_far()} if warnings_so_far() else {}
        results |= {run: result | warned for run, result in flown.items()}
    return results


def failure(error: BaseException) -> RunRecord:
    return {"error": f"{type(error).__name__}: {error}"}


def _fly_group(
    inputs: Inputs, scenarios: dict[Run, Scenario], windows: Mapping[int, Sequence[Window]]
) -> dict[Run, RunRecord]:
    flights = {run: (scenario, Telemetry()) for run, scenario in scenarios.items()}
    try:
        world = generate(next(iter(scenarios.values())), inputs=inputs)
        fly_direct(list(flights.values()), world)
        return {
            run: run_record(Outcome.simulated(scenario, world, heard), windows.get(run.point, ()))
            for run, (scenario, heard) in flights.items()
        }
    except Exception as error:  # Whatever it is, it belongs in the report, and the rest go on.
        if len(scenarios) == 1:
            return dict.fromkeys(scenarios, failure(error))
    return {run: _fly_group(inputs, {run: each}, windows)[run] for run, each in scenarios.items()}

"""Ready-made input for DRO-B, so that nothing else competes with it while it is timed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from ground_sim.astro.timescales import DAY_S
from ground_sim.common.errors import InputError
from ground_sim.common.progress import Progress, silent
from ground_sim.ops.flights.direct import deputy_configuration
from ground_sim.sim.peers.chief import ChiefNode, Upload
from ground_sim.sim.peers.leo import LeoNode, signals
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World, generate

# The frames that reach DRO-B in one cycle, from the LEO and from DRO-A.
CycleFrames: TypeAlias = tuple[list[bytes], list[bytes]]

_STANDARD_WARMUP_DAYS = 0.5
_STANDARD_LONGEST_DAYS = 40
_LONGEST_STEP_S = 120


@dataclass(frozen=True)
class Workload:
    scenario: Scenario
    world: World
    configuration: dict[str, Any]  # The arguments of the `configure` command.
    burns: list[dict[str, Any]]  # The arguments of each `burn` command.
    cycles: list[CycleFrames]

    @classmethod
    def of(cls, scenario: Scenario, progress: Progress = silent) -> "Workload":
        world = generate(scenario, progress)
        cycles = []
        for count, frames in enumerate(cycles_of(scenario, world), start=1):
            cycles.append(frames)
            if count % 256 == 0 or count == scenario.cycles:
                progress("Making the messages", count, scenario.cycles)
        burns = onboard.burn_commands(scenario, keeping=world.keeping)
        return cls(scenario, world, deputy_configuration(scenario, world), burns, cycles)

    @cached_property
    def frames(self) -> list[tuple[bytes, bytes]]:
        """The cycles of a workload that has one frame on each link, as the standard one does."""
        return [(from_leo, from_chief) for [from_leo], [from_chief] in self.cycles]


def make_workload(filter_name: str, cycles: int) -> Workload:
    """The standard workload, for one of the filters."""
    return Workload.of(standard_scenario(cycles, {"filter.name": filter_name}))


def standard_scenario(cycles: int, settings: Mapping[str, object]) -> Scenario:
    """The `near` pair with a range in every cycle, and GNSS fixes if the filter can use them."""
    standard: dict[str, object] = {
        "warmup_days": _STANDARD_WARMUP_DAYS,
        # A long workload takes shorter steps, which keeps the orbits within their life.
        "step_s": min(60, _STANDARD_LONGEST_DAYS * DAY_S // (cycles - 1)),
        "link.occultation": False,  # A cycle with no range costs less, and would flatter.
    }
    filter_name = scenario_of_length("near", cycles, standard | dict(settings)).filter.name
    standard["gnss.enabled"] = filter_name != "differential"
    return scenario_of_length("near", cycles, standard | dict(settings))


def scenario_of_length(name: str, cycles: int, settings: Mapping[str, object]) -> Scenario:
    """A scenario in which DRO-B flies this many cycles, unless the settings give its `days`."""
    if "days" in settings:
        return load_scenario(name, settings)
    # The scenario's own length may be too long to load at its step, so a short one gives the step.
    step_s = load_scenario(name, {**settings, "days": _LONGEST_STEP_S / DAY_S}).step_s
    days = (cycles - 1) * step_s / DAY_S
    try:
        return load_scenario(name, {**settings, "days": days})
    except InputError as error:
        error.add_note(f"{cycles} cycles of {step_s:g} s last {days:g} days; see --cycles.")
        raise


def cycles_of(scenario: Scenario, world: World) -> Iterator[CycleFrames]:
    """The frames that reach DRO-B in each of its cycles, from the LEO and from DRO-A."""
    leo, chief = LeoNode(scenario, True), ChiefNode(scenario, Upload.draw(scenario, world), True)
    for signal in signals(scenario, world):
        cycle, to_chief, from_leo = leo.step(signal)
        from_chief, _ = chief.step(to_chief)
        if cycle >= 0:
            yield from_leo, from_chief

"""Ready-made input for DRO-B, so that nothing else competes with it while it is timed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ground_sim.common.progress import Progress, silent
from ground_sim.environment.timescales import DAY_S
from ground_sim.nodes.chief import ChiefNode, Upload
from ground_sim.nodes.leo import LeoNode, signals
from ground_sim.run.direct import deputy_configuration
from ground_sim.scenario.loading import load_scenario
from ground_sim.scenario.schema import Scenario
from ground_sim.truth.world import World, generate

_WARMUP_DAYS, _LONGEST_DAYS = 0.5, 40


@dataclass(frozen=True)
class Workload:
    configuration: dict[str, Any]  # For the `configure` command.
    frames: list[tuple[bytes, bytes]]  # Each cycle's, from the LEO and from DRO-A.
    world: World

    @property
    def step_s(self) -> float:
        return float(self.configuration["step_ns"] / 1e9)


def make_workload(filter_name: str, cycles: int, progress: Progress = silent) -> Workload:
    """The `near` pair, with a range in every cycle; for the joint filter, GNSS fixes too."""
    step_s = min(60, _LONGEST_DAYS * DAY_S // (cycles - 1))  # Keeps the orbits within their life.
    overrides = {
        "filter.name": filter_name,
        "warmup_days": _WARMUP_DAYS,
        "step_s": step_s,
        "days": (cycles - 1) * step_s / DAY_S,
        "gnss.enabled": filter_name != "differential",
        "link.occultation": False,  # A cycle with no range costs less, and would flatter.
    }
    scenario = load_scenario("near", overrides)
    world = generate(scenario, progress)
    frames = []
    for cycle, (from_leo, from_chief) in enumerate(cycles_of(scenario, world)):
        frames.append((from_leo[0], from_chief[0]))
        if cycle % 256 == 0 or cycle == cycles - 1:
            progress("Making the messages", cycle + 1, cycles)
    return Workload(deputy_configuration(scenario, world), frames, world)


def cycles_of(scenario: Scenario, world: World) -> Iterator[tuple[list[bytes], list[bytes]]]:
    """The frames that reach DRO-B in each of its cycles, from the LEO and from DRO-A."""
    leo, chief = LeoNode(scenario, True), ChiefNode(scenario, Upload.draw(scenario, world), True)
    for signal in signals(scenario, world):
        cycle, to_chief, from_leo = leo.step(signal)
        from_chief, _ = chief.step(to_chief)
        if cycle >= 0:
            yield from_leo, from_chief

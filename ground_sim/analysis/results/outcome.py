"""What a flight leaves, whether it was simulated, navigated from files or replayed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from flight.compiler.arrays import Floats
from ground_sim.analysis.results.estimates import OtherStates
from ground_sim.analysis.results.observations import Observation
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World


@dataclass(frozen=True)
class Truth:
    """What to score against: a row for each cycle that has an estimate, NaN where none is known."""

    which: str  # The `relative` state, or DRO-B's `absolute` one.
    states: Floats
    clock_s: Floats | None = None  # DRO-B's clock less TT.


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario
    world: World

    def truth(self, solutions: Solutions) -> Truth:
        world, rows = (
            self.world,
            self.scenario.warmup_cycles + solutions.cycles[solutions.has_states],
        )
        return Truth("relative", world.relative_states()[rows], world.clocks_s["dro_b"][rows])


@dataclass(frozen=True)
class Outcome:
    title: str
    telemetry: Telemetry
    solutions: Solutions
    about: Mapping[str, Any] = field(default_factory=dict)  # How it was made, for the summary.
    warnings: Sequence[str] = ()
    truth: Truth | None = None
    doubts: Sequence[str] = ()  # Doubts that arose while it was flown.
    simulation: Simulation | None = None
    object_name: str = "DRO-B"
    object_id: str | None = None
    unused: Sequence[Observation] = ()  # The observations that it did not use, in order of tag.
    own_filters: Mapping[str, "Outcome"] = field(default_factory=dict)  # The user's own filters.
    smoothed: "Outcome | None" = None
    is_smoothed: bool = False  # Whether this is the `smoothed` of another outcome.

    @cached_property
    def estimates(self) -> OtherStates:
        return OtherStates.from_messages(self.telemetry.estimates)

    @classmethod
    def simulated(
        cls, scenario: Scenario, world: World, telemetry: Telemetry, **about: Any
    ) -> Self:
        solutions = Solutions.from_frames(telemetry.solutions)
        flown = Simulation(scenario, world)
        return cls(
            f"dronav run: {scenario.name}",
            telemetry,
            solutions,
            {"scenario": scenario.name, "filter": scenario.filter.name, "seed": scenario.seed}
            | about,
            about.get("warnings", ()),
            truth=flown.truth(solutions),
            simulation=flown,
        )

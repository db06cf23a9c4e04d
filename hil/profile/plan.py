"""What a profile is to fly, where, and how fast."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.scenario.idle_keys import idle_keys
from ground_sim.scenario.loading import load_scenario
from ground_sim.scenario.schema import Scenario
from ground_sim.station.client import Target
from hil.workload import scenario_of_length, standard_scenario

_USUAL_CYCLES = 10_000


@dataclass(frozen=True)
class Plan:
    rate_hz: float = 1000.0
    cycles: int | None = None  # None leaves the length to the scenario, up to the usual one.
    scenario_name: str | None = None  # None is the standard workload.
    settings: Mapping[str, object] = field(default_factory=dict)  # By scenario key.
    target: Target | None = None
    is_realtime: bool = False  # For a node started here; a remote one has its own set-up.
    times_cold_start: bool = True

    def scenario(self) -> Scenario:
        """The scenario as it will be flown. Warns of whatever in it will have no effect."""
        cycles = self.cycles or self._default_cycles()
        if self.scenario_name is None:
            scenario = standard_scenario(cycles, self.settings)
        else:
            scenario = scenario_of_length(self.scenario_name, cycles, self.settings)
        if self.cycles and "days" in self.settings:
            warn("--set days has no effect: --cycles gives the length of the profile")
        if scenario.downtimes("dro_b"):
            warn("a profile does not restart DRO-B as the scenario orders; its links fall silent")
        for sentence in idle_keys(scenario):
            warn(sentence)
        return scenario

    def _default_cycles(self) -> int:
        if "days" in self.settings:
            short_warmup = {} if self.scenario_name else {"warmup_days": 0}
            return load_scenario(
                self.scenario_name or "near", {**short_warmup, **self.settings}
            ).cycles
        if self.scenario_name is not None:
            # It may be too long to load whole. Any other fault shows when it is loaded shortened.
            with suppress(InputError):
                return min(load_scenario(self.scenario_name, self.settings).cycles, _USUAL_CYCLES)
        return _USUAL_CYCLES

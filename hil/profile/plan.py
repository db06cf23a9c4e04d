"""What a profile is to fly, where, and how fast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.common.text.limits import Limit
from ground_sim.ops.node.client import Target
from ground_sim.sim.scenario.idle_keys import idle_keys
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.schema import Scenario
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
    load_share: float = 0.0  # Of each core of this machine.
    times_cold_start: bool = True
    limits: Sequence[Limit] = ()  # Those of `--budget`.

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario as it will be flown. Warns of whatever in it will have no effect."""
        settings = dict(self.settings)
        if self.cycles and settings.pop("days", None) is not None:
            warn("--set days has no effect: --cycles gives the length of the profile")
        if self.scenario_name is None:
            scenario = standard_scenario(self.cycles or _USUAL_CYCLES, settings)
        else:
            cycles = self.cycles or _default_cycles(self.scenario_name, settings)
            scenario = scenario_of_length(self.scenario_name, cycles, settings)
        if scenario.downtimes("dro_b"):
            warn("a profile does not restart DRO-B as the scenario orders; its links fall silent")
        for sentence in idle_keys(scenario):
            warn(sentence)
        return scenario


def _default_cycles(name: str, settings: Mapping[str, object]) -> int:
    """The usual number, unless the scenario itself is shorter."""
    try:
        return min(load_scenario(name, settings).cycles, _USUAL_CYCLES)
    except InputError:
        # It may be too long to load whole. Any other fault shows when it is loaded shortened.
        return _USUAL_CYCLES

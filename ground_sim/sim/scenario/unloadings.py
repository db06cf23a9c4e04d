"""When a DRO unloads its wheels. The filters may know the times, but never the impulses."""

from ground_sim.common.randomness import stream
from ground_sim.sim.scenario.schema import Scenario


def unloading_cycles(scenario: Scenario, satellite: str) -> list[int]:
    """In order, negative in the warm-up, and never at the very first or last step."""
    if (
        satellite == "leo"
        or getattr(scenario, satellite).ephemeris
        or not scenario.unloadings.sigma_m_s
    ):
        return []
    random = stream(scenario.seed, f"{satellite} unloading times")
    least, most = scenario.unloading_gap_cycles
    cycles: list[int] = []
    steps = 0  # Of the warm-up's length, so that the flight's rate does not move an unloading.
    while True:
        steps += int(random.integers(least, most + 1))
        cycle = scenario.cycle_of_age(steps * scenario.step_in_warmup_s)
        if cycle >= scenario.cycles - 1:
            return cycles
        cycles.append(cycle)


def announced_unloading_cycles(scenario: Scenario, satellite: str) -> list[int]:
    """Those of which the filters are told."""
    random = stream(scenario.seed, f"{satellite} unloading announcements")
    share = scenario.unloadings.unannounced_share
    return [cycle for cycle in unloading_cycles(scenario, satellite) if random.random() >= share]

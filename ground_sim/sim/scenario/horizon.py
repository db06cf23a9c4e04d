"""Compares the links' delays with DRO-B's horizon, beyond which a message is too late to use."""

from collections.abc import Mapping

from flight.commands import MAX_HORIZON_CYCLES
from ground_sim.sim.scenario.cycle_grid import CycleGrid
from ground_sim.sim.scenario.declarations import DELAY_KEYS

_LONGEST_LIGHT_TIME_S = 2.0  # This reaches 200,000 km beyond the Moon.


def most_cycles_late(scenario: CycleGrid, link: str) -> int:
    """An upper bound on a link's delay, for use where the true light times are not at hand."""
    network = scenario.network
    light_time_s = _LONGEST_LIGHT_TIME_S if network.light_time else 0.0
    return scenario.cycles_late(network.fixed_delay_s(link) + network.jitter_s + light_time_s)


def horizon_problem(scenario: CycleGrid, light_times_s: Mapping[str, float]) -> str | None:
    """An error message if a link's delay can exceed the horizon, and otherwise None.

    `light_times_s` has the longest light time of each link.
    """
    network, horizon_cycles = scenario.network, scenario.filter.horizon_cycles
    slowest = max(DELAY_KEYS, key=lambda link: network.fixed_delay_s(link) + light_times_s[link])
    delays_s = {
        DELAY_KEYS[slowest]: network.fixed_delay_s(slowest),
        "jitter_s": network.jitter_s,
        "light_time": light_times_s[slowest],
    }
    total_s = sum(delays_s.values())
    late_cycles = scenario.cycles_late(total_s)
    if late_cycles <= horizon_cycles:
        return None
    keys = " and ".join(f"network.{key}" for key, delay_s in delays_s.items() if delay_s)
    advice = f"raise filter.horizon_cycles to at least {late_cycles}"
    if late_cycles > MAX_HORIZON_CYCLES:
        advice = f"filter.horizon_cycles is at most {MAX_HORIZON_CYCLES}, so lengthen step_s"
    return (
        f"{keys}: a delay of up to {total_s:.4g} s makes messages {late_cycles} cycles of "
        f"{scenario.step_s:g} s late, and DRO-B's horizon holds {horizon_cycles}; {advice}"
    )

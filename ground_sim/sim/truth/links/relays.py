"""The light time of what the LEO and DRO-A relay to DRO-B."""

from collections.abc import Mapping

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import SPEED_OF_LIGHT_M_S
from ground_sim.sim.scenario.paths import Taker, taker_of
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.orbits import Orbit


def relay_light_times_s(scenario: Scenario, orbits: Mapping[str, Orbit]) -> dict[str, Floats]:
    """For `leo_b` and `a_b`, at each of DRO-B's cycles. Zero unless `network.light_time` is set.

    A DRO tags its own range when the signal arrives, so that range has no further to go. What the
    LEO measures, and its GNSS fixes, have yet to cross to the DROs. If DRO-A needs any of that for
    its estimate, the estimate waits for it before it crosses to DRO-B.
    """
    positions_m = {key: orbit.states[scenario.warmup_cycles :, :3] for key, orbit in orbits.items()}

    def between_s(sender: str, receiver: str) -> Floats:
        paths_m = positions_m[receiver] - positions_m[sender]
        return np.asarray(np.linalg.norm(paths_m, axis=1) / SPEED_OF_LIGHT_M_S)

    none_s = np.zeros(scenario.cycles)
    if not scenario.network.light_time:
        return {"leo_b": none_s, "a_b": none_s}
    takers, has_fixes = set(map(taker_of, scenario.measurements)), scenario.gnss.enabled
    does_leo_relay = has_fixes or bool(takers - {Taker.DRO_A, Taker.DRO_B})
    does_chief_wait = has_fixes or Taker.LEO_OF_DRO_A in takers
    wait_s = between_s("leo", "dro_a") if does_chief_wait else none_s
    return {
        "leo_b": between_s("leo", "dro_b") if does_leo_relay else none_s,
        "a_b": wait_s + between_s("dro_a", "dro_b"),
    }

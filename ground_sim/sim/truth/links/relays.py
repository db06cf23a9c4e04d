"""The light time of what the LEO and DRO-A relay to DRO-B."""

from collections.abc import Mapping

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import SPEED_OF_LIGHT_M_S
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.orbits import Orbit


def relay_light_times_s(scenario: Scenario, orbits: Mapping[str, Orbit]) -> dict[str, Floats]:
    """For `leo_b` and `a_b`, at each of DRO-B's cycles. Zero unless `network.light_time` is set.

    A DRO tags its own range when the signal arrives, so that range has no further to go. The LEO's
    return ranges and GNSS fixes have yet to cross to the DROs. DRO-A needs them for its estimate,
    which therefore waits for them before it crosses to DRO-B.
    """
    positions_m = {key: orbit.states[scenario.warmup_cycles :, :3] for key, orbit in orbits.items()}

    def between_s(sender: str, receiver: str) -> Floats:
        paths_m = positions_m[receiver] - positions_m[sender]
        return np.asarray(np.linalg.norm(paths_m, axis=1) / SPEED_OF_LIGHT_M_S)

    none_s = np.zeros(scenario.cycles)
    if not scenario.network.light_time:
        return {"leo_b": none_s, "a_b": none_s}
    if not (scenario.link.dual or scenario.gnss.enabled):
        return {"leo_b": none_s, "a_b": between_s("dro_a", "dro_b")}
    return {
        "leo_b": between_s("leo", "dro_b"),
        "a_b": between_s("leo", "dro_a") + between_s("dro_a", "dro_b"),
    }

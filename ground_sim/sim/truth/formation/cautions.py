"""What a user should be told of a pair's geometry, whatever the filters make of it."""

from collections.abc import Iterator

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.astro.timescales import DAY_S
from ground_sim.sim.scenario.schema import Scenario

_STRAY_SHARE = 0.5  # Of the designed separation.


def formation_warnings(scenario: Scenario, relative: Floats, needed_deg: Floats) -> Iterator[str]:
    """Given the relative state and the beam that it needs, at each step from the epoch on."""
    flown_deg, width_deg = needed_deg[scenario.warmup_cycles :], scenario.link.beam_width_deg
    if share := np.mean(flown_deg > width_deg):
        yield (
            f"the pair does not fit in the beam for {100 * share:.3g}% of the flight, and DRO-B "
            f"then has no range: it needs {flown_deg.max():.3g} degrees, and link.beam_width_deg "
            f"is {width_deg:g}"
        )
    of_a = {time_s: state for time_s, *state in scenario.station_keeping.dro_a}
    for time_s, *state in scenario.station_keeping.dro_b:
        row = scenario.warmup_cycles + scenario.cycle_of_age(time_s)
        if time_s in of_a and row < len(relative):
            designed_m = np.subtract(state, of_a[time_s])[:3]
            stray_m, separation_m = np.linalg.norm(
                [relative[row, :3] - designed_m, designed_m], axis=1
            )
            if stray_m > _STRAY_SHARE * separation_m:
                yield (
                    f"the pair does not hold its formation: {time_s / DAY_S:.1f} days after the "
                    f"epoch DRO-B is {stray_m / 1e3:,.2f} km from its designed place, which is "
                    f"{separation_m / 1e3:,.2f} km from DRO-A"
                )
                return

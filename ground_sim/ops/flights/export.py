"""A run's truth and ranges as CCSDS files, for `dronav navigate` and other tools."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from flight.interface import Measurement
from ground_sim.common.object_names import OBJECT_NAMES
from ground_sim.formats.burns import Burn, write_burns
from ground_sim.formats.ccsds.oem import write_oem
from ground_sim.formats.ccsds.tdm import RangeSeries, write_tdm
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World, deputy_guess

_FILES = {"leo": "leo.oem", "dro_a": "dro_a.oem", "dro_b": "dro_b_truth.oem"}
FOLDER = "tracking"
TRUE_CHIEF = Path(FOLDER, _FILES["dro_a"])


def export_tracking(folder: Path, scenario: Scenario, world: World) -> None:
    """The span of relative navigation. Ranges are as measured, before any message is lost."""
    folder.mkdir()
    first, epochs_ns = scenario.warmup_cycles, world.epochs_ns
    note = [f"Simulated: scenario {scenario.name}, seed {scenario.seed}"]
    for key, orbit in world.orbits.items():
        pieces = []
        for start, last in pairwise(
            [first, *sorted(row for row in orbit.burns if row > first), len(epochs_ns) - 1]
        ):
            states = orbit.states[start : last + 1].copy()
            if last > start:  # A burn ends one segment and begins the next.
                states[-1, 3:] -= orbit.burns.get(last, 0.0)
            pieces.append((epochs_ns[start : last + 1], states, None))
        write_oem(folder / _FILES[key], OBJECT_NAMES[key], pieces, note)

    guess = world.orbits["dro_a"].states[first] + deputy_guess(scenario, world)
    sigmas = np.repeat([scenario.filter.position_sigma_m, scenario.filter.velocity_sigma_m_s], 3)
    piece = epochs_ns[first : first + 1], guess[None], np.diag(sigmas**2)[None]
    write_oem(folder / "dro_b_initial.oem", OBJECT_NAMES["dro_b"], [piece], note)

    flown: dict[Measurement | tuple[str, str], RangeSeries] = {}
    for measurement in scenario.measurements:
        ranges = world.ranges[measurement.name]
        rows = ranges.epochs_ns >= epochs_ns[first]
        flown[measurement] = RangeSeries(ranges.epochs_ns[rows], ranges.ranges_m[rows])
    write_tdm(folder / "ranges.tdm", flown, note)
    # DRO-A's burns begin the segments of its OEM.
    burns = [
        Burn(**each)
        for each in onboard.burn_commands(scenario, keeping=world.keeping)
        if each["satellite"] == "dro_b"
    ]
    if burns or any(orbit.burns for orbit in world.orbits.values()):
        write_burns(folder / "burns.csv", burns)

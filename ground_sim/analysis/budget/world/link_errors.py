"""The errors of a real radio link that add to the measurements, and no filter is told of."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flight.commands import SATELLITE_NAMES
from flight.compiler.arrays import Floats
from flight.interface import AXES, SPEED_OF_LIGHT_M_S, Craft
from ground_sim.analysis.budget.ledger import Source
from ground_sim.analysis.budget.world.observed import Observed
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth import gnss
from ground_sim.sim.truth.links.radio import THERMAL_TERM_SIGMA


class LinkError(NamedTuple):
    """States of unit sigma: constants, or with a time, Gauss-Markov processes."""

    source: Source
    name: str
    partials: Floats
    time_s: float = math.inf


def link_errors(scenario: Scenario, observed: Observed) -> Iterator[LinkError]:
    radio, oscillators = scenario.radio, scenario.oscillators
    lasting_m = scenario.link.range_sigma_m * math.sqrt(radio.multipath_share)
    multipath = lasting_m * observed.by_multipath()
    yield LinkError(Source.RANGE_NOISE, "multipath", multipath, radio.multipath_time_s)
    by_offset = observed.by_clock("leo", scenario.link.receiver_tags)[..., :1]
    wander = SPEED_OF_LIGHT_M_S * oscillators.leo_wander_sigma_s * by_offset
    yield LinkError(Source.LEO_CLOCK, "clock wander", wander, oscillators.leo_wander_time_s)
    if radio.leo_thermal_delay_m:
        yield from _thermal_delays(THERMAL_TERM_SIGMA * radio.leo_thermal_delay_m, observed)
    if scenario.gnss.orbit_sigma_m:
        yield from _poor_fixes(scenario.gnss.orbit_sigma_m, observed)
    yield from _antennas(scenario, observed)


def _thermal_delays(sigma_m: float, observed: Observed) -> Iterator[LinkError]:
    """The LEO has one transmitter, and a receiver for each DRO."""
    radios = {"transmitter": [("leo", dro) for dro in SATELLITE_NAMES]}
    radios |= {f"receiver of {dro}": [(dro, "leo")] for dro in SATELLITE_NAMES}
    for name, legs in radios.items():
        shares = {
            path.name: sum(share for leg, share in path.legs.items() if leg in legs)
            for path in observed.measurements
        }
        partials = sigma_m * observed.by_turning_bias(shares, is_harmonic=True)
        yield LinkError(Source.DELAYS, f"temperature of the {name}", partials)


def _poor_fixes(sigma_m: float, observed: Observed) -> Iterator[LinkError]:
    shares = {each.name: sigma_m for each in observed.measurements if each.is_fix}
    parts = (
        ("constant", gnss.CONSTANT_SHARE, False, math.inf),
        ("wave", gnss.WAVE_SHARE, True, gnss.WAVE_TIME_S),
        ("brief", gnss.BRIEF_SHARE, False, gnss.BRIEF_TIME_S),
    )
    for name, share, is_harmonic, time_s in parts:
        by_axis = [observed.by_turning_bias(shares, is_harmonic, axis) for axis in range(AXES)]
        partials = math.sqrt(share) * np.concatenate(by_axis, axis=-1)
        yield LinkError(Source.GNSS, f"{name} error of the fixes", partials, time_s)


def _antennas(scenario: Scenario, observed: Observed) -> Iterator[LinkError]:
    """The offsets are the same in every run, so one state stands for them all."""
    effects_m = []
    for craft in Craft.labels():
        told_m = getattr(scenario.filter, f"{craft}_antenna_m")
        untold_m = np.subtract(getattr(scenario.antennas, f"{craft}_m"), told_m)
        if untold_m.any():
            effects_m.append(observed.by_antenna(craft) @ untold_m[:, None])
    if effects_m:
        yield LinkError(Source.ANTENNAS, "antennas", np.sum(effects_m, axis=0))

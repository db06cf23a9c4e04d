"""The sizes of noise that a filter with `learning` ends with, which are taken to be the true ones.

Most of them settle within hours, and over windows that are shorter than the analysis's steps. Only
the empirical accelerations, which have no one true size, are followed as they change.
"""

import math
from dataclasses import replace

from flight.interface import NONE, SPEED_OF_LIGHT_M_S, Dynamics, Force
from flight.interface.filters import Block, Configuration, white_noise
from ground_sim.sim.scenario import flight_model
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth import gnss
from ground_sim.sim.truth.links.radio import THERMAL_TERM_SIGMA

# A random walk stands in for flicker and for swings of temperature, and is matched to them at about
# this averaging time. Its Allan deviation is then larger at a day, by the root of the times' ratio.
_MATCHED_AT_DAYS = 1.0 / 6.0


def learned_range_sigma_m(settings: Configuration, scenario: Scenario) -> float:
    """The white noise that a filter takes a one-way range to have."""
    configured_m: float = settings["range_sigma_m"]
    if not settings["learning"]:
        return configured_m
    true_m = scenario.link.range_sigma_m * math.sqrt(1.0 - scenario.radio.multipath_share)
    least_m, most_m = white_noise.LEAST_SCALE * configured_m, white_noise.MOST_SCALE * configured_m
    return min(max(true_m, least_m), most_m)


def with_learned_noise(block: Block, scenario: Scenario) -> Block:
    """The block with the true size of its noise, as far as its limits allow."""
    if not block.matching or block.force == Force.ALONG_GCRF:
        return block
    if block.dynamics == Dynamics.CLOCK:
        white_m2_s, walk_m2_s3 = block.noise
        scale = math.sqrt(_true_walk_m2_s3(scenario) / walk_m2_s3)
        scale = min(max(scale, block.matching.least), block.matching.most)
        return replace(block, noise=(white_m2_s, scale**2 * walk_m2_s3))
    least_m, most_m = block.matching.least * block.noise[0], block.matching.most * block.noise[0]
    return replace(block, noise=(min(max(_true_sigma_m(block, scenario), least_m), most_m),))


def _true_walk_m2_s3(scenario: Scenario) -> float:
    further = math.hypot(scenario.oscillators.flicker_adev, scenario.oscillators.thermal_sigma)
    at_a_day = math.hypot(scenario.clocks.dro.walk_adev_1day, further / math.sqrt(_MATCHED_AT_DAYS))
    return flight_model.clock_noise(0.0, at_a_day)[1]


def _true_sigma_m(block: Block, scenario: Scenario) -> float:
    """The sigma of whatever a Gauss-Markov block stands for in the truth."""
    orbit_sigma_m = scenario.gnss.orbit_sigma_m
    if block.is_clock:
        sigmas_s = scenario.clocks.leo.markov_sigma_s, scenario.oscillators.leo_wander_sigma_s
        return SPEED_OF_LIGHT_M_S * math.hypot(*sigmas_s)
    if block.name == "fix_bias":
        return math.hypot(scenario.gnss.bias_sigma_m, math.sqrt(gnss.BRIEF_SHARE) * orbit_sigma_m)
    if block.is_harmonic and block.orbital_axis != NONE:
        return math.sqrt(gnss.WAVE_SHARE) * orbit_sigma_m
    if block.is_harmonic:
        return THERMAL_TERM_SIGMA * scenario.radio.leo_thermal_delay_m
    if block.states == ("multipath_m",):
        return scenario.link.range_sigma_m * math.sqrt(scenario.radio.multipath_share)
    return 0.0  # A DRO's antenna faces the Earth, and so hardly moves along the line of sight.

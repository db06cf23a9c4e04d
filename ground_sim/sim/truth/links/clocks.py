"""The three clocks less TT, as ranges, at the times when a range may be tagged."""

from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Floats
from flight.interface import SPEED_OF_LIGHT_M_S
from ground_sim.common.randomness import stream
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.schema import Clock, Scenario
from ground_sim.sim.truth.links import oscillators
from ground_sim.sim.truth.links.tags import Tags
from ground_sim.sim.truth.noise import gauss_markov


@dataclass(frozen=True)
class TrueClock:
    """A clock less TT, as a range. Times are seconds since the start of the warm-up."""

    tags_s: Floats
    sampled_m: Floats  # This is all but the next two, at each tag.
    # An unset clock runs away too fast to be held at its last sample, so these are kept apart.
    unset_offset_s: float = 0.0
    unset_rate: float = 0.0

    def ahead_m(self, times_s: Floats) -> Floats:
        unset_m = SPEED_OF_LIGHT_M_S * (self.unset_offset_s + self.unset_rate * times_s)
        return np.asarray(np.interp(times_s, self.tags_s, self.sampled_m) + unset_m)

    def times_of_tags_s(self) -> Floats:
        """When this clock reads each tag. One that is ahead does so sooner."""
        ahead_s = (1.0 / SPEED_OF_LIGHT_M_S) * self.sampled_m + self.unset_offset_s
        return (self.tags_s - ahead_s) / (1.0 + self.unset_rate)


def range_bias_m(
    random: np.random.Generator,
    sigmas: tuple[float, float],
    clock: Clock,
    step_s: float | Floats,
    count: int,
) -> Floats:
    """A delay and a two-state clock, sampled exactly at each step, as a range."""
    white, walk = onboard.clock_noise(clock)
    bias_m, drift_m_s = np.array(sigmas) * random.standard_normal(2)
    draws = random.standard_normal((count - 1, 2))
    wander_m_s = np.sqrt(walk * step_s) * draws[:, 0]
    drifts_m_s = drift_m_s + np.cumsum(wander_m_s) - wander_m_s / 2
    steps_m = drifts_m_s * step_s + np.sqrt(white * step_s + walk * step_s**3 / 12) * draws[:, 1]
    return np.asarray(bias_m + np.concatenate([[0.0], np.cumsum(steps_m)]))


def leo_clock(scenario: Scenario, tags: Tags) -> TrueClock:
    """GNSS steers it, so it has no relativistic rate. A delay in sending is a clock behind."""
    clock = scenario.clocks.leo
    behind_m = _free_running_m(scenario, "leo", onboard.transmitter_sigmas(scenario), clock, tags)
    steering_s = clock.markov_sigma_s * np.interp(
        tags.times_s, tags.step_times_s, leo_steering(scenario)
    )
    steering_s += np.interp(tags.times_s, tags.step_times_s, oscillators.leo_wander_s(scenario))
    return TrueClock(tags.times_s, SPEED_OF_LIGHT_M_S * steering_s - behind_m)


def leo_steering(scenario: Scenario) -> Floats:
    """Return the error with which GNSS steers the LEO's clock at each step, in its sigmas."""
    random, count = stream(scenario.seed, "leo steering"), scenario.warmup_cycles + scenario.cycles
    return gauss_markov(random, scenario.clocks.leo.markov_time_s, scenario.steps_s, count)


def dro_clock(scenario: Scenario, key: str, tags: Tags, rates: Floats) -> TrueClock:
    """`rates` are a perfect clock's against TT, at each step."""
    clock = scenario.clocks.dro
    ahead_m = _free_running_m(scenario, key, onboard.receiver_sigmas(scenario), clock, tags)
    rates = rates + oscillators.rate_errors(scenario, key, tags.step_times_s)
    mean_rates = (rates[:-1] + rates[1:]) / 2 - clock.rate_offset
    gained_s = np.append(0.0, np.cumsum(scenario.steps_s * mean_rates))
    at_tags_s = np.interp(tags.times_s, tags.step_times_s, gained_s)
    offset_s, rate = oscillators.unset_errors(scenario, key)
    return TrueClock(tags.times_s, ahead_m + SPEED_OF_LIGHT_M_S * at_tags_s, offset_s, rate)


def _free_running_m(
    scenario: Scenario, key: str, sigmas: tuple[float, float], clock: Clock, tags: Tags
) -> Floats:
    random = stream(scenario.seed, f"{key} clock")
    return range_bias_m(random, sigmas, clock, tags.spacings_s, len(tags.times_s))

"""What a real oscillator has beyond the two-state clock that the filters are told of."""

import math

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.astro.timescales import DAY_S
from ground_sim.common.randomness import stream
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.noise import gauss_markov, smooth_error

# Gauss-Markov processes whose time constants rise by a ratio r add up to a spectrum of
# sigma^2 / (f ln r), whose Allan variance is 2 ln 2 sigma^2 / ln r. These keep it flat from about
# ten minutes to a month.
_FLICKER_RATIO = 4.0
_FLICKER_TIMES_S = 60.0 * _FLICKER_RATIO ** np.arange(10)
_FLICKER_SIGMA_PER_ADEV = math.sqrt(math.log(_FLICKER_RATIO) / (2.0 * math.log(2.0)))
THERMAL_PERIODS_S = 2 * 3600.0, DAY_S


def ageing_per_day(scenario: Scenario, dro: str) -> float:
    """The steady change of the rate of a DRO's clock in a day."""
    draw = stream(scenario.seed, f"{dro} ageing").standard_normal()
    return scenario.oscillators.ageing_sigma_per_day * draw


def rate_errors(scenario: Scenario, dro: str, step_times_s: Floats) -> Floats:
    """What flicker, ageing and temperature add to the rate of a DRO's clock, at each step."""
    sizes, seed, count = scenario.oscillators, scenario.seed, len(step_times_s)
    rates = ageing_per_day(scenario, dro) * step_times_s / DAY_S
    if sizes.flicker_adev:
        random, sigma = stream(seed, f"{dro} flicker"), _FLICKER_SIGMA_PER_ADEV * sizes.flicker_adev
        for time_s in _FLICKER_TIMES_S:
            rates += sigma * gauss_markov(random, time_s, scenario.steps_s, count)
    if sizes.thermal_sigma:
        swings = smooth_error(stream(seed, f"{dro} temperature"), THERMAL_PERIODS_S, step_times_s)
        rates += sizes.thermal_sigma * swings[:, 0]
    return rates


def unset_errors(scenario: Scenario, dro: str) -> tuple[float, float]:
    """The offset in s and the rate error that a DRO's clock has because nobody has set it."""
    offset, rate = stream(scenario.seed, f"{dro} unset clock").uniform(-1.0, 1.0, 2).tolist()
    return offset * scenario.oscillators.unset_offset_s, rate * scenario.oscillators.unset_rate


def leo_wander_s(scenario: Scenario) -> Floats:
    """The error of the LEO's clock that its filters are not told of, at each step."""
    sizes, count = scenario.oscillators, scenario.warmup_cycles + scenario.cycles
    if not sizes.leo_wander_sigma_s:
        return np.zeros(count)
    random = stream(scenario.seed, "leo clock wander")
    wander = gauss_markov(random, sizes.leo_wander_time_s, scenario.steps_s, count)
    return sizes.leo_wander_sigma_s * wander

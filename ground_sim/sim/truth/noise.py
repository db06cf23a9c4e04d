"""Errors that are correlated in time, each with a standard deviation of one."""

import math

import numpy as np

from flight.compiler.arrays import Floats

_WAVES = 12


def gauss_markov(
    random: np.random.Generator, time_s: float, step_s: float | Floats, count: int
) -> Floats:
    """A first-order process, stationary from the start. The steps may differ in length."""
    levels = random.standard_normal(count).tolist()
    last_step_s = decay = kick_sigma = 0.0
    for row, each_step_s in enumerate(np.broadcast_to(step_s, count - 1).tolist(), start=1):
        if each_step_s != last_step_s:
            last_step_s, decay = each_step_s, math.exp(-each_step_s / time_s)
            kick_sigma = math.sqrt(1.0 - decay**2)
        levels[row] = decay * levels[row - 1] + kick_sigma * levels[row]
    return np.array(levels)


def smooth_error(
    random: np.random.Generator, periods_s: tuple[float, float], times_s: Floats
) -> Floats:
    """Three axes, each a sum of waves with periods in that span, as a fitted orbit's error is."""
    least, most = map(math.log, periods_s)
    rates_rad_s = math.tau / np.exp(random.uniform(least, most, (_WAVES, 3)))
    phases = random.uniform(0.0, math.tau, (_WAVES, 3))
    total = np.zeros((len(times_s), 3))
    for rate_rad_s, phase in zip(rates_rad_s, phases, strict=True):
        total += np.sin(times_s[:, None] * rate_rad_s + phase)
    return total * math.sqrt(2.0 / _WAVES)

"""The estimate of a path's white noise, on innovations whose noise is known."""

import math

import numpy as np
import pytest

from flight.core.estimation.white_noise import MOST_SCALE, follow_white_noise, is_scattering
from flight.core.state.memory import WhiteNoise


def scales_after(errors):
    """The errors are in units of the configured noise, and so is the estimate after each."""
    noise, scales = WhiteNoise.allocate({}), [1.0]
    for error in errors:
        follow_white_noise(noise, error / scales[-1], 1.0)
        scales.append(math.exp(noise.log_scale))
    return noise, np.array(scales[1:])


def white(count):
    return np.random.default_rng(1001).standard_normal(count)


@pytest.mark.parametrize("sigma", [0.2, 1.0, 5.0])
def test_it_finds_the_noise_and_follows_a_change_within_hours(sigma):
    _, scales = scales_after(white(3000) * np.repeat([1.0, sigma], 1500))
    assert scales[1499] == pytest.approx(1.0, rel=0.1)
    assert scales[1700] == pytest.approx(sigma, rel=0.35)
    assert scales[-1] == pytest.approx(sigma, rel=0.1)


def test_a_slow_error_and_stray_outliers_are_not_taken_for_noise():
    errors = white(2000) + 2.0 * np.sin(np.arange(2000) / 100)
    errors[::300] += 1e4
    assert scales_after(errors)[1][-1] == pytest.approx(1.0, rel=0.15)


def test_noise_beyond_the_limit_is_no_longer_explained_away():
    noise, scales = scales_after(100.0 * white(300))
    assert scales[-1] == pytest.approx(MOST_SCALE)
    assert not is_scattering(noise)

"""What the filters assume of a real spacecraft, in the flight scenarios and in `navigate`.

These are arguments of the `configure` command. docs/filters.md says how they were chosen.
"""

from flight.interface import SPEED_OF_LIGHT_M_S
from ground_sim.astro.timescales import DAY_S

# The sigmas of the empirical accelerations. They are only initial values, because covariance
# matching adjusts their process noise to the data.
FORCES = {
    "dro_wander_sigma_m_s2": 2.4e-9,
    "dro_push_sigma_m_s2": 3e-9,
    "leo_wander_sigma_m_s2": 1e-6,
}
# A free-running clock may start with an offset of 1 ms from TT, and a rate error of 1e-9.
CLOCK_ROOM_M, CLOCK_ROOM_M_S = 1e-3 * SPEED_OF_LIGHT_M_S, 1e-9 * SPEED_OF_LIGHT_M_S
# A filter that learns allows for a clock that nobody has set: 1 s off, and 3e-7 fast or slow.
UNSET_CLOCK_M, UNSET_CLOCK_M_S = 3e8, 100.0


def clock_noise(white_adev_1s: float, walk_adev_1day: float) -> tuple[float, float]:
    """White and random-walk frequency noise as densities of range: m2/s and m2/s3."""
    white = (SPEED_OF_LIGHT_M_S * white_adev_1s) ** 2
    return white, 3.0 * (SPEED_OF_LIGHT_M_S * walk_adev_1day) ** 2 / DAY_S


def delay_settings(sigma_m: float, wander_m: float, wander_time_s: float) -> dict[str, float]:
    """Models a constant delay and its Gauss-Markov variation as a single Gauss-Markov state.

    That state has the variance of the two together, and the process noise of the variation.
    """
    variance_m2 = sigma_m**2 + wander_m**2
    time_s = wander_time_s * variance_m2 / wander_m**2 if wander_m else 1e18
    return {"delay_sigma_m": variance_m2**0.5, "delay_time_s": min(time_s, 1e18)}

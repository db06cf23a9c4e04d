"""The error of a poor orbit filter on board the LEO, whose output the GNSS fixes are."""

import math

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.astro.timescales import DAY_S
from ground_sim.common.randomness import stream
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.noise import gauss_markov
from ground_sim.sim.truth.spacecraft import orbit_angles_rad

# Along each axis, the variance is shared between a constant, a wave of once an orbit whose size and
# phase change over a day, and a part that lasts a quarter of an hour.
CONSTANT_SHARE, WAVE_SHARE, BRIEF_SHARE = 0.1, 0.45, 0.45
WAVE_TIME_S, BRIEF_TIME_S = DAY_S, 900.0


def orbit_errors_m(scenario: Scenario, leo_states: Floats, sun_m: Floats) -> Floats:
    """The error in GCRF at each step. It is drawn along the LEO's own orbital axes."""
    count = len(leo_states)
    random = stream(scenario.seed, "gnss orbit")
    angles_rad = orbit_angles_rad(leo_states, sun_m)
    errors = np.empty((count, 3))
    for axis in range(3):
        of_cosine, of_sine, brief = (
            gauss_markov(random, time_s, scenario.steps_s, count)
            for time_s in (WAVE_TIME_S, WAVE_TIME_S, BRIEF_TIME_S)
        )
        wave = of_cosine * np.cos(angles_rad) + of_sine * np.sin(angles_rad)
        errors[:, axis] = (
            math.sqrt(CONSTANT_SHARE) * random.standard_normal()
            + math.sqrt(WAVE_SHARE) * wave
            + math.sqrt(BRIEF_SHARE) * brief
        )
    in_gcrf = np.einsum("ni,nij->nj", errors, rtn_axes(leo_states))
    return np.asarray(scenario.gnss.orbit_sigma_m * in_gcrf)

"""The K-band link: what hides it, what the beam covers, and what is added to the light time."""

import math
from dataclasses import dataclass

import numpy as np

from flight.arrays import Bools, Floats
from flight.kernels.atmosphere import EARTH_RADIUS_M
from flight.kernels.forces import MOON_RADIUS_M
from ground_sim.randomness import stream
from ground_sim.scenario import onboard
from ground_sim.scenario.schema import Clock, Scenario


@dataclass(frozen=True)
class Link:
    """One receiver's view of the LEO at each step."""

    paths_m: Floats  # From the LEO at transmission to the receiver.
    behind_earth: Bools
    behind_moon: Bools
    off_beam: Bools
    is_outlier: Bools
    ranges_m: Floats  # As measured; NaN where there is none.


def beam_needed_deg(paths_a_m: Floats, paths_b_m: Floats) -> Floats:
    """The angle between the two receivers, seen from the LEO."""
    across = np.linalg.norm(np.cross(paths_a_m, paths_b_m), axis=1)
    return np.asarray(np.degrees(np.arctan2(across, (paths_a_m * paths_b_m).sum(axis=1))))


def passes_within(radius_m: float, centre_m: Floats, ends_m: Floats, paths_m: Floats) -> Bools:
    """Whether each straight path, ending at `ends_m`, comes within a sphere."""
    from_centre_m = ends_m - centre_m
    back = np.clip((from_centre_m * paths_m).sum(axis=1) / (paths_m**2).sum(axis=1), 0.0, 1.0)
    nearest_m = from_centre_m - back[:, None] * paths_m
    return np.asarray(np.linalg.norm(nearest_m, axis=1) < radius_m)


def range_bias_m(
    random: np.random.Generator,
    sigmas: tuple[float, float],
    clock: Clock,
    step_s: float,
    count: int,
) -> Floats:
    """A delay and a two-state clock, sampled exactly at each step, as a range."""
    white, walk = onboard.clock_noise(clock)
    bias_m, drift_m_s = np.array(sigmas) * random.standard_normal(2)
    draws = random.standard_normal((count - 1, 2))
    wander_m_s = math.sqrt(walk * step_s) * draws[:, 0]
    drifts_m_s = drift_m_s + np.cumsum(wander_m_s) - wander_m_s / 2
    steps_m = drifts_m_s * step_s + math.sqrt(white * step_s + walk * step_s**3 / 12) * draws[:, 1]
    return np.asarray(bias_m + np.concatenate([[0.0], np.cumsum(steps_m)]))


def measure(
    scenario: Scenario,
    key: str,
    paths_m: Floats,
    receiver_m: Floats,
    moon_m: Floats,
    off_beam: Bools,
) -> Link:
    seed, link, clocks, faults = scenario.seed, scenario.link, scenario.clocks, scenario.faults
    count, step_s = len(paths_m), scenario.step_s
    air_m = EARTH_RADIUS_M + link.grazing_height_m
    behind_earth = link.occultation & passes_within(air_m, np.zeros(3), receiver_m, paths_m)
    behind_moon = link.occultation & passes_within(MOON_RADIUS_M, moon_m, receiver_m, paths_m)
    cycles = np.arange(count) - scenario.warmup_cycles
    is_taken = (cycles % scenario.interval_cycles == 0) & ~(behind_earth | behind_moon | off_beam)

    ranges_m = np.linalg.norm(paths_m, axis=1)
    sigmas = onboard.transmitter_sigmas(scenario)
    ranges_m += range_bias_m(stream(seed, "leo clock"), sigmas, clocks.leo, step_s, count)
    sigmas = onboard.receiver_sigmas(scenario)
    ranges_m += range_bias_m(stream(seed, f"{key} clock"), sigmas, clocks.dro, step_s, count)
    ranges_m += link.range_sigma_m * stream(seed, f"{key} noise").standard_normal(count)

    chance, size, sign = stream(seed, f"{key} outliers").random((count, 3)).T
    is_outlier = is_taken & (chance < faults.outliers)
    sizes_m = faults.outlier_min_m * (faults.outlier_max_m / faults.outlier_min_m) ** size
    ranges_m += is_outlier * np.copysign(sizes_m, sign - 0.5)
    ranges_m[~is_taken] = np.nan
    return Link(paths_m, behind_earth, behind_moon, off_beam, is_outlier, ranges_m)

"""What the radios add to a range: the delay of each leg, and the noise of each measurement."""

import math

import numpy as np

from flight.compiler.arrays import Bools, Floats
from ground_sim.common.randomness import stream
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.links.routes import Route
from ground_sim.sim.truth.links.tags import Tags
from ground_sim.sim.truth.noise import gauss_markov

# Each of the LEO's radios draws its own multiple of the usual thermal delay, and its own lag behind
# the orbit's noon.
_THERMAL_FACTORS = 0.5, 1.5
_THERMAL_LAGS_RAD = math.radians(30.0), math.radians(120.0)
# This is the RMS of the cosine's and the sine's terms of such a delay, per unit of the usual one.
THERMAL_TERM_SIGMA = math.sqrt(13.0 / 24.0)


def delays_m(scenario: Scenario, tags: Tags, leg: Route) -> Floats:
    """What the hardware of one leg adds to its length, at each tag."""
    link, random = scenario.link, stream(scenario.seed, f"{leg.draw_name} delay")
    steady_m = link.delay_sigma_m * random.standard_normal()
    steps = np.arange(scenario.warmup_cycles + scenario.cycles)
    wander = gauss_markov(random, link.delay_time_s, scenario.steps_s, len(steps))
    at_tags = np.interp(tags.rows, steps, wander)
    return np.asarray(steady_m + link.delay_wander_m * at_tags)


def thermal_delays_m(scenario: Scenario, leg: Route, leo_angles_rad: Floats) -> Floats:
    """What the LEO's temperature adds to a leg, at angles round its orbit from noon.

    The LEO has one transmitter, whose delay both DROs share, and a receiver for each DRO.
    """
    sender, _ = leg.stops
    if "leo" not in leg.stops:
        return np.zeros(len(leo_angles_rad))
    radio = "transmitter" if sender == "leo" else f"receiver of {sender}"
    random = stream(scenario.seed, f"leo {radio} temperature")
    amplitude_m = scenario.radio.leo_thermal_delay_m * random.uniform(*_THERMAL_FACTORS)
    return np.asarray(amplitude_m * np.cos(leo_angles_rad - random.uniform(*_THERMAL_LAGS_RAD)))


def noise_m(scenario: Scenario, tags: Tags, route: Route) -> Floats:
    """The noise of a route's range, at each tag. Tails and multipath keep its variance."""
    radio, count = scenario.radio, len(tags.times_s)

    def draws(what: str) -> np.random.Generator:
        return stream(scenario.seed, f"{route.draw_name} {what}")

    noise = draws("noise").standard_normal(count)
    if degrees := radio.tail_degrees:  # A normal draw over the root of a chi-squared one is a t.
        noise *= np.sqrt((degrees - 2.0) / draws("tails").chisquare(degrees, count))
    if share := radio.multipath_share:
        lasting = gauss_markov(draws("multipath"), radio.multipath_time_s, tags.spacings_s, count)
        noise = math.sqrt(1.0 - share) * noise + math.sqrt(share) * lasting
    if radio.noise_variation:
        time_s = radio.noise_variation_time_s
        levels = gauss_markov(draws("noise level"), time_s, tags.spacings_s, count)
        noise *= np.exp(radio.noise_variation * levels)
    return scenario.link.range_sigma_m * noise


def outliers_m(scenario: Scenario, tags: Tags, route: Route) -> tuple[Bools, Floats]:
    """Whether a route's range is an outlier at each tag, and what that adds to it."""
    faults, random = scenario.faults, stream(scenario.seed, f"{route.draw_name} outliers")
    chance, size, sign = random.random((len(tags.times_s), 3)).T
    is_outlier = chance < faults.outliers
    sizes_m = faults.outlier_min_m * (faults.outlier_max_m / faults.outlier_min_m) ** size
    return is_outlier, np.where(is_outlier, np.copysign(sizes_m, sign - 0.5), 0.0)

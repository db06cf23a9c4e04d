"""What the radios add to a range: the delay of each leg, and the noise of each measurement."""

import numpy as np

from flight.compiler.arrays import Bools, Floats
from ground_sim.common.randomness import stream
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.links.routes import Route
from ground_sim.sim.truth.links.tags import Tags
from ground_sim.sim.truth.noise import gauss_markov


def delays_m(scenario: Scenario, tags: Tags, leg: Route) -> Floats:
    """What the hardware of one leg adds to its length, at each tag."""
    link, random = scenario.link, stream(scenario.seed, f"{leg.draw_name} delay")
    steady_m = link.delay_sigma_m * random.standard_normal()
    steps = np.arange(scenario.warmup_cycles + scenario.cycles)
    wander = gauss_markov(random, link.delay_time_s, scenario.steps_s, len(steps))
    at_tags = np.interp(tags.rows, steps, wander)
    return np.asarray(steady_m + link.delay_wander_m * at_tags)


def noise_m(scenario: Scenario, tags: Tags, route: Route) -> Floats:
    """The noise of a route's range, at each tag."""
    random = stream(scenario.seed, f"{route.draw_name} noise")
    return scenario.link.range_sigma_m * random.standard_normal(len(tags.times_s))


def outliers_m(scenario: Scenario, tags: Tags, route: Route) -> tuple[Bools, Floats]:
    """Whether a route's range is an outlier at each tag, and what that adds to it."""
    faults, random = scenario.faults, stream(scenario.seed, f"{route.draw_name} outliers")
    chance, size, sign = random.random((len(tags.times_s), 3)).T
    is_outlier = chance < faults.outliers
    sizes_m = faults.outlier_min_m * (faults.outlier_max_m / faults.outlier_min_m) ** size
    return is_outlier, np.where(is_outlier, np.copysign(sizes_m, sign - 0.5), 0.0)

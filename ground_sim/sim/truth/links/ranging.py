"""The K-band links: what the beam covers, and what the hardware adds to a range."""

from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Bools, Floats
from ground_sim.common.randomness import stream
from ground_sim.formats.ccsds.tdm import RangeSeries
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.links.signals import Signals
from ground_sim.sim.truth.links.tags import Tags
from ground_sim.sim.truth.noise import gauss_markov


@dataclass(frozen=True)
class Visibility:
    """One receiver's view of its sender at each step."""

    paths_m: Floats  # From the sender at transmission to the receiver.
    behind_earth: Bools
    behind_moon: Bools
    off_beam: Bools
    is_outlier: Bools
    ranges_m: Floats  # As measured; NaN where there is none.


def beam_needed_deg(paths_a_m: Floats, paths_b_m: Floats) -> Floats:
    """The angle between the two receivers, seen from the LEO."""
    across = np.linalg.norm(np.cross(paths_a_m, paths_b_m), axis=1)
    return np.asarray(np.degrees(np.arctan2(across, (paths_a_m * paths_b_m).sum(axis=1))))


def measure(
    scenario: Scenario, tags: Tags, name: str, signals: Signals, off_beam: Bools
) -> tuple[RangeSeries, Visibility]:
    """Every range that is taken, and the link at the steps alone. `name` picks the draws."""
    seed, faults, count = scenario.seed, scenario.faults, len(signals.ranges_m)
    is_hidden = signals.behind_earth | signals.behind_moon | off_beam
    is_taken = tags.is_due & ~is_hidden

    ranges_m = signals.ranges_m + delays_m(scenario, tags, name)
    ranges_m += scenario.link.range_sigma_m * stream(seed, f"{name} noise").standard_normal(count)

    chance, size, sign = stream(seed, f"{name} outliers").random((count, 3)).T
    is_outlier = is_taken & (chance < faults.outliers)
    sizes_m = faults.outlier_min_m * (faults.outlier_max_m / faults.outlier_min_m) ** size
    ranges_m += is_outlier * np.copysign(sizes_m, sign - 0.5)
    ranges_m[~is_taken] = np.nan

    return RangeSeries(tags.epochs_ns[is_taken], ranges_m[is_taken]), Visibility(
        paths_m=signals.paths_m[tags.at_steps],
        behind_earth=signals.behind_earth[tags.at_steps],
        behind_moon=signals.behind_moon[tags.at_steps],
        off_beam=off_beam[tags.at_steps],
        is_outlier=is_outlier[tags.at_steps],
        ranges_m=ranges_m[tags.at_steps],
    )


def delays_m(scenario: Scenario, tags: Tags, name: str) -> Floats:
    """Return what one link's hardware adds to its range, at each tag."""
    link, random = scenario.link, stream(scenario.seed, f"{name} delay")
    steady_m = link.delay_sigma_m * random.standard_normal()
    steps = np.arange(scenario.warmup_cycles + scenario.cycles)
    wander = gauss_markov(random, link.delay_time_s, scenario.steps_s, len(steps))
    at_tags = np.interp(tags.rows, steps, wander)
    return np.asarray(steady_m + link.delay_wander_m * at_tags)

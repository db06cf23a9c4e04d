"""Flies a designed pair as `dronav run` will, and says how it fared."""

from dataclasses import dataclass

import numpy as np

from flight.interface import MOON_RADIUS_M
from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.propagator import Propagator
from ground_sim.common.progress import silent
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.formation.cautions import formation_warnings
from ground_sim.sim.truth.links.ranging import beam_needed_deg
from ground_sim.sim.truth.links.signals import passes_within
from ground_sim.sim.truth.orbits import read_inputs, true_orbit


@dataclass(frozen=True)
class Trial:
    """Figures over the warm-up and the flight, as seen from the Earth's centre, not the LEO."""

    separation_m: tuple[float, float, float]  # The least, the mean and the most.
    moon_distance_m: tuple[float, float]  # The least and the most, of either satellite.
    hidden_share: float  # Of the time, for which the Moon hides either.
    beam_needed_deg: float
    burns: int  # Of both satellites' station keeping.
    delta_v_m_s: float
    warnings: list[str]


def fly_trial(scenario: Scenario) -> Trial:
    (table, starts), epochs_ns = read_inputs(scenario), scenario.epochs_ns
    propagator, moon_m = Propagator(table), moon_states(epochs_ns)[:, :3]
    a, b = (
        true_orbit(scenario, key, starts[key], propagator, epochs_ns, silent)
        for key in ("dro_a", "dro_b")
    )
    pair_m = np.array([a.states[:, :3], b.states[:, :3]])
    apart_m = np.linalg.norm(pair_m[1] - pair_m[0], axis=1)
    from_moon_m = np.linalg.norm(pair_m - moon_m, axis=2)
    is_hidden = np.any([passes_within(MOON_RADIUS_M, moon_m, each, each) for each in pair_m], 0)
    # From the near side of its orbit, the LEO sees the pair this much wider.
    nearness = 1.0 - np.linalg.norm(starts["leo"][:3]) / np.linalg.norm(pair_m[0], axis=1)
    needed_deg = beam_needed_deg(pair_m[0], pair_m[1]) / nearness
    sizes_m_s = [np.linalg.norm(delta_v_m_s) for _, _, delta_v_m_s, _ in a.keeping + b.keeping]
    return Trial(
        separation_m=(float(apart_m.min()), float(apart_m.mean()), float(apart_m.max())),
        moon_distance_m=(float(from_moon_m.min()), float(from_moon_m.max())),
        hidden_share=float(is_hidden.mean()),
        beam_needed_deg=float(needed_deg[scenario.warmup_cycles :].max()),
        burns=len(sizes_m_s),
        delta_v_m_s=float(sum(sizes_m_s)),
        warnings=list(formation_warnings(scenario, b.states - a.states, needed_deg)),
    )

"""The Cramer-Rao bound of the paper's problem, along the true orbits.

That problem is six relative states from differenced ranges, with DRO-A, the LEO, the forces and
the clocks all known, and no process noise. So the recursion J = inv(F inv(J) F') + H' inv(R) H
is the same as summing each range's information at the first epoch and mapping the sum forward.
"""

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.analysis.weighing import weighed_squares
from ground_sim.astro.propagator import Propagator
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World


def cramer_rao_sigmas(scenario: Scenario, world: World) -> Floats:
    """The least sigma of each relative state, at each of DRO-B's cycles."""
    rows = slice(scenario.warmup_cycles, None)
    first_sigmas = [scenario.filter.position_sigma_m, scenario.filter.velocity_sigma_m_s]
    orbit = world.epochs_ns[rows], world.orbits["dro_b"].states[rows]
    transitions = Propagator(world.table).transitions(*orbit) * np.repeat(first_sigmas, 3)

    link_a, link_b = world.links["dro_a"], world.links["dro_b"]
    is_paired = np.isfinite(link_a.ranges_m + link_b.ranges_m)[rows, None]
    sights = link_b.paths_m[rows] / np.linalg.norm(link_b.paths_m[rows], axis=1, keepdims=True)
    noise_m = np.sqrt(2.0) * onboard.true_noise_m(scenario)
    partials = np.einsum("ni,nij->jn", is_paired * sights / noise_m, transitions[:, :3], order="C")
    pairs = zip(*np.tril_indices(6), strict=True)
    information = np.array([(i == j) + np.cumsum(partials[i] * partials[j]) for i, j in pairs])
    return np.sqrt(np.abs(weighed_squares(information, transitions.T))).T

"""All that is true in one run of a scenario, and the first guesses drawn about it."""

import math
from dataclasses import dataclass

import numpy as np

from flight.arrays import Floats, Ints
from flight.kernels import layout
from flight.table import Table
from ground_sim.environment.ephemeris import moon_states
from ground_sim.progress import Progress, silent
from ground_sim.randomness import stream
from ground_sim.scenario import onboard
from ground_sim.scenario.schema import Scenario
from ground_sim.truth.orbits import Inputs, Orbit, read_inputs, true_orbit
from ground_sim.truth.propagator import Propagator
from ground_sim.truth.ranging import Link, beam_needed_deg, measure


@dataclass(frozen=True)
class World:
    """Arrays have a row for each step, from the start of the warm-up."""

    table: Table
    epochs_ns: Ints
    moon: Floats
    orbits: dict[str, Orbit]  # leo, dro_a and dro_b.
    links: dict[str, Link]  # dro_a and dro_b.
    beam_needed_deg: Floats
    fixes_m: Floats | None

    def relative_states(self) -> Floats:
        return self.orbits["dro_b"].states - self.orbits["dro_a"].states


def generate(
    scenario: Scenario,
    progress: Progress = silent,
    inputs: Inputs | None = None,
) -> World:
    """`inputs` are the scenario's table and start states, if the caller has already read them."""
    table, starts = inputs or read_inputs(scenario)
    count = scenario.warmup_cycles + scenario.cycles
    epochs_ns = scenario.start_ns + scenario.step_ns * np.arange(count)
    propagator, moon = Propagator(table), moon_states(epochs_ns)
    orbits = {
        key: true_orbit(scenario, key, start, propagator, epochs_ns, progress)
        for key, start in starts.items()
    }
    leo = orbits["leo"].states
    paths_m = {
        key: propagator.signal_paths_m(epochs_ns, leo, orbits[key].states)
        for key in ("dro_a", "dro_b")
    }
    # The beam points midway between the pair, or at DRO-A when it cannot hold both.
    needed_deg = beam_needed_deg(*paths_m.values())
    off_beam = {"dro_a": np.zeros(count, bool), "dro_b": needed_deg > scenario.link.beam_width_deg}
    links = {
        key: measure(scenario, key, paths, orbits[key].states[:, :3], moon[:, :3], off_beam[key])
        for key, paths in paths_m.items()
    }
    fixes_m = None
    if scenario.gnss.enabled:
        noise = stream(scenario.seed, "gnss").standard_normal((count, 3))
        fixes_m = leo[:, :3] + scenario.gnss.sigma_m * noise
    return World(table, epochs_ns, moon, orbits, links, needed_deg, fixes_m)


def deputy_guess(scenario: Scenario, world: World) -> Floats:
    """DRO-B's first relative state, with a drawn error."""
    sigmas = np.repeat([scenario.filter.position_sigma_m, scenario.filter.velocity_sigma_m_s], 3)
    error = sigmas * stream(scenario.seed, "dro_b guess").standard_normal(6)
    return np.asarray(world.relative_states()[scenario.warmup_cycles] + error)


def chief_guess(scenario: Scenario, world: World, cycle: int) -> tuple[Floats, Floats]:
    """The nav state that DRO-A starts or restarts from, with drawn errors, and its sigmas."""
    row, tuning, forces = scenario.warmup_cycles + cycle, scenario.dro_a_filter, scenario.forces
    state, sigmas = np.zeros((2, layout.NAV_STATES))
    random = stream(scenario.seed, f"dro_a guess {row}")
    for key, first, orbit_sigmas in (
        ("dro_a", layout.FIRST_DRO, (tuning.position_sigma_m, tuning.velocity_sigma_m_s)),
        ("leo", layout.LEO, (tuning.leo_position_sigma_m, tuning.leo_velocity_sigma_m_s)),
    ):
        orbit, cr = slice(first, first + 6), getattr(scenario, key).cr
        sigmas[orbit] = np.repeat(orbit_sigmas, 3)
        state[orbit] = world.orbits[key].states[row] + sigmas[orbit] * random.standard_normal(6)
        state[first + layout.CR], sigmas[first + layout.CR] = cr, forces.cr_sigma_fraction * cr
    density = layout.LEO + layout.DENSITY
    state[density], sigmas[density] = 1.0, forces.density_sigma_fraction
    age_s, clocks = row * scenario.step_s, scenario.clocks
    receiver = onboard.aged_sigmas(onboard.receiver_sigmas(scenario), clocks.dro, age_s)
    transmitter = onboard.aged_sigmas(onboard.transmitter_sigmas(scenario), clocks.leo, age_s)
    sigmas[[layout.BIAS, layout.DRIFT]] = list(map(math.hypot, receiver, transmitter))
    return state, sigmas

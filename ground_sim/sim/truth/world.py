"""All that is true in one run of a scenario, and the first guesses drawn about it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import MOON, NAV_STATES, SPEED_OF_LIGHT_M_S, SUN, NavPlace, Table
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.table_fit import fitted_sky
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.common.progress import Progress, silent
from ground_sim.common.randomness import stream
from ground_sim.formats.ccsds.tdm import RangeSeries
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.formation.cautions import formation_warnings
from ground_sim.sim.truth.gnss import orbit_errors_m
from ground_sim.sim.truth.gravitation import clock_rates
from ground_sim.sim.truth.links.antennas import Antenna
from ground_sim.sim.truth.links.clocks import dro_clock, leo_clock
from ground_sim.sim.truth.links.dense import DenseOrbit, StepTrack
from ground_sim.sim.truth.links.observations import observe
from ground_sim.sim.truth.links.ranging import DROS, Ranging, Visibility
from ground_sim.sim.truth.links.relays import relay_light_times_s
from ground_sim.sim.truth.links.signals import Tracer
from ground_sim.sim.truth.links.tags import Tags
from ground_sim.sim.truth.noise import smooth_error
from ground_sim.sim.truth.orbits import Inputs, Orbit, read_inputs, true_orbit

_MOON, _SUN = slice(MOON, MOON + 3), slice(SUN, SUN + 3)
# Three times the radius of the Moon's Hill sphere, and twice the reach of a 2:1 DRO.
_FARTHEST_FROM_MOON_M = 2e8
GNSS_BIAS_PERIODS_S = 2400.0, 30_000.0


@dataclass(frozen=True)
class World:
    """Arrays have a row for each step, from the start of the warm-up."""

    table: Table
    epochs_ns: Ints
    moon: Floats
    orbits: dict[str, Orbit]  # leo, dro_a and dro_b.
    links: dict[str, Visibility]  # dro_a and dro_b.
    beam_needed_deg: Floats
    fixes_m: Floats | None
    ranges: dict[str, RangeSeries]  # All that are taken, by the name of their measurement.
    clocks_s: dict[str, Floats]  # Each satellite's clock less TT.
    light_times_s: dict[str, Floats]  # Of what leo_b and a_b relay. These start at cycle 0.

    @property
    def longest_light_times_s(self) -> dict[str, float]:
        return {link: float(times_s.max()) for link, times_s in self.light_times_s.items()}

    @property
    def keeping(self) -> list[onboard.OrderedBurn]:
        """The station-keeping burns that the ground ordered, and so announces."""
        return [burn for orbit in self.orbits.values() for burn in orbit.keeping]

    def relative_states(self) -> Floats:
        return self.orbits["dro_b"].states - self.orbits["dro_a"].states


def generate(
    scenario: Scenario,
    progress: Progress = silent,
    inputs: Inputs | None = None,
) -> World:
    """`inputs` are the scenario's table and start states, if the caller has already read them."""
    table, starts = inputs or read_inputs(scenario)
    epochs_ns = scenario.epochs_ns
    propagator = Propagator(table)
    moon = np.hstack([fitted_sky(table, epochs_ns, _MOON, order) for order in (0, 1)])
    orbits = {
        key: true_orbit(scenario, key, start, propagator, epochs_ns, progress)
        for key, start in starts.items()
    }
    tracer = _tracer(scenario, propagator, orbits, moon[:, :3])
    ranging, steps_s = Ranging(tracer), tracer.tags.step_times_s
    ranges, measurements = {}, scenario.measurements
    for done, measurement in enumerate(measurements, start=1):
        ranges[measurement.name] = observe(ranging, measurement)
        progress("Truth: ranges", done, len(measurements))
    links, needed_deg = {key: ranging.visibility(key) for key in DROS}, ranging.beam_needed_deg()
    clocks_s = {
        key: clock.ahead_m(steps_s) / SPEED_OF_LIGHT_M_S for key, clock in tracer.clocks.items()
    }
    fixes_m = _fixes_m(scenario, table, orbits["leo"]) if scenario.gnss.enabled else None
    light_times_s = relay_light_times_s(scenario, orbits)
    world = World(
        table, epochs_ns, moon, orbits, links, needed_deg, fixes_m, ranges, clocks_s, light_times_s
    )
    require_horizon(scenario, world)
    for text in formation_warnings(scenario, world.relative_states(), needed_deg):
        warn(text)
    if sentence := straying(world):
        warn(sentence)
    return world


def require_horizon(scenario: Scenario, world: World) -> None:
    """Raise InputError if this world's light times take a link's delay beyond DRO-B's horizon."""
    if problem := scenario.horizon_problem(world.longest_light_times_s):
        raise InputError(problem)


def straying(world: World) -> str | None:
    """Says when the pair leaves the Moon behind, if it does."""
    for key, name in (("dro_a", "DRO-A"), ("dro_b", "DRO-B")):
        distances_m = np.linalg.norm(world.orbits[key].states[:, :3] - world.moon[:, :3], axis=1)
        if len(rows := np.flatnonzero(distances_m > _FARTHEST_FROM_MOON_M)):
            since = format_epoch(int(world.epochs_ns[rows[0]]))
            return (
                f"{name} is up to {distances_m.max() / 1e3:,.0f} km from the Moon, and over "
                f"{_FARTHEST_FROM_MOON_M / 1e3:,.0f} km from {since} UTC. A scenario's states suit "
                "only the epoch that they were made for; `dronav design` makes them for another"
            )
    return None


def _tracer(
    scenario: Scenario, propagator: Propagator, orbits: dict[str, Orbit], moon_m: Floats
) -> Tracer:
    """Gather all that a signal meets: the antennas, the clocks, the Moon and the Sun."""
    table, epochs_ns, tags = propagator.table, scenario.epochs_ns, Tags.of(scenario)
    sun_m = fitted_sky(table, epochs_ns, _SUN)
    moon, sun = StepTrack(tags.step_times_s, moon_m), StepTrack(tags.step_times_s, sun_m)
    bodies = [(table.moon_gm_m3_s2, moon_m), (table.sun_gm_m3_s2, sun_m)]
    clocks = {"leo": leo_clock(scenario, tags)}
    for key in DROS:
        rates = np.zeros(len(epochs_ns))
        if scenario.clocks.relativistic:
            rates = clock_rates(table.earth.gm_m3_s2, bodies, orbits[key].states)
        clocks[key] = dro_clock(scenario, key, tags, rates)
    antennas = {}
    for key, orbit in orbits.items():
        dense = DenseOrbit(tags.step_times_s, orbit, partial(propagator.gravity_m_s2, epochs_ns))
        antennas[key] = Antenna(key, getattr(scenario.antennas, f"{key}_m"), dense, sun)
    return Tracer(scenario, table.earth.gm_m3_s2, tags, antennas, clocks, moon, sun)


def _fixes_m(scenario: Scenario, table: Table, leo: Orbit) -> Floats:
    noise = stream(scenario.seed, "gnss").standard_normal((len(leo.states), 3))
    return leo.states[:, :3] + scenario.gnss.sigma_m * noise + fix_bias_m(scenario, table, leo)


def fix_bias_m(scenario: Scenario, table: Table, leo: Orbit) -> Floats:
    """Return all of the error of the LEO's GNSS fixes that is not white, at each step."""
    epochs_ns, random = scenario.epochs_ns, stream(scenario.seed, "gnss bias")
    bias = smooth_error(random, GNSS_BIAS_PERIODS_S, (epochs_ns - scenario.start_ns) / 1e9)
    bias_m = scenario.gnss.bias_sigma_m * bias
    if scenario.gnss.orbit_sigma_m:
        bias_m += orbit_errors_m(scenario, leo.states, fitted_sky(table, epochs_ns, _SUN))
    return bias_m


def deputy_guess(scenario: Scenario, world: World) -> Floats:
    """DRO-B's first relative state, with a drawn error."""
    sigmas = np.repeat([scenario.filter.position_sigma_m, scenario.filter.velocity_sigma_m_s], 3)
    error = sigmas * stream(scenario.seed, "dro_b guess").standard_normal(6)
    return np.asarray(world.relative_states()[scenario.warmup_cycles] + error)


def chief_guess(scenario: Scenario, world: World, cycle: int) -> tuple[Floats, Floats]:
    """The nav state that DRO-A starts or restarts from, with drawn errors, and its sigmas."""
    row, sigmas = scenario.warmup_cycles + cycle, onboard.chief_sigmas(scenario, cycle)
    state, random = np.zeros(NAV_STATES), stream(scenario.seed, f"dro_a guess {row}")
    for key, first in (("dro_a", NavPlace.DRO_ORBIT), ("leo", NavPlace.LEO_ORBIT)):
        orbit = slice(first, first + 6)
        state[orbit] = world.orbits[key].states[row] + sigmas[orbit] * random.standard_normal(6)
        state[first + NavPlace.DRO_CR] = getattr(scenario, key).cr
    state[NavPlace.LEO_DENSITY] = 1.0
    return state, sigmas

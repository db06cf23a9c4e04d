"""The three true orbits of a scenario, with its drawn force parameters and its burns."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import Table
from ground_sim.astro import table_fit
from ground_sim.astro.icgem import read_icgem
from ground_sim.astro.propagator import Propagator
from ground_sim.common.object_names import OBJECT_NAMES
from ground_sim.common.progress import Progress
from ground_sim.common.randomness import stream
from ground_sim.sim.scenario.onboard import OrderedBurn
from ground_sim.sim.scenario.schema import Satellite, Scenario
from ground_sim.sim.scenario.unloadings import unloading_cycles
from ground_sim.sim.truth.formation.keeping import Keeper
from ground_sim.sim.truth.given import given_states
from ground_sim.sim.truth.noise import gauss_markov
from ground_sim.sim.truth.perturbations import perturbations

Inputs = tuple[Table, dict[str, Floats]]  # The table, and the `given_states`.

_REMEMBERED_ARCS = 6
# With a satellite's own table and its leaks, these decide its perturbations.
_PERTURBING_KEYS = ("seed", "epoch", "warmup_days", "days", "step_s", "warmup_step_s", "forces")
_arcs: OrderedDict[tuple[object, ...], Floats] = OrderedDict()


@dataclass(frozen=True)
class Orbit:
    states: Floats  # At each step from the start of the warm-up; just after any burn.
    burns: dict[int, Floats]  # The change of velocity, by row.
    keeping: list[OrderedBurn] = field(default_factory=list)  # As ordered, and not as flown.


def _table(scenario: Scenario) -> Table:
    gravity = scenario.gravity
    earth = read_icgem(
        Path(gravity.earth_file or table_fit.EARTH_FIELD), gravity.earth_degree, scenario.start_ns
    )
    moon = read_icgem(
        Path(gravity.moon_file or table_fit.MOON_FIELD), gravity.moon_degree, scenario.start_ns
    )
    last_ns = scenario.first_epoch_ns + scenario.cycles * scenario.step_ns
    return table_fit.build_table(
        scenario.start_ns, last_ns, earth, moon, has_planets=scenario.forces.planets
    )


def read_inputs(scenario: Scenario) -> Inputs:
    """All that a scenario takes from other files, so that any fault in them shows at once."""
    return _table(scenario), given_states(scenario)


def true_orbit(
    scenario: Scenario,
    key: str,
    start: Floats,
    propagator: Propagator,
    epochs_ns: Ints,
    progress: Progress,
) -> Orbit:
    if getattr(scenario, key).ephemeris:
        return Orbit(start, {})
    surfaces, burns = _surfaces_m2_kg(scenario, key, len(epochs_ns)), _burns(scenario, key)
    extras = perturbations(scenario, key, propagator.table)
    recipe = key, _perturbing_keys(scenario, key) if extras else None
    states, first = np.empty((len(epochs_ns), 6)), 0
    states[0] = start
    keeper = Keeper(scenario, key, OBJECT_NAMES[key], propagator)
    for last in sorted({*burns, *keeper.rows, len(epochs_ns) - 1}):
        rows = slice(first, last + 1)
        arc = states[first], epochs_ns[rows], surfaces[rows]
        integrate = partial(propagator.orbit, OBJECT_NAMES[key], *arc, progress, extras)
        if keeper.rows:  # Its many arcs would crowd out the LEO's.
            states[rows] = integrate()
        else:
            known_by = propagator.table.to_bytes(), recipe, *(each.tobytes() for each in arc)
            states[rows] = _remembered(known_by, integrate)
        if (kick_m_s := keeper.burn(last, states[last])) is not None:
            burns[last] = burns.get(last, 0.0) + kick_m_s
        states[last, 3:] += burns.get(last, 0.0)
        first = last
    return Orbit(states, burns, keeper.ordered)


def _perturbing_keys(scenario: Scenario, key: str) -> str:
    leaks = [leak for leak in scenario.faults.leaks if leak.satellite == key]
    return scenario.model_dump_json(include={key, *_PERTURBING_KEYS}) + repr(leaks)


def _burns(scenario: Scenario, key: str) -> dict[int, Floats]:
    burns: dict[int, Floats] = {}
    errors = stream(scenario.seed, f"{key} burns")
    for burn in scenario.faults.burns:
        cycle = scenario.cycle_at(burn.day)
        if burn.satellite == key and cycle < scenario.cycles:
            row = scenario.warmup_cycles + cycle
            flown_m_s = burn.delta_v_m_s + burn.sigma_m_s * errors.standard_normal(3)
            burns[row] = burns.get(row, 0.0) + flown_m_s
    kicks = stream(scenario.seed, f"{key} unloadings")
    for cycle in unloading_cycles(scenario, key):
        row = scenario.warmup_cycles + cycle
        burns[row] = burns.get(row, 0.0) + scenario.unloadings.sigma_m_s * kicks.standard_normal(3)
    return burns


def _remembered(key: tuple[object, ...], integrate: Callable[[], Floats]) -> Floats:
    """Keeps recent arcs: the runs of a campaign often share one, and the LEO's is slow."""
    if (states := _arcs.pop(key, None)) is None:
        states = integrate()
    _arcs[key] = states
    if len(_arcs) > _REMEMBERED_ARCS:
        _arcs.popitem(last=False)
    return states


def drawn_cr_and_density(scenario: Scenario, key: str, count: int) -> tuple[float, Floats]:
    """Return a satellite's Cr, and at each step the air's density over that of the shared model.

    Drawn errors stand in for a shape and for weather, where the truth has none.
    """
    forces, cr_error, density = scenario.forces, 0.0, np.ones(count)
    if key == "leo" or not forces.box_and_array:
        cr_error = forces.cr_sigma_fraction * stream(scenario.seed, f"{key} cr").standard_normal()
    if key == "leo" and not forces.nrlmsis:
        random = stream(scenario.seed, "density")
        variation = gauss_markov(random, forces.density_time_s, scenario.steps_s, count)
        density += forces.density_sigma_fraction * variation
    return max(getattr(scenario, key).cr * (1.0 + cr_error), 0.0), np.maximum(density, 0.0)


def _surfaces_m2_kg(scenario: Scenario, key: str, count: int) -> Floats:
    satellite: Satellite = getattr(scenario, key)
    cr, density = drawn_cr_and_density(scenario, key, count)
    factors = [np.full(count, cr), scenario.forces.cd * density]
    return np.asarray(satellite.area_to_mass_m2_kg * np.stack(factors, axis=1))

"""The three true orbits of a scenario, with its drawn force parameters and its burns."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from flight.arrays import Floats, Ints
from flight.table import Table
from ground_sim.ccsds.oem import read_oem
from ground_sim.environment import tables
from ground_sim.environment.icgem import read_icgem
from ground_sim.errors import InputError
from ground_sim.external.continuity import cut_to, sampled_span_ns, split_at_breaks, state_at
from ground_sim.progress import Progress
from ground_sim.randomness import stream
from ground_sim.scenario.schema import Satellite, Scenario
from ground_sim.timescales import format_epoch
from ground_sim.truth.propagator import Propagator

OBJECT_NAMES = {"leo": "LEO", "dro_a": "DRO-A", "dro_b": "DRO-B"}
Inputs = tuple[Table, dict[str, Floats]]  # The table, and each satellite's start state.

_REMEMBERED_ARCS = 6
_arcs: OrderedDict[tuple[object, ...], Floats] = OrderedDict()


@dataclass(frozen=True)
class Orbit:
    states: Floats  # At each step from the start of the warm-up; just after any burn.
    burns: dict[int, Floats]  # The change of velocity, by row.


def _table(scenario: Scenario) -> Table:
    gravity = scenario.gravity
    earth = read_icgem(Path(gravity.earth_file or tables.EARTH_FIELD), gravity.earth_degree)
    moon = read_icgem(Path(gravity.moon_file or tables.MOON_FIELD), gravity.moon_degree)
    last_ns = scenario.first_epoch_ns + scenario.cycles * scenario.step_ns
    return tables.build_table(scenario.start_ns, last_ns, earth, moon)


def read_inputs(scenario: Scenario) -> Inputs:
    """All that a scenario takes from other files, so that any fault in them shows at once."""
    return _table(scenario), _start_states(scenario)


def _start_states(scenario: Scenario) -> dict[str, Floats]:
    starts: dict[str, Floats] = {}
    for key in OBJECT_NAMES:
        satellite = getattr(scenario, key)
        if satellite.oem:
            starts[key] = _state_from_oem(Path(satellite.oem), key, scenario.start_ns)
        elif satellite.state:
            starts[key] = np.array(satellite.state)
        else:
            starts[key] = starts["dro_a"] + satellite.offset
        position_m, velocity_m_s = starts[key].reshape(2, 3)
        if np.linalg.norm(position_m) < 6.4e6 or not 0 < np.linalg.norm(velocity_m_s) < 2e4:
            raise InputError(f"{key}.state is not an orbit; states are GCRF, in m and m/s")
    return starts


def _state_from_oem(path: Path, key: str, epoch_ns: int) -> Floats:
    trajectory = read_oem(path)
    nearby = cut_to(trajectory, epoch_ns, epoch_ns)
    if not nearby.arcs:
        raise InputError(
            f"{key}.oem: {path} does not cover the epoch, {format_epoch(epoch_ns)} UTC; "
            f"its first state is at {format_epoch(trajectory.first_state()[0])}"
        )
    propagator = Propagator(tables.build_table(*sampled_span_ns([nearby])))
    return state_at(split_at_breaks(nearby, propagator)[0], epoch_ns)


def true_orbit(
    scenario: Scenario,
    key: str,
    start: Floats,
    propagator: Propagator,
    epochs_ns: Ints,
    progress: Progress,
) -> Orbit:
    surfaces = _surfaces_m2_kg(scenario, key, len(epochs_ns))
    burns: dict[int, Floats] = {}
    errors = stream(scenario.seed, f"{key} burns")
    for burn in scenario.faults.burns:
        row = scenario.warmup_cycles + scenario.cycle_at(burn.day)
        if burn.satellite == key and row < len(epochs_ns):
            flown_m_s = burn.delta_v_m_s + burn.sigma_m_s * errors.standard_normal(3)
            burns[row] = burns.get(row, 0.0) + flown_m_s
    states, first = np.empty((len(epochs_ns), 6)), 0
    states[0] = start
    for last in sorted({*burns, len(epochs_ns) - 1}):
        rows = slice(first, last + 1)
        arc = OBJECT_NAMES[key], states[first], epochs_ns[rows], surfaces[rows]
        states[rows] = _coasted(propagator, *arc, progress)
        states[last, 3:] += burns.get(last, 0.0)
        first = last
    return Orbit(states, burns)


def _coasted(
    propagator: Propagator,
    name: str,
    state: Floats,
    epochs_ns: Ints,
    surfaces: Floats,
    progress: Progress,
) -> Floats:
    """Remembers recent arcs: the runs of a campaign often share one, and the LEO's is slow."""
    key = propagator.table.to_bytes(), state.tobytes(), epochs_ns.tobytes(), surfaces.tobytes()
    if (states := _arcs.pop(key, None)) is None:
        states = propagator.orbit(name, state, epochs_ns, surfaces, progress)
    _arcs[key] = states
    if len(_arcs) > _REMEMBERED_ARCS:
        _arcs.popitem(last=False)
    return states


def _surfaces_m2_kg(scenario: Scenario, key: str, count: int) -> Floats:
    satellite: Satellite = getattr(scenario, key)
    forces = scenario.forces
    cr_error = forces.cr_sigma_fraction * stream(scenario.seed, f"{key} cr").standard_normal()
    density = np.ones(count)
    if key == "leo":  # A first-order Gauss-Markov process about one, stationary from the start.
        decay = math.exp(-scenario.step_s / forces.density_time_s)
        kicks = stream(scenario.seed, "density").standard_normal(count)
        kicks[1:] *= math.sqrt(1.0 - decay**2)
        wander = accumulate(kicks.tolist(), lambda level, kick: decay * level + kick)
        density += forces.density_sigma_fraction * np.fromiter(wander, float)
    factors = [np.full(count, satellite.cr * (1.0 + cr_error)), forces.cd * density]
    return np.asarray(satellite.area_to_mass_m2_kg * np.maximum(np.stack(factors, axis=1), 0.0))

"""The states that a scenario gives its satellites, in its keys or in orbit files."""

from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.formats.flight_plan import Surfaces
from ground_sim.formats.given_orbits.continuity import is_coarse
from ground_sim.formats.given_orbits.pieces import Pieces
from ground_sim.formats.given_orbits.spans import start_state
from ground_sim.formats.orbits import read_orbit
from ground_sim.sim.scenario.schema import Scenario


def given_states(scenario: Scenario) -> dict[str, Floats]:
    """Each satellite's first state, or if it follows an ephemeris, a row for every step."""
    given: dict[str, Floats] = {}
    for key in ("leo", "dro_a", "dro_b"):
        satellite = getattr(scenario, key)
        usual = Surfaces(usual=(satellite.cr, scenario.forces.cd, satellite.area_to_mass_m2_kg))
        if satellite.ephemeris:
            given[key] = _from_file(
                f"{key}.ephemeris", satellite.ephemeris, scenario.epochs_ns, usual
            )
        elif satellite.oem:
            start_ns = np.array([scenario.start_ns])
            given[key] = _from_file(f"{key}.oem", satellite.oem, start_ns, usual)[0]
        elif satellite.state:
            given[key] = np.array(satellite.state)
        else:
            given[key] = given["dro_a"].reshape(-1, 6)[0] + satellite.offset
        distances_m, speeds_m_s = np.linalg.norm(given[key].reshape(-1, 2, 3), axis=2).T
        if distances_m.min() < 6.4e6 or not 0 < speeds_m_s.min() <= speeds_m_s.max() < 2e4:
            source = "ephemeris" if satellite.ephemeris else "state"
            raise InputError(f"{key}.{source} is not an orbit; states are GCRF, in m and m/s")
    return given


def _from_file(key: str, name: str, epochs_ns: Ints, surfaces: Surfaces) -> Floats:
    whole = read_orbit(Path(name))
    pieces = Pieces.of(whole, int(epochs_ns[0]), int(epochs_ns[-1]), surfaces)
    states = pieces.states_at(epochs_ns)
    if len(missing_ns := epochs_ns[np.isnan(states[:, 0])]):
        first, last = (format_epoch(int(missing_ns[end])) for end in (0, -1))
        what = (
            f"the epoch, {first}"
            if len(epochs_ns) == 1
            else f"{len(missing_ns)} steps, from {first} to {last}"
        )
        raise InputError(
            f"{key}: {name} does not cover {what} UTC; its first state is at "
            f"{format_epoch(whole.first_state()[0])}"
        )
    for text in pieces.orbit.warnings:
        warn(text)
    if len(epochs_ns) == 1:
        if whole.has_velocities:
            return states
        return start_state(pieces.orbit, int(epochs_ns[0]), pieces.propagator, surfaces.m2_kg())[
            None
        ]
    for each in pieces.breaks:
        warn(f"{each.describe(name)}; only faults.burns tells the filters of one")
    if is_coarse(pieces.orbit):
        warn(f"{name}: the states are too far apart to interpolate to a metre")
    return states

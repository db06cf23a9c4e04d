"""The flight filter's physics, against closed forms and the truth generator's separate code."""

import numpy as np
import pytest

from flight.core.constants import SPEED_OF_LIGHT_M_S
from flight.core.dynamics import forces
from flight.core.dynamics.arc import Arc, cover_tag, motion_at, open_arc, place_arc
from flight.core.dynamics.model import make_model
from flight.core.observations.clock_rate import clock_rate_m_s
from flight.core.observations.light_time import shapiro_delay_m
from flight.core.table import Table
from flight.node.host.warmup import EARTH_GM_M3_S2, kepler_table
from ground_sim.astro import ephemeris
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.table_fit import build_table
from tests.reference import (
    DAY_NS,
    DRO_STATE,
    EPOCH_NS,
    LEO_STATE,
    SURFACE,
    covered_motion,
    epochs_ns,
    motion,
    relative_error,
    table_time_s,
    vector,
)


def test_a_gps_clock_gains_its_published_rate():
    table, radius_m = kepler_table(), 26_561_750.0
    circle = motion([radius_m, 0, 0, 0, (EARTH_GM_M3_S2 / radius_m) ** 0.5, 0])
    rate_m_s = clock_rate_m_s(make_model(table), table.sky[0, 0].copy(), circle)
    assert rate_m_s / SPEED_OF_LIGHT_M_S == pytest.approx(4.4647e-10, rel=1e-4)


def test_the_shapiro_delay_of_a_radial_path_is_its_closed_form():
    leo_m, dro_m = vector([7e6, 0, 0]), vector([3.5e8, 0, 0])
    found_m = shapiro_delay_m(EARTH_GM_M3_S2, leo_m, dro_m)
    assert found_m == pytest.approx(8.870e-3 * np.log(50), rel=1e-3)


def test_the_planets_pull_as_the_ephemeris_says_and_survive_the_upload():
    table = Table.from_bytes(build_table(EPOCH_NS, EPOCH_NS + DAY_NS, has_planets=True).to_bytes())
    bodies_m, gms = ephemeris.planet_positions_m(epochs_ns([5000]))[0], ephemeris.planet_gms_m3_s2()
    expected = sum(
        gm * (to_m / np.linalg.norm(to_m) ** 3 - body_m / np.linalg.norm(body_m) ** 3)
        for gm, body_m, to_m in zip(gms, bodies_m, bodies_m - DRO_STATE[:3], strict=True)
    )
    place = table_time_s(table, 5000), motion(DRO_STATE)[0]
    assert relative_error(forces.planets(make_model(table), *place), expected) < 1e-6


@pytest.mark.parametrize(("first_s", "last_s", "limit_m"), [(-60, 0, 1e-4), (-60, 60, 1e-3)])
def test_an_arc_follows_the_integrated_low_orbit(table, first_s, last_s, limit_m):
    times_s = np.arange(0.0, 121.0, 10.0)
    states = Propagator(table).orbit("LEO", LEO_STATE, epochs_ns(times_s), np.array(SURFACE))
    model, arc = make_model(table), Arc.allocate()
    open_arc(arc, table_time_s(table, 60), float(first_s), float(last_s), 2)
    place_arc(arc, motion(states[6]), SURFACE)
    for offset_s, state in zip(times_s - 60, states, strict=True):
        if offset_s <= last_s:
            found_m = covered_motion(model, arc, offset_s).position
            assert np.linalg.norm(found_m - vector(state[:3])) < limit_m


@pytest.mark.parametrize("tag_s", [0.0, 0.05, -30.0, 20.0])
def test_a_lone_tags_series_follows_the_low_orbit_over_a_round_trip(table, tag_s):
    times_s = np.unique([0.0, 60.0, 60 + tag_s - 2.6, 60 + tag_s - 1.3, 60 + tag_s])
    orbit = Propagator(table).orbit("LEO", LEO_STATE, epochs_ns(times_s), np.array(SURFACE))
    states, model, arc = dict(zip(times_s, orbit, strict=True)), make_model(table), Arc.allocate()
    open_arc(arc, table_time_s(table, 60), min(tag_s, 0.0), max(tag_s, 0.0), 1)
    place_arc(arc, motion(states[60.0]), SURFACE)
    cover_tag(model, arc, tag_s)
    for before_s, limit_m in ((0.0, 1e-4), (1.3, 3e-4), (2.6, 1e-3)):
        found_m = motion_at(arc, tag_s - before_s).position
        assert np.linalg.norm(found_m - vector(states[60 + tag_s - before_s][:3])) < limit_m

"""The kernels' physics against Orekit and finite differences."""

import numpy as np
import pytest

from flight.core.dynamics import forces
from flight.core.dynamics.atmosphere import air_density_kg_m3
from flight.core.dynamics.model import locate_bodies, make_model, moon_position_m, sun_position_m
from flight.core.dynamics.orbit import advance, coast
from flight.core.dynamics.transition import fill_transition
from ground_sim.astro.timescales import tdb_minus_tt_s
from tests.reference import (
    DRO_STATE,
    LEO_STATE,
    SURFACE,
    epochs_ns,
    motion,
    orekit_csv,
    orekit_json,
    relative_error,
    table_time_s,
    vector,
)

CASES = orekit_json("accelerations.json")


@pytest.fixture(scope="module")
def full_model(table):
    return make_model(table, negligible_m_s2=1e-30)


@pytest.fixture(scope="module")
def onboard_model(table):
    return make_model(table)


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_each_force_is_within_a_millionth_of_orekits(table, full_model, case):
    model, r = full_model, vector(case["position_m"])
    # Orekit's shorter series for TDB moves the Moon by a centimetre, which its penumbra shows.
    lag_s = case["tdb_minus_tt_s"] - tdb_minus_tt_s(epochs_ns([case["t_s"]]))[0]
    locate_bodies(model, table_time_s(table, case["t_s"] + lag_s))
    ours = {
        "earth_point_mass": forces.point_mass(table.earth.gm_m3_s2, r),
        "earth_harmonics": forces.earth_harmonics(model, r),
        "moon_point_mass": forces.third_body(table.moon_gm_m3_s2, moon_position_m(model), r),
        "moon_harmonics": forces.moon_harmonics(model, r),
        "sun_point_mass": forces.third_body(table.sun_gm_m3_s2, sun_position_m(model), r),
        "srp": SURFACE[0] * np.array(forces.radiation(model, r)),
    }
    for name, found in ours.items():
        expected = case["acceleration_m_s2"][name]
        assert np.linalg.norm(np.subtract(found, expected)) <= 1e-6 * np.linalg.norm(expected), name


@pytest.mark.parametrize(("name", "limit_m"), [("dro", 1.0), ("leo", 0.5)])
def test_the_filters_integrator_follows_orekits_arcs(table, onboard_model, name, limit_m):
    arc = orekit_csv(f"{name}_arc.csv")
    start_s = table_time_s(table, 0.0)
    end = coast(onboard_model, start_s, arc[-1, 0], motion(arc[0, 1:]), SURFACE)
    assert np.linalg.norm(end.position - vector(arc[-1, 1:4])) < limit_m


@pytest.mark.parametrize(("state", "limit"), [(DRO_STATE, 1e-6), (LEO_STATE, 3e-5)])
def test_a_steps_transition_matches_finite_differences(table, onboard_model, state, limit):
    time_s, surface = table_time_s(table, 0.0), np.array([0.026, 0.044])

    def end(values):
        start, factors = motion(values), SURFACE._make(values[6:])
        return np.ravel(advance(onboard_model, time_s, 60.0, start, factors))

    values, nudges = np.append(state, surface), np.diag([1e3] * 3 + [1.0] * 3 + [1e3, 1.0])
    expected = np.array([(end(values + d) - end(values - d)) / (2 * d.sum()) for d in nudges]).T
    fill_transition(onboard_model, time_s, 60.0, motion(state), motion(end(values)))
    found = onboard_model.transition
    for rows in (slice(3), slice(3, 6)):
        assert relative_error(found[rows, 3:6], expected[rows, 3:6]) < limit
        # The gradient stops at degree 2, and the forces of the surfaces are taken as given.
        assert relative_error(found[rows, :3], expected[rows, :3]) < 100 * limit
        np.testing.assert_allclose(
            found[rows, 6:], expected[rows, 6:], atol=1e-2 * abs(expected[rows, 6:]).max()
        )


def test_drag_opposes_the_airspeed_with_the_published_density(table, full_model):
    sun_m, radius_m = vector([1.5e11, 0, 0]), 6_378_137.0 + 500e3
    bulge = np.array([np.cos(np.pi / 6), np.sin(np.pi / 6), 0.0])
    assert air_density_kg_m3(vector(radius_m * bulge), sun_m) == pytest.approx(2.042e-12, rel=1e-6)
    assert air_density_kg_m3(vector(-radius_m * bulge), sun_m) == pytest.approx(3.916e-13, rel=1e-6)

    locate_bodies(full_model, table_time_s(table, 0.0))
    pressure = np.array(forces.drag(full_model, *motion(LEO_STATE)))
    speed_m_s = np.linalg.norm(LEO_STATE[3:])
    assert pressure @ LEO_STATE[3:] / np.linalg.norm(pressure) / speed_m_s < -0.99
    assert 2e-13 < 2 * np.linalg.norm(pressure) / speed_m_s**2 < 2.1e-12
    assert forces.drag(full_model, *motion(DRO_STATE)) == (0, 0, 0)


def test_a_senseless_position_leaves_nothing_behind(table, onboard_model):
    locate_bodies(onboard_model, table_time_s(table, 0.0))
    before = forces.acceleration(onboard_model, *motion(DRO_STATE), SURFACE)
    assert np.isnan(forces.acceleration(onboard_model, *motion(np.zeros(6)), SURFACE)).all()
    assert forces.acceleration(onboard_model, *motion(DRO_STATE), SURFACE) == before

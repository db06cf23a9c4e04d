"""The truth generator against Orekit, and its link and clock models against their statistics."""

from functools import partial

import numpy as np
import pytest

from flight.core.dynamics.model import locate_bodies, make_model
from ground_sim.analysis.bound import cramer_rao_sigmas
from ground_sim.astro import table_fit
from ground_sim.astro.earth_rotation import EarthOrientationWarning, gcrf_to_itrf
from ground_sim.astro.icgem import read_icgem
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.timescales import parse_epoch
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.links import clocks, signals
from ground_sim.sim.truth.links.dense import DenseOrbit
from ground_sim.sim.truth.orbits import Orbit
from ground_sim.sim.truth.world import generate
from tests.reference import (
    DRO_STATE,
    LEO_STATE,
    SURFACE,
    epochs_ns,
    orekit_csv,
    orekit_json,
    relative_error,
    table_time_s,
)

SHORT = {"days": 0.3, "warmup_days": 0}


@pytest.fixture(scope="module")
def propagator(table):
    return Propagator(table)


def orbit(propagator, state, seconds):
    return propagator.orbit("it", state, epochs_ns(seconds), np.array(SURFACE))


@pytest.mark.parametrize(("name", "limit_m"), [("dro", 1.0), ("leo", 0.5)])
def test_arcs_follow_orekits(propagator, name, limit_m):
    arc = orekit_csv(f"{name}_arc.csv")
    states = orbit(propagator, arc[0, 1:7], arc[:, 0])
    assert np.linalg.norm(states[:, :3] - arc[:, 1:4], axis=1).max() < limit_m


def test_ranges_are_within_a_centimetre_of_orekits_and_blocked_where_its_are(propagator):
    rows = orekit_csv("ranges.csv")
    times_s = np.arange(0.0, rows[-1, 0] + 61.0, 60.0)

    def dense(state):
        flown = Orbit(orbit(propagator, state, times_s), {})
        return DenseOrbit(times_s, flown, partial(propagator.gravity_m_s2, epochs_ns(times_s)))

    dro = dense(DRO_STATE).states(rows[:, 0])
    paths_m = signals.signal_paths_m(dense(LEO_STATE), rows[:, 0], dro)
    assert np.abs(np.linalg.norm(paths_m, axis=1) - rows[:, 1]).max() < 0.01
    is_blocked = signals.passes_within(6_378_137.0, np.zeros(3), dro[:, :3], paths_m)
    assert is_blocked.tolist() == rows[:, 4].astype(bool).tolist()


def test_the_filters_transition_matrices_chain_to_orekits(propagator):
    for case in orekit_json("dro_stm.json"):
        seconds = np.arange(0, case["t_s"] + 1, 60)
        found = propagator.transitions(epochs_ns(seconds), orbit(propagator, DRO_STATE, seconds))[
            -1
        ]
        for block in (np.s_[:3, :3], np.s_[:3, 3:], np.s_[3:, :3], np.s_[3:, 3:]):
            assert relative_error(found[block], np.array(case["stm"])[block]) < 1e-6


def test_the_table_holds_orekits_sky(table):
    model = make_model(table)
    for case in orekit_json("accelerations.json"):
        locate_bodies(model, table_time_s(table, case["t_s"]))
        moon_m, sun_m, earth, moon = np.split(model.bodies, [3, 6, 15])
        assert np.linalg.norm(moon_m - case["moon_position_m"]) < 0.05
        assert relative_error(sun_m, case["sun_position_m"]) < 1e-10
        assert relative_error(earth, np.ravel(case["gcrf_to_itrf"])) < 1e-9
        assert relative_error(moon, np.ravel(case["gcrf_to_moon_pa"])) < 1e-9


def test_beyond_the_earth_orientation_data_there_is_a_warning_and_before_it_a_refusal():
    with pytest.warns(EarthOrientationWarning, match="held at their last values"):
        gcrf_to_itrf(np.array([parse_epoch("2100-01-01")]))
    with pytest.raises(InputError, match="before the IERS"):
        gcrf_to_itrf(np.array([parse_epoch("1972-06-01")]))
    with pytest.raises(InputError, match="outside the DE405"):
        table_fit.build_table(parse_epoch("2199-12-01"), parse_epoch("2199-12-01") + 10**17)


def test_an_orbit_that_hits_the_ground_is_named(propagator):
    with pytest.raises(InputError, match="it hits the Earth"):
        orbit(propagator, LEO_STATE * [1, 1, 1, 0.5, 0.5, 0.5], [0, 3000])


@pytest.mark.parametrize(("tau_s", "expected"), [(60, 1e-12 / 60**0.5), (86_400, 2.03e-14)])
def test_a_free_clock_has_the_stated_allan_deviation(tau_s, expected):
    clock = load_scenario("near-clocks").clocks.dro
    phase_s = clocks.range_bias_m(np.random.default_rng(0), (0, 0), clock, 60, 10**6) / 299_792_458
    deviation = np.sqrt(np.mean(np.diff(phase_s[:: tau_s // 60], 2) ** 2) / 2) / tau_s
    assert deviation == pytest.approx(expected, rel=0.1)


def test_the_ranges_share_one_delay_and_have_their_own_noise():
    world = generate(load_scenario("near", SHORT))
    a_m, b_m = (k.ranges_m - np.linalg.norm(k.paths_m, axis=1) for k in world.links.values())
    assert np.isnan(a_m).tolist() == world.links["dro_a"].behind_earth.tolist()
    assert np.nanmean(a_m) == pytest.approx(np.nanmean(b_m), abs=0.15)
    assert np.nanstd(a_m - b_m) == pytest.approx(0.707, rel=0.12)


def test_a_narrow_beam_loses_dro_b_and_a_longer_interval_thins_the_ranges():
    world = generate(
        load_scenario("far", SHORT | {"link.beam_width_deg": 1, "link.interval_s": 300})
    )
    assert np.isnan(world.links["dro_b"].ranges_m).all()
    assert set(np.flatnonzero(np.isfinite(world.links["dro_a"].ranges_m)) % 5) == {0}


def test_the_bound_equals_the_recursion_of_the_information_matrix():
    scenario = load_scenario("far", SHORT)
    world = generate(scenario)
    chain = Propagator(world.table).transitions(world.epochs_ns, world.orbits["dro_b"].states)
    covariance, (link_a, link_b) = np.diag([1e6] * 3 + [1e-2] * 3), world.links.values()
    for row in range(len(chain)):
        step = chain[row] @ np.linalg.inv(chain[max(row - 1, 0)])
        information = np.linalg.inv(step @ covariance @ step.T)
        if np.isfinite(link_a.ranges_m[row] + link_b.ranges_m[row]):
            sight = np.append(link_b.paths_m[row] / np.linalg.norm(link_b.paths_m[row]), [0] * 3)
            information += np.outer(sight, sight) / 0.5
        covariance = np.linalg.inv(information)
    found = cramer_rao_sigmas(scenario, world)[-1]
    np.testing.assert_allclose(found, np.sqrt(np.diag(covariance)), rtol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("gfc  3  1 ", "gfc  3  4 ", r"line \d+: order 4 is above degree 3"),
        ("gfc  3  1 ", "gfc  3  0 ", "given twice"),
        ("2.030447717179000e-06", "2,03e-06", "decimal mark"),
        ("end_of_head", "", "not an ICGEM"),
        ("max_degree 70", "max_degree 3", "max_degree is 3"),
        ("radius", "size", "no radius"),
    ],
)
def test_a_malformed_gravity_field_is_named(tmp_path, old, new, cause):
    (tmp_path / "field").write_text(table_fit.EARTH_FIELD.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_icgem(tmp_path / "field", 4)


def test_an_unnormalised_field_is_normalised(tmp_path):
    (tmp_path / "field").write_text(
        "earth_gravity_constant 4D14\nradius 6.4D6\nmax_degree 2\nnorm UNNORMALIZED\nend_of_head\n"
        "gfc 2 0 -1.0826357D-3 0\ngfc 2 1 0 0\ngfc 2 2 1.574615D-6 0\n"
    )
    expected = read_icgem(table_fit.EARTH_FIELD, 2).cosine[2, ::2]
    np.testing.assert_allclose(
        read_icgem(tmp_path / "field", 2).cosine[2, ::2], expected, rtol=1e-5
    )

"""The forces of the flight-like world, against Orekit's orbits and their stated sizes."""

import socket
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from ground_sim.astro.propagator import Propagator
from ground_sim.astro.table_fit import build_table
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.unloadings import unloading_cycles
from ground_sim.sim.truth import perturbations
from ground_sim.sim.truth.noise import gauss_markov, smooth_error
from ground_sim.sim.truth.spacecraft import BoxAndArray
from ground_sim.sim.truth.world import generate
from tests.reference import DRO_STATE, LEO_STATE, SHARED, SURFACE, epochs_ns, needs_shared

SHORT = {"days": 0.3, "warmup_days": 0}
MONTH = {"days": 30, "warmup_days": 0}
LEO_SURFACE = np.array([0.026, 0.044])


@pytest.fixture(scope="module")
def propagator(table):
    return Propagator(table)


@pytest.fixture(scope="module")
def orekit():
    """Its orbits, and the bodies and weather that its seed drew, in the order of its draws."""
    data = dict(np.load(SHARED / "reference/flight_like/orbits.npz"))
    scenario, random = load_scenario("near-flight", MONTH), np.random.default_rng(1)
    for name in ("a", "near", "far"):
        random.integers(3 * 1440, 5 * 1440, 30)
        dumps_m_s = data[f"{name}_dumps"][:, 1:]
        np.testing.assert_allclose(random.normal(size=dumps_m_s.shape) * 5e-4, dumps_m_s)
        body = data[f"{name}_body"] = perturbations.Body(scenario, "dro_a")
        body.shape = BoxAndArray.drawn(random, SURFACE[0])
        body.heat_m_s2 = 1.5e-9 * random.normal(size=3)
        hours_s = 3600.0 * np.arange(-24, 745)
        hourly = np.column_stack([gauss_markov(random, 12, 1, len(hours_s)) for _ in "xyz"])
        body.wander_m_s2 = CubicSpline(hours_s, 1e-9 * hourly)(data["times"])
    weather = data["weather"] = perturbations.Weather(scenario)
    weather.phase, weather.storm_day = random.uniform(0, 6.28), 30 * random.uniform(0.3, 0.7)
    return data


@needs_shared
@pytest.mark.parametrize("name", ["a", "near", "far"])
def test_a_dro_follows_orekits_for_three_days_only_with_its_body_and_the_planets(
    orekit, propagator, name
):
    rows, body = 3 * 1440 + 1, orekit[f"{name}_body"]

    def miss_m(*extras):
        arc = orekit[name][0], epochs_ns(orekit["times"][:rows]), np.array(SURFACE)
        states = propagator.orbit(name, *arc, perturbations=extras)
        return np.linalg.norm(states[-1, :3] - orekit[name][rows - 1, :3])

    table = build_table(*epochs_ns(orekit["times"][[0, rows]]), has_planets=True)
    assert miss_m(body, partial(perturbations.planets_m_s2, table)) < 0.05
    assert miss_m(body) > 3
    assert miss_m() > 100


@needs_shared
@pytest.mark.parametrize("in_storm", [False, True])
def test_orekits_leo_feels_our_drag_tides_and_relativity(orekit, propagator, table, in_storm):
    first = round(orekit["weather"].storm_day * 2880) if in_storm else 0
    epochs, states = epochs_ns(30.0 * (first + np.arange(2881))), orekit["leo"][first:][:2881]
    ends = [
        propagator.orbit("LEO", states[row], epochs[[row, row + 2]], np.array(SURFACE))[1]
        for row in range(0, 2880, 2)
    ]
    felt_m_s2 = (states[2::2] - ends)[:, 3:] / 60
    survey = propagator.survey(states[1], epochs[1::2], np.tile(LEO_SURFACE, (1440, 1)))
    survey = replace(survey, states=states[1::2], drag_n_m2=np.zeros((1440, 3)))
    drag_m_s2 = orekit["weather"](survey)
    ours_m_s2 = [
        perturbations.tides_m_s2(table, survey),
        perturbations.relativity_m_s2(table, survey),
    ]
    drag = np.sum((felt_m_s2 - sum(ours_m_s2)) * drag_m_s2) / np.sum(drag_m_s2**2)
    # The least error of the drag would swamp the other two, so they are fitted across it.
    along = drag_m_s2 / np.linalg.norm(drag_m_s2, axis=1, keepdims=True)
    across_m_s2 = np.column_stack([np.cross(along, x).ravel() for x in (*ours_m_s2, felt_m_s2)])
    tides, relativity = np.linalg.lstsq(across_m_s2[:, :2], across_m_s2[:, 2])[0]
    assert drag == pytest.approx(1, abs=0.01)
    assert tides == pytest.approx(1, abs=0.03)
    assert relativity == pytest.approx(1, abs=0.15)


def test_a_push_given_as_half_kicks_acts_as_it_does_within_the_integrator(propagator):
    arc = "LEO", LEO_STATE, epochs_ns(60 * np.arange(1441))
    within = propagator.orbit(*arc, LEO_SURFACE * [1, 1.5])
    kicked = propagator.orbit(*arc, LEO_SURFACE, perturbations=[lambda s: 0.022 * s.drag_n_m2])
    without = propagator.orbit(*arc, LEO_SURFACE)
    miss_m, effect_m = (np.linalg.norm((each - within)[-1, :3]) for each in (kicked, without))
    assert miss_m < 0.003 * effect_m


def test_one_key_scales_all_that_a_sphere_lacks(propagator):
    survey = propagator.survey(DRO_STATE, epochs_ns(60 * np.arange(99)), np.tile(SURFACE, (99, 1)))
    none, once, thrice = (
        perturbations.Body(
            load_scenario("near-flight", SHORT | {"forces.unmodelled_scale": scale}), "dro_b"
        )(survey)
        for scale in (0, 1, 3)
    )
    assert not none.any()
    assert 1e-9 < np.linalg.norm(once, axis=1).mean() < 4e-8
    np.testing.assert_allclose(thrice, 3 * once)


def test_a_remembered_arc_is_not_taken_for_one_under_other_forces():
    changes = {}, {"forces.unmodelled_scale": 3}, {"seed": 2}
    worlds = [generate(load_scenario("near-flight", SHORT | change)) for change in changes]
    assert len({world.orbits["dro_a"].states[-1].tobytes() for world in worlds}) == 3


def test_the_weather_needs_no_network_and_no_file_of_indices(monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("pymsis went looking for its indices")

    monkeypatch.setattr(socket, "socket", refuse)
    monkeypatch.setattr("pymsis.msis.get_f107_ap", refuse)
    calm, stormy = (
        generate(load_scenario("near-flight", SHORT | {"forces.storm_ap": ap})).orbits["leo"].states
        for ap in (0, 200)
    )
    assert (stormy - calm)[-1, :3] @ calm[-1, 3:] / 7600 > 100  # More drag puts it ahead.


def test_a_leo_that_the_air_brings_down_is_named():
    with pytest.raises(InputError, match="LEO hits the Earth"):
        generate(
            load_scenario(
                "near-flight", {"days": 3, "warmup_days": 0, "leo.area_to_mass_m2_kg": 100}
            )
        )


def test_unloadings_come_every_three_to_five_days_on_each_dro_alone():
    scenario = load_scenario("near-flight")
    a, b = (unloading_cycles(scenario, key) for key in ("dro_a", "dro_b"))
    gaps_days = np.diff([-scenario.warmup_cycles, *a]) / 1440
    assert a != b
    assert a[0] < 0 < scenario.cycles - 5 * 1440 - 2 < a[-1] < scenario.cycles - 1
    assert 3 <= gaps_days.min() < gaps_days.max() <= 5
    assert (
        unloading_cycles(scenario, "leo") == unloading_cycles(load_scenario("near"), "dro_a") == []
    )


def test_unloadings_kick_the_orbit_at_their_known_times():
    often = {"warmup_days": 0.2, "unloadings.min_gap_days": 0.005, "unloadings.max_gap_days": 0.01}
    scenario = load_scenario("near-flight", SHORT | often)
    orbit = generate(scenario).orbits["dro_b"]
    rows = scenario.warmup_cycles + np.array(unloading_cycles(scenario, "dro_b"))
    kicks_m_s, changes_m_s = (
        np.array(list(orbit.burns.values())),
        np.diff(orbit.states[:, 3:], axis=0),
    )
    assert list(orbit.burns) == rows.tolist()
    assert kicks_m_s.std() == pytest.approx(5e-4, rel=0.15)
    jumps_m_s = changes_m_s[rows - 1] - (2 * changes_m_s[rows - 2] - changes_m_s[rows - 3])
    np.testing.assert_allclose(jumps_m_s, kicks_m_s, atol=1e-6)


def test_correlated_errors_have_their_stated_size_and_memory():
    markov = gauss_markov(np.random.default_rng(0), 600, 60, 200_000)
    assert markov.std() == pytest.approx(1, abs=0.03)
    assert np.mean(markov[10:] * markov[:-10]) == pytest.approx(np.exp(-1), abs=0.03)
    smooth = smooth_error(np.random.default_rng(0), (2400, 30_000), 60.0 * np.arange(50_000))
    np.testing.assert_allclose(smooth.std(axis=0), 1, atol=0.05)
    assert np.diff(smooth, axis=0).std() < 0.15

"""The clocks and ranges of the flight-like world, against closed forms and a second solution."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from ground_sim.common.errors import InputError
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth import gravitation
from ground_sim.sim.truth.world import generate

C, GM = 299_792_458.0, 3.986004415e14
SHORT = {"days": 0.2, "warmup_days": 0.05}
CLEAN = {"link.range_sigma_m": 0, "link.delay_sigma_m": 0, "link.delay_wander_m": 0}
ENDS = {
    "range_a": ("leo", "dro_a"),
    "range_b": ("leo", "dro_b"),
    "return_a": ("dro_a", "leo"),
    "return_b": ("dro_b", "leo"),
}


def world_of(changes, name="far-flight"):
    return generate(load_scenario(name, SHORT | changes))


def added_m(changes, key):
    return world_of(CLEAN | changes).ranges[key].ranges_m - world_of(CLEAN).ranges[key].ranges_m


def integrated_shapiro_m(start_m, end_m):
    potential, _ = quad(lambda s: GM / np.linalg.norm(start_m + s * (end_m - start_m)), 0, 1)
    return 2 * potential / C**2 * np.linalg.norm(end_m - start_m)


def test_a_gps_clock_gains_what_its_specification_says():
    radius_m = 26_561_750.0
    state = np.array([[radius_m, 0, 0, 0, np.sqrt(GM / radius_m), 0]])
    assert gravitation.clock_rates(GM, [], state)[0] == pytest.approx(4.4647e-10, rel=1e-4, abs=0)


def test_a_clock_near_the_moon_is_slowed_by_its_potential():
    moon_m, state = np.array([[3.84e8, 0, 0]]), np.array([[3.84e8, 2e6, 0, 0, 0, 0]])
    with_moon, without = (gravitation.clock_rates(GM, b, state) for b in ([(4.9e12, moon_m)], []))
    expected = 4.9e12 * (1 / 2e6 - 2 / 3.84e8) / C**2
    assert (without - with_moon)[0] == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_shapiro_delay_straight_up_is_the_logarithm_of_the_radii():
    found_m = gravitation.shapiro_m(GM, np.array([[4e8, 0, 0]]), np.array([[4e8 - 7e6, 0, 0]]))
    assert found_m[0] == pytest.approx(2 * GM / C**2 * np.log(4e8 / 7e6))


def test_a_dro_clock_runs_at_its_relativistic_rate_less_the_offset():
    quiet = {f"clocks.dro.{key}": 0 for key in ("drift_sigma", "white_adev_1s", "walk_adev_1day")}
    world = world_of(quiet)
    r, v = np.linalg.norm(world.orbits["dro_a"].states[0].reshape(2, 3), axis=1)
    expected = 6.9693e-10 - 6.8e-10 - (GM / r + v**2 / 2) / C**2
    assert np.diff(world.clocks_s["dro_a"])[0] / 60 == pytest.approx(expected, abs=1e-12)
    assert 1e-9 < world.clocks_s["leo"].std() < 5e-9


@pytest.mark.parametrize("key", ENDS)
def test_ranges_equal_a_second_solution_of_the_light_time(key):
    # So large an offset makes a wrong tag worth metres.
    smooth = {"clocks.dro.white_adev_1s": 0, "clocks.dro.walk_adev_1day": 0}
    offsets = {"clocks.dro.offset_sigma_s": 1e-3, "clocks.leo.offset_sigma_s": 1e-3}
    world = world_of(CLEAN | smooth | offsets | {"clocks.dro.drift_sigma": 1e-9})
    times_s, (sender, receiver) = (world.epochs_ns - world.epochs_ns[0]) / 1e9, ENDS[key]
    place = {k: make_interp_spline(times_s, o.states[:, :3], 9) for k, o in world.orbits.items()}
    clock = {k: make_interp_spline(times_s, each, 1) for k, each in world.clocks_s.items()}

    def expected_m(tag_s):
        heard_s = brentq(lambda t: t + clock[receiver](t) - tag_s, tag_s - 1, tag_s + 1)
        end_m = place[receiver](heard_s)
        light_s = brentq(
            lambda t: np.linalg.norm(end_m - place[sender](heard_s - t)) - C * t, 0, 3, xtol=1e-14
        )
        clocks_s = clock[receiver](heard_s) - clock[sender](heard_s - light_s)
        return C * (light_s + clocks_s) + integrated_shapiro_m(
            place[sender](heard_s - light_s), end_m
        )

    ranges, rows = world.ranges[key], slice(40, -40, 17)
    tags_s = (ranges.epochs_ns[rows] - world.epochs_ns[0]) / 1e9
    worst_m = np.abs(ranges.ranges_m[rows] - [expected_m(tag_s) for tag_s in tags_s]).max()
    assert worst_m < 1e-3


def test_a_burn_shows_in_no_range_that_left_before_it():
    burn = {"satellite": "dro_b", "day": 0.1, "delta_v_m_s": [5.0, 0, 0]}
    plain, burned = (
        world_of({"link.occultation": False, "link.interval_s": 1, "faults.burns": burns})
        for burns in ([], [burn])
    )
    burn_ns = burned.epochs_ns[next(iter(burned.orbits["dro_b"].burns))]
    for key, first_s in (("range_b", 1), ("return_b", 2)):
        is_moved = np.abs(burned.ranges[key].ranges_m - plain.ranges[key].ranges_m) > 1e-3
        assert burned.ranges[key].epochs_ns[is_moved][0] - burn_ns == first_s * 10**9


def test_each_link_has_its_own_noise_and_its_own_slow_delay():
    noises_m = [added_m({"link.range_sigma_m": 0.5}, key)[:900] for key in ENDS]
    np.testing.assert_allclose(np.cov(noises_m), 0.25 * np.eye(4), atol=0.04)
    delays = {"link.delay_sigma_m": 0.3, "link.delay_wander_m": 0.05}
    delays_m = np.array([added_m(delays, key)[:900] for key in ENDS])
    assert 0.05 < delays_m.mean(axis=1).std() < 1
    assert 0.002 < delays_m.std(axis=1).min() <= delays_m.std(axis=1).max() < 0.05


@pytest.mark.parametrize(
    ("name", "interval_s"), [("near", 60), ("faults", 420), ("near", 1), ("near-flight", 7.5)]
)
def test_tags_lie_on_the_grid_and_those_on_steps_are_the_links(name, interval_s):
    scenario = load_scenario(name, SHORT | {"link.interval_s": interval_s})
    world = generate(scenario)
    assert (len(world.ranges["return_a"].epochs_ns) > 0) == scenario.link.dual
    ranges, link = world.ranges["range_b"], world.links["dro_b"]
    assert not ((ranges.epochs_ns - scenario.first_epoch_ns) % round(interval_s * 1e9)).any()
    assert np.diff(ranges.epochs_ns).min() == interval_s * 1e9
    on_steps = ranges.ranges_m[np.isin(ranges.epochs_ns, world.epochs_ns)]
    assert on_steps.tolist() == link.ranges_m[np.isfinite(link.ranges_m)].tolist()
    assert {len(each) for each in world.clocks_s.values()} == {len(world.epochs_ns)}


def test_the_earth_the_beam_and_outliers_act_on_the_way_back_too():
    world = world_of({"link.beam_width_deg": 1})
    out, back = (world.ranges[key].epochs_ns for key in ("range_a", "return_a"))
    assert len(world.ranges["return_b"].epochs_ns) == 0
    assert len(np.setxor1d(out, back)) < 10 < 6 * world.links["dro_a"].behind_earth.sum()
    is_wild = np.abs(added_m({"faults.outliers": 0.1}, "return_b")) >= 10
    assert is_wild.mean() == pytest.approx(0.1, abs=0.03)


def test_fixes_have_a_smooth_error_beside_their_noise():
    world = world_of({"gnss.sigma_m": 1e-6, "days": 1})
    errors_m = world.fixes_m - world.orbits["leo"].states[:, :3]
    assert errors_m.std() == pytest.approx(0.5, rel=0.2)
    assert np.diff(errors_m, axis=0).std() < 0.08


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"link.interval_s": 7}, "link.interval_s: .* or divide it"),
        ({"link.interval_s": 0.5}, "link.interval_s: .* at least 1"),
        ({"link.interval_s": 1e-12}, "link.interval_s: .* at least 1"),
        ({"link.interval_s": 1, "days": 60}, "link.interval_s: .* limit is 20,000,000"),
        ({"unloadings.min_gap_days": 0.1}, "unloadings.min_gap_days: .* limit is 900"),
        ({"unloadings.min_gap_days": 6}, "min_gap_days is above max_gap_days"),
    ],
)
def test_ranges_or_unloadings_that_cannot_be_flown_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("near-flight", changes)

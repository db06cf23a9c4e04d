"""The clocks and ranges of the flight-like world, against closed forms and a second solution."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from flight.interface import BY_NAME, PATH_NAMES
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth import gravitation
from ground_sim.sim.truth.world import generate

C, GM = 299_792_458.0, 3.986004415e14
SHORT = {"days": 0.2, "warmup_days": 0.05}
CLEAN = {"link.range_sigma_m": 0, "link.delay_sigma_m": 0, "link.delay_wander_m": 0}
UNSET = {"oscillators.unset_offset_s": 0.5, "oscillators.unset_rate": 1.6e-7}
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


def second_solution_m(world, stops, tag_s, is_tagged_at_start):
    """A range by splines and root-finding, which the truth uses neither of."""
    times_s = (world.epochs_ns - world.epochs_ns[0]) / 1e9
    place = {k: make_interp_spline(times_s, world.orbits[k].states[:, :3], 9) for k in stops}
    clock = {k: make_interp_spline(times_s, world.clocks_s[k], 1) for k in stops}
    order, sense = (stops, 1) if is_tagged_at_start else (stops[::-1], -1)
    tagged_s = brentq(lambda t: t + clock[order[0]](t) - tag_s, tag_s - 1, tag_s + 1)

    def leg_m(near, far, time_s):
        here_m = place[near](time_s)
        light_s = brentq(
            lambda t: np.linalg.norm(here_m - place[far](time_s + sense * t)) - C * t,
            0,
            3,
            xtol=1e-14,
        )
        return C * light_s + integrated_shapiro_m(here_m, place[far](time_s + sense * light_s))

    length_m = 0.0
    for near, far in pairwise(order):
        length_m += leg_m(near, far, tagged_s + sense * length_m / C)
    other_end_s = tagged_s + sense * length_m / C
    clocks_s = sense * (clock[order[-1]](other_end_s) - clock[order[0]](tagged_s))
    return (length_m + C * clocks_s) / (len(stops) - 1)


@pytest.mark.parametrize(
    ("key", "layers"),
    [*((key, {}) for key in PATH_NAMES), *((key, UNSET) for key in (*ENDS, "own_two_way_b"))],
)
def test_every_measurement_equals_a_second_solution_of_the_light_time(key, layers):
    # So large an offset makes a wrong tag worth metres.
    smooth = {"clocks.dro.white_adev_1s": 0, "clocks.dro.walk_adev_1day": 0}
    offsets = {"clocks.dro.offset_sigma_s": 1e-3, "clocks.leo.offset_sigma_s": 1e-3}
    drifts = {"clocks.dro.drift_sigma": 1e-9, "clocks.leo.drift_sigma": 1e-9}
    measurement = BY_NAME[key]
    paths = ["range_a", key if "dro_b" in measurement.crafts else "range_b", key]
    world = world_of(CLEAN | smooth | offsets | drifts | layers | {"link.paths": paths})

    ranges, at_start = world.ranges[key], measurement.is_tagged_at_start
    for tag_ns, found_m in zip(
        ranges.epochs_ns[40:-40:97], ranges.ranges_m[40:-40:97], strict=True
    ):
        tag_s = (tag_ns - world.epochs_ns[0]) / 1e9
        expected_m = second_solution_m(world, measurement.route, tag_s, at_start)
        if measurement.reference:
            expected_m -= second_solution_m(world, measurement.reference, tag_s, at_start)
        assert found_m == pytest.approx(expected_m, abs=1e-3)


def test_a_two_way_range_has_the_mean_delay_of_its_legs_and_a_noise_of_its_own():
    paths = {
        "link.paths": ["range_a", "range_b", "return_b", "two_way_b"],
        "link.occultation": False,
    }

    def added_to_each_m(changes):
        changed, clean = world_of(CLEAN | paths | changes), world_of(CLEAN | paths)
        names = paths["link.paths"][1:]
        return [changed.ranges[name].ranges_m - clean.ranges[name].ranges_m for name in names]

    out_m, back_m, two_way_m = added_to_each_m({"link.delay_sigma_m": 1, "link.delay_wander_m": 1})
    np.testing.assert_allclose(two_way_m, (out_m + back_m) / 2, atol=1e-6)
    noises_m = added_to_each_m({"link.range_sigma_m": 0.5})
    np.testing.assert_allclose(np.cov(noises_m), 0.25 * np.eye(3), atol=0.03)


def test_a_difference_is_that_of_the_ranges_which_would_have_been_measured():
    noisy = {"faults.outliers": 0.1, "link.dual": False}
    a, b = world_of(noisy).ranges.values()
    differences = world_of(noisy | {"link.differenced": True}).ranges["difference"]
    tags_ns, in_a, in_b = np.intersect1d(a.epochs_ns, b.epochs_ns, return_indices=True)
    assert differences.epochs_ns.tolist() == tags_ns.tolist()
    assert differences.ranges_m.tolist() == (b.ranges_m[in_b] - a.ranges_m[in_a]).tolist()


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
    assert ("return_a" in world.ranges) == scenario.link.dual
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

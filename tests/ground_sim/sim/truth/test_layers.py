"""Each layer of a real radio link, against its definition."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from flight.core.dynamics.forces import body_axes
from flight.core.dynamics.model import locate_bodies, make_model
from flight.core.math.vector import Vector
from flight.interface import SUN
from ground_sim.astro.table_fit import fitted_sky
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.layers import Radio
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.unloadings import unloading_cycles
from ground_sim.sim.scenario.untold import UNTOLD_KEYS, untold_keys_in_use
from ground_sim.sim.truth import gnss
from ground_sim.sim.truth.links import oscillators, plasma, radio
from ground_sim.sim.truth.links.routes import Route
from ground_sim.sim.truth.links.tags import Tags
from ground_sim.sim.truth.world import generate

C, DAY_S, EARTH_RADIUS_M = 299_792_458.0, 86_400.0, 6_378_137.0
SHORT = {"days": 0.2, "warmup_days": 0, "link.interval_s": 60, "link.occultation": False}
LEAK = {"satellite": "dro_b", "day": 0.05, "days": 0.1, "delta_v_m_s": [0.016, 0, -0.01]}
TO_B, FROM_B = Route(("leo", "dro_b")), Route(("dro_b", "leo"))
EVERY_LAYER = {
    **dict.fromkeys(UNTOLD_KEYS, 1e-12),
    **{f"antennas.{craft}_m": [0, 0, 1] for craft in ("dro_a", "dro_b", "leo")},
    "radio.tail_degrees": 4,
    "faults.leaks": [LEAK],
}


def world_of(changes):
    return generate(load_scenario("near-flight", SHORT | changes))


@cache
def plain():
    return world_of({})


def added_m(changes):
    """What some layers add to each path's ranges. Nothing else may change if this is to work."""
    ranges = world_of(changes).ranges
    return {name: ranges[name].ranges_m - each.ranges_m for name, each in plain().ranges.items()}


def sun_m(world):
    return fitted_sky(world.table, world.epochs_ns, slice(SUN, SUN + 3))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def correlation(values, lag):
    return np.corrcoef(values[:-lag], values[lag:])[0, 1]


def long_scenario(changes):
    return load_scenario("near", {"days": 100, "warmup_days": 0} | changes)


def noise_m(changes, route=TO_B):
    scenario = long_scenario(changes)
    return radio.noise_m(scenario, Tags.of(scenario), route)


def rates(changes, dro="dro_a"):
    scenario = long_scenario(changes)
    return oscillators.rate_errors(scenario, dro, 60.0 * np.arange(scenario.cycles))


def test_no_filter_is_told_of_any_layer():
    without, with_all = (load_scenario("near-flight", each) for each in ({}, EVERY_LAYER))
    assert untold_keys_in_use(without) == []
    assert untold_keys_in_use(with_all) == list(UNTOLD_KEYS)
    for told in (onboard.deputy_settings, onboard.chief_settings, onboard.chief_warmup_settings):
        assert told(with_all) == told(without)
    assert onboard.chief_sigmas(with_all, 0).tolist() == onboard.chief_sigmas(without, 0).tolist()


def test_both_filters_can_be_told_another_noise_than_the_true_one():
    told = {"filter.range_sigma_m": 0.4, "dro_a_filter.range_sigma_m": 0.3}
    scenario = load_scenario("near", told | {"link.range_sigma_m": 2})
    assert onboard.deputy_settings(scenario)["range_sigma_m"] == 0.4
    assert onboard.chief_settings(scenario)["range_sigma_m"] == 0.3
    assert noise_m(told | {"link.range_sigma_m": 2}).std() == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("interval_s", [60, 20])
def test_multipath_takes_its_share_of_the_variance_and_lasts_its_time(interval_s):
    changes = {"radio.multipath_share": 0.4, "link.interval_s": interval_s}
    found_m = noise_m(changes)
    assert found_m.std() == pytest.approx(0.5, rel=0.02)
    for lag_s in (60, 300, 900):
        expected = 0.4 * np.exp(-lag_s / 300)
        assert correlation(found_m, lag_s // interval_s) == pytest.approx(expected, abs=0.015)
    assert abs(np.corrcoef(found_m, noise_m(changes, FROM_B))[0, 1]) < 0.015


def test_heavy_tails_are_a_students_t_of_the_same_variance():
    scaled = stats.t(4, scale=0.5 / stats.t(4).std())
    assert stats.kstest(noise_m({"radio.tail_degrees": 4}), scaled.cdf).statistic < 0.005


def test_the_noises_level_varies_as_a_log_normal_process():
    changes = {"radio.noise_variation": 0.7, "radio.noise_variation_time_s": 3600}
    levels = np.log(noise_m(changes) / noise_m({}))
    assert (levels.mean(), levels.std()) == pytest.approx((0, 0.7), abs=0.06)
    assert correlation(levels, 60) == pytest.approx(np.exp(-1), abs=0.06)


def test_thermal_delays_repeat_each_orbit_and_only_the_transmitters_is_shared():
    found_m = added_m({"radio.leo_thermal_delay_m": 0.2})
    np.testing.assert_allclose(found_m["range_a"], found_m["range_b"], atol=1e-6)
    assert np.abs(found_m["return_a"] - found_m["return_b"]).max() > 0.01
    r, v = np.linalg.norm(plain().orbits["leo"].states[0].reshape(2, 3), axis=1)
    angles_rad = v / r * 60.0 * np.arange(len(plain().epochs_ns))
    waves = np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])
    sunward = (unit(plain().orbits["leo"].states[:, :3]) * unit(sun_m(plain()))).sum(axis=1)
    for each_m in found_m.values():
        amplitudes_m = np.linalg.lstsq(waves, each_m, rcond=None)[0]
        assert 0.1 < np.linalg.norm(amplitudes_m) < 0.3
        assert np.abs(each_m - waves @ amplitudes_m).max() < 0.01
        assert each_m @ np.gradient(sunward) < 0  # It is highest after noon, as the Sun sinks.


@pytest.mark.parametrize("elevation_deg", [90, 20, 0, -10, -15, -19])
@pytest.mark.parametrize("is_upward", [True, False])
def test_the_plasmas_delay_is_the_integral_of_its_density(elevation_deg, is_upward):
    leo_m, angle_rad = np.array([EARTH_RADIUS_M + 500e3, 0, 0]), np.radians(elevation_deg)
    direction = np.array([np.sin(angle_rad), np.cos(angle_rad), 0])
    column_m, _ = quad(
        lambda s: plasma.relative_density(np.linalg.norm(leo_m + s * direction)),
        *(0, 3e7),
        points=np.arange(2e5, 6e6, 2e5),
        limit=500,
    )
    path_m, over_the_pole_m = 3.8e8 * direction, np.array([[0, 0, 1.5e11]])
    end_m, path_m = (leo_m + path_m, path_m) if is_upward else (leo_m, -path_m)
    sizes = Radio(plasma_peak_per_m3=1e12)
    (found_m,) = plasma.plasma_delays_m(sizes, end_m[None], path_m[None], over_the_pole_m)
    assert found_m == pytest.approx(40.3 * 1e12 * column_m / 23e9**2, rel=0.02)


def test_the_plasma_has_a_chapman_layers_content_and_is_densest_at_noon():
    ends_m, paths_m = np.array([[EARTH_RADIUS_M + 2e6, 0, 0]]), np.array([[2e6, 0, 0]])
    noon_m, midnight_m = (
        plasma.plasma_delays_m(Radio(plasma_peak_per_m3=1e12), ends_m, paths_m, np.array([sun]))[0]
        for sun in ([1.5e11, 0, 0], [-1.5e11, 0, 0])
    )
    content_per_m2 = 1e12 * 70e3 * np.sqrt(2 * np.pi * np.e)
    assert (noon_m + midnight_m) / 2 == pytest.approx(40.3 * content_per_m2 / 23e9**2, rel=0.05)
    assert noon_m / midnight_m == pytest.approx(1.7 / 0.3)


def test_the_plasma_lengthens_every_range_by_the_inverse_square_of_the_frequency():
    k_band, lower = (
        added_m({"radio.plasma_peak_per_m3": 1e12, "radio.frequency_hz": each_hz})
        for each_hz in (23e9, 11.5e9)
    )
    for name, each_m in k_band.items():
        assert 0 < each_m.min() < 0.1 < each_m.max() < 1
        np.testing.assert_allclose(lower[name], 4 * each_m, atol=1e-5)


@pytest.mark.parametrize("span_s", [1200, 3600, 21_600, 86_400])
def test_flicker_has_the_same_allan_deviation_over_any_span(span_s):
    phases_s, steps = 60.0 * np.cumsum(rates({"oscillators.flicker_adev": 3e-13})), span_s // 60
    bends_s = phases_s[2 * steps :] - 2 * phases_s[steps:-steps] + phases_s[: -2 * steps]
    assert np.sqrt(np.mean(bends_s**2) / 2) / span_s == pytest.approx(3e-13, rel=0.15, abs=0)


def test_each_clock_ages_steadily_at_a_rate_of_its_own():
    changes = {"oscillators.ageing_sigma_per_day": 2e-11, "days": 2}
    ends = []
    for seed in range(50):
        for dro in ("dro_a", "dro_b"):
            start, after_a_day, after_two = rates(changes | {"seed": seed}, dro)[::1440]
            assert (start, after_two) == (0, 2 * after_a_day)
            ends.append(after_a_day)
    assert len(set(ends)) == 100
    assert np.std(ends) == pytest.approx(2e-11, rel=0.2, abs=0)


def test_thermal_noise_has_its_sigma_and_its_periods():
    found = rates({"oscillators.thermal_sigma": 2e-12})
    assert found.std() == pytest.approx(2e-12, rel=0.05, abs=0)
    powers, per_day = np.abs(np.fft.rfft(found)) ** 2, DAY_S * np.fft.rfftfreq(len(found), 60)
    assert powers[(per_day > 0.9) & (per_day < 12.1)].sum() > 0.99 * powers.sum()


def test_ageing_reaches_the_ranges_as_a_parabola_of_either_sign():
    changes = {"oscillators.ageing_sigma_per_day": 1e-9}
    found_m, per_s2 = added_m(changes), rates(changes, "dro_b")[1] / 60
    expected_m = C * per_s2 * (60.0 * np.arange(len(plain().epochs_ns))) ** 2 / 2
    assert abs(expected_m[-1]) > 10
    np.testing.assert_allclose(found_m["range_b"], expected_m, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(found_m["return_b"], -expected_m, rtol=1e-3, atol=0.02)


def test_the_leos_clock_wanders_by_its_sigma_and_its_time():
    changes = {"oscillators.leo_wander_sigma_s": 1e-8}
    wander_s = oscillators.leo_wander_s(long_scenario(changes))
    assert wander_s.std() == pytest.approx(1e-8, rel=0.05, abs=0)
    assert correlation(wander_s, 15) == pytest.approx(np.exp(-1), abs=0.03)
    expected_m = C * oscillators.leo_wander_s(load_scenario("near-flight", SHORT | changes))
    np.testing.assert_allclose(added_m(changes)["return_a"], expected_m, atol=1e-3)


def test_unset_clocks_are_drawn_evenly_within_their_limits():
    limits = {"oscillators.unset_offset_s": 0.3, "oscillators.unset_rate": 1.6e-7}
    scenario = load_scenario("near", limits)
    drawn = [
        oscillators.unset_errors(scenario.model_copy(update={"seed": seed}), dro)
        for seed in range(200)
        for dro in ("dro_a", "dro_b")
    ]
    for shares in (np.array(drawn) / [0.3, 1.6e-7]).T:
        assert stats.kstest(shares, stats.uniform(-1, 2).cdf).statistic < 0.08


@pytest.mark.parametrize("offset_m", np.eye(3).tolist())
def test_a_dros_antenna_lies_along_the_body_axes_that_the_flight_has(offset_m):
    world, found_m = plain(), added_m({"antennas.dro_b_m": [10 * each for each in offset_m]})
    model, sights = make_model(world.table, 1e-9), unit(world.links["dro_b"].paths_m)
    for row in range(5, len(sights), 40):
        locate_bodies(model, (world.epochs_ns[row] - world.table.start_ns) / 1e9)
        axes = np.array(body_axes(model, Vector(*world.orbits["dro_b"].states[row, :3])))
        expected_m = 10 * sights[row] @ (offset_m @ axes)
        assert found_m["range_b"][row] == pytest.approx(expected_m, abs=1e-3)
        assert found_m["return_b"][row] == pytest.approx(expected_m, abs=1e-3)
    assert not found_m["range_a"].any()


def test_the_leos_antenna_turns_once_an_orbit_and_leaves_its_fixes_alone():
    changes = {"antennas.leo_m": [0.8, 0.5, 0.3]}
    r, v = np.hsplit(plain().orbits["leo"].states, 2)
    radials, normals = unit(r), unit(np.cross(r, v))
    offsets_m = 0.8 * radials + 0.5 * np.cross(normals, radials) + 0.3 * normals
    expected_m = -(unit(plain().links["dro_a"].paths_m) * offsets_m).sum(axis=1)
    for name in ("range_a", "return_a"):
        np.testing.assert_allclose(added_m(changes)[name], expected_m, atol=2e-3)
    assert world_of(changes).fixes_m.tolist() == plain().fixes_m.tolist()


def test_a_poor_fix_has_its_sigma_and_repeats_in_part_each_orbit():
    scenario, period_steps = long_scenario({"gnss.orbit_sigma_m": 1.3}), 96
    angles_rad = 2 * np.pi * np.arange(scenario.cycles) / period_steps
    radials = np.column_stack([np.cos(angles_rad), np.sin(angles_rad), 0 * angles_rad])
    states = np.hstack([7e6 * radials, 7.5e3 * np.cross([0, 0, 1], radials)])
    errors_m = gnss.orbit_errors_m(scenario, states, np.tile([1.5e11, 0, 0], (len(states), 1)))
    for along_m in ((errors_m * radials).sum(axis=1), errors_m[:, 2]):
        assert along_m.var() == pytest.approx(0.9 * 1.3**2, rel=0.15)  # The rest is constant.
        for steps in (15, period_steps // 2, period_steps):
            wave = np.cos(2 * np.pi * steps / period_steps) * np.exp(-60 * steps / DAY_S)
            expected = (wave + np.exp(-60 * steps / 900)) / 2
            assert correlation(along_m, steps) == pytest.approx(expected, abs=0.08)
    fixes_m = world_of({"gnss.orbit_sigma_m": 1.3}).fixes_m
    assert 0.6 < np.sqrt(np.mean((fixes_m - plain().fixes_m) ** 2)) < 2


def test_a_share_of_the_unloadings_happen_without_being_announced():
    often = {"days": 400, "unloadings.min_gap_days": 1, "unloadings.max_gap_days": 1}
    all_told, some = (
        load_scenario(
            "near-flight", often | {"link.interval_s": 60, "unloadings.unannounced_share": x}
        )
        for x in (0, 0.3)
    )
    assert unloading_cycles(some, "dro_a") == unloading_cycles(all_told, "dro_a")
    told, every = onboard.burn_commands(some), onboard.burn_commands(all_told)
    assert all(burn in every for burn in told)
    assert len(told) / len(every) == pytest.approx(0.7, abs=0.05)


def test_a_leak_builds_up_its_change_of_velocity_evenly():
    world, days = world_of({"faults.leaks": [LEAK]}), np.arange(len(plain().epochs_ns)) / 1440
    gained_m_s = (world.orbits["dro_b"].states - plain().orbits["dro_b"].states)[:, 3:]
    expected_m_s = np.outer(np.clip((days - 0.05) / 0.1, 0, 1), LEAK["delta_v_m_s"])
    np.testing.assert_allclose(gained_m_s, expected_m_s, atol=1.5e-4)
    assert world.orbits["dro_a"].states.tolist() == plain().orbits["dro_a"].states.tolist()


def test_sessions_run_from_start_to_start_through_the_warm_up_and_change_no_range():
    with_warmup = {"warmup_days": 0.1, "link.interval_s": 10}
    scenario = load_scenario("near-flight", SHORT | with_warmup | {"link.sessions": [0.5, 2]})
    always = world_of(with_warmup).ranges
    for name, ranges in generate(scenario).ranges.items():
        is_on = (always[name].epochs_ns - scenario.first_epoch_ns) // 10**9 % 7200 < 1800
        assert is_on.sum() == 4 * 180
        assert ranges.epochs_ns.tolist() == always[name].epochs_ns[is_on].tolist()
        assert ranges.ranges_m.tolist() == always[name].ranges_m[is_on].tolist()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"link.sessions": [12, 2]}, r"link.sessions: .*\[hours_on, hours_apart\]"),
        ({"link.sessions": [0, 2]}, "link.sessions"),
        ({"link.sessions": [2]}, "link.sessions"),
        ({"radio.tail_degrees": 2}, "radio.tail_degrees"),
        ({"antennas.leo_m": [1, 0]}, "antennas.leo_m"),
        ({"faults.leaks": [LEAK | {"days": 0}]}, r"faults.leaks.*days"),
    ],
)
def test_a_layer_that_makes_no_sense_is_refused_by_its_key(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("near", changes)

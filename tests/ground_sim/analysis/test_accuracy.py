"""What the filters achieve. `make accuracy` runs the full-length ones."""

import numpy as np
import pytest

from ground_sim.astro.timescales import DAY_NS
from ground_sim.ops.campaign.plan import Point
from ground_sim.ops.campaign.runner import run_campaign
from ground_sim.sim.scenario.loading import load_scenario
from tests.flights import fly_scenario


def test_both_filters_converge_in_hours_in_the_papers_world():
    _, flights = fly_scenario("near", {"days": 4, "warmup_days": 1, "seed": 1001})
    for _, telemetry, errors in flights:
        assert errors.converged_day(30) < 0.5
        assert errors.figures()["position_rms_m"] < 4.09
        assert errors.figures()["nees_mean"] < 15
        assert telemetry.status["incidents"]["innovation_alarm"] == 0


def test_a_wide_pair_is_honest_about_what_it_took_from_dro_as_early_errors():
    overrides = {"days": 7, "warmup_days": 2, "seed": 1001}
    _, [(_, _, errors)] = fly_scenario("far", overrides, ["differential"])
    assert errors.is_tracking[-1440:].any()
    assert (errors.position_m < 4 * errors.sigma_m).all()


def test_only_the_joint_filter_survives_free_clocks():
    _, flights = fly_scenario("far-clocks", {"days": 4, "warmup_days": 2, "seed": 1001})
    differential, joint = (errors.figures() for _, _, errors in flights)
    assert differential["position_rms_m"] > 10 * joint["position_rms_m"]
    assert differential["nees_mean"] > 1000
    assert joint["nees_mean"] < 15


@pytest.mark.parametrize("satellite", ["dro_a", "dro_b"])
def test_an_unannounced_burn_is_flagged_within_an_hour_and_recovered_from(satellite):
    burn = {"satellite": satellite, "day": 1, "delta_v_m_s": [0.03, -0.04, 0], "announced": False}
    settings = {"days": 4, "warmup_days": 1, "seed": 1001}
    world, flights = fly_scenario("near", settings | {"faults.burns": [burn]})
    unburned = fly_scenario("near", settings, ["differential"])[0]
    shift_m = np.abs(world.links[satellite].ranges_m - unburned.links[satellite].ranges_m)
    shown_ns = world.epochs_ns[np.argmax(shift_m > 3 * 0.707)]
    for scenario, telemetry, errors in flights:
        alarms = [event for event in telemetry.events if event.name == "innovation_alarm"]
        burn_ns = scenario.first_epoch_ns + DAY_NS
        assert burn_ns < alarms[0].epoch_ns < shown_ns + DAY_NS / 24
        assert 1 < errors.converged_day(30) < 4


@pytest.mark.long
def test_seeds_one_to_five_at_full_length(tmp_path):
    names = "near", "far", "faults"
    points = [Point(name, load_scenario(name)) for name in names]
    points += [
        Point(f"{n}, joint", load_scenario(n, {"filter.name": "joint"})) for n in ("near", "faults")
    ]
    pooled = run_campaign(points, range(1, 6), tmp_path)["points"]
    print(*pooled, sep="\n")
    near, far, faults, near_joint, faults_joint = pooled
    assert not any(point["failed"] for point in pooled)
    assert near["position_rms_m"] <= 4.09
    assert near["velocity_rms_m_s"] <= 6.07e-5
    assert far["position_rms_m"] <= 5.05
    assert far["velocity_rms_m_s"] <= 1.02e-4
    assert faults["position_rms_m"] <= 2 * near["position_rms_m"]
    assert faults_joint["position_rms_m"] <= 2 * near_joint["position_rms_m"]

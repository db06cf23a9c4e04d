"""Navigation in worlds that the filter does not share. `make flight` runs the long ones."""

import numpy as np
import pytest

from ground_sim.analysis.scoring import rms
from tests import flight_like
from tests.flights import fly_scenario
from tests.ground_sim.od.test_external import navigate, scored
from tests.programs import dronav, summary
from tests.reference import needs_shared


def check(scores, limit_m, is_dual):
    error_m, sigma_m = (
        rms(np.array([each[key] for each in scores])) for key in ("rms_m", "sigma_m")
    )
    wrong, tracking = (
        np.mean([each[key] for each in scores]) for key in ("confidently_wrong", "tracking")
    )
    each_m = " / ".join(f"{each['rms_m']:.1f}" for each in scores)
    print(f"\n{error_m:.1f} m ({each_m}), sigma {sigma_m:.1f} m", end=", ")
    print(f"confidently wrong {wrong:.2%}, tracking {tracking:.0%}")
    assert error_m < limit_m
    assert 0.4 < error_m / sigma_m < 2
    assert wrong < 0.01
    assert tracking > 0.9 or not is_dual


@needs_shared
def test_capstone_as_flown(tmp_path):
    check(
        [flight_like.scored(tmp_path, flight_like.CAPSTONE, "far", 1, 10, "quartz", days=3)],
        20,
        True,
    )


@needs_shared
@pytest.mark.long
@pytest.mark.parametrize(
    ("ranges", "clock", "interval_s", "limit_m"),
    [
        ("dual.tdm", "quartz", 10, 6),
        ("dual.tdm", "quartz", 60, 12),
        ("dual.tdm", "quartz", 1, 3),
        ("one_way.tdm", "atomic", 60, 60),
    ],
)
def test_the_formation_that_orekit_computed(tmp_path, ranges, clock, interval_s, limit_m):
    scores = [
        flight_like.scored(tmp_path, flight_like.ORBITS, pair, seed, interval_s, clock, ranges)
        for seed, pair in enumerate(("near", "far"), start=1)
    ]
    check(scores, limit_m, ranges == "dual.tdm")


@pytest.mark.parametrize("scale", [1 / 3, 3])
def test_the_filter_is_honest_whatever_the_size_of_the_forces(scale):
    overrides = {"days": 4, "warmup_days": 0.5, "forces.unmodelled_scale": scale, "seed": 1002}
    _, [(_, heard, errors)] = fly_scenario("far-flight", overrides, ["joint"])
    figures, settled = errors.figures(), errors.days > 0.5
    assert 0.4 < rms((errors.position_m / errors.sigma_m)[settled]) < 2
    assert (figures["confidently_wrong"], figures["tracking_share"]) == (0, 1)
    assert figures["clock_rms_ns"] < 5
    assert heard.status["incidents"]["innovation_alarm"] == 0


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    unloadings = ["--set", "unloadings.min_gap_days=0.3", "--set", "unloadings.max_gap_days=0.4"]
    options = ["near-flight", "--days", 1, "--warmup-days", 0.5, *unloadings]
    for transport in ("zmq", "direct"):
        dronav("run", *options, "--transport", transport, "--out", out / transport)
    return out


def test_a_flight_scenario_is_the_same_over_zeromq(flown):
    over_zmq, direct = summary(flown / "zmq"), summary(flown / "direct")
    assert over_zmq["solution_sha256"] == direct["solution_sha256"]
    assert over_zmq["clock_rms_ns"] < 5
    assert over_zmq["events"]["burn_applied"] >= 4
    assert "clock_offset_s,clock_sigma_s" in (flown / "zmq/solution.csv").read_text()[:500]


def test_navigate_takes_the_joint_filter_for_return_ranges_and_says_so(flown, tmp_path):
    files = flown / "direct/tracking"
    said = navigate(files, tmp_path / "said", "--stop", "2023-01-01T14:00")
    assert "Took the joint filter, with quartz clocks: there are return ranges" in said
    result = scored(files, tmp_path / "out", "--burns", files / "burns.csv")
    assert result["position_rms_m"] < 2 * result["position_sigma_rms_m"] < 20
    assert result["events"]["burn_applied"] >= 4
    assert (result["skipped"], result["messages"]["ranges"]["gated"]) == ({}, 0)


def test_navigate_finds_out_that_one_way_clocks_run_free(tmp_path):
    short = ["--days", 1, "--warmup-days", 0, "--transport", "direct"]
    dronav(
        "run",
        "near-clocks",
        *short,
        "--set",
        "clocks.dro.drift_sigma=1e-10",
        "--out",
        tmp_path / "run",
    )
    result = scored(tmp_path / "run/tracking", tmp_path / "out")
    assert (result["filter"], result["clock"]) == ("joint", "atomic")
    assert result["position_rms_m"] < 3 * result["position_sigma_rms_m"]
    assert "Cycles that differ from the recording   0" in dronav(
        "replay", tmp_path / "out", "--out", tmp_path / "again"
    )

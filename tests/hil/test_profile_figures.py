"""Stored profiles, checked, compared and held to budgets. The times here are made up."""

import json

import pytest

from ground_sim.analysis.profile_validity import impossible_figures
from hil.profile.cautions import cautions
from hil.profile.figures import DISTRIBUTIONS, SCALARS, pace_label
from hil.profile.monitor import Monitor
from hil.profile.plan import Plan
from tests.programs import dronav, summary
from tests.reference import DATA

STORED = json.loads((DATA / "format-1/profile.json").read_text())


def stored(path, **changes):
    path.write_text(json.dumps(STORED | changes))
    return path


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"latency_us": {"p50": -9.0, "p99": -2.0, "max": 5.0}}, "latency_us.p50 is -9"),
        ({"send_us": {"p50": 9.0, "p99": 2.0}}, "send_us.p50 is above send_us.p99"),
        ({"cycle_us": {"p50": 0, "p99": 0}}, "cycle_us.p50 is 0"),
        ({"step_us": 3}, "step_us is not a table"),
        ({"cpu_percent": -4.0}, "cpu_percent is -4"),
        ({"peak_rss_mb": float("nan")}, "peak_rss_mb is nan"),
        ({"max_rate_hz": float("inf")}, "max_rate_hz is inf"),
        ({"throughput_hz": "fast"}, "throughput_hz is 'fast'"),
        ({"deadline_misses": 4001}, "deadline_misses is 4001, of 4000 cycles"),
    ],
)
def test_a_profile_with_an_impossible_figure_meets_no_budget(tmp_path, changes, cause):
    path = stored(tmp_path / "profile.json", **changes)
    assert cause in dronav("profile", path, "--budget", "jitter_us.p99=1e9", status=2)
    assert cause in dronav("check", path, "--require", "jitter_us.p99=1e9", status=2)


def test_every_figure_that_a_budget_can_limit_is_tested_for_being_possible():
    wrong = dict.fromkeys(SCALARS, "fast") | {name: {"max": "fast"} for name in DISTRIBUTIONS}
    assert impossible_figures(wrong).keys() == wrong.keys()
    assert not impossible_figures(dict.fromkeys(SCALARS, 1) | {name: {} for name in DISTRIBUTIONS})


def test_a_reference_with_an_impossible_figure_is_shown_but_sets_no_limit(tmp_path):
    reference = stored(tmp_path / "reference.json", latency_us={"p50": -9.0})
    both = stored(tmp_path / "subject.json"), "--compare", reference
    assert "latency_us.p50 is -9; they are left out" in dronav("profile", *both)
    assert "impossible" in dronav("profile", *both, "--budget", "cycle_us.p50=2x", status=2)


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ("cycle_us.p99=1.31x", 0),
        ("cycle_us.p99=1.29x", 1),
        ("cycle_us.p99 = 1.31 \N{MULTIPLICATION SIGN}", 0),
        ("cycle_us.p99=1.29X,cycle_us.p99=1e9", 1),
        ("max_rate_hz=0.49x", 0),
        ("max_rate_hz=0.51x", 1),
        ("empty_loop_misses=2x", 0),
    ],
)
def test_a_ratio_is_of_the_compared_profile(tmp_path, limit, status):
    slower = {name: 1.3 * value for name, value in STORED["cycle_us"].items()}
    subject = stored(tmp_path / "new.json", cycle_us=slower, max_rate_hz=STORED["max_rate_hz"] / 2)
    reference = stored(tmp_path / "old.json")
    printed = dronav("profile", subject, "--compare", reference, "--budget", limit, status=status)
    assert ("over budget" if status else "Within budget") in printed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--budget", "cycle.p99=1"], "nearest is cycle_us.p99"),
        (["--budget", "cycle_us.p99=1.2x"], "give --compare"),
        (["--budget", "cycle_us.p99=nanx"], "not a number"),
        (["--budget", "cycle_us.p99=-1x"], "above zero"),
        (["--budget", "cycle_us.p999=1e7", "--cycles", 999], "needs at least 1000"),
        (["--budget", "cold_start_s=2x", "--compare", DATA / "format-1/profile.json"], "has no"),
        (["--scenario", "neer"], "nor a shipped scenario"),
        (["--set", "link.sigma=1"], "unknown key"),
        (["--load", 50], "from 0 to 1"),
    ],
)
def test_bad_input_is_refused_before_anything_is_flown(tmp_path, arguments, cause):
    assert cause in dronav("profile", *arguments, "--out", tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"filter": "joint"}, "filter (differential against joint)"),
        ({"machine": "aarch64"}, "machine (x86_64 against aarch64)"),
        ({"rate_hz": 10.0}, "rate_hz (1000.0 against 10.0)"),
        ({"load_share": 0.5}, "load_share (0.0 against 0.5)"),
        ({"realtime": {}}, "realtime.scheduler (SCHED_FIFO at 50 against not set)"),
        ({"scenario": "far", "is_standard_workload": False}, "(standard workload against far)"),
        ({"scenario_keys": {"step_s": 1}}, "step_s (60 against 1)"),
    ],
)
def test_unlike_profiles_are_named_as_such(tmp_path, changes, named):
    reference = stored(tmp_path / "old.json", scenario_keys={"step_s": 60})
    printed = dronav("profile", stored(tmp_path / "new.json", **changes), "--compare", reference)
    assert ("unlike profiles" in printed, named in printed) == (True, True)


def test_an_option_of_a_stored_profile_is_honoured_or_warned_of(tmp_path, monkeypatch):
    monkeypatch.setenv("DRONAV_KEYS", "keys")
    path, out = stored(tmp_path / "profile.json"), tmp_path / "out"
    printed = dronav("profile", path, "--rate", 1000, "--no-cold-start", "--out", out)
    for flag in ("--rate", "--no-cold-start", "--out"):
        assert f"{flag} has no effect" in printed
    assert "--keys" not in printed
    assert "no effect" not in dronav("profile", path, "--compare", path, "--out", out)
    assert summary(out)["ratios"]["cycle_us.p99"] == 1
    assert "cycle_us.p99" in (out / "report.html").read_text()


def test_what_an_earlier_release_took_from_too_little_is_warned_of(tmp_path):
    printed = dronav("profile", stored(tmp_path / "short.json", cycles=500))
    assert "p99.9 of the times came from too few cycles" in printed
    assert "p99 of" not in printed
    assert "max_rate_hz came from a trial of under a second" in printed


@pytest.mark.parametrize(
    ("ppm", "sigma_ppm", "is_told"), [(50.0, 1.0, True), (50.0, 30.0, False), (5.0, 0.1, False)]
)
def test_drift_is_warned_of_where_it_is_sure_and_moves_the_cycles(ppm, sigma_ppm, is_told):
    found = cautions(STORED | {"clock_drift_ppm": ppm, "clock_drift_sigma_ppm": sigma_ppm})
    assert any("50 ppm ahead" in each and "0.2 periods" in each for each in found) == is_told
    assert any("drifts" in each for each in found) == is_told


@pytest.mark.parametrize(
    ("step_s", "rate_hz", "label"),
    [
        (0.1, 10, "0.1 s each, in real time"),
        (60, 10, "60 s each, sped up by a factor of 600"),
        (0.1, 2, "0.1 s each, slowed down by a factor of 5"),
    ],
)
def test_the_pace_of_the_steps_is_told(step_s, rate_hz, label):
    assert pace_label({"step_s": step_s, "rate_hz": rate_hz}) == label


@pytest.mark.parametrize(("last_peak_mb", "expected"), [(900, (140, True)), (950, (950, False))])
def test_the_peak_of_an_earlier_flight_is_not_the_profiles(last_peak_mb, expected):
    def report(rss_mb, peak_mb):
        return {"process": {"start_s": 1.5, "rss_mb": rss_mb, "peak_rss_mb": peak_mb}}

    monitor = Monitor()
    monitor.note(report(700, 900))
    monitor.forget_earlier_memory()
    monitor.note(report(140, 900))
    monitor.note(report(130, last_peak_mb))
    found = monitor.figures()
    assert (found["peak_rss_mb"], found["peak_rss_is_sampled"]) == expected


def test_the_length_comes_from_the_cycles_or_else_from_the_scenario(tmp_path):
    (short := tmp_path / "short.toml").write_text("days = 0.5\n")
    assert Plan(scenario_name=str(short)).scenario.cycles == 721
    assert Plan(scenario_name="near-flight").scenario.cycles == 10_000
    assert Plan(settings={"days": 10}).scenario.cycles == 14_401
    assert Plan(cycles=77, settings={"step_s": 0.1}).scenario.cycles == 77
    with pytest.warns(UserWarning, match="--set days has no effect"):
        assert Plan(cycles=77, settings={"days": 10}).scenario.cycles == 77

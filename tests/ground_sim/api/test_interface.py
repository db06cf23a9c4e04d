"""The Python interface: the commands' results, as columns, with no noise and no exit."""

import hashlib
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import numpy as np
import pytest

from ground_sim.api import (
    InputError,
    RunError,
    budget,
    campaign,
    compare,
    design,
    load,
    navigate,
    replay,
    simulate,
)
from ground_sim.formats.ccsds.oem import read_oem
from tests.programs import SHORT, dronav, summary

BRIEF = {"days": 0.25, "warmup_days": 0.1}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    dronav("run", "far", *SHORT, "--seed", 5, "--set", "link.range_sigma_m=2", "--out", folder)
    return folder


def tracking_files(run):
    names = "ranges.tdm", "leo.oem", "dro_a.oem", "dro_b_initial.oem"
    return [run / "tracking" / name for name in names]


def test_simulate_gives_the_commands_result_and_leaves_no_trace(run, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = simulate(
        "far", **BRIEF, seed=np.int64(5), settings={"link.range_sigma_m": np.float32(2)}
    )
    stored = load(run)
    assert result.summary["solution_sha256"] == stored.summary["solution_sha256"]
    assert result.settings == stored.settings
    assert list(result.solution) == (run / "solution.csv").read_text().split("\n")[0].split(",")
    for name, column in stored.solution.items():
        np.testing.assert_array_equal(result.solution[name], column)
    assert result.solution["relative_x_m"].dtype == np.float64
    assert (result.folder, stored.folder) == (None, run)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
    assert pickle.loads(pickle.dumps(result)).summary == result.summary


def test_a_result_says_what_made_it(run, tmp_path):
    assert summary(run)["made_by"]["command"].startswith("dronav run far --days 0.25 ")
    (path := tmp_path / "mine.toml").write_text("seed = 9\n")
    made_by = simulate(path, **BRIEF).summary["made_by"]
    assert made_by["command"] == f"simulate({str(path)!r}, days=0.25, warmup_days=0.1)"
    assert made_by["seed"] == 9
    sha256 = hashlib.sha256(path.read_bytes()).hexdigest()
    assert made_by["inputs"] == [{"path": str(path), "sha256": sha256}]


@pytest.mark.filterwarnings("error")
def test_warnings_are_kept_for_each_call_and_printed_only_when_asked(capfd):
    with ThreadPoolExecutor(2) as pool:
        idle, clean = pool.map(
            lambda settings: simulate(**BRIEF, settings=settings), [{"gnss.sigma_m": 3}, {}]
        )
    assert (idle.warnings, clean.warnings) == (
        ["gnss.sigma_m has no effect: gnss.enabled is false"],
        [],
    )
    assert capfd.readouterr() == ("", "")
    with pytest.warns(UserWarning, match="has no effect"):
        simulate(**BRIEF, settings={"gnss.sigma_m": 3}, progress=True)
    assert "Flying: 100%" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: simulate("nearr"), "neither a file nor a shipped scenario"),
        (lambda: simulate(settings={"link.range_sigma": 1}), "settings: link.range_sigma: unknown"),
        (lambda: simulate(settings=["a=1"]), "settings must map"),
        (lambda: simulate(days=float("nan")), "days"),
        (lambda: simulate(transport="pigeon"), "transport must be one of"),
        (lambda: simulate(target="nowhere at all"), "is not an address"),
        (lambda: simulate(external="dro_b"), "external must be one of leo, dro_a"),
        (lambda: simulate(own_filters={"mine": 3}), "maps a name to a class"),
        (lambda: campaign(runs=0), "runs must be a whole number"),
        (lambda: campaign(sweep={"days": []}), "has no values"),
        (lambda: navigate("a", "b", "c", "d", clock="sundial"), "clock must be one of"),
        (lambda: navigate("a", "b", "c", "d"), "a: No such file"),
        (lambda: load("nowhere"), "is not a folder"),
    ],
)
def test_bad_input_raises_and_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_table_that_lost_rows_does_not_load(run, tmp_path):
    shutil.copy(run / "summary.json", tmp_path)
    lines = (run / "solution.csv").read_text().splitlines(keepends=True)
    (tmp_path / "solution.csv").write_text("".join(lines[:100]))
    with pytest.raises(InputError, match="has 99 of its 361 rows"):
        load(tmp_path)


def test_a_campaign_has_a_row_for_each_run_and_each_point(run, tmp_path):
    sweep = {"link.range_sigma_m": (each for each in (0.5, 2))}
    result = campaign("far", runs=2, seed=4, sweep=sweep, **BRIEF, out=tmp_path, workers=1)
    assert result.points["link.range_sigma_m"].tolist() == [0.5, 2.0]
    assert result.runs["seed"].tolist() == [4, 5, 4, 5]
    assert result.runs["solution_sha256"][3] == summary(run)["solution_sha256"]
    assert "link.range_sigma_m" not in result.settings
    assert load(tmp_path).summary == result.summary


def test_navigate_gives_the_commands_result_and_its_replay_the_same_score(run, tmp_path):
    files, truth = tracking_files(run), run / "tracking" / "dro_b_truth.oem"
    flags = [
        x
        for pair in zip(("--ranges", "--leo", "--chief", "--initial"), files, strict=True)
        for x in pair
    ]
    dronav(
        "navigate",
        *flags,
        "--truth",
        truth,
        "--filter",
        "joint",
        "--set",
        "range_sigma_m=2",
        "--out",
        tmp_path,
    )
    result = navigate(*files, truth=truth, filter="joint", settings={"range_sigma_m": 2})
    for key in ("solution_sha256", "position_rms_m", "settings"):
        assert result.summary[key] == summary(tmp_path)[key]
    assert {each["path"] for each in result.summary["made_by"]["inputs"]} == {
        *map(str, files),
        str(truth),
    }
    again = replay(tmp_path, truth=truth).summary
    assert again["scored"] == "absolute"
    assert again["position_rms_m"] == pytest.approx(result.summary["position_rms_m"], abs=1e-6)


def test_the_replay_of_a_run_is_scored_as_the_run_was(run):
    again = replay(run, truth=run / "tracking" / "dro_b_truth.oem").summary
    assert (again["cycles_that_differ"], again["scored"]) == (0, "relative")
    assert again["position_rms_m"] == pytest.approx(summary(run)["position_rms_m"], abs=0.01)


@pytest.mark.parametrize(
    ("given", "keys"),
    [
        ({"filter": "joint"}, {"filter.name": "joint"}),
        (
            {"range_sigma_m": 3, "filter.horizon_cycles": 2},
            {"filter.range_sigma_m": 3, "filter.horizon_cycles": 2},
        ),
    ],
)
def test_a_replay_with_other_settings_is_the_run_that_had_them(tmp_path, given, keys):
    """Through a restart, whose snapshot holds the recorded filter."""
    restart = {"faults.restarts": [{"node": "dro_b", "day": 0.1}]}
    simulate("faults", **BRIEF, settings=restart, out=tmp_path, transport="zmq")
    assert len(list((tmp_path / "recording").iterdir())) == 2
    again = replay(tmp_path, settings=given).summary
    assert (
        again["solution_sha256"]
        == simulate("faults", **BRIEF, settings=restart | keys).summary["solution_sha256"]
    )
    assert again["complete"]
    assert again["cycles_that_differ"]


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("link.range_sigma_m", "only the filter can be set"),
        ("step_ns", "comes from the recording"),
        ("gate_sigmas", "the nearest is gate_sigma"),
    ],
)
def test_a_replay_refuses_what_it_cannot_set(run, tmp_path, key, cause):
    assert cause in dronav(
        "replay", run, "--set", f"{key}=1000000000", "--out", tmp_path / "o", status=2
    )
    assert not (tmp_path / "o").exists()


class Listener:
    """Holds on to the first guess."""

    def __init__(self, setup):
        self.guess, self.heard = setup.configuration["guess"], []

    def step(self, cycle):
        self.heard.append(cycle)
        return self.guess, 1e-2 * np.eye(6)


def test_a_users_filter_hears_what_ours_did_and_is_judged_by_the_truth():
    made = []

    def make(setup):
        made.append(Listener(setup))
        return made[0]

    burn = {"satellite": "dro_b", "day": 0.05, "delta_v_m_s": (0.01, 0, 0)}
    result = simulate(
        "near-flight",
        days=0.1,
        warmup_days=0.05,
        settings={"faults.burns": [burn]},
        own_filters={"<b>": make},
    )
    heard, counts = made[0].heard, result.summary["messages"]["ranges"]
    assert [cycle.number for cycle in heard] == list(range(result.summary["cycles"]))
    assert sum(len(cycle.ranges) for cycle in heard) == sum(counts.values())
    assert [each["delta_v_m_s"] for each in heard[0].burns] == [[0.01, 0, 0]]
    assert heard[-1].chief_states[0].covariance.shape == (17, 17)
    assert result.trusted
    assert "confidently wrong" in result.summary["own_filters"]["<b>"]["doubts"][0]
    assert set(result.own_filters["<b>"]["relative_x_m"].round(3)) == {round(made[0].guess[0], 3)}


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: 1 / 0, r"ZeroDivisionError: division by zero \(.*test_interface.py, line \d+\)"),
        (lambda: np.zeros(6), "a state of 6 and a covariance of 6 by 6"),
        (lambda: (np.full(6, np.nan), np.eye(6)), "not finite"),
        (lambda: (np.zeros(6), -np.eye(6)), "positive definite"),
    ],
)
def test_a_users_filter_that_fails_costs_none_of_our_results(run, tmp_path, answer, cause):
    class Failing(Listener):
        def step(self, cycle):
            return super().step(cycle) if cycle.number < 7 else answer()

    with pytest.raises(RunError, match=f"mine failed in cycle 7: .*{cause}"):
        replay(run, own_filters={"mine": Failing}, out=tmp_path)
    result = load(tmp_path)
    assert result.summary["solution_sha256"] == summary(run)["solution_sha256"]
    assert not result.summary["own_filters"]["mine"]["trusted"]
    assert len(result.own_filters["mine"]["day"]) == 7


def test_each_way_of_flying_smooths_alike(tmp_path):
    printed = dronav("run", "near", *SHORT, "--smooth", "--out", tmp_path / "run")
    flown = load(tmp_path / "run")
    assert "smoothed" in printed
    assert list(flown.smoothed) == list(flown.solution)
    assert flown.smoothed["sigma_x_m"][0] < flown.solution["sigma_x_m"][0] / 3
    orbit = read_oem(tmp_path / "run" / "dro_b_smoothed.oem")
    assert len(orbit.covariances) == len(flown.smoothed["day"])
    again = replay(tmp_path / "run", smooth=True)
    np.testing.assert_array_equal(again.smoothed["relative_x_m"], flown.smoothed["relative_x_m"])

    truth = tmp_path / "run" / "tracking" / "dro_b_truth.oem"
    result = navigate(*tracking_files(tmp_path / "run"), truth=truth, filter="joint", smooth=True)
    assert result.summary["smoothed"]["trusted"]
    filtered_m, smoothed_m = (
        abs(each["error_x_m"]).mean() for each in (result.solution, result.smoothed)
    )
    assert smoothed_m < filtered_m / 2


def test_a_designed_scenario_flies_without_a_file_as_it_does_from_one(tmp_path):
    made = design("nrho", datetime(2026, 3, 1), 20, days=1, out=tmp_path / "mine.toml")
    assert made.summary["separation_m"][1] > 0
    held, stored = (
        simulate(each, **BRIEF, out=tmp_path / str(n)) for n, each in enumerate((made, made.path))
    )
    assert held.summary["solution_sha256"] == stored.summary["solution_sha256"]
    assert list(compare([held, tmp_path / "1"]).summary["differing_settings"]) == ["input files"]


def test_budget_gives_the_commands_result(tmp_path):
    assert "Range noise" in dronav(
        "budget", "near", "--days", 2, "--warmup-days", 1, "--out", tmp_path
    )
    result = budget("near", days=2, warmup_days=1)
    assert result.summary["sources"] == summary(tmp_path)["sources"]
    np.testing.assert_array_equal(result.budget["position_m"], load(tmp_path).budget["position_m"])

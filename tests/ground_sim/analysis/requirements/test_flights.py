"""The requirements of one flight, as it ends and from its folder."""

import json
import shutil

import numpy as np
import pytest

from ground_sim import api
from ground_sim.formats.orbits import read_orbit
from ground_sim.sim.scenario.requirements import PERCENTS
from tests.programs import SHORT, dronav, summary
from tests.reference import DATA

FLIGHT = {"days": 0.25, "warmup_days": 0.1}
EASY = {"position_error_m.p99": 1e6}


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    require = EASY | {"radial_error_m.max": 1e6, "clock_error_ns.p95": 1e6, "tracking_share": 0}
    out = tmp_path_factory.mktemp("flown")
    return api.simulate("near-flight", **FLIGHT, require=require, window=(0.1, None), out=out)


@pytest.fixture
def copy(flown, tmp_path):
    return shutil.copytree(flown.folder, tmp_path / "copy")


def entry(result, key, limit=1e6, window=None):
    return api.check(result, {key: limit}, window=window).summary["requirements"][0]


def norm(table, pattern):
    return np.linalg.norm([table[pattern.format(axis)] for axis in "xyz"], axis=0)


def change_summary(folder, without=(), **changes):
    kept = {key: value for key, value in summary(folder).items() if key not in without}
    (folder / "summary.json").write_text(json.dumps(kept | changes))


def change_table(folder, change):
    path = folder / "solution.csv"
    rows = change([line.split(",") for line in path.read_text().splitlines()])
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    change_summary(folder, solution_rows=len(rows) - 1)


@pytest.mark.parametrize(
    ("quantity", "pattern"),
    [
        ("position_error_m", "error_{}_m"),
        ("velocity_error_m_s", "error_v{}_m_s"),
        ("position_sigma_m", "sigma_{}_m"),
    ],
)
def test_percentiles_are_numpys_on_the_solution_table(flown, quantity, pattern):
    values, days = norm(flown.solution, pattern), flown.solution["day"]
    for name, percent in (PERCENTS | {"max": 100}).items():
        expected = np.percentile(values[(days >= 0.05) & (days <= 0.2)], percent)
        assert entry(flown, f"{quantity}.{name}", window="0.05:0.2")["value"] == expected
        expected = np.percentile(values[days >= 0.1875], percent)
        assert flown.summary[quantity][name] == pytest.approx(expected, rel=1e-5)


def test_a_check_agrees_with_the_flight_and_changes_nothing(flown):
    def contents():
        return {path: path.read_bytes() for path in flown.folder.rglob("*") if path.is_file()}

    before, again = contents(), api.check(flown.folder).summary["requirements"]
    for then, now in zip(flown.summary["requirements"], again, strict=True):
        assert now["value"] == pytest.approx(then["value"], rel=1e-5)
        assert (now["days"], now["met"]) == ([0.1, 0.25], True)
    for key in ("position_rms_m", "clock_rms_ns", "position_sigma_rms_m", "nees_mean", "nis_mean"):
        assert entry(flown, key)["value"] == pytest.approx(flown.summary[key], rel=1e-5)
    dronav("check", flown.folder, "--require", "position_rms_m=0", status=1)
    assert contents() == before


def test_the_rtn_errors_are_along_the_axes_of_the_true_orbit(flown):
    last = read_orbit(flown.folder / "tracking/dro_b_truth.oem").arcs[-1].states[-1]
    radial, normal = last[:3], np.cross(last[:3], last[3:])
    axes = {"radial": radial, "transverse": np.cross(normal, radial), "normal": normal}
    error_m = [flown.solution[f"error_{axis}_m"][-1] for axis in "xyz"]
    for name, axis in axes.items():
        expected_m = axis @ error_m / np.linalg.norm(axis)
        assert flown.solution[f"{name}_error_m"][-1] == pytest.approx(expected_m, abs=1e-3)


def test_the_table_is_last_on_the_terminal_and_first_in_the_report(tmp_path):
    flags = ["--transport", "direct", "--require", "position_error_m.p99=1mm", "--out", tmp_path]
    printed = dronav("run", "near", *SHORT, *flags, status=1)
    found = summary(tmp_path)
    (only,) = found["requirements"]
    assert (found["trusted"], found["requirements_met"]) == (True, False)
    assert only["margin"] == 0.001 - found["position_error_m"]["p99"]
    assert printed.endswith("REQUIREMENTS NOT MET: 1 of 1.\n")
    assert f"error bar, which is {found['position_sigma_rms_m']:.3g} m" in printed
    for text in ("Median error", "99th percentile", "Worst error", "Radial RMS", "Trusted"):
        assert printed.index(text) < printed.index("Margin")
    page = (tmp_path / "report.html").read_text()
    assert page.index("position_error_m.p99") < page.index("Trusted:")


def test_a_cycle_with_no_estimate_is_a_miss():
    late = {"faults.outages": [{"day": 0, "days": 0.01}]}
    require = {"position_error_m.p50": 1e6, "position_rms_m": 1e6, "tracking_share": 0.99}
    result = api.simulate("near", **FLIGHT, settings=late, require=require | EASY, window=":")
    rows = len(result.solution["day"])
    assert (result.trusted, rows < 355) == (True, True)
    errors_m = [*norm(result.solution, "error_{}_m"), *[1e99] * (361 - rows)]
    for evaluated in (result, api.check(result)):
        median, rms, share, tail = evaluated.summary["requirements"]
        assert (median["value"], median["met"]) == (pytest.approx(np.median(errors_m), 1e-5), True)
        assert [(each["value"], each["met"]) for each in (rms, tail)] == [(None, False)] * 2
        assert share["margin"] == (result.solution["mode"] == "tracking").sum() / 361 - 0.99
        assert f"no estimate in {361 - rows} of the 361 cycles" in tail["notes"][0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"trusted": False}, "not trusted"),
        ({"complete": False}, "not complete"),
        ({"without": ["trusted", "doubts", "scored"]}, "Release 1"),
    ],
)
def test_a_result_in_doubt_meets_nothing(copy, changes, cause):
    change_summary(copy, **changes)
    found = entry(copy, "position_error_m.p50")
    assert (found["met"], found["margin"], found["value"] < 1e6) == (False, None, True)
    assert cause in found["notes"][0]


def test_a_flight_that_loses_its_report_meets_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("ground_sim.report.publishing.flight_page", None)
    with pytest.raises(api.RunError):
        api.simulate(**FLIGHT, require=EASY, out=tmp_path)
    assert summary(tmp_path)["requirements_met"] is False


def test_a_small_gap_in_the_truth_is_noted_and_a_large_one_refused(copy):
    def without_truth(rows):
        places = [at for at, name in enumerate(rows[0]) if "error" in name or name == "nees"]
        for row in rows[-20:]:
            for at in places:
                row[at] = "nan"
        return rows

    change_table(copy, without_truth)
    with pytest.raises(api.InputError, match="no truth for 20 of the 91 cycles"):
        entry(copy, "position_error_m.p99")
    found = entry(copy, "position_error_m.p50", window=":")
    expected_m = np.nanmedian(norm(api.load(copy).solution, "error_{}_m"))
    assert (found["value"], "no truth for 20" in found["notes"][0]) == (expected_m, True)


def test_an_earlier_releases_table_takes_its_axes_from_the_orbit_beside_it(flown, copy):
    change_table(copy, lambda rows: [row[:-4] for row in rows])
    assert list(api.load(copy).solution)[-1] == "clock_sigma_s"
    for key in ("radial_error_m.p99", "normal_error_m.rms", "clock_error_ns.rms"):
        assert entry(copy, key)["value"] == pytest.approx(entry(flown, key)["value"], rel=1e-3)
    (copy / "dro_b.oem").unlink()
    for key, cause in {"radial_error_m.p99": "dro_b.oem", "clock_error_ns.max": "kept"}.items():
        with pytest.raises(api.InputError, match=cause):
            entry(copy, key)


def test_timing_is_evaluated_from_its_table_without_the_blanks(copy):
    change_summary(copy, speed=1000.0)
    with pytest.raises(api.InputError, match=r"did not keep a timing\.csv"):
        entry(copy, "cycle_us.max")
    rows = ["epoch_utc,day,cycle_us,missed,latency_us", "a,0,90,1,", "b,0.1,30,0,", "c,0.2,50,0,7"]
    (copy / "timing.csv").write_text("\n".join(rows))
    assert entry(copy, "cycle_us.p50", window="0.1:")["value"] == 40
    assert not entry(copy, "missed.max", 0, window=":")["met"]
    assert entry(copy, "latency_us.rms", window=":")["value"] == 7
    with pytest.raises(api.InputError, match="measured in none"):
        entry(copy, "latency_us.max", window=":0.1")


@pytest.mark.parametrize("command", ["run", "campaign", "budget"])
@pytest.mark.parametrize(
    "flags",
    [
        ["cycle_us.p99=100"],
        ["deadline_misses=0"],
        ["clock_error_ns.max=1"],
        ["cycles_that_differ=0"],
        ["position_rms_m=1", "--window", "60:"],
        ["position_rms_m=1", "--window", "1.0001:1.0002"],
    ],
    ids=" ".join,
)
def test_what_cannot_be_evaluated_is_refused_before_anything_is_flown(tmp_path, command, flags):
    printed = dronav(command, "near", "--require", *flags, "--out", tmp_path / "out", status=2)
    assert ("cannot be evaluated" in printed, (tmp_path / "out").exists()) == (True, False)


def test_a_replay_is_evaluated_as_its_run_was_and_needs_a_truth_for_an_error(flown, tmp_path):
    flags = ["--require", "position_error_m.p99=0", "--out", tmp_path]
    assert "give --truth" in dronav("replay", flown.folder, *flags, status=2)
    flags += ["--truth", flown.folder / "tracking/dro_b_truth.oem"]
    assert "is empty" in dronav("replay", flown.folder, *flags, "--window", "9:", status=2)
    assert summary(tmp_path)["requirements_met"] is False
    expected_m = flown.summary["position_error_m"]["p99"]
    assert entry(tmp_path, "position_error_m.p99")["value"] == pytest.approx(expected_m, abs=0.01)
    blind = api.replay(flown, require="position_sigma_m.max=0,tracking_share=0").summary
    assert [each["met"] for each in blind["requirements"]] == [False, True]


def test_a_navigation_is_evaluated_and_is_refused_first_if_it_has_no_truth(tmp_path):
    tracking = api.simulate(**FLIGHT, out=tmp_path / "run").folder / "tracking"
    files = {"ranges": "ranges.tdm", "leo": "leo.oem", "chief": "dro_a.oem"}
    files |= {"initial": "dro_b_initial.oem"}
    flags = [each for key, name in files.items() for each in (f"--{key}", tracking / name)]
    flags += ["--require", "transverse_error_m.p95=0", "--out", (out := tmp_path / "out")]
    assert ("give --truth" in dronav("navigate", *flags, status=2), out.exists()) == (True, False)
    dronav("navigate", *flags, "--truth", tracking / "dro_b_truth.oem", status=1)
    found = summary(out)
    assert (found["trusted"], found["requirements_met"]) == (True, False)
    assert found["requirements"][0]["value"] == found["transverse_error_m"]["p95"]
    assert entry(out, "position_sigma_rms_m")["value"] == found["position_sigma_rms_m"]


def test_timing_is_evaluated_over_the_whole_of_a_paced_run_and_of_its_replay(flown, tmp_path):
    require = {"cycle_us.max": 1e9, "step_us.p95": 1e9, "missed.max": 1, "margin_us": 0}
    paced = {"days": 0.02, "warmup_days": 0.05, "transport": "zmq", "speed": 3000}
    run = api.simulate(**paced, require=require, out=tmp_path)
    table = np.genfromtxt(tmp_path / "timing.csv", delimiter=",", names=True)
    step_us = np.percentile(table["propagate_us"] + table["update_us"], 95)
    expected = [table["cycle_us"].max(), step_us, table["missed"].max()]
    for result in (run, api.check(run), api.replay(run, require=require)):
        *ceilings, margin = result.summary["requirements"]
        assert [each["value"] for each in ceilings] == pytest.approx(expected)
        assert (margin["value"], margin["is_floor"]) == (run.summary["margin_us"], True)
    late_us = table["cycle_us"][table["day"] >= 0.01]
    assert entry(run, "cycle_us.p50", window="0.01:")["value"] == pytest.approx(np.median(late_us))
    with pytest.raises(api.InputError, match="only a paced flight"):
        api.replay(flown, require={"margin_us": 0})


def test_a_profile_is_checked_by_the_keys_of_its_budget(tmp_path):
    stored = json.loads((path := DATA / "format-1/profile.json").read_text())
    assert entry(path, "cycle_us.p99")["value"] == stored["cycle_us"]["p99"]
    assert entry(path, "max_rate_hz", 1)["margin"] == stored["max_rate_hz"] - 1
    stored["cycle_us"]["p50"] = 1e9
    (tmp_path / "summary.json").write_text(json.dumps(stored))
    assert "impossible" in dronav("check", tmp_path, "--require", "cycles=1e9", status=2)

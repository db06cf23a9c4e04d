"""`dronav profile DIR` on recordings. The times here are made up, or an earlier release's."""

import csv
import json

import pytest

from flight import recording
from hil.workload import make_workload
from tests.browser import chart, chromium, opened
from tests.programs import dronav, summary
from tests.recordings import MS, MadeUpFlight
from tests.reference import DATA


@pytest.fixture
def flight(tmp_path):
    (tmp_path / "state").mkdir()
    return MadeUpFlight(make_workload("differential", 12), tmp_path / "state", period_ns=1.0 * MS)


def timing_rows(folder):
    return list(csv.DictReader((folder / "timing.csv").read_text().splitlines()))


def test_a_nodes_recording_gives_each_cycle_and_each_message_but_no_latency(flight, tmp_path):
    flight.fly(10)
    dronav("profile", flight.folder, "--out", out := tmp_path / "out", "--budget", "margin_us=990")
    rows = timing_rows(out)
    assert len(rows) == summary(out)["cycles"] == 10
    last = [
        rows[-1][key] for key in ("update_us", "cycle_us", "missed", "latency_us", "data_age_s")
    ]
    assert last == ["1.000", "6.000", "0", "", "0"]
    events = json.loads((out / "trace.json").read_text())["traceEvents"]
    begun, ended = ([each["id2"] for each in events if each["ph"] == phase] for phase in "be")
    assert (len(begun), begun) == (20, ended)
    assert min(each.get("ts", 0) for each in events) == 0
    assert "over budget" in dronav("profile", out, "--budget", "margin_us=999", status=1)


def test_a_flight_with_no_measurement_has_a_report_and_meets_no_budget(flight, tmp_path):
    flight.cycle()
    arguments = flight.folder, "--out", tmp_path / "out", "--budget", "cycle_us.max=1e9"
    assert "cycle_us.max was not measured" in dronav("profile", *arguments, status=1)
    assert "Deadline, 1,000 µs" in (tmp_path / "out/report.html").read_text()


def test_a_torn_recording_is_profiled_and_is_no_success(flight, tmp_path):
    flight.fly(10)
    path = recording.segment_path(flight.folder, 1, 1)
    path.write_bytes(path.read_bytes()[:-1])
    assert "torn" in dronav("profile", flight.folder, "--out", tmp_path / "out", status=1)
    assert (len(timing_rows(tmp_path / "out")), summary(tmp_path / "out")["complete"]) == (9, False)


def test_the_worst_miss_and_the_deadline_lie_within_their_charts(flight, tmp_path):
    flight.fly(9, late_ns=16_000)
    flight.fly(1, late_ns=500 * MS)
    dronav("profile", flight.folder, "--out", tmp_path / "out")
    with chromium() as browser, opened(browser, tmp_path / "out/report.html") as tab:
        for title, axis, least_us, most_us in (
            ("From due to done (µs)", "y", 20, 500_000),
            ("From due to done: count", "x", 20, 500_000),
            ("Cycle (all six stages) (µs)", "y", 6, 1300),
        ):
            exponents = chart(tab, title).evaluate(f"(chart) => chart.layout.{axis}axis.range")
            assert 10 ** exponents[0] < least_us < most_us < 10 ** exponents[1]


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_releases_flight_in_lockstep_has_stages_and_no_deadlines(tmp_path, version):
    dronav("profile", DATA / f"format-{version}", "--out", tmp_path)
    rows, result = timing_rows(tmp_path), summary(tmp_path)
    assert (len(rows), rows[0]["missed"], result["deadline_misses"]) == (18, "", None)
    assert result["cycle_us"]["max"] in [float(row["cycle_us"]) for row in rows]


def test_a_stored_profile_that_lacks_the_kinds_keeps_its_keys():
    stored = DATA / "format-1/profile.json"
    printed = dronav("profile", stored, "--compare", stored, "--budget", "cycle_us.p99=1e9")
    assert ("Within budget" in printed, "unmeasured" in printed) == (True, False)

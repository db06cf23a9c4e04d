"""Cycles with and without a measurement are timed apart. The times here are made up."""

import msgpack
import numpy as np
import pytest

from flight.messages import DRO_A, DRO_B, LEO, Solution, encode
from flight.node.pacing import Pacing
from flight.storage import recording
from flight.task import Task
from hil.profile import budget, figures, presentation
from hil.profile.timings import Timings
from hil.workload import make_workload
from tests.browser import chart, chromium, opened
from tests.programs import dronav
from tests.reference import DATA


@pytest.mark.parametrize("filter_name", ["differential", "joint"])
def test_a_cycle_that_runs_before_its_messages_is_timed_apart(tmp_path, filter_name):
    workload, task = make_workload(filter_name, 6), Task()
    task.command("configure", workload.configuration)
    entries = []
    for cycle, arrivals in enumerate([[0], [1], [], [2, 3], [], [5]]):
        for index in arrivals:
            for link, frame in zip((LEO, DRO_A), workload.frames[index], strict=True):
                task.receive(link, frame)
        payload = recording.cycle_payload(task.cycle(), [*[cycle] * len(recording.STAGES), 7])
        entries.append(recording.pack_entry(recording.CYCLE, cycle, payload))
    recording.segment_path(tmp_path, 1, 1).write_bytes(recording.SEGMENT_HEADER + b"".join(entries))
    found = {name: ns.tolist() for name, ns in Timings.read(tmp_path).samples_ns().items()}
    assert (found["update_us"], found["cycle_us"]) == ([0, 1, 3, 5], [0, 6, 18, 30])
    assert (found["unmeasured_step_us"], found["unmeasured_cycle_us"]) == ([4, 8], [12, 24])
    assert found["jitter_us"] == [7] * 6


def test_the_time_from_due_to_done_includes_reading_the_links(tmp_path):
    pacing = Pacing(period_ns=1000.0, end_cycle=2, origin_ns=50_000)
    entries = [recording.pack_entry(recording.PACING, 0, msgpack.packb(pacing.stored()))]
    # Both wake 10 ns late and work for 4 ns. The second waits 1500 ns for a link in between.
    for cycle, began_ns in enumerate([50_010, 52_510]):
        solution = encode(Solution(DRO_B, cycle, 0, 0, b"", b""))
        payload = recording.cycle_payload(solution, [1, 1, 1, 1, 1, 1, 10])
        entries.append(recording.pack_entry(recording.CYCLE, began_ns, payload))
    recording.segment_path(tmp_path, 1, 1).write_bytes(recording.SEGMENT_HEADER + b"".join(entries))
    assert Timings.read(tmp_path).done_ns.tolist() == [14, 1514]


def test_a_profile_with_no_measurement_has_a_report_and_meets_no_budget(tmp_path):
    ones = np.ones(3, int)
    timings = Timings(ones, np.ones((3, len(recording.STAGES)), int), ones, np.zeros(3, bool))
    samples = {name: ns for name, ns in timings.samples_ns().items() if len(ns)}
    summary = dict.fromkeys([*figures.DISTRIBUTIONS, *figures.SCALARS])
    summary |= {"rate_hz": 1, "node": "", "filter": "joint", "machine": "", "realtime": {}}
    presentation.write_report(tmp_path, summary, samples | {"latency_us": ones}, timings)
    assert (tmp_path / "report.html").read_text().count("1,000,000 µs</button>") == 3
    judgements = budget.judge_budget(budget.parse_budget(["cycle_us.p99=1e9"], None), summary)
    assert budget.breaches(judgements) == ["cycle_us.p99 was not measured"]


def test_the_worst_miss_lies_within_its_charts(tmp_path):
    late_ns = np.array([20_000] * 9 + [500_000_000])
    timings = Timings(late_ns, np.ones((10, len(recording.STAGES)), int), late_ns, late_ns > 0)
    samples_us = {name: ns / 1e3 for name, ns in timings.samples_ns().items() if len(ns)}
    summary = {"rate_hz": 1000, "cycles": 10, "node": "", "deadline_misses": 1}
    summary["empty_loop_misses"] = None
    presentation.write_report(tmp_path, summary, samples_us | {"latency_us": late_ns}, timings)
    with chromium() as browser, opened(browser, tmp_path / "report.html") as tab:
        for title, axis in (("From due to done (µs)", "y"), ("From due to done", "x")):
            exponents = chart(tab, title).evaluate(f"(chart) => chart.layout.{axis}axis.range")
            assert 10 ** exponents[0] < 20 < 500_000 < 10 ** exponents[1]


def test_a_stored_profile_that_lacks_the_kinds_keeps_its_keys():
    stored = DATA / "format-1/profile.json"
    printed = dronav("profile", stored, "--compare", stored, "--budget", "cycle_us.p99=1e9")
    assert ("Within budget" in printed, "unmeasured" in printed) == (True, False)

"""However a flight's last steps go, its results are kept, and no signal or failure is lost."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from flight.node.host.lifeline import INTERRUPTIONS
from ground_sim import api
from ground_sim.analysis import assessment, smoother
from ground_sim.analysis.results import output
from ground_sim.report.page import Page
from tests.programs import summary

BRIEF = {"days": 0.05, "warmup_days": 0.05}


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    return api.simulate(**BRIEF, out=tmp_path_factory.mktemp("flown")).folder


@pytest.fixture(params=["run", "navigate", "replay"])
def fly(request, flown):
    names = "ranges.tdm", "leo.oem", "dro_a.oem", "dro_b_initial.oem"
    files = [flown / "tracking" / name for name in names]
    return {
        "run": lambda **options: api.simulate(**BRIEF, **options),
        "navigate": lambda **options: api.navigate(*files, **options),
        "replay": lambda **options: api.replay(flown, **options),
    }[request.param]


def fail(*_):
    raise ZeroDivisionError("a fault of ours")


def still(setup):
    class Still:
        def step(self, _):
            return setup.configuration["guess"], 1e8 * np.eye(6)

    return Still()


def test_failures_of_the_smoother_and_the_report_cost_no_results(fly, tmp_path, monkeypatch):
    monkeypatch.setattr(smoother, "smooth", fail)
    monkeypatch.setattr(Page, "write", fail)
    with pytest.raises(api.RunError, match=r"smoother failed.*not all results.*ZeroDivisionError"):
        fly(out=tmp_path, smooth=True, own_filters={"still": still})
    result = api.load(tmp_path)
    assert not result.trusted
    assert len(result.solution["day"]) == result.summary["solution_rows"] > 0
    assert len(result.own_filters["still"]["day"]) == result.summary["cycles"]
    assert (tmp_path / "dro_b.oem").exists()


def test_figures_that_cannot_be_worked_out_leave_the_solution_and_a_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr(assessment, "cramer_rao_sigmas", fail)
    with pytest.raises(api.RunError, match="a fault of ours"):
        api.simulate(**BRIEF, out=tmp_path)
    result = api.load(tmp_path)
    assert (result.trusted, len(result.solution["day"])) == (False, 73)


def test_a_budget_outlives_its_report(tmp_path, monkeypatch):
    monkeypatch.setattr(Page, "write", fail)
    with pytest.raises(api.RunError, match="report could not be written"):
        api.budget(**BRIEF, out=tmp_path)
    assert api.load(tmp_path).summary["position_rms_m"] > 0
    assert not api.load(tmp_path).trusted


def test_a_flight_with_no_estimate_has_nothing_to_smooth():
    silence = [{"day": 0, "days": 1, "links": ["a_b"]}]
    result = api.simulate(**BRIEF, settings={"faults.outages": silence}, smooth=True)
    assert any("no estimate to smooth" in each for each in result.summary["doubts"])


def test_signals_wait_for_the_files_and_then_each_arrives(fly, tmp_path):
    arrived = []

    def send_all(stage, done, _):
        for number in INTERRUPTIONS if (stage, done) == ("Writing the results", 0) else ():
            signal.raise_signal(number)

    def handle(number, _):
        arrived.append((number, summary(tmp_path)["complete"]))
        raise KeyboardInterrupt

    before = {number: signal.signal(number, handle) for number in INTERRUPTIONS}
    try:
        with pytest.raises(KeyboardInterrupt):
            fly(out=tmp_path, progress=send_all)
        assert all(signal.getsignal(number) is handle for number in INTERRUPTIONS)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    assert arrived == [(number, True) for number in INTERRUPTIONS]
    assert (tmp_path / "report.html").exists()


def test_the_solution_is_on_disk_before_a_users_code_can_end_the_process(fly, tmp_path):
    seen = []

    def look(_):
        seen.append(api.load(tmp_path))
        sys.exit()

    with pytest.raises(api.RunError, match="SystemExit"):
        fly(out=tmp_path, own_filters={"quits": look, "still": still})
    assert not seen[0].trusted
    assert np.array_equal(seen[0].solution["day"], api.load(tmp_path).solution["day"])
    assert summary(tmp_path)["own_filters"]["still"]["complete"]


def test_a_folder_has_one_owner(fly, tmp_path):
    with output.new_folder(tmp_path), pytest.raises(api.InputError, match="another command"):
        fly(out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_killed_owner_leaves_the_folder_free(tmp_path):
    script = (
        "import os, pathlib, sys; from ground_sim.analysis.results.output import new_folder\n"
        "with new_folder(pathlib.Path(sys.argv[1])): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert list(tmp_path.iterdir())
    with output.new_folder(tmp_path):
        pass
    assert not list(tmp_path.iterdir())

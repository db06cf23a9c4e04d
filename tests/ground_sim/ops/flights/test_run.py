"""`dronav run` and `dronav replay`, from the command line."""

import csv
import signal
import subprocess

import psutil
import pytest

from flight.recording import CYCLE, Reader
from ground_sim.formats.ccsds.oem import read_oem
from tests.programs import DRONAV, SHORT, dronav, started, summary, wait_until

ROUGH = """
extends = "faults"
description = "<script>alert(1)</script>"
[faults]
corruption = 0.05
duplicates = 0.1
reordering = 0.1
outages = [{day = 0.02, days = 0.02, links = ["a_b"]}]
restarts = [{node = "dro_b", day = 0.1}, {node = "dro_a", day = 0.15}, {node = "leo", day = 0.2}]
burns = [{satellite = "dro_a", day = 0.05, delta_v_m_s = [0.01, 0, 0], sigma_m_s = 1e-4}]
"""


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "rough.toml"
    path.write_text(ROUGH)
    return path


def replayed_sha256(folder):
    dronav("replay", folder, "--out", folder / "replay")
    assert summary(folder / "replay")["cycles_that_differ"] == 0
    return summary(folder / "replay")["solution_sha256"]


@pytest.mark.parametrize("name", ["differential", "joint"])
def test_zmq_and_direct_and_their_replays_agree_through_every_fault(tmp_path, rough, name):
    for transport in ("zmq", "direct"):
        dronav(
            "run",
            rough,
            *SHORT,
            "--filter",
            name,
            "--transport",
            transport,
            "--out",
            tmp_path / transport,
        )
    over_zmq, direct = summary(tmp_path / "zmq"), summary(tmp_path / "direct")
    replayed = replayed_sha256(tmp_path / ("zmq" if name == "joint" else "direct"))
    assert replayed == over_zmq["solution_sha256"] == direct["solution_sha256"]
    assert over_zmq["messages"] == direct["messages"]
    traffic = over_zmq["messages"]
    assert traffic["sent"] == sum(traffic["fates"].values())
    assert min(traffic["fates"][fate] for fate in ("used", "duplicate", "malformed", "mark")) > 0
    assert {"resumed", "peer_lost", "peer_restarted", "burn_applied"} <= over_zmq["events"].keys()
    page = (tmp_path / "zmq/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>alert" not in page


def test_a_paced_and_faulty_run_replays_bit_for_bit(tmp_path, rough):
    dronav("run", rough, *SHORT, "--speed", 4000, "--out", tmp_path)
    assert summary(tmp_path)["cycles"] == 361
    assert summary(tmp_path)["events"]["resumed"] == 1
    assert replayed_sha256(tmp_path) == summary(tmp_path)["solution_sha256"]


def test_a_run_leaves_its_results_and_never_overwrites_them(tmp_path):
    out = tmp_path / "out"
    printed = dronav("run", "far", *SHORT, "--transport", "direct", "--out", out)
    assert "5.05" in printed
    assert str(out / "report.html") in printed
    keys = {"position_rms_m", "velocity_rms_m_s", "nees_mean", "solution_sha256", "wall_s"}
    assert all(summary(out)[key] for key in keys)
    rows = list(csv.DictReader((out / "solution.csv").read_text().splitlines()))
    squares = [sum(float(row[f"error_{axis}_m"]) ** 2 for axis in "xyz") for row in rows[270:]]
    assert (sum(squares) / len(squares)) ** 0.5 == pytest.approx(
        summary(out)["position_rms_m"], rel=1e-4
    )
    assert len(read_oem(out / "dro_b.oem").arcs[0].epochs_ns) == len(rows) == 361
    assert "<h2>Errors and sigmas in RTN</h2>" in (out / "report.html").read_text()

    assert "not an empty folder" in dronav("run", "near", "--out", out, status=2)
    dronav("run", out / "scenario.toml", "--transport", "direct", "--out", tmp_path / "again")
    assert summary(tmp_path / "again")["solution_sha256"] == summary(out)["solution_sha256"]

    (recording,) = (out / "recording").iterdir()
    recording.write_bytes(recording.read_bytes()[:-1000])
    assert "torn" in dronav("replay", out, "--out", tmp_path / "torn", status=1)
    assert [summary(tmp_path / "torn")[key] for key in ("cycles", "complete")] == [360, False]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "nearr"], "nor a shipped scenario: far"),
        (["run", "near", "--set", "dayz=1"], "nearest valid key is days"),
        (["run", "near", "--days", "-1"], "days: should be greater than 0"),
        (["run", "near", "--speed", "nan"], "not a number from"),
        (["run", "near", "--speed", "2", "--transport", "direct"], "need --transport zmq"),
        (["run", "near", "--set", "epoch=1972-02-01"], "before the IERS"),
        (["run", "near", "--set", "gravity.earth_file=absent.gfc"], "absent.gfc: No such file"),
        (["run", "near", "--set", "leo.state=[7000,0,0,0,7.5,0]"], "in m and m/s"),
        (["replay", "."], "holds no recording"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(tmp_path, arguments, cause):
    assert cause in dronav(*arguments, "--out", tmp_path / "out", status=2)
    assert list(tmp_path.iterdir()) == []


def nodes_in_flight(run, out):
    """The run's three children, once DRO-B has recorded some cycles."""
    wait_until(lambda: list(out.glob("recording/*")))
    wait_until(lambda: sum(entry.kind == CYCLE for entry in Reader(out / "recording")) > 5)
    children = psutil.Process(run.pid).children()
    assert len(children) == 3
    return children


def slow_run(out):
    arguments = "run", "near", "--days", 1, "--warmup-days", 0, "--speed", 1500, "--out", out
    return started([*DRONAV, *arguments], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL)


@pytest.mark.parametrize(("name", "word"), [("DRO-A", "DRO-A"), ("DRO-B", "flight.node.main")])
def test_when_a_node_dies_the_run_stops_and_says_which(tmp_path, name, word):
    with slow_run(tmp_path) as run:
        children = nodes_in_flight(run, tmp_path)
        next(child for child in children if word in child.cmdline()).kill()
        assert f"the {name} node died" in run.communicate(timeout=60)[1]
    assert (run.returncode, summary(tmp_path)["complete"]) == (1, False)
    assert not any(child.is_running() for child in children)


def test_ctrl_c_keeps_the_results_so_far_and_leaves_no_process(tmp_path):
    with slow_run(tmp_path) as run:
        children = nodes_in_flight(run, tmp_path)
        run.send_signal(signal.SIGINT)
        assert "Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert 0 < summary(tmp_path)["cycles"] < 1441
    assert (tmp_path / "report.html").exists()
    assert not any(child.is_running() for child in children)


def test_the_nodes_do_not_outlive_a_run_that_is_killed(tmp_path):
    with slow_run(tmp_path) as run:
        children = nodes_in_flight(run, tmp_path)
        run.kill()

    def is_gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_until(lambda: all(map(is_gone, children)))

"""Profiles and remote nodes. Nothing here asserts how fast anything is."""

import csv
import json
import os
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from flight import messages
from ground_sim.common.errors import RunError
from ground_sim.ops.node.client import make_keys
from hil.profile.companions import busy_cores
from hil.profile.driver import Hops, Replies, drive
from tests.programs import SHORT, RunningNode, dronav, summary

QUICK = ["profile", "--rate", 500, "--cycles", 200, "--no-cold-start"]


@pytest.fixture(scope="module", autouse=True)
def short_rate_search():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hil.profile.phases._MOST_TRIALS", 2)
        yield


@pytest.fixture(scope="module")
def profiled(tmp_path_factory):
    """What would fly, too fast for its deadlines, on a board whose supply sags for a moment."""
    out, tools = tmp_path_factory.mktemp("profile"), tmp_path_factory.mktemp("tools")
    firmware = tools / "vcgencmd"
    firmware.write_text(
        f'#!/bin/sh\necho >> "{tools}/calls-$PPID"\n'
        f'[ $(wc -l < "{tools}/calls-$PPID") = 2 ] && echo throttled=0x1 || echo throttled=0x0\n'
    )
    firmware.chmod(0o755)
    scenario = "--scenario", "near-flight", "--set", "warmup_days=0.1", "--load", 0.05
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(tools), prepend=os.pathsep)
        assert "Wake-up jitter" in dronav(*QUICK, *scenario, "--rate", 8000, "--out", out)
    return out


def test_a_profile_has_every_figure_and_a_trace(profiled):
    result = summary(profiled)
    assert (result["cycles"], result["leo_link_bytes"] > 20) == (200, True)
    assert min(result["peak_rss_mb"], result["warm_start_s"], result["cpu_percent"]) > 0
    for key in ("done_us", "latency_us", "jitter_us", "bare_latency_us"):
        assert 0 < result[key]["p50"] <= result[key]["p99"] <= result[key]["max"]
    traced = json.loads((profiled / "trace.json").read_text())["traceEvents"]
    events = [event for event in traced if event["ph"] == "X"]
    assert len(events) == 7 * 200
    assert events[0]["dur"] == pytest.approx(sum(event["dur"] for event in events[1:7]))
    assert "deadline of 125 µs" in (profiled / "report.html").read_text()


def test_a_profile_says_what_it_flew_and_under_what_conditions(profiled):
    result = summary(profiled)
    assert (result["scenario"], result["filter"]) == ("near-flight", "joint")
    assert (result["settings"], result["load_share"]) == ({"warmup_days": 0.1}, 0.05)
    assert (result["pace"], result["speed"]) == ("sped up", 480_000)
    assert (result["is_throttled"], "under-voltage" in result["throttling"]) == (True, True)
    assert "under-voltage" in (profiled / "report.html").read_text()


def test_a_short_profile_gives_no_figure_that_it_cannot_show(profiled):
    result = summary(profiled)
    assert result["latency_us"]["p999"] is None
    assert (result["max_rate_hz"] or 0) <= 200
    assert (result["throughput_hz"] is None) == (result["throughput_trial_s"] < 1)
    # On a busy machine, every one of these quick cycles can run before its messages come.
    assert "too few for a p99" in dronav("profile", profiled) or not result["measured_cycles"]


def test_every_deadline_that_the_node_missed_is_drawn_beyond_it(profiled):
    rows = list(csv.DictReader((profiled / "timing.csv").read_text().splitlines()))
    assert sum(float(row["done_us"]) > 125 for row in rows) == summary(profiled)["deadline_misses"]
    latencies_us = [float(row["latency_us"]) for row in rows if row["latency_us"]]
    assert max(latencies_us, default=None) == (summary(profiled)["paced_latency_us"] or {}).get(
        "max"
    )


def test_profiles_are_compared_and_held_to_a_budget(profiled):
    printed = dronav("profile", "--compare", profiled, profiled, "--budget", "latency_us.p99=1x")
    assert ("Within budget" in printed, "unlike" in printed) == (True, False)
    assert "over budget: latency_us.p99" in dronav(
        "profile", profiled, "--budget", "cycles=200,latency_us.p99=0", status=1
    )


def test_a_solution_that_precedes_its_messages_is_an_error():
    with pytest.raises(RunError, match="cycle 1 came before its messages"):
        Replies(cycles=[0, 1], arrivals_ns=[500, 900]).latencies_ns(1000.0)


def test_a_load_runs_on_each_core_and_ends_with_its_block():
    with busy_cores(0.05) as children:
        cores = [os.sched_getaffinity(child.pid) for child in children]
    assert cores == [{core} for core in sorted(os.sched_getaffinity(0))]
    assert not any(Path(f"/proc/{child.pid}").exists() for child in children)


def test_a_stall_shows_in_every_cycle_that_it_delays(context):
    ends = [context.socket(zmq.PAIR) for _ in range(6)]
    for index in range(3):
        ends[index].bind(f"inproc://{index}")
        ends[index + 3].connect(f"inproc://{index}")

    def stalling_echo():
        for cycle in range(50):
            ends[3].recv(), ends[4].recv()
            time.sleep(0.2 * (cycle == 10))
            ends[5].send(messages.encode(messages.Estimates(messages.DRO_B, cycle, 0, [], b"")))
            ends[5].send(messages.encode(messages.Solution(messages.DRO_B, cycle, 0, 0, b"", b"")))

    thread = threading.Thread(target=stalling_echo, daemon=True)
    thread.start()
    replies = drive(Hops(*ends[:3], lambda: None), [([b"abc"], [b"abc"])] * 50, 1e6)
    thread.join()
    latencies_ns = replies.latencies_ns(1e6)
    assert replies.cycles == list(range(50))
    assert (latencies_ns[10:] >= 200e6 - 1e6 * np.arange(40)).all()


def test_a_remote_node_is_flown_and_profiled_over_curve(context, tmp_path):
    make_keys(tmp_path / "keys")
    with RunningNode(context, tmp_path / "state", tmp_path / "keys") as node:
        node.solutions.close()
        remote = "--target", node.address.endpoint(), "--keys", tmp_path / "keys"
        idle = "--realtime", "--load", 0.5
        printed = dronav(*QUICK, *remote, *idle, "--out", tmp_path / "profile")
        dronav("run", "near", *SHORT, *remote, "--out", tmp_path / "remote")
    result = summary(tmp_path / "profile")
    assert (result["bare_latency_us"], result["load_share"]) == (None, 0)
    assert result["clock_drift_sigma_ppm"] > 0
    assert "--realtime has no effect with --target" in printed
    assert "--load has no effect with --target" in printed
    dronav("run", "near", *SHORT, "--transport", "direct", "--out", tmp_path / "here")
    dronav("replay", tmp_path / "remote", "--out", tmp_path / "replay")
    assert (
        len({summary(tmp_path / n)["solution_sha256"] for n in ("remote", "here", "replay")}) == 1
    )


def test_a_node_that_restarts_fails_its_profile(context, tmp_path, monkeypatch):
    with RunningNode(context, tmp_path / "state") as node:
        node.solutions.close()

        def restart_and_drive(*arguments, **options):
            node.process.kill()
            node.start()
            return drive(*arguments, **options)

        monkeypatch.setattr("hil.profile.phases.drive", restart_and_drive)
        remote = "--target", node.address.endpoint()
        printed = dronav(*QUICK, *remote, "--out", tmp_path / "profile", status=1)
    assert "restarted during the profile" in printed
    assert not (tmp_path / "profile/summary.json").exists()

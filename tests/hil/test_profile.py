"""Profiles and remote nodes. Nothing here asserts how fast anything is."""

import json
import threading
import time

import numpy as np
import pytest
import zmq

from flight import messages
from ground_sim.station.client import make_keys
from hil.profile.driver import Hops, drive
from tests.programs import SHORT, RunningNode, dronav, summary

QUICK = ["profile", "--rate", 500, "--cycles", 200, "--no-cold-start"]


@pytest.fixture(scope="module", autouse=True)
def short_rate_search():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hil.profile.phases._MOST_TRIALS", 2)
        yield


@pytest.fixture(scope="module")
def profiled(tmp_path_factory):
    out = tmp_path_factory.mktemp("profile")
    assert "Wake-up jitter" in dronav(*QUICK, "--out", out)
    return out


def test_a_profile_has_every_figure_and_a_trace(profiled):
    result = summary(profiled)
    assert (result["cycles"], result["leo_link_bytes"] > 20) == (200, True)
    assert 0 <= result["deadline_misses"] <= 200
    assert min(result["peak_rss_mb"], result["warm_start_s"], result["throughput_hz"]) > 0
    for key in ("step_us", "cycle_us", "latency_us", "jitter_us", "decode_us", "bare_latency_us"):
        assert (
            0
            < result[key]["p50"]
            <= result[key]["p99"]
            <= result[key]["p999"]
            <= result[key]["max"]
        )
    assert result["step_us"]["p50"] < result["cycle_us"]["p50"]
    events = json.loads((profiled / "trace.json").read_text())["traceEvents"][1:]
    assert len(events) == 7 * 200
    assert events[0]["dur"] == pytest.approx(sum(event["dur"] for event in events[1:7]))
    assert "deadline of 2,000 µs" in (profiled / "report.html").read_text()


def test_profiles_are_compared_and_held_to_a_budget(profiled):
    assert "latency_us.p999" in dronav("profile", "--compare", profiled, profiled)
    assert "Within budget" in dronav("profile", profiled, "--budget", "cycles=200,throughput_hz=1")
    assert "over budget: cycle_us.p99" in dronav(
        "profile", profiled, "--budget", "cycle_us.p99=0", status=1
    )
    assert "nearest is cycle_us.p99" in dronav("profile", "--budget", "cycle.p99=1", status=2)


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
        dronav(*QUICK, *remote, "--out", tmp_path / "profile")
        dronav("run", "near", *SHORT, *remote, "--out", tmp_path / "remote")
    assert summary(tmp_path / "profile")["bare_latency_us"] is None
    dronav("run", "near", *SHORT, "--transport", "direct", "--out", tmp_path / "here")
    dronav("replay", tmp_path / "remote", "--out", tmp_path / "replay")
    assert (
        len({summary(tmp_path / n)["solution_sha256"] for n in ("remote", "here", "replay")}) == 1
    )

"""What a real node's folder tells after two flights, a command and a kill."""

import os
import time

import pytest
import zmq

from flight.messages import appended, decode
from ground_sim.api.from_files import flights, replay
from ground_sim.astro.table_fit import build_table
from ground_sim.common.errors import InputError
from tests.flights import clean_inputs
from tests.programs import RunningNode, dronav, summary, wait_until
from tests.reference import DAY_NS, EPOCH_NS


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """On a board whose supply sags. Returns the state folder, and what was seen on the way."""
    state, tools, inputs = *map(tmp_path_factory.mktemp, ("state", "tools")), clean_inputs()
    (tools / "vcgencmd").write_text("#!/bin/sh\necho throttled=0x1\n")
    (tools / "vcgencmd").chmod(0o755)
    path = f"{tools}{os.pathsep}{os.environ['PATH']}"
    seen, context = {"began_ns": time.time_ns()}, zmq.Context()
    with RunningNode(context, state, PATH=path) as node:
        node.command("configure", **inputs.configuration | {"horizon_cycles": 64})
        node.command("measurements", gate="force")
        while (frame := node.solutions.recv()) and decode(frame).detail != "measurements":
            pass
        seen["event"] = frame
        node.send(inputs.frames[:40])
        node.command("start", speed=600.0)
        node.take(3)
        node.command("measurements", gate="accept")  # Its answer waits for the disk.
        node.process.kill()
        killed_s = time.monotonic()
        time.sleep(0.5)
        node.start()
        seen["downtime_s"] = time.monotonic() - killed_s
        wait_until(lambda: (node.command("status")["deadline_margin_s"] or 0) > 0)
        node.command("stop")
        seen["status"] = node.command("status")
        node.command("load_table", table=build_table(EPOCH_NS, EPOCH_NS + 400 * DAY_NS).to_bytes())
        seen["peak_mb"] = node.command("status")["process"]["peak_rss_mb"]
        node.command("configure", **inputs.configuration)
        seen["later_peak_mb"] = node.command("status")["process"]["peak_rss_mb"]
        node.command("start", cycles=5)
        node.send(inputs.frames[:5])
        wait_until(lambda: node.command("status")["cycles"] == 5)
    context.destroy(linger=0)
    return state, seen


def test_an_event_carries_its_wall_time_and_a_command_its_arguments(flown):
    _, seen = flown
    wall_ns, data = appended(seen["event"])
    assert (seen["began_ns"] < wall_ns < time.time_ns(), data) == (True, {"gate": "force"})
    assert all(len(event) == 3 for event in seen["status"]["events"])


def test_housekeeping_has_throttling_and_the_peak_memory_of_this_flight(flown):
    _, seen = flown
    assert seen["status"]["process"]["throttling"] == ["under-voltage"]
    assert seen["later_peak_mb"] < seen["peak_mb"]


def test_each_flight_is_listed_with_its_misses_and_its_downtime(flown):
    state, seen = flown
    first, second = flights(state)
    assert (first["cycles"], first["period_s"]) == (seen["status"]["cycles"], 0.1)
    assert first["deadline_misses"] >= seen["status"]["deadline_misses"] >= 4
    (restart,) = first["restarts"]
    assert 0.5 < restart["downtime_s"] == pytest.approx(seen["downtime_s"], abs=0.5)
    assert (second["flight"], second["cycles"], second["restarts"]) == (2, 5, [])


def test_any_flight_is_replayed_and_profiled(flown, tmp_path):
    state, seen = flown
    result = replay(state, flight=1)
    assert (result.summary["cycles_that_differ"], result.summary["events"]["resumed"]) == (0, 1)
    assert result.summary["cycles"] == seen["status"]["cycles"]
    assert any("DRO-B restarted" in each for each in result.warnings)
    assert "--flight chooses another" in replay(state).warnings[0]
    with pytest.raises(InputError, match="it has flights 1 to 2"):
        replay(state, flight=3)

    dronav("profile", state, "--flight", 1, "--out", tmp_path)
    assert summary(tmp_path)["restart_misses"] >= 4
    page = (tmp_path / "report.html").read_text()
    assert ("measurements gate=force" in page, "start speed=600.0" in page) == (True, True)

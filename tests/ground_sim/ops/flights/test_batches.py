"""The short cuts of a lockstep run lose nothing, and hide no loss."""

import pytest
import zmq

from flight import messages
from flight.node import link
from flight.node.link import Address
from flight.node.sockets import Sockets
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.ops.flights.deputy import Deputy
from ground_sim.ops.flights.losses import fill_from_recording
from ground_sim.ops.flights.uplink import ReliableUplink
from ground_sim.ops.node.client import Target
from tests.flights import clean_inputs
from tests.programs import RunningNode, wait_until


@pytest.mark.parametrize(("is_local", "parts"), [(True, [65, 65, 10]), (False, [1] * 140)])
def test_only_a_local_node_gets_long_messages_and_they_are_bounded(context, is_local, parts):
    frames = [bytes([index]) * 4000 for index in range(140)]
    sockets = Sockets(Address("127.0.0.1", 0), None)
    try:
        sockets.bar(frozenset())
        uplink = ReliableUplink(context, Target(sockets.address), link.LEO_PORT, is_local)
        uplink.resume(0, 0, 0)
        uplink.send([frame] for frame in frames)
        heard = [sockets.links[0].poll(10_000) and sockets.links[0].recv_multipart() for _ in parts]
    finally:
        sockets.close()
    assert list(map(len, heard)) == parts
    assert [frame for message in heard for frame in message] == frames


def test_a_burst_waits_for_a_consumer_and_ends_with_the_flight(context, tmp_path):
    inputs = clean_inputs()
    with RunningNode(context, tmp_path) as node:
        node.solutions.close()
        node.command("configure", **inputs.configuration)
        for socket, frames in zip(node.links, zip(*inputs.frames[:600], strict=True), strict=True):
            socket.send_multipart(frames)
        node.command("start", cycles=500)
        assert node.command("status")["cycles"] <= 1
        node.solutions = node.connect(zmq.PULL, link.SOLUTION_PORT)
        assert list(node.take(499)) == list(range(500))
        wait_until(lambda: not node.command("status")["running"])
        assert node.command("status")["cycles"] == 500


@pytest.fixture
def flown(tmp_path):
    telemetry = Telemetry()
    deputy = Deputy(clean_inputs().configuration, telemetry, tmp_path)
    for from_leo, from_chief in clean_inputs().frames[:20]:
        deputy.cycle([from_leo], [from_chief])
    deputy.close()
    return telemetry


def test_a_whole_recording_is_not_read_again(flown, tmp_path, monkeypatch):
    monkeypatch.delattr("flight.recording.segments.Reader")
    assert fill_from_recording(tmp_path, flown, is_ended=True) == 0


def test_a_recording_that_was_cut_behind_the_nodes_back_is_found_out(flown, tmp_path):
    (path,) = tmp_path.glob("recording/*")
    path.write_bytes(path.read_bytes()[:-1])
    assert fill_from_recording(tmp_path, flown, is_ended=True) == 1


def test_a_solution_that_was_not_heard_comes_from_the_recording(flown, tmp_path):
    lost = flown.solutions.pop(7)
    fill_from_recording(tmp_path, flown, is_ended=True)
    assert flown.solutions[7] == lost


def test_one_event_that_was_not_heard_is_noticed():
    event = messages.encode(messages.Event(messages.DRO_B, 0, 0, "mode", "tracking"))
    telemetry = Telemetry(status={"cycles": 0, "unsent": 0, "sent_bytes": len(event)})
    assert not telemetry.has_heard_all
    telemetry.hear(event)
    assert telemetry.has_heard_all

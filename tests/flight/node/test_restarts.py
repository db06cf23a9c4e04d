"""The real node, killed without warning."""

import random
import time

import pytest

from flight import recording
from flight.recording import checkpoint
from tests.flights import clean_inputs, cycle
from tests.programs import RunningNode, dronav, summary, wait_until


def check_readable(state):
    for name in checkpoint.NAMES:
        if (state / name).exists():
            checkpoint.read_checkpoint(state / name)
    player = recording.Player()
    for entry in recording.Reader(state / recording.FOLDER):
        if frame := player.play(entry):
            assert entry.payload.endswith(frame)


@pytest.mark.parametrize("kills", [2, pytest.param(20, marks=pytest.mark.long)])
def test_the_node_resumes_and_catches_up_after_each_kill(context, tmp_path, kills):
    """Paced at 100 cycles a second, and checkpointing, so the kills fall anywhere."""
    inputs, chance, state = clean_inputs(), random.Random(kills), tmp_path / "state"
    with RunningNode(context, state) as node:
        node.command("configure", **inputs.configuration | {"horizon_cycles": 64})
        node.command("start", speed=6000.0)
        began_s, sent = time.monotonic(), 0
        wait_until(lambda: node.command("status")["storage"]["backlog_bytes"] == 0)
        for _ in range(kills):
            until_s = time.monotonic() + chance.uniform(0.0, 2.5)
            while time.monotonic() < until_s:
                due = min(int((time.monotonic() - began_s) * 100), len(inputs.frames))
                node.send(inputs.frames[sent:due])
                sent = due
                time.sleep(0.005)
            node.process.kill()
            check_readable(state)
            node.start()
            due = (time.monotonic() - began_s) * 100
            wait_until(lambda due=due: node.command("status")["cycles"] >= due)
            assert "stored_state_damaged" not in node.events()
        assert node.command("status")["fates"]["used"] > 0
    assert {path.name for path in state.iterdir()} == {*checkpoint.NAMES, recording.FOLDER}
    assert len(list((state / recording.FOLDER).iterdir())) == kills + 1
    dronav("replay", state, "--out", tmp_path / "replay")
    assert summary(tmp_path / "replay")["cycles_that_differ"] == 0


def test_in_lockstep_a_kill_costs_nothing_that_was_recorded(context, tmp_path):
    inputs = clean_inputs()
    with RunningNode(context, tmp_path) as node:
        node.command("configure", **inputs.configuration)
        node.command("start")
        node.send(inputs.frames[:50])
        node.take(49)
        wait_until(lambda: node.command("status")["storage"]["backlog_bytes"] == 0)
        node.process.kill()
        node.start()
        assert "resumed" in wait_until(node.events)
        node.send(inputs.frames[50:60])
        task = inputs.task()
        assert node.take(59)[59] == [cycle(task, *pair) for pair in inputs.frames[:60]][-1].frame

        node.send(inputs.frames[300:310])  # The peers have moved on.
        node.take(309)
        assert node.command("status")["fates"]["too_early"] == 6

"""Runs on a node that was written from release 1's manual, and on release 1's own."""

import os
import subprocess
import sys
import threading
import time

import pytest
import zmq

from flight import messages
from flight.messages import DRO_B, Acknowledgement, Housekeeping
from flight.node.link import PORTS
from flight.task import LINKS, Task
from ground_sim.sim.scenario import onboard
from tests.programs import dronav, free_address, started, summary
from tests.reference import ROOT

BRIEF = "--days", 0.05, "--warmup-days", 0.05
RELEASE_1 = "2703131"


class ManualNode:
    """Lockstep only, with a REP socket, no recording, and only `fates` in its housekeeping."""

    def __init__(self, context):
        self.address, self.is_over = free_address(), False
        kinds = zmq.REP, zmq.PULL, zmq.PULL, zmq.PUSH, zmq.PUB
        self._sockets = [context.socket(kind) for kind in kinds]
        for port in PORTS:
            self._sockets[port].bind(self.address.endpoint(port))
        self._task, self._end_cycle = Task(), None

    def _report(self):
        return {"fates": self._task.housekeeping()["fates"]}

    def _obey(self, name, arguments):
        if {"run", "estimates_every_cycles", "curvature_noise"} & set(arguments):
            raise ValueError("no such argument")
        if name == "start":
            self._end_cycle = self._end_cycle or arguments["cycles"]
        elif name == "stop":
            self._end_cycle = None
            return {"segments": []}
        elif name != "status":
            self._task.command(name, arguments)
        return self._report()

    def _answer(self, frame):
        command = messages.decode(frame)
        try:
            outcome = True, "ok", self._obey(command.name, command.arguments)
        except ValueError:
            outcome = False, "no", {}
        return messages.encode(Acknowledgement(DRO_B, command.sequence, 0, *outcome))

    def run(self):
        commands, *links, solutions, monitor = self._sockets
        task, reports, due_s = self._task, 0, 0.0
        while not self.is_over:
            if commands.poll(1):
                commands.send(self._answer(commands.recv()))
            if time.monotonic() > due_s:
                reports, due_s = reports + 1, time.monotonic() + 0.5
                monitor.send(messages.encode(Housekeeping(DRO_B, reports, 0, self._report())))
            if self._end_cycle in (None, task.next_cycle):
                continue
            for link in LINKS:
                while task.waits_for(link) and links[link].poll(0):
                    task.receive(link, links[link].recv())
            if not any(map(task.waits_for, LINKS)):
                for frame in (task.cycle(), *task.take_events()):
                    solutions.send(frame)


@pytest.fixture
def address(context):
    node = ManualNode(context)
    (thread := threading.Thread(target=node.run)).start()
    yield node.address.endpoint()
    node.is_over = True
    thread.join()


def test_a_node_written_from_the_first_manual_flies_with_a_warning(address, tmp_path):
    flight = "run", "faults", *BRIEF
    assert "release 0.1.0" in dronav(*flight, "--target", address, "--out", tmp_path / "theirs")
    dronav(*flight, "--transport", "direct", "--out", tmp_path / "ours")
    theirs, ours = summary(tmp_path / "theirs"), summary(tmp_path / "ours")
    assert theirs["solution_sha256"] == ours["solution_sha256"]
    assert (theirs["complete"], theirs["recording_complete"]) == (True, False)
    assert any("cannot be claimed" in each for each in theirs["warnings"])
    assert "does not list its waiting burns" in dronav("command", address, "status")
    assert "Messages" in dronav("watch", address, "--seconds", 0.3)


@pytest.mark.parametrize("key", ["link.dual", "link.two_way"])
def test_a_scenario_that_needs_what_it_lacks_is_refused_by_name(key, address, tmp_path):
    flight = "run", "near", *BRIEF, "--set", f"{key}=true", "--filter", "joint"
    assert f"needs: {key}" in dronav(*flight, "--target", address, "--out", tmp_path, status=2)


def test_a_node_that_rejects_a_later_setting_is_said_to_be_of_an_earlier_release(
    monkeypatch, tmp_path
):
    usual = onboard.deputy_settings
    monkeypatch.setattr(onboard, "deputy_settings", lambda each: usual(each) | {"novel": True})
    printed = dronav("run", "near", *BRIEF, "--out", tmp_path, status=2)
    assert "of an earlier release, and lacks the setting `novel`" in " ".join(printed.split())


@pytest.mark.long
def test_release_1s_own_node_flies_and_its_recordings_replay(tmp_path):
    archive = subprocess.run(["git", "archive", RELEASE_1, "flight"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks release 1")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    command = sys.executable, "-m", "flight.main", "--bind", "127.0.0.1:0"
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | dict(os.environ)
    with started(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE) as node:
        address = node.stdout.readline().split()[-1]
        for name, pace in (("differential", []), ("joint", ["--speed", 1000]), ("subtraction", [])):
            flight = "near", *BRIEF, "--filter", name, *pace
            dronav("run", *flight, "--target", address, "--out", out := tmp_path / name)
            assert (summary(out)["cycles"], summary(out)["recording_complete"]) == (73, True)
            dronav("replay", out, "--out", tmp_path / f"{name}-again")

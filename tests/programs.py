"""The project's programs, run as their users run them."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from unittest import mock

import zmq
from typer.testing import CliRunner

from flight.node import link
from flight.node.link import Address
from flight.node.sockets import Sockets
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.cli.app import app
from ground_sim.ops.node.children import FlightProcess
from ground_sim.ops.node.client import Commander, Target

DRONAV = [sys.executable, "-m", "ground_sim.cli"]
SHORT = ["--days", "0.25", "--warmup-days", "0.1"]


def dronav(*arguments, status=0):
    """In this process, which is quicker. Returns all that it printed."""
    with mock.patch("sys.argv", ["dronav", *map(str, arguments)]):
        result = CliRunner().invoke(app, sys.argv[1:], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def wait_until(condition, timeout_s=90):
    until_s = time.monotonic() + timeout_s
    while not (outcome := condition()):
        assert time.monotonic() < until_s, "timed out"
        time.sleep(0.02)
    return outcome


@contextmanager
def started(command, **options):
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class RunningNode:
    """A real `dronav-flight` process, and the ground's sockets to it."""

    def __init__(self, context, state, keys=None, **environment):
        self._context, self._state, self._environment = context, state, environment
        self._options = ["--keys", str(keys)] if keys else []
        self.address = Address("127.0.0.1", 0)
        self.start()
        self.target = Target(self.address, keys)
        self.command = Commander(context, self.target)
        self.links = [self.connect(zmq.PUSH, port) for port in (link.LEO_PORT, link.DRO_A_PORT)]
        self.solutions = self.connect(zmq.PULL, link.SOLUTION_PORT)

    def connect(self, kind, port, target=None):
        socket = (target or self.target).connect(self._context, kind, port)
        socket.rcvtimeo = socket.sndtimeo = 60_000
        return socket

    def start(self):
        port = self.address.port
        self.process = FlightProcess(self._state, port, self._options, **self._environment)
        self.address = self.process.await_address()

    def send(self, frames):
        for pair in frames:
            for socket, frame in zip(self.links, pair, strict=True):
                socket.send(frame)

    def take(self, last_cycle):
        """The solutions' frames, by cycle, up to one."""
        heard = Telemetry()
        while last_cycle not in heard.solutions:
            heard.hear(self.solutions.recv())
        return heard.solutions

    def events(self):
        return [name for _, name, _ in self.command("status")["events"]]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.stop()


def free_address():
    """Of five free ports in a row, on loopback."""
    sockets = Sockets(Address("127.0.0.1", 0), None)
    sockets.close()
    return sockets.address

"""The ground's hold on a DRO-B node, whether we started it here or it runs elsewhere."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import zmq

from flight import link, recording
from flight.link import Socket
from ground_sim.client import Commander, NoAnswerError, RejectedError, Target
from ground_sim.errors import RunError
from ground_sim.progress import Progress
from ground_sim.run.children import FlightProcess

# A remote node may be behind a cut link, or restarting, so it is given this long.
REMOTE_SILENCE_S = 30.0
_FIRST_ANSWER_S = 5.0
# The array header, version and type with which every Housekeeping frame begins.
_HOUSEKEEPING_PREFIX = bytes([0x96, 1, 6])


class Station:
    """A context in which the node is at our command. Its recording ends up in `folder`."""

    def __init__(self, folder: Path, remote: Target | None, options: Sequence[str] = ()) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self._folder, self._remote, self._options = folder, remote, options
        self._process: FlightProcess | None = None
        self._is_ours = False  # Whether the node's flight is one that we configured.

    def __enter__(self) -> Self:
        try:
            if self._remote:
                self._connect(self._remote)
                if self.command("status", _FIRST_ANSWER_S)["running"]:
                    raise RejectedError(
                        f"DRO-B at {self._remote.address.endpoint()} is in the middle of a flight; "
                        "end it with `dronav command ADDRESS stop`"
                    )
            else:
                self._process = FlightProcess(self._folder, options=self._options)
        except BaseException:
            self.context.destroy(linger=0)
            raise
        return self

    def _connect(self, target: Target) -> None:
        self.target, self.command = target, Commander(self.context, target)

    def configure(self, configuration: dict[str, Any]) -> None:
        """Wait until the node is ready, begin a new flight, and listen to it."""
        if self._process and not self._is_ours:
            self._connect(Target(self._process.await_address()))
        self.command("configure", **configuration)
        if not self._is_ours:
            self.solutions = self.target.connect(self.context, zmq.PULL, link.SOLUTION_PORT)
            self._heartbeats = self.target.connect(self.context, zmq.SUB, link.MONITOR_PORT)
            self._heartbeats.subscribe(_HOUSEKEEPING_PREFIX)
        self._is_ours, self._heard_s = True, time.monotonic()

    def watching(self, progress: Progress) -> Progress:
        """For work done before the flight: it ends at once if the node dies meanwhile."""

        def watched(name: str, done: int, total: int) -> None:
            if self._process:
                self._process.check()
            progress(name, done, total)

        return watched

    def check(self) -> None:
        """Raise RunError if the node has died, or has been silent too long."""
        if self._process:
            self._process.check()
        while self._heartbeats.poll(0):
            self._heartbeats.recv()
            self._heard_s = time.monotonic()
        if (self._process or self._remote) and time.monotonic() - self._heard_s > REMOTE_SILENCE_S:
            address = self.target.address.endpoint()
            raise RunError(
                f"the DRO-B node at {address} has been silent for {REMOTE_SILENCE_S:g} s"
            )

    def await_disk(self) -> None:
        """Return once the node has written all that it has recorded."""
        while self.command("status")["storage"]["backlog_bytes"]:
            time.sleep(0.02)

    def take_down(self) -> None:
        """Kill the node. A remote one is shut down instead, for its service to start again."""
        if self._process:
            self._process.kill()
            self._process = None
        else:
            self.command("shutdown")
            time.sleep(2.0)  # It takes up to a second to close its sockets.

    def bring_up(self) -> None:
        if not self._remote:
            self._process = FlightProcess(self._folder, self.target.address.port, self._options)
        self._heard_s = time.monotonic()

    def release(self) -> None:
        """End the flight, and leave its recording where it is."""
        self.command("stop", REMOTE_SILENCE_S)
        self._is_ours = False

    def finish(self) -> dict[str, Any]:
        """End the flight, fetch a remote node's recording, and return the last housekeeping."""
        self.release()
        if self._remote:
            self.command.fetch_recording(self._folder / recording.FOLDER)
        return self.command("status")

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        try:
            if self._process:
                self._process.stop()
            elif self._remote and self._is_ours:
                with suppress(NoAnswerError, RejectedError):
                    self.command("stop", 2.0)
                    self.command.fetch_recording(self._folder / recording.FOLDER)
        finally:
            self.context.destroy(linger=0)

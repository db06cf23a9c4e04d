"""The ground's hold on a DRO-B node, whether we started it here or it runs elsewhere."""

import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import zmq

from flight.node.link import LONGEST_CUT_S, Socket
from flight.storage import recording
from ground_sim.common.errors import RunError
from ground_sim.common.progress import Progress
from ground_sim.station.children import FlightProcess
from ground_sim.station.client import Commander, NoAnswerError, RejectedError, Target, copy_segments
from ground_sim.station.contact import Contact

STALL_S = 2.0 * LONGEST_CUT_S
_ANSWER_S, _BRIEF_S, _UPLOAD_S = 5.0, 2.0, 20.0


class Station:
    """A context in which the node is ours alone. Its recording ends up in `folder`."""

    def __init__(self, folder: Path, remote: Target | None, options: Sequence[str] = ()) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self._folder, self._remote, self._options = folder, remote, options
        self.is_local = remote is None
        self._process: FlightProcess | None = None
        self._is_claimed = False
        self._flight: int | None = None  # The node's number for the flight that we configured.

    def __enter__(self) -> Self:
        try:
            if self._remote:
                self._claim(self._remote)
            else:
                self._process = FlightProcess(self._folder, options=self._options)
        except BaseException:
            self.context.destroy(linger=0)
            raise
        return self

    def _claim(self, target: Target) -> None:
        run = uuid.uuid4().hex
        self.target, self.command = target, Commander(self.context, target, run)
        try:
            try:
                self.command("claim", _BRIEF_S)
            except NoAnswerError:  # A restart may have swallowed it.
                self.command("claim", _ANSWER_S)
        except RejectedError as error:
            if "unknown command" in str(error):
                error.add_note("The node is of an older release than this; deploy it again.")
            raise
        self._is_claimed = True
        self.contact = Contact(self.context, target, run, self.command.frame("status"))
        self.solutions = self.contact.solutions

    def configure(self, configuration: dict[str, Any]) -> None:
        """Wait until the node is ready, and begin a new flight."""
        if self._process and not self._is_claimed:
            self._claim(Target(self._process.await_address()))
        self.insist("configure", **configuration)
        self.contact.note(status := self.insist("status"))
        self._flight = status["storage"]["flight"]

    def insist(self, name: str, **arguments: Any) -> dict[str, Any]:
        """Send a command that is safe to repeat, through any restart or cut that we can bear."""
        until_s, is_upload = time.monotonic() + STALL_S, "table" in arguments

        def is_hopeful() -> bool:
            self.check()
            return is_upload or self.contact.breaks == breaks

        while True:
            breaks = self.contact.breaks
            try:
                return self.command(
                    name, _UPLOAD_S if is_upload else _ANSWER_S, is_hopeful, **arguments
                )
            except NoAnswerError:
                if time.monotonic() > until_s:
                    raise
            except RejectedError:
                self._require_claim()
                raise

    def _require_claim(self) -> None:
        with suppress(NoAnswerError):
            self.contact.note(Commander(self.context, self.target)("status", _ANSWER_S))

    def status(self, name: str = "status") -> dict[str, Any]:
        """The housekeeping of our flight, with which a command answers."""
        self.contact.note(status := self.insist(name))
        if not status["configured"] or status["storage"]["flight"] != self._flight:
            raise RunError("DRO-B has restarted without this run's flight; is its disk full?")
        return status

    def watching(self, progress: Progress) -> Progress:
        """For work done before the flight: it ends at once if the node is lost meanwhile."""

        def watched(name: str, done: int, total: int) -> None:
            self.check()
            progress(name, done, total)

        return watched

    def check(self) -> None:
        """Raise RunError if the node has died, been silent too long, or been taken from us."""
        if self._is_claimed and (self._process or self._remote):
            self.contact.keep()
        if self._process:
            self._process.check()

    def await_disk(self) -> dict[str, Any]:
        """The housekeeping, once the node has written all that it has recorded."""
        until_s = time.monotonic() + STALL_S
        while (status := self.status())["storage"]["backlog_bytes"]:
            if time.monotonic() > until_s:
                raise RunError(f"DRO-B's disk has not caught up in {STALL_S:g} s")
            self.check()
            time.sleep(0.005)
        return status

    def take_down(self) -> None:
        """Kill the node. A remote one is shut down instead, for its service to start again."""
        if self._process:
            self._process.kill()
            self._process = None
        else:
            with suppress(NoAnswerError):
                self.command("shutdown", _ANSWER_S)

    def bring_up(self) -> None:
        if not self._remote:
            self._process = FlightProcess(self._folder, self.target.address.port, self._options)
        self.contact.expect()

    def release(self) -> None:
        """End the flight, leave its recording where it is, and let the node go."""
        self._flight = None
        self.insist("release")
        self._is_claimed = False

    def finish(self) -> dict[str, Any]:
        """End the flight, fetch a remote node's recording, and return the last housekeeping."""
        segments = self.insist("stop")["segments"]
        status = self.status()
        if self._remote:
            copy_segments(self.insist, segments, self._folder / recording.FOLDER)
        self._flight = None
        return status

    def _salvage(self) -> None:
        """Fetch what there is of a flight that was cut short, if it is still there to fetch."""
        command = partial(self.command, timeout_s=_BRIEF_S)
        with suppress(RejectedError):  # An operator may have stopped it already.
            command("stop")
        storage = command("status")["storage"]
        for segment in range(storage["segment"]) if storage["flight"] == self._flight else ():
            with suppress(RejectedError):  # It was pruned, or never written.
                copy_segments(self.command, [segment + 1], self._folder / recording.FOLDER)

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        try:
            if self._process:
                self._process.stop()
            elif self._remote and self._is_claimed:
                with suppress(RunError, RejectedError):
                    with suppress(OSError):
                        if self._flight is not None:
                            self._salvage()
                    self.command("release", _BRIEF_S)
        finally:
            self.context.destroy(linger=0)

"""The ground's hold on a DRO-B node, whether we started it here or it runs elsewhere."""

import re
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import zmq

from flight import recording
from flight.node.link import LONGEST_CUT_S, Socket
from ground_sim.common.errors import RunError, describe
from ground_sim.common.invocation import warn
from ground_sim.common.progress import Progress
from ground_sim.ops.node import release_1
from ground_sim.ops.node.children import FlightProcess
from ground_sim.ops.node.client import (
    Commander,
    NoAnswerError,
    RejectedError,
    Target,
    copy_segments,
)
from ground_sim.ops.node.contact import ClaimedContact, Contact
from ground_sim.sim.scenario.schema import Scenario

STALL_S = 2.0 * LONGEST_CUT_S
_ANSWER_S, _BRIEF_S, _UPLOAD_S = 5.0, 2.0, 20.0
# Every release rejects an argument that it does not know in these words.
_UNKNOWN_SETTING = re.compile(r"unknown argument of configure: '(\w+)'")


class Station:
    """A context in which the node is ours alone. Its recording ends up in `folder`."""

    def __init__(self, folder: Path, remote: Target | None, options: Sequence[str] = ()) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self.folder, self._remote, self._options = folder, remote, options
        self.is_local = remote is None
        self.is_release_1 = False
        self.sent = Counter[str]()  # By name, each time that `insist` has sent a command.
        self._process: FlightProcess | None = None
        self._is_claimed = False
        self._fetched: set[int] = set()  # Segments of the flight's recording.

    def __enter__(self) -> Self:
        try:
            if self._remote:
                self._claim(self._remote)
            else:
                self._process = FlightProcess(self.folder, options=self._options)
        except BaseException:
            self.context.destroy(linger=0)
            raise
        return self

    def _claim(self, target: Target) -> None:
        self.target, self.command = target, Commander(self.context, target)
        status = self._ask_twice("status")
        self.is_release_1 = release_1.is_release_1(status)
        if self.is_release_1:
            if status.get("running"):
                raise RejectedError("DRO-B is in the middle of a flight; send it `stop` first")
            warn(release_1.WHAT_IT_LACKS)
            self.contact = Contact(self.context, target)
        else:
            run = uuid.uuid4().hex
            self.command = Commander(self.context, target, run)
            began_s = time.monotonic()
            self._ask_twice("claim")
            dial_s, renewal = time.monotonic() - began_s, self.command.frame("status")
            self.contact = ClaimedContact(self.context, target, run, renewal, dial_s)
        self._is_claimed = True
        self.solutions = self.contact.solutions

    def _ask_twice(self, name: str) -> dict[str, Any]:
        try:
            return self.command(name, _BRIEF_S)
        except NoAnswerError:  # A restart may have swallowed it.
            return self.command(name, _ANSWER_S)

    def require_flyable(self, scenario: Scenario) -> None:
        """Raise InputError if the scenario needs something that the node lacks."""
        if self.is_release_1:
            release_1.require_flyable(scenario)

    def configure(self, configuration: dict[str, Any]) -> None:
        """Wait until the node is ready, and begin a new flight."""
        if self._process and not self._is_claimed:
            self._claim(Target(self._process.await_address()))
        if self.is_release_1:
            configuration = release_1.known_settings(configuration)
            while self.solutions.poll(100):  # These are the previous flight's solutions.
                self.solutions.recv()
        self.contact.flight = None
        try:
            self.insist("configure", **configuration)
        except RejectedError as rejection:
            if lacking := _UNKNOWN_SETTING.search(str(rejection)):
                advice = "deploy this release on it"
                if lacking[1] == "learning":
                    advice += ", or fly with --set filter.learning=false"
                raise RejectedError(
                    f"DRO-B is a node of an earlier release, and lacks the setting `{lacking[1]}`, "
                    f"which this scenario needs; {advice}"
                ) from None
            raise
        self.contact.flight = self.contact.note(self.insist("status"))["storage"]["flight"]

    def insist(self, name: str, **arguments: Any) -> dict[str, Any]:
        """Send a command that is safe to repeat, and repeat it through a restart or a brief cut."""
        until_s, is_upload = time.monotonic() + STALL_S, "table" in arguments

        def should_wait() -> bool:
            self.check()
            return is_upload or self.contact.breaks == breaks

        while True:
            breaks = self.contact.breaks
            self.sent[name] += 1
            try:
                return self.command(
                    name, _UPLOAD_S if is_upload else _ANSWER_S, should_wait, **arguments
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
        status = self.contact.note(self.insist(name))
        if not status["configured"] or status["storage"]["flight"] != self.contact.flight:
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
            self._process = FlightProcess(self.folder, self.target.address.port, self._options)
        self.contact.expect()

    def release(self) -> None:
        """End the flight, leave its recording where it is, and let the node go."""
        self.contact.flight = None
        self.insist("stop" if self.is_release_1 else "release")
        self._is_claimed = False

    def finish(self) -> dict[str, Any]:
        """End the flight, fetch a remote node's recording, and return the last housekeeping."""
        segments = self.insist("stop").get("segments", [])
        if self._remote:
            self.await_disk()  # Or the last segment would be fetched before its end is written.
            self._fetch(self.insist, segments)
        status = self.status()
        self.contact.flight = None
        return status

    def _fetch(self, command: Callable[..., dict[str, Any]], segments: Iterable[int]) -> None:
        """What the recording then lacks is found when it is read, and told in the results."""
        for segment in sorted(set(segments) - self._fetched):
            with suppress(RejectedError):  # It was pruned, or never written.
                copy_segments(command, [segment], self.folder / recording.FOLDER)
                self._fetched.add(segment)

    def _fetch_partial_recording(self) -> None:
        """Fetch what there is of a flight that was cut short, if it is still there to fetch."""
        command = partial(self.command, timeout_s=_BRIEF_S)
        storage = release_1.with_defaults(command("status"))["storage"]
        if storage["flight"] != self.contact.flight:
            return
        try:
            segments = command("stop").get("segments", [])
        except RejectedError:  # An operator has stopped it already.
            segments = range(1, storage.get("segment", 0) + 1)
        self._fetch(self.command, segments)

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        try:
            if self._process:
                self._process.stop()
            elif self._remote and self._is_claimed:
                self._let_go()
        finally:
            self.context.destroy(linger=0)

    def _let_go(self) -> None:
        try:
            if self.contact.flight is not None:
                self._fetch_partial_recording()
        except (RunError, RejectedError, OSError) as error:
            warn(f"not all of DRO-B's recording was fetched: {describe(error)}")
            if isinstance(error, NoAnswerError):
                return
        if not self.is_release_1:
            with suppress(RunError, RejectedError):
                self.command("release", _BRIEF_S)

"""Keeps a run in touch with its DRO-B node: hears its housekeeping, and renews the claim on it."""

import time
from contextlib import suppress
from typing import Any

import zmq

from flight import messages
from flight.messages import Housekeeping
from flight.node import link
from flight.node.link import LONGEST_CUT_S, Socket
from ground_sim.common.errors import RunError
from ground_sim.ops.node import release_1
from ground_sim.ops.node.client import Target

# TCP doubles its waits, so it can stay silent for as long again after a cut has ended. A new
# connection does not.
_REDIAL_S = 3.0
_SILENCE_S = LONGEST_CUT_S + _REDIAL_S + 2.0
_RENEWAL_S = 2.0


class Contact:
    """Contact with any node. It is used alone for a node of 0.1.0, which cannot be claimed."""

    def __init__(self, context: "zmq.Context[Socket]", target: Target) -> None:
        self.report: dict[str, Any] = {}  # The latest housekeeping.
        self.breaks = 0  # How often a connection may have been lost.
        self.flight: int | None = None  # The node's number for the flight that we configured.
        self.solutions = target.connect(context, zmq.PULL, link.SOLUTION_PORT)
        self._reports = target.connect(context, zmq.SUB, link.MONITOR_PORT)
        self._reports.subscribe(messages.prefix(messages.Housekeeping))
        self._address, self._sequence = target.address, 0
        self._longest_silence_s = _SILENCE_S
        self.expect()

    def expect(self) -> None:
        """Count the node's silence from now."""
        self._heard_s = self._dialled_s = time.monotonic()

    def hear(self) -> None:
        """Raise RunError if the node is no longer this run's."""
        while self._reports.poll(0):
            message = messages.decode(self._reports.recv())
            assert type(message) is Housekeeping
            if message.sequence <= self._sequence:  # The node has restarted.
                self.breaks += 1
            self._sequence = message.sequence
            self.expect()
            self.note(message.report)

    def note(self, report: dict[str, Any]) -> dict[str, Any]:
        """Take the node's housekeeping, and return it with all the keys that the ground reads."""
        report = release_1.with_defaults(report)
        if self.flight is not None and report["storage"]["flight"] > self.flight:
            raise RunError("an operator or another run sent DRO-B `configure` during this run")
        self.report = report
        return report

    def keep(self) -> None:
        """As `hear`, and also raise if the node has been silent for too long."""
        self.hear()
        if time.monotonic() - self._heard_s > self._longest_silence_s:
            raise RunError(
                f"the DRO-B node at {self._address.endpoint()} has been silent for over "
                f"{LONGEST_CUT_S} s"
            )


class ClaimedContact(Contact):
    """Contact with a node that this run has claimed, and must go on claiming."""

    def __init__(
        self,
        context: "zmq.Context[Socket]",
        target: Target,
        run: str,
        renewal: bytes,
        dial_s: float,
    ) -> None:
        """`renewal` is any command in the run's name.

        `dial_s` is how long a new connection takes to bring its first answer. Were we not to allow
        for that, then on a slow network we would give each one up before it was made.
        """
        super().__init__(context, target)
        self._redial_s = _REDIAL_S + dial_s
        self._longest_silence_s += 2 * dial_s  # One connection is given up, and another made.
        self._renewals = target.connect(context, zmq.DEALER, link.COMMAND_PORT, hwm=2)
        self._run, self._renewal, self._renewed_s = run, renewal, 0.0

    def note(self, report: dict[str, Any]) -> dict[str, Any]:
        run, ended_by = report["claim"]["run"], report["claim"]["ended_by"]
        if run != self._run:
            raise RunError(
                f"the DRO-B node at {self._address.endpoint()} is no longer this run's: "
                + ("another has claimed it" if run else "it has restarted without its state")
            )
        if ended_by != "configure":
            self.report = report
        if ended_by not in (None, "release"):
            raise RunError(f"an operator sent DRO-B `{ended_by}` before the run was over")
        return report

    def keep(self) -> None:
        super().keep()
        now_s = time.monotonic()
        if now_s - self._dialled_s > self._redial_s:
            self._redial()
        if now_s - self._renewed_s > _RENEWAL_S:
            self._renewed_s = now_s
            while self._renewals.poll(0):
                self._renewals.recv_multipart()
            with suppress(zmq.Again):
                self._renewals.send(self._renewal, zmq.NOBLOCK)

    def _redial(self) -> None:
        """Connects again. Any solutions that are lost by this are still in the recording."""
        self._dialled_s, self.breaks = time.monotonic(), self.breaks + 1
        for socket, port in (
            (self.solutions, link.SOLUTION_PORT),
            (self._reports, link.MONITOR_PORT),
            (self._renewals, link.COMMAND_PORT),
        ):
            socket.disconnect(self._address.endpoint(port))
            socket.connect(self._address.endpoint(port))

"""Holds each acknowledgement until the disk has its command, while the cycles go on."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from flight import messages
from flight.commands import WARNING_PREFIX
from flight.messages import Acknowledgement
from flight.node.requests import Request
from flight.recording.writer import Receipt

_LONGEST_HOLD_NS = 3 * 10**9  # This is less than the 5 s for which `dronav command` waits.
_MOST_HELD = 16


class _Held(NamedTuple):
    request: Request
    reply: Acknowledgement
    receipt: Receipt
    until_ns: int


class Answers:
    """The acknowledgements that have yet to be sent. They leave in the order of their commands."""

    def __init__(self, clock_ns: Callable[[], int]) -> None:
        self._clock_ns = clock_ns
        self._held: deque[_Held] = deque()

    @property
    def are_held(self) -> bool:
        return bool(self._held)

    def add(self, request: Request, reply: Acknowledgement, receipt: Receipt | None) -> None:
        """Hold a reply until its receipt is done. A command that stored nothing has no receipt."""
        request.body.clear()  # A rejected request may be long, and only its envelope is needed.
        until_ns = self._clock_ns() + _LONGEST_HOLD_NS
        self._held.append(_Held(request, reply, receipt or Receipt(is_done=True), until_ns))
        self.send_due()

    def send_due(self) -> None:
        while self._held and self._is_due(self._held[0]):
            _send(self._held.popleft())

    def _is_due(self, oldest: _Held) -> bool:
        is_too_many = len(self._held) > _MOST_HELD
        return oldest.receipt.is_done or is_too_many or self._clock_ns() >= oldest.until_ns

    def send_all(self) -> None:
        while self._held:
            _send(self._held.popleft())


def with_warning(reply: Acknowledgement, warning: str) -> Acknowledgement:
    return reply._replace(detail="\n".join([*reply.detail.splitlines(), WARNING_PREFIX + warning]))


def _send(held: _Held) -> None:
    reply = held.reply
    cause = held.receipt.error if held.receipt.is_done else "the disk has not answered yet"
    if cause:
        warning = f"it is not stored, so a restart may undo it ({cause})"
        reply = with_warning(reply, warning)
    held.request.answer(messages.encode(reply))

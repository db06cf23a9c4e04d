"""Makes SIGINT, SIGTERM and SIGHUP wait while results are written, without losing any of them."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from flight.node.host.lifeline import INTERRUPTIONS


class _Deferral:
    """A signal handler that stands in for the program's own, and later passes each signal on."""

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._waiting: list[int] = []

    def __call__(self, number: int, _frame: object) -> None:
        if number not in self._waiting:
            self._waiting.append(number)

    def begin(self) -> None:
        for number in INTERRUPTIONS:
            # A handler that was set from C shows as None, and could not be put back.
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                self._handlers[number] = signal.signal(number, self)

    def end(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())
        self._deliver()

    def _deliver(self) -> None:
        if self._waiting:
            try:
                signal.raise_signal(self._waiting.pop(0))
            finally:  # One handler's exception must not hide the other signals.
                self._deliver()


def _is_main_thread() -> bool:
    """Python sets and runs signal handlers only there, so no other thread is ever interrupted."""
    return threading.current_thread() is threading.main_thread()


def _deferral_in_force() -> _Deferral | None:
    handlers = map(signal.getsignal, INTERRUPTIONS)
    return next((each for each in handlers if isinstance(each, _Deferral)), None)


@contextmanager
def interruptions_deferred() -> Iterator[None]:
    """A signal that arrives in the block takes its usual effect when the outermost block ends."""
    if not _is_main_thread() or _deferral_in_force():
        yield
        return
    deferral = _Deferral()
    try:
        deferral.begin()
        yield
    finally:
        deferral.end()


@contextmanager
def interruptions_allowed() -> Iterator[None]:
    """For long work within `interruptions_deferred`. A signal that was waiting stops it at once."""
    if not _is_main_thread() or not (deferral := _deferral_in_force()):
        yield
        return
    try:
        deferral.end()
        yield
    finally:
        deferral.begin()

"""What a process does when its parent, or its terminal, goes away."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable
from typing import TextIO

INTERRUPTIONS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def end_with_stdin() -> None:
    """Send ourselves SIGTERM once standard input closes."""

    def watch() -> None:
        with contextlib.suppress(OSError):  # A terminal that has hung up gives this.
            while os.read(0, 4096):
                pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, name="lifeline", daemon=True).start()


def on_interruption(action: Callable[[], None]) -> None:
    """Take SIGINT, SIGTERM and SIGHUP alike, but leave SIGHUP ignored under `nohup`."""

    def handle(number: int, _: object) -> None:
        if number == signal.SIGHUP:
            # Both the shell and the kernel signal a closed terminal, so the second is ignored.
            signal.signal(number, lambda *_: None)
        action()

    for number in INTERRUPTIONS:
        is_under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, handle)


def interrupt() -> None:
    raise KeyboardInterrupt


def abandon(stream: TextIO) -> None:
    """Send a broken stream's text nowhere, or Python would fail on it again as it exits."""
    with contextlib.suppress(OSError):
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)


def tell(line: str, stream: TextIO) -> None:
    """Print a line, and carry on if the stream is broken."""
    try:
        print(line, file=stream, flush=True)
    except OSError:
        abandon(stream)

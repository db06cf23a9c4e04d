"""What the installer's steps share: running programs, reporting, and changes that can be undone."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NoReturn

_INTERRUPTIONS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM)


class InstallError(Exception):
    """A step has failed. The message names it."""


class RefusedError(InstallError):
    """The install cannot be done as it was asked for."""


def say(text: str, descriptor: int = 1) -> None:
    """The connection may be gone, which must not stop an install from being undone."""
    with contextlib.suppress(OSError):
        os.write(descriptor, os.fsencode(f"{text}\n"))


def run(step: str, *command: str | Path, timeout_s: float | None = None) -> None:
    try:
        status = subprocess.run(command, stdin=subprocess.DEVNULL, timeout=timeout_s).returncode
    except subprocess.TimeoutExpired:
        raise InstallError(f"{step} took more than {timeout_s:g} s") from None
    if status:
        raise InstallError(f"{step} failed ({status})")


def fail_on_interruption() -> None:
    """Make a lost terminal, Ctrl-C or SIGTERM a failure like any other."""

    def fail(number: int, _: object) -> NoReturn:
        ignore_interruptions()
        raise InstallError(f"it was interrupted by {signal.Signals(number).name}")

    for number in _INTERRUPTIONS:
        if signal.getsignal(number) != signal.SIG_IGN:  # As SIGHUP is under nohup.
            signal.signal(number, fail)


def ignore_interruptions() -> None:
    for number in _INTERRUPTIONS:
        signal.signal(number, signal.SIG_IGN)


class Changes:
    """Replaces files in such a way that putting them back needs no room on the disk."""

    def __init__(self) -> None:
        self.undo = contextlib.ExitStack()  # Its callbacks run, last first, only on a failure.
        self.tidy = contextlib.ExitStack()

    def replace(self, path: Path, make: Callable[[Path], object]) -> None:
        """`make` creates the new file or link beside the old, whose name it then takes at once."""
        staged, kept = (path.with_name(f".{path.name}.{suffix}") for suffix in ("new", "old"))
        for leftover in (staged, kept):
            leftover.unlink(missing_ok=True)
            self.tidy.callback(leftover.unlink, missing_ok=True)
        make(staged)
        if os.path.lexists(path):
            os.link(path, kept, follow_symlinks=False)
            self.undo.callback(kept.replace, path)
        else:
            self.undo.callback(path.unlink, missing_ok=True)
        staged.replace(path)


@contextlib.contextmanager
def all_or_nothing() -> Iterator[Changes]:
    changes = Changes()
    with changes.tidy, changes.undo:
        yield changes
        changes.undo.pop_all()

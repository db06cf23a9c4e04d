"""Runs shell scripts on a target, through the user's own ssh."""

import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO

from ground_sim.common.errors import InputError, RunError

_SSH_FAILED = 255  # For any failure of ssh's own: a name, a route, a key or a lost connection.
# The keepalive ends a connection to a board that has been silent for a minute.
_OPTIONS = ("ConnectTimeout=10", "ServerAliveInterval=15", "ServerAliveCountMax=4")


class SshError(RunError):
    """ssh itself failed, and not the script."""


def has_terminal() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))


@dataclass(frozen=True)
class Ssh:
    destination: str
    options: Sequence[str] = ()  # Each as ssh's -o takes it. They override ours.

    def ask(self, script: str, stdin: IO[bytes] | None = None) -> list[str]:
        """The lines that a script prints. ssh's own questions go straight to the terminal."""
        done = subprocess.run(
            self._command(script, "-T"),
            stdin=stdin or subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        complaint = done.stderr.strip()
        if done.returncode == _SSH_FAILED:
            if "Host key verification failed" in complaint and not has_terminal():
                complaint += "\nTo accept a new board's key, run this in a terminal."
            raise SshError(f"ssh to {self.destination} failed: {complaint or 'it gave no cause'}")
        if done.returncode:
            failure = f"a command on {self.destination} failed ({done.returncode})"
            raise RunError(f"{failure}: {complaint}" if complaint else failure)
        return done.stdout.splitlines()

    def show(self, script: str, on_terminal: bool) -> int:
        """The script prints to our output, and on a terminal can ask there. Returns its status."""
        flag, stdin = ("-t", None) if on_terminal else ("-T", subprocess.DEVNULL)
        status = subprocess.run(self._command(script, flag), stdin=stdin).returncode
        if status == _SSH_FAILED:
            raise SshError(f"ssh lost its connection to {self.destination}, or could not make one")
        return status

    def _command(self, script: str, terminal_flag: str) -> list[str]:
        if not re.fullmatch(r"\w[\w.@:%\[\]/-]*", self.destination):
            raise InputError(f"{self.destination!r} is not an SSH destination; write USER@HOST")
        if not shutil.which("ssh"):
            raise RunError("there is no `ssh` on the PATH; install OpenSSH's client")
        options = [*self.options, *_OPTIONS]
        if not has_terminal():  # Nobody could answer a question, so ssh must not wait for one.
            options.append("BatchMode=yes")
        flags = [terminal_flag, *(f"-o{each}" for each in options)]
        return ["ssh", *flags, "--", self.destination, shlex.join(["sh", "-c", script])]

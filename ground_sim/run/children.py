"""The node processes that a run starts, watches and ends."""

import os
import pickle
import select
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import flight
from flight.link import Address
from ground_sim.errors import RunError

_GRACE_S = 5.0


class Child:
    """A Python module as a process. It has its own session, so that Ctrl-C reaches only us, and
    it ends when its standard input closes, so that it cannot outlive us."""

    def __init__(
        self, name: str, module: str, arguments: Sequence[str] = (), **environment: str
    ) -> None:
        self.name = name
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        paths = [str(Path(flight.__file__).parent.parent), os.environ.get("PYTHONPATH", "")]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ
            | environment
            | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, paths))},
            start_new_session=True,
        )

    @property
    def pid(self) -> int:
        return self._process.pid

    def hand(self, setup: object) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):  # `check` will say that it died.
            pickle.dump(setup, self._process.stdin)
            self._process.stdin.flush()

    def read_line(self, timeout_s: float | None) -> str | None:
        """Its next line of output, or None if there is none in time."""
        assert self._process.stdout
        if not select.select([self._process.stdout], [], [], timeout_s)[0]:
            return None
        if not (line := self._process.stdout.readline()):
            self._process.wait()
            self.check()
        return line.decode()

    def check(self) -> None:
        """Raise RunError if the process has ended."""
        if (status := self._process.poll()) is None:
            return
        how = f"exit status {status}" if status >= 0 else f"signal {signal.strsignal(-status)}"
        self._log.seek(0)
        last_words = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        raise RunError(": ".join([f"the {self.name} node died ({how})", *last_words]))

    def kill(self) -> None:
        self._process.kill()
        self.stop()

    def stop(self) -> None:
        assert self._process.stdin
        assert self._process.stdout
        with suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._process.stdout.close()
        self._log.close()


class FlightProcess(Child):
    """`dronav-flight` on this machine."""

    def __init__(
        self, state: Path, port: int = 0, options: Sequence[str] = (), **environment: str
    ) -> None:
        place = ["--bind", f"tcp://127.0.0.1:{port}", "--state", str(state.absolute())]
        super().__init__(
            "DRO-B", "flight.main", [*place, "--exit-with-stdin", *options], **environment
        )

    def await_address(self) -> Address:
        """Blocks until the node is ready."""
        return Address.parse((self.read_line(None) or "").removeprefix("ready"))

"""The processes that a run or a campaign starts, watches and ends."""

import os
import pickle
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import flight
from flight.node.link import LONGEST_CUT_S, Address
from ground_sim.common.errors import RunError

_GRACE_S, _CHECK_S = 5.0, 0.5


class Child:
    """A Python module as a process. It has its own session, so that Ctrl-C reaches only us, and
    it ends when its standard input closes, so that it cannot outlive us."""

    def __init__(
        self, name: str, module: str, arguments: Sequence[str] = (), **environment: str
    ) -> None:
        self.name, self._awake_s = name, time.monotonic()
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
        """Returns once the process has read it."""

        def write(data: bytes) -> None:
            assert self._process.stdin
            with suppress(OSError, ValueError):  # `check` will say that it died.
                self._process.stdin.write(data)
                self._process.stdin.flush()

        writer = threading.Thread(target=write, args=[pickle.dumps(setup)], daemon=True)
        writer.start()
        try:
            while writer.is_alive():
                self.check()
                writer.join(_CHECK_S)
        except BaseException:
            self._process.kill()  # The pipe cannot be closed while it is being written.
            raise

    def fileno(self) -> int:
        """Of its output, for `select`."""
        assert self._process.stdout
        return self._process.stdout.fileno()

    def take(self) -> Any:
        """The next object that it pickles to its output."""
        assert self._process.stdout
        with suppress(EOFError, pickle.UnpicklingError):
            return pickle.load(self._process.stdout)
        self._process.wait()
        raise self._death()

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
        """Raise RunError if the process has ended, or has been suspended for too long."""
        if self._process.poll() is None:
            if not self._is_suspended():
                self._awake_s = time.monotonic()
            elif time.monotonic() - self._awake_s > LONGEST_CUT_S:
                raise RunError(
                    f"the {self.name} has stalled: it was stopped by a signal, and has been "
                    f"silent for {LONGEST_CUT_S} s"
                )
            return
        raise self._death()

    def _death(self) -> RunError:
        status = self._process.returncode
        how = f"exit status {status}" if status >= 0 else f"signal {signal.strsignal(-status)}"
        self._log.seek(0)
        last_line = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        return RunError(": ".join([f"the {self.name} died ({how})", *last_line]))

    def _is_suspended(self) -> bool:
        with suppress(AttributeError, ChildProcessError):  # Not every system has `waitid`.
            return bool(os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT))
        return False

    def kill(self) -> None:
        self._process.kill()
        self.stop()

    def stop(self) -> None:
        assert self._process.stdin
        assert self._process.stdout
        with suppress(OSError):
            self._process.stdin.close()
        if self._is_suspended():
            self._process.send_signal(signal.SIGCONT)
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
        arguments = [*place, "--max-recording-mb", "0", "--exit-with-stdin", *options]
        super().__init__("DRO-B node", "flight.node.main", arguments, **environment)

    def await_address(self) -> Address:
        """Blocks until the node is ready."""
        while (line := self.read_line(_CHECK_S)) is None:
            self.check()
        return Address.parse(line.removeprefix("ready"))

"""The connection to a Dask scheduler, and which of its workers answer. No wait here is endless."""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ground_sim.common.errors import InputError, RunError
from ground_sim.common.invocation import warn
from ground_sim.common.progress import Progress, stage

POLL_S = 0.5
# A worker is taken as frozen after this long with no heartbeat. Dask itself waits five minutes.
SILENCE_S = 20.0
_PATIENCE_S = 30  # With no worker, or no answer from the scheduler.
_CONNECT_S = 5


@dataclass(frozen=True)
class Roster:
    working: dict[str, int] = field(default_factory=dict)  # Threads, by the worker's address.
    silent: list[str] = field(default_factory=list)
    stranded_keys: set[str] = field(default_factory=set)  # Of the tasks that the silent ones hold.

    @property
    def threads(self) -> int:
        return sum(self.working.values())


class Scheduler:
    def __init__(self, address: str, progress: Progress) -> None:
        self._address, self._progress = address, progress
        self._roster, self._polled_s = Roster(), -math.inf
        # By worker: its last heartbeat on the scheduler's clock, and when we first saw that one.
        self._heartbeats: dict[str, tuple[float, float]] = {}
        try:
            self.client = self._new_client()
        except ImportError:
            raise InputError("--scheduler needs Dask: install dronav's `cluster` extra") from None
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    @property
    def is_connected(self) -> bool:
        return bool(self.client.status == "running")

    def await_workers(self) -> Roster:
        """Returns once some worker can take a job. Raises RunError if none comes."""
        if (roster := self._poll()).working:
            return roster
        until_s = time.monotonic() + _PATIENCE_S
        with stage(self._progress, f"Waiting up to {_PATIENCE_S} s for a Dask worker"):
            while not (roster := self._poll()).working:
                if time.monotonic() > until_s:
                    raise RunError(
                        f"the Dask scheduler at {self._address} has had no worker for "
                        f"{_PATIENCE_S} s; start one with `dask worker`"
                    )
                time.sleep(POLL_S)
        return roster

    def ask_workers(self, question: Callable[[], object], roster: Roster) -> dict[str, object]:
        """Each one's answer or exception. Empty if one of them, or the scheduler, gives none."""
        workers = list(roster.working)
        try:
            answers = _within(
                SILENCE_S, lambda: self.client.run(question, workers=workers, on_error="return")
            )
        except OSError:
            return {}
        return dict(answers)

    def close(self) -> None:
        # Closed while it seeks a lost scheduler, Dask logs tracebacks that would bury our message.
        logging.disable(logging.ERROR)
        try:
            with suppress(TimeoutError):
                self.client.close(timeout=_CONNECT_S)
        finally:
            logging.disable(logging.NOTSET)

    def _new_client(self) -> Any:
        import distributed

        return distributed.Client(self._address, timeout=_CONNECT_S, set_as_default=False)

    def _poll(self) -> Roster:
        """The latest roster. A scheduler that is restarted in good time is connected to again."""
        until_s = time.monotonic() + _PATIENCE_S
        while time.monotonic() > self._polled_s + POLL_S or not self.is_connected:
            if time.monotonic() > until_s:
                raise RunError(f"the Dask scheduler at {self._address} has stopped answering")
            try:
                if self.client.status == "closed":
                    self.close()  # This ends its thread.
                    self.client = self._new_client()
                self._roster = _within(_PATIENCE_S, self._read_roster)
                self._polled_s = time.monotonic()
            except Exception:  # What a lost connection raises depends on the release of Dask.
                time.sleep(POLL_S)
        for worker in self._roster.silent:
            warn(f"the Dask worker at {worker} stopped answering, so its jobs go to the others")
        return self._roster

    def _read_roster(self) -> Roster:
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        if not self.is_connected:  # Dask has then given what it last knew.
            raise ConnectionError
        now_s = time.monotonic()
        working, silent = {}, []
        for address, worker in workers.items():
            heartbeat, seen_s = self._heartbeats.get(address, (None, now_s))
            if heartbeat != worker["last_seen"]:
                seen_s = now_s
                self._heartbeats[address] = worker["last_seen"], seen_s
            if now_s - seen_s >= SILENCE_S:
                silent.append(address)
            elif worker["status"] == "running":  # One that has paused for memory takes no jobs.
                working[address] = worker["nthreads"]
        held = self.client.processing(workers=silent) if silent else {}
        return Roster(working, silent, {key for keys in held.values() for key in keys})


def _within(limit_s: float, call: Callable[[], Any]) -> Any:
    """Make a call that has no time limit of its own. Raises TimeoutError."""
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return outcome.result(limit_s)

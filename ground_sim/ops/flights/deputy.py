"""DRO-B's task in this process, fed in lockstep exactly as its node would feed it."""

import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgpack

from flight import messages, recording
from flight.messages import DRO_A, GROUND, LEO, Command
from flight.node.events import command_data, stamped
from flight.recording.state_folder import Storage
from flight.task import LINKS, Task
from ground_sim.analysis.results.telemetry import Telemetry


class Deputy:
    def __init__(
        self, configuration: dict[str, Any], telemetry: Telemetry, folder: Path | None
    ) -> None:
        """With a folder, all that the task receives is recorded there."""
        self._task, self._telemetry, self._cycle = Task(), telemetry, 0
        self._queues: list[deque[bytes]] = [deque() for _ in LINKS]
        self._task.command("configure", configuration)
        self._storage = Storage(folder) if folder else None
        if self._storage:
            self._storage.begin_segment(time.monotonic_ns(), self._task, None, new_flight=True)
        self._publish_events({"command": command_data(configuration)})

    def command(self, name: str, arguments: dict[str, Any]) -> None:
        if self._storage:
            frame = messages.encode(Command(GROUND, 0, 0, name, arguments))
            self._storage.record(recording.COMMAND, time.monotonic_ns(), frame)
        self._task.command(name, arguments)
        self._publish_events({"command": command_data(arguments)})

    def _publish_events(self, data_by_name: dict[str, dict[str, Any]]) -> None:
        """Publishes the events between cycles. They get no wall time, so that a run repeats."""
        for frame in self._task.take_events():
            if event := stamped(frame, None, data_by_name):
                self._telemetry.hear(event.frame())
                if self._storage:
                    self._storage.record(recording.EVENT, time.monotonic_ns(), event.frame())

    def cycle(self, from_leo: Iterable[bytes], from_chief: Iterable[bytes]) -> None:
        task, now_ns, entries = self._task, time.monotonic_ns(), []
        for link, frames in (LEO, from_leo), (DRO_A, from_chief):
            (queue := self._queues[link]).extend(frames)
            while queue and task.waits_for(link):
                entries.append((link, now_ns, queue[0]))
                task.receive(link, queue.popleft())
        solution = self._telemetry.solutions[self._cycle] = task.cycle()
        self._cycle += 1
        for event in task.take_events():
            self._telemetry.hear(event)
        if self._storage:
            entries.append((recording.CYCLE, now_ns, recording.cycle_payload(solution)))
            self._storage.record_all(entries)
            if self._storage.is_behind:
                self._storage.settle(timeout_s=60.0)

    def restart(self) -> None:
        """Rebuild the task from its snapshot, as a node does after it is killed."""
        self._task = Task.restore(msgpack.unpackb(msgpack.packb(self._task.snapshot())))
        self._task.tell("resumed", f"from a snapshot, at cycle {self._cycle}")
        self._publish_events({"resumed": {"downtime_s": None}})

    def close(self) -> None:
        self._telemetry.status = dict(self._task.housekeeping())
        if self._storage:
            self._storage.close()
            self._telemetry.status["storage"] = dict(self._storage.housekeeping())

"""The navigation task: frames in, a solution out each cycle. It has no socket, clock or file.

The work is done by the compiled core. This is the Python around it, which checks commands, words
events and housekeeping, and takes snapshots.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any

from flight import messages
from flight.commands import TASK_COMMANDS, CommandError, checked_arguments
from flight.core.codes import Fate
from flight.core.executive.block import Traffic
from flight.core.executive.receiving import NOT_PLAIN
from flight.events import EventName
from flight.housekeeping import TaskReport
from flight.messages import (
    DRO_A,
    DRO_B,
    LEO,
    MAX_DATA_BYTES,
    Event,
    MessageError,
    Solution,
    frame_of,
)
from flight.navigation import snapshots
from flight.navigation.checking import checked_integer, reading_snapshot
from flight.navigation.differences import as_differences
from flight.navigation.navigator import Navigator
from flight.navigation.steering import configured_navigator, steer
from flight.navigation.wording import housekeeping_of, take_worded_events

LINKS = (LEO, DRO_A)
SNAPSHOT_VERSION = 3

_MAX_EVENTS = 256
_FATE_LABELS = Fate.labels()


class Task:
    """Send it the `configure` command, then `receive` frames and `cycle`."""

    def __init__(self) -> None:
        self._begin({}, None)

    def _begin(self, configuration: dict[str, Any], navigator: Navigator | None) -> None:
        self._configuration, self._navigator = configuration, navigator
        self._traffic_before_flight = Traffic.allocate()
        self._events: deque[bytes] = deque(maxlen=_MAX_EVENTS)
        self._event_count = 0

    @property
    def _running(self) -> Navigator:
        if self._navigator is None:
            raise CommandError("the task is not configured")
        return self._navigator

    @property
    def _traffic(self) -> Traffic:
        return self._navigator.core.traffic if self._navigator else self._traffic_before_flight

    @property
    def navigator(self) -> Navigator | None:
        """This is for analysis on the ground, and is no part of the public interface."""
        return self._navigator

    @property
    def next_cycle(self) -> int | None:
        """The number of the next cycle, from 0, or None until the task is configured."""
        return self._navigator.core.cycle if self._navigator else None

    @property
    def next_epoch_ns(self) -> int:
        """The epoch of the next cycle, or zero until the task is configured."""
        return self._navigator.epoch_ns(self._navigator.core.cycle) if self._navigator else 0

    @property
    def catch_up_cycle(self) -> int:
        """The cycle that both peers were last found to have reached ahead of us."""
        return self._navigator.core.catch_up_cycle if self._navigator else 0

    def stage_times_ns(self) -> tuple[int, ...]:
        """How long the last cycle took to propagate, and to update."""
        return self._running.stage_times_ns()

    def receive(self, link: int, frame: bytes) -> str:
        """Take a frame from the LEO's link or DRO-A's, and return its fate, whatever it holds."""
        navigator, link, size = self._navigator, LINKS[link], len(frame)
        fate = NOT_PLAIN
        if navigator and size <= MAX_DATA_BYTES:
            fate = navigator.receive(link, frame, size)
        if fate == NOT_PLAIN:
            fate = self._receive_any_form(link, frame)
        if navigator and navigator.queue.count:
            self._tell_of_core()
        return _FATE_LABELS[fate]

    def _receive_any_form(self, link: int, frame: bytes) -> int:
        """Give the core a plain copy of a frame that it cannot read, or count it as refused."""
        try:
            message = messages.decode(frame, MAX_DATA_BYTES)
        except MessageError as error:
            fate = Fate.labelled(error.fate)
        else:
            if self._navigator and type(message) in messages.CARRIED[link]:
                return self._navigator.receive(link, messages.plain_frame(message), len(frame))
            fate = Fate.UNEXPECTED
        traffic = self._traffic
        traffic.fates[fate] += 1
        traffic.peers[link].messages += 1
        traffic.peers[link].bytes += len(frame)
        return fate

    def waits_for(self, link: int) -> bool:
        """Whether, in lockstep, the next cycle still needs a frame from this link."""
        return self._running.waits_for(LINKS[link])

    def cycle(self) -> bytes:
        """Run the next cycle with whatever has come, and return its Solution frame."""
        navigator, settings = self._navigator or self._running, self._configuration
        cycle = navigator.core.cycle
        mode = navigator.run()
        states, innovations, clock = navigator.published()
        if navigator.queue.count:
            self._tell_of_core()
        every_cycles = settings["estimates_every_cycles"]
        if every_cycles and cycle % every_cycles == 0 and (found := navigator.estimates()):
            self._events.append(messages.encode(found))
        if settings["differenced_ranges"]:
            innovations = as_differences(innovations)
        epoch_ns = navigator.epoch_ns(cycle)
        if settings["time_service"]:
            return frame_of(Solution, DRO_B, cycle, epoch_ns, mode, states, innovations, clock)
        return frame_of(Solution, DRO_B, cycle, epoch_ns, mode, states, innovations)

    def take_events(self) -> list[bytes]:
        """The newest 256 Event frames since the last call, and any Estimates asked for."""
        if not self._events:
            return []
        events = list(self._events)
        self._events.clear()
        return events

    def _tell_of_core(self) -> None:
        for name, detail, epoch_ns in take_worded_events(self._running.queue):
            self.tell(name, detail, epoch_ns)

    def tell(self, name: str, detail: str, epoch_ns: int | None = None) -> None:
        """Queue an event, by default at the next cycle's epoch."""
        epoch_ns = self.next_epoch_ns if epoch_ns is None else epoch_ns
        event = Event(DRO_B, self._event_count, epoch_ns, name, detail)
        self._events.append(messages.encode(event))
        self._event_count += 1

    def command(self, name: str, arguments: Mapping[str, Any]) -> list[str]:
        """Carry out one of TASK_COMMANDS and return any warnings, which are also told as events.

        A command that raises CommandError has changed nothing.
        """
        checked = checked_arguments(name, arguments)
        if name not in TASK_COMMANDS:
            raise CommandError(f"{name} is a command of the node, not of the task")
        warnings = []
        if name == "configure":
            navigator = configured_navigator(checked)
            if not navigator.table.start_ns <= navigator.first_epoch_ns <= navigator.table.stop_ns:
                raise CommandError("the table does not cover first_epoch_ns")
            self._begin(checked, navigator)
        else:
            warnings = steer(self._running, name, checked)
        if name == "load_table":
            self._configuration = self._configuration | {"table": self._running.table.to_bytes()}
        self.tell(EventName.COMMAND, name)
        for warning in warnings:
            self.tell(EventName.COMMAND_WARNING, warning)
        return warnings

    def housekeeping(self) -> TaskReport:
        """The task's health. `fates` sums to the number of frames received."""
        return housekeeping_of(self._traffic, self._navigator)

    def snapshot(self) -> dict[str, Any]:
        """All of the task's state, as plain data that later cycles do not change."""
        navigator = self._navigator
        return {
            "version": SNAPSHOT_VERSION,
            "configuration": self._configuration,
            "event_count": self._event_count,
            "navigator": snapshots.navigator_snapshot(navigator) if navigator else None,
            **snapshots.traffic_snapshot(self._traffic),
            **(snapshots.reported_snapshot(navigator.core) if navigator else {}),
        }

    @classmethod
    def restore(cls, snapshot: Mapping[str, Any]) -> "Task":
        """Raises SnapshotError for one that a kernel, or any later call, could trip on."""
        task = cls()
        with reading_snapshot():
            if snapshot["navigator"] is not None or snapshot["configuration"]:
                configuration = checked_arguments("configure", snapshot["configuration"])
                task._begin(configuration, configured_navigator(configuration))
                snapshots.restore_navigator(task._running, snapshot["navigator"])
                snapshots.restore_reported(task._running.core, snapshot)
            snapshots.restore_traffic(task._traffic, snapshot)
            task._event_count = checked_integer("event_count", snapshot["event_count"])
        return task

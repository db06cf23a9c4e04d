"""What happened to a node in one flight, by its recording: its events, restarts and timing."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack

from flight import messages, recording
from flight.messages import Command, Event
from flight.node.events import StampedEvent, command_data
from flight.recording.segments import Entry
from ground_sim.analysis.results.ground_times import GroundTimes
from ground_sim.analysis.results.timing import Timing
from ground_sim.common.errors import InputError
from ground_sim.ops.recordings.log import FlightLog
from ground_sim.ops.recordings.timing_reader import TimingReader

_FLIGHT_OF_A_RUN = 1  # Any other in a run's folder is an operator's.


@dataclass(frozen=True)
class History:
    events: list[StampedEvent]
    node_commands: list[StampedEvent]
    cycles: int  # How many were recorded.
    timing: Timing | None


def stored_ground_times(source: Path, log: FlightLog) -> GroundTimes:
    """Those beside the recording, if `source` is the folder of a paced run or of a profile."""
    return GroundTimes.read(source) if log.flight == _FLIGHT_OF_A_RUN else GroundTimes()


def read_history(
    log: FlightLog, ground_times: GroundTimes, times_lockstep: bool = False
) -> History:
    """Cycles in lockstep are many and have no deadlines, so they are timed only on request."""
    reader = _HistoryReader(log, ground_times, times_lockstep)
    try:
        for entry in log.as_recorded():
            reader.note(entry)
        return reader.history()
    except (LookupError, TypeError, ValueError, OverflowError, struct.error) as error:
        raise InputError(f"{log.place}: an entry cannot be read: {error}") from None


class _HistoryReader:
    """Releases 0.1.0 and 0.2.0 gave their events no data, so it is found from other entries."""

    def __init__(self, log: FlightLog, ground_times: GroundTimes, times_lockstep: bool) -> None:
        self._timer = TimingReader(log.configuration, ground_times)
        self._times_lockstep = times_lockstep
        self._events: list[StampedEvent] = []
        self._node_commands: list[StampedEvent] = []
        self._cycles: set[int] = set()
        self._data_by_name = {"command": command_data(log.configuration)}
        self._last_ns: int | None = None
        self._boot_id: str | None = None
        self._has_restarted = False

    def history(self) -> History:
        return History(self._events, self._node_commands, len(self._cycles), self._timer.timing())

    def note(self, entry: Entry) -> None:
        timer = self._timer
        is_timed = self._times_lockstep or timer.is_paced
        if entry.kind in (recording.FROM_LEO, recording.FROM_DRO_A) and is_timed:
            timer.note_frame(entry)
        elif entry.kind == recording.CYCLE:
            self._cycles.add(timer.next_cycle)
            if is_timed:
                timer.note_cycle(entry)
            else:
                timer.next_cycle += 1
        elif entry.kind == recording.SNAPSHOT:
            self._note_snapshot(entry)
        elif entry.kind == recording.PACING:
            self._note_pacing(entry.time_ns, msgpack.unpackb(entry.payload))
        elif entry.kind == recording.EVENT and isinstance(messages.decode(entry.payload), Event):
            self._note_event(StampedEvent.of_frame(entry.payload))
        elif entry.kind == recording.NODE_COMMAND:
            self._node_commands.append(StampedEvent.of_frame(entry.payload))
        elif entry.kind == recording.COMMAND:
            command = messages.decode(entry.payload)
            if isinstance(command, Command):
                self._data_by_name["command"] = command_data(command.arguments)
        self._last_ns = entry.time_ns

    def _note_pacing(self, time_ns: int, stored: dict[str, Any] | None) -> None:
        self._timer.note_pacing(time_ns, stored)
        if stored:
            self._boot_id = stored["boot_id"]

    def _note_snapshot(self, entry: Entry) -> None:
        """One opens each segment, and so follows each restart."""
        snapshot, earlier_boot_id = msgpack.unpackb(entry.payload), self._boot_id
        self._timer.next_cycle = snapshot["task"]["navigator"]["cycle"]
        self._timer.note_pacing(entry.time_ns, None)
        self._note_pacing(entry.time_ns, snapshot["pacing"])
        downtime_s = None
        if self._last_ns is not None:
            gap_ns = entry.time_ns - self._last_ns
            has_rebooted = gap_ns < 0 or earlier_boot_id not in (None, self._boot_id)
            if has_rebooted:
                self._timer.clock_offset_ns -= gap_ns
            else:
                downtime_s = round(gap_ns / 1e9, 3)
        self._data_by_name["resumed"] = {"downtime_s": downtime_s}

    def _note_event(self, told: StampedEvent) -> None:
        name = told.event.name
        if not told.data and told.wall_ns is None:
            told = told._replace(data=self._data_by_name.get(name, {}))
        self._events.append(told)
        self._has_restarted = self._has_restarted or name == "resumed"
        # After a reboot, a node learns from its peers how far behind it is.
        if name == "resumed" or (name == "catching_up" and self._has_restarted):
            self._timer.note_downtime()

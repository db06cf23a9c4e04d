"""Plays a recording back through a task, for a restart or for a replay on the ground."""

import contextlib
import math
import struct
from collections.abc import Mapping
from typing import Any, cast

import msgpack

from flight import messages
from flight.commands import Argument, CommandError
from flight.navigation.checking import SnapshotError, reading_snapshot
from flight.recording.migrations import migrated
from flight.recording.segments import (
    MAX_PAYLOAD_BYTES,
    OVERSIZED_FRAME,
    Entry,
    EntryKind,
    RecordingError,
    StoredPacing,
)
from flight.task import Task

_PERIOD_NS = Argument(float, low=0.01, high=1e15)  # Any step at any speed is within this.


class Player:
    """Feeds recorded entries to a task, exactly as the node did."""

    def __init__(self) -> None:
        self.task = Task()
        self.pacing: StoredPacing | None = None

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Go on from a snapshot of any release. If it raises SnapshotError, nothing has changed."""
        with reading_snapshot():
            task = Task.restore(migrated(snapshot["task"]))
            pacing = _checked_pacing(snapshot["pacing"], task)
        self.task = task
        self.pacing = pacing

    def play(self, entry: Entry) -> bytes | None:
        """Apply one entry. For a cycle, this returns the solution's frame, computed afresh."""
        try:
            return self._play(entry)
        except SnapshotError as error:
            raise RecordingError(f"a snapshot is damaged: {error}") from error
        except (LookupError, TypeError, ValueError, struct.error) as error:
            raise RecordingError(f"an entry does not fit the task before it: {error}") from error

    def _play(self, entry: Entry) -> bytes | None:
        """Entries that never reached the task, or are of an unknown kind, are passed over."""
        if entry.kind in (EntryKind.FROM_LEO, EntryKind.FROM_DRO_A):
            self.task.receive(entry.kind, entry.payload)
        elif entry.kind == EntryKind.OVERSIZED:
            link, length = OVERSIZED_FRAME.unpack(entry.payload)
            self.task.receive(link, bytes(min(length, MAX_PAYLOAD_BYTES)))
        elif entry.kind == EntryKind.CYCLE:
            return self.task.cycle()
        elif entry.kind == EntryKind.COMMAND:
            command = messages.decode(entry.payload)
            if not isinstance(command, messages.Command):
                raise TypeError("it is not a command")
            with contextlib.suppress(CommandError):
                self.task.command(command.name, command.arguments)
        elif entry.kind == EntryKind.SNAPSHOT:
            self.restore(msgpack.unpackb(entry.payload))
        elif entry.kind == EntryKind.PACING:
            self.pacing = _checked_pacing(msgpack.unpackb(entry.payload), self.task)
        return None


def _checked_pacing(stored: Any, task: Task) -> StoredPacing | None:
    """Check a stored pacing, or raise ValueError. That of a node that was stopped is None."""
    if stored is None:
        return None
    if task.next_cycle is None:
        raise ValueError("a task that is not configured cannot be paced")
    if stored["period_ns"] is not None:
        _PERIOD_NS.checked("period_ns", stored["period_ns"])
    if stored["end_cycle"] is not None:
        Argument(int, low=task.next_cycle, high=math.inf).checked("end_cycle", stored["end_cycle"])
    Argument(int, low=-math.inf, high=math.inf).checked("origin_ns", stored["origin_ns"])
    Argument(str).checked("boot_id", stored["boot_id"])
    return cast(StoredPacing, dict(stored))

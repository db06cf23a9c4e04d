"""The node's state folder: records and checkpoints without ever making the cycle wait."""

import contextlib
import time
from collections.abc import Iterable
from pathlib import Path

import msgpack

from flight.files import discard_unfinished
from flight.housekeeping import StorageReport
from flight.recording import checkpoint
from flight.recording.lock import FolderLock, StorageError
from flight.recording.player import Player
from flight.recording.resuming import resume
from flight.recording.segments import (
    FOLDER,
    SEGMENT_HEADER,
    EntryKind,
    Position,
    SegmentId,
    StoredPacing,
    list_segments,
    pack_entry,
)
from flight.recording.writer import NO_ROOM, Receipt, Writer
from flight.task import Task

# The disk may fall this far behind, besides a few snapshots, before entries are dropped.
MAX_BACKLOG_BYTES = 16 * 2**20
_MOST_QUEUED_SNAPSHOTS = 3
_BATCH_BYTES = 2**17
_SEGMENT_BYTES = 64 * 2**20
_LEAST_SEGMENTS = 8  # A limited recording has at least this many, so that pruning loses little.
_LEAST_CHECKPOINT_SPAN_BYTES = 2**18
_CLAIM = "claim"
_TOO_SLOW = "the disk is too slow"


class Storage:
    """The cycle's side of the state folder. It batches entries, and hands them to the `Writer`.

    Snapshots are spaced by the bytes recorded between them, in proportion to their own size. That
    bounds both what they add to the disk's wear and what a restart has to replay.
    """

    def __init__(self, folder: Path, limit_bytes: int | None = None) -> None:
        """Lock the folder, or raise StorageError.

        With a limit, the recording's oldest segments are deleted to keep it within that, and to
        make room on a full disk.
        """
        self.folder = folder
        self._lock = FolderLock(folder)
        try:
            self._lock.hold()
        except StorageError:
            raise
        except OSError as error:
            if error.errno not in NO_ROOM:  # A full disk is no reason not to fly.
                raise StorageError(f"{folder}: {error.strerror}") from None
        newest = max(list_segments(folder / FOLDER), default=SegmentId(0, 0))
        self._position = Position(newest.flight, newest.segment, 0)  # The batch will go here.
        self._batch = bytearray()
        self._has_open_segment = False
        self._recorded_bytes = 0
        self._dropped_bytes = 0
        self._checkpoint_offset = 0
        self.snapshot_bytes = 0  # This is the size of the last snapshot, which is mostly its table.
        self._segment_bytes = _SEGMENT_BYTES
        if limit_bytes:
            self._segment_bytes = min(_SEGMENT_BYTES, limit_bytes // _LEAST_SEGMENTS)
        self._writer = Writer(folder, self._lock, limit_bytes)

    @property
    def is_recording(self) -> bool:
        """This is false after entries were lost, until `begin_segment` is called again."""
        return self._has_open_segment and self._writer.lost_segment != self._position.segment_id

    @property
    def backlog_bytes(self) -> int:
        return self._writer.backlog_bytes + len(self._batch)

    @property
    def is_behind(self) -> bool:
        """Whether a flight in lockstep should pause, to let the disk catch up."""
        return self.backlog_bytes > MAX_BACKLOG_BYTES // 2

    @property
    def wants_checkpoint(self) -> bool:
        span_bytes = max(self.snapshot_bytes, _LEAST_CHECKPOINT_SPAN_BYTES)
        return self._position.offset - self._checkpoint_offset >= span_bytes

    @property
    def wants_segment(self) -> bool:
        return self._position.offset >= max(self._segment_bytes, 2 * self.snapshot_bytes)

    @property
    def _is_backlog_full(self) -> bool:
        """Whether the disk is so far behind that nothing more may be queued for it."""
        limit_bytes = MAX_BACKLOG_BYTES + _MOST_QUEUED_SNAPSHOTS * self.snapshot_bytes
        return self._writer.backlog_bytes > limit_bytes

    def resume(self) -> Player:
        """Rebuild the task from the newest undamaged snapshot and what was recorded after it."""
        with contextlib.suppress(OSError):
            # Only our own files are touched, since a run's results may share the folder.
            for name in (checkpoint.NEWEST, _CLAIM):
                discard_unfinished(self.folder, name)
        player, position = resume(self.folder)
        self._position = max(self._position, position)
        return player

    def seconds_since_last_write(self) -> float | None:
        """After a restart, the longest that the node can have been down.

        Only the wall clock outlasts a reboot. Returns None if that has gone back.
        """
        segment = self._position.segment_id.path(self.folder / FOLDER)
        written_s = []
        for path in (segment, self.folder / checkpoint.NEWEST):
            with contextlib.suppress(OSError):
                written_s.append(path.stat().st_mtime)
        if not written_s:
            return None
        elapsed_s = time.time() - max(written_s)
        return round(elapsed_s, 3) if elapsed_s >= 0 else None

    def begin_segment(
        self, time_ns: int, task: Task, pacing: StoredPacing | None, new_flight: bool = False
    ) -> None:
        """Open the next segment with a snapshot, which also becomes the newest checkpoint."""
        self.flush()
        flight, segment, _ = self._position
        if new_flight:
            self._position = Position(flight + 1, 1, 0)
            self._writer.error = ""
            self._recorded_bytes = 0
        else:
            self._position = Position(flight, segment + 1, 0)
        self._has_open_segment = True
        self._batch += SEGMENT_HEADER
        snapshot = self._snapshot(task, pacing)
        self.record(EntryKind.SNAPSHOT, time_ns, snapshot)
        self._checkpoint(snapshot)

    def record(self, kind: int, time_ns: int, payload: bytes) -> None:
        self.record_all([(kind, time_ns, payload)])

    def record_all(self, entries: Iterable[tuple[int, int, bytes]]) -> None:
        for kind, time_ns, payload in entries:
            self._batch += pack_entry(kind, time_ns, payload)
        if len(self._batch) >= _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        """Hand the entries so far to the writer, or drop them if it cannot keep up."""
        if not self._batch:
            return
        if self._is_backlog_full:
            self._has_open_segment = False
            self._writer.error = _TOO_SLOW
        if self.is_recording:
            self._writer.append(self._position, self._batch)
        else:
            self._dropped_bytes += len(self._batch)
        self._position = self._position._replace(offset=self._position.offset + len(self._batch))
        self._recorded_bytes += len(self._batch)
        self._batch = bytearray()

    def checkpoint(self, task: Task, pacing: StoredPacing | None) -> None:
        self._checkpoint(self._snapshot(task, pacing))

    def _snapshot(self, task: Task, pacing: StoredPacing | None) -> bytes:
        snapshot: bytes = msgpack.packb({"task": task.snapshot(), "pacing": pacing})
        self.snapshot_bytes = len(snapshot)
        return snapshot

    def _checkpoint(self, snapshot: bytes) -> None:
        self.flush()
        self._checkpoint_offset = self._position.offset
        if not self._is_backlog_full:
            self._writer.checkpoint(self._position, snapshot)

    def save_claim(self, claim: bytes) -> None:
        self._writer.replace(self.folder / _CLAIM, claim)

    def load_claim(self) -> bytes:
        try:
            return (self.folder / _CLAIM).read_bytes()
        except OSError:
            return b""

    @property
    def failures(self) -> int:
        return self._writer.failures

    def receipt(self, earlier_failures: int) -> Receipt:
        """A receipt that will say whether all that was stored so far has reached the disk.

        `earlier_failures` is what `failures` was before the writes that are in question.
        """
        self.flush()
        has_flight = self.snapshot_bytes > 0
        if has_flight and not self.is_recording:
            return Receipt(is_done=True, error=self._writer.error or _TOO_SLOW)
        return self._writer.receipt(self._position, earlier_failures)

    def settle(self, timeout_s: float = 5.0) -> None:
        """Wait until the disk has everything. Do not call this while cycles are due."""
        self.flush()
        self._writer.wait(timeout_s)

    def segments(self) -> list[int]:
        """The numbers of this flight's segments."""
        found = list_segments(self.folder / FOLDER)
        return [segment for flight, segment in found if flight == self._position.flight]

    def read(self, segment: int, offset: int, size_bytes: int) -> bytes:
        """A part of one of this flight's segments."""
        path = SegmentId(self._position.flight, segment).path(self.folder / FOLDER)
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(size_bytes)

    def housekeeping(self) -> StorageReport:
        return {
            "recording": self.is_recording,
            "flight": self._position.flight,
            "segment": self._position.segment,
            "recorded_bytes": self._recorded_bytes,
            "backlog_bytes": self.backlog_bytes,
            "dropped_bytes": self._dropped_bytes,
            "checkpoints": self._writer.checkpoints,
            "pruned_segments": self._writer.pruned_segments,
            "failures": self._writer.failures,
            "last_error": self._writer.error,
        }

    def close(self) -> None:
        self.settle()
        self._writer.close()
        self._lock.release()

"""The thread that writes to the disk, so that the cycle's thread never waits for it."""

import errno
import math
import os
import queue
import shutil
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from flight.files import write_whole
from flight.recording import checkpoint
from flight.recording.lock import FolderLock
from flight.recording.segments import FOLDER, Position, SegmentId, list_segments

NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


@dataclass
class Receipt:
    """The writer's thread fills this in, once it has done the jobs that were queued before it."""

    is_done: bool = False
    error: str = ""  # This says why something is not on the disk.


class _Job(NamedTuple):
    action: Callable[[], None]
    size_bytes: int  # This is the memory that the job holds until it is done.


class Writer:
    """A queue of jobs, and the thread that does them in order.

    Every public method but `wait` queues a job and returns at once. A job that fails is counted,
    and its cause is kept in `error`. Only one thread writes each count, so none needs a lock.
    """

    def __init__(self, folder: Path, lock: FolderLock, limit_bytes: int | None) -> None:
        """With no limit, no recording is ever deleted, even from a full disk."""
        self.error = ""
        # After a failed write a segment has a hole, so nothing more is appended to it.
        self.lost_segment: SegmentId | None = None
        self.failures = 0
        self.checkpoints = 0
        self.pruned_segments = 0
        self._folder = folder
        self._lock = lock
        self._limit_bytes = limit_bytes
        self._queued_bytes = 0
        self._done_bytes = 0
        self._room_bytes = 0  # This much may be appended before the recording is measured again.
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="storage", daemon=True).start()

    @property
    def backlog_bytes(self) -> int:
        return self._queued_bytes - self._done_bytes

    def append(self, position: Position, entries: bytearray) -> None:
        self._submit(partial(self._append, position, entries), len(entries))

    def checkpoint(self, position: Position, snapshot: bytes) -> None:
        self._submit(partial(self._checkpoint, position, snapshot), len(snapshot))

    def replace(self, path: Path, content: bytes) -> None:
        self._submit(partial(self._replace, path, content), len(content))

    def receipt(self, position: Position, earlier_failures: int) -> Receipt:
        """It gets an error if the position's segment is lost, or if a further job has failed."""

        def fill_in() -> None:
            if self.failures > earlier_failures or position.segment_id == self.lost_segment:
                receipt.error = self.error
            receipt.is_done = True

        receipt = Receipt()
        self._submit(fill_in, 0)
        return receipt

    def wait(self, timeout_s: float) -> None:
        done = threading.Event()
        self._submit(done.set, 0)
        done.wait(timeout_s)

    def close(self) -> None:
        self._jobs.put(None)

    def _submit(self, action: Callable[[], None], size_bytes: int) -> None:
        self._queued_bytes += size_bytes
        self._jobs.put(_Job(action, size_bytes))

    def _work(self) -> None:
        while job := self._jobs.get():
            try:
                job.action()
            except OSError as error:
                self.error = error.strerror or str(error)
                self.failures += 1
            self._done_bytes += job.size_bytes
            del job  # It may hold a snapshot, and the next job may be a minute away.

    def _checkpoint(self, position: Position, snapshot: bytes) -> None:
        def write() -> None:
            self._require_room(len(snapshot))
            checkpoint.write_checkpoint(self._folder, position, snapshot)

        self._write(write, len(snapshot), position)
        self.checkpoints += 1

    def _replace(self, path: Path, content: bytes) -> None:
        self._write(partial(write_whole, path, content), len(content), None)

    def _append(self, position: Position, entries: bytearray) -> None:
        if position.segment_id == self.lost_segment:
            return
        try:
            self._write(partial(self._write_entries, position, entries), len(entries), position)
        except OSError:
            self.lost_segment = position.segment_id
            raise

    def _write_entries(self, position: Position, entries: bytearray) -> None:
        path = position.segment_id.path(self._folder / FOLDER)
        if self._limit_bytes and len(entries) > self._room_bytes:
            self._prune_to_limit(self._limit_bytes, len(entries))
        if position.offset:
            with path.open("r+b") as file:
                file.seek(position.offset)
                file.write(entries)
        else:
            path.parent.mkdir(exist_ok=True)
            self._require_room(len(entries))
            _create(path, entries)
        self._room_bytes -= len(entries)

    def _write(self, write: Callable[[], None], size_bytes: int, position: Position | None) -> None:
        """Call `write`. While the disk is full, delete the oldest segment and call it again.

        The position's segment is never deleted, nor the newest if there is no position. None is
        deleted if deleting them all would not make enough room.
        """
        while True:
            try:
                self._lock.hold()
                return write()
            except OSError as error:
                if error.errno not in NO_ROOM or not self._limit_bytes:
                    raise
                old = self._segment_paths(position) if position else self._segment_paths()[:-1]
                old_bytes = sum(path.stat().st_size for path in old)
                if not old or self._free_bytes() + old_bytes < size_bytes:
                    raise
                self._prune(old[0])

    def _segment_paths(self, before: Position | None = None) -> list[Path]:
        """The segments before a position, or else all of them, with the oldest first."""
        folder = self._folder / FOLDER
        return [
            each.path(folder)
            for each in list_segments(folder)
            if before is None or each < before.segment_id
        ]

    def _prune_to_limit(self, limit_bytes: int, needed_bytes: int) -> None:
        """Delete the oldest segments until these bytes fit, but never the newest."""
        paths = self._segment_paths()
        self._room_bytes = limit_bytes - sum(path.stat().st_size for path in paths)
        for path in paths[:-1]:
            if self._room_bytes >= needed_bytes:
                break
            self._prune(path)

    def _prune(self, path: Path) -> None:
        self._room_bytes += path.stat().st_size
        path.unlink()
        self.pruned_segments += 1

    def _free_bytes(self) -> float:
        usage = shutil.disk_usage(self._folder)
        if not usage.total:  # Some file systems do not say.
            return math.inf
        is_root = os.geteuid() == 0  # Root may also use the file system's reserve.
        return usage.total - usage.used if is_root else usage.free

    def _require_room(self, size_bytes: int) -> None:
        """Fail before writing, since repeated attempts at a snapshot would wear out a full card."""
        if self._free_bytes() < size_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _create(path: Path, entries: bytearray) -> None:
    """Begin a segment, or leave no file: one is of no use without its whole opening snapshot."""
    file = path.open("xb")
    try:
        with file:
            file.write(entries)
    except OSError:
        path.unlink(missing_ok=True)
        raise

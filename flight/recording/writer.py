"""The thread that touches the disk. Its calls release the interpreter while they wait."""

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

from flight import recording
from flight.files import write_whole
from flight.recording import checkpoint
from flight.recording.lock import FolderLock
from flight.recording.segments import Position

NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


@dataclass
class Receipt:
    """Filled in by the writer's thread, once it has done the jobs that came before."""

    is_done: bool = False
    error: str = ""  # Why something is not on the disk.


class Writer:
    """Every call but `wait` returns at once. A job that fails is counted, and its cause kept."""

    def __init__(self, folder: Path, lock: FolderLock, limit_bytes: int | None) -> None:
        """With no limit, no recording is ever deleted, even from a full disk."""
        self.error = ""
        self.lost_segment: tuple[int, ...] | None = None
        self.failures = self.checkpoints = self.pruned_segments = 0
        self._folder, self._lock, self._limit_bytes = folder, lock, limit_bytes
        self._queued_bytes = self._done_bytes = 0
        self._room_bytes = 0  # What may be appended before the recording is measured again.
        self._jobs: queue.SimpleQueue[tuple[Callable[[], None], int] | None] = queue.SimpleQueue()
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
        """It has an error if the position's segment is lost, or any further job has failed."""

        def fill_in() -> None:
            if self.failures > earlier_failures or position[:2] == self.lost_segment:
                receipt.error = self.error
            receipt.is_done = True

        receipt = Receipt()
        self._submit(fill_in, 0)
        return receipt

    def wait(self, timeout_s: float) -> None:
        self._submit((done := threading.Event()).set, 0)
        done.wait(timeout_s)

    def close(self) -> None:
        self._jobs.put(None)

    def _submit(self, action: Callable[[], None], size_bytes: int) -> None:
        self._queued_bytes += size_bytes
        self._jobs.put((action, size_bytes))

    def _work(self) -> None:
        while job := self._jobs.get():
            try:
                job[0]()
            except OSError as error:
                self.error, self.failures = error.strerror or str(error), self.failures + 1
            self._done_bytes += job[1]
            del job  # It may hold a snapshot, and the next may be a minute away.

    def _checkpoint(self, position: Position, snapshot: bytes) -> None:
        def write() -> None:
            self._require_room(len(snapshot))
            checkpoint.write_checkpoint(self._folder, position, snapshot)

        self._write(write, len(snapshot), position)
        self.checkpoints += 1

    def _replace(self, path: Path, content: bytes) -> None:
        self._write(partial(write_whole, path, content), len(content), None)

    def _append(self, position: Position, entries: bytearray) -> None:
        if position[:2] == self.lost_segment:
            return
        try:
            self._write(partial(self._write_entries, position, entries), len(entries), position)
        except OSError:
            self.lost_segment = position[:2]
            raise

    def _write_entries(self, position: Position, entries: bytearray) -> None:
        path = recording.segment_path(self._folder / recording.FOLDER, *position[:2])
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
        """While the disk is full, delete the oldest segment and try again.

        The position's segment stays, or with no position the newest. All stay if their room would
        not be enough.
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
        """Oldest first."""
        folder = self._folder / recording.FOLDER
        return [
            recording.segment_path(folder, *each)
            for each in recording.list_segments(folder)
            if before is None or each < before[:2]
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
        return usage.free if os.geteuid() else usage.total - usage.used  # Root has a reserve.

    def _require_room(self, size_bytes: int) -> None:
        """A snapshot that is tried again and again on a nearly full card would wear it out."""
        if self._free_bytes() < size_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _create(path: Path, entries: bytearray) -> None:
    """A segment is of no use without the whole of the snapshot that opens it."""
    file = path.open("xb")
    try:
        with file:
            file.write(entries)
    except OSError:
        path.unlink(missing_ok=True)
        raise

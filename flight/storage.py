"""The node's state folder: records and checkpoints without ever making the cycle wait."""

import contextlib
import errno
import fcntl
import os
import queue
import threading
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from flight import checkpoint, recording
from flight.recording import Player, Position, Reader
from flight.task import Task

MAX_BACKLOG_BYTES = 16 * 2**20
_BATCH_BYTES = 2**16


class StorageError(OSError):
    """The state folder cannot be used."""


class _Job(NamedTuple):
    position: Position
    data: bytes
    is_checkpoint: bool


class _Writer:
    """The thread that touches the disk. Its calls release the interpreter while they wait."""

    def __init__(self, folder: Path) -> None:
        self.error = ""
        self.lost_segment: tuple[int, ...] | None = None
        self.failures = self.checkpoints = 0
        self._folder = folder
        self._queued_bytes = self._done_bytes = 0
        self._jobs: queue.SimpleQueue[_Job | threading.Event | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="storage", daemon=True)
        self._thread.start()

    @property
    def backlog_bytes(self) -> int:
        return self._queued_bytes - self._done_bytes

    def submit(self, job: _Job) -> None:
        self._queued_bytes += len(job.data)
        self._jobs.put(job)

    def wait(self, timeout_s: float) -> None:
        self._jobs.put(done := threading.Event())
        done.wait(timeout_s)

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            if isinstance(job, threading.Event):
                job.set()
                continue
            try:
                if job.is_checkpoint:
                    checkpoint.write_checkpoint(self._folder, job.position, job.data)
                    self.checkpoints += 1
                elif job.position[:2] != self.lost_segment:
                    self._append(job)
            except OSError as error:
                self.error, self.failures = error.strerror or str(error), self.failures + 1
            self._done_bytes += len(job.data)

    def _append(self, job: _Job) -> None:
        path = recording.segment_path(self._folder / recording.FOLDER, *job.position[:2])
        try:
            if job.position.offset == 0:
                path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("r+b" if job.position.offset else "xb") as file:
                file.seek(job.position.offset)
                file.write(job.data)
        except OSError:
            self.lost_segment = job.position[:2]
            if job.position.offset == 0:  # Without its snapshot the segment is of no use.
                path.unlink(missing_ok=True)
            raise


class Storage:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = _claim(folder)
        segments = recording.list_segments(folder / recording.FOLDER)
        self._position = Position(*(segments[-1] if segments else (0, 0)), 0)
        self._batch = bytearray()
        self._is_open = False
        self._dropped_bytes = 0
        self._writer = _Writer(folder)

    @property
    def is_recording(self) -> bool:
        """False after entries were lost, until `begin_segment` is called again."""
        return self._is_open and self._writer.lost_segment != self._position[:2]

    @property
    def backlog_bytes(self) -> int:
        return self._writer.backlog_bytes + len(self._batch)

    def resume(self) -> Player:
        """The task as the newest sound checkpoint, and whatever was recorded after it, left it."""
        with contextlib.suppress(OSError):
            checkpoint.discard_unfinished(self.folder)
        player, start, origin, damage = Player(), None, "the recording", []
        for name in checkpoint.NAMES:
            try:
                position, snapshot = checkpoint.read_checkpoint(self.folder / name)
                player = Player(Task.restore(snapshot["task"]), snapshot["pacing"])
            except FileNotFoundError:
                continue
            except (OSError, ValueError) as error:
                damage.append(f"{name}: {error}")
                continue
            start, origin = position, name
            self._position = max(self._position, position)
            break
        try:
            for entry in Reader(self.folder / recording.FOLDER, start):
                player.play(entry)
        except (OSError, ValueError) as error:
            damage.append(str(error))
        player.task.take_events()  # They were published the first time round.
        for detail in damage:
            player.task.tell("stored_state_damaged", detail)
        if player.task.next_cycle is not None:
            player.task.tell("resumed", f"from {origin}, at cycle {player.task.next_cycle}")
        return player

    def begin_segment(
        self, time_ns: int, task: Task, pacing: dict[str, Any] | None, new_flight: bool = False
    ) -> None:
        self.flush()
        flight, segment, _ = self._position
        self._position = (
            Position(flight + 1, 1, 0) if new_flight else Position(flight, segment + 1, 0)
        )
        self._is_open = True
        self._batch += recording.SEGMENT_HEADER
        self.record(recording.SNAPSHOT, time_ns, _snapshot(task, pacing))
        self.checkpoint(task, pacing)

    def record(self, kind: int, time_ns: int, payload: bytes) -> None:
        self._batch += recording.pack_entry(kind, time_ns, payload)
        if len(self._batch) >= _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        """Hand the entries so far to the writer, or drop them if it cannot keep up."""
        if not self._batch:
            return
        if self._writer.backlog_bytes > MAX_BACKLOG_BYTES:
            self._is_open, self._writer.error = False, "the disk is too slow"
        if self.is_recording:
            self._writer.submit(_Job(self._position, bytes(self._batch), is_checkpoint=False))
        else:
            self._dropped_bytes += len(self._batch)
        self._position = self._position._replace(offset=self._position.offset + len(self._batch))
        self._batch.clear()

    def checkpoint(self, task: Task, pacing: dict[str, Any] | None) -> None:
        self.flush()
        if self._writer.backlog_bytes <= MAX_BACKLOG_BYTES:
            self._writer.submit(_Job(self._position, _snapshot(task, pacing), is_checkpoint=True))

    def settle(self, timeout_s: float = 5.0) -> None:
        """Wait for the disk. Not for use while cycles are due."""
        self.flush()
        self._writer.wait(timeout_s)

    def segments(self) -> list[int]:
        """The numbers of this flight's segments."""
        found = recording.list_segments(self.folder / recording.FOLDER)
        return [segment for flight, segment in found if flight == self._position.flight]

    def read(self, segment: int, offset: int, size_bytes: int) -> bytes:
        folder = self.folder / recording.FOLDER
        with recording.segment_path(folder, self._position.flight, segment).open("rb") as file:
            file.seek(offset)
            return file.read(size_bytes)

    def housekeeping(self) -> dict[str, Any]:
        return {
            "recording": self.is_recording,
            "flight": self._position.flight,
            "backlog_bytes": self.backlog_bytes,
            "dropped_bytes": self._dropped_bytes,
            "checkpoints": self._writer.checkpoints,
            "failures": self._writer.failures,
            "last_error": self._writer.error,
        }

    def close(self) -> None:
        self.settle()
        self._writer.close()
        if self._lock is not None:
            os.close(self._lock)


def _snapshot(task: Task, pacing: dict[str, Any] | None) -> bytes:
    data: bytes = msgpack.packb({"task": task.snapshot(), "pacing": pacing})
    return data


def _claim(folder: Path) -> int | None:
    """Make the folder and lock it against a second node. A full disk is no reason not to fly."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return None
        raise StorageError(f"{folder}: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StorageError(f"{folder} is in use by another node") from None
    return descriptor

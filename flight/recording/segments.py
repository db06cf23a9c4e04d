"""The recording's format, and playing it back through a task.

A flight's recording is a run of segment files. Each opens with a snapshot of the task, so the
recording goes on after a gap, such as a restart or a full disk. Each entry has its own checksum,
so a torn end costs only the entries that it tore.
"""

import contextlib
import math
import re
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgpack

from flight import messages
from flight.commands import Argument, CommandError
from flight.navigation.limits import SnapshotError, reading_snapshot
from flight.recording.migrations import migrated
from flight.task import Task

FOLDER = "recording"
# Entry kinds. The first two are frames from the links, numbered as `messages.LEO` and `DRO_A`.
FROM_LEO, FROM_DRO_A, COMMAND, CYCLE, SNAPSHOT, PACING, EVENT, OVERSIZED = range(8)
NOTE = 8  # What the ground adds after a flight, as JSON. The task never sees it.
NODE_COMMAND = 9  # `start`, `stop` or `shutdown`, in the form of the event of a task command.
OVERSIZED_FRAME = struct.Struct("<BI")  # All that is kept of one: its link and its length.
# A CYCLE entry is the times of these stages and the wake-up's lateness, in ns, and then the
# solution's frame.
STAGES = ("receive", "decode", "propagate", "update", "encode", "send")
CYCLE_TIMES = struct.Struct(f"<{len(STAGES) + 1}q")

_MAGIC = b"DRONAVRC"
_HEADERS = [_MAGIC + struct.pack("<I", version) for version in (1, 2)]  # Snapshots differ.
SEGMENT_HEADER = _HEADERS[-1]
_CHECKSUM = struct.Struct("<I")
_ENTRY = struct.Struct("<IBq")  # Length of the payload, kind, and the node's monotonic time.
_MAX_PAYLOAD_BYTES = 2**27
_PERIOD_NS = Argument(float, low=0.01, high=1e15)  # Any step at any speed is within this.
_SEGMENT_NAME = re.compile(r"(\d{4,})-(\d{4,})\.rec")


class RecordingError(ValueError):
    """A recording cannot be read at all."""


class Position(NamedTuple):
    flight: int
    segment: int
    offset: int


class Entry(NamedTuple):
    kind: int
    time_ns: int
    payload: bytes

    @property
    def solution(self) -> bytes:
        """The frame in a CYCLE entry."""
        return self.payload[CYCLE_TIMES.size :]

    @property
    def times_ns(self) -> tuple[int, ...]:
        """Of a CYCLE entry: its STAGES, and then how late the node woke."""
        return CYCLE_TIMES.unpack_from(self.payload)


def cycle_payload(solution: bytes, times_ns: Sequence[int] = (0,) * (len(STAGES) + 1)) -> bytes:
    return CYCLE_TIMES.pack(*times_ns) + solution


def pack_entry(kind: int, time_ns: int, payload: bytes) -> bytes:
    body = _ENTRY.pack(len(payload), kind, time_ns) + payload
    return _CHECKSUM.pack(zlib.crc32(body)) + body


def segment_path(folder: Path, flight: int, segment: int) -> Path:
    return folder / f"{flight:04d}-{segment:04d}.rec"


def list_segments(folder: Path) -> list[tuple[int, int]]:
    """The flight and segment numbers of the files in a folder, in order."""
    matches = (_SEGMENT_NAME.fullmatch(path.name) for path in folder.glob("*.rec"))
    return sorted((int(match[1]), int(match[2])) for match in matches if match)


class Reader:
    """The entries from a position on. Afterwards `damage` says where any had to be skipped."""

    def __init__(self, folder: Path, start: Position | None = None) -> None:
        """With no position, the whole of the folder's last flight."""
        segments = list_segments(folder)
        self._start = start or Position(segments[-1][0] if segments else 0, 0, 0)
        self._segments = [segment for segment in segments if segment >= self._start[:2]]
        self._folder = folder
        self.damage: list[str] = []

    @classmethod
    def of_flight(cls, folder: Path, flight: int, first_segment: int = 0) -> Self:
        """Without the flights that came after it."""
        reader = cls(folder, Position(flight, first_segment, 0))
        reader._segments = [each for each in reader._segments if each[0] == flight]
        return reader

    def __iter__(self) -> Iterator[Entry]:
        for segment in self._segments:
            offset = self._start.offset if segment == self._start[:2] else 0
            yield from self._read(segment_path(self._folder, *segment), offset)

    def _read(self, path: Path, offset: int) -> Iterator[Entry]:
        with path.open("rb") as file:
            header = file.read(len(SEGMENT_HEADER))
            if len(header) == len(SEGMENT_HEADER) and header not in _HEADERS:
                if header.startswith(_MAGIC):
                    raise RecordingError(f"{path} has a format version that this release lacks")
                self.damage.append(f"{path.name} is not a recording")
                return
            offset = file.seek(max(offset, len(SEGMENT_HEADER)))
            while head := file.read(_CHECKSUM.size + _ENTRY.size):
                checksum, fields = head[: _CHECKSUM.size], head[_CHECKSUM.size :]
                length, kind, time_ns = _ENTRY.unpack(fields.ljust(_ENTRY.size, b"\xff"))
                payload = file.read(length) if length <= _MAX_PAYLOAD_BYTES else b""
                if checksum != _CHECKSUM.pack(zlib.crc32(payload, zlib.crc32(fields))):
                    self.damage.append(f"{path.name} is torn or damaged from byte {offset}")
                    return
                offset += len(head) + length
                yield Entry(kind, time_ns, payload)


class Player:
    """Feeds recorded entries to a task, exactly as the node did."""

    def __init__(self) -> None:
        self.task = Task()
        self.pacing: dict[str, Any] | None = None

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Go on from a stored snapshot of any release, or raise SnapshotError and stay as is."""
        with reading_snapshot():
            task = Task.restore(migrated(snapshot["task"]))
            self.task, self.pacing = task, _checked_pacing(snapshot["pacing"], task)

    def play(self, entry: Entry) -> bytes | None:
        """Returns the solution's frame, computed afresh, if the entry is a cycle."""
        try:
            return self._play(entry)
        except SnapshotError as error:
            raise RecordingError(f"a snapshot is damaged: {error}") from error
        except (LookupError, TypeError, ValueError, struct.error) as error:
            raise RecordingError(f"an entry does not fit the task before it: {error}") from error

    def _play(self, entry: Entry) -> bytes | None:
        if entry.kind in (FROM_LEO, FROM_DRO_A):
            self.task.receive(entry.kind, entry.payload)
        elif entry.kind == OVERSIZED:
            link, length = OVERSIZED_FRAME.unpack(entry.payload)
            self.task.receive(link, bytes(min(length, _MAX_PAYLOAD_BYTES)))
        elif entry.kind == CYCLE:
            return self.task.cycle()
        elif entry.kind == COMMAND:
            command = messages.decode(entry.payload)
            if not isinstance(command, messages.Command):
                raise TypeError("it is not a command")
            with contextlib.suppress(CommandError):
                self.task.command(command.name, command.arguments)
        elif entry.kind == SNAPSHOT:
            self.restore(msgpack.unpackb(entry.payload))
        elif entry.kind == PACING:
            self.pacing = _checked_pacing(msgpack.unpackb(entry.payload), self.task)
        return None


def _checked_pacing(stored: Any, task: Task) -> dict[str, Any] | None:
    """None for a node that was stopped, and otherwise the fields of `node.pacing.Pacing`."""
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
    return dict(stored)

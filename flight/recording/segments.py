"""The recording's format, and its reader.

A flight's recording is a run of segment files. Each opens with a snapshot of the task, so the
recording goes on after a gap, such as a restart or a full disk. Each entry has its own checksum,
so a torn end costs only the entries that it tore.
"""

import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple, Self, TypedDict

FOLDER = "recording"


class EntryKind(IntEnum):
    """What an entry's payload is. A frame's kind is also the number of its link."""

    FROM_LEO = 0  # A frame from the LEO's link.
    FROM_DRO_A = 1  # A frame from DRO-A's link.
    COMMAND = 2  # The frame of a command that the task accepted.
    CYCLE = 3  # CYCLE_TIMES, and then the solution's frame.
    SNAPSHOT = 4  # A msgpack map of the `task` and its `pacing`.
    PACING = 5  # A StoredPacing in msgpack, or nil when the node stops.
    EVENT = 6  # The frame of an Event or of Estimates.
    OVERSIZED = 7  # OVERSIZED_FRAME, in place of a frame that was too long to keep.
    NOTE = 8  # JSON that the ground adds after a flight.
    NODE_COMMAND = 9  # An Event's frame for `start`, `stop` or `shutdown`.


OVERSIZED_FRAME = struct.Struct("<BI")  # These are the frame's link and its length.
STAGES = ("receive", "decode", "propagate", "update", "encode", "send")
# These are the time that each stage of a cycle took, and then how late the node woke, in ns.
CYCLE_TIMES = struct.Struct(f"<{len(STAGES) + 1}q")
_UNTIMED = (0,) * (len(STAGES) + 1)

# A segment begins with these bytes and its version. The versions differ only in their snapshots.
_MAGIC = b"DRONAVRC"
_HEADERS = [_MAGIC + struct.pack("<I", version) for version in (1, 2, 3)]
SEGMENT_HEADER = _HEADERS[-1]
# An entry is the CRC-32 of the rest; its payload's length, its kind and the node's monotonic time;
# and the payload.
_CHECKSUM = struct.Struct("<I")
_ENTRY = struct.Struct("<IBq")
MAX_PAYLOAD_BYTES = 2**27
_SEGMENT_NAME = re.compile(r"(\d{4,})-(\d{4,})\.rec")


class RecordingError(ValueError):
    """A recording cannot be read at all."""


class StoredPacing(TypedDict):
    """The fields of a `node.pacing.Pacing`, and the boot whose monotonic clock they refer to."""

    period_ns: float | None
    end_cycle: int | None
    origin_ns: int
    boot_id: str


class SegmentId(NamedTuple):
    """The two numbers in a segment's file name. Segments sort in the order of their writing."""

    flight: int
    segment: int

    def path(self, folder: Path) -> Path:
        return segment_path(folder, self.flight, self.segment)


class Position(NamedTuple):
    """A place in the recording."""

    flight: int
    segment: int
    offset: int  # This is in bytes from the start of the segment's file.

    @property
    def segment_id(self) -> SegmentId:
        return SegmentId(self.flight, self.segment)


class Entry(NamedTuple):
    kind: int  # This is an EntryKind, unless a later release wrote it.
    time_ns: int
    payload: bytes

    @property
    def solution(self) -> bytes:
        """The frame in a CYCLE entry."""
        return self.payload[CYCLE_TIMES.size :]

    @property
    def times_ns(self) -> tuple[int, ...]:
        """The CYCLE_TIMES in a CYCLE entry."""
        return CYCLE_TIMES.unpack_from(self.payload)


def cycle_payload(solution: bytes, times_ns: Sequence[int] = _UNTIMED) -> bytes:
    return CYCLE_TIMES.pack(*times_ns) + solution


def pack_entry(kind: int, time_ns: int, payload: bytes) -> bytes:
    body = _ENTRY.pack(len(payload), kind, time_ns) + payload
    return _CHECKSUM.pack(zlib.crc32(body)) + body


def segment_path(folder: Path, flight: int, segment: int) -> Path:
    return folder / f"{flight:04d}-{segment:04d}.rec"


def list_segments(folder: Path) -> list[SegmentId]:
    """The flight and segment numbers of the files in a folder, in order."""
    matches = (_SEGMENT_NAME.fullmatch(path.name) for path in folder.glob("*.rec"))
    return sorted(SegmentId(int(match[1]), int(match[2])) for match in matches if match)


class Reader:
    """The entries from a position on. Afterwards `damage` says where any had to be skipped."""

    def __init__(self, folder: Path, start: Position | None = None) -> None:
        """With no position, it reads the whole of the folder's last flight."""
        segments = list_segments(folder)
        self._start = start or Position(segments[-1].flight if segments else 0, 0, 0)
        self._segments = [segment for segment in segments if segment >= self._start.segment_id]
        self._folder = folder
        self.damage: list[str] = []

    @classmethod
    def of_flight(cls, folder: Path, flight: int, first_segment: int = 0) -> Self:
        """A reader of one flight, which leaves out the flights that came after it."""
        reader = cls(folder, Position(flight, first_segment, 0))
        reader._segments = [each for each in reader._segments if each.flight == flight]
        return reader

    def __iter__(self) -> Iterator[Entry]:
        for segment in self._segments:
            offset = self._start.offset if segment == self._start.segment_id else 0
            yield from self._read(segment.path(self._folder), offset)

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
                # A torn head is padded so that it can be unpacked. It then fails its checksum.
                length, kind, time_ns = _ENTRY.unpack(fields.ljust(_ENTRY.size, b"\xff"))
                payload = file.read(length) if length <= MAX_PAYLOAD_BYTES else b""
                if checksum != _CHECKSUM.pack(zlib.crc32(payload, zlib.crc32(fields))):
                    self.damage.append(f"{path.name} is torn or damaged from byte {offset}")
                    return
                offset += len(head) + length
                yield Entry(kind, time_ns, payload)

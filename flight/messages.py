"""The messages between nodes, and their wire format. docs/messages.md is the specification."""

import struct
import threading
import zlib
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import msgpack

from flight.core.names import LARGEST_INTEGER, MESSAGE_NAMES, MESSAGE_VERSION

VERSION = MESSAGE_VERSION
LEO, DRO_A, DRO_B, GROUND = range(4)
SOURCE_NAMES = ("leo", "dro_a", "dro_b", "ground")
MAX_DATA_BYTES = 4096

NAV_STATE_BYTES, NAV_COVARIANCE_BYTES = 17 * 8, 153 * 8
FIX = struct.Struct("<4d")  # x, y, z and sigma, in m.
_TRAILER = struct.Struct(">BI")  # A msgpack uint32, always in its five-byte form.
_UINT32 = 0xCE


class Range(NamedTuple):
    """A one-way range, tagged at reception, with the LEO's GNSS fix at that epoch if it has one."""

    source: int
    sequence: int
    epoch_ns: int
    range_m: float
    fix: bytes = b""  # x, y, z and sigma in m, or empty.


class NavState(NamedTuple):
    """DRO-A's estimate of itself and the LEO, with the range and fix that it last took."""

    source: int
    sequence: int
    epoch_ns: int
    state: bytes
    covariance: bytes
    range_epoch_ns: int = 0
    range_m: float | None = None
    fix: bytes = b""


class Mark(NamedTuple):
    """Nothing more will come on this link for this cycle."""

    source: int
    sequence: int
    epoch_ns: int
    alive: bool = True  # False where a simulator stands in for a peer that is silent.


class Ranges(NamedTuple):
    """Any number of ranges, each with its own tag, for the cycle that is nearest to the epoch."""

    source: int
    sequence: int
    epoch_ns: int
    ranges: bytes  # TAGGED_RANGE records.
    fix: bytes = b""  # As in a Range, at `epoch_ns`.
    more: bool = False  # Whether this link has more to send for that cycle.


class Solution(NamedTuple):
    source: int
    sequence: int
    epoch_ns: int
    mode: int
    states: bytes  # One STATES record, or empty when there is no estimate.
    innovations: bytes  # Any number of INNOVATION records.


class Event(NamedTuple):
    """A node appends its wall time and a map of data to each: see `flight.node.events`."""

    source: int
    sequence: int
    epoch_ns: int
    name: str
    detail: str


class Estimates(NamedTuple):
    """The states that a Solution leaves out: clocks, accelerations and delays."""

    source: int
    sequence: int  # The cycle.
    epoch_ns: int
    names: list[str]
    pairs: bytes  # For each name, its value and its sigma.


class Housekeeping(NamedTuple):
    source: int
    sequence: int
    epoch_ns: int
    report: dict[str, Any]


class Command(NamedTuple):
    source: int
    sequence: int
    epoch_ns: int
    name: str
    arguments: dict[str, Any]


class Acknowledgement(NamedTuple):
    source: int
    sequence: int  # The command's.
    epoch_ns: int
    accepted: bool
    detail: str
    data: dict[str, Any]


Message: TypeAlias = (
    Range
    | NavState
    | Mark
    | Solution
    | Event
    | Housekeeping
    | Command
    | Acknowledgement
    | Ranges
    | Estimates
)

# Each payload field lists the types it may have.
_PAYLOADS: Mapping[type[Message], list[tuple[type, ...]]] = {
    Range: [(float, int), (bytes,)],
    NavState: [(bytes,), (bytes,), (int,), (float, int, type(None)), (bytes,)],
    Mark: [(bool,)],
    Solution: [(int,), (bytes,), (bytes,)],
    Event: [(str,), (str,)],
    Housekeeping: [(dict,)],
    Command: [(str,), (dict,)],
    Acknowledgement: [(bool,), (str,), (dict,)],
    Ranges: [(bytes,), (bytes,), (bool,)],
    Estimates: [(list,), (bytes,)],
}
_CODES = {kind: MESSAGE_NAMES.index(kind.__name__) + 1 for kind in _PAYLOADS}
_SHAPES = {
    _CODES[kind]: (kind, 5 + len(payload), set(product((int,), (int,), (int,), *payload)))
    for kind, payload in _PAYLOADS.items()
}


class _Packers(threading.local):
    """Making a packer costs more than packing a cycle's message, but its buffer never shrinks."""

    def __init__(self) -> None:
        self.small = msgpack.Packer(buf_size=MAX_DATA_BYTES)


_PACKERS, _FREQUENT = _Packers(), {Range, Ranges, NavState, Mark, Solution, Estimates}


class MessageError(ValueError):
    """A frame is not a message. `fate` is the housekeeping counter that it goes to."""

    def __init__(self, fate: str) -> None:
        super().__init__(f"the frame is {fate.replace('unknown_', 'of an unknown ')}")
        self.fate = fate


def encode(message: Message, *appended: object) -> bytes:
    """`appended` elements follow the message's own, where a reader that lacks them skips them."""
    return frame_of(type(message), *message, *appended)


def frame_of(kind: type[Message], *elements: object) -> bytes:
    """As `encode`, without the time that it takes to make the message."""
    packer = _PACKERS.small if kind in _FREQUENT else msgpack.Packer()
    body: bytes = packer.pack((VERSION, _CODES[kind], *elements))
    return body + _TRAILER.pack(_UINT32, zlib.crc32(body))


def decode(frame: bytes, limit_bytes: int | None = None) -> Message:
    """Check a frame's size, checksum, version and types, or raise MessageError."""
    if limit_bytes is not None and len(frame) > limit_bytes:
        raise MessageError("oversized")
    body = frame[:-5]
    if not frame.endswith(_TRAILER.pack(_UINT32, zlib.crc32(body))):
        raise MessageError("malformed")
    try:
        fields = msgpack.unpackb(body)
        if type(fields) is list and type(fields[0]) is int:
            if fields[0] != VERSION:
                raise MessageError("unknown_version")
            kind, length, shapes = _SHAPES[fields[1]]
            values = fields[2:length]  # A later release may append fields.
            if tuple(map(type, values)) in shapes and values[1] >= 0:
                return tuple.__new__(kind, values)
    except MessageError:
        raise
    except (ValueError, TypeError, LookupError):
        pass
    raise MessageError("malformed")


def plain_frame(message: Message) -> bytes:
    """A message in the one form that the task's kernels read: see `core.intake.wire`."""
    values: dict[str, Any] = {
        name: max(min(value, LARGEST_INTEGER), -LARGEST_INTEGER)
        for name, value in message._asdict().items()
        if type(value) is int
    }
    if "range_m" in values:
        values["range_m"] = float(values["range_m"])
    return encode(message._replace(**values))


def appended(frame: bytes) -> list[Any]:
    """The elements that follow a sound frame's message, such as a Solution's clock."""
    fields: list[Any] = msgpack.unpackb(frame[:-5])
    return fields[_SHAPES[fields[1]][1] :]


def columns(frames: bytes) -> list[tuple[Any, ...]]:
    """The fields, and what is appended, of sound frames of one kind that lie end to end."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(frames))
    unpacker.feed(frames)
    return list(zip(*list(unpacker)[::2], strict=False))[2:]  # Each trailer unpacks as a number.


def prefix(kind: type[Message]) -> bytes:
    """How a frame of this kind begins, if it has nothing appended: for a subscription."""
    code = _CODES[kind]
    start: bytes = msgpack.packb((VERSION, code, *[None] * len(kind._fields)))[:3]
    return start

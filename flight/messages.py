"""The messages between nodes, and their wire format.

Each message is declared once, as a class whose fields are in their order on the wire. The decoder's
checks and the manual's tables are derived from these classes.
"""

import re
import struct
import threading
import zlib
from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, NamedTuple, TypeAlias, get_args

import msgpack

from flight.core import codes
from flight.core.codes import MessageKind, Mode
from flight.core.constants import (
    LARGEST_INTEGER,
    LONGEST_RANGE_M,
    MESSAGE_VERSION,
    NAV_COVARIANCE_TERMS,
    NAV_STATES,
)
from flight.declarations import About, fields_of

VERSION = MESSAGE_VERSION
LEO, DRO_A, DRO_B, GROUND = map(int, codes.Source)
SOURCE_NAMES = codes.Source.labels()
MAX_DATA_BYTES = 4096  # This is the longest frame that a data link carries.

NAV_STATE_BYTES = 8 * NAV_STATES
NAV_COVARIANCE_BYTES = 8 * NAV_COVARIANCE_TERMS
FIX = struct.Struct("<4d")  # A GNSS fix is x, y, z and their sigma, in m.

# A frame ends with its CRC-32, as a msgpack uint32 that is always in its five-byte form.
_TRAILER = struct.Struct(">BI")
_UINT32_MARKER = 0xCE
TRAILER_BYTES = _TRAILER.size
_FIRST_FIELD = 2  # The version and the message's code come before its fields.

Source: TypeAlias = Annotated[int, About("The node that sent it.", names=SOURCE_NAMES)]
SequenceNumber: TypeAlias = Annotated[
    int, About("A number that rises. A fall shows that the sender has restarted.", low=0)
]
CycleNumber: TypeAlias = Annotated[int, About("The cycle's number, from 0.", low=0)]
CycleEpoch: TypeAlias = Annotated[int, About("The cycle's epoch.", "ns")]
NextEpoch: TypeAlias = Annotated[int, About("The next cycle's epoch, or 0 with no flight.", "ns")]
Fix: TypeAlias = Annotated[
    bytes, About("The LEO's GNSS x, y, z and their sigma at the same epoch, or empty.", "m")
]


class Range(NamedTuple):
    """A one-way range from the LEO to DRO-B, which belongs to the cycle nearest its epoch."""

    source: Source
    sequence: SequenceNumber
    epoch_ns: Annotated[int, About("The time of reception, which need not be a cycle's.", "ns")]
    range_m: Annotated[
        float,
        About("The light time as a length, with clocks and delays.", "m", 0, LONGEST_RANGE_M),
    ]
    fix: Fix = b""


class NavState(NamedTuple):
    """DRO-A's estimate of itself and the LEO, with the range and the fix that it last took."""

    source: Source
    sequence: SequenceNumber
    epoch_ns: Annotated[int, About("The epoch of the estimate, which must be a cycle's.", "ns")]
    state: Annotated[bytes, About("The 17 states of DRO-A and the LEO, as doubles.")]
    covariance: Annotated[bytes, About("The lower triangle of their covariance, as 153 doubles.")]
    range_epoch_ns: Annotated[int, About("When DRO-A received its range, or else 0.", "ns")] = 0
    range_m: Annotated[
        float | None,
        About("DRO-A's range, which the estimate already holds, or nil.", "m", 0, LONGEST_RANGE_M),
    ] = None
    fix: Annotated[bytes, About("The fix that came with that range, or empty.", "m")] = b""


class Mark(NamedTuple):
    """Nothing more will come on this link for this cycle."""

    source: Source
    sequence: SequenceNumber
    epoch_ns: CycleEpoch
    alive: Annotated[bool, About("It is false if a simulator stands in for a silent peer.")] = True


class Ranges(NamedTuple):
    """A batch of ranges, each with its own tag, for the cycle that is nearest to its epoch."""

    source: Source
    sequence: SequenceNumber
    epoch_ns: Annotated[int, About("The epoch that chooses the cycle, and that of the fix.", "ns")]
    ranges: Annotated[bytes, About("Any number of `tagged_range` records.")]
    fix: Fix = b""
    more: Annotated[bool, About("Whether this link has more to send for that cycle.")] = False


class Solution(NamedTuple):
    """DRO-B's estimate after one cycle, with the innovations of that cycle."""

    source: Source
    sequence: CycleNumber
    epoch_ns: CycleEpoch
    mode: Annotated[int, About("The task's mode.", names=Mode.labels())]
    states: Annotated[bytes, About("One `states` record, or empty if there is no estimate.")]
    innovations: Annotated[bytes, About("Any number of `innovation` records.")]


class SolutionAppendix(NamedTuple):
    """These follow a Solution's fields if `configure` has set `time_service`."""

    clock: Annotated[bytes, About("One `clock` record, or empty if there is no estimate.")]


class Event(NamedTuple):
    """Something has happened in the task or in the node."""

    source: Source
    sequence: Annotated[int, About("The event's number in its flight, from 0.", low=0)]
    epoch_ns: Annotated[int, About("The flight's epoch when it happened.", "ns")]
    name: Annotated[str, About("Which event it is.")]  # `flight.events` lists the names.
    detail: Annotated[str, About("Text that depends on the event.")]


class EventAppendix(NamedTuple):
    """A node appends these to an Event's fields, except in 0.1.0 and 0.2.0."""

    wall_ns: Annotated[
        int | None, About("The Unix time at which the node published it, by its own clock.", "ns")
    ]
    data: Annotated[dict[str, Any], About("Values that depend on the event.")]


class Estimates(NamedTuple):
    """The states that a Solution leaves out, such as clocks, accelerations and delays."""

    source: Source
    sequence: CycleNumber
    epoch_ns: CycleEpoch
    names: Annotated[list[str], About("The states' names, each of which ends in its unit.")]
    pairs: Annotated[bytes, About("For each name, its value and its sigma, as doubles.")]


class Housekeeping(NamedTuple):
    """The node's health, which it publishes about twice a second."""

    source: Source
    sequence: SequenceNumber
    epoch_ns: NextEpoch
    # `flight.housekeeping.NodeReport` declares the items.
    report: Annotated[dict[str, Any], About("The housekeeping items, by name.")]


class Command(NamedTuple):
    """An order to the node, which answers with an Acknowledgement."""

    source: Source
    sequence: Annotated[int, About("A number that the acknowledgement repeats.", low=0)]
    epoch_ns: Annotated[int, About("The node ignores it.", "ns")]
    name: Annotated[str, About("Which command it is.")]  # `flight.commands` declares them.
    arguments: Annotated[
        dict[str, Any],
        About("Its arguments, by name. One that is nil or absent takes its default."),
    ]


class Acknowledgement(NamedTuple):
    """The node's answer to a Command."""

    source: Source
    sequence: Annotated[int, About("The command's sequence number.", low=0)]
    epoch_ns: NextEpoch
    accepted: Annotated[bool, About("Whether it was carried out. If not, nothing has changed.")]
    detail: Annotated[str, About("Why it was rejected, or else a line for each warning.")]
    data: Annotated[dict[str, Any], About("What the command returns, if anything.")]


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

# Each kind of message has this code on the wire.
CODES: Mapping[type[Message], int] = {
    kind: int(MessageKind[re.sub("(?<=.)([A-Z])", r"_\1", kind.__name__).upper()])
    for kind in get_args(Message)
}
# Each of DRO-B's data links carries these kinds.
CARRIED: Mapping[int, tuple[type[Message], ...]] = {
    LEO: (Mark, Ranges, Range),
    DRO_A: (Mark, Ranges, NavState),
}
# The `range_m` of each of these is of this measurement.
LONE_RANGES: Mapping[type[Message], str] = {Range: "range_b", NavState: "range_a"}
# These may follow a message's own fields. A reader that does not know them skips them.
APPENDICES: Mapping[type[Message], type] = {Solution: SolutionAppendix, Event: EventAppendix}


def _signatures(kind: type[Message]) -> set[tuple[type, ...]]:
    """Every sequence of types that a message's fields may have. An integer may stand for a float.

    With all of them listed beforehand, one look-up checks a whole message.
    """
    choices = [
        (*field.types, int) if float in field.types else field.types for field in fields_of(kind)
    ]
    return set(product(*choices))


# For each code, these are the message's class, the place at which its fields end, and their types.
_SHAPES = {
    code: (kind, _FIRST_FIELD + len(kind._fields), _signatures(kind))
    for kind, code in CODES.items()
}
_SEQUENCE_PLACE = Mark._fields.index("sequence")  # It is the same in every message.


class _Packers(threading.local):
    """Each thread keeps a packer, since making one costs more than packing a cycle's message.

    A packer's buffer never shrinks, so this one is used only for messages that are always short.
    """

    def __init__(self) -> None:
        self.short = msgpack.Packer(buf_size=MAX_DATA_BYTES)


_PACKERS = _Packers()
_SHORT_KINDS = {Range, Ranges, NavState, Mark, Solution, Estimates}


class MessageError(ValueError):
    """A frame is not a message. `fate` is the housekeeping counter that it goes to."""

    def __init__(self, fate: str) -> None:
        super().__init__(f"the frame is {fate.replace('unknown_', 'of an unknown ')}")
        self.fate = fate


def encode(message: Message, *appended: object) -> bytes:
    """The frame of a message. Any `appended` elements follow the message's own fields."""
    return frame_of(type(message), *message, *appended)


def frame_of(kind: type[Message], *elements: object) -> bytes:
    """As `encode`, but from the fields themselves, which saves the time of making the message."""
    packer = _PACKERS.short if kind in _SHORT_KINDS else msgpack.Packer()
    body: bytes = packer.pack((VERSION, CODES[kind], *elements))
    return body + _TRAILER.pack(_UINT32_MARKER, zlib.crc32(body))


def trailer_of(body: bytes | memoryview) -> bytes:
    """The bytes that end a frame with this body. `frame_of` and `decode` inline it for speed."""
    return _TRAILER.pack(_UINT32_MARKER, zlib.crc32(body))


def decode(frame: bytes, limit_bytes: int | None = None) -> Message:
    """Check a frame's size, checksum, version and types, or raise MessageError."""
    if limit_bytes is not None and len(frame) > limit_bytes:
        raise MessageError("oversized")
    body = frame[:-TRAILER_BYTES]
    if not frame.endswith(_TRAILER.pack(_UINT32_MARKER, zlib.crc32(body))):
        raise MessageError("malformed")
    try:
        elements = msgpack.unpackb(body)
        if type(elements) is list and type(elements[0]) is int:
            if elements[0] != VERSION:
                raise MessageError("unknown_version")
            kind, end, signatures = _SHAPES[elements[1]]
            values = elements[_FIRST_FIELD:end]
            if tuple(map(type, values)) in signatures and values[_SEQUENCE_PLACE] >= 0:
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
    """The elements that follow the message in a valid frame, such as a Solution's clock."""
    elements: list[Any] = msgpack.unpackb(frame[:-TRAILER_BYTES])
    _, end, _ = _SHAPES[elements[1]]
    return elements[end:]


def columns(frames: bytes) -> list[tuple[Any, ...]]:
    """A column for each field and appended element, of valid frames of one kind laid end to end."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(frames))
    unpacker.feed(frames)
    bodies = list(unpacker)[::2]  # Every second object is a trailer, which unpacks as a number.
    return list(zip(*bodies, strict=False))[_FIRST_FIELD:]


def prefix(kind: type[Message]) -> bytes:
    """How a frame of this kind begins if it has nothing appended, for use as a subscription.

    The three bytes are the array's length, the version and the code.
    """
    blank_fields = [None] * len(kind._fields)
    body: bytes = msgpack.packb([VERSION, CODES[kind], *blank_fields])
    return body[:3]

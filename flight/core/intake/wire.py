"""Reads a data frame in its plain form, for Python's own work on one would outlast the filter's.

A plain frame has just its message's elements, a double for a range, and no integer beyond
LARGEST_INTEGER. Any other is left to `flight.messages.decode`, which has the last word.
"""

import numpy as np

from flight.compiler.arrays import Octets, Record
from flight.compiler.jit import kernel, outlined
from flight.core.layout import NAV_COVARIANCE_TERMS, NAV_STATES, PATHS, TAGGED_RANGE
from flight.core.names import (
    LARGEST_INTEGER,
    MAX_RANGES_PER_CYCLE,
    MESSAGE_NAMES,
    MESSAGE_VERSION,
)

RANGE, NAV_STATE, MARK, RANGES = (
    MESSAGE_NAMES.index(name) + 1 for name in ("Range", "NavState", "Mark", "Ranges")
)
# Any of those four. Sizes are as they came, and so may be more than there was room to keep.
MESSAGE = np.dtype(
    [
        ("place", "i8"),  # Of the next byte to read.
        ("is_plain", "i8"),
        ("kind", "i8"),
        ("source", "i8"),
        ("sequence", "i8"),
        ("epoch_ns", "i8"),
        ("is_alive", "i8"),
        ("has_more", "i8"),
        ("has_range", "i8"),
        ("range_epoch_ns", "i8"),
        ("range_m", "f8"),
        ("fix_bytes", "i8"),
        ("state_bytes", "i8"),
        ("covariance_bytes", "i8"),
        ("ranges_bytes", "i8"),
        ("fix", "f8", 4),
        ("state", "f8", NAV_STATES),
        ("covariance", "f8", NAV_COVARIANCE_TERMS),
        ("ranges", TAGGED_RANGE, PATHS * MAX_RANGES_PER_CYCLE),
    ]
)

# The first bytes of msgpack's formats. Each of the sized ones is followed by its wider kin.
_FIXARRAY, _NIL, _FALSE, _TRUE, _BIN_8, _FLOAT_64 = 0x90, 0xC0, 0xC2, 0xC3, 0xC4, 0xCB
_UINT_8, _UINT_32, _INT_8, _NEGATIVE_FIXINT = 0xCC, 0xCE, 0xD0, 0xE0
_NO_BYTE = 0xC1  # Which msgpack never uses.


@outlined
def _next(frame: bytes, message: Record, count: int) -> int:
    """So many bytes, as a big-endian number."""
    if message.place + count > len(frame):
        message.is_plain = False
        return _NO_BYTE
    value = 0
    for place in range(message.place, message.place + count):
        value = value << 8 | frame[place]
    message.place += count
    return value


@outlined
def _integer(frame: bytes, message: Record) -> int:
    value = first = _next(frame, message, 1)
    if _UINT_8 <= first < _INT_8:
        value = _next(frame, message, 1 << first - _UINT_8)
        message.is_plain &= value >= 0
    elif _INT_8 <= first < _INT_8 + 4:
        count = 1 << first - _INT_8
        value = _next(frame, message, count) << 64 - 8 * count >> 64 - 8 * count
    elif first >= _NEGATIVE_FIXINT:
        value -= 256
    else:
        message.is_plain &= first < 128
    message.is_plain &= -LARGEST_INTEGER <= value <= LARGEST_INTEGER
    return value


@kernel
def _flag(frame: bytes, message: Record) -> bool:
    first = _next(frame, message, 1)
    message.is_plain &= _FALSE <= first <= _TRUE
    return first == _TRUE


@outlined
def _binary(frame: bytes, message: Record, target: Octets) -> int:
    """Copy as much as fits, and return the size."""
    width = _next(frame, message, 1) - _BIN_8
    size = _next(frame, message, 1 << width) if 0 <= width < 3 else len(frame)
    source = frame[message.place : message.place + size]
    for place in range(min(len(source), len(target))):
        target[place] = source[place]
    message.place += size
    return size


@kernel
def read_plain(frame: bytes, crc: int, message: Record) -> bool:
    """Returns whether it was plain and whole. `crc` is that of all but its last five bytes."""
    message.place = message.has_range = message.has_more = message.fix_bytes = 0
    message.is_plain = message.is_alive = True
    length = _next(frame, message, 1) - _FIXARRAY
    version = _integer(frame, message)
    message.kind = kind = _integer(frame, message)
    message.source = _integer(frame, message)
    message.sequence = _integer(frame, message)
    message.is_plain &= message.sequence >= 0
    message.epoch_ns = message.range_epoch_ns = _integer(frame, message)
    if kind == MARK and length == 6:
        message.is_alive = _flag(frame, message)
    elif kind == RANGES and length == 8:
        message.ranges_bytes = _binary(frame, message, message.ranges[:].view(np.uint8))
    elif kind == NAV_STATE and length == 10:
        message.state_bytes = _binary(frame, message, message.state[:].view(np.uint8))
        message.covariance_bytes = _binary(frame, message, message.covariance[:].view(np.uint8))
        message.range_epoch_ns = _integer(frame, message)
    elif not (kind == RANGE and length == 7):
        return False
    if kind in (RANGE, NAV_STATE):
        first = _next(frame, message, 1)
        message.has_range = first == _FLOAT_64
        if message.has_range:
            message.range_m = np.int64(_next(frame, message, 8)).view(np.float64)
        elif first != _NIL or kind == RANGE:
            return False
    if kind != MARK:
        message.fix_bytes = _binary(frame, message, message.fix[:].view(np.uint8))
    if kind == RANGES:
        message.has_more = _flag(frame, message)
    is_whole = _next(frame, message, 5) == _UINT_32 << 32 | crc and message.place == len(frame)
    return bool(is_whole and message.is_plain and version == MESSAGE_VERSION)

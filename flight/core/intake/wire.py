"""Reads a data frame in its plain form, because Python's work on one would outlast the filter's.

A plain frame has just its message's elements, a double for a range, and no integer beyond
LARGEST_INTEGER. Any other is left to `flight.messages.decode`, which has the last word. The reader
never goes outside the frame: it notes that the frame is not plain, and carries on to the end.
"""

import numpy as np

from flight.compiler.arrays import Floats
from flight.compiler.jit import kernel, outlined
from flight.core.codes import MessageKind
from flight.core.constants import LARGEST_INTEGER, MESSAGE_VERSION
from flight.core.intake.message import TAGGED_BYTES, Element, Format, Message

# These are the first bytes of msgpack's formats. The formats for wider numbers or sizes follow
# those for eight bits, in order.
_LAST_FIXINT, _FIXARRAY, _NIL, _FALSE, _TRUE, _BIN_8 = 0x7F, 0x90, 0xC0, 0xC2, 0xC3, 0xC4
_FLOAT_64, _UINT_8, _UINT_32, _INT_8, _INT_64, _NEGATIVE_FIXINT = 0xCB, 0xCC, 0xCE, 0xD0, 0xD3, 0xE0
_NO_BYTE = 0xC1  # msgpack never uses this one.
_WORD_BYTES = 8
_CHECKSUM_BYTES = 5  # A uint 32 takes a byte for its format, and four for its value.
_HEADER_ELEMENTS = 2  # The version and the kind come before a message's fields.


@outlined
def _big_endian(frame: bytes, message: Message, count: int) -> int:
    """Read so many bytes as a number."""
    if message.place + count > len(frame):
        message.is_plain = False
        return _NO_BYTE
    value = 0
    for place in range(message.place, message.place + count):
        value = value << 8 | frame[place]
    message.place += count
    return value


@kernel
def _little_endian_word(frame: bytes, place: int) -> int:
    value = 0
    for byte in range(_WORD_BYTES - 1, -1, -1):
        value = value << 8 | frame[place + byte]
    return value


@kernel
def _as_double(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@outlined
def _integer(frame: bytes, message: Message) -> int:
    value = first = _big_endian(frame, message, 1)
    is_integer = True
    if _UINT_8 <= first < _INT_8:
        value = _big_endian(frame, message, 1 << (first - _UINT_8))
        is_integer = value >= 0  # The largest of 64 bits wrap around.
    elif _INT_8 <= first <= _INT_64:
        count = 1 << (first - _INT_8)
        spare_bits = 64 - 8 * count  # Shifting up by these and down again extends the sign.
        value = (_big_endian(frame, message, count) << spare_bits) >> spare_bits
    elif first >= _NEGATIVE_FIXINT:
        value -= 256
    else:
        is_integer = first <= _LAST_FIXINT
    if not (is_integer and -LARGEST_INTEGER <= value <= LARGEST_INTEGER):
        message.is_plain = False
    return value


@outlined
def _flag(frame: bytes, message: Message) -> bool:
    first = _big_endian(frame, message, 1)
    if first != _FALSE and first != _TRUE:
        message.is_plain = False
    return first == _TRUE


@outlined
def _binary(frame: bytes, message: Message) -> tuple[int, int]:
    """Pass over some binary data, and return its place and its size, which lie within the frame."""
    width = _big_endian(frame, message, 1) - _BIN_8
    size = _big_endian(frame, message, 1 << width) if 0 <= width < 3 else len(frame)
    place = message.place
    if place + size > len(frame):
        message.is_plain, size = False, 0
    message.place += size
    return place, size


@outlined
def _doubles(frame: bytes, message: Message, target: Floats) -> int:
    """Copy as much of some binary data as fits, and return its size."""
    place, size = _binary(frame, message)
    source, octets = frame[place:], target.view(np.uint8)
    for index in range(min(size, len(octets))):
        octets[index] = source[index]
    return size


@kernel
def _tagged_ranges(frame: bytes, message: Message) -> None:
    place, message.ranges_bytes = _binary(frame, message)
    for each in message.ranges[: message.ranges_bytes // TAGGED_BYTES]:
        each.epoch_ns = _little_endian_word(frame, place)
        each.range_m = _as_double(_little_endian_word(frame, place + _WORD_BYTES))
        each.measurement = _little_endian_word(frame, place + 2 * _WORD_BYTES)
        place += TAGGED_BYTES


@kernel
def _lone_range(frame: bytes, message: Message, form: Format) -> None:
    """Read a `range_m` as a batch of one. Only a nav state may have none."""
    first = _big_endian(frame, message, 1)
    if first == _FLOAT_64:
        only = message.ranges[0]
        only.epoch_ns, only.measurement = message.range_epoch_ns, form.range_measurement
        only.range_m = _as_double(_big_endian(frame, message, _WORD_BYTES))
        message.ranges_bytes = TAGGED_BYTES
    elif first != _NIL or message.kind != MessageKind.NAV_STATE:
        message.is_plain = False


@kernel
def _read_element(frame: bytes, message: Message, form: Format, element: int) -> None:
    if element == Element.SOURCE:
        message.source = _integer(frame, message)
    elif element == Element.SEQUENCE:
        message.sequence = _integer(frame, message)
    elif element == Element.EPOCH_NS:
        message.epoch_ns = message.range_epoch_ns = _integer(frame, message)
    elif element == Element.RANGE_EPOCH_NS:
        message.range_epoch_ns = _integer(frame, message)
    elif element == Element.RANGE_M:
        _lone_range(frame, message, form)
    elif element == Element.RANGES:
        _tagged_ranges(frame, message)
    elif element == Element.FIX:
        message.fix_bytes = _doubles(frame, message, message.fix)
    elif element == Element.STATE:
        message.state_bytes = _doubles(frame, message, message.state)
    elif element == Element.COVARIANCE:
        message.covariance_bytes = _doubles(frame, message, message.covariance)
    elif element == Element.ALIVE:
        message.is_alive = _flag(frame, message)
    elif element == Element.MORE:
        message.has_more = _flag(frame, message)


@kernel
def read_plain(frame: bytes, crc: int, message: Message) -> bool:
    """Read a frame into `message`, and return whether it was plain and whole.

    `crc` is the CRC-32 of all but the frame's last five bytes, which must hold the same.
    """
    message.place = message.fix_bytes = message.ranges_bytes = 0
    message.is_plain, message.is_alive, message.has_more = True, True, False
    length = _big_endian(frame, message, 1) - _FIXARRAY
    version = _integer(frame, message)
    message.kind = _integer(frame, message)
    if version != MESSAGE_VERSION or not 0 <= message.kind < len(message.formats):
        return False
    form = message.formats[message.kind]
    if not form.element_count or length != _HEADER_ELEMENTS + form.element_count:
        return False
    for index in range(form.element_count):
        _read_element(frame, message, form, form.elements[index])
    if message.kind == MessageKind.NAV_STATE and not message.ranges_bytes:
        message.fix_bytes = 0  # A nav state's fix is that of its range.
    has_checksum = _big_endian(frame, message, _CHECKSUM_BYTES) == (_UINT_32 << 32 | crc)
    is_whole = has_checksum and message.place == len(frame)
    return is_whole and message.is_plain and message.sequence >= 0

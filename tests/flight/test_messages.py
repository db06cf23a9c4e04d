import re
import struct
import zlib

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flight import messages
from flight.messages import MessageError, decode, encode
from tests.reference import ROOT

HEADER = st.integers(0, 3), st.integers(0, 2**64 - 1), st.integers(-(2**63), 2**63 - 1)
PLAIN = st.dictionaries(st.text(), st.none() | st.floats() | st.text() | st.integers(-9, 2**40))
BYTES, TEXT = st.binary(max_size=200), st.text()
MESSAGES = st.one_of(
    st.builds(messages.Range, *HEADER, st.floats(), BYTES),
    st.builds(messages.NavState, *HEADER, BYTES, BYTES, HEADER[2], st.none() | st.floats(), BYTES),
    st.builds(messages.Mark, *HEADER, st.booleans()),
    st.builds(messages.Solution, *HEADER, st.integers(0, 4), BYTES, BYTES),
    st.builds(messages.Event, *HEADER, TEXT, TEXT),
    st.builds(messages.Housekeeping, *HEADER, PLAIN),
    st.builds(messages.Command, *HEADER, TEXT, PLAIN),
    st.builds(messages.Acknowledgement, *HEADER, st.booleans(), TEXT, PLAIN),
)


def framed(fields):
    """A frame made from the specification alone."""
    body = msgpack.packb(fields)
    return body + b"\xce" + struct.pack(">I", zlib.crc32(body))


@given(MESSAGES)
def test_messages_round_trip_bit_for_bit(message):
    frame = encode(message)
    assert type(decode(frame)) is type(message)
    assert repr(decode(frame)) == repr(message)
    assert encode(decode(frame)) == frame


@given(MESSAGES, st.integers(0))
def test_any_flipped_bit_is_caught(message, place):
    frame = bytearray(encode(message))
    frame[place // 8 % len(frame)] ^= 1 << place % 8
    with pytest.raises(MessageError, match="malformed"):
        decode(bytes(frame))


@pytest.mark.parametrize(
    ("fields", "fate"),
    [
        ([2, 1, 0, 0, 0, 1.0, b""], "unknown_version"),
        ([1, 99, 0, 0, 0], "malformed"),
        ([1, 1, 0, 0, 0, "far", b""], "malformed"),
        ([1, 1, 0, -1, 0, 1.0, b""], "malformed"),
        ([1, 1, 0, 0, 0], "malformed"),
        ([1, [], 0, 0, 0], "malformed"),
        ({"version": 1}, "malformed"),
        ([], "malformed"),
    ],
)
def test_a_sound_frame_with_the_wrong_contents_is_named(fields, fate):
    with pytest.raises(MessageError) as caught:
        decode(framed(fields))
    assert caught.value.fate == fate


def test_fields_that_a_later_release_appends_are_ignored():
    assert decode(framed([1, 1, 0, 7, 10, 3, b"", "more"])) == messages.Range(0, 7, 10, 3)


def test_the_documented_example_is_what_we_send():
    example = re.search(r"^97 01 01[0-9a-f ]+", (ROOT / "docs/messages.md").read_text(), re.M)
    assert bytes.fromhex(example[0]) == encode(messages.Range(messages.LEO, 7, 10, 1.5))

"""The kernel that reads plain frames, against msgpack's own reader."""

import random
import zlib
from functools import cache

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flight import messages
from flight.core.intake.wire import read_plain
from flight.interface import MEASUREMENT_NAMES
from tests.flight.test_fuzz import damaged
from tests.flight.test_messages import BYTES, HEADER, framed
from tests.flights import clean_inputs, cycle

INTEGERS = st.integers(7, 63).flatmap(lambda bits: st.integers(-(2**bits), 2**bits - 1))
DATA = st.one_of(
    st.builds(messages.Range, *HEADER[:2], INTEGERS, st.floats(allow_nan=False) | INTEGERS, BYTES),
    st.builds(messages.NavState, *HEADER, BYTES, st.binary(min_size=300), INTEGERS, st.none()),
    st.builds(messages.Mark, *HEADER, st.booleans()),
    st.builds(messages.Ranges, *HEADER, BYTES, BYTES, st.booleans()),
)


@cache
def message_record():
    return clean_inputs().task().navigator.core.message


def read(frame):
    record = message_record()
    return record if read_plain(frame, zlib.crc32(frame[:-5]), record) else None


def check_alike(record, message):
    given = message._asdict()
    if (range_m := given.pop("range_m", "absent")) is None:
        assert record.ranges_bytes == record.fix_bytes == 0
        del given["fix"]
    elif range_m != "absent":
        only = record.ranges[0]
        tag_ns = given.get("range_epoch_ns", message.epoch_ns)
        np.testing.assert_equal(
            (record.ranges_bytes, only.epoch_ns, only.range_m), (24, tag_ns, range_m)
        )
        assert MEASUREMENT_NAMES[only.measurement] == messages.LONE_RANGES[type(message)]
    for name, value in given.items():
        if isinstance(value, bytes):
            whole = len(value) // 24 * 24 if name == "ranges" else len(value)
            kept = record.array[name].tobytes()[:whole]
            assert (getattr(record, f"{name}_bytes"), kept) == (len(value), value[: len(kept)])
        else:
            field = {"alive": "is_alive", "more": "has_more"}.get(name, name)
            np.testing.assert_equal(getattr(record, field), value)


@given(DATA)
def test_every_data_message_has_a_plain_frame(message):
    frame = messages.plain_frame(message)
    check_alike(read(frame), messages.decode(frame))
    assert all(read(frame[:cut]) is None for cut in range(0, len(frame), 3))


def test_it_reads_no_frame_that_msgpack_would_refuse_or_read_otherwise():
    chance, count = random.Random(1), 0
    for frame in [frame for frames in clean_inputs().frames[:1000] for frame in frames]:
        fields = bytearray(frame[:-5])
        fields[chance.randrange(24)] = chance.randrange(256)
        sealed = bytes(fields) + b"\xce" + zlib.crc32(fields).to_bytes(4)
        for each in (damaged(frame, chance), sealed):
            if (record := read(each)) is not None:
                check_alike(record, messages.decode(each))
                count += 1
    assert 1000 < count < 3000


@pytest.mark.parametrize("appended", [[], ["from a later release", {"a": 1}]])
def test_a_frame_that_is_not_plain_gives_the_same_solution(appended):
    inputs, solutions = clean_inputs(), []
    for is_plain in (True, False):
        task = inputs.task("joint")
        for from_leo, from_chief in inputs.frames[:3]:
            fields = msgpack.unpackb(from_leo[:-5])
            whole_m = round(fields[5])
            fields[5] = float(whole_m) if is_plain or appended else whole_m
            frame = framed(fields + appended * (not is_plain))
            assert (read(frame) is not None) == is_plain
            solution = cycle(task, frame, from_chief)
        solutions.append(solution.frame)
    assert solutions[0] == solutions[1]

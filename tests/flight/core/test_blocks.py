"""Filters as lists of blocks, and snapshots that store them by name."""

import msgpack
import numpy as np
import pytest

from flight.commands import CommandError
from flight.compiler.arrays import Floats
from flight.compiler.fields import field
from flight.compiler.records import Record, Records
from flight.interface import BY_NAME, Craft
from flight.navigation import fields
from flight.recording.migrations import migrated
from flight.task import Task
from tests.flights import clean_inputs, real_inputs


def planned(inputs, name, **settings):
    navigator = inputs.task(name, **settings).navigator
    return navigator.core.context.plan, navigator.state_names


def biases_of(plan, names, measurement):
    path = plan.paths[plan.path_of[BY_NAME[measurement].code]]
    return {names[bias.row]: bias.share for bias in path.biases[: path.bias_count]}


@pytest.mark.parametrize(
    ("name", "size"), [("differential", 6), ("subtraction", 17), ("joint", 26)]
)
def test_a_release_1_configuration_has_release_1s_states(name, size):
    plan, names = planned(clean_inputs(), name)
    assert plan.size == len(set(names)) == size


def test_rows_and_shares_follow_from_the_declarations():
    plan, names = planned(real_inputs(), "joint")
    assert len(names) == 49
    assert names[plan.orbit_rows[Craft.DRO_B]] == "dro_b.orbit.x_m"
    assert names[plan.clock_rows[Craft.LEO]] == "leo.clock.offset_m"
    assert biases_of(plan, names, "return_b") == {"dro_b.return_b.delay_m": 1}


def test_the_link_table_fixes_the_states_and_the_size_of_the_core():
    plan, names = planned(real_inputs(), "joint", paths=["two_way_b", "difference"])
    assert [name for name in names if "delay" in name] == [
        *("dro_a.range_a.delay_m", "dro_b.range_b.delay_m", "dro_b.return_b.delay_m")
    ]
    assert biases_of(plan, names, "two_way_b") == dict.fromkeys(
        ("dro_b.range_b.delay_m", "dro_b.return_b.delay_m"), 0.5
    )
    assert biases_of(plan, names, "difference") == {
        "dro_a.range_a.delay_m": -1,
        "dro_b.range_b.delay_m": 1,
    }
    small, large = (
        clean_inputs().task().navigator.latest,
        real_inputs().task("joint").navigator.latest,
    )
    assert 4 * len(small.buffer) < len(large.buffer)


def test_a_measurement_that_is_not_in_the_link_table_is_unexpected():
    inputs = clean_inputs()
    task = inputs.task("joint", paths=["range_a", "two_way_b"])
    assert [task.receive(link, frame) for link, frame in enumerate(inputs.frames[0])] == [
        *("unexpected", "filed")
    ]


@pytest.mark.parametrize("paths", [[], "range_a", ["fix_x"], ["range_c"], [1]])
def test_a_link_table_of_anything_but_paths_is_refused(paths):
    with pytest.raises(CommandError, match="paths must be"):
        clean_inputs().task(paths=paths)


class Part(Record):
    d: int


class Old(Record):
    a: int = field(is_narrow=True)
    b: Floats = field(2)
    c: Part


class New(Record):
    c: Part
    e: float
    b: Floats = field(4)
    a: int


def test_stored_fields_open_in_records_that_have_since_grown():
    old, new = Records.allocate(Old, 1), Records.allocate(New, 1)
    old[0].a, old[0].b, old[0].c.d = 1, [-0.0, 2.5], 3
    fields.fill(new, msgpack.unpackb(msgpack.packb(fields.named(old))))
    assert (new[0].a, new[0].c.d, new[0].b.tolist()) == (1, 3, [0, 2.5, 0, 0])
    assert np.signbit(new[0].b[0])


def test_a_snapshot_of_the_flight_filter_goes_on_bit_for_bit():
    inputs = real_inputs()
    task = inputs.task("joint")
    inputs.fly(task, 0, 70)
    for link, frames in enumerate(inputs.frames[72]):
        for frame in frames:
            task.receive(link, frame)
    restored = Task.restore(msgpack.unpackb(msgpack.packb(task.snapshot())))
    assert inputs.fly(restored, 70, 140).frame == inputs.fly(task, 70, 140).frame
    assert restored.housekeeping() == task.housekeeping()


def test_a_snapshot_from_a_later_release_is_refused():
    with pytest.raises(ValueError, match="version, 99"):
        migrated(Task().snapshot() | {"version": 99})


def test_settings_that_cannot_be_honoured_are_refused():
    with pytest.raises(CommandError, match="no planets"):
        clean_inputs().task("joint", planets=True)
    with pytest.raises(CommandError, match="no clock"):
        clean_inputs().task("differential", time_service=True)

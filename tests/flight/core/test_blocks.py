"""Filters as lists of blocks, and snapshots that store them by name."""

import msgpack
import numpy as np
import pytest

from flight.commands import CommandError, checked_arguments
from flight.core.estimation.state_plan import fill_plan
from flight.interface import Craft
from flight.navigation import fields
from flight.recording.migrations import migrated
from flight.task import Task
from tests.flights import clean_inputs, real_inputs


def planned(configuration, name):
    plan = np.zeros(1, layout.PLAN)[0]
    return plan, fill_plan(plan, checked_arguments("configure", configuration | {"filter": name}))


@pytest.mark.parametrize(
    ("name", "size"), [("differential", 6), ("subtraction", 17), ("joint", 26)]
)
def test_a_release_1_configuration_has_release_1s_states(name, size):
    plan, names = planned(clean_inputs().configuration, name)
    assert plan["size"] == len(set(names)) == size


def test_rows_and_signs_follow_from_the_declarations():
    plan, names = planned(real_inputs().configuration, "joint")
    assert len(names) == 49
    assert names[plan["orbit_rows"][Craft.DRO_B]] == "dro_b.orbit.x_m"
    weights = plan["weights"][plan["paths"][3]["measurement"]]
    assert {names[row]: weights[row] for row in np.flatnonzero(weights)} == {
        "dro_b.clock.offset_m": -1,
        "dro_b.return_b.delay_m": 1,
        "leo.clock.offset_m": 1,
    }


def test_stored_fields_open_in_records_that_have_since_grown():
    old = np.array([(1, [-0.0, 2.5], (3,))], [("a", "i4"), ("b", "f8", 2), ("c", [("d", "i8")])])
    new = np.zeros(1, [("c", [("e", "f8"), ("d", "i8")]), ("b", "f8", 4), ("a", "i8")])
    fields.fill(new, msgpack.unpackb(msgpack.packb(fields.named(old))))
    assert (new["a"], new["c"]["d"], new["b"].tolist()) == (1, 3, [[0, 2.5, 0, 0]])
    assert np.signbit(new["b"][0, 0])


def test_renamed_fields_are_stored_under_the_names_of_release_2():
    memories, opened = np.zeros((2, 1), layout.MEMORY)
    memories["matching"]["log_scale"], memories["monitors"]["tested_s"] = 0.5, 60.0
    memories["suspect_nav_states"], memories["uncancelled_variances"] = 2, 9.0
    stored = fields.named(memories)
    assert {"gauges", "chief_doubts", "leaked"} <= set(stored)
    assert "judged_s" in stored["monitors"]
    fields.fill(opened, stored)
    assert opened.tobytes() == memories.tobytes()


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

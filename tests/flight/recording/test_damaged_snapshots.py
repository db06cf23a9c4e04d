"""Snapshots whose checksum is sound, and whose content is not."""

import copy
import math
import shutil
from functools import cache, reduce
from operator import getitem

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flight import recording
from flight.compiler.records import Records
from flight.navigation.checking import SnapshotError
from flight.navigation.fields import limit_of, stored_columns
from flight.node.pacing import Pacing
from flight.recording import Player, Reader, checkpoint
from flight.task import Task
from tests.flight.recording.test_storage import resumed, state  # noqa: F401
from tests.flight.test_commands import burn
from tests.flights import FILTERS, clean_inputs, cycle
from tests.programs import dronav

PARTS = "burns", "inputs", "memories", "observations", "monitors"
ODD_INTEGERS = [-(2**31), -2, -1, 0, 1, 2, 5, 7, 9, 55, 57, 96, 97, 128, 129, 1025, 2**31 - 1]
ODD_FLOATS = [0.0, -1.0, 599.0, -9e9, 9e9, 9e10, 1e300, math.inf, -math.inf, math.nan]
ODD_VALUES = [None, True, "", "x", b"", [], {}, [[]], 0.5, math.nan, 2**63 - 1, 2**64 - 1]
ABSENT = "absent"


def blank_records(snapshot, part):
    """As many as the snapshot stores of one part. Observations and monitors are range B's."""
    task = Task()
    task.command("configure", snapshot["task"]["configuration"])
    core = task.navigator.core
    memories = core.memories[:-1]
    observations = core.inputs.array["observations"][:, : core.context.plan.paths[2].room]
    return {
        "burns": core.context.burns[: snapshot["task"]["navigator"]["burn_count"]],
        "inputs": core.inputs,
        "memories": memories,
        "observations": Records(core.inputs[0].observations.kind, observations),
        "monitors": Records(memories[0].monitors.kind, memories.array["monitors"][:, 0]),
    }[part]


def columns_of(snapshot, part):
    return {name: values for name, _, values in stored_columns(blank_records(snapshot, part))}


@pytest.mark.parametrize("part", PARTS)
def test_every_integer_that_a_snapshot_stores_has_a_limit(part):
    columns = stored_columns(blank_records(sound_snapshot("joint"), part))
    limits = [limit_of(declared) for _, declared, values in columns if values.dtype.kind != "f"]
    assert limits
    assert all(limits)


@cache
def sound_snapshot(filter_name):
    """With a burn that waits, a late frame and an early one."""
    inputs = clean_inputs()
    task = inputs.task(filter_name, horizon_cycles=3)
    task.command("burn", burn(11.5))
    inputs.fly(task, 0, 9)
    cycle(task, None, inputs.frames[9][1])
    task.receive(0, inputs.frames[9][0])
    task.receive(0, inputs.frames[11][0])
    stored = {"task": task.snapshot(), "pacing": Pacing(1e9, 100).stored()}
    return msgpack.unpackb(msgpack.packb(stored))


def paths_in(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from paths_in(value[key], (*path, key))


def put(snapshot, path, value):
    parent = reduce(getitem, path[:-1], snapshot)
    if value == ABSENT:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value


def fill_field(snapshot, part, path, value):
    """Give one field of every live record this value."""
    navigator, values = snapshot["task"]["navigator"], columns_of(snapshot, part)[path]
    values[...] = value
    owner = navigator if part in navigator else navigator["paths"]["range_b"]
    owner[part][path] = [values.dtype.str, list(values.shape), values.tobytes()]


def assert_refused_or_flies(snapshot):
    player = Player()
    try:
        player.restore(snapshot)
    except SnapshotError:
        assert player.task.next_cycle is None
        return
    task, first = player.task, player.task.next_cycle
    if player.pacing:
        Pacing.resumed(player.pacing, first, 0).deadline_ns(first)
    task.navigator.oldest_epoch_ns()
    task.navigator.waiting_burns()
    task.housekeeping()
    assert clean_inputs().fly(task, 10, 15).cycle == first + 4
    msgpack.packb([task.housekeeping(), task.snapshot()])


def damage_a_value(data, snapshot):
    path = data.draw(st.sampled_from(list(paths_in(snapshot))))
    put(snapshot, path, data.draw(st.sampled_from([ABSENT, *ODD_VALUES, *ODD_INTEGERS])))


def damage_a_field(data, snapshot):
    part = data.draw(st.sampled_from(list(PARTS)))
    fields = columns_of(snapshot, part)
    path = data.draw(st.sampled_from(list(fields)))
    odd = ODD_FLOATS if fields[path].dtype.kind == "f" else ODD_INTEGERS
    fill_field(snapshot, part, path, data.draw(st.sampled_from(odd)))


@pytest.mark.parametrize("damage", [damage_a_value, damage_a_field])
@pytest.mark.parametrize("count", [150, pytest.param(5000, marks=pytest.mark.long)])
def test_a_fuzzed_snapshot_is_refused_or_flies_on(damage, count):
    @settings(max_examples=count)
    @given(st.sampled_from(FILTERS), st.data())
    def check(filter_name, data):
        snapshot = copy.deepcopy(sound_snapshot(filter_name))
        damage(data, snapshot)
        assert_refused_or_flies(snapshot)

    check()


DAMAGES = {
    "estimate.columns is 97": lambda s: fill_field(s, "memories", "estimate.columns", 97),
    "the filter's 6 states": lambda s: fill_field(s, "memories", "estimate.size", 7),
    "range_b.counts is -1": lambda s: put(
        s, ("task", "navigator", "paths", "range_b", "counts"), ["<i8", [1], b"\xff" * 8]
    ),
    "innovation_count is 9": lambda s: fill_field(s, "memories", "innovation_count", 9),
    "time_s is nan": lambda s: fill_field(s, "memories", "time_s", math.nan),
    "burn_count must be": lambda s: put(s, ("task", "navigator", "burn_count"), 10**6),
    "a late cycle must be": lambda s: put(s, ("task", "navigator", "late_cycles"), [-(10**15)]),
    "mode must be": lambda s: put(s, ("task", "mode"), 9),
    "'peers' is missing": lambda s: put(s, ("task", "peers"), ABSENT),
    "running is missing": lambda s: put(s, ("task", "navigator", "memories", "is_running"), ABSENT),
    "'period_ns' is missing": lambda s: put(s, ("pacing",), {}),
}


@pytest.mark.parametrize("cause", DAMAGES)
def test_a_checkpoint_that_cannot_be_flown_falls_back_to_the_one_before(state, cause):  # noqa: F811
    position, snapshot = checkpoint.read_checkpoint(state / "checkpoint")
    DAMAGES[cause](snapshot)
    checkpoint.write_checkpoint(state, position, msgpack.packb(snapshot))
    task, details = resumed(state)
    assert cause in details[0]
    assert details[1] == "from checkpoint.previous, at cycle 60"
    inputs = clean_inputs()
    assert inputs.fly(task, 60, 62).frame == inputs.fly(inputs.task(), 0, 62).frame


def add_damaged_segment(folder, cause):
    snapshot = msgpack.unpackb(next(iter(Reader(folder))).payload)
    DAMAGES[cause](snapshot)
    entry = recording.pack_entry(recording.SNAPSHOT, 0, msgpack.packb(snapshot))
    recording.segment_path(folder, 1, 2).write_bytes(recording.SEGMENT_HEADER + entry)


def test_a_segment_that_cannot_be_flown_costs_none_of_the_one_before(state):  # noqa: F811
    add_damaged_segment(state / "recording", "mode must be")
    task, details = resumed(state)
    assert task.next_cycle == 60
    assert "0001-0002.rec: a snapshot is damaged: mode must be" in details[0]


@pytest.mark.parametrize("cause", ["estimate.columns is 97", "'peers' is missing"])
def test_replay_refuses_a_damaged_snapshot_by_its_cause(state, tmp_path_factory, cause):  # noqa: F811
    add_damaged_segment(folder := state / "recording", cause)
    for _ in range(2):  # It comes in mid-flight, and then at the start.
        out = tmp_path_factory.mktemp("replay")
        assert cause in dronav("replay", state, "--out", out, status=2)
        shutil.copy(folder / "0001-0002.rec", folder / "0001-0001.rec")


def test_an_estimate_may_have_fewer_columns_than_states():
    """Release 1's joint filter had 23 for its 26 states in the cycle in which it started."""
    snapshot, player = copy.deepcopy(sound_snapshot("joint")), Player()
    fill_field(snapshot, "memories", "estimate.columns", 23)
    player.restore(snapshot)
    assert player.task.next_cycle == 10

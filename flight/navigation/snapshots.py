"""A core's state as plain data, with every field, state and path under its name.

So a snapshot does not depend on how the core lies in memory, and opens in a later release.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flight.compiler.arrays import Ints
from flight.compiler.fields import Limit
from flight.compiler.records import Records
from flight.core.codes import PEERS, Fate, Gate, Mode
from flight.core.constants import LARGEST_INTEGER, MAX_BURNS, NONE
from flight.core.executive.block import Core, Traffic
from flight.core.state.inputs import Inputs, Observation
from flight.core.state.memory import Memory, Monitor
from flight.core.state.plan import Path
from flight.navigation import fields
from flight.navigation.checking import (
    SnapshotError,
    check_numbers,
    check_records,
    checked_flag,
    checked_integer,
)
from flight.navigation.navigator import Navigator

_PEER_COUNTS = ("heard_cycle", "strikes", "early_cycle", "messages", "bytes")


def traffic_snapshot(traffic: Traffic) -> dict[str, Any]:
    return {
        "peers": [
            {"name": link.label} | {name: getattr(peer, name) for name in peer.fields}
            for link, peer in zip(PEERS, traffic.peers, strict=True)
        ],
        "fates": dict(zip(Fate.labels(), traffic.fates.tolist(), strict=True)),
    }


def restore_traffic(traffic: Traffic, snapshot: Mapping[str, Any]) -> None:
    for link, peer, stored in zip(PEERS, traffic.peers, snapshot["peers"], strict=True):
        peer.alive = checked_flag(f"{link.label}.alive", stored["alive"])
        for name in _PEER_COUNTS:
            setattr(peer, name, checked_integer(f"{link.label}.{name}", stored[name]))
        peer.newest_cycle = checked_integer(
            f"{link.label}.newest_cycle", stored["newest_cycle"], Limit(NONE, LARGEST_INTEGER)
        )
        # Release 0.1.0 kept a sequence number as it came, and the core now clips it.
        sequence = checked_integer(f"{link.label}.sequence", stored["sequence"], Limit(NONE, 2**64))
        peer.sequence = min(sequence, LARGEST_INTEGER)
    for label, count in snapshot["fates"].items():  # A fate that was added later stays at zero.
        traffic.fates[Fate.labelled(label)] = checked_integer(f"the count of {label}", count)


def reported_snapshot(core: Core) -> dict[str, Any]:
    """What the events so far have told."""
    return {
        "mode": int(core.solution.mode),
        "incidents": core.incidents.tolist(),
        "table_expired": core.has_table_expired,
        "catch_up_cycle": core.catch_up_cycle,
    }


def restore_reported(core: Core, snapshot: Mapping[str, Any]) -> None:
    core.solution.mode = Mode(checked_integer("mode", snapshot["mode"], Limit(0, max(Mode))))
    for incident, count in enumerate(snapshot["incidents"]):
        core.incidents[incident] = checked_integer("a count of incidents", count)
    core.has_table_expired = checked_flag("table_expired", snapshot["table_expired"])
    core.catch_up_cycle = checked_integer("catch_up_cycle", snapshot["catch_up_cycle"])


def _live_cycles(navigator: Navigator) -> tuple[Ints, Ints]:
    """The cycles whose inputs, and those whose memories, may yet be read."""
    oldest = navigator.cycle - navigator.horizon_cycles
    of_inputs = np.arange(oldest, oldest + len(navigator.core.inputs))
    return of_inputs, np.arange(oldest - 1, navigator.cycle)


def _observations(path: Path, inputs: Records[Inputs]) -> Records[Observation]:
    return Records(
        Observation, inputs.array["observations"][:, path.first : path.first + path.room]
    )


def _monitors(path: Path, memories: Records[Memory]) -> Records[Monitor]:
    return Records(Monitor, memories.array["monitors"][:, path.index])


def navigator_snapshot(navigator: Navigator) -> dict[str, Any]:
    """The filter's state. The records of each ring are in the order of their cycles."""
    core = navigator.core
    input_cycles, memory_cycles = _live_cycles(navigator)
    inputs = Records(Inputs, core.inputs.array[input_cycles % len(core.inputs)])
    memories = Records(Memory, core.memories.array[memory_cycles % len(core.memories)])
    paths = {
        measurement.name: {
            "counts": fields.packed(inputs.array["counts"][:, path.index]),
            "observations": fields.named(_observations(path, inputs)),
            "monitors": fields.named(_monitors(path, memories)),
        }
        for measurement, path in zip(navigator.measurements, core.context.plan.paths, strict=True)
    }
    return {
        "cycle": core.cycle,
        "gate": int(core.gate),
        "late_cycles": input_cycles[inputs.array["is_late"] != 0].tolist(),
        "surplus_ranges": core.traffic.surplus_ranges,
        "state_names": navigator.state_names,
        "burn_count": len(navigator.burns),
        "burns": fields.named(navigator.burns),
        "inputs": fields.named(inputs),
        "memories": fields.named(memories),
        "paths": paths,
    }


def restore_navigator(navigator: Navigator, snapshot: Mapping[str, Any]) -> None:
    """Restore into a new navigator, which must be discarded if this raises."""
    core = navigator.core
    last_cycle = (LARGEST_INTEGER - navigator.first_epoch_ns) // navigator.step_ns
    navigator.go_to(checked_integer("cycle", snapshot["cycle"], Limit(0, last_cycle)))
    core.gate = Gate(checked_integer("gate", snapshot["gate"], Limit(0, max(Gate))))
    core.traffic.surplus_ranges = checked_integer("surplus_ranges", snapshot["surplus_ranges"])
    burn_count = checked_integer("burn_count", snapshot["burn_count"], Limit(0, MAX_BURNS))
    core.context.burn_count = burn_count
    _restore_records("burns", navigator.burns, snapshot["burns"])

    # These are filled in the order of their cycles, and then turned into their slots of the rings.
    input_cycles, memory_cycles = _live_cycles(navigator)
    inputs, memories = core.inputs.copy(), core.memories[: len(memory_cycles)].copy()
    _restore_records("inputs", inputs, snapshot["inputs"])
    _restore_records("memories", memories, snapshot["memories"])
    _restore_paths(navigator, inputs, memories, snapshot["paths"])
    _check_memories(navigator, memories)
    _put_states_in_order(navigator, memories, snapshot["state_names"])
    core.inputs.array[input_cycles % len(core.inputs)] = inputs.array
    core.memories.array[memory_cycles % len(core.memories)] = memories.array
    core.solution.has_states = navigator.latest.has_states

    in_horizon = Limit(max(core.cycle - navigator.horizon_cycles, 0), core.cycle - 1)
    for stored in snapshot["late_cycles"]:
        cycle = checked_integer("a late cycle", stored, in_horizon)
        navigator.inputs_of(cycle).is_late = True
        core.rewind_cycle = min(core.rewind_cycle, cycle)


def _restore_records(part: str, records: Records[Any], stored: Mapping[str, Any]) -> None:
    fields.fill(records, stored)
    check_records(part, records)


def _restore_paths(
    navigator: Navigator,
    inputs: Records[Inputs],
    memories: Records[Memory],
    stored_paths: Mapping[str, Any],
) -> None:
    names = [each.name for each in navigator.measurements]
    for name, stored in stored_paths.items():
        if name not in names:
            if fields.unpacked(stored["counts"]).any():
                raise SnapshotError(f"it has observations of {name}, which is not one of its paths")
            continue
        path = navigator.core.context.plan.paths[names.index(name)]
        counts = inputs.array["counts"][:, path.index]
        fields.unpack_into(counts, "counts", stored["counts"])
        check_numbers(f"{name}.counts", counts, Limit(0, path.room))
        _restore_records(
            f"{name}.observations", _observations(path, inputs), stored["observations"]
        )
        _restore_records(f"{name}.monitors", _monitors(path, memories), stored["monitors"])


def _check_memories(navigator: Navigator, memories: Records[Memory]) -> None:
    """Check the limits that depend on the configuration."""
    columns, first = memories.array, memories[0]
    estimates, state_count = columns["estimate"], len(navigator.state_names)
    room = Limit(0, len(first.estimate.projection))
    check_numbers("memories.estimate.columns", estimates["columns"], room)
    room = Limit(0, len(first.innovations))
    check_numbers("memories.innovation_count", columns["innovation_count"], room)
    is_in_use = (columns["is_running"] != 0) | (columns["has_states"] != 0)
    is_whole = (estimates["size"] == state_count) & (estimates["columns"] > 0)
    if not is_whole[is_in_use].all():
        raise SnapshotError(f"an estimate does not have the filter's {state_count} states")
    if columns["time_s"].max() > navigator.cycle * navigator.core.context.step_s:
        raise SnapshotError(f"its estimate is of a time after its cycle, {navigator.cycle}")


def _put_states_in_order(
    navigator: Navigator, memories: Records[Memory], stored_names: list[str]
) -> None:
    """Another release may have given the same states other rows."""
    if sorted(stored_names) != sorted(navigator.state_names):
        raise SnapshotError("its states are not those of its filter")
    rows = [stored_names.index(name) for name in navigator.state_names]
    for name in ("state", "root"):
        part = memories.array["estimate"][name]
        part[:, : len(rows)] = part[:, rows]

"""Brings a snapshot of version 2, which release 0.2.0 wrote, up to version 3.

Version 2 had no link table. It had room for four paths and a fix, and a monitor for each of eight
measurements. Version 3 also groups and renames some fields.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flight.commands import checked_arguments
from flight.navigation.fields import StoredArray, packed, unpack_into, unpacked
from flight.recording.migrations.chief_errors import convert_chief_errors

_MONITORED = (
    *("difference", "range_a", "range_b", "fix_x", "fix_y", "fix_z", "return_a", "return_b"),
)
_RANGE_PATHS = "range_a", "range_b", "return_a", "return_b"
_FIXES = "fix_x", "fix_y", "fix_z"
_HEALTH = (
    *("integrity", "last_alarm_s", "relapses", "troubles", "troubled_s", "spell_began_s"),
    "has_lost_clock",
)
_RENAMED = {
    "running": "is_running",
    "converged": "has_converged",
    "guess.state": "guess.relative",
    "incidents": "counts.incidents",
    "verdicts": "counts.frames",
    "range_verdicts": "counts.ranges",
    "integrity_cycles": "counts.cycles",
    **{name: f"health.{name}" for name in _HEALTH},
    **{f"gauges.{name}": f"matching.{name}" for name in ("log_scale", "corrections", "variance")},
    "chief": "chief.motion",
    "chief_covariance": "chief.covariance",
    "chief_doubts": "chief.suspect_nav_states",
    "monitors.judged_s": "monitors.tested_s",
    "ranges.range_m": "ranges.value_m",
    "ranges.frames": "ranges.stands_for_frame",
}
_DROPPED = "incident_total", "estimate.taken", "estimate.projection", "ranges.present"


def as_version_3(snapshot: Mapping[str, Any]) -> Mapping[str, Any]:
    if not (old := snapshot["navigator"]):
        return snapshot
    settings = checked_arguments("configure", snapshot["configuration"])
    horizon = settings["horizon_cycles"]
    input_count, memory_count = 2 * horizon + 2, horizon + 1
    inputs, memories = _renamed(old["inputs"], input_count), _renamed(old["memories"], memory_count)
    paths: dict[str, dict[str, Any]] = {
        name: {"counts": packed(np.zeros(0, int)), "observations": {}, "monitors": {}}
        for name in _MONITORED
    }
    convert_chief_errors(memories, memory_count, settings["filter"])
    _move_ranges(inputs, paths)
    _move_fix(inputs, input_count, paths)
    for field, values in _taken_out(memories, "monitors.").items():
        for code, name in enumerate(_MONITORED[: values.shape[1]]):
            paths[name]["monitors"][field] = packed(values[:, code])
    navigator = {"surplus_ranges": 0, **old, "inputs": inputs, "memories": memories, "paths": paths}
    return {**snapshot, "version": 3, "navigator": navigator}


def _flattened(stored: Mapping[str, Any], prefix: str = "") -> dict[str, StoredArray]:
    flat: dict[str, StoredArray] = {}
    for name, each in stored.items():
        is_record = isinstance(each, Mapping)
        flat |= _flattened(each, f"{prefix}{name}.") if is_record else {prefix + name: each}
    return flat


def _renamed(stored: Mapping[str, Any], count: int) -> dict[str, StoredArray]:
    flat = _flattened(stored)
    fields = {_RENAMED.get(name, name): each for name, each in flat.items() if name not in _DROPPED}
    sigmas = np.zeros((count, 2))
    for column, name in enumerate(("guess.position_sigma_m", "guess.velocity_sigma_m_s")):
        unpack_into(sigmas[:, column], name, fields.pop(name))
    return fields | {"guess.sigmas": packed(sigmas)}


def _taken_out(fields: dict[str, StoredArray], prefix: str) -> dict[str, NDArray[Any]]:
    names = [name for name in fields if name.startswith(prefix)]
    return {name.removeprefix(prefix): unpacked(fields.pop(name)) for name in names}


def _move_ranges(inputs: dict[str, StoredArray], paths: dict[str, dict[str, Any]]) -> None:
    counts = unpacked(inputs.pop("range_counts"))
    for index, name in enumerate(_RANGE_PATHS[: counts.shape[1]]):
        paths[name]["counts"] = packed(counts[:, index])
    for field, values in _taken_out(inputs, "ranges.").items():
        for index, name in enumerate(_RANGE_PATHS[: values.shape[1]]):
            paths[name]["observations"][field] = packed(values[:, index])


def _move_fix(inputs: dict[str, StoredArray], count: int, paths: dict[str, dict[str, Any]]) -> None:
    offsets_s, positions_m = np.zeros((count, 1)), np.zeros((count, len(_FIXES)))
    unpack_into(offsets_s[:, 0], "fix_offset_s", inputs.pop("fix_offset_s"))
    unpack_into(positions_m, "fix_m", inputs.pop("fix_m"))
    counts = inputs.pop("has_fix")
    for axis, name in enumerate(_FIXES):
        observations = {"offset_s": packed(offsets_s), "value_m": packed(positions_m[:, [axis]])}
        paths[name] |= {"counts": counts, "observations": observations}

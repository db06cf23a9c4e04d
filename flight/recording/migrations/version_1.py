"""Brings a snapshot of version 1, which release 0.1.0 wrote, up to version 2."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flight.compiler.arrays import Structured
from flight.navigation.fields import packed

# Version 1 stored these records as they lay in memory.
_GUESS = [
    *(("time_s", "<f8"), ("state", "<f8", 6)),
    *(("position_sigma_m", "<f8"), ("velocity_sigma_m_s", "<f8")),
]
_BURN = [("time_s", "<f8"), ("satellite", "<i8"), ("delta_v_m_s", "<f8", 3), ("sigma_m_s", "<f8")]
_CONTEXT = np.dtype([("settings", "V240"), ("burn_count", "<i8"), ("burns", _BURN, 16)])
_INPUTS = np.dtype(
    [
        *((name, "<i8") for name in ("has_nav_state", "has_fix", "gate", "order")),
        ("ranges", [("present", "<i8"), ("offset_s", "<f8"), ("range_m", "<f8")], 2),
        *(("fix_offset_s", "<f8"), ("fix_m", "<f8", 3), ("fix_sigma_m", "<f8")),
        *(("nav_state", "<f8", 17), ("nav_covariance", "<f8", 153), ("guess", _GUESS)),
    ]
)
_STATES = [
    *((name, "<f8", 6) for name in ("relative", "absolute")),
    *((name, "<f8", 21) for name in ("relative_covariance", "absolute_covariance")),
]
_INNOVATION = [
    *((name, "<f8") for name in ("offset_s", "value_m", "sigma_m")),
    *((name, "<i4") for name in ("measurement", "verdict")),
]
_ESTIMATE = [
    *(("size", "<i8"), ("columns", "<i8"), ("state", "<f8", 26), ("padding", "<f8", 4)),
    *(("projection", "<f8", 48), ("root", "<f8", (26, 48))),
]
_MEMORY = np.dtype(
    [
        *((name, "<i8") for name in ("mode", "has_states", "innovation_count", "incident_total")),
        *(("incidents", "<i8", 5), ("verdicts", "<i8", 7)),
        *(("states", _STATES), ("innovations", _INNOVATION, 5)),
        *(("running", "<i8"), ("converged", "<i8")),
        *((name, "<f8") for name in ("time_s", "last_used_s", "last_alarm_s")),
        *(("relapses", "<i8"), ("guess", _GUESS)),
        ("monitors", [(name, "<f8") for name in ("mean", "energy", "latest_m", "size_m")], 6),
        *(("chief", "<f8", 6), ("chief_covariance", "<f8", 21), ("chief_doubts", "<i8")),
        *(("padding", "<f8", 3), ("estimate", _ESTIMATE)),
    ]
)
_ORBIT = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
_DRO = (*(f"orbit.{each}" for each in _ORBIT), "radiation.cr", "clock.offset_m", "clock.drift_m_s")
_A, _B = ([f"{craft}.{each}" for each in _DRO] for craft in ("dro_a", "dro_b"))
_LEO = [f"leo.{each}" for each in (*_DRO[:7], "air.density_scale")]
_STATE_NAMES = {
    "differential": [f"dro_b.relative_orbit.{each}" for each in _ORBIT],
    "joint": _A + _LEO + _B,
    "subtraction": _B + _LEO,
}


def _named(records: Structured) -> dict[str, Any]:
    """Version 2 has a map for a record within a record, and else an array."""
    columns = {name: records[name] for name in records.dtype.names or () if name != "padding"}
    return {
        name: _named(values) if values.dtype.names else packed(values)
        for name, values in columns.items()
    }


def as_version_2(snapshot: Mapping[str, Any]) -> Mapping[str, Any]:
    if not (old := snapshot["navigator"]):
        return snapshot
    # That release took the first range of each cycle, so its flights go on doing so.
    configuration = snapshot["configuration"] | {"ranges_per_cycle": 1}
    context = np.frombuffer(old["contexts"], _CONTEXT, 1)[0]
    inputs, memories = (
        np.frombuffer(old["inputs"], _INPUTS),
        np.frombuffer(old["memories"], _MEMORY),
    )
    oldest = old["cycle"] - configuration["horizon_cycles"] - 1
    slots = np.arange(oldest, oldest + len(inputs)) % len(inputs)
    navigator = {
        **{key: old[key] for key in ("cycle", "gate", "late_cycles")},
        "state_names": _STATE_NAMES[configuration["filter"]],
        "burns": _named(context["burns"][: context["burn_count"]]),
        "burn_count": int(context["burn_count"]),
        "inputs": _inputs(inputs[np.roll(slots, -1)]),
        "memories": _named(memories[slots[: configuration["horizon_cycles"] + 1]]),
    }
    return {**snapshot, "configuration": configuration, "navigator": navigator}


def _inputs(inputs: Structured) -> dict[str, Any]:
    """Each path had room for one range. Range B had a frame to itself, and its fix came first."""
    heard = inputs["ranges"]
    ranges = [("offset_s", "<f8"), ("range_m", "<f8"), ("frames", "<i4")]
    kind = [("range_counts", "<i8", 2), ("fix_rank", "<f8"), ("ranges", ranges, (2, 1))]
    changed = np.zeros(len(inputs), kind)
    changed["range_counts"], changed["fix_rank"] = (
        heard["present"],
        1e4 * (1 - heard["present"][:, 1]),
    )
    for name in ("offset_s", "range_m"):
        changed["ranges"][name] = heard[name][..., None]
    changed["ranges"]["frames"][:, 1] = 1
    return _named(inputs) | _named(changed)

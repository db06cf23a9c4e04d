"""What the numbers of a snapshot may be.

Kernels do not check their indices, and a checksum shows only that a snapshot is as it was written.
So a snapshot is held to these limits before any kernel sees it.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from numpy.typing import NDArray

from flight.compiler.arrays import Records
from flight.core import layout, names
from flight.core.math.square_root import MAX_COLUMNS, MAX_STATES


class SnapshotError(ValueError):
    """A stored snapshot cannot be flown."""


@contextmanager
def reading_snapshot() -> Iterator[None]:
    """Any part of a snapshot may be missing or of the wrong type. Each becomes a SnapshotError."""
    try:
        yield
    except SnapshotError:
        raise
    except KeyError as error:
        raise SnapshotError(f"the key {error} is missing or unknown") from error
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise SnapshotError(f"it is malformed ({error})") from error


class Limit(NamedTuple):
    """Both ends are allowed. A NaN is within no limit."""

    low: float
    high: float


def index_into(choices: tuple[str, ...]) -> Limit:
    return Limit(0, len(choices) - 1)


FLAG = Limit(0, 1)
COUNT = Limit(0, names.LARGEST_INTEGER)
_TIME_S = Limit(-1e10, 1e10)  # From the flight's first epoch. No two epochs are further apart.
_TIME_OR_NEVER_S = Limit(-math.inf, 1e10)
_TAG_OFFSET_S = Limit(-600.0, 600.0)  # From a cycle's epoch; the intake allows less.
_STATE = Limit(-1e11, 1e11)  # In SI units. A step rolls back any result beyond this.
_COVARIANCE = Limit(-1e23, 1e23)

# By the part of the snapshot, and then by the path of the field in `layout`. Every integer field
# must be listed. A float is listed if it bounds a loop, is turned into an integer, or is a state.
LIMITS: Mapping[str, Mapping[str, Limit]] = {
    "burns": {
        "time_s": _TIME_S,
        "satellite": index_into(names.SATELLITE_NAMES),
        "delta_v_m_s": Limit(-1e3, 1e3),
        "sigma_m_s": Limit(0.0, 1e3),
    },
    "inputs": {
        "has_nav_state": FLAG,
        "has_fix": FLAG,
        "gate": index_into(names.GATE_NAMES),
        "order": Limit(layout.NO_ORDER, layout.RESTART_FROM_GUESS),
        "range_counts": Limit(0, names.MAX_RANGES_PER_CYCLE),
        "fix_offset_s": _TAG_OFFSET_S,
        "fix_m": _STATE,
        "nav_state": _STATE,
        "nav_covariance": _COVARIANCE,
        "guess.time_s": _TIME_S,
        "guess.state": _STATE,
        "ranges.offset_s": _TAG_OFFSET_S,
        "ranges.range_m": _STATE,
        "ranges.frames": FLAG,
        "ranges.verdict": index_into(names.VERDICT_NAMES),
    },
    "memories": {
        "mode": index_into(names.MODE_NAMES),
        "has_states": FLAG,
        "innovation_count": Limit(0, layout.MEMORY["innovations"].shape[0]),
        "incident_total": COUNT,
        "incidents": COUNT,
        "verdicts": COUNT,
        "range_verdicts": COUNT,
        "states.relative": _STATE,
        "innovations.measurement": index_into(names.MEASUREMENT_NAMES),
        "innovations.verdict": index_into(names.VERDICT_NAMES),
        "running": FLAG,
        "converged": FLAG,
        "time_s": _TIME_S,
        "started_s": _TIME_S,
        "last_used_s": _TIME_S,
        "last_return_s": _TIME_OR_NEVER_S,
        "last_alarm_s": _TIME_OR_NEVER_S,
        "relapses": COUNT,
        "integrity": index_into(names.INTEGRITY_NAMES),
        "integrity_cycles": COUNT,
        "troubles": COUNT,
        "has_lost_clock": FLAG,
        "guess.time_s": _TIME_S,
        "guess.state": _STATE,
        "monitors.used": COUNT,
        "monitors.run_length": COUNT,
        "matching.log_scale": Limit(-100.0, 100.0),
        "chief": _STATE,
        "suspect_nav_states": COUNT,
        "is_coupled": FLAG,
        "estimate.size": Limit(0, MAX_STATES),
        "estimate.columns": Limit(0, MAX_COLUMNS),
        "estimate.compressions": COUNT,
        "estimate.state": _STATE,
        "estimate.root": _STATE,
    },
}


def checked_integer(name: str, value: object, limit: Limit = COUNT) -> int:
    if type(value) is not int or not limit.low <= value <= limit.high:
        raise SnapshotError(f"{name} must be an integer from {limit.low} to {limit.high}")
    return value


def checked_flag(name: str, value: object) -> bool:
    if type(value) is not bool:
        raise SnapshotError(f"{name} must be true or false")
    return value


def numbers_by_path(records: Records, prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """Each field that a snapshot stores, with those of inner records as `estimate.size`."""
    for name in records.dtype.names or ():
        if records[name].dtype.names:
            yield from numbers_by_path(records[name], f"{prefix}{name}.")
        elif name != "padding":
            yield prefix + name, records[name]


def check_records(part: str, records: Records) -> None:
    for path, values in numbers_by_path(records):
        if (limit := LIMITS[part].get(path)) is None:
            continue
        is_within = (values >= limit.low) & (values <= limit.high)
        if not is_within.all():
            raise SnapshotError(
                f"{part}.{path} is {values[~is_within][0]}, and must be from {limit.low:g} to "
                f"{limit.high:g}"
            )


def check_estimates(memories: Records, state_count: int) -> None:
    """An estimate that is in use has the filter's states, and some uncertainty."""
    estimates = memories["estimate"]
    is_in_use = (memories["running"] != 0) | (memories["has_states"] != 0)
    is_whole = (estimates["size"] == state_count) & (estimates["columns"] > 0)
    if not is_whole[is_in_use].all():
        raise SnapshotError(f"an estimate does not have the filter's {state_count} states")

"""Finds the figures of a profile that cannot be true, whether it is new or stored."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ground_sim.analysis.timing_statistics import PERCENTILES
from hil.profile.figures import DISTRIBUTIONS, SCALARS, Summary

_NEVER_ZERO = (
    *("cycle_us", "unmeasured_cycle_us", "latency_us", "bare_latency_us", "paced_latency_us"),
    *("rate_hz", "cycles", "max_rate_hz", "throughput_hz"),
    *("peak_rss_mb", "warm_start_s", "cold_start_s"),
)
# A range may be tagged a little after the epoch of its cycle, and so have a negative age.
_SIGNED = ("margin_us", "data_age_s")
_COUNTS_OF_CYCLES = ("measured_cycles", "unmeasured_cycles", "deadline_misses", "empty_loop_misses")


def impossible_figures(summary: Summary) -> dict[str, str]:
    """What is wrong with each figure or distribution that cannot be true, by its name."""
    faults: dict[str, str] = {}
    for name in (*DISTRIBUTIONS, *SCALARS):
        if summary.get(name) is not None and (fault := next(_faults(name, summary), None)):
            faults[name] = fault
    return faults


def _faults(name: str, summary: Summary) -> Iterator[str]:
    """Only the first may be asked for, since each check relies on those before it."""
    if name in SCALARS:
        values = {name: summary[name]}
    elif isinstance(summary[name], dict):
        found = {f"{name}.{each}": summary[name].get(each) for each in PERCENTILES}
        values = {key: value for key, value in found.items() if value is not None}
    else:
        yield f"{name} is not a table of percentiles"
    for key, value in values.items():
        if not _is_number(value):
            yield f"{key} is {value!r:.40}, which is not a finite number"
        if (value < 0 and name not in _SIGNED) or (value == 0 and name in _NEVER_ZERO):
            yield f"{key} is {value:g}"
    for lower, higher in pairwise(values):
        if values[lower] > values[higher]:
            yield f"{lower} is above {higher}"
    cycles: Any = summary.get("cycles")
    if name in _COUNTS_OF_CYCLES and _is_number(cycles) and summary[name] > cycles:
        yield f"{name} is {summary[name]:g}, of {cycles:g} cycles"


def _is_number(value: object) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return type(value) is int and abs(value) < 2**63

"""Finds the figures of a profile that cannot be true, whether it is new or stored."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

from ground_sim.analysis.timing_statistics import PERCENTILES

# A summary's measured figures are told from its descriptions by how their names end.
_FIGURE_ENDINGS = (
    *("_us", "_hz", "_mb", "_bytes", "_percent", "_start_s", "_age_s"),
    *("cycles", "_misses", "_frames"),
)
_SINGLE_TIMES = ("period_us", "margin_us")
_NEVER_ZERO = (
    *("cycle_us", "unmeasured_cycle_us", "latency_us", "bare_latency_us", "paced_latency_us"),
    *("rate_hz", "cycles", "max_rate_hz", "throughput_hz"),
    *("peak_rss_mb", "warm_start_s", "cold_start_s"),
)
# A range may be tagged a little after the epoch of its cycle, and so have a negative age.
_SIGNED = ("margin_us", "data_age_s")
_COUNTS_OF_CYCLES = ("measured_cycles", "unmeasured_cycles", "deadline_misses", "empty_loop_misses")


def is_distribution(name: str) -> bool:
    """Whether a summary gives the figure of this name as a table of percentiles."""
    return name.endswith(("_us", "_age_s")) and name not in _SINGLE_TIMES


def impossible_figures(summary: Mapping[str, Any]) -> dict[str, str]:
    """What is wrong with each figure or distribution that cannot be true, by its name."""
    faults: dict[str, str] = {}
    for name, value in summary.items():
        is_measured = name.endswith(_FIGURE_ENDINGS) and value is not None
        if is_measured and (fault := next(_faults(name, summary), None)):
            faults[name] = fault
    return faults


def _faults(name: str, summary: Mapping[str, Any]) -> Iterator[str]:
    """Only the first may be asked for, since each check relies on those before it."""
    if not is_distribution(name):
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

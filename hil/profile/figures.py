"""A profile's figures by name, as tables, side by side, and against a budget."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flight.commands import unknown
from flight.storage.recording import STAGES
from ground_sim.common.errors import InputError
from ground_sim.report.rows import Rows, in_full
from ground_sim.results import output

PERCENTILES = {"p50": 50.0, "p99": 99.0, "p999": 99.9, "max": 100.0}
DISTRIBUTIONS = {
    **{f"{stage}_us": f"  {stage}" for stage in STAGES},
    "step_us": "Step (propagate and update)",
    "cycle_us": "Cycle (all six stages)",
    "unmeasured_step_us": "Step with no measurement",
    "unmeasured_cycle_us": "Cycle with no measurement",
    "jitter_us": "Wake-up jitter",
    "empty_loop_jitter_us": "  of an empty loop",
    "latency_us": "Latency, range due to solution back",
    "bare_latency_us": "  of a bare pyzmq exchange",
}
SCALARS = {
    "rate_hz": "Rate (Hz)",
    "cycles": "Cycles",
    "measured_cycles": "  with a measurement",
    "unmeasured_cycles": "  with none",
    "deadline_misses": "Deadline misses",
    "empty_loop_misses": "  of an empty loop",
    "max_rate_hz": "Highest rate sustained (Hz)",
    "throughput_hz": "Lockstep throughput (Hz)",
    "cpu_percent": "CPU (% of a core)",
    "peak_rss_mb": "Peak memory (MB)",
    "warm_start_s": "Warm start (s)",
    "cold_start_s": "Cold start (s)",
    "leo_link_bytes": "Bytes a cycle, from the LEO",
    "dro_a_link_bytes": "Bytes a cycle, from DRO-A",
    "solution_link_bytes": "Bytes a cycle, of solutions",
}
_KEYS = [*(f"{name}.{each}" for name in DISTRIBUTIONS for each in PERCENTILES), *SCALARS]
_FLOORS = ("max_rate_hz", "throughput_hz")  # Where more is better.


def figure(summary: Mapping[str, Any], key: str) -> float | None:
    name, _, percentile = key.partition(".")
    value: Any = summary.get(name)
    return value.get(percentile) if percentile and value else value  # type: ignore[no-any-return]


def distribution_rows(summary: Mapping[str, Any]) -> Rows:
    rows = [[label, *summary[key].values()] for key, label in DISTRIBUTIONS.items() if summary[key]]
    return [["Microseconds", "p50", "p99", "p99.9", "max"], *rows]


def scalar_rows(summary: Mapping[str, Any]) -> Rows:
    setup = [
        [f"Set-up: {name.replace('_', ' ')}", how] for name, how in summary["realtime"].items()
    ]
    rows = [["Scenario", scenario_label(summary)]]
    rows += [[label, summary[key]] for key, label in SCALARS.items()]
    return [[f"{summary['filter']} filter", f"on {summary['machine']}"], *rows, *setup]


def scenario_label(summary: Mapping[str, Any]) -> str:
    """Releases 1 and 2 flew only the standard workload, and their profiles do not name it."""
    name = "standard workload" if summary.get("is_standard_workload", True) else summary["scenario"]
    settings = (f"{key}={in_full(value)}" for key, value in summary.get("settings", {}).items())
    return ", ".join([name, *settings])


def load_profile(path: Path) -> dict[str, Any]:
    summary = output.read_json(path if path.is_file() else path / output.SUMMARY)
    if "cycle_us" not in summary:
        raise InputError(f"{path} is not a profile")
    return summary


def comparison_rows(profiles: Sequence[tuple[str, Mapping[str, Any]]]) -> Rows:
    rows = []
    for key in _KEYS:
        first, second = (figure(summary, key) for _, summary in profiles)
        if first is not None or second is not None:
            rows.append(
                [key, first, second, second / first if first and second is not None else None]
            )
    return [["", *(name for name, _ in profiles), "ratio"], *rows]


def parse_budget(texts: Sequence[str]) -> dict[str, float]:
    limits = {}
    for text in (part for each in texts for part in each.split(",")):
        key, _, limit = (part.strip() for part in text.partition("="))
        if key not in _KEYS:
            raise InputError(f"--budget takes KEY=LIMIT: {unknown('figure', key, _KEYS)}")
        try:
            limits[key] = float(limit)
        except ValueError:
            limits[key] = math.nan
        if not math.isfinite(limits[key]):
            raise InputError(f"--budget {key}: {limit!r} is not a number")
    return limits


def breaches(summary: Mapping[str, Any], limits: Mapping[str, float]) -> list[str]:
    found = []
    for key, limit in limits.items():
        if (value := figure(summary, key)) is None:
            found.append(f"{key} was not measured")
        elif value < limit if key in _FLOORS else value > limit:
            found.append(f"{key} is {value:g}, and the budget is {limit:g}")
    return found

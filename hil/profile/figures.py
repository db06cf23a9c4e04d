"""A profile's figures by name, and as tables."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from ground_sim.analysis.timing_statistics import PERCENTILES
from ground_sim.report.rows import Rows, in_full, shown
from ground_sim.report.timing_report import TIME_LABELS

# The content of a profile's summary.json. Those of earlier releases lack some of the keys.
Summary: TypeAlias = Mapping[str, Any]

_OF_MESSAGES = ("latency_us", "data_age_s")
DISTRIBUTIONS = {
    **{name: label for name, label in TIME_LABELS.items() if name not in _OF_MESSAGES},
    "empty_loop_jitter_us": "  of an empty loop",
    "latency_us": TIME_LABELS["latency_us"],
    "bare_latency_us": "  of a bare pyzmq exchange",
    "paced_latency_us": "  of the paced flight",
    "data_age_s": TIME_LABELS["data_age_s"],
}
SCALARS = {
    "rate_hz": "Rate (Hz)",
    "period_us": "Period (µs)",
    "margin_us": "Least margin, restarts apart (µs)",
    "cycles": "Cycles",
    "measured_cycles": "  with a measurement",
    "unmeasured_cycles": "  with none",
    "deadline_misses": "Deadline misses",
    "restart_misses": "  while catching up after a restart",
    "empty_loop_misses": "  of an empty loop",
    "lost_frames": "Frames too early or too late to use",
    "max_rate_hz": "Highest rate sustained (Hz)",
    "throughput_hz": "Lockstep throughput (Hz)",
    "cpu_percent": "CPU (% of a core)",
    "peak_rss_mb": "Peak memory (MB)",
    "warm_start_s": "Warm start (s)",
    "cold_start_s": "Cold start, or a target's compile time (s)",
    "leo_link_bytes": "Bytes a cycle, from the LEO",
    "dro_a_link_bytes": "Bytes a cycle, from DRO-A",
    "solution_link_bytes": "Bytes a cycle, of solutions",
}
KEYS = [*(f"{name}.{each}" for name in DISTRIBUTIONS for each in PERCENTILES), *SCALARS]
FLOORS = ("max_rate_hz", "throughput_hz", "margin_us")  # More of these is better.


def figure(summary: Summary, key: str) -> float | None:
    name, _, statistic = key.partition(".")
    value: Any = summary.get(name)
    found: float | None = value.get(statistic) if statistic and value is not None else value
    return found


def scenario_label(summary: Summary) -> str:
    """Profiles of 0.1.0 and 0.2.0 name no scenario, as they all flew the standard workload."""
    is_standard = summary.get("is_standard_workload", True)
    name = "standard workload" if is_standard else str(summary.get("scenario"))
    settings = (f"{key}={in_full(value)}" for key, value in summary.get("settings", {}).items())
    return ", ".join([name, *settings])


def pace(step_s: float, rate_hz: float) -> str:
    """Whether the filter's steps take as long as they would in flight."""
    speed = step_s * rate_hz
    if math.isclose(speed, 1.0, rel_tol=0.005):  # A rate of 1/60 Hz is typed as 0.0167.
        return "real time"
    return "sped up" if speed > 1 else "slowed down"


def pace_label(summary: Summary) -> str | None:
    step_s, rate_hz = summary.get("step_s"), summary.get("rate_hz")
    if not (step_s and rate_hz):
        return None
    how, speed = pace(step_s, rate_hz), float(step_s * rate_hz)
    if how == "real time":
        return f"{step_s:g} s each, in real time"
    return f"{step_s:g} s each, {how} by a factor of {shown(max(speed, 1 / speed))}"


def scalar_rows(summary: Summary) -> Rows:
    values = dict(summary)
    if summary.get("max_rate_is_lower_bound"):
        values["max_rate_hz"] = f"at least {shown(summary.get('max_rate_hz'))}"
    if summary.get("peak_rss_is_sampled"):
        values["peak_rss_mb"] = f"{shown(summary.get('peak_rss_mb'))}, sampled"
    rows = [[label, values.get(key)] for key, label in SCALARS.items()]
    place = f"on {summary.get('machine')}"
    if summary.get("is_recorded_flight"):  # It never has the figures of a profile's other phases.
        rows = [[label, value] for label, value in rows if value is not None]
        place = f"flight {summary.get('flight')}"
    heading = [f"{summary.get('filter')} filter", place]
    return [heading, *rows, *_condition_rows(summary)]


def _condition_rows(summary: Summary) -> Rows:
    conditions = {"Scenario": scenario_label(summary), "Steps": pace_label(summary)}
    if share := summary.get("load_share"):
        conditions["Load"] = f"{100 * share:g} % of each core"
    conditions["Throttling"] = summary.get("throttling")
    if (drift_ppm := summary.get("clock_drift_ppm")) is not None:
        sigma_ppm = shown(summary.get("clock_drift_sigma_ppm"))
        conditions["Drift of the node's clock (ppm)"] = f"{shown(drift_ppm)}, sigma {sigma_ppm}"
    for name, outcome in summary.get("realtime", {}).items():
        conditions[f"Set-up: {name.replace('_', ' ')}"] = outcome
    return [[label, value] for label, value in conditions.items() if value is not None]

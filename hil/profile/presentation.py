"""A profile's HTML report, and its trace in the JSON format that Perfetto opens."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from flight.common.arrays import Floats
from flight.common.files import write_whole
from flight.storage.recording import STAGES
from ground_sim.report.charts.chart import BLUE, GREY, RED, Chart, ChartMark, Dots, Histogram, Level
from ground_sim.report.page import Page
from ground_sim.report.rows import shown
from ground_sim.results.output import REPORT
from hil.profile.figures import (
    DISTRIBUTIONS,
    Summary,
    distribution_rows,
    pace_label,
    scalar_rows,
    scenario_label,
)
from hil.profile.timings import INTAKE_STAGES, Timings

TRACE = "trace.json"
_TRACED_CYCLES, _TRACED_SLOWEST = 10_000, 1000
_BASELINES = {
    "step_us": "unmeasured_step_us",
    "cycle_us": "unmeasured_cycle_us",
    "jitter_us": "empty_loop_jitter_us",
    "latency_us": "bare_latency_us",
}
_NODE, _BASELINE = "The node", "Baseline"
_COLOURS = {_NODE: BLUE, _BASELINE: GREY}
_LEAST_US = 0.05  # A logarithmic axis has no zero.


def write_report(
    folder: Path, summary: Summary, samples_us: Mapping[str, Floats], timings: Timings
) -> None:
    deadline_us = 1e6 / summary["rate_hz"]
    verdict = _verdict(summary, deadline_us)
    page = Page("dronav profile", _subtitle(summary), summary.get("warnings", ()), verdict)
    note = (
        "A cycle must end before the next is due. This is the time from when each cycle was due "
        "until its solution had gone: waking, reading the links, and the stages that follow."
    )
    page.add("Against the deadline", note, _against_deadline(timings, deadline_us))
    note = (
        "Stages and jitter are from paced running, and latency from lockstep at the same rate. "
        "The stages, the step and the cycle count only cycles that took a measurement. A "
        "percentile is left out where there are too few cycles to show it."
    )
    page.add("Times", note, rows=distribution_rows(summary))
    page.add("Resources", rows=scalar_rows(summary))
    note = (
        "Cycles are counted on a logarithmic axis, so that one slow cycle shows. The baseline is "
        "an empty loop, a bare exchange, or the cycles with no measurement."
    )
    page.add("Histograms", note, _histograms(samples_us, list(_BASELINES), deadline_us))
    stages = [f"{stage}_us" for stage in STAGES]
    page.add("By stage", "", _histograms(samples_us, stages), columns=3)
    charts = _over_time(samples_us, timings, deadline_us)
    page.add("Over time", "Every cycle, of both kinds.", charts, columns=1)
    page.add_origin(summary)
    page.write(folder / REPORT)


def _subtitle(summary: Summary) -> str:
    flown = f"{summary['cycles']} cycles at {summary['rate_hz']:g} Hz, on {summary['node']}."
    steps = f" Steps: {label}." if (label := pace_label(summary)) else ""
    return f"{flown} Scenario: {scenario_label(summary)}.{steps}"


def _verdict(summary: Summary, deadline_us: float) -> list[str]:
    deadline, misses = f"deadline of {shown(deadline_us)} µs", summary["deadline_misses"]
    if not misses:
        return [f"Every cycle met its {deadline}."]
    baseline = summary["empty_loop_misses"]
    beside = "" if baseline is None else f" An empty loop beside the node missed {baseline}."
    share = f"That is {misses / summary['cycles']:.2%} of them.{beside}"
    return [f"{misses} of {summary['cycles']} cycles missed their {deadline}.", share]


def _levels(deadline_us: float, times_us: Floats, axis: Literal["x", "y"]) -> list[Level]:
    """The deadline, and the worst time if that is beyond it.

    plotly ends a logarithmic axis just past its highest level, which would hide the worst misses.
    """
    levels = [Level(f"Deadline, {shown(deadline_us)} µs", deadline_us, axis, colour=RED)]
    if (worst_us := float(times_us.max())) > deadline_us:
        levels.append(Level("Worst", worst_us, axis, colour=GREY))
    return levels


def _against_deadline(timings: Timings, deadline_us: float) -> list[Chart]:
    done_us, title = timings.done_ns / 1e3, DISTRIBUTIONS["done_us"]
    by_cycle = _by_cycle(title, done_us, deadline_us)
    # The misses are a series of their own, so that thinning the many other dots drops none.
    if len(missed := np.flatnonzero(done_us > deadline_us)):
        crosses = Dots("Missed", missed, done_us[missed], "cross", colour=RED)
        by_cycle = replace(by_cycle, marks=[*by_cycle.marks, crosses])
    return [by_cycle, _histogram(title, {_NODE: done_us}, deadline_us)]


def _histograms(
    samples_us: Mapping[str, Floats], names: list[str], deadline_us: float | None = None
) -> list[Chart]:
    charts = []
    for name in names:
        keys = {_NODE: name, _BASELINE: _BASELINES.get(name, "")}
        if found := {who: samples_us[key] for who, key in keys.items() if key in samples_us}:
            charts.append(_histogram(DISTRIBUTIONS[name].strip(), found, deadline_us))
    return charts


def _histogram(title: str, samples_us: Mapping[str, Floats], deadline_us: float | None) -> Chart:
    floored = {who: np.maximum(values, _LEAST_US) for who, values in samples_us.items()}
    together = np.concatenate(list(floored.values()))
    edges = np.geomspace(together.min() / 1.1, together.max() * 1.1, 60)
    marks: list[ChartMark] = [
        Histogram(who, edges, np.histogram(values, edges)[0], colour=_COLOURS[who])
        for who, values in floored.items()
    ]
    marks += _levels(deadline_us, together, "x") if deadline_us else []
    counts = 0.5, 2.0 * max(map(len, floored.values()))
    return Chart(
        title, marks, "Time (µs)", log_x=True, log_y=True, y_range=counts, zooms_alone=True
    )


def _over_time(
    samples_us: Mapping[str, Floats], timings: Timings, deadline_us: float
) -> list[Chart]:
    samples_us = {**samples_us, "cycle_us": timings.stages_ns.sum(axis=1) / 1e3}
    names = "cycle_us", "jitter_us", "latency_us"
    return [_by_cycle(DISTRIBUTIONS[name], samples_us[name], deadline_us) for name in names]


def _by_cycle(title: str, times_us: Floats, deadline_us: float) -> Chart:
    dots = Dots(_NODE, np.arange(len(times_us)), np.maximum(times_us, _LEAST_US), colour=BLUE)
    marks = [dots, *_levels(deadline_us, times_us, "y")]
    return Chart(f"{title} (µs)", marks, "Cycle", log_y=True)


def write_trace(folder: Path, timings: Timings) -> None:
    """The first cycles and the slowest. A cycle's stages are drawn end to end."""
    totals_ns, done_ns = timings.stages_ns.sum(axis=1), timings.done_ns
    slowest = np.argsort(done_ns)[-_TRACED_SLOWEST:]
    starts_ns = timings.began_ns - timings.stages_ns[:, :INTAKE_STAGES].sum(axis=1)
    events: list[dict[str, Any]] = [
        {"ph": "M", "pid": 1, "tid": 1, "name": "process_name", "args": {"name": "DRO-B"}}
    ]

    def add(name: str, start_ns: int, span_ns: int, **more: object) -> None:
        times = {"ts": start_ns / 1e3, "dur": span_ns / 1e3}
        events.append({"ph": "X", "pid": 1, "tid": 1, "name": name, **times, **more})

    end_ns = 0
    for cycle in np.union1d(np.arange(min(len(totals_ns), _TRACED_CYCLES)), slowest).tolist():
        end_ns = max(int(starts_ns[cycle] - starts_ns[0]), end_ns)
        details = {
            "cycle": cycle,
            "late_us": timings.late_ns[cycle] / 1e3,
            "done_us": done_ns[cycle] / 1e3,
            "measured": bool(timings.is_measured[cycle]),
        }
        add("cycle", end_ns, int(totals_ns[cycle]), args=details)
        for stage, span_ns in zip(STAGES, timings.stages_ns[cycle].tolist(), strict=True):
            add(stage, end_ns, span_ns)
            end_ns += span_ns
    write_whole(folder / TRACE, json.dumps({"displayTimeUnit": "ns", "traceEvents": events}))

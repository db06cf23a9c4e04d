"""The tables and charts of a flight's timing, for the report on a run, a replay or a profile."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from flight.compiler.arrays import Floats
from flight.messages import DRO_A, LEO
from flight.recording.segments import STAGES
from ground_sim.analysis.results.timing import Timing
from ground_sim.analysis.timing import known, timing_figures
from ground_sim.analysis.timing_statistics import PERCENTILES, distribution
from ground_sim.report.charts.chart import BLUE, ORANGE, RED, Chart, ChartMark, Dots, Level
from ground_sim.report.page import Page
from ground_sim.report.rows import Rows, shown

TIME_LABELS = {
    **{f"{stage}_us": f"  {stage}" for stage in STAGES},
    "step_us": "Step (propagate and update)",
    "cycle_us": "Cycle (all six stages)",
    "unmeasured_step_us": "Step with no measurement",
    "unmeasured_cycle_us": "Cycle with no measurement",
    "done_us": "From due to done",
    "jitter_us": "Wake-up jitter",
    "latency_us": "Latency, message out to solution back",
    "data_age_s": "Data age (in seconds of flight)",
}
LINK_TITLES = {LEO: "LEO", DRO_A: "DRO-A"}
NODE = "The node"
LEAST_US = 0.05  # A logarithmic axis has no zero.
_LEG_LABELS = {
    "links": "on the links, there and back",
    "waiting": "from its arrival until its cycle began",
    "working": "from then until the solution had gone",
    "whole": "in all, from its sending to the solution's arrival",
}
_PERCENTILE_HEADING = ["Microseconds", "p50", "p99", "p99.9", "max"]


def add_timing(page: Page, timing: Timing | None) -> None:
    """The sections of a flight's report. A flight in lockstep has none."""
    if timing is None:
        return
    figures = timing_figures(timing)
    note = (
        f"{_margin_sentence(figures)} A cycle is done when its solution has gone. The stages count "
        "only cycles that took a measurement, and a percentile needs enough cycles to show it."
    )
    charts = [against_deadline(timing), by_cycle(timing, "cycle_us")]
    page.add("Timing", note, charts, distribution_rows(figures, TIME_LABELS))
    add_message_timing(page, timing)


def add_message_timing(page: Page, timing: Timing) -> None:
    note = (
        "Latency runs from the sending of the oldest message that a cycle took to the arrival of "
        "its solution, on the ground's clock, so a node's recording alone does not have it. Data "
        "age is a solution's epoch less the tag of the newest of DRO-B's ranges that it has used."
    )
    names = [name for name in ("latency_us", "data_age_s") if len(known(timing.columns[name]))]
    charts = [by_cycle(timing, name) for name in names]
    page.add("Latency and data age", note, charts, _leg_rows(timing))


def _margin_sentence(figures: Mapping[str, Any]) -> str:
    text = f"The period is {shown(figures['period_us'])} µs"
    if figures["margin_us"] is not None:
        text += f", and the least margin was {shown(figures['margin_us'])} µs"
    if restart_misses := figures["restart_misses"]:
        text += f", apart from {restart_misses} cycles that were overdue after a restart"
    return f"{text}. Deadlines missed in all: {figures['deadline_misses']}."


def distribution_rows(figures: Mapping[str, Any], labels: Mapping[str, str]) -> Rows:
    rows = [
        [label, *(figures[name].get(each) for each in PERCENTILES)]
        for name, label in labels.items()
        if figures.get(name)
    ]
    return [_PERCENTILE_HEADING, *rows]


def _leg_rows(timing: Timing) -> Rows:
    rows = []
    for link, title in LINK_TITLES.items():
        for leg, label in _LEG_LABELS.items():
            times_ns = known(timing.message_legs_ns[leg][timing.messages["link"] == link])
            if percentiles := distribution(times_ns / 1e3):
                rows.append([f"{title}'s message: {label}", *percentiles.values()])
    return [_PERCENTILE_HEADING, *rows] if rows else []


def deadline_levels(timing: Timing, axis: Literal["x", "y"] = "y") -> list[ChartMark]:
    if timing.period_ns is None:
        return []
    period_us = timing.period_ns / 1e3
    name = f"Deadline, {shown(period_us)} µs"
    return [Level(name, period_us, axis, colour=RED)]


def against_deadline(timing: Timing) -> Chart:
    """The misses are series of their own, so that thinning the many other dots drops none."""
    numbers, done_us = timing.cycles["cycle"], timing.columns["done_us"]
    marks = [_dots(numbers, np.maximum(done_us, LEAST_US)), *deadline_levels(timing)]
    for name, rows, colour in (
        ("Missed", timing.is_missed & ~timing.is_missed_by_restart, RED),
        ("Overdue after a restart", timing.is_missed_by_restart, ORANGE),
    ):
        if rows.any():
            marks.append(Dots(name, numbers[rows], done_us[rows], "cross", colour=colour))
    return Chart(f"{TIME_LABELS['done_us']} (µs)", marks, "Cycle", log_y=True)


def by_cycle(timing: Timing, name: str) -> Chart:
    """One of the columns of `timing.csv`."""
    numbers, values = timing.cycles["cycle"], timing.columns[name]
    if name == "data_age_s":
        return Chart("Data age (s)", [_dots(numbers, values)], "Cycle")
    levels = [] if name == "latency_us" else deadline_levels(timing)
    marks = [_dots(numbers, np.maximum(values, LEAST_US)), *levels]
    return Chart(f"{TIME_LABELS[name]} (µs)", marks, "Cycle", log_y=True)


def _dots(numbers: Floats, values: Floats) -> Dots:
    is_known = np.isfinite(values)
    return Dots(NODE, numbers[is_known], values[is_known], colour=BLUE)

"""A profile's HTML report."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats
from flight.recording.segments import STAGES
from ground_sim.analysis.results.output import REPORT
from ground_sim.analysis.results.timing import Timing
from ground_sim.ops.recordings.history import History
from ground_sim.report.charts.chart import BLUE, GREY, Chart, ChartMark, Histogram
from ground_sim.report.history import add_history
from ground_sim.report.page import Page
from ground_sim.report.rows import shown
from ground_sim.report.timing_report import (
    LEAST_US,
    NODE,
    add_message_timing,
    against_deadline,
    by_cycle,
    deadline_levels,
    distribution_rows,
)
from hil.profile.figures import DISTRIBUTIONS, Summary, pace_label, scalar_rows, scenario_label

_BASELINES = {
    "step_us": "unmeasured_step_us",
    "cycle_us": "unmeasured_cycle_us",
    "jitter_us": "empty_loop_jitter_us",
    "latency_us": "bare_latency_us",
}
_BASELINE = "Baseline"
_COLOURS = {NODE: BLUE, _BASELINE: GREY}


def write_report(
    folder: Path,
    summary: Summary,
    samples: Mapping[str, Floats],
    timing: Timing,
    history: History | None = None,
) -> None:
    """Write a profile's page. Only a recorded flight has a `history` of events and restarts."""
    samples = {name: values for name, values in samples.items() if len(values)}
    page = Page(
        "dronav profile", _subtitle(summary), summary.get("warnings", ()), _verdict(summary)
    )
    deadline = deadline_levels(timing, "x")
    if timing.is_paced:
        note = (
            "A cycle must end before the next is due. This is the time from when each cycle was "
            "due until its solution had gone: waking, reading the links, and the later stages."
        )
        charts = [against_deadline(timing), *_histograms(samples, ["done_us"], deadline)]
        page.add("Against the deadline", note, charts)
    note = (
        "The stages, the step and the cycle count only cycles that took a measurement. A "
        "percentile is left out where there are too few cycles to show it."
    )
    if history is None:
        note += " The first latency was measured in lockstep at the same rate, and the rest paced."
    page.add("Times", note, rows=distribution_rows(summary, DISTRIBUTIONS))
    page.add("Resources", rows=scalar_rows(summary))
    add_message_timing(page, timing)
    note = (
        "Cycles are counted on a logarithmic axis, so that one slow cycle shows. The baseline is "
        "an empty loop, a bare exchange, or the cycles with no measurement."
    )
    page.add("Histograms", note, _histograms(samples, list(_BASELINES), deadline))
    stages = [f"{stage}_us" for stage in STAGES]
    page.add("By stage", "", _histograms(samples, stages, []), columns=3)
    names = ["cycle_us", "jitter_us"] if timing.is_paced else ["cycle_us"]
    charts = [by_cycle(timing, name) for name in names]
    page.add("Over time", "Every cycle is drawn, with a measurement or without.", charts, columns=1)
    if history:
        add_history(page, history.events, history.node_commands, timing.first_epoch_ns)
    page.add_origin(summary)
    page.add_requirements(summary)
    page.write(folder / REPORT)


def _subtitle(summary: Summary) -> str:
    rate = f"at {summary['rate_hz']:g} Hz" if summary["rate_hz"] else "in lockstep"
    place = f"recorded in {summary['source']}" if "source" in summary else f"on {summary['node']}"
    steps = f" Steps: {label}." if (label := pace_label(summary)) else ""
    flown = f"{summary['cycles']} cycles {rate}, {place}."
    return f"{flown} Scenario: {scenario_label(summary)}.{steps}"


def _verdict(summary: Summary) -> list[str]:
    """A headline, and then each doubt."""
    cause = summary.get("cut_short_by")
    doubts = [f"The recording is not complete: {cause}."] if cause else []
    if not summary["rate_hz"]:
        return ["The flight was in lockstep, and had no deadlines.", *doubts]
    deadline, misses = f"deadline of {shown(summary['period_us'])} µs", summary["deadline_misses"]
    if not misses:
        margin = f"with a margin of at least {shown(summary['margin_us'])} µs"
        return [f"Every cycle met its {deadline}, {margin}.", *doubts]
    share = f"That is {misses / summary['cycles']:.2%} of them."
    if restart_misses := summary["restart_misses"]:
        share += f" A restart of the node made {restart_misses} of those overdue."
    if (baseline := summary.get("empty_loop_misses")) is not None:
        share += f" An empty loop beside the node missed {baseline}."
    return [f"{misses} of {summary['cycles']} cycles missed their {deadline}.", share, *doubts]


def _histograms(
    samples_us: Mapping[str, Floats], names: list[str], levels: list[ChartMark]
) -> list[Chart]:
    charts = []
    for name in names:
        keys = {NODE: name, _BASELINE: _BASELINES.get(name, "")}
        if found := {who: samples_us[key] for who, key in keys.items() if key in samples_us}:
            charts.append(_histogram(f"{DISTRIBUTIONS[name].strip()}: count", found, levels))
    return charts


def _histogram(title: str, samples_us: Mapping[str, Floats], levels: list[ChartMark]) -> Chart:
    floored = {who: np.maximum(values, LEAST_US) for who, values in samples_us.items()}
    together = np.concatenate(list(floored.values()))
    edges = np.geomspace(together.min() / 1.1, together.max() * 1.1, 60)
    marks: list[ChartMark] = [
        Histogram(who, edges, np.histogram(values, edges)[0], colour=_COLOURS[who])
        for who, values in floored.items()
    ]
    counts = 0.5, 2.0 * max(map(len, floored.values()))
    return Chart(
        title, marks + levels, "Time (µs)", log_x=True, log_y=True, y_range=counts, zooms_alone=True
    )

"""Charts of how a filter fared, which need no truth: its residuals, modes and events."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from flight.compiler.arrays import Floats, Structured
from flight.interface import MEASUREMENTS, Mode, Verdict
from flight.messages import Event
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.scoring import rms
from ground_sim.astro.timescales import DAY_NS
from ground_sim.common.object_names import title_of
from ground_sim.report.charts.chart import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Band,
    Chart,
    ChartMark,
    Dots,
    Histogram,
    Lane,
    Line,
    spans,
)
from ground_sim.report.rows import Rows, shown

_MODE_COLOURS = (GREY, ORANGE, GREEN, BLUE, RED)
_VERDICT_COLOURS = {Verdict.USED: BLUE, Verdict.GATED: RED}
_PERCENT_IN_VIEW = 80.0  # The scale is twice what this many of the residuals and their bands need.
_BAND_POINTS = 400  # This is about a chart's width in pixels.
_HISTOGRAM_EDGES = np.linspace(-6.0, 6.0, 61)


def _by_link(solutions: Solutions) -> Iterator[tuple[str, Floats, Structured]]:
    """Each link that has innovations, with their days."""
    links = [title_of(each) for each in MEASUREMENTS]
    days = (solutions.innovation_epochs_ns - solutions.first_epoch_ns) / DAY_NS
    kinds = solutions.innovations["measurement"].copy()
    for link in dict.fromkeys(links):
        if len(rows := np.flatnonzero(np.equal(links, link)[kinds])):
            yield link, days[rows], solutions.innovations.take(rows)


def residuals(solutions: Solutions) -> tuple[list[Chart], Rows]:
    """A chart and a row of statistics for each link, and then the spread of them all."""
    charts, rows, normalised = [], [], []
    for link, days, records in _by_link(solutions):
        charts.append(_residual_chart(link, days, records))
        is_used, gated = (
            records["verdict"] == Verdict.USED,
            int((records["verdict"] == Verdict.GATED).sum()),
        )
        used_m = records["value_m"][is_used]
        normalised.append(sizes := used_m / records["sigma_m"][is_used])
        counts = len(used_m), gated, len(records) - len(used_m) - gated
        figures: list[float | None] = [None] * 4
        if len(used_m):
            figures = [float(np.median(np.abs(used_m))), float(sizes.mean()), rms(sizes)]
            figures.append(100.0 * float(np.mean(np.abs(sizes) > 3.0)))
        rows.append([link, *counts, *figures])
    if len(sizes := np.concatenate(normalised)):
        charts.append(_spread(sizes))
    heading = "Link", "Used", "Gated", "Not used otherwise", "Median size (m)"
    return charts, [[*heading, "Mean (sigmas)", "RMS (sigmas)", "Over 3 sigma (%)"], *rows]


def _residual_chart(link: str, days: Floats, records: Structured) -> Chart:
    """The scale is linear and suits the bulk of the residuals. Others are marked at its edges."""
    values_m, widths_m = records["value_m"], 3.0 * records["sigma_m"]
    sizes_m = np.maximum(np.abs(values_m), widths_m)
    edge_m = 2.0 * float(np.percentile(sizes_m, _PERCENT_IN_VIEW, method="lower")) or 1.0
    marks: list[ChartMark] = [_sigma_band(days, widths_m)]
    for verdict in np.flatnonzero(np.bincount(records["verdict"])).tolist():
        chosen, name = records["verdict"] == verdict, Verdict(verdict).label.replace("_", " ")
        symbol: Literal["dot", "cross"] = "dot" if verdict == Verdict.USED else "cross"
        colour = _VERDICT_COLOURS.get(Verdict(verdict), PURPLE)
        marks.append(Dots(name, days[chosen], values_m[chosen], symbol, colour=colour))
        if len(beyond := np.flatnonzero(chosen & (np.abs(values_m) > edge_m))):
            at_edge_m = np.copysign(edge_m, values_m[beyond])
            labels = [f"{shown(value_m)} m" for value_m in values_m[beyond].tolist()]
            name += ", off the scale"
            marks.append(Dots(name, days[beyond], at_edge_m, "diamond", labels, colour=colour))
    return Chart(f"{link} (m)", marks, y_range=(-1.08 * edge_m, 1.08 * edge_m))


def _sigma_band(days: Floats, widths_m: Floats) -> Band:
    """The sigma leaps after every gap in a link, and hundreds of such spikes would fill the chart.

    So a long series is cut into parts, and the band has the median width of each.
    """
    parts = np.array_split(np.arange(len(days)), min(len(days), _BAND_POINTS))
    usual_m = np.array([np.median(widths_m[rows]) for rows in parts])
    middle_days = days[[rows[len(rows) // 2] for rows in parts]]
    return Band("3 sigma", middle_days, -usual_m, usual_m, colour=ORANGE)


def _spread(sizes: Floats) -> Chart:
    edges = _HISTOGRAM_EDGES
    counts = np.histogram(sizes.clip(edges[0], edges[-1]), len(edges) - 1, (edges[0], edges[-1]))[0]
    marks: list[ChartMark] = [
        Histogram("all that were used", edges, counts / len(sizes) / np.diff(edges), colour=BLUE),
        Line("standard normal", edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), colour=BLACK),
    ]
    return Chart("Probability density, over all links", marks, "Residual over its sigma")


def timeline(solutions: Solutions, events: Sequence[Event]) -> list[Lane]:
    """A lane for each mode and each kind of event."""
    first_ns = solutions.first_epoch_ns
    days = (solutions.epochs_ns - first_ns) / DAY_NS
    lanes = [
        Lane(f"mode: {name}", *spans(days, solutions.modes == mode), colour=_MODE_COLOURS[mode])
        for mode, name in enumerate(Mode.labels())
        if (solutions.modes == mode).any()
    ]
    for name in sorted({event.name for event in events} - {"mode"}):
        when = np.sort([each.epoch_ns - first_ns for each in events if each.name == name]) / DAY_NS
        lanes.append(Lane(f"event: {name.replace('_', ' ')}", when, when, colour=BLACK))
    return lanes

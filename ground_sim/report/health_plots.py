"""Charts of how a filter fared, which need no truth: its residuals, modes and events."""

from collections.abc import Iterator, Sequence

import numpy as np

from flight.compiler.arrays import Floats, Records
from flight.core.layout import GATED, USED
from flight.core.names import MEASUREMENT_NAMES, MODE_NAMES, VERDICT_NAMES
from flight.messages import Event
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.scoring import rms
from ground_sim.astro.timescales import DAY_NS
from ground_sim.report.charts.chart import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Chart,
    ChartMark,
    Dots,
    Histogram,
    Lane,
    Line,
    spans,
)
from ground_sim.report.rows import Rows

_MODE_COLOURS = (GREY, ORANGE, GREEN, BLUE, RED)
_HISTOGRAM_EDGES = np.linspace(-6.0, 6.0, 61)
# A measurement that is not listed goes by its own name.
_LINKS = {
    "difference": "Difference of the two ranges",
    "range_a": "LEO to DRO-A",
    "range_b": "LEO to DRO-B",
    "return_a": "DRO-A to LEO",
    "return_b": "DRO-B to LEO",
    **dict.fromkeys(("fix_x", "fix_y", "fix_z"), "GNSS fix of the LEO"),
}


def _by_link(solutions: Solutions) -> Iterator[tuple[str, Floats, Records]]:
    """Each link that has innovations, with their days."""
    links = [_LINKS.get(name, name) for name in MEASUREMENT_NAMES]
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
        is_used, gated = records["verdict"] == USED, int((records["verdict"] == GATED).sum())
        used_m = records["value_m"][is_used]
        normalised.append(sizes := used_m / records["sigma_m"][is_used])
        counts = len(used_m), gated, len(records) - len(used_m) - gated
        figures: list[float | None] = [None] * 3
        if len(used_m):
            figures = [float(np.median(np.abs(used_m))), float(sizes.mean()), rms(sizes)]
        rows.append([link, *counts, *figures])
    if len(sizes := np.concatenate(normalised)):
        charts.append(_spread(sizes))
    heading = "Link", "Used", "Gated", "Not used otherwise", "Median size (m)"
    return charts, [[*heading, "Mean (sigmas)", "RMS (sigmas)"], *rows]


def _residual_chart(link: str, days: Floats, records: Records) -> Chart:
    marks = []
    for verdict in np.flatnonzero(np.bincount(records["verdict"])):
        chosen, name = records["verdict"] == verdict, VERDICT_NAMES[verdict].replace("_", " ")
        colour = BLUE if verdict == USED else RED if verdict == GATED else PURPLE
        points = days[chosen], records["value_m"][chosen]
        marks.append(Dots(name, *points, "dot" if verdict == USED else "cross", colour=colour))
    sigmas_m = records["sigma_m"][records["sigma_m"] > 0]
    usual_m = float(np.median(sigmas_m)) if len(sigmas_m) else 1.0
    return Chart(f"{link} (m)", marks, linear_within=usual_m)


def _spread(sizes: Floats) -> Chart:
    edges = _HISTOGRAM_EDGES
    counts = np.histogram(sizes.clip(edges[0], edges[-1]), len(edges) - 1, (edges[0], edges[-1]))[0]
    marks: list[ChartMark] = [
        Histogram("all that were used", edges, counts / len(sizes) / np.diff(edges), colour=BLUE),
        Line("standard normal", edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), colour=BLACK),
    ]
    return Chart("Density, over all links", marks, "Residual / its sigma")


def timeline(solutions: Solutions, events: Sequence[Event]) -> list[Lane]:
    """A lane for each mode and each kind of event."""
    first_ns = solutions.first_epoch_ns
    days = (solutions.epochs_ns - first_ns) / DAY_NS
    lanes = [
        Lane(f"mode: {name}", *spans(days, solutions.modes == mode), colour=_MODE_COLOURS[mode])
        for mode, name in enumerate(MODE_NAMES)
        if (solutions.modes == mode).any()
    ]
    for name in sorted({event.name for event in events} - {"mode"}):
        when = np.sort([each.epoch_ns - first_ns for each in events if each.name == name]) / DAY_NS
        lanes.append(Lane(f"event: {name.replace('_', ' ')}", when, when, colour=BLACK))
    return lanes

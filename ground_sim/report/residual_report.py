"""The report on residuals against given orbits, and the table that the terminal shows of them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ground_sim.analysis.residuals.paths import FATE_MEANINGS, PathResiduals, ResidualFate
from ground_sim.analysis.residuals.statistics import PathStatistics
from ground_sim.astro.timescales import DAY_NS, format_epoch
from ground_sim.report.charts.chart import BLUE, RED, Chart, ChartMark, Dots, Histogram, Lane, spans
from ground_sim.report.page import Page
from ground_sim.report.rows import Rows

_MOST_CHARTED_PATHS = 16
_HISTOGRAM_BINS = 60
_FIGURES_NOTE = (
    "A residual is the observed value less the computed one. The bias and the drift are those of a "
    "straight line through a path's residuals, and the scatter is about that line. An arc ends at "
    "a gap or a step, and has a line of its own. The noise is what is new in each residual."
)


def verdict_lines(summary: Mapping[str, Any]) -> list[str]:
    """The verdict, and then each doubt."""
    complete = "Complete: every range that was asked for has its residual."
    return [complete if summary["trusted"] else "NOT TRUSTED.", *summary["doubts"]]


def path_rows(summary: Mapping[str, Any]) -> Rows:
    """A row for each path, and a second one if its outliers make a difference."""
    rows: list[Sequence[object]] = [
        [
            *("Path", "Ranges", "Bias (m)", "Drift (m/s)", "Scatter (m)"),
            *("Arcs", "Scatter in arcs (m)", "Noise (m)"),
        ]
    ]
    for path in summary["paths"]:
        used, outliers = (path["fates"].get(fate, 0) for fate in ("used", "outlier"))
        count = f"{used + outliers} of {path['observations']}"
        of_arcs = [len(path["arcs"]), path["scatter_in_arcs_m"], path["noise_m"]]
        if outliers:
            rows.append([path["name"], count, *_trend_cells(path), "", "", ""])
            rows.append(["  without outliers", used, *_trend_cells(path["robust"]), *of_arcs])
        else:
            rows.append([path["name"], count, *_trend_cells(path), *of_arcs])
    return rows


def _trend_cells(figures: Mapping[str, Any]) -> list[object]:
    return [figures["bias_m"], figures["drift_m_s"], figures["scatter_m"]]


def residual_page(
    source: Path,
    analysed: Sequence[tuple[PathResiduals, PathStatistics | None]],
    summary: Mapping[str, Any],
) -> Page:
    subtitle = "The ranges are set beside the given orbits, with no filter and no clock's offset."
    page = Page(
        f"Residuals of {source.name}",
        " ".join([subtitle, *summary["notes"]]),
        summary["warnings"],
        verdict_lines(summary),
    )
    page.add("Paths", _FIGURES_NOTE, rows=path_rows(summary))
    charted = [(path, each) for path, each in analysed if each][:_MOST_CHARTED_PATHS]
    first_ns = min(int(path.tags_ns[0]) for path, _ in charted or analysed)
    x_label = f"Days from {format_epoch(first_ns)} UTC"
    for path, statistics in charted:
        page.add(path.name, charts=_charts(path, statistics, first_ns, x_label), columns=3)

    paths = [path for path, _ in analysed[:_MOST_CHARTED_PATHS]]
    lanes = [lane for path in paths for lane in _lanes(path, first_ns)]
    note = (
        f"Only the first {_MOST_CHARTED_PATHS} paths are drawn." if analysed[len(paths) :] else ""
    )
    charts = [Chart("Ranges that are not in the figures", lanes, x_label)] if lanes else []
    page.add("What became of the ranges", note, charts, _fate_rows(summary))
    page.add(
        "Arcs", "These figures leave the outliers out.", rows=_arc_rows(summary), is_folded=True
    )
    page.add_origin(summary)
    return page


def _charts(
    path: PathResiduals, statistics: PathStatistics, first_ns: int, x_label: str
) -> list[Chart]:
    """The outliers are only in the first chart, since they would set the scale of the others."""
    days = (path.tags_ns[path.is_counted] - first_ns) / DAY_NS
    residuals_m, is_outlier = path.residuals_m[path.is_counted], statistics.is_outlier
    marks: list[ChartMark] = [
        Dots("Residual", days[~is_outlier], residuals_m[~is_outlier], colour=BLUE)
    ]
    if is_outlier.any():
        marks.append(
            Dots("Outlier", days[is_outlier], residuals_m[is_outlier], "cross", colour=RED)
        )
    left_m = statistics.less_arcs_m[~is_outlier]
    counts, edges_m = np.histogram(left_m, _HISTOGRAM_BINS)
    less_arcs = "Less each arc's bias and drift (m)"
    return [
        Chart("Observed less computed (m)", marks, x_label),
        Chart(less_arcs, [Dots("Residual", days[~is_outlier], left_m)], x_label),
        Chart("Ranges", [Histogram("Residual", edges_m, counts)], less_arcs, zooms_alone=True),
    ]


def _lanes(path: PathResiduals, first_ns: int) -> list[Lane]:
    days = (path.tags_ns - first_ns) / DAY_NS
    fates = [ResidualFate(code) for code in np.unique(path.fates[~path.is_counted])]
    return [
        Lane(f"{path.name}: {fate.label}", *spans(days, path.fates == fate), colour=RED)
        for fate in fates
    ]


def _fate_rows(summary: Mapping[str, Any]) -> Rows:
    rows = [
        [fate.label, summary["fates"][fate.label], f"They {meaning}."]
        for fate, meaning in FATE_MEANINGS.items()
        if fate.label in summary["fates"]
    ]
    return [["Fate", "Ranges", "Meaning"], *rows]


def _arc_rows(summary: Mapping[str, Any]) -> Rows:
    heading = ["Path", "From (UTC)", "To (UTC)", "Ranges", "Bias (m)", "Drift (m/s)", "Scatter (m)"]
    rows = [
        [path["name"], arc["first_utc"], arc["last_utc"], arc["observations"], *_trend_cells(arc)]
        for path in summary["paths"]
        for arc in path["arcs"]
    ]
    return [heading, *rows]

"""Charts of a campaign: the statistics of a point's runs, and the points against what was swept."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.analysis.pooling import PooledSeries, RunRecord, succeeded
from ground_sim.report.charts.chart import (
    BLACK,
    BLUE,
    GREY,
    MOST_LINES,
    ORANGE,
    PURPLE,
    Band,
    Chart,
    ChartMark,
    Dots,
    Histogram,
    Line,
    nth_colour,
)
from ground_sim.report.consistency_plots import (
    NEES_FREEDOM,
    NIS_FREEDOM,
    NIS_TITLE,
    consistent_nees,
    mean_in_band,
)
from ground_sim.report.rows import FIGURES, in_full

_Point: TypeAlias = Mapping[str, Any]  # As the summary lists it.
_SWEPT_FIGURES = {
    **{key: FIGURES[key] for key in ("position_rms_m", "velocity_rms_m_s", "nees_mean")},
    "median_converged_day": "Converged on day (median)",
}
_LOG_RATIO = 30.0  # Values that span more than this take a logarithmic axis.


def statistics(
    results: Sequence[RunRecord], series: PooledSeries, below_m: float, has_bound: bool
) -> list[Chart]:
    """Chart the runs of one point. `below_m` is the error under which a run has converged."""
    good, days = succeeded(results), series.days
    position = _percentiles(series, "position_m")
    if has_bound:
        bound_m = series.mean("bound_m")
        position.append(Line("Cramer-Rao bound", days, bound_m, "dashed", colour=BLACK))
    times = sorted(each["converged_day"] for each in good if each["converged_day"] is not None)
    shares = np.minimum(np.arange(len(times) + 2), len(times)) / len(results)
    converged = Line("Runs", [0, *times, days[-1]], shares, "stepped", colour=PURPLE)
    nees_sums, runs = series.sums["nees"], np.full(len(days), len(good))
    nis_sums, counts = series.sums["nis_sum"], series.sums["nis_count"]
    heights, edges = np.histogram([each["position_rms_m"] for each in good], 12)
    return [
        Chart("Position error (m)", position, log_y=True),
        Chart("Velocity error (m/s)", _percentiles(series, "velocity_m_s"), log_y=True),
        Chart(f"Share converged to {below_m:g} m", [converged], y_range=(0, 1.05)),
        mean_in_band("NEES", days, nees_sums, runs, NEES_FREEDOM),
        mean_in_band(NIS_TITLE, days, nis_sums, counts, NIS_FREEDOM),
        Chart(
            "Share of runs",
            [Histogram("Runs", edges, heights / len(good), colour=PURPLE)],
            "Position RMS (m)",
        ),
    ]


def _percentiles(series: PooledSeries, name: str) -> list[ChartMark]:
    days = series.days
    lowest, low, median, high, highest = series.percentiles(name, [5, 25, 50, 75, 95])
    return [
        Band("5 to 95 %", days, lowest, highest, colour=GREY),
        Band("25 to 75 %", days, low, high, colour=BLUE),
        Line("Median", days, median, colour=BLUE),
        Line("RMS", days, series.mean(name), colour=ORANGE),
    ]


def overlaid(by_label: Sequence[tuple[str, PooledSeries]]) -> list[Chart]:
    """The RMS error over time, with a line for each point."""
    titles = {"position_m": "Position RMS (m)", "velocity_m_s": "Velocity RMS (m/s)"}
    charts = []
    for name, title in titles.items():
        lines = [Line(label, series.days, series.mean(name)) for label, series in by_label]
        charts.append(Chart(title, lines, log_y=True, height_px=300))
    return charts


def against(
    key: str, points: Sequence[_Point], by_point: Sequence[Sequence[RunRecord]]
) -> list[Chart]:
    """The pooled figures against one swept key, with a line for each choice of the others.

    If there is only one line, each run is drawn too, to show how much of its shape is chance.
    """
    values = [point["swept"][key] for point in points]
    names: list[str] = []
    if all(type(value) in (int, float) for value in values):
        places = np.array(values, float)
    else:
        names = list(dict.fromkeys(map(in_full, values)))
        places = np.array([names.index(in_full(value)) for value in values], float)
    groups: dict[str, list[int]] = {}
    for row in np.argsort(places, kind="stable").tolist():
        others = (f"{k}={in_full(v)}" for k, v in points[row]["swept"].items() if k != key)
        groups.setdefault(", ".join(others) or "Pooled runs", []).append(row)
    is_doubted = np.array([not point["trusted"] for point in points])

    charts = []
    for figure, title in _SWEPT_FIGURES.items():
        heights = np.array([point.get(figure) for point in points], float)
        if np.isnan(heights).all():
            continue
        marks: list[ChartMark] = [
            Line(name, places[rows], heights[rows], "marked", colour=nth_colour(index))
            for index, (name, rows) in enumerate(groups.items())
        ]
        if len(groups) == 1:
            name = figure.removeprefix("median_")
            of_runs = np.array([run.get(name) for runs in by_point for run in runs], float)
            their_places = places.repeat([len(runs) for runs in by_point])
            marks.append(Dots("Each run", their_places, of_runs, colour=ORANGE))
        elif len(groups) > MOST_LINES:
            marks = [Dots("Points", places, heights, "disc", [each["label"] for each in points])]
        if is_doubted.any():
            doubted = places[is_doubted], heights[is_doubted]
            marks.append(Dots("Not trusted", *doubted, "cross", colour=BLACK))
        if figure == "nees_mean":
            marks.append(consistent_nees())
        log_x, log_y = not names and _spans_decades(places), _spans_decades(heights)
        charts.append(Chart(title, marks, key, log_x=log_x, log_y=log_y, x_names=names))
    return charts


def _spans_decades(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known) and known.max() > _LOG_RATIO * known.min() > 0)

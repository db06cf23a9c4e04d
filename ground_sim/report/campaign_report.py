"""The report of `dronav campaign`."""

from collections.abc import Mapping, Sequence
from typing import Any

from ground_sim.analysis.pooling import PooledSeries, RunRecord, succeeded
from ground_sim.analysis.published import paper_formation
from ground_sim.report import campaign_plots
from ground_sim.report.charts.chart import MOST_LINES
from ground_sim.report.page import Page
from ground_sim.report.rows import (
    SCORING_NOTE,
    in_full,
    point_rows,
    point_spread_rows,
    setting_rows,
    verdict_lines,
)
from ground_sim.sim.scenario.keys import values_by_key
from ground_sim.sim.scenario.schema import Scenario

_PLOTTED_KEYS, _UNFOLDED_POINTS = 4, 3
_RUN_COLUMNS = {
    "point": "Point",
    "seed": "Seed",
    "position_rms_m": "Position RMS (m)",
    "velocity_rms_m_s": "Velocity RMS (m/s)",
    "nees_mean": "NEES",
    "converged_day": "Converged on day",
    "trusted": "Trusted",
}
_STATISTICS_NOTE = (
    "NEES and NIS are means over the runs. A consistent filter stays in the chi-square band 95 % "
    "of the time, and a cautious one stays below it."
)


def campaign_page(
    summary: Mapping[str, Any],
    scenarios: Sequence[Scenario],
    by_point: Sequence[Sequence[RunRecord]],
    series: Sequence[PooledSeries],
) -> Page:
    listed = summary["results"]
    failures = [
        f"Failed: {run['point']}, seed {run['seed']}: {run['error']}. To repeat it: {run['repeat']}"
        for run in listed
        if "error" in run
    ]
    names = ", ".join(dict.fromkeys(scenario.name for scenario in scenarios))
    subtitle = f"{summary['runs']} runs, on seeds {listed[0]['seed']} to {listed[-1]['seed']}."
    warnings = [*summary.get("warnings", ()), *failures]
    page = Page(f"dronav campaign: {names}", subtitle, warnings, verdict_lines(summary))
    note = f"A point is one choice of the swept settings, flown on every seed. {SCORING_NOTE}"
    page.add("Pooled over the runs", note, rows=point_rows(summary))
    if spread := point_spread_rows(summary):
        note = "These are position errors, over the last quarter's cycles in all of a point's runs."
        page.add("Spread of the errors", note, rows=spread)
    _add_sweeps(page, summary["points"], by_point)
    _add_points(page, summary["points"], scenarios, by_point, series)
    # A long table is cut short, so the runs that need looking into come first.
    ordered = sorted(listed, key=lambda run: bool(run.get("trusted")))
    rows = [[run.get(key) for key in _RUN_COLUMNS] for run in ordered]
    note = f"Runs that are not trusted come first. To fly the first again: {ordered[0]['repeat']}"
    page.add("Every run", note, rows=[list(_RUN_COLUMNS.values()), *rows])
    page.add_origin(summary)
    first, *others = map(values_by_key, scenarios)
    shared = {key: value for key, value in first.items() if all(o[key] == value for o in others)}
    shared.pop("seed", None)
    page.add("Settings", "Every point has these.", rows=setting_rows(shared), is_folded=True)
    return page


def _add_sweeps(
    page: Page, points: Sequence[Mapping[str, Any]], by_point: Sequence[Sequence[RunRecord]]
) -> None:
    """Chart the figures against each swept key, or against the points' labels if there is none."""
    swept = [point.get("swept", {}) for point in points]
    keys = [key for key in swept[0] if all(key in each for each in swept)]
    counts = {key: len({in_full(each[key]) for each in swept}) for key in keys}
    keys = sorted((key for key in keys if counts[key] > 1), key=lambda key: -counts[key])
    if len(points) > 1 and not keys:
        keys, points = ["point"], [{**each, "swept": {"point": each["label"]}} for each in points]
    for key in keys[:_PLOTTED_KEYS]:
        page.add(f"Against {key}", "", campaign_plots.against(key, points, by_point))


def _add_points(
    page: Page,
    points: Sequence[Mapping[str, Any]],
    scenarios: Sequence[Scenario],
    by_point: Sequence[Sequence[RunRecord]],
    series: Sequence[PooledSeries],
) -> None:
    flown = [row for row, results in enumerate(by_point) if succeeded(results)]
    count = min(len(flown), MOST_LINES)
    rows = [flown[index * (len(flown) - 1) // max(count - 1, 1)] for index in range(count)]
    if len(rows) > 1:
        note = f"These are {count} of the {len(flown)} points, evenly spread, here and below."
        charts = campaign_plots.overlaid([(points[row]["label"], series[row]) for row in rows])
        page.add("Over time", note if count < len(flown) else "", charts)
    for row in rows:
        below_m = scenarios[row].converged_below_m
        has_bound = paper_formation(values_by_key(scenarios[row])) is not None
        charts = campaign_plots.statistics(by_point[row], series[row], below_m, has_bound)
        is_folded = count > _UNFOLDED_POINTS
        page.add(points[row]["label"], _STATISTICS_NOTE, charts, columns=3, is_folded=is_folded)

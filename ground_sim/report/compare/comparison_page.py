"""The comparison's tables, and its page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ground_sim.report.charts.chart import (
    MOST_LINES,
    Bars,
    Chart,
    ChartMark,
    Line,
    nth_colour,
)
from ground_sim.report.compare.entrants import COMPARED_FIGURES, Entrant
from ground_sim.report.consistency_plots import consistent_nees
from ground_sim.report.page import Page
from ground_sim.report.rows import BOUND_KEY, FIGURES, SCORING_NOTE, Rows, in_full

_BARS = ("position_rms_m", "velocity_rms_m_s", "nees_mean", "final_position_sigma_m")
_CURVES = {
    "position_m": "Position error (m)",
    "velocity_m_s": "Velocity error (m/s)",
    "sigma_m": "Sigma of the relative position (m)",
    "sigma_m_s": "Sigma of the relative velocity (m/s)",
    "nees": "NEES (6 is consistent)",
    "clock_sigma_ns": "Sigma of DRO-B's clock (ns)",
}
_MOST_ABREAST = 8


def figure_table(summary: Mapping[str, Any]) -> Rows:
    compared = summary["compared"]
    labels = {"kind": "Kind", "trusted": "Trusted", "scored": "State scored", **COMPARED_FIGURES}
    rows = {label: [each[key] for each in compared] for key, label in labels.items()}
    rows[FIGURES[BOUND_KEY]] = [
        each[BOUND_KEY] if each["is_papers_problem"] else None for each in compared
    ]
    rows["Solution's SHA-256"] = [(each["solution_sha256"] or "")[:12] or None for each in compared]
    known = {label: row for label, row in rows.items() if any(cell is not None for cell in row)}
    return _side_by_side(summary, known)


def setting_table(summary: Mapping[str, Any]) -> Rows:
    """Tabulate the settings that differ. The table is empty if none does."""
    rows = {key: list(map(in_full, row)) for key, row in summary["differing_settings"].items()}
    return _side_by_side(summary, rows) if rows else []


def _side_by_side(summary: Mapping[str, Any], rows: Mapping[str, Sequence[object]]) -> Rows:
    """A column for each, or a row for each if they are many."""
    names = [each["name"] for each in summary["compared"]]
    table: Rows = [["", *names], *([label, *row] for label, row in rows.items())]
    return table if len(names) <= _MOST_ABREAST else list(zip(*table, strict=True))


def verdicts(summary: Mapping[str, Any]) -> list[str]:
    """A headline, and then each doubt."""
    count, doubted = len(summary["compared"]), sum(not e["trusted"] for e in summary["compared"])
    headline = f"NOT TRUSTED: {doubted} of {count}." if doubted else f"Trusted: {count} of {count}."
    return [headline, *summary["doubts"]]


def comparison_page(summary: Mapping[str, Any], entrants: Sequence[Entrant]) -> Page:
    count, by_folder = len(entrants), {each.folder: each for each in entrants}
    subtitle = f"{count} results, from {len(by_folder)} folders."
    page = Page("dronav compare", subtitle, summary["warnings"], verdicts(summary))
    note = f"{SCORING_NOTE} A campaign's figures are pooled over the runs of each point."
    page.add("Figures", note, rows=figure_table(summary))
    settings = setting_table(summary)
    note = "A dash is a setting that is unset, not recorded, or not of this kind of result."
    page.add("Settings that differ", note if settings else "None.", rows=settings)

    # Every folder's first point is drawn before any folder's second.
    rows = sorted(sorted(range(count), key=lambda row: entrants[row].point)[:MOST_LINES])
    drawn = [entrants[row] for row in rows]
    left_out = f"These are {len(drawn)} of the {count}. " if len(drawn) < count else ""
    if charts := _over_time(drawn):
        note = "A campaign's errors are the RMS over its runs, and its NEES their mean."
        page.add("Over time", left_out + note, charts)
    if charts := _bars(drawn):
        page.add("Side by side", left_out, charts)
    origins = [
        [str(folder), *(each.made_by.get(key) for key in ("version", "seed", "command"))]
        for folder, each in by_folder.items()
    ]
    page.add("What made them", rows=[["Folder", "Version", "Seed", "Command"], *origins])
    page.add_origin(summary)
    return page


def _over_time(entrants: Sequence[Entrant]) -> list[Chart]:
    lines: dict[str, list[ChartMark]] = {key: [] for key in _CURVES}
    for index, entrant in enumerate(entrants):
        curves = entrant.read_curves()
        for key in lines.keys() & curves.keys():
            lines[key].append(
                Line(entrant.name, curves["days"], curves[key], colour=nth_colour(index))
            )
    if lines["nees"]:
        lines["nees"].append(consistent_nees())
    return [
        Chart(_CURVES[key], its, log_y=True, height_px=300) for key, its in lines.items() if its
    ]


def _bars(entrants: Sequence[Entrant]) -> list[Chart]:
    names, charts = [each.name for each in entrants], []
    for key in _BARS:
        values = np.array([each.figures.get(key) for each in entrants], float)
        if np.isfinite(values).sum() > 1:
            marks: list[ChartMark] = [Bars("Value", names, values)]
            marks += [consistent_nees("x")] if key == "nees_mean" else []
            charts.append(Chart(FIGURES[key], marks, "", zooms_alone=True))
    return charts

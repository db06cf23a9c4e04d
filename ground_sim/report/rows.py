"""The tables that both the terminal and the reports show. A table's first row is its heading."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from ground_sim.analysis.results.observations import Observation

Rows: TypeAlias = Sequence[Sequence[object]]

OUR_NAME = "dronav"
SCORING_NOTE = "Errors and NEES are over the last quarter of the days."
BOUND_KEY = "cramer_rao_final_m"  # It is shown only for the paper's problem.
FIGURES = {
    "position_rms_m": "Position RMS (m)",
    "velocity_rms_m_s": "Velocity RMS (m/s)",
    "nees_mean": "Mean NEES (6 is consistent)",
    "clock_rms_ns": "Clock RMS (ns)",
    "nis_mean": "Mean NIS (1 is consistent)",
    "converged_day": "Converged on day",
    "final_position_sigma_m": "Final position sigma (m)",
    BOUND_KEY: "Final Cramer-Rao bound (m)",
    "beam_needed_deg": "Beam width needed (deg)",
    "cycles": "Cycles",
    "cycles_that_differ": "Cycles that differ from the recording",
}
# The spread of the position's error, by the quantity and the statistic under which it is stored.
SPREAD = {
    ("position_error_m", "p50"): "Median error (m)",
    ("position_error_m", "p99"): "99th percentile (m)",
    ("position_error_m", "max"): "Worst error (m)",
    ("radial_error_m", "rms"): "Radial RMS (m)",
    ("transverse_error_m", "rms"): "Transverse RMS (m)",
    ("normal_error_m", "rms"): "Normal RMS (m)",
}
# These are listed even with no value, since that itself tells the reader something.
_ALWAYS = {"position_rms_m", "converged_day"}


def shown(cell: object) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 1e3 <= abs(cell) < 1e9 else f"{cell:.3g}"
    return str(cell)


def in_full(setting: object) -> str:
    """A setting's value, which unlike a figure must not be rounded."""
    if setting is None:
        return "-"
    return setting if isinstance(setting, str) else json.dumps(setting, ensure_ascii=False)


def figure_rows(summary: Mapping[str, Any]) -> Rows:
    """A summary's headline figures, beside the paper's where it has them."""
    return figures_abreast([(OUR_NAME, summary)])


def figures_abreast(named: Sequence[tuple[str, Mapping[str, Any]]]) -> Rows:
    """The figures that the first summary has, with a column for each summary."""
    first = named[0][1]
    keys = [key for key in FIGURES if first.get(key) is not None or key in _ALWAYS & first.keys()]
    if paper := first.get("paper"):
        named = [*named, (f"Paper ({paper['case']})\ndays 30 to 40", paper)]
    else:
        keys = [key for key in keys if key != BOUND_KEY]
    rows = [[FIGURES[key], *(each.get(key, "") for _, each in named)] for key in keys]
    if "position_error_m" in first:
        spread = [
            [label, *(spread_figure(each, *key) for _, each in named)]
            for key, label in SPREAD.items()
        ]
        rows[1:1] = spread  # Below the position's RMS.
    return [["", *(name for name, _ in named)], *rows]


def spread_figure(summary: Mapping[str, Any], quantity: str, statistic: str) -> float | str:
    """It is blank if the summary lacks it, and has no number if too many cycles had no estimate."""
    value: float | str | None = summary.get(quantity, {}).get(statistic, "")
    return "no estimate" if value is None else value


def point_spread_rows(summary: Mapping[str, Any]) -> Rows:
    """A campaign's error statistics over all the cycles of each point, if it kept them."""
    rows = [
        [point["label"], *(spread_figure(point, *key) for key in SPREAD)]
        for point in summary["points"]
        if "position_error_m" in point
    ]
    return [["Point", *SPREAD.values()], *rows] if rows else []


def message_rows(traffic: Mapping[str, Any]) -> Rows:
    rows = [[fate.replace("_", " "), count] for fate, count in traffic["fates"].items() if count]
    sent = [["sent to DRO-B", traffic["sent"]]] if "sent" in traffic else []
    return [["Fate", "Frames"], *rows, ["received in all", sum(traffic["fates"].values())], *sent]


def unused_rows(observations: Iterable[Observation]) -> Rows:
    """How many of each type, on each path, met each fate."""
    counts = Counter(
        (each.type, each.transmitter, each.receiver, each.fate) for each in observations
    )
    rows = [
        [f"{transmitter} to {receiver}", kind.replace("_", " "), fate.replace("_", " "), count]
        for (kind, transmitter, receiver, fate), count in sorted(counts.items())
    ]
    return [["Path", "Type", "Fate", "Observations"], *rows]


def point_rows(summary: Mapping[str, Any]) -> Rows:
    """A campaign's pooled figures."""
    columns = {
        "label": "Point",
        "runs": "Runs",
        "failed": "Failed",
        "position_rms_m": "Position (m)",
        "velocity_rms_m_s": "Velocity (m/s)",
        "nees_mean": "NEES",
        "nis_mean": "NIS",
        "median_converged_day": "Converged (day)",
        "trusted": "Trusted",
    }
    rows = [[point.get(key) for key in columns] for point in summary["points"]]
    return [list(columns.values()), *rows]


def origin_rows(made_by: Mapping[str, Any]) -> Rows:
    rows = [[key.capitalize(), made_by[key]] for key in ("version", "command", "seed")]
    inputs = [["Input", f"{each['path']}\nSHA-256 {each['sha256']}"] for each in made_by["inputs"]]
    return [["", ""], *rows, *inputs]


def setting_rows(settings: Mapping[str, Any]) -> Rows:
    rows = [[key, in_full(value)] for key, value in settings.items() if value is not None]
    return [["Key", "Value"], *rows]


def verdict_lines(summary: Mapping[str, Any]) -> list[str]:
    """The verdict, and then each doubt."""
    share = summary.get("confidently_wrong")
    wrong = "" if share is None else f" Confidently wrong in {share:.2%} of cycles."
    verdict = trusted_sentence(summary) if summary["trusted"] else "NOT TRUSTED."
    return [verdict + wrong, *summary["doubts"]]


def trusted_sentence(summary: Mapping[str, Any]) -> str:
    return f"Trusted: nothing contradicts its error bar{_error_bar(summary)}."


def _error_bar(summary: Mapping[str, Any]) -> str:
    """Describe the sigma over the last quarter, or at the end if a release kept only that."""
    sigmas_m = [
        each.get("position_sigma_rms_m")
        or each.get("position_sigma_m", {}).get("rms")
        or each.get("final_position_sigma_m")
        for each in summary.get("points", [summary])
    ]
    if not all(sigmas_m):
        return ""
    sizes = dict.fromkeys([shown(min(sigmas_m)), shown(max(sigmas_m))])
    return f", which is {' to '.join(sizes)} m (3D, one sigma)"

"""A summary's `requirements`, as both the terminal and the reports show them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from ground_sim.report.rows import Rows, shown

Entry: TypeAlias = Mapping[str, Any]


def requirement_rows(entries: Sequence[Entry]) -> Rows:
    has_points = len({each.get("point") for each in entries}) > 1
    has_days = any(each.get("days") for each in entries)
    rows = []
    for each in entries:
        cells: dict[str, object] = {"Point": each["point"]} if has_points else {}
        cells["Requirement"] = each["key"]
        if has_days:
            cells["Days"] = "{:.4g} to {:.4g}".format(*each["days"]) if each["days"] else "all"
        cells["Limit"] = f"{'at least' if each['is_floor'] else 'at most'} {each['limit']:.10g}"
        cells["Value"] = _beside_limit(each["value"], each["limit"])
        cells["Margin"] = each["margin"]
        cells["Met"] = "yes" if each["met"] else "NO"
        if "runs" in each:
            cells["Runs that met it"] = f"{each['runs_met']} of {each['runs']}"
            # It is rounded down, so that it never claims more than the seeds show.
            percent = math.floor(1000 * each["share_shown"]) / 10
            cells[f"Share at {each['confidence']:.0%} confidence"] = f"at least {percent:g}%"
        rows.append(cells)
    return [list(rows[0]), *(list(cells.values()) for cells in rows)]


def requirement_lines(entries: Sequence[Entry]) -> list[str]:
    """The verdict, and then what else there is to say of the table."""
    unmet = sum(1 for each in entries if not each["met"])
    headline = f"Requirements met: {len(entries)} of {len(entries)}."
    if unmet:
        headline = f"REQUIREMENTS NOT MET: {unmet} of {len(entries)}."
    has_points = len({each.get("point") for each in entries}) > 1
    lines = []
    for each in entries:
        where = f"At {each['point']}: " if has_points else ""
        lines += [where + note for note in each["notes"]]
        if worst := each.get("worst_run"):
            has = "no value" if worst["value"] is None else shown(worst["value"])
            run = f"The worst run for {each['key']} is seed {worst['seed']}, with {has}"
            lines.append(f"{where}{run}: {worst['repeat']}")
    return [headline, *dict.fromkeys(lines)]


def _beside_limit(value: float | None, limit: float) -> str:
    """With enough digits that a value which is not its limit does not read as that."""
    if value is None or value == limit or shown(float(value)) != shown(float(limit)):
        return shown(value)
    digits = next((n for n in range(4, 17) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 17)
    return f"{value:.{digits}g}"

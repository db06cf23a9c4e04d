"""Two profiles side by side, and the ways in which they were not made alike."""

from pathlib import Path
from typing import Any

from ground_sim.analysis.results import output
from ground_sim.common.invocation import made_by
from ground_sim.report.page import Page
from ground_sim.report.rows import Rows, in_full
from hil.profile.figures import KEYS, Summary, figure
from hil.profile.stored import StoredProfile

_CONDITIONS = ("filter", "node", "machine", "cpu_model", "rate_hz", "cycles")


def comparison_rows(reference: StoredProfile, subject: StoredProfile) -> Rows:
    rows = []
    for key in KEYS:
        name = key.partition(".")[0]
        if reference.summary.get(name) is None and subject.summary.get(name) is None:
            continue
        before, after = figure(reference.summary, key), figure(subject.summary, key)
        rows.append([key, before, after, after / before if before and after is not None else None])
    return [["", reference.name, subject.name, "ratio"], *rows]


def unlikeness(reference: StoredProfile, subject: StoredProfile) -> str | None:
    """A warning that names what differs besides the software, or None if nothing is known to."""
    first, second = _conditions(reference.summary), _conditions(subject.summary)
    if first["scenario"] == second["scenario"]:  # Otherwise dozens of keys would say the same.
        first |= reference.summary.get("scenario_keys", {})
        second |= subject.summary.get("scenario_keys", {})
    if "scenario_keys" in reference.summary and "scenario_keys" in subject.summary:
        del first["settings"]  # The keys say the same, and more exactly.
    differences = [
        f"{key} ({in_full(first[key]):.60} against {in_full(second[key]):.60})"
        for key in first
        if key in second and first[key] != second[key]
    ]
    if not differences:
        return None
    names = f"{reference.name} and {subject.name}"
    return f"{names} are unlike profiles, because they differ in {', '.join(differences)}"


def _conditions(summary: Summary) -> dict[str, Any]:
    """Where an earlier release did not store one, it is as that release had it, or left out."""
    is_standard = summary.get("is_standard_workload", True)
    conditions = {
        "scenario": "standard workload" if is_standard else summary.get("scenario"),
        **{key: summary.get(key) for key in _CONDITIONS},
        "kind": "a recorded flight" if summary.get("is_recorded_flight") else "a profile",
        "load_share": summary.get("load_share", 0.0),
        "is_throttled": summary.get("is_throttled"),
        "settings": summary.get("settings", {}),
    }
    for name in ("core", "scheduler", "memory", "idle_states"):
        conditions[f"realtime.{name}"] = summary.get("realtime", {}).get(name, "not set")
    return {key: value for key, value in conditions.items() if value is not None}


def write_comparison(
    folder: Path, reference: StoredProfile, subject: StoredProfile, warnings: list[str]
) -> None:
    rows = comparison_rows(reference, subject)
    summary = {
        "profiles": [reference.name, subject.name],
        "ratios": {str(key): ratio for key, _, _, ratio in rows[1:]},
        "warnings": warnings,
        "made_by": made_by(),
    }
    page = Page("dronav profile", f"{subject.name} beside {reference.name}.", warnings)
    page.add("Figures", "Each ratio is the second profile's figure over the first's.", rows=rows)
    page.add_origin(summary)
    with output.new_folder(folder):
        page.write(folder / output.REPORT)
        output.write_json(folder / output.SUMMARY, summary)

"""A stored profile's requirements. Its keys mean what they do to `profile --budget`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ground_sim.analysis.profile_validity import impossible_figures, is_distribution
from ground_sim.analysis.requirements.measurement import INCOMPLETE, Measurement, UnmeasurableError
from ground_sim.analysis.requirements.tables import stored_timing
from ground_sim.analysis.timing_statistics import PERCENTILES
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario.requirements import TIMING_COLUMNS, Requirements, Window


def is_profile(summary: Mapping[str, Any]) -> bool:
    return "cycle_us" in summary and "solution_sha256" not in summary


def profile_figures(summary: Mapping[str, Any]) -> dict[str, float | None]:
    """Every number in the summary by its key, and None for one that was not measured."""
    figures: dict[str, Any] = {}
    for name, value in summary.items():
        if isinstance(value, dict) and value.keys() & PERCENTILES.keys():
            figures |= {f"{name}.{statistic}": each for statistic, each in value.items()}
        elif value is None and is_distribution(name):
            figures |= {f"{name}.{statistic}": None for statistic in PERCENTILES}
        else:
            figures[name] = value
    return {key: each for key, each in figures.items() if type(each) in (int, float, type(None))}


def evaluate_profile(
    requirements: Requirements, summary: Mapping[str, Any], folder: Path | None
) -> dict[str, Any]:
    """The keys that the summary gains. A key that it lacks may still be a column of its timing."""
    if requirements.window is not None:
        raise InputError("--window: a profile's figures are of all its cycles")
    if faults := impossible_figures(summary):  # Even one discredits the whole profile.
        found = "; ".join(faults.values())
        raise InputError(f"the profile has impossible figures: {found}. Make it again.")
    figures, entries = profile_figures(summary), []
    for limit in requirements.limits:
        quantity, _, statistic = limit.key.partition(".")
        if limit.key in figures:
            notes = [f"{limit.key} was not measured."] if figures[limit.key] is None else []
            measured = Measurement(figures[limit.key], notes=notes)
        elif quantity in TIMING_COLUMNS:
            timing = stored_timing(folder)
            measured = timing.measure(limit.key, quantity, statistic, Window(None, None))
        else:
            raise UnmeasurableError(limit.key, "this profile has no such figure")
        entries.append(measured.evaluated(limit, INCOMPLETE if summary.get("cut_short_by") else ""))
    return requirements.for_summary(entries)

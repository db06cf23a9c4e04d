"""`dronav budget`: analyse a scenario without flying it, and leave the result in a folder."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.files import whole_text_file
from ground_sim.analysis.budget.expectation import expect
from ground_sim.analysis.budget.gathering import Spans
from ground_sim.analysis.requirements.budgets import (
    evaluate_budget,
    expectable,
    expected_distributions,
)
from ground_sim.analysis.requirements.cycles import Span, rows_within
from ground_sim.analysis.requirements.measurement import UnmeasurableError
from ground_sim.analysis.results import output
from ground_sim.astro.timescales import format_epochs
from ground_sim.common.interruptions import interruptions_deferred
from ground_sim.common.invocation import made_by, warn, warnings_so_far
from ground_sim.common.progress import Progress, silent
from ground_sim.report.budget_report import budget_page
from ground_sim.report.page import write_report_and_summary
from ground_sim.sim.scenario.loading import write_scenario
from ground_sim.sim.scenario.requirements import NO_REQUIREMENTS, Requirements, parse_table
from ground_sim.sim.scenario.schema import Scenario


def write_budget(
    scenario: Scenario,
    folder: Path,
    progress: Progress = silent,
    requirements: Requirements = NO_REQUIREMENTS,
) -> dict[str, Any]:
    """Returns the summary."""
    began_s = time.monotonic()
    _require_evaluable(requirements, scenario)
    with output.new_folder(folder):
        budget = expect(scenario, progress)
        table = budget.table()
        summary = {
            "scenario": scenario.name,
            "filter": scenario.filter.name,
            "days": scenario.days,
            "warmup_days": scenario.warmup_days,
            **budget.figures(),
            **expected_distributions(table),
            "trusted": not budget.doubts,
            "doubts": budget.doubts,
            "notes": budget.notes,
            "warnings": warnings_so_far(),
            "made_by": made_by(),
        }
        summary |= evaluate_budget(requirements, table, summary)
        with interruptions_deferred():
            write_scenario(folder / output.SCENARIO, scenario)
            _write_table(folder / "budget.csv", budget.epochs_ns, table)
            return write_report_and_summary(
                folder, lambda: budget_page(scenario, budget, summary), summary, began_s
            )


def expectable_part(table: Mapping[str, float | str]) -> dict[str, float | str]:
    """The scenario's requirements that a budget can evaluate. It warns of each of the others."""
    part = dict(table)
    for limit in parse_table(table).limits:
        try:
            expectable(limit.key)
        except UnmeasurableError as error:
            warn(f"the scenario's {error}")
            del part[limit.key]
    return part


def _require_evaluable(requirements: Requirements, scenario: Scenario) -> None:
    spans = Spans.of(scenario)
    days = Span(0, spans.count - spans.warmup_count, spans.cycles * scenario.step_ns).days
    for limit in requirements.limits:
        expectable(limit.key)
        rows_within(limit.key, days, requirements.window)


def _write_table(path: Path, epochs_ns: Ints, table: dict[str, Floats]) -> None:
    line = "%s,%.8f" + ",%.6g" * (len(table) - 1) + "\n"  # The first column is the day.
    rows = np.column_stack(list(table.values())).tolist()
    with whole_text_file(path) as file:
        file.write(",".join(["epoch_utc", *table]) + "\n")
        for epoch, row in zip(format_epochs(epochs_ns), rows, strict=True):
            file.write(line % (epoch, *row))

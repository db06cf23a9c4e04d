"""`dronav budget`: analyse a scenario without flying it, and leave the result in a folder."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from flight.common.files import whole_text_file
from ground_sim.analysis.budget.expectation import Budget, expect
from ground_sim.common.interruptions import interruptions_deferred
from ground_sim.common.invocation import made_by, warnings_so_far
from ground_sim.common.progress import Progress, silent
from ground_sim.environment.timescales import format_epochs
from ground_sim.report.budget_report import budget_page
from ground_sim.report.page import write_report_and_summary
from ground_sim.results import output
from ground_sim.scenario.loading import write_scenario
from ground_sim.scenario.schema import Scenario


def write_budget(scenario: Scenario, folder: Path, progress: Progress = silent) -> dict[str, Any]:
    """Returns the summary."""
    began_s = time.monotonic()
    with output.new_folder(folder):
        budget = expect(scenario, progress)
        summary = {
            "scenario": scenario.name,
            "filter": scenario.filter.name,
            "days": scenario.days,
            "warmup_days": scenario.warmup_days,
            **budget.figures(),
            "trusted": not budget.doubts,
            "doubts": budget.doubts,
            "notes": budget.notes,
            "warnings": warnings_so_far(),
            "made_by": made_by(),
        }
        with interruptions_deferred():
            write_scenario(folder / output.SCENARIO, scenario)
            _write_table(folder / "budget.csv", budget)
            return write_report_and_summary(
                folder, lambda: budget_page(scenario, budget, summary), summary, began_s
            )


def _write_table(path: Path, budget: Budget) -> None:
    columns = {
        "position_m": budget.position_m,
        "position_sigma_m": budget.sigma_m,
        "velocity_m_s": budget.velocity_m_s,
        "velocity_sigma_m_s": budget.sigma_m_s,
        **{f"{source}_m": each for source, each in budget.sources_m.items()},
    }
    line = "%s,%.8f" + ",%.6g" * len(columns) + "\n"
    rows = np.column_stack([budget.days, *columns.values()]).tolist()
    with whole_text_file(path) as file:
        file.write(",".join(["epoch_utc", "day", *columns]) + "\n")
        for epoch, row in zip(format_epochs(budget.epochs_ns), rows, strict=True):
            file.write(line % (epoch, *row))

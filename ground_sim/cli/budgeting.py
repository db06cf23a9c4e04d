"""The command that says what limits a scenario's accuracy."""

from pathlib import Path

from ground_sim.cli import options, terminal
from ground_sim.cli.checking import exit_if_unmet
from ground_sim.cli.simulation import show_verdict


def budget(
    scenario: options.ScenarioName,
    out: options.Out = None,
    days: options.Days = None,
    warmup_days: options.WarmupDays = None,
    assignments: options.Assignments = None,
    filter_name: options.Filter = None,
    require: options.Require = None,
    window: options.Window = None,
) -> None:
    """Predict a scenario's error by covariance analysis, and rank its sources."""
    from ground_sim import api
    from ground_sim.report.budget_report import expected_rows, source_rows

    folder = options.output_folder(out, f"{Path(scenario).stem}-budget")
    with terminal.progress_display() as progress:
        summary = api.budget(
            scenario,
            days=days,
            warmup_days=warmup_days,
            filter=filter_name,
            settings=options.settings(assignments),
            require=require,
            window=window,
            out=folder,
            progress=progress,
        ).summary
    terminal.show(expected_rows(summary))
    terminal.show(source_rows(summary))
    for note in summary["notes"]:
        terminal.say(note)
    show_verdict(summary, folder)
    exit_if_unmet(summary)

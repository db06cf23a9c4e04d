"""The command that sets stored results side by side."""

from pathlib import Path
from typing import Annotated

import typer

from ground_sim.cli import options, terminal


def compare(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR DIR...", help="Of runs, navigations, replays or campaigns."),
    ],
    out: options.Out = None,
) -> None:
    """Put results on one page, with the settings that differ."""
    from ground_sim.report.compare import comparison, comparison_page

    folder = options.output_folder(out, "compare")
    summary = comparison.compare(folders, folder)
    for warning in summary["warnings"]:
        terminal.warn(warning)
    terminal.show(comparison_page.figure_table(summary))
    if settings := comparison_page.setting_table(summary):
        terminal.show(settings)
    else:
        terminal.say("No setting differs.")
    terminal.say(f"Report: {folder / 'report.html'}")
    terminal.say("\n  ".join(comparison_page.verdicts(summary)))

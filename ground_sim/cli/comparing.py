"""The command that sets stored results side by side."""

from pathlib import Path
from typing import Annotated

from ground_sim.cli import options, terminal
from ground_sim.cli.options import positional
from ground_sim.common import arguments


def compare(
    folders: Annotated[list[Path], positional(arguments.RESULTS)],
    out: options.Out = None,
) -> None:
    """Compare stored results on one page, and list the settings in which they differ."""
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

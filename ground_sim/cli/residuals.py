"""The command that sets ranges beside given orbits."""

from pathlib import Path
from typing import Annotated

import typer

from ground_sim.cli import options, terminal
from ground_sim.cli.options import option
from ground_sim.common import arguments
from ground_sim.common.errors import InputError
from ground_sim.common.text.paths import expanded


def residuals(
    ranges: Annotated[Path, option(arguments.ANY_RANGES)],
    orbits: Annotated[list[str], option(arguments.ORBITS, "--orbit")],
    out: options.Out = None,
    start: Annotated[str | None, option(arguments.START)] = None,
    stop: Annotated[str | None, option(arguments.STOP)] = None,
) -> None:
    """List observed less computed for each range of a TDM, against orbits that you give.

    The exit status is 1 if any range could not be computed, or if the residuals show a mistake.
    """
    # The public function would read `observations.csv` back, and that may be a gigabyte.
    from ground_sim.api.calling import epoch_ns
    from ground_sim.od.prefit.command import Request, write_residuals
    from ground_sim.report import residual_report

    named = [_named_orbit(text) for text in orbits]
    request = Request(ranges, named, epoch_ns("--start", start), epoch_ns("--stop", stop))
    folder = options.output_folder(out, "residuals")
    with terminal.progress_display() as progress:
        summary = write_residuals(request, folder, progress)
    terminal.show(residual_report.path_rows(summary))
    for note in summary["notes"]:
        terminal.say(note)
    terminal.say(f"Report: {folder / 'report.html'}")
    terminal.say("\n  ".join(residual_report.verdict_lines(summary)))
    if not summary["trusted"]:
        raise typer.Exit(1)


def _named_orbit(text: str) -> tuple[str, Path]:
    name, _, file = (part.strip() for part in text.partition("="))
    if not (name and file):
        raise InputError(f"--orbit takes NAME=FILE, with a name from the TDM, and not {text!r:.80}")
    return name, expanded(Path(file))

"""The command that writes a result's relative state for guidance."""

from pathlib import Path
from typing import Annotated

import typer

from ground_sim.cli import options, terminal
from ground_sim.cli.options import option, positional
from ground_sim.common import arguments


def export(
    folder: Annotated[Path, positional(arguments.EXPORTED_RESULT)],
    out: Annotated[Path, option(arguments.EXPORT_OUT)],
    frame: Annotated[str, option(arguments.FRAME)] = arguments.FRAME.default,
    step: Annotated[float | None, option(arguments.ROW_STEP_S)] = None,
    until: Annotated[str | None, option(arguments.UNTIL)] = None,
    burns: Annotated[Path | None, option(arguments.PLANNED_BURNS)] = None,
    smoothed: Annotated[bool, option(arguments.SMOOTHED, "--smoothed")] = False,
    force: options.Force = False,
) -> None:
    """Write the relative state and its full covariance as CSV, in a frame of your choice."""
    from ground_sim.api import exporting

    with terminal.progress_display() as progress:
        written = exporting.export(
            folder,
            out,
            frame=frame,
            step_s=step,
            until=until,
            burns=burns,
            smoothed=smoothed,
            force=force,
            progress=progress,
        )
    terminal.say(f"Wrote {written['rows']} rows to {out}")
    terminal.say("\n".join(written["description"]))
    terminal.say("\n  ".join(written["verdict"]))
    if written["trusted"] is False:
        raise typer.Exit(1)

"""The command that writes a result's relative state for guidance."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ground_sim.cli import terminal
from ground_sim.cli.options import file, number

_FRAME_HELP = (
    "gcrf: inertial axes and velocities. rtn: the radial, transverse and normal axes of DRO-A's "
    "orbit about the Earth. rotating: those of the Moon's orbit, with x from the Earth to the "
    "Moon. In rtn and rotating, velocities are as seen from the turning axes."
)


class FrameName(StrEnum):
    gcrf = "gcrf"
    rtn = "rtn"
    rotating = "rotating"


def export(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Of a run, a navigation, a replay or a node.")
    ],
    out: Annotated[Path, file("The table to write.", "FILE.csv")],
    frame: Annotated[
        FrameName, typer.Option(case_sensitive=False, help=_FRAME_HELP)
    ] = FrameName.gcrf,
    step: Annotated[
        float | None, number("Seconds between rows. By default, the cycle's.", 1e-3, 1e8, "S")
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="EPOCH", help="End here, in UTC. Beyond the last cycle it predicts."),
    ] = None,
    burns: Annotated[Path | None, file("A CSV of burns planned after the last cycle.")] = None,
    smoothed: Annotated[
        bool, typer.Option("--smoothed", help="Give the best state after the fact.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the output file.")] = False,
) -> None:
    """Write the relative state and its whole covariance, in a frame of your choice."""
    from ground_sim.api import exporting

    with terminal.progress_display() as progress:
        written = exporting.export(
            folder,
            out,
            frame=frame.value,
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

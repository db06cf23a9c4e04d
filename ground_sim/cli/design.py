"""The command that designs a pair's orbits."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ground_sim.cli import options, terminal
from ground_sim.cli.options import number


class OrbitName(StrEnum):
    dro = "dro"
    nrho = "nrho"
    halo = "halo"


def design(
    orbit: Annotated[OrbitName, typer.Argument(case_sensitive=False, help="The kind of orbit.")],
    out: Annotated[Path, typer.Option(metavar="F.toml", help="The scenario to write.")],
    epoch: Annotated[
        str, typer.Option(metavar="UTC", help="When the warm-up begins.")
    ] = "2023-01-01T00:00:00",
    separation_km: Annotated[float, number("The pair's mean distance.", 0.1, 1e6, "KM")] = 50.0,
    days: options.Days = None,
    extends: Annotated[
        str, typer.Option(metavar="SCENARIO", help="Gives all but the orbits, as near-flight does.")
    ] = "near",
    force: Annotated[bool, typer.Option("--force", help="Replace the output file.")] = False,
) -> None:
    """Write a scenario for a pair in a DRO, an NRHO or a halo orbit."""
    from ground_sim.design import designer

    with terminal.progress_display() as progress:
        trial = designer.design(
            orbit,
            epoch,
            separation_km,
            out,
            days=days,
            extends=extends,
            force=force,
            progress=progress,
        ).trial
    least_km, mean_km, most_km = (each / 1e3 for each in trial.separation_m)
    terminal.show(
        [
            ("As flown, with the warm-up", "Value"),
            ("Least separation (km)", least_km),
            ("Mean separation (km)", mean_km),
            ("Greatest separation (km)", most_km),
            ("Nearest to the Moon's centre (km)", trial.moon_distance_m[0] / 1e3),
            ("Farthest from it (km)", trial.moon_distance_m[1] / 1e3),
            ("Hidden by the Moon (% of the time)", 100.0 * trial.hidden_share),
            ("Beam width needed (deg)", trial.beam_needed_deg),
            ("Station-keeping burns", trial.burns),
            ("Their total (m/s)", trial.delta_v_m_s),
        ]
    )
    terminal.say(f"Wrote {out}. Fly it with: dronav run {shlex.quote(str(out))}")

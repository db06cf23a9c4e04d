"""The command that designs a pair's orbits."""

import shlex
from pathlib import Path
from typing import Annotated

from ground_sim.cli import options, terminal
from ground_sim.cli.options import option, positional
from ground_sim.common import arguments


def design(
    orbit: Annotated[str, positional(arguments.ORBIT)],
    out: Annotated[Path, option(arguments.DESIGN_OUT)],
    epoch: Annotated[str, option(arguments.EPOCH)] = arguments.EPOCH.default,
    separation_km: Annotated[
        float, option(arguments.SEPARATION_KM)
    ] = arguments.SEPARATION_KM.default,
    days: Annotated[float | None, option(arguments.DESIGN_DAYS)] = None,
    extends: Annotated[str, option(arguments.EXTENDS)] = arguments.EXTENDS.default,
    force: options.Force = False,
) -> None:
    """Design the orbits of a pair of satellites near the Moon, and write them as a scenario."""
    from ground_sim import api

    with terminal.progress_display() as progress:
        trial = api.design(
            orbit,
            epoch,
            separation_km,
            out=out,
            days=days,
            extends=extends,
            force=force,
            progress=progress,
        ).summary
    least_km, mean_km, most_km = (each / 1e3 for each in trial["separation_m"])
    nearest_km, farthest_km = (each / 1e3 for each in trial["moon_distance_m"])
    terminal.show(
        [
            ("As flown, with the warm-up", "Value"),
            ("Least separation (km)", least_km),
            ("Mean separation (km)", mean_km),
            ("Greatest separation (km)", most_km),
            ("Nearest to the Moon's centre (km)", nearest_km),
            ("Farthest from it (km)", farthest_km),
            ("Hidden by the Moon (% of the time)", 100.0 * trial["hidden_share"]),
            ("Beam width needed (deg)", trial["beam_needed_deg"]),
            ("Station-keeping burns", trial["burns"]),
            ("Their total (m/s)", trial["delta_v_m_s"]),
        ]
    )
    terminal.say(f"Wrote {out}. Fly it with: dronav run {shlex.quote(str(out))}")

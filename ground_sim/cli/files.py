"""The commands that work on users' files: propagate and navigate."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ground_sim.cli import options, terminal
from ground_sim.cli.checking import exit_if_unmet
from ground_sim.cli.options import file, number
from ground_sim.cli.simulation import show_result
from ground_sim.common.errors import InputError, RunError

_ORBIT_HELP = (
    "An OEM, OPM, Horizons table, STK .e, SP3, SPK or CSV. FILE#OBJECT picks an object, and "
    "FILE#frames=fk5, iers or spice says whose J2000 it is in."
)


class ClockName(StrEnum):
    tied = "tied"
    atomic = "atomic"
    quartz = "quartz"


def _participant(whose: str) -> Any:
    help = f"{whose} name in the TDM, and in an orbit file that holds several."
    return typer.Option(metavar="NAME", help=help)


def _surface(what: str, default: float) -> Any:
    return number(f"{what}. By default an OPM's own, or {default}.", 0, 100)


def propagate(
    source: Annotated[Path, typer.Argument(metavar="ORBIT", help=_ORBIT_HELP)],
    hours: Annotated[float, number("How long to propagate.", 1e-6, 24_000, "H")],
    out: Annotated[Path, file("The OEM to write.", "FILE.oem")],
    step: Annotated[float, number("Seconds between the states written.", 1e-3, 1e8, "S")] = 60.0,
    cr: Annotated[float | None, _surface("Radiation pressure coefficient; 0 for none", 1.3)] = None,
    cd: Annotated[float | None, _surface("Drag coefficient; 0 for none", 2.2)] = None,
    area_to_mass: Annotated[float | None, _surface("In m2/kg", 0.02)] = None,
    start: Annotated[
        str | None, typer.Option(metavar="UTC", help="Start here, and not at the first state.")
    ] = None,
    fit: Annotated[
        bool, typer.Option("--fit", help="First fit the state and Cr x A/m to the file's states.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the output file.")] = False,
) -> None:
    """Propagate an orbit file's first state under the truth model, and fly an OPM's manoeuvres."""
    if out.exists() and not force:
        raise InputError(f"{out} exists; choose another --out, or pass --force")
    from ground_sim.api.calling import epoch_ns
    from ground_sim.formats.flight_plan import Surfaces
    from ground_sim.od.propagate import propagate as propagate_file

    span_ns, step_ns = round(hours * 3600e6) * 1000, round(step * 1e9)
    surfaces = Surfaces(cr, cd, area_to_mass)
    with terminal.progress_display() as progress:
        start_ns = epoch_ns("--start", start)
        result = propagate_file(
            source, out, span_ns, step_ns, surfaces, start_ns, progress, fit, may_replace=force
        )
    for warning in result.warnings:
        terminal.warn(warning)
    for note in result.notes:
        terminal.say(note)
    if result.fit:
        terminal.say(result.fit.describe())
    terminal.say(f"Wrote {result.states} states to {out}")
    if result.miss_m is not None:
        terminal.say(f"The last is {result.miss_m:.3f} m from where {source} has it")
    if result.fit and result.fit.doubts:
        raise RunError(f"the fit failed: {'; '.join(result.fit.doubts)}")


def navigate(
    ranges: Annotated[
        Path, file("Ranges between the LEO and the DROs: one-way, two-way or differenced.", "F.tdm")
    ],
    leo: Annotated[Path, file(f"The LEO's orbit. {_ORBIT_HELP}")],
    chief: Annotated[Path, file("DRO-A's orbit.")],
    initial: Annotated[
        Path, file("Its first state is the first guess of DRO-B, with an OPM's manoeuvres.")
    ],
    out: options.Out = None,
    truth: options.Truth = None,
    burns: Annotated[Path | None, file("Burns and wheel unloadings.", "F.csv")] = None,
    clock: Annotated[
        ClockName | None, typer.Option(case_sensitive=False, help="What the DROs' clocks are.")
    ] = None,
    filter_name: options.Filter = None,
    step: Annotated[float, number("Seconds between cycles.", 0.1, 120, "S")] = 60.0,
    start: Annotated[str | None, typer.Option(metavar="UTC", help="Skip earlier ranges.")] = None,
    stop: Annotated[str | None, typer.Option(metavar="UTC", help="Skip later ranges.")] = None,
    leo_name: Annotated[str | None, _participant("The LEO's")] = None,
    chief_name: Annotated[str | None, _participant("DRO-A's")] = None,
    deputy_name: Annotated[str | None, _participant("DRO-B's")] = None,
    chief_sigma: Annotated[
        float, number("DRO-A's error per axis in m, if its file has no covariance.", 0, 1e7, "M")
    ] = 1.0,
    leo_sigma: Annotated[float, number("The same for the LEO.", 1e-3, 1e7, "M")] = 1.0,
    assignments: options.FilterSettings = None,
    require: options.Require = None,
    window: options.Window = None,
    own_filters: options.OwnFilters = None,
    smooth: options.Smooth = False,
    force: Annotated[
        bool, typer.Option("--force", help="Fly even if the ranges do not fit the orbits.")
    ] = False,
) -> None:
    """Run the flight task on ranges and orbits from files. Exits with 1 if it doubts its result."""
    from ground_sim import api
    from ground_sim.od.navigate import choice_note, skipped_notes

    folder = options.output_folder(out, "navigate")
    with terminal.progress_display() as progress:
        summary = api.navigate(
            ranges,
            leo,
            chief,
            initial,
            truth=truth,
            burns=burns,
            clock=clock,
            filter=filter_name,
            settings=options.settings(assignments),
            require=require,
            window=window,
            out=folder,
            own_filters=options.loaded_filters(own_filters),
            smooth=smooth,
            step_s=step,
            start=start,
            stop=stop,
            leo_name=leo_name,
            chief_name=chief_name,
            deputy_name=deputy_name,
            chief_sigma_m=chief_sigma,
            leo_sigma_m=leo_sigma,
            force=force,
            progress=progress,
        ).summary
    for note in (*summary["tracking"], choice_note(summary), *skipped_notes(summary)):
        terminal.say(note)
    show_result(summary, folder)
    if not summary["trusted"]:
        raise typer.Exit(1)
    exit_if_unmet(summary)

"""The commands that work on users' files: propagate and navigate."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ground_sim.cli import options, terminal
from ground_sim.cli.checking import exit_if_unmet
from ground_sim.cli.options import number, option, positional
from ground_sim.cli.simulation import show_result
from ground_sim.common import arguments
from ground_sim.common.argument_types import Argument
from ground_sim.common.errors import InputError, RunError

_ORBIT = Argument("source", f"The orbit file. {arguments.ORBIT_FILES}", metavar="ORBIT")


def _spacecraft_option(description: str, usual: float) -> Any:
    return number(f"{description} The default is an OPM's, or else {usual}.", 0, 100)


def propagate(
    source: Annotated[Path, positional(_ORBIT)],
    hours: Annotated[float, number("The hours for which to propagate.", 1e-6, 24_000, "H")],
    out: Annotated[Path, typer.Option(metavar="FILE.oem", help="The OEM file to write.")],
    step: Annotated[
        float, number("The time between the written states, in s.", 1e-3, 1e8, "S")
    ] = 60.0,
    cr: Annotated[
        float | None,
        _spacecraft_option("The radiation pressure coefficient, which is 0 for none.", 1.3),
    ] = None,
    cd: Annotated[
        float | None, _spacecraft_option("The drag coefficient, which is 0 for no drag.", 2.2)
    ] = None,
    area_to_mass: Annotated[
        float | None, _spacecraft_option("The ratio of area to mass, in m2/kg.", 0.02)
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="UTC", help="Start at this time in UTC, and not at the first state."),
    ] = None,
    fit: Annotated[
        bool,
        typer.Option(
            "--fit", help="First fit the initial state and Cr x A/m to the file's positions."
        ),
    ] = False,
    force: options.Force = False,
) -> None:
    """Propagate an orbit file's first state with the simulator's force model.

    If the file is an OPM, its manoeuvres are flown too.
    """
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
    ranges: Annotated[Path, option(arguments.RANGES)],
    leo: Annotated[Path, option(arguments.LEO)],
    chief: Annotated[Path, option(arguments.CHIEF)],
    initial: Annotated[Path, option(arguments.INITIAL)],
    out: options.Out = None,
    truth: options.Truth = None,
    burns: Annotated[Path | None, option(arguments.BURNS)] = None,
    clock: Annotated[str | None, option(arguments.CLOCK)] = None,
    filter_name: options.Filter = None,
    step: Annotated[float, option(arguments.STEP_S)] = arguments.STEP_S.default,
    start: Annotated[str | None, option(arguments.START)] = None,
    stop: Annotated[str | None, option(arguments.STOP)] = None,
    leo_name: Annotated[str | None, option(arguments.LEO_NAME)] = None,
    chief_name: Annotated[str | None, option(arguments.CHIEF_NAME)] = None,
    deputy_name: Annotated[str | None, option(arguments.DEPUTY_NAME)] = None,
    chief_sigma: Annotated[
        float, option(arguments.CHIEF_SIGMA_M)
    ] = arguments.CHIEF_SIGMA_M.default,
    leo_sigma: Annotated[float, option(arguments.LEO_SIGMA_M)] = arguments.LEO_SIGMA_M.default,
    assignments: Annotated[list[str] | None, option(arguments.FILTER_SETTINGS, "--set")] = None,
    require: options.Require = None,
    window: options.Window = None,
    own_filters: options.OwnFilters = None,
    smooth: options.Smooth = False,
    force: Annotated[bool, option(arguments.FORCE_NAVIGATION, "--force")] = False,
) -> None:
    """Run DRO-B's filter on ranges and orbits from your own files.

    The exit status is 1 if the result is not trusted.
    """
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

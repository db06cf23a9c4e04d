"""`dronav profile`."""

from pathlib import Path
from typing import Annotated

import typer

from ground_sim.cli import options, terminal
from ground_sim.cli.options import number
from ground_sim.common.errors import InputError, RunError


def profile(
    other: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="See --compare.")] = None,
    out: options.Out = None,
    rate: Annotated[float, number("Cycles a second.", 0.01, 1e6, "HZ")] = 1000.0,
    cycles: Annotated[
        int | None,
        typer.Option(
            min=2, max=1_000_000, metavar="N", help="Cycles in each phase; usually 10000."
        ),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="A shipped scenario or a TOML file to fly.")
    ] = None,
    assignments: options.Assignments = None,
    filter_name: options.Filter = None,
    target: options.RemoteAddress = None,
    keys: options.Keys = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Start the local node with --realtime.")
    ] = False,
    cold_start: Annotated[
        bool, typer.Option(help="Time a start with no kernel cache, which is slow.")
    ] = True,
    compare: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Set this profile beside the new one, or beside [DIR]."),
    ] = None,
    budget: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=LIMIT", help="Fail past a limit, as cycle_us.p99=200."),
    ] = None,
) -> None:
    """Time the DRO-B node by stage, with its jitter, latency and resources."""
    from hil.profile import figures
    from hil.profile.plan import Plan
    from hil.profile.profiling import profile as run_profile
    from hil.profile.validity import impossible_figures

    limits = figures.parse_budget(budget or [])
    earlier = figures.load_profile(compare) if compare else None
    if other:
        if not (compare or limits):
            raise InputError("a stored profile goes with --compare or --budget; a new one, --out")
        folder, summary = other, figures.load_profile(other)
        if faults := impossible_figures(summary):
            raise InputError(f"{other} has impossible figures: " + "; ".join(faults.values()))
    else:
        settings = {key.lower(): value for key, value in options.settings(assignments).items()}
        if filter_name:
            settings["filter.name"] = filter_name.value
        node = options.target_at(target, keys)
        plan = Plan(rate, cycles, scenario, settings, node, realtime, cold_start)
        folder = options.output_folder(out, "profile")
        with terminal.progress_display() as progress:
            summary = run_profile(plan, folder, progress)
        terminal.show(figures.distribution_rows(summary))
        terminal.show(figures.scalar_rows(summary))
        if summary["unmeasured_cycles"] > summary["measured_cycles"]:
            terminal.warn("most cycles ran before their messages came; try a lower --rate")
        terminal.say(f"Trace: {folder / 'trace.json'}\nReport: {folder / 'report.html'}")
    if earlier:
        terminal.show(figures.comparison_rows([(str(compare), earlier), (str(folder), summary)]))
    if breaches := figures.breaches(summary, limits):
        raise RunError("over budget: " + "; ".join(breaches))
    if limits:
        terminal.say("Within budget")

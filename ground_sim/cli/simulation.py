"""The commands that fly scenarios: run, campaign and replay."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from ground_sim.cli import options, terminal
from ground_sim.cli.checking import exit_if_unmet, show_requirements
from ground_sim.cli.options import option
from ground_sim.common import arguments
from ground_sim.common.errors import RunError
from ground_sim.report.learned_rows import learned_in_brief
from ground_sim.report.rows import figure_rows, point_rows, point_spread_rows, verdict_lines


def show_result(summary: Mapping[str, Any], folder: Path) -> None:
    terminal.show(figure_rows(summary))
    others = {"smoothed": summary["smoothed"]} if "smoothed" in summary else {}
    for name, scores in (others | summary.get("own_filters", {})).items():
        if "scored" in scores:
            terminal.show([["", name], *figure_rows(scores)[1:]])
        terminal.say(f"{name}: " + "\n  ".join(verdict_lines(scores)))
    if learned := summary.get("learned"):
        terminal.say(f"Learned: {learned_in_brief(learned)}.")
    terminal.say(f"solution_sha256: {summary['solution_sha256']}")
    show_verdict(summary, folder)


def show_verdict(summary: Mapping[str, Any], folder: Path) -> None:
    terminal.say(f"Report: {folder / 'report.html'}")
    terminal.say("\n  ".join(verdict_lines(summary)))
    show_requirements(summary)


def run(
    scenario: options.ScenarioName,
    out: options.Out = None,
    days: options.Days = None,
    warmup_days: options.WarmupDays = None,
    seed: Annotated[int | None, option(arguments.SEED)] = None,
    assignments: options.Assignments = None,
    filter_name: options.Filter = None,
    require: options.Require = None,
    window: options.Window = None,
    transport: Annotated[str, option(arguments.TRANSPORT)] = "zmq",
    speed: Annotated[float | None, option(arguments.SPEED)] = None,
    target: options.RemoteAddress = None,
    keys: options.Keys = None,
    external: Annotated[list[str] | None, option(arguments.EXTERNAL)] = None,
    listen: Annotated[str, option(arguments.LISTEN)] = arguments.LISTEN.default,
    own_filters: options.OwnFilters = None,
    smooth: options.Smooth = False,
) -> None:
    """Simulate a scenario, score DRO-B's solution, and write a report."""
    from ground_sim import api

    folder = options.output_folder(out, Path(scenario).stem)
    with terminal.progress_display() as progress:
        result = api.simulate(
            scenario,
            days=days,
            warmup_days=warmup_days,
            seed=seed,
            filter=filter_name,
            settings=options.settings(assignments),
            require=require,
            window=window,
            out=folder,
            own_filters=options.loaded_filters(own_filters),
            smooth=smooth,
            transport=transport,
            speed=speed,
            target=target,
            keys=keys,
            external=external or (),
            listen=listen,
            progress=progress,
        )
    show_result(result.summary, folder)
    exit_if_unmet(result.summary)


def campaign(
    scenario: options.ScenarioName,
    runs: Annotated[int, option(arguments.RUNS)] = arguments.RUNS.default,
    out: Annotated[Path | None, option(arguments.CAMPAIGN_OUT)] = None,
    days: options.Days = None,
    warmup_days: options.WarmupDays = None,
    seed: Annotated[int | None, option(arguments.FIRST_SEED)] = None,
    assignments: options.Assignments = None,
    filter_name: options.Filter = None,
    require: options.Require = None,
    window: options.Window = None,
    sweep: Annotated[list[str] | None, option(arguments.SWEEP)] = None,
    workers: Annotated[int | None, option(arguments.WORKERS)] = None,
    scheduler: Annotated[str | None, option(arguments.SCHEDULER)] = None,
) -> None:
    """Run a Monte Carlo campaign over many seeds, and over a sweep of scenario keys.

    To resume a campaign that was interrupted, repeat its command with the same --out.
    """
    from ground_sim import api
    from ground_sim.ops.campaign.plan import parse_sweeps

    folder = options.output_folder(out, f"{Path(scenario).stem}-campaign")
    with terminal.progress_display() as progress:
        result = api.campaign(
            scenario,
            runs=runs,
            sweep=parse_sweeps(sweep or []),
            days=days,
            warmup_days=warmup_days,
            seed=seed,
            filter=filter_name,
            settings=options.settings(assignments),
            require=require,
            window=window,
            out=folder,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    show_campaign(result.summary, folder)


def show_campaign(summary: Mapping[str, Any], folder: Path) -> None:
    terminal.show(point_rows(summary))
    if spread := point_spread_rows(summary):
        terminal.show(spread)
    show_verdict(summary, folder)
    if failed := [each for each in summary["results"] if "error" in each]:
        lines = [f"{each['point']}, seed {each['seed']}: {each['error']}" for each in failed[:10]]
        raise RunError("\n".join([f"{len(failed)} of {summary['runs']} runs failed", *lines]))
    exit_if_unmet(summary)


def replay(
    source: options.RecordingFolder,
    flight: options.Flight = None,
    out: options.Out = None,
    assignments: Annotated[list[str] | None, option(arguments.REPLAY_SETTINGS, "--set")] = None,
    filter_name: options.Filter = None,
    truth: options.Truth = None,
    chief_truth: Annotated[Path | None, option(arguments.CHIEF_TRUTH)] = None,
    require: options.Require = None,
    window: options.Window = None,
    own_filters: options.OwnFilters = None,
    smooth: options.Smooth = False,
) -> None:
    """Run the filter again on a recording, either bit for bit or with other settings."""
    from ground_sim import api

    folder = options.output_folder(out, "replay")
    with terminal.progress_display() as progress:
        result = api.replay(
            source,
            flight=flight,
            filter=filter_name,
            settings=options.settings(assignments),
            truth=truth,
            chief_truth=chief_truth,
            require=require,
            window=window,
            out=folder,
            own_filters=options.loaded_filters(own_filters),
            smooth=smooth,
            progress=progress,
        )
    show_result(result.summary, folder)
    if not result.summary["complete"]:
        raise typer.Exit(1)
    exit_if_unmet(result.summary)

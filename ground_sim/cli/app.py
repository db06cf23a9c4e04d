"""Gathers the ground's commands into one program, to which other packages add theirs.

A package names, in the entry point group `dronav.commands`, a sequence of functions.
"""

import atexit
import functools
import gc
import inspect
import shlex
import sys
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from flight.node.host.lifeline import interrupt, on_interruption
from flight.node.host.realtime import collect_seldom
from ground_sim.cli import (
    budgeting,
    checking,
    comparing,
    design,
    exporting,
    files,
    operations,
    residuals,
    simulation,
    terminal,
)
from ground_sim.cli.options import with_paths_expanded
from ground_sim.common.invocation import invoked_as, release

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _ScenarioCommand(TyperCommand):
    """Its help ends with the shipped scenarios, which are read only if help is asked for."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from ground_sim.sim.scenario.loading import load_scenario, shipped_names

        with formatter.section("Shipped scenarios"):
            formatter.write_dl(
                [(name, load_scenario(name).description) for name in shipped_names()]
            )
        super().format_epilog(ctx, formatter)


def add_command(function: Callable[..., None], **options: Any) -> None:
    @functools.wraps(function)
    def guarded(**arguments: Any) -> None:
        on_interruption(interrupt)
        with terminal.plain_failures(), invoked_as(shlex.join(["dronav", *sys.argv[1:]])):
            function(**with_paths_expanded(arguments))

    # Left to itself, the list of commands would cut each description to fit one line.
    description = options.get("help") or inspect.getdoc(function) or ""
    options.setdefault("short_help", " ".join(description.partition("\n\n")[0].split()))
    if "scenario" in inspect.signature(function).parameters:
        options.setdefault("cls", _ScenarioCommand)
    app.command(**options)(guarded)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        terminal.say(f"dronav {release()}")
        raise typer.Exit


@app.callback()
def _dronav(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulate, run and analyse the relative navigation of two satellites near the Moon."""


add_command(simulation.run)
add_command(simulation.campaign)
add_command(simulation.replay)
add_command(checking.check)
add_command(exporting.export)
add_command(design.design)
add_command(comparing.compare)
add_command(budgeting.budget)
add_command(files.propagate)
add_command(residuals.residuals)
add_command(files.navigate)
add_command(operations.flights)
add_command(operations.keys)
add_command(operations.table)
# A negative number among a command's arguments is not an option.
add_command(
    operations.command,
    help=operations.COMMAND_HELP,
    context_settings={"ignore_unknown_options": True},
)
for _added in entry_points(group="dronav.commands"):
    for _command in _added.load():
        add_command(_command)


def main() -> None:
    collect_seldom()
    atexit.register(gc.freeze)  # This spares Python a slow garbage collection as it exits.
    app(prog_name="dronav")

"""The command that checks a stored result against requirements, and how any command shows them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from ground_sim.cli import options, terminal
from ground_sim.cli.options import positional
from ground_sim.common import arguments
from ground_sim.report.requirement_rows import requirement_lines, requirement_rows
from ground_sim.report.rows import verdict_lines


def check(
    source: Annotated[Path, positional(arguments.CHECKED_RESULT)],
    require: options.Require = None,
    window: options.Window = None,
) -> None:
    """Check a stored result against requirements, without flying it again.

    With no --require, the result's own requirements are checked. The exit status is 1 if one is
    not met.
    """
    from ground_sim import api

    summary = api.check(source, require, window=window).summary
    if "trusted" in summary:
        terminal.say("\n  ".join(verdict_lines(summary)))
    show_requirements(summary)
    exit_if_unmet(summary)


def show_requirements(summary: Mapping[str, Any]) -> None:
    """The last thing that a command prints."""
    if entries := summary.get("requirements"):
        headline, *notes = requirement_lines(entries)
        terminal.show(requirement_rows(entries))
        terminal.say("\n".join([*notes, headline]))


def exit_if_unmet(summary: Mapping[str, Any]) -> None:
    if not summary.get("requirements_met", True):
        raise typer.Exit(1)

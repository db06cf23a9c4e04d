"""The commands and flags of `dronav` and `dronav-flight`, from their help."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import typer

from flight.node.main import _parser as node_parser
from ground_sim.cli.app import app
from ground_sim.common.arguments import ORBIT_FILES
from tests.docs.reference.entries import Entry, listed
from tests.docs.reference.markdown import literal, note, prose

# The page leaves out the limits of a number, which the help and any error both give.
_LIMITS = re.compile(r" Give a (whole )?number from \S+ to \S+\.")
# The page marks a flag that may be repeated with an ellipsis instead.
_REPEATING = re.compile(r"(\. R|, and r)epeat the flag for [\w ]+")


def _flag(parameter: Any, command: Any) -> Entry:
    """An option or a positional argument."""
    # Releases of typer keep the choices in different places, but all of them print the choices.
    printed, _ = parameter.get_help_record(typer.Context(command))
    choices = re.search(r"\w+(\|\w+)+", printed)
    value = choices[0] if choices else parameter.metavar or parameter.name.upper()
    description = _REPEATING.sub("", _LIMITS.sub("", parameter.help)).replace(ORBIT_FILES, "")
    if parameter.param_type_name == "argument":
        return Entry(value, description)
    names = "/".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return Entry(names, description)
    usage = f"{names} {value}"
    if _REPEATING.search(parameter.help) and not usage.endswith("..."):
        usage += "..."
    if parameter.required:
        return Entry(usage, description, "required")
    if (default := parameter.default) is None:
        return Entry(usage, description)
    shown = literal(default) if isinstance(default, float) else default
    return Entry(usage, description, f"default {shown}")


def _node_flags() -> Iterator[Entry]:
    for action in node_parser()._actions:
        if action.dest != "help":
            value = "" if action.nargs == 0 else f" {action.metavar or action.dest.upper()}"
            yield Entry(action.option_strings[0] + value, action.help % vars(action))


def paragraphs() -> Iterator[str]:
    """A flag that means the same in several commands is described once."""
    commands = typer.main.get_command(app).commands
    flags = {
        name: [_flag(each, command) for each in command.params]
        for name, command in commands.items()
    }
    users = defaultdict(list)
    for name in commands:
        for flag in flags[name]:
            users[flag].append(name)
    shared = [flag for flag, names in users.items() if len(names) > 1]

    yield "## Shared flags and arguments"
    yield listed(replace(flag, note=note(flag.note, *users[flag])) for flag in shared)
    for name, command in commands.items():
        yield f"## dronav {name}"
        yield prose(command.short_help)
        yield listed(flag for flag in flags[name] if flag not in shared)
    yield "## dronav-flight"
    yield prose(node_parser().description)
    yield listed(_node_flags())

"""The commands and flags of `dronav` and `dronav-flight`, from their help."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import typer

from flight.node.main import _parser as node_parser
from ground_sim.cli.app import app
from tests.docs.reference.markdown import item, literal, prose

# The page leaves out the limits of a number, which the help and any error both give.
_LIMITS = re.compile(r" Give a (whole )?number from \S+ to \S+\.")


@dataclass(frozen=True)
class Flag:
    """An option or a positional argument."""

    usage: str
    description: str


def _flag(parameter: Any, command: Any) -> Flag:
    # Releases of typer keep the choices in different places, but all of them print the choices.
    printed, _ = parameter.get_help_record(typer.Context(command))
    choices = re.search(r"\w+(\|\w+)+", printed)
    value = choices[0] if choices else parameter.metavar or parameter.name.upper()
    description = _LIMITS.sub("", parameter.help)
    if parameter.param_type_name == "argument":
        return Flag(value, description)
    names = "/".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return Flag(names, description)
    default = parameter.default
    if parameter.required:
        description += " (required)"
    elif default is not None:
        description += f" (default: {literal(default) if isinstance(default, float) else default})"
    return Flag(f"{names} {value}", description)


def _node_flags() -> Iterator[str]:
    for action in node_parser()._actions:
        if action.dest != "help":
            value = "" if action.nargs == 0 else f" {action.metavar or action.dest.upper()}"
            yield item(action.option_strings[0] + value, action.help % vars(action))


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
    yield "\n".join(item(flag.usage, flag.description, ", ".join(users[flag])) for flag in shared)
    for name, command in commands.items():
        yield f"## dronav {name}"
        yield prose(command.short_help)
        own = [flag for flag in flags[name] if flag not in shared]
        yield "\n".join(item(flag.usage, flag.description) for flag in own)
    yield "## dronav-flight"
    yield prose(node_parser().description)
    yield "\n".join(_node_flags())

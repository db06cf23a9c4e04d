"""The commands that operate a node: command, keys, table and flights."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
import zmq

from flight.commands import COMMANDS, Argument, checked_arguments, unknown
from flight.files import write_whole
from flight.node.link import Address
from ground_sim.cli import options, terminal
from ground_sim.common.errors import InputError
from ground_sim.common.text.paths import expanded
from ground_sim.common.wall_time import format_wall_time
from ground_sim.ops.node.client import Commander, Target, make_keys

_FOR_PROGRAMS = ("configure", "read_recording", "claim", "release", "drop_links")
_TYPED = [name for name in COMMANDS if name not in _FOR_PROGRAMS]
_PLANETS_DAYS = 4800  # A longer table with the planets would be too large to upload.
_DATE_DIGITS = 14  # A number of up to this many digits is a date and time, not nanoseconds.
_ALIASES = {"reinitialize": "reinitialise", "shut_down": "shutdown"}


def _usage(name: str) -> str:
    words = (
        word if argument.required else f"[{word}]"
        for key, argument in COMMANDS[name].items()
        for word in ["|".join(argument.choices) or key.upper().removesuffix("_NS")]
    )
    return " ".join([name, *words])


COMMAND_HELP = "Send a node a command, and print its acknowledgement.\n\n\b\n" + "\n".join(
    map(_usage, _TYPED)
)


def command(
    address: options.NodeAddress,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The command, such as status.")],
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ARGS]",
            help="The command's arguments, in order or as KEY=VALUE. Write a vector as X,Y,Z.",
        ),
    ] = None,
    keys: options.Keys = None,
    timeout: Annotated[
        float, options.number("The time to wait for the answer, in s.", 0.01, 3600, "S")
    ] = 5.0,
) -> None:
    name, words = name.lower().replace("-", "_"), words or []
    if name in COMMANDS["measurements"]["gate"].choices:
        name, words = "measurements", [name, *words]
    if (name := _ALIASES.get(name, name)) not in _TYPED:
        raise InputError(unknown("command", name, _TYPED))
    arguments = _parse_arguments(name, words)
    context: zmq.Context[Any] = zmq.Context()
    try:
        data = Commander(context, Target(Address.parse(address), keys))(name, timeout, **arguments)
    finally:
        context.destroy(linger=0)
    terminal.say(_status_text(data) if name == "status" else f"{name}: accepted")


def _status_text(status: dict[str, Any]) -> str:
    """Each burn gains its epoch as an operator types it, for `cancel_burn`, and each event its
    wall time as text."""
    for event in status.get("event_log", ()):
        event["wall_utc"] = format_wall_time(event["wall_ns"])
    if "burns" not in status:
        terminal.warn("this node is of an earlier release, and does not list its waiting burns")
    elif status["burns"]:
        from ground_sim.astro.timescales import format_epoch

        burns = [{"epoch_utc": format_epoch(each["epoch_ns"]), **each} for each in status["burns"]]
        status = status | {"burns": burns}
    return json.dumps(status, indent=2)


def _parse_arguments(name: str, words: list[str]) -> dict[str, Any]:
    declared, arguments = COMMANDS[name], {}
    named = dict(
        word.split("=", 1) for word in words if "=" in word and word.split("=")[0].isidentifier()
    )
    unnamed = [word for word in words if word.partition("=")[0] not in named]
    for key, argument in declared.items():
        spellings = [each for each in (key, key.removesuffix("_ns")) if each in named]
        if spellings:
            arguments[key] = _parse(key, argument, named.pop(spellings[0]))
        elif unnamed:
            count = argument.length if argument.length and "," not in unnamed[0] else 1
            arguments[key] = _parse(key, argument, ",".join(unnamed[:count]))
            del unnamed[:count]
    if unnamed:
        raise InputError(f"there are too many arguments; write: {_usage(name)}")
    try:
        checked_arguments(name, arguments | named)
    except ValueError as error:
        raise InputError(f"{error}; write: {_usage(name)}") from None
    return arguments


def _parse(key: str, argument: Argument, text: str) -> Any:
    from ground_sim.astro.timescales import parse_epoch
    from ground_sim.common.text.textfile import parse_number, read_bytes

    try:
        if argument.kind is bytes:
            from flight.interface import MAX_TABLE_BYTES

            return read_bytes(expanded(Path(text)), MAX_TABLE_BYTES)
        if argument.kind is str:
            return text.lower().replace("-", "_")
        if argument.length:
            return [parse_number(each) for each in text.strip("[]").split(",")]
        if key == "epoch_ns" and not (text.lstrip("-").isdecimal() and len(text) > _DATE_DIGITS):
            return parse_epoch(text)
        return int(text) if argument.kind is int else parse_number(text)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def keys(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="The folder for the keys, which must be new or empty."),
    ],
) -> None:
    """Make the CURVE keys with which a node and the ground authenticate each other."""
    make_keys(folder)
    terminal.say(f"Made keys in {folder}. Pass it as --keys to both ends.")


def flights(source: options.RecordingFolder) -> None:
    """List the recorded flights in a folder, with their deadline misses and restarts."""
    from ground_sim.ops.recordings.post_mortem import list_flights
    from ground_sim.report.history import flight_rows

    listed = list_flights(source)
    terminal.show(flight_rows(listed))
    for flight in listed:
        for damage in flight["damage"]:
            terminal.warn(f"flight {flight['flight']}: {damage}")


def table(
    start: Annotated[
        str, typer.Option(metavar="UTC", help="The first epoch that the table covers, in UTC.")
    ],
    days: Annotated[float, options.number("The days that the table covers.", 1e-3, 5000, "D")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The file to write, which must not exist.")
    ],
) -> None:
    """Make the table of ephemerides and gravity fields that the load_table command uploads."""
    from ground_sim.astro.table_fit import build_table
    from ground_sim.astro.timescales import DAY_NS, format_epoch

    if out.is_file():
        raise InputError(f"{out} exists; choose another --out")
    first_ns = _parse("epoch_ns", COMMANDS["burn"]["epoch_ns"], start)
    made = build_table(first_ns, first_ns + round(days * DAY_NS), has_planets=days <= _PLANETS_DAYS)
    write_whole(out, made.to_bytes(), may_replace=False)
    terminal.say(f"{out} covers {format_epoch(made.start_ns)} to {format_epoch(made.stop_ns)} UTC")

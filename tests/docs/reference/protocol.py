"""The messages, events, housekeeping and commands, from their declarations in `flight`."""

from collections.abc import Iterator, Mapping
from types import NoneType
from typing import get_args, is_typeddict

from flight.commands import ABSOLUTE_SETTINGS, COMMANDS, COMMON_SETTINGS, Argument
from flight.declarations import Field, fields_of
from flight.events import EventName
from flight.housekeeping import FrameFates, LoggedEvent, RangeFates, Status, WaitingBurn
from flight.interface import MEASUREMENTS, PATH_NAMES
from flight.messages import APPENDICES, CODES, SOURCE_NAMES, Range
from ground_sim.common.object_names import OBJECT_NAMES, title_of
from tests.docs.reference.markdown import code_list, item, literal, prose

_MSGPACK_NAMES = {bytes: "bin", list: "array", dict: "map", NoneType: "nil"}
# These maps are described elsewhere on the page: as fates, as an Event, and as the `burn` command.
_DESCRIBED_ELSEWHERE = (FrameFates, RangeFates, LoggedEvent, WaitingBurn)
_NO_LIMIT = Argument(int).high


def _note(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _unit(name: str, unit: str) -> str:
    """A unit is not repeated if the name ends in it, as `range_m` does."""
    spelling = unit.lower().replace("/", "_").replace("²", "2").replace("³", "3")
    return "" if name.endswith((f"_{spelling}", "bytes")) else unit


def _message_field(field: Field) -> str:
    about = field.about
    kinds = " or ".join(_MSGPACK_NAMES.get(kind, kind.__name__) for kind in field.types)
    limits = f"{literal(about.low)} to {literal(about.high)}" if about.high else ""
    codes = [f"{code} `{name}`" for code, name in enumerate(about.names)]
    note = _note(kinds, _unit(field.name, about.unit), limits, *codes)
    return item(field.name, about.meaning, note)


def messages() -> Iterator[str]:
    """The source and the sequence are described again only where their meaning differs."""
    usual = fields_of(Range)[:2]
    yield "\n".join(map(_message_field, usual))
    for kind, code in sorted(CODES.items(), key=lambda each: each[1]):
        yield f"**{kind.__name__}** (type {code}). {prose(kind.__doc__)}"
        yield "\n".join(_message_field(each) for each in fields_of(kind) if each not in usual)
        if appendix := APPENDICES.get(kind):
            yield prose(appendix.__doc__)
            yield "\n".join(map(_message_field, fields_of(appendix)))


def measurements() -> Iterator[str]:
    lines = ["| Code | Name | It is | Sent by |", "| --- | --- | --- | --- |"]
    for each in MEASUREMENTS:
        sender = "" if each.is_fix else OBJECT_NAMES[SOURCE_NAMES[each.carrier]]
        lines.append(f"| {each.code} | `{each.name}` | {title_of(each)} | {sender} |")
    yield "\n".join(lines)


def events() -> Iterator[str]:
    """The details are listed by kind, because several events have the same one."""
    yield "\n".join(item(event.value, event.meaning) for event in EventName)
    yield "An event's `detail`, and then any `data`, hold these:"
    by_contents = {}
    for event in EventName:
        by_contents.setdefault(f"{event.detail} {event.data}".strip(), []).append(event.value)
    yield "\n".join(f"- {code_list(names)}: {text}" for text, names in by_contents.items() if text)


def _report_items(report: type, depth: int = 0) -> Iterator[str]:
    for field in fields_of(report):
        about = field.about
        keys = code_list(about.names) if dict in field.types else ""
        note = _note(_unit(field.name, about.unit), f"for {keys}" if keys else "")
        yield "  " * depth + item(field.name, about.meaning, note)
        for inner in (field.annotation, *get_args(field.annotation)):
            if is_typeddict(inner) and inner not in _DESCRIBED_ELSEWHERE:
                yield from _report_items(inner, depth + 1)


def housekeeping() -> Iterator[str]:
    yield "\n".join(_report_items(Status))


def fates() -> Iterator[str]:
    yield prose(FrameFates.__doc__)
    yield "\n".join(_report_items(FrameFates))


def _choices(argument: Argument) -> str:
    if argument.choices == PATH_NAMES:
        return "names of [measurements](#measurements)"
    return code_list(argument.choices)


def _argument(name: str, argument: Argument) -> str:
    is_limited = argument.kind in (int, float) and argument.high != _NO_LIMIT
    note = _note(
        f"{argument.length} numbers" if argument.length else "",
        f"{literal(argument.low)} to {literal(argument.high)}" if is_limited else "",
        _unit(name, argument.unit),
        _choices(argument),
    )
    has_default = not argument.required and argument.default is not None
    heading = f"{name}={literal(argument.default)}" if has_default else name
    return item(heading, argument.meaning, note)


def _arguments(arguments: Mapping[str, Argument], indent: str = "") -> list[str]:
    return [indent + _argument(name, argument) for name, argument in arguments.items()]


def commands() -> Iterator[str]:
    """The arguments of `configure`, which other commands may share, have their own section."""
    lines, settings = [], COMMANDS["configure"]
    for name, command in COMMANDS.items():
        if command is settings:
            lines.append(item(name, f"{command.meaning} Its arguments are [below](#configure)."))
            continue
        shared = [key for key, argument in command.items() if settings.get(key) == argument]
        meaning = command.meaning
        if shared:
            meaning += f" It takes {code_list(shared)}, as `configure` does."
        lines.append(item(name, meaning))
        lines += _arguments({key: command[key] for key in command if key not in shared}, "  ")
        if command.answer:
            lines.append(f"  - Answer: {prose(command.answer)}")
    yield "\n".join(lines)


def configure() -> Iterator[str]:
    yield "\n".join(_arguments(COMMON_SETTINGS))
    yield "The differential filter has no states for the rest."
    yield "\n".join(_arguments(ABSOLUTE_SETTINGS))

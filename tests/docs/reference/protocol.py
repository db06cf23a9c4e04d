"""The messages, events, housekeeping and commands, from their declarations in `flight`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import mode
from types import NoneType
from typing import get_args, is_typeddict

from flight.commands import ABSOLUTE_SETTINGS, COMMANDS, COMMON_SETTINGS, Argument
from flight.declarations import Field, fields_of
from flight.events import EventName
from flight.housekeeping import (
    FrameFates,
    LearnedConstant,
    LearnedNoise,
    LoggedEvent,
    RangeFates,
    RealtimeReport,
    Status,
    WaitingBurn,
)
from flight.interface import MEASUREMENTS, PATH_NAMES, Measurement
from flight.messages import APPENDICES, CODES, DRO_A, Range
from ground_sim.common.object_names import title_of
from tests.docs.reference.entries import Entry, line, lines, listed
from tests.docs.reference.markdown import code_list, literal, note, prose

_MSGPACK_NAMES = {bytes: "bin", list: "array", dict: "map", NoneType: "nil"}
# These maps are described elsewhere on the page: as fates, as an Event, and as the `burn` command.
_DESCRIBED_ELSEWHERE = (FrameFates, RangeFates, LoggedEvent, WaitingBurn)
# The items of these maps explain themselves, so they are only named.
_ONLY_NAMED = (LearnedNoise, LearnedConstant, RealtimeReport)
_NO_LIMIT = Argument(int).high
_FIRST_INTEGERS = ("source", "sequence", "epoch_ns")  # The page gives their type once.


def _unit(name: str, unit: str) -> str:
    """A unit is not repeated if the name ends in it, as `range_m` does."""
    spelling = unit.lower().replace("/", "_").replace("²", "2").replace("³", "3")
    return "" if name.endswith((f"_{spelling}", "bytes")) else unit


def _limits(low: float, high: float) -> str:
    """A dash would be hard to read beside a minus sign."""
    ends = [literal(low), literal(high)]
    return (" to " if "-" in ends[0] else "\N{EN DASH}").join(ends)


def _message_field(field: Field) -> str:
    about = field.about
    kinds = " or ".join(_MSGPACK_NAMES.get(kind, kind.__name__) for kind in field.types)
    if field.name in _FIRST_INTEGERS:
        kinds = ""
    limits = _limits(about.low, about.high) if about.high else ""
    codes = [f"{code} `{name}`" for code, name in enumerate(about.names)]
    details = note(kinds, _unit(field.name, about.unit), limits, *codes)
    return line(Entry(field.name, about.meaning, details))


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


def _made_of(measurement: Measurement) -> str:
    """A difference is told by the names of its two ranges."""
    if not measurement.reference:
        return title_of(measurement)
    ranges = {each.route: each.name for each in MEASUREMENTS if not each.reference}
    return f"`{ranges[measurement.route]}` less `{ranges[measurement.reference]}`"


def measurements() -> Iterator[str]:
    """Measurements that have one description, as the axes of a fix do, share a line."""
    by_description = defaultdict(list)
    for each in MEASUREMENTS:
        description = _made_of(each)
        if each.is_tagged_at_start:
            description = "the same without `sent_`, but tagged at sending"
        by_description[description].append(f"`{each.name}` ({each.code})")
    yield "\n".join(f"- {', '.join(names)}: {text}" for text, names in by_description.items())
    relayed = [
        f"`{each.name}`" for each in MEASUREMENTS if each.carrier == DRO_A and not each.is_fix
    ]
    yield f"DRO-A's link carries {' and '.join(relayed)}, and the LEO's carries the rest."


def _event(event: EventName) -> str:
    contents = f"{event.detail} {event.data}".strip()
    return line(Entry(event.value, f"{event.meaning} ({contents})" if contents else event.meaning))


def events() -> Iterator[str]:
    """The commonest detail is given once, and the events that have it are listed apart."""
    usual = mode(event.detail for event in EventName)
    yield f"The `detail` of each of these says {usual[0].lower()}{usual[1:]}"
    yield listed(Entry(each.value, each.meaning) for each in EventName if each.detail == usual)
    yield "For the others, the brackets give the `detail`, and then any `data`."
    yield "\n".join(_event(each) for each in EventName if each.detail != usual)


def _report_items(report: type, depth: int = 0) -> Iterator[str]:
    for field in fields_of(report):
        about = field.about
        keys = code_list(about.names) if dict in field.types else ""
        details = note(_unit(field.name, about.unit), f"for {keys}" if keys else "")
        inner = next(filter(is_typeddict, (field.annotation, *get_args(field.annotation))), None)
        if inner in _ONLY_NAMED:
            details = f"with {code_list(each.name for each in fields_of(inner))}"
        yield "  " * depth + line(Entry(field.name, about.meaning, details))
        if inner and inner not in _DESCRIBED_ELSEWHERE + _ONLY_NAMED:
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


def _argument(name: str, argument: Argument) -> Entry:
    has_default = not argument.required and argument.default is not None
    is_limited = argument.kind in (int, float) and argument.high != _NO_LIMIT
    details = note(
        f"{argument.length} numbers" if argument.length and not has_default else "",
        _limits(argument.low, argument.high) if is_limited else "",
        _unit(name, argument.unit),
        _choices(argument),
    )
    heading = f"{name}={literal(argument.default)}" if has_default else name
    return Entry(heading, argument.meaning, details)


def _arguments(arguments: Mapping[str, Argument], indent: str = "") -> list[str]:
    entries = (_argument(name, argument) for name, argument in arguments.items())
    return [indent + each for each in lines(entries)]


def commands() -> Iterator[str]:
    """The arguments of `configure`, which other commands may share, have their own section."""
    items, settings = [], COMMANDS["configure"]
    for name, command in COMMANDS.items():
        if command is settings:
            meaning = f"{command.meaning} Its arguments are [below](#configure)."
            items.append(line(Entry(name, meaning)))
            continue
        shared = [key for key, argument in command.items() if settings.get(key) == argument]
        meaning = command.meaning
        if shared:
            meaning += f" It takes {code_list(shared)}, as `configure` does."
        items.append(line(Entry(name, meaning)))
        items += _arguments({key: command[key] for key in command if key not in shared}, "  ")
        if command.answer:
            items.append(f"  - Answer: {prose(command.answer)}")
    yield "\n".join(items)


def configure() -> Iterator[str]:
    yield "\n".join(_arguments(COMMON_SETTINGS))
    yield (
        "The differential filter has no states for the rest. Of these it applies only "
        "`shapiro_delay` and the antennas' offsets."
    )
    yield "\n".join(_arguments(ABSOLUTE_SETTINGS))

"""The declarations of messages, commands, events and housekeeping, beside what really happens."""

import ast
import inspect
from collections import defaultdict
from types import UnionType
from typing import Any, get_args, get_origin, is_typeddict
from unittest.mock import Mock

import pytest
import zmq

from flight import housekeeping, messages
from flight.commands import COMMANDS, NODE_COMMANDS, RUN
from flight.declarations import fields_of
from flight.events import EventName
from flight.housekeeping import NodeReport, RealtimeReport, Status, TaskReport
from flight.interface import Incident
from flight.messages import LEO, Housekeeping, Range
from flight.node import link
from flight.node.handlers import NODE_HANDLERS
from flight.node.host import realtime
from flight.task import Task
from tests.flights import clean_inputs, cycle
from tests.programs import RunningNode
from tests.reference import ROOT

REPORTS = [each for each in vars(housekeeping).values() if is_typeddict(each)]
DECLARED_CLASSES = [*messages.CODES, *messages.APPENDICES.values(), *REPORTS]
UNITS_BY_SUFFIX = {
    "_m2_s3": "m²/s³",
    "_m2_kg": "m²/kg",
    "_m2_s": "m²/s",
    "_m_s2": "m/s²",
    "_m_s": "m/s",
    "_m": "m",
    "_ns": "ns",
    "_s": "s",
    "_mb": "MB",
    "_bytes": "bytes",
    "_cycles": "cycles",
}


def is_sentence(text):
    return bool(text) and (text[0].isupper() or text[0] == "`") and text.endswith(".")


def test_everything_has_a_meaning_and_the_unit_that_its_name_ends_in():
    described = [(field.name, field.about) for c in DECLARED_CLASSES for field in fields_of(c)]
    described += [item for command in COMMANDS.values() for item in command.items()]
    for name, about in [*described, ("run", RUN)]:
        assert is_sentence(about.meaning), name
        units = [unit for suffix, unit in UNITS_BY_SUFFIX.items() if name.endswith(suffix)]
        assert not units or about.unit == units[0], name
    assert all(is_sentence(each.meaning) for each in [*COMMANDS.values(), *EventName])


def test_the_declared_limits_of_a_range_are_those_that_the_task_applies():
    (about,) = (field.about for field in fields_of(Range) if field.name == "range_m")
    epoch_ns = clean_inputs().configuration["first_epoch_ns"]

    def fate(range_m):
        return clean_inputs().task().receive(LEO, messages.encode(Range(LEO, 0, epoch_ns, range_m)))

    assert fate(about.low + 1) == fate(about.high - 1) == "filed"
    assert fate(about.low - 1) == fate(about.high + 1) == "implausible"


def test_each_command_of_the_node_has_a_handler_that_takes_its_arguments():
    assert {*NODE_HANDLERS, "claim"} == set(NODE_COMMANDS)
    for name, handler in NODE_HANDLERS.items():
        _state, *arguments = inspect.signature(handler).parameters
        assert arguments == list(NODE_COMMANDS[name])


def test_every_event_that_the_source_names_is_declared():
    told = set(Incident.labels())
    for path in (ROOT / "flight").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            match call:
                case ast.Call(ast.Attribute(attr="tell"), [ast.Constant(name), *_]):
                    told.add(name)
    assert told <= set(EventName)


def check(value, annotation, path, seen, names=()):
    """Hold a value to its annotation, and note in `seen` the keys that each declared map had."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is UnionType:
        if value is not None:
            check(value, arguments[0], path, seen, names)
    elif is_typeddict(annotation):
        fields = {field.name: field for field in fields_of(annotation)}
        assert set(value) - set(fields) == set(), f"{path} has items that are not declared"
        assert {name for name in fields if fields[name].is_required} - set(value) == set(), path
        seen[annotation].update(value)
        for key, item in value.items():
            check(item, fields[key].annotation, f"{path}.{key}", seen, fields[key].about.names)
    elif origin is dict:
        assert not names or set(value) == set(names), path
        for key, item in value.items():
            check(item, arguments[1], f"{path}.{key}", seen)
    elif origin is list:
        assert type(value) is list, path
        for item in value:
            check(item, arguments[0], f"{path}[]", seen)
    elif origin is tuple:
        assert tuple(map(type, value)) == arguments, path
    elif annotation is not Any:
        assert type(value) is annotation, path
        assert not names or value in names, path


@pytest.mark.parametrize(
    "change", [{"new": 1}, {"configured": 0}, {"mode": "asleep"}, {"links": {}}, {"fates": {}}]
)
def test_a_report_that_differs_from_its_declaration_is_caught(change):
    check(Task().housekeeping(), TaskReport, "task", defaultdict(set))
    with pytest.raises(AssertionError):
        check(Task().housekeeping() | change, TaskReport, "task", defaultdict(set))


def test_a_node_reports_every_declared_item_and_no_other(context, tmp_path, monkeypatch):
    inputs, seen = clean_inputs(), defaultdict(set)
    check(inputs.task().housekeeping(), TaskReport, "task", seen)
    learning = inputs.task("joint", learning=True)
    cycle(learning, *inputs.frames[0])
    check(learning.housekeeping(), TaskReport, "task", seen)
    with RunningNode(context, tmp_path) as node:
        check(node.command("status"), Status, "status", seen)
        node.command("configure", **inputs.configuration | {"filter": "joint", "learning": True})
        epoch_ns = inputs.configuration["first_epoch_ns"] + 3600 * 10**9
        node.command("burn", satellite="dro_b", epoch_ns=epoch_ns, delta_v_m_s=[0] * 3, sigma_m_s=0)
        node.send(inputs.frames[:5])
        node.command("start", speed=6000.0, cycles=5)
        node.take(4)
        status = node.command("status")
        listener = node.connect(zmq.SUB, link.MONITOR_PORT)
        listener.subscribe(messages.prefix(Housekeeping))
        check(messages.decode(listener.recv()).report, NodeReport, "report", seen)
    check(status, Status, "status", seen)
    assert {event["name"] for event in status["event_log"]} <= set(EventName)

    # The steps of `--realtime` are only reported here, since they would starve the other tests.
    monkeypatch.setattr(realtime, "gc", Mock())
    monkeypatch.setattr(realtime, "_attempt", lambda _, outcome: outcome)
    monkeypatch.setattr(realtime, "_lock_memory", lambda: "locked")
    check(realtime.prepare(0, 50, is_dedicated=True), RealtimeReport, "realtime", seen)

    for report, keys in seen.items():
        assert keys == {field.name for field in fields_of(report)}, report.__name__
    parts = {base for report in seen for base in REPORTS if seen[report] >= {*base.__annotations__}}
    assert parts == set(REPORTS)

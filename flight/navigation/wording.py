"""Puts the core's numbers into the words of events and housekeeping."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from flight.compiler.arrays import Ints
from flight.compiler.codes import Code
from flight.core.codes import (
    PEERS,
    Craft,
    EventCode,
    Fate,
    Incident,
    Integrity,
    Mode,
    Source,
    Verdict,
)
from flight.core.executive.block import EventQueue, Traffic
from flight.events import EventName
from flight.housekeeping import FrameFates, RangeFates, TaskReport
from flight.navigation.learned import learned_by
from flight.navigation.navigator import Navigator


def take_worded_events(queue: EventQueue) -> Iterator[tuple[EventName, str, int]]:
    """Empty the core's queue, and give each event's name, detail and epoch."""
    while queue.count:
        event = queue.events[queue.oldest]
        queue.oldest, queue.count = (queue.oldest + 1) % len(queue.events), queue.count - 1
        name, detail = _worded(event.code, event.value)
        yield name, detail, event.epoch_ns


def _worded(code: int, value: int) -> tuple[EventName, str]:
    if code >= EventCode.FIRST_INCIDENT:
        return EventName(Incident(code - EventCode.FIRST_INCIDENT).label), f"{value} so far"
    name = EventName(EventCode(code).label)
    if name == EventName.MODE:
        return name, Mode(value).label
    if name == EventName.TABLE_EXPIRED:
        return name, "there is no solution until one is loaded"
    if name == EventName.CATCHING_UP:
        return name, f"to cycle {value}"
    return name, Source(value).label


def _by_label(codes: type[Code], numbers: Ints) -> dict[str, Any]:
    return dict(zip(codes.labels(), numbers.tolist(), strict=True))


def housekeeping_of(traffic: Traffic, navigator: Navigator | None) -> TaskReport:
    verdicts = navigator.latest.counts.frames if navigator else np.zeros(len(Verdict), np.int64)
    fates = _by_label(Verdict, verdicts) | _by_label(Fate, traffic.fates)
    fates["pending"] = fates.pop(Fate.FILED.label) - int(verdicts.sum())
    report: TaskReport = {
        "mode": (navigator.core.solution.mode if navigator else Mode.WAITING).label,
        "configured": navigator is not None,
        "fates": cast(FrameFates, fates),
        "links": {
            link.label: {"alive": peer.alive, "messages": peer.messages, "bytes": peer.bytes}
            for link, peer in zip(PEERS, traffic.peers, strict=True)
        },
    }
    if navigator:
        _add_flight(report, navigator)
    return report


def _add_flight(report: TaskReport, navigator: Navigator) -> None:
    core, memory = navigator.core, navigator.latest
    ranges = _by_label(Verdict, memory.counts.ranges) | {"surplus": core.traffic.surplus_ranges}
    report["filter"] = navigator.configuration["filter"]
    report["gate"] = core.gate.label
    report["cycles"] = core.cycle
    report["next_epoch_ns"] = navigator.epoch_ns(core.cycle)
    report["step_ns"] = navigator.step_ns
    report["table_stop_ns"] = navigator.table.stop_ns
    report["incidents"] = _by_label(Incident, core.incidents)
    report["ranges"] = cast(RangeFates, ranges)
    report["integrity"] = {
        "now": memory.health.integrity.label,
        "cycles": _by_label(Integrity, memory.counts.cycles),
    }
    report["noise_scales"] = _by_label(
        Craft, np.exp(memory.matching[: len(Craft)].array["log_scale"])
    )
    if core.context.settings.learning:
        report["learned"] = learned_by(navigator)

"""Puts the core's numbers into the words of events and housekeeping."""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from flight.compiler.arrays import Ints
from flight.compiler.codes import Code
from flight.core.codes import (
    PEERS,
    Craft,
    Dynamics,
    EventCode,
    Fate,
    Force,
    Incident,
    Integrity,
    Mode,
    Source,
    Verdict,
)
from flight.core.constants import SPEED_OF_LIGHT_M_S
from flight.core.estimation import white_noise
from flight.core.estimation.blocks import Block
from flight.core.executive.block import EventQueue, Traffic
from flight.core.observations.measurements import MEASUREMENT_NAMES
from flight.events import EventName
from flight.housekeeping import FrameFates, Learned, RangeFates, TaskReport
from flight.navigation.navigator import Navigator

_NEAR_LIMIT = 0.8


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
        report["learned"] = dict(_learned(navigator))


def _learned(navigator: Navigator) -> Iterator[tuple[str, Learned]]:
    """Each size of noise that follows the data, by the name of its path or its block."""
    memory, plan = navigator.latest, navigator.core.context.plan
    for each, path, monitor in zip(
        navigator.measurements, plan.paths, memory.monitors, strict=True
    ):
        if monitor.noise.samples and path.is_taken:
            sigma_m = navigator.configuration["range_sigma_m"] * math.sqrt(each.noise_ratio)
            size, unit = (1.0, "of its stated sigma") if each.is_fix else (sigma_m, "m")
            scale = math.exp(monitor.noise.log_scale)
            yield f"{each.name}.white", _sized(size, unit, scale, white_noise.MOST_SCALE)
    for block, placed in zip(navigator.blocks, plan.blocks, strict=True):
        if block.matching:
            scale = math.exp(memory.matching[placed.sums].log_scale)
            name, size, unit = _noise_of(block)
            yield name, _sized(size, unit, scale, block.matching.most)


def _noise_of(block: Block) -> tuple[str, float, str]:
    """A block's name, and its configured noise with the unit of that."""
    name = f"{block.craft}.{block.name}"
    if block.dynamics == Dynamics.CLOCK:
        adev = math.sqrt(block.noise[1] * 86_400.0 / 3.0) / SPEED_OF_LIGHT_M_S
        return name, adev, "Allan deviation at a day"
    if block.name in MEASUREMENT_NAMES:
        name = f"{block.name}.lasting"
    return name, block.noise[0], "m/s²" if block.force == Force.ALONG_GCRF else "m"


def _sized(configured: float, unit: str, scale: float, most: float) -> Learned:
    return {
        "configured": configured,
        "learned": configured * scale,
        "unit": unit,
        "is_at_limit": scale > _NEAR_LIMIT * most,
    }

"""The tables of a post-mortem: a folder's flights, and a flight's restarts and events."""

from collections.abc import Mapping, Sequence
from typing import Any

from flight.node.events import StampedEvent
from ground_sim.analysis.timing import restarts
from ground_sim.astro.timescales import DAY_NS, format_epoch
from ground_sim.common.wall_time import format_wall_time
from ground_sim.report.page import Page
from ground_sim.report.rows import Rows, in_full

EVENT_HEADING = ["UTC", "Event", "Detail", "Wall time (UTC)"]
_LISTED_EVENTS = 500


def flight_rows(flights: Sequence[Mapping[str, Any]]) -> Rows:
    columns = {
        "flight": "Flight",
        "started_utc": "Wall time (UTC)",
        "first_epoch_utc": "First epoch (UTC)",
        "filter": "Filter",
        "cycles": "Cycles",
        "period_s": "Period (s)",
        "deadline_misses": "Misses",
    }
    rows = [
        [
            *(each[key] for key in columns),
            None if each["restarts"] is None else len(each["restarts"]),
        ]
        for each in flights
    ]
    return [[*columns.values(), "Restarts"], *rows]


def add_history(
    page: Page,
    events: Sequence[StampedEvent],
    node_commands: Sequence[StampedEvent],
    first_epoch_ns: int,
) -> None:
    if found := restarts(events):
        heading = ["Resumed at (UTC)", "Wall time (UTC)", "Downtime (s)", "Detail"]
        keys = "epoch_utc", "wall_utc", "downtime_s", "detail"
        note = "Downtime runs from the last thing that the node stored until it was ready again."
        page.add("Restarts", note, rows=[heading, *([each[key] for key in keys] for each in found)])
    if events:
        ordered = sorted([*events, *node_commands], key=_order)
        listed = ordered[:_LISTED_EVENTS]
        note = "UTC is the flight's epoch, and wall time is by the node's own clock."
        if len(listed) < len(ordered):
            note += f" These are the first {len(listed)} of {len(ordered)}."
        rows = [
            [f"{(each.event.epoch_ns - first_epoch_ns) / DAY_NS:.4f}", *event_cells(each)]
            for each in listed
        ]
        page.add("Events", note, rows=[["Day", *EVENT_HEADING], *rows])


def _order(told: StampedEvent) -> tuple[int, int]:
    return told.event.epoch_ns, told.wall_ns or 0


def event_cells(told: StampedEvent) -> list[str | None]:
    """Return an event's row. Its data are listed as KEY=VALUE, except the many of `configure`."""
    epoch_ns, name, detail = told.content
    data = {} if detail == "configure" else told.data
    pairs = (f"{key}={in_full(value)}" for key, value in data.items() if value is not None)
    return [
        format_epoch(epoch_ns),
        name,
        " ".join([detail, *pairs]),
        format_wall_time(told.wall_ns),
    ]

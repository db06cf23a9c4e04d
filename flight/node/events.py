"""Stamps the task's events with what only the node knows.

The task has no clock, so that a replay gives the same frames. The node appends the fields of
`messages.EventAppendix`, which are its wall time and a map of data.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from flight import messages
from flight.housekeeping import LoggedEvent
from flight.messages import DRO_B, Event

_UNSTAMPED_EVENT_PREFIX = messages.prefix(Event)


class StampedEvent(NamedTuple):
    """An Event, with the fields of its `messages.EventAppendix`."""

    event: Event
    wall_ns: int | None
    data: dict[str, Any]

    @classmethod
    def of_frame(cls, frame: bytes) -> Self:
        """Read an Event of any release. Those of releases 1 and 2 have no appendix."""
        event = messages.decode(frame)
        assert isinstance(event, Event)
        match messages.appended(frame):
            case [int() | None as wall_ns, dict() as data, *_]:
                return cls(event, wall_ns, data)
        return cls(event, None, {})

    @classmethod
    def of_map(cls, item: Mapping[str, Any]) -> Self:
        """The reverse of `as_map`, which leaves out the sequence number."""
        event = Event(DRO_B, 0, item["epoch_ns"], item["name"], item["detail"])
        return cls(event, item.get("wall_ns"), item.get("data", {}))

    @property
    def content(self) -> tuple[int, str, str]:
        """What stays the same when a restarted node, or a replay, reports the event again."""
        return self.event.epoch_ns, self.event.name, self.event.detail

    def frame(self) -> bytes:
        return messages.encode(self.event, self.wall_ns, self.data)

    def as_map(self) -> LoggedEvent:
        """An item of the `event_log` in the answer to `status`."""
        epoch_ns, name, detail = self.content
        return LoggedEvent(
            epoch_ns=epoch_ns, name=name, detail=detail, wall_ns=self.wall_ns, data=self.data
        )


def stamped(
    frame: bytes, wall_ns: int | None, data_by_name: Mapping[str, dict[str, Any]]
) -> StampedEvent | None:
    """Stamp a frame from `Task.take_events`. Returns None if the frame holds Estimates instead."""
    if not frame.startswith(_UNSTAMPED_EVENT_PREFIX):
        return None
    event = StampedEvent.of_frame(frame).event
    return StampedEvent(event, wall_ns, data_by_name.get(event.name, {}))


def command_data(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that were given. A table is too long for an event, so its size stands in."""
    return {
        key: f"{len(value)} bytes" if isinstance(value, bytes) else value
        for key, value in arguments.items()
        if value is not None
    }

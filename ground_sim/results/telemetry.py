"""What the ground hears during a flight."""

from dataclasses import dataclass, field
from typing import Any

from flight import messages
from flight.messages import Estimates, Event, Solution


@dataclass
class Telemetry:
    # Frames by cycle. After a restart DRO-B may publish a cycle again, and the later one stands.
    solutions: dict[int, bytes] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    estimates: dict[int, Estimates] = field(default_factory=dict)  # By cycle.
    status: dict[str, Any] = field(default_factory=dict)  # DRO-B's last housekeeping.
    chief_estimates: list[bytes] = field(default_factory=list)
    channels: dict[str, dict[str, int]] = field(default_factory=dict)  # By the sender's name.

    def hear(self, frame: bytes) -> None:
        message = messages.decode(frame)
        if type(message) is Solution:
            self.solutions[message.sequence] = frame
        elif type(message) is Event:
            self.events.append(message)
        elif type(message) is Estimates:
            self.estimates[message.sequence] = message

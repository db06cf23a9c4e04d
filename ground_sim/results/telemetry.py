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
    heard_bytes: int = 0

    @property
    def has_heard_all(self) -> bool:
        """Whether what came is all that DRO-B had published by its last housekeeping."""
        status = self.status
        has_all_bytes = status.get("sent_bytes", self.heard_bytes) == self.heard_bytes
        has_all_cycles = status.get("cycles") == len(self.solutions)
        return has_all_bytes and has_all_cycles and not status.get("unsent")

    def hear(self, frame: bytes) -> None:
        self.heard_bytes += len(frame)
        message = messages.decode(frame)
        if type(message) is Solution:
            self.solutions[message.sequence] = frame
        elif type(message) is Event:
            self.events.append(message)
        elif type(message) is Estimates:
            self.estimates[message.sequence] = message

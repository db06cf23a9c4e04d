"""What the ground hears during a flight."""

from dataclasses import dataclass, field
from typing import Any

from flight import messages
from flight.messages import Estimates, Event, Solution
from flight.node.events import StampedEvent
from ground_sim.analysis.results.ground_times import GroundTimes
from ground_sim.analysis.results.timing import Timing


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
    stamps: dict[Event, StampedEvent] = field(default_factory=dict)
    ground_times: GroundTimes = field(default_factory=GroundTimes)  # Of a paced flight.
    # These two come from the recording, once the flight is over.
    node_commands: list[StampedEvent] = field(default_factory=list)
    timing: Timing | None = None

    @property
    def stamped_events(self) -> list[StampedEvent]:
        return [self.stamps.get(each, StampedEvent(each, None, {})) for each in self.events]

    @property
    def has_heard_all(self) -> bool:
        """Whether what came is all that DRO-B had published by its last housekeeping."""
        status = self.status
        has_all_bytes = status.get("sent_bytes", self.heard_bytes) == self.heard_bytes
        has_all_cycles = status.get("cycles") == len(self.solutions)
        return has_all_bytes and has_all_cycles and not status.get("unsent")

    def hear(self, frame: bytes, received_ns: int | None = None) -> None:
        """Give the monotonic time only for a frame that was taken as soon as it came."""
        self.heard_bytes += len(frame)
        message = messages.decode(frame)
        if type(message) is Solution:
            self.solutions[message.sequence] = frame
            if received_ns is not None:
                self.ground_times.received_ns[message.sequence] = received_ns
        elif type(message) is Event:
            self.events.append(message)
            self.stamps[message] = StampedEvent.of_frame(frame)
        elif type(message) is Estimates:
            self.estimates[message.sequence] = message

"""The parts of a running node, which its loop and its commands share, and the reports of them."""

from collections.abc import Callable
from typing import cast

from flight import messages
from flight.events import EventName
from flight.housekeeping import NodeReport, StartReport, Status
from flight.messages import DRO_B, Housekeeping
from flight.node.claim import Claim
from flight.node.cycler import Cycler
from flight.node.host.throttling import RecentThrottling
from flight.node.host.usage import usage
from flight.node.pacing import Pacing
from flight.node.sockets import Sockets
from flight.recording.state_folder import Storage

# The node keeps a table twice, as bytes and as arrays. It makes more copies for a moment while it
# loads or saves one.
KEPT_TABLE_COPIES = 2
TRANSIENT_TABLE_COPIES = 6


class NodeState:
    """It begins as the state folder left it, so a flight that was running goes on."""

    def __init__(self, sockets: Sockets, storage: Storage, clock_ns: Callable[[], int]) -> None:
        self.sockets = sockets
        self.storage = storage
        self.clock_ns = clock_ns
        self.claim = Claim(storage.load_claim(), clock_ns)
        self.is_shutting_down = False
        # This is the memory that the node's own work is taking for a moment, which the guard must
        # not mistake for a flood.
        self.transient_bytes = 0

        # These are kept only to be reported.
        self.start_report: StartReport | None = None
        self.throttling = RecentThrottling()
        self.commands_accepted = 0
        self.commands_rejected = 0
        self.connections_cut = 0
        self._housekeeping_count = 0

        player = storage.resume()
        self.task = player.task
        self.cycler = Cycler(self.task, sockets, storage, clock_ns)
        self.cycler.reads_after_the_end = self.claim.is_held
        self.cycler.event_data[EventName.RESUMED] = {
            "downtime_s": storage.seconds_since_last_write()
        }
        if player.pacing:
            self.cycler.pace(Pacing.resumed(player.pacing, self.cycler.cycle, clock_ns()))
        if self.is_configured:
            storage.begin_segment(clock_ns(), self.task, self.cycler.stored_pacing())

    @property
    def is_configured(self) -> bool:
        return self.task.next_cycle is not None

    def flush_recording(self) -> None:
        """Hand all that has happened so far to the thread that writes to the disk."""
        self.cycler.record()
        self.storage.flush()

    def publish_housekeeping(self) -> None:
        self._housekeeping_count += 1
        epoch_ns = self.task.next_epoch_ns
        message = Housekeeping(DRO_B, self._housekeeping_count, epoch_ns, dict(self.report()))
        self.cycler.publisher.broadcast(messages.encode(message))

    def report(self) -> NodeReport:
        process = {**usage(), "throttling": self.throttling.causes(), **(self.start_report or {})}
        report = {
            **self.task.housekeeping(),
            **self.cycler.housekeeping(),
            "commands_accepted": self.commands_accepted,
            "commands_rejected": self.commands_rejected,
            "connections_cut": self.connections_cut,
            "claim": self.claim.housekeeping(),
            "storage": self.storage.housekeeping(),
            "process": process,
        }
        return cast(NodeReport, report)

    def status(self) -> Status:
        recent_events = self.cycler.publisher.recent_events
        burns = self.task.navigator.waiting_burns() if self.task.navigator else []
        return {
            **self.report(),
            "burns": burns,
            "events": [event.content for event in recent_events],
            "event_log": [event.as_map() for event in recent_events],
        }

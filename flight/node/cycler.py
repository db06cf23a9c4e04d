"""Runs one flight's cycles when they are due: read, step, send, and then record.

In lockstep a cycle is due once both links have sent what it needs. In a paced flight it is due at
its deadline, whatever has come.
"""

import time
from collections.abc import Callable
from typing import Any

import msgpack
import zmq

from flight.housekeeping import CyclingReport
from flight.messages import MAX_DATA_BYTES
from flight.node.events import stamped
from flight.node.link import Socket
from flight.node.pacing import Pacing
from flight.node.publisher import Publisher
from flight.node.sockets import NO_WAIT, Sockets
from flight.recording.segments import CYCLE_TIMES, OVERSIZED_FRAME, EntryKind, StoredPacing
from flight.recording.state_folder import Storage
from flight.task import LINKS, Task

NS_PER_MS = 10**6
LONGEST_TURN_NS = 50 * NS_PER_MS
# ZeroMQ polls in whole milliseconds, so this last part of a wait is slept instead.
_SLEEP_NS = 2 * NS_PER_MS
# No more than this many frames are read from one link at a time, so that a flood cannot hold up
# a cycle.
_FRAMES_AT_ONCE = 64
# In lockstep, a burst of cycles ends at either of these limits.
_BURST_FRAMES = 256
_BURST_NS = 5 * NS_PER_MS
_LONGEST_BACKLOG_WAIT_NS = 20 * NS_PER_MS
_RECONNECT_WAIT_MS = 200


class Cycler:
    def __init__(
        self, task: Task, sockets: Sockets, storage: Storage, clock_ns: Callable[[], int]
    ) -> None:
        self.task = task
        self.publisher = Publisher(sockets)
        self.cycle = task.next_cycle or 0  # This is the next cycle to run.
        self.pacing: Pacing | None = None  # This is None while the node is stopped.
        # Under an event's name, this holds the data that it is to carry when it is published.
        self.event_data: dict[str, dict[str, Any]] = {}
        # A run wants the frames that come after a paced flight's last cycle to be counted too.
        self.reads_after_the_end = False

        self._sockets = sockets
        self._storage = storage
        self._clock_ns = clock_ns
        self._has_command = False
        self._caught_up_cycle = task.catch_up_cycle
        self._fed_last_cycle = [False for _ in LINKS]
        # Each is a recording entry's kind, time and payload. They are packed after the cycle.
        self._unrecorded: list[tuple[int, int, bytes]] = []

        # These two add up the time that has gone on the next cycle's frames.
        self._receive_ns = 0
        self._decode_ns = 0
        self._worst_cycle_ns = 0
        self._deadline_misses = 0
        self._margin_s: float | None = None

    @property
    def is_running(self) -> bool:
        return self.pacing is not None and self.cycle != self.pacing.end_cycle

    def stored_pacing(self) -> StoredPacing | None:
        return self.pacing.stored() if self.pacing else None

    def pace(self, pacing: Pacing | None) -> None:
        """Start the cycles, or move their deadlines. None stops them."""
        self.pacing = pacing
        self.publisher.is_lossless = pacing is not None and pacing.period_ns is None
        stored = msgpack.packb(self.stored_pacing())
        self._unrecorded.append((EntryKind.PACING, self._clock_ns(), stored))

    def await_peers(self) -> None:
        """After a restart, let the peers connect again before the overdue cycles run."""
        if self.is_running and self.pacing and self.pacing.period_ns:
            links = self._sockets.links
            self._fed_last_cycle = [bool(link.poll(_RECONNECT_WAIT_MS)) for link in links]

    def turn(self, longest_wait_ns: int = LONGEST_TURN_NS) -> bool:
        """Run a cycle, or wait briefly for one. Returns whether a command cut the wait short."""
        pacing = self.pacing
        self._has_command = False
        if pacing is None:
            self._wait([], longest_wait_ns)
        elif self.cycle == pacing.end_cycle:
            keeps_reading = self.reads_after_the_end and pacing.period_ns is not None
            if self._wait(self._sockets.links if keeps_reading else [], longest_wait_ns):
                self._read_links(pacing)
        elif pacing.period_ns is None:
            self._turn_in_lockstep(longest_wait_ns)
        else:
            self._turn_paced(pacing, pacing.period_ns, longest_wait_ns)
        if self.publisher.waiting:
            self.publisher.retry()
        return self._has_command

    def _turn_in_lockstep(self, longest_wait_ns: int) -> None:
        if self.publisher.waiting or self._storage.is_behind:
            # Lockstep loses nothing, so it waits for the consumer and for the disk.
            self._wait([], _SLEEP_NS)
        elif self._gather_inputs(longest_wait_ns):
            self._run_cycle(late_ns=0)
            if not self.publisher.waiting:
                self._run_burst()
            self.record()

    def _run_burst(self) -> None:
        """Run the cycles whose frames are here already, and send their solutions together.

        To wake ZeroMQ's thread and the consumer for each solution would cost more than its cycle.
        """
        publisher = self.publisher
        until_ns = self._clock_ns() + _BURST_NS
        publisher.is_holding = True
        while self.is_running and len(publisher.waiting) < _BURST_FRAMES and self._gather_inputs(0):
            sent_ns = self._run_cycle(late_ns=0)
            if sent_ns > until_ns:
                break
        publisher.is_holding = False

    def _gather_inputs(self, timeout_ns: int) -> bool:
        """Read each link until the next cycle has all that it needs. Returns whether it has."""
        waits_for = self.task.waits_for
        for link in LINKS:
            attempts = 0
            while waits_for(link):
                if attempts == _FRAMES_AT_ONCE:
                    return False
                attempts += 1
                if self._read(link):
                    continue
                if self._has_command or not self._wait([self._sockets.links[link]], timeout_ns):
                    return False
        # The second link's frames may have shown the task that it is behind both peers, and it
        # may then need more from the first link again.
        return not waits_for(LINKS[0])

    def _turn_paced(self, pacing: Pacing, period_ns: float, longest_wait_ns: int) -> None:
        deadline_ns = pacing.deadline_ns(self.cycle)
        left_ns = deadline_ns - self._clock_ns()
        if left_ns > _SLEEP_NS:
            if self._wait(self._sockets.links, min(left_ns - NS_PER_MS, longest_wait_ns)):
                self._read_links(pacing)
            return
        if left_ns > 0:
            time.sleep(left_ns / 1e9)
        late_ns = self._clock_ns() - deadline_ns
        self._read_links(pacing)
        self._fed_last_cycle = [not self.task.waits_for(link) for link in LINKS]
        sent_ns = self._run_cycle(late_ns)
        self._margin_s = (deadline_ns + period_ns - sent_ns) / 1e9
        if self._margin_s < 0:
            self._deadline_misses += 1
        self.record()

    def _read_links(self, pacing: Pacing) -> None:
        """Read what has come in a paced flight, and move the deadlines if the peers are ahead."""
        is_behind = self._clock_ns() > pacing.deadline_ns(self.cycle + 1) and self.is_running
        for link in LINKS:
            if is_behind:
                self._read_backlog(link, pacing)
            else:
                self._read_queued(link)

        catch_up_cycle = self.task.catch_up_cycle
        if catch_up_cycle != self._caught_up_cycle:
            self._caught_up_cycle = catch_up_cycle
            now_ns = self._clock_ns()
            if pacing.deadline_ns(catch_up_cycle) > now_ns:
                self.pace(pacing.with_deadline(catch_up_cycle, now_ns))

    def _read_queued(self, link: int) -> None:
        for _ in range(_FRAMES_AT_ONCE):
            if not self._read(link):
                return

    def _read_backlog(self, link: int, pacing: Pacing) -> None:
        """While cycles are overdue, read only what the next one needs. The rest would be too early.

        Overdue cycles run faster than ZeroMQ refills its short queue. So if the link fed the last
        cycle, wait once for it, for up to a third of a period.
        """
        wait_ns = min(round(pacing.period_ns or 0) // 3, _LONGEST_BACKLOG_WAIT_NS)
        wait_ms = max(wait_ns // NS_PER_MS, 1)
        may_wait = self._fed_last_cycle[link]
        for _ in range(_FRAMES_AT_ONCE):
            if not self.task.waits_for(link):
                return
            if self._read(link):
                continue
            if not (may_wait and self._sockets.links[link].poll(wait_ms)):
                return
            may_wait = False

    def _read(self, link: int) -> bool:
        """Give the task one frame from a link, without waiting. Returns whether there was one."""
        clock_ns = self._clock_ns
        began_ns = clock_ns()
        try:
            frame = self._sockets.links[link].recv(NO_WAIT)
        except zmq.Again:
            return False
        received_ns = clock_ns()
        self.task.receive(link, frame)
        self._receive_ns += received_ns - began_ns
        self._decode_ns += clock_ns() - received_ns
        self._keep(link, received_ns, frame)
        return True

    def _keep(self, link: int, received_ns: int, frame: bytes) -> None:
        """Keep a frame for the recording, where its link's number is its entry's kind."""
        if len(frame) > MAX_DATA_BYTES:
            link_and_length = OVERSIZED_FRAME.pack(link, len(frame))
            self._unrecorded.append((EntryKind.OVERSIZED, received_ns, link_and_length))
        else:
            self._unrecorded.append((link, received_ns, frame))
        if len(self._unrecorded) > _FRAMES_AT_ONCE:
            self.record()

    def _wait(self, links: list[Socket], timeout_ns: int) -> bool:
        """Wait for a frame on these links, or for a command. Returns whether a link has a frame."""
        command = self._sockets.command
        watched = [(socket, zmq.POLLIN) for socket in (command, *links)]
        ready = [socket for socket, _ in zmq.zmq_poll(watched, timeout_ns // NS_PER_MS)]
        self._has_command = command in ready
        return any(socket is not command for socket in ready)

    def _run_cycle(self, late_ns: int) -> int:
        """Run a cycle that began this late. Returns the time by which its solution was sent."""
        clock_ns = self._clock_ns
        began_ns = clock_ns()
        solution = self.task.cycle()
        encoded_ns = clock_ns()
        self.publish_events()
        self.publisher.send(solution)
        sent_ns = clock_ns()

        # The solution is out, so the rest is not on the cycle's critical path.
        self.cycle += 1
        self.publisher.broadcast(solution)
        propagate_ns, update_ns = self.task.stage_times_ns()
        encode_ns = encoded_ns - began_ns - propagate_ns - update_ns
        send_ns = sent_ns - encoded_ns
        times = CYCLE_TIMES.pack(
            self._receive_ns, self._decode_ns, propagate_ns, update_ns, encode_ns, send_ns, late_ns
        )
        self._unrecorded.append((EntryKind.CYCLE, began_ns, times + solution))
        spent_ns = self._receive_ns + self._decode_ns + sent_ns - began_ns
        if spent_ns > self._worst_cycle_ns:
            self._worst_cycle_ns = spent_ns
        self._receive_ns = self._decode_ns = 0
        return sent_ns

    def publish_events(self) -> None:
        """Send and record the task's new events, and any Estimates that came with them."""
        for frame in self.task.take_events():
            if event := stamped(frame, time.time_ns(), self.event_data):
                self.publisher.recent_events.append(event)
            published = event.frame() if event else frame
            self.publisher.send(published)
            self.publisher.broadcast(published)
            self._unrecorded.append((EntryKind.EVENT, self._clock_ns(), published))

    def record(self) -> None:
        """Bring the recording up to the task's state. Call this before a snapshot or a command."""
        self._storage.record_all(self._unrecorded)
        self._unrecorded.clear()

    def housekeeping(self) -> CyclingReport:
        period_ns = self.pacing.period_ns if self.pacing else None
        return {
            "running": self.is_running,
            "period_s": period_ns / 1e9 if period_ns else None,
            "deadline_margin_s": self._margin_s if period_ns else None,
            "deadline_misses": self._deadline_misses,
            "worst_cycle_s": self._worst_cycle_ns / 1e9,
            "unsent": self.publisher.unsent,
            "sent_bytes": self.publisher.sent_bytes,
        }

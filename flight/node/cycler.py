"""Runs one flight's cycles when they are due: read, step, send, and then record."""

import time
from collections.abc import Callable
from typing import Any

import msgpack
import zmq

from flight import recording
from flight.messages import MAX_DATA_BYTES
from flight.node.events import stamped
from flight.node.link import Socket, Sockets
from flight.node.pacing import Pacing
from flight.node.publisher import Publisher
from flight.recording.state_folder import Storage
from flight.task import LINKS, Task

MS = 10**6
LONGEST_TURN_NS = 50 * MS
_SLEEP_NS = 2 * MS  # ZeroMQ polls in whole milliseconds, so the end of a wait is slept.
_FRAMES_AT_ONCE = 64  # From one link, so that a flood cannot hold up a cycle.
_BURST_FRAMES, _BURST_NS = 256, 5 * MS
_PATIENCE_NS = 20 * MS
_RECONNECT_MS = 200
_NOBLOCK = int(zmq.NOBLOCK)


class Cycler:
    def __init__(
        self, task: Task, sockets: Sockets, storage: Storage, clock_ns: Callable[[], int]
    ) -> None:
        self.task, self.publisher = task, Publisher(sockets)
        self.cycle = task.next_cycle or 0
        self.pacing: Pacing | None = None
        self._sockets, self._storage, self._clock_ns = sockets, storage, clock_ns
        self._caught_up_cycle = task.catch_up_cycle
        self._unrecorded: list[tuple[int, int, bytes]] = []
        self._receive_ns = self._decode_ns = self._worst_cycle_ns = self._deadline_misses = 0
        self._margin_s: float | None = None
        self._has_command = False
        self._is_flowing = [False for _ in LINKS]  # Whether each link fed the last paced cycle.
        # By an event's name, the data that it is to carry when it is next published.
        self.event_data: dict[str, dict[str, Any]] = {}
        self.counts_stragglers = False  # Whether to read on after a paced flight's last cycle.

    @property
    def is_running(self) -> bool:
        return self.pacing is not None and self.cycle != self.pacing.end_cycle

    def stored_pacing(self) -> dict[str, Any] | None:
        return self.pacing.stored() if self.pacing else None

    def pace(self, pacing: Pacing | None) -> None:
        """Start cycling, move the deadlines, or with None stop."""
        self.pacing = pacing
        self.publisher.is_lossless = pacing is not None and pacing.period_ns is None
        stored = msgpack.packb(self.stored_pacing())
        self._unrecorded.append((recording.PACING, self._clock_ns(), stored))

    def await_peers(self) -> None:
        """After a restart, let the peers connect again before the overdue cycles run."""
        if self.is_running and self.pacing and self.pacing.period_ns:
            self._is_flowing = [bool(link.poll(_RECONNECT_MS)) for link in self._sockets.links]

    def turn(self, longest_wait_ns: int = LONGEST_TURN_NS) -> bool:
        """Run a cycle, or wait briefly for one. Returns whether a command cut the wait short."""
        pacing, self._has_command = self.pacing, False
        if pacing is None:
            self._wait([], longest_wait_ns)
        elif self.cycle == pacing.end_cycle:
            reads = self.counts_stragglers and pacing.period_ns is not None
            if self._wait(self._sockets.links if reads else [], longest_wait_ns):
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
            self._wait([], _SLEEP_NS)
        elif self._is_fed(longest_wait_ns):
            self._run_cycle(0)
            if not self.publisher.waiting:
                self._run_burst()
            self.record()

    def _run_burst(self) -> None:
        """Run the cycles whose frames are here already, and hold their solutions for the end of
        the turn: to wake ZeroMQ's thread and the consumer for each costs more than the cycle."""
        publisher, until_ns = self.publisher, self._clock_ns() + _BURST_NS
        publisher.is_holding = True
        while self.is_running and len(publisher.waiting) < _BURST_FRAMES and self._is_fed(0):
            if self._run_cycle(0) > until_ns:
                break
        publisher.is_holding = False

    def _is_fed(self, timeout_ns: int) -> bool:
        """Read each link until it has given the next cycle its due. Returns whether both have."""
        waits_for = self.task.waits_for
        for link in LINKS:
            tries = _FRAMES_AT_ONCE
            while waits_for(link):
                if (tries := tries - 1) < 0:
                    return False
                if not self._read(link) and (
                    self._has_command or not self._wait([self._sockets.links[link]], timeout_ns)
                ):
                    return False
        # The second link's frames can reopen the first, when the task finds that it is behind.
        return not waits_for(LINKS[0])

    def _turn_paced(self, pacing: Pacing, period_ns: float, longest_wait_ns: int) -> None:
        deadline_ns = pacing.deadline_ns(self.cycle)
        left_ns = deadline_ns - self._clock_ns()
        if left_ns > _SLEEP_NS:
            if self._wait(self._sockets.links, min(left_ns - MS, longest_wait_ns)):
                self._read_links(pacing)
            return
        if left_ns > 0:
            time.sleep(left_ns / 1e9)
        late_ns = self._clock_ns() - deadline_ns
        self._read_links(pacing)
        self._is_flowing = [not self.task.waits_for(link) for link in LINKS]
        self._margin_s = (deadline_ns + period_ns - self._run_cycle(late_ns)) / 1e9
        self._deadline_misses += self._margin_s < 0
        self.record()

    def _read_links(self, pacing: Pacing) -> None:
        """Behind time, take only what the next cycle needs: the rest would be too early for it.
        And wait a little for a link with a backlog, or the cycles would outrun ZeroMQ's queue."""
        patience_ms = max(min(round(pacing.period_ns or 0) // 3, _PATIENCE_NS) // MS, 1)
        is_late = self._clock_ns() > pacing.deadline_ns(self.cycle + 1)
        is_behind = is_late and self.is_running
        for link in LINKS:
            may_wait = is_behind and self._is_flowing[link]
            for _ in range(_FRAMES_AT_ONCE):
                if is_behind and not self.task.waits_for(link):
                    break
                if not self._read(link):
                    if not (may_wait and self._sockets.links[link].poll(patience_ms)):
                        break
                    may_wait = False
        if (cycle := self.task.catch_up_cycle) != self._caught_up_cycle:
            self._caught_up_cycle, now_ns = cycle, self._clock_ns()
            if pacing.deadline_ns(cycle) > now_ns:
                self.pace(pacing.with_deadline(cycle, now_ns))

    def _read(self, link: int) -> bool:
        clock_ns = self._clock_ns
        began_ns = clock_ns()
        try:
            frame = self._sockets.links[link].recv(_NOBLOCK)
        except zmq.Again:
            return False
        received_ns = clock_ns()
        self.task.receive(link, frame)
        self._receive_ns += received_ns - began_ns
        self._decode_ns += clock_ns() - received_ns
        self._keep(link, received_ns, frame)
        return True

    def _keep(self, link: int, received_ns: int, frame: bytes) -> None:
        if len(frame) > MAX_DATA_BYTES:
            note = recording.OVERSIZED_FRAME.pack(link, len(frame))
            self._unrecorded.append((recording.OVERSIZED, received_ns, note))
        else:
            self._unrecorded.append((link, received_ns, frame))
        if len(self._unrecorded) > _FRAMES_AT_ONCE:
            self.record()

    def _wait(self, links: list[Socket], timeout_ns: int) -> bool:
        """Whether a link has a frame. A command ends the wait too."""
        command = self._sockets.command
        ready = zmq.zmq_poll([(each, zmq.POLLIN) for each in (command, *links)], timeout_ns // MS)
        self._has_command = bool(ready) and ready[0][0] is command
        return len(ready) > self._has_command

    def _run_cycle(self, late_ns: int) -> int:
        """Returns the time at which the solution had gone."""
        clock_ns = self._clock_ns
        began_ns = clock_ns()
        solution = self.task.cycle()
        encoded_ns = clock_ns()
        self.publish_events()
        self.publisher.send(solution)
        sent_ns = clock_ns()

        self.cycle += 1
        self.publisher.broadcast(solution)
        propagate_ns, update_ns = self.task.stage_times_ns()
        encode_ns = encoded_ns - began_ns - propagate_ns - update_ns
        receive_ns, decode_ns, send_ns = self._receive_ns, self._decode_ns, sent_ns - encoded_ns
        times = recording.CYCLE_TIMES.pack(
            receive_ns, decode_ns, propagate_ns, update_ns, encode_ns, send_ns, late_ns
        )
        self._unrecorded.append((recording.CYCLE, began_ns, times + solution))
        spent_ns = receive_ns + decode_ns + sent_ns - began_ns
        if spent_ns > self._worst_cycle_ns:
            self._worst_cycle_ns = spent_ns
        self._receive_ns = self._decode_ns = 0
        return sent_ns

    def publish_events(self) -> None:
        for frame in self.task.take_events():
            if event := stamped(frame, time.time_ns(), self.event_data):
                self.publisher.recent_events.append(event)
            published = event.frame() if event else frame
            self.publisher.send(published)
            self.publisher.broadcast(published)
            self._unrecorded.append((recording.EVENT, self._clock_ns(), published))

    def record(self) -> None:
        """Bring the recording up to the task. Call this before a snapshot or a command."""
        self._storage.record_all(self._unrecorded)
        self._unrecorded.clear()

    def housekeeping(self) -> dict[str, Any]:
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

"""The DRO-B node: the task, wrapped in sockets, a clock and a state folder."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import msgpack
import zmq

from flight import messages, realtime, recording, watchdog
from flight.commands import TASK_COMMANDS, CommandError, checked_arguments
from flight.link import Socket, Sockets
from flight.messages import DRO_B, Acknowledgement, Command, Housekeeping, MessageError
from flight.pacing import Pacing
from flight.storage import MAX_BACKLOG_BYTES, Storage
from flight.task import LINKS

_MS = 10**6
_CHORES_NS = 50 * _MS  # Commands are served, and entries go to the disk, at least this often.
_HOUSEKEEPING_NS = 500 * _MS
_CHECKPOINT_NS = 2000 * _MS
_SLEEP_NS = 2 * _MS  # ZeroMQ polls in whole milliseconds, so the end of a wait is slept.
_FRAMES_AT_ONCE = 64  # From one link, so that a flood cannot hold up a cycle.
_READ_BYTES = 2**20
_NOBLOCK = int(zmq.NOBLOCK)


class Node:
    def __init__(
        self,
        sockets: Sockets,
        storage: Storage,
        clock_ns: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        self.about: dict[str, Any] = {}  # Facts of the process, for housekeeping to carry.
        self._sockets, self._storage, self._clock_ns = sockets, storage, clock_ns
        self._is_shutting_down = False
        self._outbox: deque[bytes] = deque()  # In lockstep, what the consumer has yet to take.
        self._recent_events: deque[bytes] = deque(maxlen=16)
        self._unrecorded: list[tuple[int, int, bytes]] = []
        self._counts = dict.fromkeys(
            ("commands_accepted", "commands_rejected", "deadline_misses", "unsent", "sent_bytes"), 0
        )
        self._receive_ns = self._decode_ns = self._worst_cycle_ns = 0
        self._margin_ns: float | None = None
        self._housekeeping_count = self._checkpoint_cycle = 0
        self._chores_due_ns = self._housekeeping_due_ns = self._checkpoint_due_ns = 0
        self._was_recording = True

        player = storage.resume()
        self._task = player.task
        self._cycle = self._task.next_cycle or 0
        self._caught_up_cycle = self._task.catch_up_cycle
        self._pacing = None
        if player.pacing:
            self._pacing = Pacing.resumed(player.pacing, self._cycle, clock_ns())
        if self._task.next_cycle is not None:
            storage.begin_segment(clock_ns(), self._task, self._stored_pacing())

    def shut_down(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._is_shutting_down = True

    def run(self) -> None:
        while not self._is_shutting_down:
            pacing = self._pacing
            if pacing is None or self._cycle == pacing.end_cycle:
                self._send_waiting(_CHORES_NS)
            elif pacing.period_ns is None:
                self._turn_in_lockstep()
            else:
                self._turn_paced(pacing, pacing.period_ns)
            if (now_ns := self._clock_ns()) >= self._chores_due_ns:
                self._do_chores(now_ns)
        self._record()
        if self._task.next_cycle is not None:
            self._storage.checkpoint(self._task, self._stored_pacing())

    def _turn_in_lockstep(self) -> None:
        if self._outbox or self._storage.backlog_bytes > MAX_BACKLOG_BYTES // 2:
            self._send_waiting(_SLEEP_NS)
            return
        for link in LINKS:
            for _ in range(_FRAMES_AT_ONCE):
                if not self._task.waits_for(link):
                    break
                if not self._read(link) and not self._wait([self._sockets.links[link]], _CHORES_NS):
                    return
            else:
                return
        if not self._task.waits_for(LINKS[0]):  # The second link's frames can reopen the first.
            self._run_cycle(0)

    def _turn_paced(self, pacing: Pacing, period_ns: float) -> None:
        deadline_ns = pacing.deadline_ns(self._cycle)
        left_ns = deadline_ns - self._clock_ns()
        if left_ns > _SLEEP_NS:
            if self._wait(self._sockets.links, min(left_ns - _MS, _CHORES_NS)):
                self._read_links(is_behind=False)
            return
        if left_ns > 0:
            time.sleep(left_ns / 1e9)
        late_ns = self._clock_ns() - deadline_ns
        self._read_links(is_behind=late_ns > period_ns)
        self._margin_ns = deadline_ns + period_ns - self._run_cycle(late_ns)
        self._counts["deadline_misses"] += self._margin_ns < 0

    def _read_links(self, is_behind: bool) -> None:
        """Behind time, take only what the next cycle needs: the rest would be too early for it."""
        for link in LINKS:
            for _ in range(_FRAMES_AT_ONCE):
                if (is_behind and not self._task.waits_for(link)) or not self._read(link):
                    break
        if self._pacing and (cycle := self._task.catch_up_cycle) != self._caught_up_cycle:
            self._caught_up_cycle, now_ns = cycle, self._clock_ns()
            if self._pacing.deadline_ns(cycle) > now_ns:
                self._set_pacing(self._pacing.with_deadline(cycle, now_ns))

    def _read(self, link: int) -> bool:
        clock_ns = self._clock_ns
        began_ns = clock_ns()
        try:
            frame = self._sockets.links[link].recv(_NOBLOCK)
        except zmq.Again:
            return False
        received_ns = clock_ns()
        self._task.receive(link, frame)
        self._receive_ns += received_ns - began_ns
        self._decode_ns += clock_ns() - received_ns
        self._unrecorded.append((link, received_ns, frame))
        if len(frame) > messages.MAX_DATA_BYTES or len(self._unrecorded) > _FRAMES_AT_ONCE:
            self._record()
        return True

    def _wait(self, links: list[Socket], timeout_ns: int) -> bool:
        """Whether a link has a frame. Returns early, with False, after serving a command."""
        command = self._sockets.command
        ready = zmq.zmq_poll([(each, zmq.POLLIN) for each in (command, *links)], timeout_ns // _MS)
        if ready and ready[0][0] is command:
            self._serve_command()
            return False
        return bool(ready)

    def _run_cycle(self, late_ns: int) -> int:
        """Returns the time at which the solution had gone."""
        clock_ns = self._clock_ns
        began_ns = clock_ns()
        solution = self._task.cycle()
        encoded_ns = clock_ns()
        self._publish_events()
        self._send(solution)
        sent_ns = clock_ns()

        self._cycle += 1
        self._sockets.monitor.send(solution)
        propagate_ns, update_ns = self._task.stage_times_ns()
        encode_ns = encoded_ns - began_ns - propagate_ns - update_ns
        stages_ns = self._receive_ns, self._decode_ns, propagate_ns, update_ns, encode_ns
        times = recording.TIMES.pack(*stages_ns, sent_ns - encoded_ns, late_ns)
        self._unrecorded.append((recording.CYCLE, began_ns, times + solution))
        self._record()
        cycle_ns = self._receive_ns + self._decode_ns + sent_ns - began_ns
        self._worst_cycle_ns = max(self._worst_cycle_ns, cycle_ns)
        self._receive_ns = self._decode_ns = 0
        return sent_ns

    def _record(self) -> None:
        for entry in self._unrecorded:
            self._storage.record(*entry)
        self._unrecorded.clear()

    def _publish_events(self) -> None:
        for event in self._task.take_events():
            self._send(event)
            self._sockets.monitor.send(event)
            self._recent_events.append(event)

    def _send(self, frame: bytes) -> None:
        """Lockstep keeps what cannot be sent yet, and stops cycling. Paced running drops it."""
        if not self._outbox and self._try_to_send(frame):
            return
        if self._pacing and self._pacing.period_ns is None and len(self._outbox) < 1024:
            self._outbox.append(frame)
        else:
            self._counts["unsent"] += 1

    def _try_to_send(self, frame: bytes) -> bool:
        try:
            self._sockets.solutions.send(frame, _NOBLOCK)
        except zmq.Again:
            return False
        self._counts["sent_bytes"] += len(frame)
        return True

    def _send_waiting(self, timeout_ns: int) -> None:
        self._wait([], timeout_ns)
        while self._outbox and self._try_to_send(self._outbox[0]):
            self._outbox.popleft()

    def _do_chores(self, now_ns: int) -> None:
        """At most one of the longer jobs at a time, so that each fits between two cycles."""
        self._chores_due_ns = now_ns + _CHORES_NS
        self._record()
        self._storage.flush()
        self._wait([], 0)
        self._publish_events()
        if now_ns >= self._checkpoint_due_ns:
            self._checkpoint_due_ns = now_ns + _CHECKPOINT_NS
            self._save(now_ns)
        elif now_ns >= self._housekeeping_due_ns:
            self._housekeeping_due_ns = now_ns + _HOUSEKEEPING_NS
            self._housekeeping_count += 1
            report = self._report()
            message = Housekeeping(DRO_B, self._housekeeping_count, self._epoch_ns(report), report)
            self._sockets.monitor.send(messages.encode(message))
            watchdog.notify("WATCHDOG=1")
        else:
            realtime.collect_garbage()

    def _save(self, now_ns: int) -> None:
        if self._task.next_cycle is None:
            return
        is_recording = self._storage.is_recording
        if is_recording != self._was_recording:
            self._was_recording = is_recording
            error = self._storage.housekeeping()["last_error"]
            self._task.tell(
                *(("recording_resumed", "") if is_recording else ("recording_lost", error))
            )
        if not is_recording:
            self._storage.begin_segment(now_ns, self._task, self._stored_pacing())
        elif self._cycle != self._checkpoint_cycle:
            self._checkpoint_cycle = self._cycle
            self._storage.checkpoint(self._task, self._stored_pacing())

    def _stored_pacing(self) -> dict[str, Any] | None:
        return self._pacing.stored() if self._pacing else None

    def _set_pacing(self, pacing: Pacing | None) -> None:
        self._pacing = pacing
        self._record()
        self._storage.record(
            recording.PACING, self._clock_ns(), msgpack.packb(self._stored_pacing())
        )

    @property
    def _is_running(self) -> bool:
        return self._pacing is not None and self._cycle != self._pacing.end_cycle

    @staticmethod
    def _epoch_ns(report: dict[str, Any]) -> int:
        return int(report.get("next_epoch_ns", 0))

    def _report(self) -> dict[str, Any]:
        period_ns = self._pacing.period_ns if self._pacing else None
        return self._task.housekeeping() | {
            "running": self._is_running,
            "period_s": period_ns and period_ns / 1e9,
            "deadline_margin_s": period_ns and self._margin_ns and self._margin_ns / 1e9,
            "worst_cycle_s": self._worst_cycle_ns / 1e9,
            **self._counts,
            "storage": self._storage.housekeeping(),
            "process": realtime.usage() | self.about,
        }

    def _serve_command(self) -> None:
        frame, *more = self._sockets.command.recv_multipart()
        self._record()
        sequence, accepted, detail, data = 0, True, "", {}
        try:
            command = messages.decode(frame)
            if more or not isinstance(command, Command):
                raise CommandError("the frame is not a command")
            sequence = command.sequence
            data = self._obey(command, frame)
        except (CommandError, MessageError) as error:
            accepted, detail = False, str(error)
        self._counts["commands_accepted" if accepted else "commands_rejected"] += 1
        epoch_ns = self._epoch_ns(self._task.housekeeping())
        reply = Acknowledgement(DRO_B, sequence, epoch_ns, accepted, detail, data)
        self._sockets.command.send(messages.encode(reply))

    def _obey(self, command: Command, frame: bytes) -> dict[str, Any]:
        if command.name == "configure":
            self._configure(command)
        elif command.name in TASK_COMMANDS:
            self._storage.record(recording.COMMAND, self._clock_ns(), frame)
            self._storage.flush()
            self._task.command(command.name, command.arguments)
        else:
            arguments = checked_arguments(command.name, command.arguments)
            data: dict[str, Any] | None = getattr(self, f"_command_{command.name}")(**arguments)
            return data or {}
        return {}

    def _configure(self, command: Command) -> None:
        self._require_stopped()
        had_flown = self._task.next_cycle is not None
        self._task.command(command.name, command.arguments)
        self._pacing, self._margin_ns = None, None
        self._cycle = self._caught_up_cycle = self._checkpoint_cycle = self._worst_cycle_ns = 0
        self._counts |= dict.fromkeys(("deadline_misses", "unsent", "sent_bytes"), 0)
        self._outbox.clear()
        self._recent_events.clear()
        for link in self._sockets.links if had_flown else ():  # The last flight's leftovers.
            until_ns = self._clock_ns() + 2000 * _MS
            while link.poll(20) and self._clock_ns() < until_ns:
                link.recv()
        self._storage.begin_segment(self._clock_ns(), self._task, None, new_flight=True)
        self._storage.settle()

    def _require_stopped(self) -> None:
        if self._is_running:
            raise CommandError("the node is running; send it `stop` first")

    def _command_status(self) -> dict[str, Any]:
        events = [list(messages.decode(event)[2:]) for event in self._recent_events]
        return self._report() | {"events": events}

    def _command_start(self, speed: float | None, lead_s: float, cycles: int | None) -> None:
        self._require_stopped()
        if self._task.next_cycle is None:
            raise CommandError("the task is not configured")
        period_ns = self._task.housekeeping()["step_ns"] / speed if speed else None
        pacing = Pacing(period_ns, self._cycle + cycles if cycles else None)
        self._set_pacing(pacing.with_deadline(self._cycle, self._clock_ns() + round(lead_s * 1e9)))
        self._storage.flush()

    def _command_stop(self) -> dict[str, Any]:
        self._set_pacing(None)
        self._storage.settle()
        return {"segments": self._storage.segments()}

    def _command_read_recording(self, segment: int, offset: int) -> dict[str, Any]:
        self._require_stopped()
        try:
            return {"bytes": self._storage.read(segment, offset, _READ_BYTES)}
        except OSError as error:
            raise CommandError(f"segment {segment}: {error.strerror}") from None

    def _command_shutdown(self) -> None:
        self.shut_down()

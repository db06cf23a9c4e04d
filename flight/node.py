"""The DRO-B node: between cycles, it serves commands, saves its state and reports its health."""

import time
from collections.abc import Callable
from typing import Any

from flight import messages, realtime, recording, watchdog
from flight.commands import TASK_COMMANDS, CommandError, checked_arguments
from flight.cycler import LONGEST_TURN_NS, MS, Cycler
from flight.link import Sockets
from flight.messages import DRO_B, Acknowledgement, Command, Housekeeping, MessageError
from flight.pacing import Pacing
from flight.storage import Storage

_HOUSEKEEPING_NS = 500 * MS
_CHECKPOINT_NS = 2000 * MS
_DRAIN_NS = 2000 * MS
_READ_BYTES = 2**20


class Node:
    def __init__(
        self, sockets: Sockets, storage: Storage, clock_ns: Callable[[], int] = time.monotonic_ns
    ) -> None:
        self.about: dict[str, Any] = {}  # Facts of the process, for housekeeping to carry.
        self._sockets, self._storage, self._clock_ns = sockets, storage, clock_ns
        self._is_shutting_down, self._was_recording = False, True
        self._commands = {"commands_accepted": 0, "commands_rejected": 0}
        self._housekeeping_count = self._checkpoint_cycle = 0
        self._chores_due_ns = self._housekeeping_due_ns = self._checkpoint_due_ns = 0

        player = storage.resume()
        self._task = player.task
        self._cycler = Cycler(self._task, sockets, storage, clock_ns)
        if player.pacing:
            self._cycler.pace(Pacing.resumed(player.pacing, self._cycler.cycle, clock_ns()))
        if self._is_configured:
            storage.begin_segment(clock_ns(), self._task, self._cycler.stored_pacing())

    @property
    def _is_configured(self) -> bool:
        return self._task.next_cycle is not None

    def shut_down(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._is_shutting_down = True

    def run(self) -> None:
        while not self._is_shutting_down:
            if self._cycler.turn():
                self._serve_command()
            if (now_ns := self._clock_ns()) >= self._chores_due_ns:
                self._do_chores(now_ns)
        self._cycler.record()
        if self._is_configured:
            self._storage.checkpoint(self._task, self._cycler.stored_pacing())

    def _do_chores(self, now_ns: int) -> None:
        """At most one of the longer jobs at a time, so that each fits between two cycles."""
        self._chores_due_ns = now_ns + LONGEST_TURN_NS
        self._cycler.publish_events()
        self._write_out()
        if self._sockets.command.poll(0):
            self._serve_command()
        if now_ns >= self._checkpoint_due_ns and self._is_configured:
            self._checkpoint_due_ns = now_ns + _CHECKPOINT_NS
            self._save(now_ns)
        elif now_ns >= self._housekeeping_due_ns:
            self._housekeeping_due_ns = now_ns + _HOUSEKEEPING_NS
            self._housekeeping_count += 1
            message = Housekeeping(
                DRO_B, self._housekeeping_count, self._task.next_epoch_ns, self._report()
            )
            self._cycler.publisher.broadcast(messages.encode(message))
            watchdog.notify("WATCHDOG=1")
        else:
            realtime.collect_garbage()

    def _write_out(self) -> None:
        self._cycler.record()
        self._storage.flush()

    def _save(self, now_ns: int) -> None:
        is_recording, pacing = self._storage.is_recording, self._cycler.stored_pacing()
        if is_recording and not self._was_recording:
            self._task.tell("recording_resumed", "")
        elif self._was_recording and not is_recording:
            self._task.tell("recording_lost", self._storage.housekeeping()["last_error"])
        self._was_recording = is_recording
        if not is_recording:
            self._storage.begin_segment(now_ns, self._task, pacing)
        elif self._cycler.cycle != self._checkpoint_cycle:
            self._checkpoint_cycle = self._cycler.cycle
            self._storage.checkpoint(self._task, pacing)

    def _report(self) -> dict[str, Any]:
        return {
            **self._task.housekeeping(),
            **self._cycler.housekeeping(),
            **self._commands,
            "storage": self._storage.housekeeping(),
            "process": realtime.usage() | self.about,
        }

    def _serve_command(self) -> None:
        frame, *more = self._sockets.command.recv_multipart()
        self._cycler.record()
        sequence, accepted, detail, data = 0, True, "", None
        try:
            command = messages.decode(frame)
            if more or not isinstance(command, Command):
                raise CommandError("the frame is not a command")
            sequence = command.sequence
            data = self._obey(command, frame)
        except (CommandError, MessageError) as error:
            accepted, detail = False, str(error)
        self._commands["commands_accepted" if accepted else "commands_rejected"] += 1
        reply = Acknowledgement(
            DRO_B, sequence, self._task.next_epoch_ns, accepted, detail, data or {}
        )
        self._sockets.command.send(messages.encode(reply))

    def _obey(self, command: Command, frame: bytes) -> dict[str, Any] | None:
        data: dict[str, Any] | None = None
        if command.name == "configure":
            self._configure(command.arguments)
        elif command.name in TASK_COMMANDS:
            self._storage.record(recording.COMMAND, self._clock_ns(), frame)
            self._storage.flush()
            self._task.command(command.name, command.arguments)
        else:
            arguments = checked_arguments(command.name, command.arguments)
            data = getattr(self, f"_command_{command.name}")(**arguments)
        return data

    def _require_stopped(self) -> None:
        if self._cycler.is_running:
            raise CommandError("the node is running; send it `stop` first")

    def _configure(self, arguments: dict[str, Any]) -> None:
        self._require_stopped()
        had_flown = self._is_configured
        self._task.command("configure", arguments)
        self._cycler = Cycler(self._task, self._sockets, self._storage, self._clock_ns)
        self._checkpoint_cycle = 0
        for link in self._sockets.links if had_flown else ():  # The last flight's leftovers.
            until_ns = self._clock_ns() + _DRAIN_NS
            while link.poll(20) and self._clock_ns() < until_ns:
                link.recv()
        self._storage.begin_segment(self._clock_ns(), self._task, None, new_flight=True)
        self._storage.settle()

    def _command_status(self) -> dict[str, Any]:
        events = [list(messages.decode(each)[2:]) for each in self._cycler.publisher.recent_events]
        return self._report() | {"events": events}

    def _command_start(self, speed: float | None, lead_s: float, cycles: int | None) -> None:
        self._require_stopped()
        if not self._is_configured:
            raise CommandError("the task is not configured")
        period_ns = self._task.housekeeping()["step_ns"] / speed if speed else None
        first, first_deadline_ns = self._cycler.cycle, self._clock_ns() + round(lead_s * 1e9)
        pacing = Pacing(period_ns, first + cycles if cycles else None)
        self._cycler.pace(pacing.with_deadline(first, first_deadline_ns))
        self._write_out()

    def _command_stop(self) -> dict[str, Any]:
        self._cycler.pace(None)
        self._write_out()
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

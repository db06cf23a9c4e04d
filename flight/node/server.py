"""The DRO-B node: between cycles, it serves commands, saves its state and reports its health."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from flight import messages, recording
from flight.commands import TASK_COMMANDS, CommandError, checked_arguments
from flight.messages import DRO_B, Acknowledgement, Command, Event, Housekeeping, MessageError
from flight.node.answers import Answers, with_warning
from flight.node.claim import Claim, checked_run
from flight.node.cycler import LONGEST_TURN_NS, MS, Cycler
from flight.node.events import StampedEvent, command_data
from flight.node.guard import Guard
from flight.node.host import realtime, watchdog
from flight.node.link import DRO_A_PORT, LEO_PORT, SOLUTION_PORT, Sockets
from flight.node.pacing import Pacing
from flight.node.requests import Requests
from flight.node.saver import Saver
from flight.node.throttling import RecentThrottling
from flight.recording.state_folder import Storage

_HOUSEKEEPING_NS = 500 * MS
_DRAIN_NS = 2000 * MS
_EXIT_WAIT_S = 2.0
_READ_BYTES = 2**20
_QUERIES = ("status", "read_recording")  # These change nothing, so they store nothing.
# From an operator, these take the flight away from a run.
_TAKEOVERS = ("configure", "start", "stop", "shutdown")
# A run may still fetch what it flew.
_AFTER_A_CLAIM = ("status", "read_recording", "release")
# A table is kept as bytes and as arrays, and copied in passing as it is loaded or saved.
_KEPT_COPIES, _PASSING_COPIES = 2, 6


class _Outcome(NamedTuple):
    """Of a command that was accepted."""

    data: dict[str, Any]
    warnings: list[str]


class Node:
    def __init__(
        self, sockets: Sockets, storage: Storage, clock_ns: Callable[[], int] = time.monotonic_ns
    ) -> None:
        self.about: dict[str, Any] = {}  # Facts of the process, for housekeeping to carry.
        self.throttling = RecentThrottling()
        self._sockets, self._storage, self._clock_ns = sockets, storage, clock_ns
        self._requests, self._saver = Requests(sockets), Saver(storage)
        self._answers = Answers(clock_ns)
        self._claim = Claim(storage.load_claim(), clock_ns)
        self._is_shutting_down = False
        self._commands = {"commands_accepted": 0, "commands_rejected": 0}
        self._housekeeping_count = self._connections_cut = self._passing_bytes = 0
        self._chores_due_ns = self._housekeeping_due_ns = 0

        player = storage.resume()
        self._task = player.task
        self._cycler = Cycler(self._task, sockets, storage, clock_ns)
        self._cycler.counts_stragglers = self._claim.is_held
        self._cycler.event_data["resumed"] = {"downtime_s": storage.seconds_since_last_write()}
        if player.pacing:
            self._cycler.pace(Pacing.resumed(player.pacing, self._cycler.cycle, clock_ns()))
        if self._is_configured:
            storage.begin_segment(clock_ns(), self._task, self._cycler.stored_pacing())

    @property
    def _is_configured(self) -> bool:
        return self._task.next_cycle is not None

    def needed_bytes(self) -> int:
        """How much more memory than when idle the node's own work may be taking just now."""
        storage = self._storage
        return _KEPT_COPIES * storage.snapshot_bytes + storage.backlog_bytes + self._passing_bytes

    def shut_down(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._is_shutting_down = True

    def run(self, guard: Guard | None = None) -> str | None:
        """Until it is shut down. Returns the cause if it could not store its state then."""
        self._sockets.bar(frozenset())
        self._cycler.await_peers()
        while not self._is_shutting_down:
            if guard and guard.barred != self._sockets.barred:
                self._sockets.bar(guard.barred)
            if self._cycler.turn(MS if self._answers.are_held else LONGEST_TURN_NS):
                self._serve_command()
            self._answers.send_due()
            if (now_ns := self._clock_ns()) >= self._chores_due_ns:
                self._do_chores(now_ns, guard)
        return self._store_for_exit()

    def _store_for_exit(self) -> str | None:
        """Either a checkpoint or an unbroken recording is enough to resume from."""
        storage = self._storage
        self._write_out()
        storage.settle(_EXIT_WAIT_S)
        self._answers.send_all()
        if not self._is_configured:
            return None
        checkpoints = storage.housekeeping()["checkpoints"]
        storage.checkpoint(self._task, self._cycler.stored_pacing())
        storage.settle(_EXIT_WAIT_S)
        health = storage.housekeeping()
        if health["checkpoints"] > checkpoints or health["recording"]:
            return None
        return str(health["last_error"])

    def _do_chores(self, now_ns: int, guard: Guard | None) -> None:
        """At most one of the longer jobs at a time, so that each fits between two cycles."""
        self._chores_due_ns = now_ns + LONGEST_TURN_NS
        self._cycler.publish_events()
        self._serve_command()
        self._write_out()
        self._passing_bytes = _PASSING_COPIES * self._storage.snapshot_bytes
        has_saved = self._is_configured and self._saver.save(now_ns, self._cycler)
        self._passing_bytes = 0
        if has_saved:
            return
        if now_ns >= self._housekeeping_due_ns:
            self._housekeeping_due_ns = now_ns + _HOUSEKEEPING_NS
            if guard and guard.connections_cut != self._connections_cut:
                self._connections_cut = guard.connections_cut
                self._task.tell("connections_cut", f"{self._connections_cut} so far")
            self._publish_housekeeping()
            watchdog.notify("WATCHDOG=1")
        else:
            realtime.collect_garbage()

    def _write_out(self) -> None:
        self._cycler.record()
        self._storage.flush()

    def _publish_housekeeping(self) -> None:
        self._housekeeping_count += 1
        epoch_ns = self._task.next_epoch_ns
        message = Housekeeping(DRO_B, self._housekeeping_count, epoch_ns, self._report())
        self._cycler.publisher.broadcast(messages.encode(message))

    def _report(self) -> dict[str, Any]:
        return {
            **self._task.housekeeping(),
            **self._cycler.housekeeping(),
            **self._commands,
            "connections_cut": self._connections_cut,
            "claim": {"run": self._claim.run, "ended_by": self._claim.ended_by},
            "storage": self._storage.housekeeping(),
            "process": realtime.usage() | {"throttling": self.throttling.causes()} | self.about,
        }

    def _serve_command(self) -> None:
        if not (request := self._requests.take()):
            return
        self._cycler.record()
        sequence, accepted, detail, receipt = 0, True, "", None
        outcome, earlier_failures = _Outcome({}, []), self._storage.failures
        try:
            self._passing_bytes = sum(map(len, request.body[:1]))
            command = request.command()
            sequence, self._passing_bytes = (
                command.sequence,
                _PASSING_COPIES * _table_bytes(command),
            )
            outcome = self._obey(command)
            if command.name not in _QUERIES:
                receipt = self._storage.receipt(earlier_failures)
        except (CommandError, MessageError) as error:
            accepted, detail = False, str(error)
        self._passing_bytes = 0
        self._commands["commands_accepted" if accepted else "commands_rejected"] += 1
        reply = Acknowledgement(
            DRO_B, sequence, self._task.next_epoch_ns, accepted, detail, outcome.data
        )
        for warning in outcome.warnings:
            reply = with_warning(reply, warning)
        self._answers.add(request, reply, receipt)

    def _obey(self, command: Command) -> _Outcome:
        name, arguments, claimed = command.name, command.arguments, self._claim.stored()
        run, data, warnings = checked_run(arguments.pop("run", None)), None, []
        if name == "claim" and run != self._claim.run:
            checked_arguments(name, arguments)
            self._change_hands(run)
        elif run:
            self._claim.admit(run, name in _AFTER_A_CLAIM)
        elif name in ("claim", "release", "drop_links"):
            raise CommandError(f"{name} needs run")
        if name == "configure":
            self._configure(arguments)
        elif name in TASK_COMMANDS:
            warnings = self._task.command(name, arguments)
            self._storage.record(recording.COMMAND, self._clock_ns(), messages.encode(command))
            self._storage.snapshot_bytes = max(self._storage.snapshot_bytes, _table_bytes(command))
        elif name != "claim":
            checked = checked_arguments(name, arguments)
            data = getattr(self, f"_command_{name}")(**checked)
        if not run and name in _TAKEOVERS:
            if name == "shutdown" and self._claim.is_held:  # Or it would resume for nobody.
                self._cycler.pace(None)
            self._claim.end(name)
        self._cycler.counts_stragglers = self._claim.is_held
        if name in TASK_COMMANDS:  # So that no kill leaves a command recorded without its event.
            self._cycler.event_data["command"] = command_data(arguments)
            self._cycler.publish_events()
        if self._claim.stored() != claimed:
            self._storage.save_claim(self._claim.stored())
            self._publish_housekeeping()
        if name not in _QUERIES:
            self._write_out()
        return _Outcome(data or {}, warnings)

    def _change_hands(self, run: str | None) -> None:
        if run is None:
            raise CommandError("claim needs run")
        self._claim.take(run, self._cycler.is_running)
        if self._cycler.pacing:
            self._cycler.pace(None)
        self._cycler.publisher.waiting.clear()  # The last flight's, which its run never took.
        self._sockets.forget((LEO_PORT, DRO_A_PORT, SOLUTION_PORT))

    def _require_stopped(self) -> None:
        if self._cycler.is_running:
            raise CommandError("the node is running; send it `stop` first")

    def _configure(self, arguments: dict[str, Any]) -> None:
        self._require_stopped()
        had_flown = self._is_configured
        self._task.command("configure", arguments)
        self._cycler = Cycler(self._task, self._sockets, self._storage, self._clock_ns)
        for link in self._sockets.links if had_flown else ():  # The last flight's leftovers.
            until_ns = self._clock_ns() + _DRAIN_NS
            while link.poll(20) and self._clock_ns() < until_ns:
                link.recv()
        realtime.collect_garbage()  # The last flight's table must be gone before the peak is reset.
        realtime.reset_peak_memory()
        self._storage.begin_segment(self._clock_ns(), self._task, None, new_flight=True)

    def _command_status(self) -> dict[str, Any]:
        recent = self._cycler.publisher.recent_events
        burns = self._task.navigator.waiting_burns() if self._task.navigator else []
        return self._report() | {
            "burns": burns,
            "events": [each.content for each in recent],
            "event_log": [each.as_map() for each in recent],
        }

    def _record_node_command(self, name: str, **arguments: Any) -> None:
        """For a post-mortem only. No event is published, since the task has not changed."""
        if self._is_configured:
            event = Event(DRO_B, 0, self._task.next_epoch_ns, "command", name)
            frame = StampedEvent(event, time.time_ns(), command_data(arguments)).frame()
            self._storage.record(recording.NODE_COMMAND, self._clock_ns(), frame)

    def _command_start(self, speed: float | None, lead_s: float, cycles: int | None) -> None:
        self._require_stopped()
        if not self._is_configured:
            raise CommandError("the task is not configured")
        period_ns = self._task.housekeeping()["step_ns"] / speed if speed else None
        first, first_deadline_ns = self._cycler.cycle, self._clock_ns() + round(lead_s * 1e9)
        pacing = Pacing(period_ns, first + cycles if cycles else None)
        self._cycler.pace(pacing.with_deadline(first, first_deadline_ns))
        self._record_node_command("start", speed=speed, lead_s=lead_s, cycles=cycles)

    def _command_stop(self) -> dict[str, Any]:
        if self._cycler.pacing:
            self._record_node_command("stop")
        self._cycler.pace(None)
        self._write_out()
        self._storage.settle()
        return {"segments": self._storage.segments()}

    def _command_release(self) -> None:
        if self._claim.is_held:
            self._cycler.pace(None)
        self._claim.end("release")

    def _command_drop_links(self) -> dict[str, Any]:
        self._sockets.forget((LEO_PORT, DRO_A_PORT))
        return self._report()

    def _command_read_recording(self, segment: int, offset: int) -> dict[str, Any]:
        self._require_stopped()
        try:
            return {"bytes": self._storage.read(segment, offset, _READ_BYTES)}
        except OSError as error:
            raise CommandError(f"segment {segment}: {error.strerror}") from None

    def _command_shutdown(self) -> None:
        self._record_node_command("shutdown")
        self.shut_down()


def _table_bytes(command: Command) -> int:
    table = command.arguments.get("table")
    return len(table) if type(table) is bytes else 0

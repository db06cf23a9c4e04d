"""The navigation task: frames in, a solution out each cycle. It has no socket, clock or file."""

from collections import deque
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from flight import messages
from flight.commands import TASK_COMMANDS, CommandError, checked_arguments
from flight.core import layout
from flight.core.estimation.state_plan import FILTERS
from flight.core.intake.fates import TOO_EARLY, UNREAD
from flight.core.names import (
    FRAME_FATES,
    GATE_NAMES,
    INCIDENT_NAMES,
    INTEGRITY_NAMES,
    MODE_NAMES,
    VERDICT_NAMES,
)
from flight.messages import (
    DRO_A,
    DRO_B,
    LEO,
    MAX_DATA_BYTES,
    Event,
    Mark,
    MessageError,
    NavState,
    Range,
    Ranges,
    Solution,
    frame_of,
)
from flight.navigation.limits import checked_flag, checked_integer, index_into, reading_snapshot
from flight.navigation.navigator import Navigator
from flight.navigation.peer import STRIKES, Peer
from flight.navigation.steering import checked_table, steer

LINKS = (LEO, DRO_A)

SNAPSHOT_VERSION = 2
_MAX_EVENTS = 256
_SCALARS = ("event_count", "incident_total", "mode", "table_expired", "catch_up_cycle")
_CARRIED = (Mark, Ranges, Range), (Mark, Ranges, NavState)  # By link.


class Task:
    """Send it the `configure` command, then `receive` frames and `cycle`."""

    def __init__(self) -> None:
        self._begin({}, None)

    def _begin(self, configuration: dict[str, Any], navigator: Navigator | None) -> None:
        self._configuration, self._navigator = configuration, navigator
        self._peers = [Peer(messages.SOURCE_NAMES[link]) for link in LINKS]
        self._fates = dict.fromkeys(FRAME_FATES, 0)
        self._events: deque[bytes] = deque(maxlen=_MAX_EVENTS)
        self._event_count = 0
        self._incidents = [0] * len(INCIDENT_NAMES)  # Those already told as events.
        self._incident_total = 0
        self._mode = layout.WAITING
        self._table_expired = False
        self._catch_up_cycle = 0

    @property
    def _running(self) -> Navigator:
        if self._navigator is None:
            raise CommandError("the task is not configured")
        return self._navigator

    @property
    def navigator(self) -> Navigator | None:
        """For analysis on the ground, and no part of the public interface."""
        return self._navigator

    @property
    def next_cycle(self) -> int | None:
        """The number of the next cycle, from 0, or None until the task is configured."""
        return self._navigator.cycle if self._navigator else None

    @property
    def next_epoch_ns(self) -> int:
        """Zero until the task is configured."""
        return self._navigator.epoch_ns(self._navigator.cycle) if self._navigator else 0

    @property
    def catch_up_cycle(self) -> int:
        """The cycle that both peers were last found to have reached ahead of us."""
        return self._catch_up_cycle

    def stage_times_ns(self) -> tuple[int, ...]:
        """How long the last cycle took to propagate, and to update."""
        return self._running.stage_times_ns()

    def receive(self, link: int, frame: bytes) -> str:
        """Take a frame from the LEO's link or DRO-A's, and return its fate. Never raises."""
        navigator, peer, size = self._navigator, self._peers[link], len(frame)
        peer.messages += 1
        peer.bytes += size
        taken = navigator.take(link, frame) if navigator and size <= MAX_DATA_BYTES else None
        if not (navigator and taken and taken[0] != UNREAD):
            try:
                message = messages.decode(frame, MAX_DATA_BYTES)
                if not navigator or message.source != link or type(message) not in _CARRIED[link]:
                    raise MessageError("unexpected")
            except MessageError as error:
                self._fates[error.fate] += 1
                return error.fate
            taken = navigator.take(link, messages.plain_frame(message))
        fate, cycle, has_more, sequence, is_alive = taken
        self._fates[FRAME_FATES[fate]] += 1
        if cycle <= navigator.cycle + navigator.horizon_cycles:
            for name in peer.hear(cycle - has_more, navigator.cycle, sequence, is_alive):
                self.tell(name, peer.name)
        elif fate == TOO_EARLY and navigator.epoch_ns(cycle) <= navigator.table.stop_ns:
            self._strike(peer, cycle)
        return FRAME_FATES[fate]

    def _strike(self, peer: Peer, cycle: int) -> None:
        """Catch up only on the word of both peers, so that one with a bad clock cannot lead us."""
        peer.strike(cycle, self._running.horizon_cycles)
        if all(other.strikes >= STRIKES for other in self._peers):
            self._catch_up_cycle = min(other.early_cycle for other in self._peers) + 1
            self.tell("catching_up", f"to cycle {self._catch_up_cycle}")
            for other in self._peers:
                other.strikes = 0

    def waits_for(self, link: int) -> bool:
        """Whether, in lockstep, the next cycle still needs a frame from this link."""
        peer, cycle = self._peers[link], self._running.cycle
        if peer.newest_cycle >= cycle or cycle < self._catch_up_cycle:
            return False
        return peer.strikes < STRIKES or self._peers[1 - link].strikes >= STRIKES

    def cycle(self) -> bytes:
        """Run the next cycle with whatever has come, and return its Solution frame."""
        navigator, settings = self._navigator or self._running, self._configuration
        cycle = navigator.cycle
        epoch_ns = navigator.first_epoch_ns + cycle * navigator.step_ns
        mode, states, innovations, clock = navigator.run()
        if navigator.incident_total != self._incident_total:
            self._tell_incidents(epoch_ns)
        if (epoch_ns > navigator.table.stop_ns) != self._table_expired:
            self._table_expired = not self._table_expired
            if self._table_expired:
                self.tell("table_expired", "there is no solution until one is loaded", epoch_ns)
        if mode != self._mode:
            self._mode = mode
            self.tell("mode", MODE_NAMES[mode], epoch_ns)
        silent_cycle = cycle - settings["peer_timeout_cycles"]
        for peer in self._peers:
            if peer.heard_cycle <= silent_cycle and peer.alive:
                peer.alive = False
                self.tell("peer_lost", peer.name, epoch_ns)
        every_cycles = settings["estimates_every_cycles"]
        if every_cycles and cycle % every_cycles == 0 and (found := navigator.estimates()):
            self._events.append(messages.encode(found))
        if settings["time_service"]:
            return frame_of(Solution, DRO_B, cycle, epoch_ns, mode, states, innovations, clock)
        return frame_of(Solution, DRO_B, cycle, epoch_ns, mode, states, innovations)

    def take_events(self) -> list[bytes]:
        """The newest 256 Event frames since the last call, and any Estimates asked for."""
        if not self._events:
            return []
        events = list(self._events)
        self._events.clear()
        return events

    def _tell_incidents(self, epoch_ns: int) -> None:
        self._incident_total = self._running.incident_total
        for index, count in enumerate(self._running.latest["incidents"].tolist()):
            if count > self._incidents[index]:
                self.tell(INCIDENT_NAMES[index], f"{count} so far", epoch_ns)
            self._incidents[index] = count

    def tell(self, name: str, detail: str, epoch_ns: int | None = None) -> None:
        """Queue an event, by default at the next cycle's epoch."""
        epoch_ns = self.next_epoch_ns if epoch_ns is None else epoch_ns
        event = Event(DRO_B, self._event_count, epoch_ns, name, detail)
        self._events.append(messages.encode(event))
        self._event_count += 1

    def command(self, name: str, arguments: Mapping[str, Any]) -> list[str]:
        """Carry out one of TASK_COMMANDS and return any warnings, which are also told as events.

        A command that raises CommandError has changed nothing.
        """
        checked = checked_arguments(name, arguments)
        if name not in TASK_COMMANDS:
            raise CommandError(f"{name} is a command of the node, not of the task")
        warnings = []
        if name == "configure":
            table = checked_table(checked["table"])
            if checked["time_service"] and FILTERS[checked["filter"]].is_relative:
                raise CommandError(f"the {checked['filter']} filter has no clock for time_service")
            if not table.start_ns <= checked["first_epoch_ns"] <= table.stop_ns:
                raise CommandError("the table does not cover first_epoch_ns")
            self._begin(checked, Navigator(table, checked))
        else:
            warnings = steer(self._running, name, checked)
        if name == "load_table":
            self._configuration = self._configuration | {"table": self._running.table.to_bytes()}
        self.tell("command", name)
        for warning in warnings:
            self.tell("command_warning", warning)
        return warnings

    def housekeeping(self) -> dict[str, Any]:
        """The task's health. `fates` sums to the number of frames received."""
        navigator = self._navigator
        verdicts = navigator.latest["verdicts"].tolist() if navigator else [0] * len(VERDICT_NAMES)
        fates = dict(zip(VERDICT_NAMES, verdicts, strict=True)) | self._fates
        fates["pending"] = fates.pop("filed") - sum(verdicts)
        report: dict[str, Any] = {
            "mode": MODE_NAMES[self._mode],
            "configured": navigator is not None,
            "fates": fates,
            "links": {
                peer.name: {"alive": peer.alive, "messages": peer.messages, "bytes": peer.bytes}
                for peer in self._peers
            },
        }
        if navigator:
            report |= {
                "filter": self._configuration["filter"],
                "gate": GATE_NAMES[navigator.gate],
                "cycles": navigator.cycle,
                "next_epoch_ns": self.next_epoch_ns,
                "step_ns": navigator.step_ns,
                "table_stop_ns": navigator.table.stop_ns,
                "incidents": dict(zip(INCIDENT_NAMES, self._incidents, strict=True)),
                "ranges": _range_fates(navigator),
                "integrity": _integrity(navigator),
                "noise_scales": navigator.noise_scales(),
            }
        return report

    def snapshot(self) -> dict[str, Any]:
        """All of the task's state, as plain data that later cycles do not change."""
        return {
            "version": SNAPSHOT_VERSION,
            "configuration": self._configuration,
            "navigator": self._navigator.snapshot() if self._navigator else None,
            "peers": [asdict(peer) for peer in self._peers],
            "fates": dict(self._fates),
            "incidents": list(self._incidents),
            **{name: getattr(self, f"_{name}") for name in _SCALARS},
        }

    @classmethod
    def restore(cls, snapshot: Mapping[str, Any]) -> "Task":
        """Raises SnapshotError for one that a kernel, or any later call, could trip on."""
        task = cls()
        with reading_snapshot():
            task._restore(snapshot)
        return task

    def _restore(self, snapshot: Mapping[str, Any]) -> None:
        if snapshot["navigator"] is not None or snapshot["configuration"]:
            configuration = checked_arguments("configure", snapshot["configuration"])
            table = checked_table(configuration["table"])
            self._begin(configuration, Navigator(table, configuration))
            self._running.restore(snapshot["navigator"])
        for peer, stored in zip(self._peers, snapshot["peers"], strict=True):
            peer.restore(stored)
        # Fates and incidents that a later release added stay at zero.
        for fate, count in snapshot["fates"].items():
            self._fates[fate] += checked_integer(f"the count of {fate}", count)
        for index, count in enumerate(snapshot["incidents"]):
            self._incidents[index] = checked_integer("a count of incidents", count)
        self._event_count = checked_integer("event_count", snapshot["event_count"])
        self._incident_total = checked_integer("incident_total", snapshot["incident_total"])
        self._mode = checked_integer("mode", snapshot["mode"], index_into(MODE_NAMES))
        self._table_expired = checked_flag("table_expired", snapshot["table_expired"])
        self._catch_up_cycle = checked_integer("catch_up_cycle", snapshot["catch_up_cycle"])


def _range_fates(navigator: Navigator) -> dict[str, int]:
    """Of single ranges, however many came in a frame."""
    counts = navigator.latest["range_verdicts"].tolist()
    return dict(zip(VERDICT_NAMES, counts, strict=True)) | {"surplus": navigator.surplus_ranges}


def _integrity(navigator: Navigator) -> dict[str, Any]:
    """Whether the innovations bear the filter out now, and how many cycles each answer has had."""
    cycles = dict(zip(INTEGRITY_NAMES, navigator.latest["integrity_cycles"].tolist(), strict=True))
    return {"now": INTEGRITY_NAMES[navigator.latest["integrity"]], "cycles": cycles}

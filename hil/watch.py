"""`dronav watch`: a live view of a node, from its monitor socket."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
import zmq
from rich.console import Console, Group
from rich.live import Live

from flight import messages
from flight.interface import Innovation, Mode, States, Verdict
from flight.messages import Event, Housekeeping, Solution
from flight.node import link
from flight.node.events import StampedEvent
from ground_sim.astro.timescales import format_epoch
from ground_sim.cli.terminal import as_table, warn
from ground_sim.ops.node import release_1
from ground_sim.ops.node.client import Commander, Target
from ground_sim.report.history import EVENT_HEADING, event_cells
from ground_sim.report.learned_rows import learned_in_brief
from ground_sim.report.rows import shown

_REFRESH_S, _STALE_S, _ANSWER_S = 0.25, 3.0, 5.0
_BARS = "▁▂▃▄▅▆▇█"
_SHOWN_INNOVATIONS, _SHOWN_EVENTS = 48, 6
_REMEMBERED_EVENTS = 256
_DIAGONAL = [0, 2, 5, 9, 14, 20]  # The variances within a packed lower triangle of 6 by 6.


class _EventList:
    """One flight's events, each once.

    An event can come twice: in the answer to `status` and on the monitor socket, or again from a
    node that has restarted and repeats some cycles. Only commands may rightly look alike.
    """

    def __init__(self, status: dict[str, Any]) -> None:
        log = status.get("event_log") or [
            {"epoch_ns": epoch_ns, "name": name, "detail": detail}
            for epoch_ns, name, detail in status["events"]
        ]
        self._events = deque(map(StampedEvent.of_map, log), maxlen=_REMEMBERED_EVENTS)
        self._commands: deque[Event] = deque(maxlen=_REMEMBERED_EVENTS)
        # Those of the status that may yet come on the monitor socket.
        self._expected = [each.content for each in self._events]
        self._commands_accepted = status.get("commands_accepted", 0)

    def hear(self, told: StampedEvent) -> None:
        event = told.event
        is_new = all(told.content != each.content for each in self._events)
        if event.name == "command":
            is_new = event not in self._commands
            self._commands.append(event)
        if told.content in self._expected:
            self._expected.remove(told.content)
        elif is_new:
            self._events.append(told)

    def note(self, report: dict[str, Any]) -> None:
        """Once housekeeping has counted our `status`, all that was published before has come."""
        if report.get("commands_accepted", 0) > self._commands_accepted:
            self._expected.clear()

    def clear(self) -> None:
        self._events.clear()
        self._commands.clear()
        self._expected.clear()

    def latest(self) -> list[StampedEvent]:
        return list(self._events)[-_SHOWN_EVENTS:]


class View:
    def __init__(self, status: dict[str, Any]) -> None:
        self._report, self._heard_s = release_1.with_defaults(status), time.monotonic()
        self._solution: Solution | None = None
        self._innovations: deque[bytes] = deque(maxlen=_SHOWN_INNOVATIONS)
        self._events = _EventList(self._report)
        self._has_heard_configure = False  # Since the last housekeeping.

    def hear(self, frame: bytes) -> None:
        try:
            message = messages.decode(frame)
        except messages.MessageError:
            return
        self._heard_s = time.monotonic()
        if isinstance(message, Housekeeping):
            self._hear_housekeeping(release_1.with_defaults(message.report))
        elif isinstance(message, Event):
            if (message.name, message.detail) == ("command", "configure"):
                self._forget_flight()
                self._has_heard_configure = True
            self._events.hear(StampedEvent.of_frame(frame))
        elif isinstance(message, Solution):
            self._solution = message
            if message.innovations:
                self._innovations.append(message.innovations)

    def _hear_housekeeping(self, report: dict[str, Any]) -> None:
        """A changed flight number shows a new flight, even if its `configure` was missed."""
        is_another_flight = report["storage"]["flight"] != self._report["storage"]["flight"]
        if is_another_flight and not self._has_heard_configure:
            self._forget_flight()
        self._report, self._has_heard_configure = report, False
        self._events.note(report)

    def _forget_flight(self) -> None:
        self._solution = None
        self._innovations.clear()
        self._events.clear()

    def render(self) -> Group:
        report, silence_s = self._report, time.monotonic() - self._heard_s
        if silence_s > _STALE_S:
            state = f"SILENT for {silence_s:.0f} s"
        elif report["running"]:
            state = "running"
        elif report["configured"]:
            state = "stopped"
        else:
            state = "not configured"
        mode = Mode(self._solution.mode).label if self._solution else report["mode"]
        links = [
            f"{name} {'alive' if each['alive'] else 'silent'} ({each['messages']})"
            for name, each in report["links"].items()
        ]
        fates = ", ".join(f"{fate} {count}" for fate, count in report["fates"].items() if count)
        rows = [
            ["DRO-B", state],
            ["Mode", f"{mode} ({report.get('filter', 'no')} filter)"],
            *self._estimate_rows(),
            ["Innovations", self._innovation_text()],
            ["Links", ", ".join(links)],
            ["Messages", fates or "none"],
            ["Deadline margin", _margin_text(report)],
            ["Recording", "on" if report["storage"]["recording"] else "off"],
        ]
        if learned := report.get("learned"):
            rows.append(["Learned", learned_in_brief(learned)])
        if causes := report["process"].get("throttling"):
            rows.append(["Throttling", ", ".join(causes)])
        events = [event_cells(each) for each in self._events.latest()]
        return Group(as_table(rows), as_table([EVENT_HEADING, *events]))

    def _estimate_rows(self) -> list[list[str]]:
        if not self._solution or not self._solution.states:
            return [["Uncertainty", "no estimate heard yet"]]
        states = np.frombuffer(self._solution.states, States.dtype)[0]
        variances = states["relative_covariance"][_DIAGONAL]
        sigma_m, sigma_m_s = math.sqrt(variances[:3].sum()), math.sqrt(variances[3:].sum())
        return [
            ["Epoch (UTC)", format_epoch(self._solution.epoch_ns)],
            ["Separation", f"{np.linalg.norm(states['relative'][:3]) / 1e3:,.3f} km"],
            ["Uncertainty", f"{shown(sigma_m)} m, {shown(sigma_m_s)} m/s (1 sigma, 3D)"],
        ]

    def _innovation_text(self) -> str:
        """A bar for each, from -4 to 4 sigma, and an x for each that was not used."""
        records = np.frombuffer(b"".join(self._innovations), Innovation.dtype)[-_SHOWN_INNOVATIONS:]
        if not len(records):
            return "none heard yet"
        heights = np.clip(records["value_m"] / records["sigma_m"] + 4, 0, 7).astype(int)
        marks = (
            _BARS[h] if v == Verdict.USED else "x"
            for h, v in zip(heights, records["verdict"], strict=True)
        )
        return f"{''.join(marks)} last {records['value_m'][-1]:+.2f} m"


def _margin_text(report: dict[str, Any]) -> str:
    if "worst_cycle_s" not in report:
        return "not reported"
    worst = f"worst cycle {report['worst_cycle_s'] * 1e3:.3f} ms"
    if report["deadline_margin_s"] is None:
        return f"no deadlines; {worst}"
    margin = f"{report['deadline_margin_s'] * 1e3:,.3f} of {report['period_s'] * 1e3:,.3f} ms"
    return f"{margin}; {report['deadline_misses']} missed; {worst}"


def watch(target: Target, duration_s: float | None) -> None:
    """With no terminal to draw on, prints one view and returns."""
    console, context = Console(), zmq.Context()
    if duration_s is None:
        duration_s = math.inf if console.is_terminal else 1.0
    try:
        monitor = target.connect(context, zmq.SUB, link.MONITOR_PORT)
        monitor.subscribe(b"")
        status = Commander(context, target)("status", _ANSWER_S)
        if release_1.is_release_1(status):
            warn("this node is of release 0.1.0, whose mode ignores the filter's integrity")
        view = View(status)
        until_s = time.monotonic() + duration_s
        with Live(view.render(), console=console, auto_refresh=False) as live:
            while (now_s := time.monotonic()) < until_s:
                while time.monotonic() < now_s + _REFRESH_S and monitor.poll(50):
                    view.hear(monitor.recv())
                live.update(view.render(), refresh=True)
    except KeyboardInterrupt:
        return
    finally:
        context.destroy(linger=0)

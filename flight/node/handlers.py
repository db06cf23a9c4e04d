"""What each command does to the node. `flight.commands` declares their arguments.

A handler that raises CommandError has changed nothing.
"""

import time
from collections.abc import Callable, Mapping
from typing import Any

from flight import messages
from flight.commands import CommandError
from flight.events import EventName
from flight.housekeeping import NodeReport
from flight.messages import DRO_B, Command, Event
from flight.node.cycler import NS_PER_MS, Cycler
from flight.node.events import StampedEvent, command_data
from flight.node.host import realtime
from flight.node.host.usage import reset_peak_memory
from flight.node.link import Port
from flight.node.pacing import Pacing
from flight.node.state import NodeState
from flight.recording.segments import EntryKind

# A link is taken to be empty once it has been silent for this long.
_DRAINED_AFTER_MS = 20
_LONGEST_DRAIN_NS = 2000 * NS_PER_MS
_READ_BYTES = 2**20


def configure(state: NodeState, arguments: Mapping[str, Any]) -> None:
    """Begin a new flight. It is not recorded as a command, since its first snapshot holds it."""
    _require_stopped(state)
    had_flight = state.is_configured
    state.task.command("configure", arguments)
    state.cycler = Cycler(state.task, state.sockets, state.storage, state.clock_ns)
    if had_flight:
        _discard_queued_frames(state)
    realtime.collect_garbage()  # The last flight's table must be gone before the peak is reset.
    reset_peak_memory()
    state.storage.begin_segment(state.clock_ns(), state.task, None, new_flight=True)


def _discard_queued_frames(state: NodeState) -> None:
    for link in state.sockets.links:
        until_ns = state.clock_ns() + _LONGEST_DRAIN_NS
        while link.poll(_DRAINED_AFTER_MS) and state.clock_ns() < until_ns:
            link.recv()


def pass_to_task(state: NodeState, command: Command) -> list[str]:
    """Have the task carry out a command, and record it for replay. Returns the task's warnings."""
    storage = state.storage
    warnings = state.task.command(command.name, command.arguments)
    storage.record(EntryKind.COMMAND, state.clock_ns(), messages.encode(command))
    # The next snapshot will hold any new table, and the node's memory holds it already.
    storage.snapshot_bytes = max(storage.snapshot_bytes, table_bytes(command))
    return warnings


def table_bytes(command: Command) -> int:
    """The size of the table that a command carries, or zero."""
    table = command.arguments.get("table")
    return len(table) if type(table) is bytes else 0


def hand_over(state: NodeState, run: str) -> None:
    """Give the node to a new run, with nothing left of the last one's traffic."""
    state.claim.take(run, state.cycler.is_running)
    if state.cycler.pacing:
        state.cycler.pace(None)
    state.cycler.publisher.waiting.clear()
    state.sockets.drop_connections((Port.LEO, Port.DRO_A, Port.SOLUTION))


def release(state: NodeState) -> None:
    if state.claim.is_held:
        state.cycler.pace(None)
    state.claim.end("release")


def drop_links(state: NodeState) -> NodeReport:
    state.sockets.drop_connections((Port.LEO, Port.DRO_A))
    return state.report()


def start(state: NodeState, speed: float | None, lead_s: float, cycles: int | None) -> None:
    _require_stopped(state)
    if not state.is_configured:
        raise CommandError("the task is not configured")
    first_cycle = state.cycler.cycle
    pacing = Pacing(
        period_ns=state.task.housekeeping()["step_ns"] / speed if speed else None,
        end_cycle=first_cycle + cycles if cycles else None,
    )
    first_deadline_ns = state.clock_ns() + round(lead_s * 1e9)
    state.cycler.pace(pacing.with_deadline(first_cycle, first_deadline_ns))
    _record_node_command(state, "start", {"speed": speed, "lead_s": lead_s, "cycles": cycles})


def stop(state: NodeState) -> dict[str, list[int]]:
    if state.cycler.pacing:
        _record_node_command(state, "stop", {})
    state.cycler.pace(None)
    state.flush_recording()
    state.storage.settle()
    return {"segments": state.storage.segments()}


def read_recording(state: NodeState, segment: int, offset: int) -> dict[str, bytes]:
    _require_stopped(state)
    try:
        return {"bytes": state.storage.read(segment, offset, _READ_BYTES)}
    except OSError as error:
        raise CommandError(f"segment {segment}: {error.strerror}") from None


def shutdown(state: NodeState) -> None:
    _record_node_command(state, "shutdown", {})
    state.is_shutting_down = True


# Each takes the node's state and the command's checked arguments, and returns the answer's data.
NODE_HANDLERS: Mapping[str, Callable[..., Mapping[str, Any] | None]] = {
    "status": NodeState.status,
    "release": release,
    "drop_links": drop_links,
    "start": start,
    "stop": stop,
    "read_recording": read_recording,
    "shutdown": shutdown,
}


def _require_stopped(state: NodeState) -> None:
    if state.cycler.is_running:
        raise CommandError("the node is running; send it `stop` first")


def _record_node_command(state: NodeState, name: str, arguments: Mapping[str, Any]) -> None:
    """Record it for the reports of the flight. No event is published, as the task is unchanged."""
    if state.is_configured:
        event = Event(DRO_B, 0, state.task.next_epoch_ns, EventName.COMMAND, name)
        frame = StampedEvent(event, time.time_ns(), command_data(arguments)).frame()
        state.storage.record(EntryKind.NODE_COMMAND, state.clock_ns(), frame)

"""Lists a folder's flights, and adds a recording's history to the results of a run or a replay."""

from collections import defaultdict, deque
from pathlib import Path
from typing import Any

from flight.node.events import StampedEvent
from ground_sim.analysis.results.ground_times import GroundTimes
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.analysis.timing import restarts, timing_warnings
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn
from ground_sim.common.wall_time import format_wall_time
from ground_sim.ops.recordings.history import History, read_history, stored_ground_times
from ground_sim.ops.recordings.log import FlightLog, flight_numbers

# The node tells these of itself, so a replay of the task cannot tell them again.
_NODE_EVENTS = (
    *("resumed", "stored_state_damaged", "connections_cut"),
    *("recording_lost", "recording_resumed", "recording_pruned"),
)
_LISTED_KEYS = (
    *("filter", "cycles", "first_epoch_utc", "started_utc"),
    *("period_s", "deadline_misses", "restarts"),
)


def list_flights(source: Path) -> list[dict[str, Any]]:
    """A flight that cannot be read is listed with its damage, and hides no other."""
    listed = []
    for flight in flight_numbers(source):
        try:
            description = _description(FlightLog(source, flight))
        except InputError as error:
            description = dict.fromkeys(_LISTED_KEYS) | {"damage": [str(error)]}
        listed.append({"flight": flight, **description})
    return listed


def _description(log: FlightLog) -> dict[str, Any]:
    history, configuration = read_history(log, GroundTimes()), log.configuration
    timing = history.timing
    period_ns = timing.period_ns if timing else None
    first_epoch_ns = configuration["first_epoch_ns"] + log.first_cycle * configuration["step_ns"]
    return {
        "filter": configuration["filter"],
        "cycles": history.cycles,
        "first_epoch_utc": format_epoch(first_epoch_ns),
        "started_utc": format_wall_time(history.events[0].wall_ns) if history.events else None,
        "period_s": period_ns / 1e9 if period_ns else None,
        "deadline_misses": int(timing.is_missed.sum()) if timing else None,
        "restarts": restarts(history.events),
        "damage": log.damage,
    }


def add_to_run(telemetry: Telemetry, folder: Path) -> None:
    """For a run that has ended, and whose recording is in its folder. Warns of what it finds."""
    if any(telemetry.ground_times.sent_ns):  # Only a paced run has these.
        try:
            log = FlightLog(folder, flight_numbers(folder)[0])
            history = read_history(log, telemetry.ground_times)
        except (InputError, OSError) as error:
            warn(f"the flight's timing is not known: {error}")
        else:
            _adopt(telemetry, history)
    if causes := telemetry.status.get("process", {}).get("throttling"):
        warn(f"DRO-B's board reported throttling ({', '.join(causes)}) at the end of the flight")
    _warn_of_timing(telemetry)


def add_to_replay(telemetry: Telemetry, log: FlightLog, source: Path) -> None:
    """The events that the task has told again get the times and data of the recorded ones."""
    telemetry.ground_times = stored_ground_times(source, log)
    history = read_history(log, telemetry.ground_times)
    # The node's own events take sequence numbers too, so those cannot be matched.
    recorded: defaultdict[tuple[int, str, str], deque[StampedEvent]] = defaultdict(deque)
    for told in history.events:
        recorded[told.content].append(told)
    for again in telemetry.stamped_events:
        if alike := recorded[again.content]:
            telemetry.stamps[again.event] = alike.popleft()._replace(event=again.event)
    for told in history.events:
        # The task that a recording opens with has been configured already.
        if told.event.name in _NODE_EVENTS or told.event.detail == "configure":
            telemetry.events.append(told.event)
            telemetry.stamps[told.event] = told
    telemetry.events.sort(key=lambda each: (each.epoch_ns, each.sequence))
    _adopt(telemetry, history)
    _warn_of_timing(telemetry)


def _adopt(telemetry: Telemetry, history: History) -> None:
    telemetry.timing, telemetry.node_commands = history.timing, history.node_commands


def _warn_of_timing(telemetry: Telemetry) -> None:
    counted_misses = telemetry.status.get("deadline_misses", 0)
    for text in timing_warnings(telemetry.timing, telemetry.stamped_events, counted_misses):
        warn(text)

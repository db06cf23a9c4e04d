"""Finds the data that a run lost, apart from what its scenario's faults were meant to lose."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from flight import messages, recording
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.analysis.timing import describe_restarts
from ground_sim.common.errors import RunError
from ground_sim.common.invocation import warn
from ground_sim.sim.scenario.declarations import DELAY_KEYS
from ground_sim.sim.scenario.schema import Scenario

# A message that is a little late for the last cycle is no more lost than any other that is a
# little late, though no cycle is left to use it.
_STRAGGLING_SHARE = 0.02


def received(status: dict[str, Any]) -> int:
    """The number of frames that DRO-B received, each of which it counts under exactly one fate."""
    return sum(status["fates"].values())


def refused_inputs(status: dict[str, Any]) -> int:
    """Frames that arrived whole, and whose numbers cannot be right."""
    return sum(status.get("fates", {}).get(name, 0) for name in ("implausible", "non_finite"))


def _counters(status: dict[str, Any]) -> Counter[str]:
    fates = Counter(status["fates"])
    return Counter(late=fates["too_old"], early=fates["too_early"], unsent=status["unsent"])


def _lost_stragglers(telemetry: Telemetry, sent: int) -> int:
    """Of the messages that came after the last cycle, how many count as lost.

    One that left before the last solution came back was still on its way when the flight ended,
    as in a slow network. That is no loss, unless the flight was over before any message came.
    """
    pending: int = telemetry.status["fates"].get("pending", 0)
    times = telemetry.ground_times
    if times.received_ns and pending < sent:
        ended_ns = max(times.received_ns.values())
        left_late = sum(sent_ns > ended_ns for link in times.sent_ns for sent_ns in link.values())
        pending = min(pending, left_late)
    return pending if pending > 2 + _STRAGGLING_SHARE * sent else 0


class PacedLosses:
    """Adds up DRO-B's counts of losses over the spans in which it was meant to be running."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._counts = scenario, Counter[str]()
        self._since: Counter[str] | None = None

    def count_from(self, status: dict[str, Any]) -> None:
        self._since = _counters(status)

    def count_up_to(self, status: dict[str, Any]) -> None:
        if self._since is not None:
            self._counts += _counters(status) - self._since
        self._since = None

    def require_none(self, telemetry: Telemetry, has_redialled: bool = False) -> None:
        """Raises RunError if a flight that has ended lost any data.

        Solutions that went unsent while we made a new connection do not count here. They are
        taken from the recording, or else are found to be missing there.
        """
        status, scenario = telemetry.status, self._scenario
        self.count_up_to(status)
        channels = sum(map(Counter, telemetry.channels.values()), Counter[str]())
        sent, counts, ordered_late = channels["sent"], self._counts, self._ordered_late(channels)
        whole = _counters(status)
        if whole["late"] + whole["early"] - ordered_late > sent / 2:
            counts = whole  # A restart cannot account for the loss of over half of the messages.
        # A kill takes with it the frames that were on their way.
        killed_cycles = len(scenario.downtimes("dro_b")) * scenario.filter.horizon_cycles
        unheard = sent - received(status) - killed_cycles * sent // scenario.cycles
        losses = {
            "messages came too late to use": counts["late"] - ordered_late,
            "messages came too early to keep": counts["early"],
            "messages overflowed a peer's queue": channels["overflowed"],
            "messages never reached DRO-B": unheard if status["fates"] else 0,
            "messages came after the last cycle": _lost_stragglers(telemetry, sent),
            "solutions and events could not be sent": 0 if has_redialled else counts["unsent"],
        }
        if found := [f"{count} {what}" for what, count in losses.items() if count > 0]:
            cause = describe_restarts(telemetry.stamped_events)
            advice = "try a lower --speed, or leave it out, since lockstep loses nothing"
            if counts["late"] > ordered_late:
                advice += "; a slow network needs a larger filter.horizon_cycles"
            raise RunError(f"the run lost data: {', '.join(found)}; {cause or advice}")

    def _ordered_late(self, channels: Counter[str]) -> int:
        """The most messages that the scenario's faults can have put beyond the horizon."""
        scenario = self._scenario
        delay_cycles = scenario.faults.max_delay_cycles if channels["delayed"] else 0
        delay_cycles += max(map(scenario.most_cycles_late, DELAY_KEYS))
        # A duplicate comes a cycle after its message, and a reordered one is read a cycle later.
        if delay_cycles + 2 <= scenario.filter.horizon_cycles:
            return 0
        return channels["delayed"] + channels["duplicated"] + channels["reordered"]


def fill_from_recording(folder: Path, telemetry: Telemetry, is_ended: bool) -> int:
    """Add what DRO-B published but that a cut link or a kill kept from us. Returns how many of
    the cycles that were flown the recording lacks. A flight `is_ended` if it ran its course."""
    place, unrecorded = folder / recording.FOLDER, 0
    if not (is_ended and telemetry.has_heard_all and _is_recorded_whole(place, telemetry.status)):
        recorded = _hear_recording(place, telemetry)
        unrecorded = len(telemetry.solutions.keys() - recorded)
    telemetry.events = sorted(
        set(telemetry.events), key=lambda each: (each.epoch_ns, each.sequence)
    )
    return unrecorded


def _is_recorded_whole(place: Path, status: dict[str, Any]) -> bool:
    """Whether the files hold every byte that DRO-B recorded, which spares us reading them."""
    with suppress(OSError):
        paths = (recording.segment_path(place, *each) for each in recording.list_segments(place))
        stored_bytes = sum(path.stat().st_size for path in paths)
        return bool(stored_bytes == status["storage"].get("recorded_bytes"))
    return False


def _hear_recording(place: Path, telemetry: Telemetry) -> set[int]:
    """Returns the cycles that it holds."""
    recorded = set()
    reader = recording.Reader(place)
    with suppress(OSError, recording.RecordingError, messages.MessageError):
        # An operator's `configure` puts another flight after ours.
        is_ours = all(flight == 1 for flight, _ in recording.list_segments(place))
        for entry in reader if is_ours else ():
            if entry.kind == recording.CYCLE:
                frame = entry.solution
                recorded.add(cycle := messages.decode(frame).sequence)
                telemetry.solutions[cycle] = frame
            elif entry.kind == recording.EVENT:
                telemetry.hear(entry.payload)
    for damage in reader.damage:
        warn(f"in DRO-B's recording, {damage}")
    return recorded


def missing_results(scenario: Scenario, telemetry: Telemetry, unrecorded: int) -> RunError | None:
    """What is wrong with a flight that reached its end, if anything."""
    found, storage = [], telemetry.status.get("storage", {})
    if missing := scenario.cycles - len(telemetry.solutions):
        found.append(f"{missing} of {scenario.cycles} cycles have no solution")
    # The manual of 0.1.0 gave no format for a recording, nor a count of its bytes.
    if unrecorded and "recorded_bytes" not in storage and not storage.get("last_error"):
        warn(f"DRO-B's recording lacks {unrecorded} cycles, which therefore cannot be replayed")
    elif unrecorded:
        found.append(f"the recording lacks {unrecorded} cycles")
    if not found:
        return None
    if storage.get("last_error"):
        found.append(f"DRO-B could not write to its disk ({storage['last_error']})")
    elif storage.get("pruned_segments"):
        found.append("the node deleted older segments to stay within its --max-recording-mb")
    return RunError("; ".join(found))

"""Works a flight's timing out of the entries of its recording, as any release wrote them.

The task is not run, so this needs no compiled code.
"""

import math
from typing import Any

import numpy as np

from flight import messages
from flight.interface import (
    BY_NAME,
    LARGEST_INTEGER,
    MEASUREMENTS,
    Innovation,
    TaggedRange,
    Verdict,
)
from flight.messages import CARRIED, LONE_RANGES, Range, Ranges, Solution
from flight.node.pacing import Pacing
from flight.recording.segments import Entry
from ground_sim.analysis.results.ground_times import GroundTimes, sending_cycle
from ground_sim.analysis.results.timing import CYCLE, INTAKE_STAGES, MESSAGE, NOT_TAKEN, Timing

_OF_DRO_B = {each.code for each in MEASUREMENTS if "dro_b" in each.crafts}
_LONE_RANGE = BY_NAME[LONE_RANGES[Range]].code
_TAG_ROUNDING_NS = 1000  # A solution gives its tags as seconds, in floating point.
# A node that has resumed first waits for its peers to connect, and so falls further behind.
_CATCH_UP_GRACE_NS = 500_000_000


class TimingReader:
    """Give it a recording's entries in order, and then ask for the `timing`."""

    def __init__(self, configuration: dict[str, Any], ground_times: GroundTimes) -> None:
        self.pacings: list[tuple[int, Pacing]] = []  # Since the last cycle, with when each was set.
        self.next_cycle = 0
        # After a reboot the node's clock starts again. This keeps its times in order.
        self.clock_offset_ns = 0
        self._first_epoch_ns: int = configuration["first_epoch_ns"]
        self._step_ns: int = configuration["step_ns"]
        self._horizon_cycles: int = configuration["horizon_cycles"]
        self._ground_times = ground_times
        self._cycles: dict[int, tuple[Any, ...]] = {}  # Of a cycle flown twice, the later stands.
        self._messages: list[tuple[Any, ...]] = []
        # For each cycle within the horizon, these are its frames, and the tags of DRO-B's ranges in
        # those by the code of their measurement.
        self._frames: dict[int, set[bytes]] = {}
        self._tags_ns: dict[int, dict[int, list[int]]] = {}
        self._newest_used_ns: int | None = None
        self._backlog_ns: float | None = None  # How late a node that was down began to catch up.

    @property
    def is_paced(self) -> bool:
        return bool(self.pacings) and self.pacings[-1][1].period_ns is not None

    def timing(self) -> Timing | None:
        """None if no cycle was timed, as in a flight that no node flew."""
        if not self._cycles:
            return None
        cycles = np.array([self._cycles[cycle] for cycle in sorted(self._cycles)], CYCLE)
        return Timing(cycles, np.array(self._messages, MESSAGE), self._first_epoch_ns)

    def note_pacing(self, time_ns: int, stored: dict[str, Any] | None) -> None:
        if stored is None:
            self.pacings = []
            return
        pacing = Pacing(stored["period_ns"], stored["end_cycle"], stored["origin_ns"])
        # A node that catches up with its peers changes only the origin. All else is a new start.
        self.pacings = [
            (set_ns, earlier)
            for set_ns, earlier in self.pacings
            if (earlier.period_ns, earlier.end_cycle) == (pacing.period_ns, pacing.end_cycle)
        ]
        self.pacings.append((time_ns, pacing))

    def note_downtime(self) -> None:
        """The cycles that follow are overdue because the node was down."""
        self._backlog_ns = math.inf

    def note_frame(self, entry: Entry) -> None:
        link, frame = entry.kind, entry.payload
        try:
            message = messages.decode(frame, messages.MAX_DATA_BYTES)
        except messages.MessageError:
            return
        is_for_link = message.source == link and type(message) in CARRIED[link]
        if not is_for_link or abs(message.epoch_ns) > LARGEST_INTEGER:
            return
        since_first_ns = message.epoch_ns - self._first_epoch_ns
        own_cycle = (since_first_ns + self._step_ns // 2) // self._step_ns

        taking_cycle = NOT_TAKEN
        is_in_horizon = own_cycle >= 0 and abs(own_cycle - self.next_cycle) <= self._horizon_cycles
        if is_in_horizon and frame not in self._frames.setdefault(own_cycle, set()):
            taking_cycle = max(own_cycle, self.next_cycle)
            self._frames[own_cycle].add(frame)
            for code, tag_ns in _tags_of_dro_b(message):
                self._tags_ns.setdefault(own_cycle, {}).setdefault(code, []).append(tag_ns)

        sent_by_cycle_ns = self._ground_times.sent_ns[link]
        sent_ns = sent_by_cycle_ns.get(sending_cycle(since_first_ns, self._step_ns), math.nan)
        kind = messages.CODES[type(message)]
        arrived_ns = entry.time_ns + self.clock_offset_ns
        self._messages.append(
            (link, kind, own_cycle, self.next_cycle, taking_cycle, arrived_ns, sent_ns)
        )

    def note_cycle(self, entry: Entry) -> None:
        solution = messages.decode(entry.solution)
        if not isinstance(solution, Solution):
            raise TypeError("a cycle's frame is not a solution")
        cycle = solution.sequence
        data_age_s = self._data_age_s(solution)
        self.next_cycle = cycle + 1
        self._frames.pop(cycle - self._horizon_cycles, None)
        self._tags_ns.pop(cycle - self._horizon_cycles, None)

        *stages_ns, _ = entry.times_ns
        if not any(stages_ns):
            return
        period_ns, late_ns, done_ns = self._against_deadline(entry, cycle)
        self._cycles[cycle] = (
            cycle,
            solution.epoch_ns,
            entry.time_ns + self.clock_offset_ns,
            stages_ns,
            period_ns,
            late_ns,
            done_ns,
            self._is_catching_up(done_ns, period_ns),
            bool(solution.innovations),
            data_age_s,
            self._ground_times.received_ns.get(cycle, math.nan),
        )

    def _against_deadline(self, entry: Entry, cycle: int) -> tuple[float, float, float]:
        """The period, how late the node woke, and how late it was done."""
        if not self.is_paced:
            return math.nan, math.nan, math.nan
        *stages_ns, late_ns = entry.times_ns
        # The deadlines may have been moved after the node woke, and then the earlier ones count.
        pacing = self.pacings[0][1]
        for set_ns, later in self.pacings[1:]:
            if set_ns < pacing.deadline_ns(cycle) + late_ns:
                pacing = later
        self.pacings = self.pacings[-1:]
        sent_ns = entry.time_ns + sum(stages_ns[INTAKE_STAGES:])
        return pacing.period_ns or math.nan, late_ns, sent_ns - pacing.deadline_ns(cycle)

    def _is_catching_up(self, done_ns: float, period_ns: float) -> bool:
        """It lasts up to the first deadline that is met, unless the node falls further behind."""
        if self._backlog_ns is None:
            return False
        is_first, is_missed = self._backlog_ns == math.inf, done_ns > period_ns
        is_gaining = done_ns <= self._backlog_ns
        if not (is_missed and is_gaining):
            self._backlog_ns = None
        elif is_first:
            self._backlog_ns = done_ns + _CATCH_UP_GRACE_NS
        return is_missed if is_first else is_gaining

    def _data_age_s(self, solution: Solution) -> float:
        innovations = np.frombuffer(solution.innovations, Innovation.dtype).tolist()
        for offset_s, _, _, measurement, verdict in innovations:
            if measurement in _OF_DRO_B and verdict == Verdict.USED:
                tag_ns = self._newest_tag_ns(measurement, solution.epoch_ns + round(offset_s * 1e9))
                if self._newest_used_ns is None or tag_ns > self._newest_used_ns:
                    self._newest_used_ns = tag_ns
        if self._newest_used_ns is None:
            return math.nan
        return (solution.epoch_ns - self._newest_used_ns) / 1e9

    def _newest_tag_ns(self, code: int, mean_tag_ns: int) -> int:
        """An innovation has the mean tag of a cycle's ranges, and this is the newest of those."""
        before = (mean_tag_ns - self._first_epoch_ns) // self._step_ns
        for cycle in (before, before + 1):
            if by_code := self._tags_ns.get(cycle):
                # A difference that did not come as such was formed from the first of the paths.
                tags_ns = by_code.get(code) or by_code[min(by_code)]
                oldest_ns, newest_ns = min(tags_ns), max(tags_ns)
                if oldest_ns - _TAG_ROUNDING_NS <= mean_tag_ns <= newest_ns + _TAG_ROUNDING_NS:
                    return newest_ns
        return mean_tag_ns


def _tags_of_dro_b(message: messages.Message) -> list[tuple[int, int]]:
    """The code and the tag of each observation in which DRO-B takes part."""
    if isinstance(message, Range):
        return [(_LONE_RANGE, message.epoch_ns)]
    if isinstance(message, Ranges) and len(message.ranges) % TaggedRange.dtype.itemsize == 0:
        ranges = np.frombuffer(message.ranges, TaggedRange.dtype).tolist()
        return [(code, tag_ns) for tag_ns, _, code in ranges if code in _OF_DRO_B]
    return []

"""Finds each observation that a flight did not use, by playing its recording again.

A Solution has one innovation for each normal point, and housekeeping has only counts. The fate of a
single range is known only inside the task, and is final once its cycle has left the horizon.
"""

import math
from collections.abc import Iterable, Iterator

from flight import messages, recording
from flight.compiler.arrays import Record
from flight.core import layout
from flight.core.names import MEASUREMENT_NAMES, RANGE_PATHS, VERDICT_NAMES
from flight.navigation.navigator import Navigator
from ground_sim.analysis.results.observations import Observation
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.common.object_names import OBJECT_NAMES
from ground_sim.ops.recordings.own_filter import Cycle

# The fates of frames that could be read, and whose observations never reached the filter.
_REFUSALS = ("too_old", "too_early", "implausible", "non_finite", "surplus")
_FIXES = MEASUREMENT_NAMES[layout.FIX_X :][: layout.AXES]
_MODELLED = (layout.GATED, layout.INHIBITED)


def has_unused(results: Outcome) -> bool:
    """Whether the counts show an unused observation, so that the recording is worth playing."""
    status = results.telemetry.status
    ranges, frames = status.get("ranges", {}), status.get("fates", {})
    return (
        any(count for fate, count in ranges.items() if fate != "used")
        or any(frames.get(fate) for fate in (*_REFUSALS, "pending"))
        or bool((results.solutions.innovations["verdict"] != layout.USED).any())
    )


def unused_observations(entries: Iterable[recording.Entry]) -> list[Observation]:
    """Every range and GNSS fix that the recorded flight did not use. Raises RecordingError."""
    player, ledger = recording.Player(), None
    refused: list[Observation] = []
    by_cycle: dict[int, list[Observation]] = {}
    for entry in entries:
        if ledger and entry.kind in (recording.FROM_LEO, recording.FROM_DRO_A):
            fate = player.task.receive(entry.kind, entry.payload)
            refused += ledger.refused(entry.payload, fate)
            continue
        is_cycle = player.play(entry)
        navigator = player.task.navigator
        if ledger and navigator is not ledger.navigator:  # A new segment, or a restart.
            ledger.close(ledger.navigator.cycle)
            ledger = None
        if navigator:
            ledger = ledger or _Ledger(navigator, by_cycle)
            if is_cycle:
                ledger.close(navigator.cycle - navigator.horizon_cycles)
    if ledger:
        ledger.close(ledger.navigator.cycle + ledger.navigator.horizon_cycles + 1)
    return [*refused, *(each for found in by_cycle.values() for each in found)]


class _Ledger:
    """Reads the fates out of one navigator's rings. A cycle that is flown again is read again."""

    def __init__(self, navigator: Navigator, by_cycle: dict[int, list[Observation]]) -> None:
        self.navigator, self._by_cycle = navigator, by_cycle
        self._next_cycle = max(navigator.cycle - navigator.horizon_cycles, 0)
        self._surplus_ranges = navigator.surplus_ranges
        self._takes_fixes = not navigator.contexts[0]["plan"]["is_relative"]
        # Views of the rings, so that a cycle with nothing unused is passed over quickly.
        self._range_totals = navigator.memories["range_verdicts"]
        self._has_fix = navigator.inputs["has_fix"]
        self._unused_ranges: int | None = None

    def refused(self, frame: bytes, fate: str) -> list[Observation]:
        """The observations of a frame just received that the navigator did not keep."""
        surplus_ranges = self.navigator.surplus_ranges
        if surplus_ranges > self._surplus_ranges:
            self._surplus_ranges = surplus_ranges
            return self._surplus(frame)
        return list(self._of_frame(frame, fate)) if fate in _REFUSALS else []

    def close(self, stop_cycle: int) -> None:
        """Take the fates of the cycles before this one as final."""
        for cycle in range(self._next_cycle, stop_cycle):
            self._by_cycle.pop(cycle, None)
            if found := [*self._ranges(cycle), *self._fix(cycle)]:
                self._by_cycle[cycle] = found
        self._next_cycle = max(self._next_cycle, stop_cycle)

    def _of_frame(self, frame: bytes, fate: str) -> Iterator[Observation]:
        heard = Cycle.of_frames(0, 0, [frame])
        for measurement, epoch_ns, range_m in heard.ranges:
            if measurement in RANGE_PATHS:
                yield _range(measurement, epoch_ns, range_m, fate)
        for fix in heard.fixes if self._takes_fixes else ():
            for name, value_m in zip(_FIXES, fix.position_m.tolist(), strict=True):
                yield Observation(fix.epoch_ns, name, "GNSS", OBJECT_NAMES["leo"], value_m, fate)

    def _surplus(self, frame: bytes) -> list[Observation]:
        navigator = self.navigator
        since_ns = messages.decode(frame).epoch_ns - navigator.first_epoch_ns
        cycle = (since_ns + navigator.step_ns // 2) // navigator.step_ns
        filed = {_range(path, tag_ns, 0.0, "")[:4] for path, tag_ns, _ in self._filed(cycle)}
        heard = self._of_frame(frame, "surplus")
        return [each for each in heard if each.type == "range" and each[:4] not in filed]

    def _inputs(self, cycle: int) -> Record:
        return self.navigator.inputs[cycle % len(self.navigator.inputs)]

    def _filed(self, cycle: int) -> Iterator[tuple[str, int, Record]]:
        """Each range of a cycle: its path, its tag, and its RANGE record."""
        inputs, epoch_ns = self._inputs(cycle), self.navigator.epoch_ns(cycle)
        for index, path in enumerate(RANGE_PATHS):
            for each in inputs["ranges"][index, : inputs["range_counts"][index]]:
                yield path, epoch_ns + round(each["offset_s"] * 1e9), each

    def _ranges(self, cycle: int) -> Iterator[Observation]:
        is_flown = cycle < self.navigator.cycle
        if is_flown:
            totals = self._range_totals[cycle % len(self._range_totals)].tolist()
            before, self._unused_ranges = self._unused_ranges, sum(totals) - totals[layout.USED]
            if self._unused_ranges == before:
                return
        for path, tag_ns, each in self._filed(cycle):
            verdict = each["verdict"] if is_flown else layout.UNUSED
            if verdict != layout.USED:
                residual_m = float(each["residual_m"]) if verdict in _MODELLED else math.nan
                fate = VERDICT_NAMES[verdict]
                yield _range(path, tag_ns, float(each["range_m"]), fate, residual_m)

    def _fix(self, cycle: int) -> Iterator[Observation]:
        if not (self._takes_fixes and self._has_fix[cycle % len(self._has_fix)]):
            return
        fates = dict.fromkeys(_FIXES, (layout.UNUSED, math.nan))
        if cycle < self.navigator.cycle:
            memory = self.navigator.memories[cycle % len(self.navigator.memories)]
            if memory["has_states"] and memory["started_s"] == memory["time_s"]:
                return  # The nav state that the filter started from already holds this fix.
            innovations = memory["innovations"][: memory["innovation_count"]].tolist()
            for _, value_m, _, measurement, verdict in innovations:
                fates[MEASUREMENT_NAMES[measurement]] = verdict, value_m
        for axis, name in enumerate(_FIXES):
            verdict, residual_m = fates[name]
            if verdict != layout.USED:
                inputs, fate = self._inputs(cycle), VERDICT_NAMES[verdict]
                tag_ns = self.navigator.epoch_ns(cycle) + round(inputs["fix_offset_s"] * 1e9)
                value_m = float(inputs["fix_m"][axis])
                yield Observation(
                    tag_ns, name, "GNSS", OBJECT_NAMES["leo"], value_m, fate, residual_m
                )


def _range(
    path: str, tag_ns: int, range_m: float, fate: str, residual_m: float = math.nan
) -> Observation:
    transmitter, receiver = (OBJECT_NAMES[end] for end in RANGE_PATHS[path])
    return Observation(tag_ns, "range", transmitter, receiver, range_m, fate, residual_m)

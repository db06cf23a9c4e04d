"""Finds each observation that a flight did not use, by playing its recording again.

A Solution has one innovation for each normal point, and housekeeping has only counts. The fate of a
single range is known only inside the task, and is final once its cycle has left the horizon.
"""

import math
from collections.abc import Iterable, Iterator

from flight import messages, recording
from flight.interface import BY_NAME, MEASUREMENTS, Measurement, Verdict
from flight.interface.filters import Navigator
from ground_sim.analysis.results.observations import Observation, observation_of
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.ops.recordings.own_filter import Cycle

# The fates of frames that could be read, and whose observations never reached the filter.
_REFUSALS = ("too_old", "too_early", "implausible", "non_finite", "surplus")
_FIXES = [each for each in MEASUREMENTS if each.is_fix and each.route == ("leo",)]
_MODELLED = (Verdict.GATED, Verdict.INHIBITED)


def has_unused(results: Outcome) -> bool:
    """Whether the counts show an unused observation, so that the recording is worth playing."""
    status = results.telemetry.status
    ranges, frames = status.get("ranges", {}), status.get("fates", {})
    return (
        any(count for fate, count in ranges.items() if fate != "used")
        or any(frames.get(fate) for fate in (*_REFUSALS, "pending"))
        or bool((results.solutions.innovations["verdict"] != Verdict.USED).any())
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
        self._surplus_ranges = navigator.core.traffic.surplus_ranges
        paths = navigator.core.context.plan.paths
        self._takes_fixes = any(path.is_fix and path.is_taken for path in paths)
        # A filter that takes no fixes has not failed to use them, so those are not listed.
        self._listed = [
            (measurement, path.index, path.first)
            for measurement, path in zip(navigator.measurements, paths, strict=True)
            if self._takes_fixes or not path.is_fix
        ]

    def refused(self, frame: bytes, fate: str) -> list[Observation]:
        """The observations of a frame just received that the navigator did not keep."""
        surplus_ranges = self.navigator.core.traffic.surplus_ranges
        if surplus_ranges > self._surplus_ranges:
            self._surplus_ranges = surplus_ranges
            return self._surplus(frame)
        return list(self._of_frame(frame, fate)) if fate in _REFUSALS else []

    def close(self, stop_cycle: int) -> None:
        """Take the fates of the cycles before this one as final."""
        for cycle in range(self._next_cycle, stop_cycle):
            self._by_cycle.pop(cycle, None)
            if found := list(self._unused(cycle)):
                self._by_cycle[cycle] = found
        self._next_cycle = max(self._next_cycle, stop_cycle)

    def _of_frame(self, frame: bytes, fate: str) -> Iterator[Observation]:
        heard = Cycle.of_frames(0, 0, [frame])
        for name, epoch_ns, range_m in heard.ranges:
            if not BY_NAME[name].is_fix:
                yield observation_of(BY_NAME[name], epoch_ns, range_m, fate)
        for fix in heard.fixes if self._takes_fixes else ():
            for axis, value_m in zip(_FIXES, fix.position_m.tolist(), strict=True):
                yield observation_of(axis, fix.epoch_ns, value_m, fate)

    def _surplus(self, frame: bytes) -> list[Observation]:
        navigator = self.navigator
        since_ns = messages.decode(frame).epoch_ns - navigator.first_epoch_ns
        cycle = (since_ns + navigator.step_ns // 2) // navigator.step_ns
        filed = {(measurement.name, tag_ns) for measurement, tag_ns, *_ in self._filed(cycle)}
        return [
            observation_of(BY_NAME[name], tag_ns, range_m, "surplus")
            for name, tag_ns, range_m in Cycle.of_frames(0, 0, [frame]).ranges
            if (name, tag_ns) not in filed
        ]

    def _filed(self, cycle: int) -> Iterator[tuple[Measurement, int, float, int, float]]:
        """Each observation of a cycle: its measurement, tag, value, verdict and residual."""
        inputs, epoch_ns = self.navigator.inputs_of(cycle), self.navigator.epoch_ns(cycle)
        counts, filed = inputs.counts.tolist(), inputs.array["observations"][0]
        for measurement, index, first in self._listed:
            if counts[index]:
                for offset_s, value_m, _, verdict, residual_m in filed[first:][
                    : counts[index]
                ].tolist():
                    yield (
                        measurement,
                        epoch_ns + round(offset_s * 1e9),
                        value_m,
                        verdict,
                        residual_m,
                    )

    def _unused(self, cycle: int) -> Iterator[Observation]:
        is_flown = cycle < self.navigator.cycle
        for measurement, tag_ns, value_m, last_verdict, residual_m in self._filed(cycle):
            verdict = last_verdict if is_flown else Verdict.UNUSED
            if verdict != Verdict.USED:
                known_m = residual_m if verdict in _MODELLED else math.nan
                yield observation_of(measurement, tag_ns, value_m, Verdict(verdict).label, known_m)

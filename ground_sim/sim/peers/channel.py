"""A link into DRO-B, with the scenario's faults and delays."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from flight import messages
from flight.compiler.arrays import Bools, Floats
from flight.messages import Mark, NavState, Range, Ranges
from ground_sim.common.randomness import stream
from ground_sim.sim.peers.delays import LinkDelay
from ground_sim.sim.scenario.schema import Scenario

_ENDS = {"leo_a": ("leo", "dro_a"), "leo_b": ("leo", "dro_b"), "a_b": ("dro_a", "dro_b")}
_MARK_PREFIX = messages.prefix(Mark)


def silences(scenario: Scenario, link: str) -> Bools:
    """For each cycle from 0, whether the link is out or either of its ends is down."""
    is_silent = np.zeros(scenario.cycles, bool)
    for outage in scenario.faults.outages:
        if link in outage.links:
            first, stop = (scenario.cycle_at(day) for day in (outage.day, outage.day + outage.days))
            is_silent[first:stop] = True
    for node in _ENDS[link]:
        for downtime in scenario.downtimes(node):
            is_silent[downtime.start : downtime.stop] = True
    return is_silent


def draw_faults(scenario: Scenario, link: str) -> tuple[Bools, Floats]:
    """For each cycle, which of the five faults strike, and two more uniform draws."""
    faults = scenario.faults
    draws = stream(scenario.seed, f"{link} channel").random((scenario.cycles, 7))
    rates = faults.loss, faults.delay, faults.reordering, faults.duplicates, faults.corruption
    return draws[:, :5] < rates, draws[:, 5:]


class Channel:
    """Give it each cycle's messages in turn; it returns the frames to send in that cycle.

    In lockstep it holds a delayed frame until the cycle in which that arrives, and a cycle's frames
    always include a sound one that ends that cycle, if only a mark. In a paced flight the frames
    come back at once, and it is the uplink that holds them, by the clock.
    """

    def __init__(self, scenario: Scenario, link: str, is_lockstep: bool) -> None:
        self.counts = Counter(sent=0)
        self._scenario, self._is_lockstep = scenario, is_lockstep
        self._delay = LinkDelay(scenario, link) if scenario.network.has_delays else None
        self._arriving: defaultdict[int, list[bytes]] = defaultdict(list)  # By cycle.
        self._strikes, draws = draw_faults(scenario, link)
        self._is_struck = self._strikes.any(axis=1).tobytes()
        self._delay_cycles = 1 + (draws[:, 0] * scenario.faults.max_delay_cycles).astype(int)
        self._damage_place = draws[:, 1]
        self._is_silent = np.append(silences(scenario, link), True).tobytes()
        self._ahead: defaultdict[int, list[bytes]] = defaultdict(list)
        self._behind: defaultdict[int, list[bytes]] = defaultdict(list)

    def carry(
        self, cycle: int, sent: Sequence[Range | Ranges | NavState | Mark], light_time_s: float
    ) -> list[bytes]:
        """A fault strikes all of a cycle's messages alike."""
        is_silent, is_mark, frames = self._is_silent[cycle], type(sent[0]) is Mark, []
        if is_silent:
            self.counts["lost"] += 0 if is_mark else len(sent)
        elif is_mark or not self._is_struck[cycle]:
            frames = list(map(messages.encode, sent))
        else:
            frames = [
                frame for each in sent if (frame := self._strike(cycle, messages.encode(each)))
            ]
        ending_frame = frames[-1] if frames else None
        frames = self._not_held(frames, cycle, light_time_s)
        if self._is_lockstep and ending_frame not in frames:
            frames.append(messages.encode(Mark(*sent[-1][:3], alive=not is_silent)))
        if self._arriving or self._ahead or self._behind:
            ahead = self._not_held(self._ahead.pop(cycle, []), cycle, light_time_s)
            behind = self._not_held(self._behind.pop(cycle, []), cycle, light_time_s)
            frames = self._arriving.pop(cycle, []) + ahead + frames + behind
        self.counts["sent"] += len(frames)
        return frames

    def _not_held(self, frames: list[bytes], cycle: int, light_time_s: float) -> list[bytes]:
        """Put frames through the link's delay, and return those to send in this very cycle."""
        if self._delay is None:
            return frames
        passed = []
        for frame in frames:
            delay_s = self._delay.of_frame_s(frame, cycle, light_time_s)
            arrival_cycle = cycle + self._scenario.cycles_late(delay_s)
            if arrival_cycle >= self._scenario.cycles:
                self.counts["in_transit"] += 1  # The flight ends first, which is no loss.
            elif self._is_silent[arrival_cycle]:
                self.counts["lost"] += 0 if frame.startswith(_MARK_PREFIX) else 1
            elif self._is_lockstep and arrival_cycle > cycle:
                self._arriving[arrival_cycle].append(frame)
            else:
                passed.append(frame)
        return passed

    def _strike(self, cycle: int, frame: bytes) -> bytes | None:
        """Returns the frame if it still arrives sound and on time."""
        lost, delayed, reordered, duplicated, corrupted = self._strikes[cycle].tolist()
        if lost:
            self.counts["lost"] += 1
            return None
        self.counts.update(
            delayed=delayed, reordered=reordered, duplicated=duplicated, corrupted=corrupted
        )
        due_cycle = cycle + delayed * int(self._delay_cycles[cycle])
        if duplicated:
            self._hold(self._ahead, due_cycle + 1, frame)
        if corrupted:
            damaged, bit = bytearray(frame), int(self._damage_place[cycle] * 8 * len(frame))
            damaged[bit // 8] ^= 1 << bit % 8
            frame = bytes(damaged)
        if reordered:
            self._hold(self._behind, due_cycle + 1, frame)
        elif delayed or corrupted:
            self._hold(self._ahead, due_cycle, frame)
        else:
            return frame
        return None

    def _hold(self, queue: defaultdict[int, list[bytes]], cycle: int, frame: bytes) -> None:
        # A frame behind a cycle's own is read in the next cycle, so that one must come too.
        last = cycle + (queue is self._behind)
        if last >= len(self._is_silent) or any(self._is_silent[cycle : last + 1]):
            self.counts["lost"] += 1
        else:
            queue[cycle].append(frame)

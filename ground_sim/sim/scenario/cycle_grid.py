"""The times of a scenario's cycles, and of the ranges and faults that fall on them.

Cycle 0 is DRO-B's first, and the warm-up's cycles are negative. The warm-up may have its own step.
"""

import math

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from ground_sim.astro.timescales import DAY_S, SECOND_NS, parse_epoch
from ground_sim.sim.scenario.declarations import Leak, ScenarioKeys

_HOUR_S = 3600.0


class CycleGrid(ScenarioKeys):
    """A scenario's keys, with the times that follow from them."""

    @property
    def step_ns(self) -> int:
        return round(self.step_s * SECOND_NS)

    @property
    def step_in_warmup_s(self) -> float:
        """`warmup_step_s` if it is given and there is a warm-up, and otherwise `step_s`."""
        return self.warmup_step_s if self.warmup_step_s and self.warmup_cycles else self.step_s

    @property
    def warmup_step_ns(self) -> int:
        return round(self.step_in_warmup_s * SECOND_NS)

    @property
    def start_ns(self) -> int:
        """The epoch at which the warm-up begins."""
        return parse_epoch(self.epoch)

    @property
    def first_epoch_ns(self) -> int:
        """The epoch of cycle 0, at which relative navigation begins."""
        return self.start_ns + self.warmup_cycles * self.warmup_step_ns

    @property
    def epochs_ns(self) -> Ints:
        """The epoch of every cycle, from the start of the warm-up."""
        cycles = np.arange(-self.warmup_cycles, self.cycles)
        steps_ns = np.where(cycles < 0, self.warmup_step_ns, self.step_ns)
        return np.asarray(self.first_epoch_ns + cycles * steps_ns)

    @property
    def steps_s(self) -> Floats:
        """The time from each of `epochs_ns` to the next."""
        counts = [self.warmup_cycles, self.cycles - 1]
        return np.repeat([self.step_in_warmup_s, self.step_s], counts)

    @property
    def warmup_cycles(self) -> int:
        return round(self.warmup_days * DAY_S / (self.warmup_step_s or self.step_s))

    @property
    def cycles(self) -> int:
        """The number of cycles of relative navigation, counting the first and the last."""
        return self.cycle_at(self.days) + 1

    @property
    def interval_cycles(self) -> int:
        """The number of steps from one range to the next, which is 1 if every step has ranges."""
        return max(round((self.link.interval_s or self.step_s) / self.step_s), 1)

    @property
    def ranges_per_step(self) -> int:
        """The number of ranges on each link, in a step that has any."""
        return max(round(self.step_s / (self.link.interval_s or self.step_s)), 1)

    @property
    def warmup_interval_cycles(self) -> int:
        """The warm-up's `interval_cycles`, rounded up to keep ranges `link.interval_s` apart."""
        if self.warmup_step_s is None:
            return self.interval_cycles
        interval_ns = round((self.link.interval_s or self.warmup_step_s) * SECOND_NS)
        return math.ceil(interval_ns / self.warmup_step_ns)

    @property
    def warmup_ranges_per_step(self) -> int:
        """A warm-up that has its own step has at most one range in each."""
        return self.ranges_per_step if self.warmup_step_s is None else 1

    @property
    def unloading_gap_cycles(self) -> tuple[int, int]:
        """The fewest and the most of the warm-up's steps between a DRO's unloadings."""
        least, most = (
            max(round(days * DAY_S / self.step_in_warmup_s), 1)
            for days in (self.unloadings.min_gap_days, self.unloadings.max_gap_days)
        )
        return least, most

    @property
    def session_gap_s(self) -> float:
        """The time from the end of one ranging session to the start of the next."""
        hours_on, hours_apart = self.link.sessions or (0.0, 0.0)
        return (hours_apart - hours_on) * _HOUR_S

    def is_in_session(self, epochs_ns: Ints) -> Bools:
        """Whether the ranging is switched on at each epoch."""
        if self.link.sessions is None:
            return np.ones(len(epochs_ns), bool)
        on_ns, apart_ns = (round(hours * _HOUR_S * SECOND_NS) for hours in self.link.sessions)
        return np.asarray((epochs_ns - self.first_epoch_ns) % apart_ns < on_ns)

    def cycle_at(self, day: float) -> int:
        """The cycle nearest to a day that is counted from the end of the warm-up."""
        return round(day * DAY_S / self.step_s)

    def epoch_ns(self, cycle: int) -> int:
        return self.first_epoch_ns + cycle * (self.warmup_step_ns if cycle < 0 else self.step_ns)

    def age_s(self, cycle: int) -> float:
        """The time from the start of the warm-up to a cycle."""
        if cycle <= 0 or self.step_in_warmup_s == self.step_s:
            return (self.warmup_cycles + cycle) * self.step_in_warmup_s
        return self.age_s(0) + cycle * self.step_s

    def cycle_of_age(self, age_s: float) -> int:
        """The cycle nearest to a time since the start of the warm-up."""
        if age_s <= self.age_s(0) or self.step_in_warmup_s == self.step_s:
            return round(age_s / self.step_in_warmup_s) - self.warmup_cycles
        return round((age_s - self.age_s(0)) / self.step_s)

    def cycles_late(self, delay_s: float) -> int:
        """How many cycles after its own a message is used, if it takes this long to arrive.

        A cycle's messages leave half a step before DRO-B runs it, both in lockstep and when paced.
        """
        return (round(delay_s * SECOND_NS) + self.step_ns // 2) // self.step_ns

    def leak_cycles(self, leak: Leak) -> range:
        """The cycles in which a leak pushes, of which there is at least one."""
        first = self.cycle_at(leak.day)
        return range(first, max(self.cycle_at(leak.day + leak.days), first + 1))

    def downtimes(self, node: str) -> list[range]:
        """The cycles that a node misses at each of its restarts within the run, in order."""
        spans = sorted(
            (self.cycle_at(restart.day), max(round(restart.down_s / self.step_s), 1))
            for restart in self.faults.restarts
            if restart.node == node
        )
        merged: list[range] = []
        for first, count in spans:
            stop = min(first + count, self.cycles)
            if merged and first <= merged[-1].stop:
                merged[-1] = range(merged[-1].start, max(stop, merged[-1].stop))
            elif first < self.cycles:
                merged.append(range(first, stop))
        return merged

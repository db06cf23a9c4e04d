"""The analysis's own steps, each of which spans several of the filters' cycles."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.sim.scenario.schema import Scenario

# An eighth of a low orbit. Averaging the ranges over that leaves 97 % of the swing of the line of
# sight, which is what shows the directions across it.
LONGEST_SPAN_S = 720.0
# A short scenario can afford shorter spans: at least this many in all, and after the warm-up.
_FEWEST_SPANS, _FEWEST_FLOWN = 1000, 50


@dataclass(frozen=True)
class Spans:
    """Span k runs from node k to node k + 1, and ends with the measurements nearest to that node.

    Rows count cycles from the start of the warm-up, as the truth's do. One node is DRO-B's first
    cycle, so less than a span may be left over at either end of the scenario.
    """

    step_s: float
    cycles: int  # In each span.
    first_row: int
    warmup_count: int
    count: int

    @classmethod
    def of(cls, scenario: Scenario, longest_s: float = LONGEST_SPAN_S) -> Self:
        flown = scenario.cycles - 1
        most = min((scenario.warmup_cycles + flown) // _FEWEST_SPANS, flown // _FEWEST_FLOWN)
        cycles = max(min(int(longest_s / scenario.step_s), most), 1)
        warmup_count, first_row = divmod(scenario.warmup_cycles, cycles)
        return cls(scenario.step_s, cycles, first_row, warmup_count, warmup_count + flown // cycles)

    @property
    def span_s(self) -> float:
        return self.cycles * self.step_s

    @property
    def rows(self) -> slice:
        """From the first node to the last."""
        return slice(self.first_row, self.first_row + self.count * self.cycles + 1)

    @property
    def early(self) -> int:
        """How many of a span's cycles are nearer to the node that it starts from."""
        return self.cycles // 2

    @property
    def offsets_s(self) -> Floats:
        """Of each of a span's cycles, from the node that it is nearest to."""
        since = np.arange(1, self.cycles + 1)
        return self.step_s * np.where(since > self.early, since - self.cycles, since)

    def split(self, values: Floats) -> Floats:
        """Values at the `rows`, but for the first, as [span, cycle, ...]."""
        return values[1:].reshape(self.count, self.cycles, *values.shape[1:])

    def gather(self, values: Floats) -> Floats:
        """Sums of values [span, cycle, ...] over the cycles nearest to each span's end."""
        sums: Floats = values[:, self.early :].sum(axis=1)
        sums[:-1] += values[1:, : self.early].sum(axis=1)
        return sums

    def ending_near(self, cycle: int) -> int:
        """The span whose end is nearest to a cycle, counted from DRO-B's first."""
        span = self.warmup_count + (cycle - self.early - 1) // self.cycles
        return min(max(span, self.warmup_count if cycle > 0 else 0), self.count - 1)

"""The times at which a range may be tagged: every step, and evenly between two steps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from ground_sim.sim.scenario.schema import Scenario


@dataclass(frozen=True)
class Tags:
    """From the start of the warm-up to the last step. The warm-up may have a spacing of its own."""

    epochs_ns: Ints
    times_s: Floats  # Since the start of the warm-up.
    spacings_s: Floats  # From each tag to the next.
    rows: Floats  # Each tag's place among the steps, with a fraction if it lies between two.
    is_due: Bools  # Whether `link.interval_s` and `link.sessions` call for a range.
    at_steps: Ints  # For each step, the index of its tag.

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        warmup_per_step, per_step = scenario.warmup_ranges_per_step, scenario.ranges_per_step
        # Tags are numbered from the one at DRO-B's first cycle, as cycles are.
        warmup = np.arange(-scenario.warmup_cycles * warmup_per_step, 0)
        flown = np.arange((scenario.cycles - 1) * per_step + 1)
        offsets_ns = [
            warmup * (scenario.warmup_step_ns // warmup_per_step),
            flown * (scenario.step_ns // per_step),
        ]
        epochs_ns = scenario.first_epoch_ns + np.concatenate(offsets_ns)
        spacings_s = [scenario.step_in_warmup_s / warmup_per_step, scenario.step_s / per_step]
        rows = [
            np.arange(len(warmup)) / warmup_per_step,
            (scenario.warmup_cycles * per_step + flown) / per_step,
        ]
        is_due = [
            warmup % scenario.warmup_interval_cycles == 0,
            flown % scenario.interval_cycles == 0,
        ]
        at_steps = [np.arange(0, len(warmup), warmup_per_step), len(warmup) + flown[::per_step]]
        return cls(
            epochs_ns=epochs_ns,
            times_s=(epochs_ns - scenario.start_ns) / 1e9,
            spacings_s=np.repeat(spacings_s, [len(warmup), len(flown) - 1]),
            rows=np.concatenate(rows),
            is_due=np.concatenate(is_due) & scenario.is_in_session(epochs_ns),
            at_steps=np.concatenate(at_steps),
        )

    @property
    def step_times_s(self) -> Floats:
        return self.times_s[self.at_steps]

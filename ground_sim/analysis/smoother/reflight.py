"""Flies a stretch again with the flight's own core, and keeps what the backward pass needs."""

from typing import NamedTuple

import numpy as np

from flight.compiler.arrays import Floats
from flight.compiler.records import Records
from flight.interface import ORBIT_STATES, Gate
from flight.interface.filters import FILTERS, Burn, Navigator
from flight.interface.kernels import Estimate, compress
from ground_sim.analysis.smoother import kernels
from ground_sim.analysis.smoother.stretches import STRETCH_CYCLES, Stretch, filed_places

SLOTS = STRETCH_CYCLES + 2  # The core's ring of memories has this many.


class Alarm(NamedTuple):
    """An estimate as the measurements left it, and as an alarm then inflated it."""

    measured: Estimate
    inflated: Estimate
    added: Floats  # These are the columns that the alarm added to the filter's root.


class Reflight:
    """A core whose horizon is a whole stretch. A cycle's slot in each list is `cycle % SLOTS`."""

    def __init__(self, stretch: Stretch) -> None:
        """It can fly any stretch that has the same configuration as this one."""
        self.configuration = stretch.configuration
        settings = {**stretch.configuration, "horizon_cycles": STRETCH_CYCLES}
        self.navigator = Navigator(stretch.table, settings)
        self.is_relative = FILTERS[settings["filter"]].is_relative
        self.state_count = len(self.navigator.state_names)  # These are the smoother's.
        if self.is_relative:
            self.state_count += ORBIT_STATES
        sizes = kernels.smoothed_sizes(self.state_count, self.is_relative)
        self._prediction_ring = Records.allocate(Estimate, SLOTS, sizes)
        self.predictions = list(self._prediction_ring)
        self._joined = Estimate.allocate(sizes)
        self.alarms: dict[int, Alarm] = {}  # These are by cycle.
        self._reach_core()

    def _reach_core(self) -> None:
        core = self.navigator.core
        self.context, self.ring, self.memories = core.context, core.memories, list(core.memories)
        self.estimates = [memory.estimate for memory in self.memories]
        self._chiefs = [memory.chief for memory in self.memories]
        self.context.keeps_prediction = True

    def filtered(self, slot: int) -> Estimate:
        """A cycle's estimate in the smoother's states, which stands until another is asked for."""
        estimate = self.estimates[slot]
        if not self.is_relative:
            return estimate
        kernels.join_chief(self.context, estimate, self._chiefs[slot], self._joined)
        return self._joined

    def fly(self, stretch: Stretch) -> None:
        self._load(stretch)
        navigator, memories = self.navigator, self.memories
        compress(self.estimates[(stretch.cycles.start - 1) % SLOTS])
        for cycle, gate in zip(stretch.cycles, stretch.inputs["gate"].tolist(), strict=False):
            slot, navigator.core.gate = cycle % SLOTS, Gate(gate)
            navigator.run()
            estimate = self.estimates[slot]
            measured_columns = kernels.keep_prediction(
                self.context, memories[slot - 1], memories[slot], self.predictions[slot]
            )
            if estimate.columns > measured_columns:
                # Unless it has just started, the filter has inflated its covariance. The mode does
                # not show that, since recovery by degrees is no fault.
                if memories[slot].started_s != memories[slot].time_s:
                    self.alarms[cycle] = self._alarm(slot, measured_columns)
                compress(estimate)  # Otherwise the next prediction might run out of columns.

    def _alarm(self, slot: int, measured_columns: int) -> Alarm:
        inflated = self.filtered(slot).copy()
        added = self.estimates[slot].root[:, measured_columns : self.estimates[slot].columns].copy()
        measured = inflated.copy()
        measured.columns -= added.shape[1]
        measured.root[:, measured.columns :] = 0.0
        return Alarm(measured, inflated, added)

    def links(self, cycles: range) -> list[bool]:
        """For each cycle, whether its prediction is in terms of the root of the cycle before.

        It is not if the filter started afresh, or had to compress on the way: over a spell with no
        table, or a step in which both DROs burn several times.
        """
        slots = [cycle % SLOTS for cycle in range(cycles.start - 1, cycles.stop)]
        has_states, started_s, time_s = (
            self.ring.array[name][slots] for name in ("has_states", "started_s", "time_s")
        )
        compressions = self.ring.array["estimate"]["compressions"][slots[:-1]]
        is_linked = self._prediction_ring.array["compressions"][slots[1:]] == compressions
        is_linked &= (has_states[:-1] != 0) & ((has_states != 0) & (started_s != time_s))[1:]
        return list(is_linked.tolist())

    def _load(self, stretch: Stretch) -> None:
        navigator, cycles = self.navigator, stretch.cycles
        if stretch.table is not navigator.table:
            navigator.load_table(stretch.table)
            self._reach_core()
        navigator.set_burns(Records(Burn, stretch.burns))
        navigator.go_to(cycles.start)
        self.ring[(cycles.start - 1) % SLOTS] = stretch.before
        # A stretch may have been cut short, and so hold the inputs of more cycles than it flies.
        ring, counts = navigator.core.inputs.array, stretch.inputs["counts"]
        slots = (cycles.start + np.arange(len(counts))) % len(ring)
        for name, values in stretch.inputs.items():
            ring[name][slots] = values
        rows, places = np.nonzero(filed_places(navigator, counts))
        ring["observations"][slots[rows], places] = stretch.observations
        self.alarms.clear()

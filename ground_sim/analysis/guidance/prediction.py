"""Carries a filter's estimate forwards, by running the flight's own step with no measurements.

Every state of the filter goes along. So a prediction keeps the correlation between the two
satellites and the forces that were learned, and is what the node would publish if its links failed.
"""

from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Floats, Ints, Records, with_bytes
from flight.compiler.jit import entry_point
from flight.core import layout
from flight.core.dynamics.model import make_model
from flight.core.step import step
from flight.core.table import Table
from ground_sim.analysis.results.solutions import packed
from ground_sim.astro.table_fit import covering
from ground_sim.astro.timescales import SECOND_NS, format_epoch
from ground_sim.common.errors import InputError

_SLOTS = 2  # A step reads the memory of the cycle before, and writes its own.


@dataclass(frozen=True)
class Origin:
    """A filter as one cycle left it. The arrays may be the filter's own, and are never changed."""

    table: Table
    first_epoch_ns: int  # Of the flight's cycle 0, from which a `time_s` is counted.
    step_ns: int
    cycle: int
    contexts: Records  # One CONTEXT.
    memories: Records  # One MEMORY.

    @property
    def epoch_ns(self) -> int:
        return self.first_epoch_ns + self.cycle * self.step_ns

    @property
    def burns(self) -> Records:
        """The BURN records of those that have been announced to the filter."""
        burns: Records = self.contexts["burns"][0, : self.contexts["burn_count"][0]]
        return burns


def _copy(target: Records, source: Records) -> None:
    """numpy copies a record field by field, which takes longer than the filter's step."""
    target.view(np.uint8)[:] = source.view(np.uint8)


def _slot(ring: Records, cycle: int) -> Records:
    slot = cycle % _SLOTS
    return ring[slot : slot + 1]


class Predictor:
    """Working space for any number of predictions, one at a time."""

    def __init__(self) -> None:
        self._contexts = with_bytes(1, layout.CONTEXT)[0]
        self._no_inputs = with_bytes(1, layout.INPUTS)[0]
        self._memories = with_bytes(_SLOTS, layout.MEMORY)[0]
        self._side_memories = with_bytes(_SLOTS, layout.MEMORY)[0]
        self._table: Table | None = None

    def predict(
        self, origin: Origin, epochs_ns: Ints, burns: Records, relative: Floats | None = None
    ) -> Records:
        """The STATES at rising epochs after the origin's. A burn counts from its own epoch on.

        `burns` take the place of the origin's. With a `relative` state, DRO-B starts from there.
        """
        self._load_table(covering(origin.table, origin.epoch_ns, int(epochs_ns[-1])))
        self._load_filter(origin, burns, relative)
        table_start_s = (self._table_start_ns - origin.first_epoch_ns) / SECOND_NS
        states, cycle = np.empty(len(epochs_ns), layout.STATES), origin.cycle
        for row, epoch_ns in enumerate(epochs_ns.tolist()):
            elapsed_ns = epoch_ns - origin.first_epoch_ns
            if cycle < elapsed_ns // origin.step_ns:
                self._set_clock(table_start_s, origin.step_ns / SECOND_NS, burns["time_s"])
            while cycle < elapsed_ns // origin.step_ns:
                cycle += 1
                self._run(self._memories, cycle, epoch_ns)
            memory = _slot(self._memories, cycle)
            if elapsed_ns % origin.step_ns:
                memory = self._part_of_a_step(memory, table_start_s, burns, elapsed_ns, epoch_ns)
            states[row] = memory["states"][0]
        return states

    def _load_table(self, table: Table) -> None:
        if table is not self._table:
            self._table, self._table_start_ns = table, table.start_ns
            self._models = make_model(table)
            self._arrays = self._models, table.sky, self._contexts, self._no_inputs
            self._step = entry_point(step, *self._arrays, self._memories, 0)

    def _load_filter(self, origin: Origin, burns: Records, relative: Floats | None) -> None:
        _copy(self._contexts, origin.contexts)
        _copy(_slot(self._memories, origin.cycle), origin.memories)
        context, memory = self._contexts[0], _slot(self._memories, origin.cycle)[0]
        context["burns"][: len(burns)], context["burn_count"] = burns, len(burns)
        # This noise is the LEO's alone. It feeds on itself, and within days of no measurements it
        # would make the step reject the whole estimate as senseless.
        context["settings"]["curvature_noise"] = False
        # After an alarm the filter may be about to start afresh, but its estimate still stands.
        memory["running"] = True
        rows = context["plan"]["orbit_rows"]
        if relative is not None:
            first = rows[layout.SATELLITE_B]
            deputy = memory["estimate"]["state"][first : first + layout.ORBIT_STATES]
            deputy += relative - memory["states"]["relative"]
        # The subtraction filter hears of the errors of DRO-A's burns only through its nav states.
        self._lacks_chief_burn_errors = (
            rows[layout.SATELLITE_A] < 0 and not context["plan"]["is_relative"]
        )

    def _set_clock(self, table_start_s: float, step_s: float, burn_times_s: Floats) -> None:
        """Set the length of a step, and the times of the table and the burns after cycle 0."""
        self._models["start_s"] = table_start_s
        self._models["located_s"] = self._models["step_span_s"] = np.nan  # They key cached skies.
        self._contexts["step_s"] = step_s
        self._contexts["burns"]["time_s"][0, : len(burn_times_s)] = burn_times_s

    def _part_of_a_step(
        self, memory: Records, table_start_s: float, burns: Records, elapsed_ns: int, epoch_ns: int
    ) -> Records:
        """Returns the memory at an epoch before the next cycle, and leaves the given one as it is.

        The step knows only whole cycles. So this is cycle 1 of a flight that begins at the given
        memory, and whose step is just long enough.
        """
        start_s = float(memory["time_s"][0])
        step_s = elapsed_ns / SECOND_NS - start_s
        if step_s <= 0.0:  # Months into a flight, a nanosecond is lost in the rounding of `time_s`.
            return memory
        self._set_clock(table_start_s - start_s, step_s, burns["time_s"] - start_s)
        _copy(_slot(self._side_memories, 0), memory)
        self._side_memories["time_s"][0] = 0.0
        self._run(self._side_memories, 1, epoch_ns)
        return _slot(self._side_memories, 1)

    def _run(self, ring: Records, cycle: int, goal_ns: int) -> None:
        if self._step(*self._arrays, ring, cycle) == layout.FAULT:
            raise InputError(
                f"the prediction to {format_epoch(goal_ns)} UTC fails: on the way, the filter's "
                "state or its covariance loses all meaning"
            )
        if self._lacks_chief_burn_errors:
            self._add_chief_burn_errors(ring, cycle)

    def _add_chief_burn_errors(self, ring: Records, cycle: int) -> None:
        memory = _slot(ring, cycle)
        start_s, end_s = _slot(ring, cycle - 1)["time_s"][0], memory["time_s"][0]
        burns = self._contexts["burns"][0, : self._contexts["burn_count"][0]]
        is_in_step = (start_s < burns["time_s"]) & (burns["time_s"] <= end_s)
        for burn in burns[is_in_step & (burns["satellite"] == layout.SATELLITE_A)]:
            since_s = end_s - burn["time_s"]
            root = burn["sigma_m_s"] * np.vstack([since_s * np.eye(3), np.eye(3)])
            memory["chief_covariance"] += packed(root @ root.T)
            memory["states"]["relative_covariance"] += packed(root @ root.T)

"""Flies a stretch again with the flight's own step, and keeps what the backward pass needs."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from flight.compiler.arrays import Records, column, with_bytes
from flight.compiler.jit import entry_point
from flight.core import layout
from flight.core.dynamics.model import make_model
from flight.core.math.square_root import ESTIMATE
from flight.core.step import step
from flight.core.table import Table
from ground_sim.analysis.smoother import kernels
from ground_sim.analysis.smoother.stretches import STRETCH_CYCLES, Stretch

SLOTS = STRETCH_CYCLES + 1  # A stretch, and the cycle before it.


def bound(kernel: Callable[..., Any], *arrays: object) -> Callable[[int], Any]:
    """A kernel on these arrays, as a quick function of its last argument."""
    return partial(entry_point(kernel, *arrays, 0), *arrays)


def _fill(ring: Records, slots: list[int], fields: Mapping[str, np.ndarray]) -> None:
    """Each field's values may be cut short, and may be for more slots."""
    for name, values in fields.items():
        ring[name][(slice(None), *map(slice, values.shape[1:]))][slots] = values[: len(slots)]


class Reflight:
    """Rings like the navigator's, in which a cycle has the slot `cycle % SLOTS`."""

    def __init__(self) -> None:
        self.contexts = with_bytes(1, layout.CONTEXT)[0]
        self.contexts["keeps_prediction"] = True
        self.memories = with_bytes(SLOTS, layout.MEMORY)[0]
        self._inputs = with_bytes(SLOTS, layout.INPUTS)[0]
        self.estimates: Records = self.memories["estimate"]
        self.predictions = with_bytes(SLOTS, ESTIMATE)[0]
        # By cycle: the estimate as the measurements left it, and as an alarm then widened it.
        self.alarms: dict[int, Records] = {}
        self._table: Table | None = None
        self._keep = bound(kernels.keep_prediction, self.contexts, self.memories, self.predictions)
        self._triangulate = bound(kernels.triangulate, self.estimates)

    def fly(self, stretch: Stretch) -> None:
        self._load(stretch)
        columns = column(self.estimates, "columns")
        self._triangulate((stretch.cycles.start - 1) % SLOTS)
        for cycle in stretch.cycles:
            slot = cycle % SLOTS
            mode = self._step(cycle)
            measured = self._keep(slot)
            if columns[slot] > measured:  # After a start, or an alarm.
                if mode == layout.FAULT:
                    both = self.alarms[cycle] = self.estimates[[slot, slot]]
                    both[0]["columns"], both[0]["root"][:, measured:] = measured, 0.0
                self._triangulate(slot)  # Or the next prediction might run out of columns.

    def links(self, cycles: range) -> list[bool]:
        """For each cycle, whether its prediction is in terms of the root of the cycle before.

        It is not if the filter started afresh, or had to compress on the way: over a spell with no
        table, or a step in which both DROs burn several times.
        """
        slots = [cycle % SLOTS for cycle in range(cycles.start - 1, cycles.stop)]
        has_states, started_s, time_s = (
            self.memories[name][slots] for name in ("has_states", "started_s", "time_s")
        )
        compressions = self.estimates["compressions"][slots[:-1]]
        is_linked = self.predictions["compressions"][slots[1:]] == compressions
        is_linked &= (has_states[:-1] != 0) & ((has_states != 0) & (started_s != time_s))[1:]
        return list(is_linked.tolist())

    def _load(self, stretch: Stretch) -> None:
        cycles, table = stretch.cycles, stretch.table
        if table is not self._table:
            models = make_model(table, origin_ns=stretch.first_epoch_ns)
            self._step = bound(step, models, table.sky, self.contexts, self._inputs, self.memories)
            self._table = table
        _fill(self.contexts, [0], stretch.context)
        self.memories[(cycles.start - 1) % SLOTS] = stretch.before[0]
        _fill(self._inputs, [cycle % SLOTS for cycle in cycles], stretch.inputs)
        self.alarms.clear()

"""The forward pass: plays a recording, and cuts the flight into stretches that can be flown again.

Late data rewinds the filter, so a cycle is taken only once it has left the horizon and can no
longer change. The stretches thus hold the flight as if all had come on time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from flight import recording
from flight.compiler.arrays import Records, with_bytes
from flight.compiler.jit import entry_point
from flight.core.layout import INPUTS
from flight.core.table import Table
from flight.navigation.navigator import Navigator
from ground_sim.analysis.smoother.kernels import copy_inputs

STRETCH_CYCLES = 256
_OF_CONTEXT = "step_s", "settings", "plan", "burn_count"
_ALL_BUT_RANGES = [name for name in INPUTS.names or () if name != "ranges"]


@dataclass(frozen=True)
class Stretch:
    """Cycles in a row, under one table and one list of burns."""

    cycles: range
    table: Table
    first_epoch_ns: int  # Of the flight.
    step_ns: int
    state_names: list[str]
    context: dict[str, np.ndarray]  # The fields of a CONTEXT that are not working space.
    before: Records  # One MEMORY: that of the cycle before the first.
    inputs: dict[str, np.ndarray]  # INPUTS by field, less the room for ranges that no cycle used.


class _Cutter:
    """Takes the cycles of one navigator, from the oldest that it holds."""

    def __init__(self, navigator: Navigator) -> None:
        self.navigator = navigator
        self._first = self._next = max(navigator.cycle - navigator.horizon_cycles, 0)
        self._before = self._last_memory()
        self._inputs = with_bytes(STRETCH_CYCLES, INPUTS)[0]
        rings = self._inputs, navigator.inputs
        self._copy = partial(entry_point(copy_inputs, *rings, 0, 0), *rings)

    def _last_memory(self) -> Records:
        memories = self.navigator.memories
        return memories[[(self._next - 1) % len(memories)]]

    def take_until(self, stop: int) -> Iterator[Stretch]:
        while self._next < stop:
            self._copy(self._next - self._first, self._next)
            self._next += 1
            if self._next - self._first == STRETCH_CYCLES:
                yield from self.cut()

    def cut(self) -> Iterator[Stretch]:
        navigator, cycles = self.navigator, range(self._first, self._next)
        if cycles:
            taken = self._inputs[: len(cycles)]
            inputs = {name: taken[name].copy() for name in _ALL_BUT_RANGES}
            inputs["ranges"] = taken["ranges"][:, :, : taken["range_counts"].max()].copy()
            context = {name: navigator.contexts[name].copy() for name in _OF_CONTEXT}
            context["burns"] = navigator.contexts["burns"][:, : context["burn_count"][0]].copy()
            yield Stretch(
                cycles,
                navigator.table,
                navigator.first_epoch_ns,
                navigator.step_ns,
                navigator.state_names,
                context,
                self._before,
                inputs,
            )
            self._first, self._before = self._next, self._last_memory()

    def finish(self) -> Iterator[Stretch]:
        yield from self.take_until(self.navigator.cycle)
        yield from self.cut()


def stretches_of(entries: Iterable[recording.Entry]) -> Iterator[Stretch]:
    """In order. Those after a restart may go over cycles again, and the later ones stand."""
    player, cutter = recording.Player(), None
    for entry in entries:
        if cutter and entry.kind == recording.COMMAND:  # It may change the table or the burns.
            yield from cutter.cut()
        is_cycle = player.play(entry)
        navigator = player.task.navigator
        if cutter and navigator is not cutter.navigator:
            yield from cutter.finish()
            cutter = None
        if navigator:
            cutter = cutter or _Cutter(navigator)
            if is_cycle:
                yield from cutter.take_until(navigator.cycle - navigator.horizon_cycles)
    if cutter:
        yield from cutter.finish()

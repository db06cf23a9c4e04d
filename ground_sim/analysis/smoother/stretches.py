"""The forward pass: plays a recording, and cuts the flight into stretches that can be flown again.

Late data rewinds the filter, so a cycle is taken only once it has left the horizon and can no
longer change. The stretches thus hold the flight as if all had come on time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from flight import recording
from flight.compiler.arrays import Bools, Structured
from flight.compiler.records import Records, copy_record
from flight.interface import Table
from flight.interface.filters import Configuration, Inputs, Memory, Navigator

STRETCH_CYCLES = 256
_ALL_BUT_OBSERVATIONS = [name for name in Inputs.fields if name != "observations"]


@dataclass(frozen=True)
class Stretch:
    """Cycles in a row, under one table and one list of burns."""

    cycles: range
    table: Table
    configuration: Configuration  # Its own `table` is left empty.
    burns: Structured
    before: Memory  # This is that of the cycle before the first.
    # Most of the room for observations is unused, so those that came are kept apart, end to end.
    inputs: dict[str, np.ndarray]
    observations: Structured


def filed_places(navigator: Navigator, counts: np.ndarray) -> Bools:
    """For cycles with these `Inputs.counts`, which places of their observations are in use."""
    rooms = navigator.core.context.plan.paths.array["room"]
    places_in_path = np.concatenate([np.arange(room) for room in rooms])
    return np.asarray(places_in_path < counts.repeat(rooms, axis=1))


class _Cutter:
    """Takes the cycles of one navigator, from the oldest that it holds."""

    def __init__(self, navigator: Navigator) -> None:
        self.navigator = navigator
        self._first = self._next = max(navigator.cycle - navigator.horizon_cycles, 0)
        self._before = navigator.memory_of(self._next - 1).copy()
        self._taken = np.zeros(STRETCH_CYCLES, navigator.core.inputs.array.dtype)
        self._slots = list(Records(Inputs, self._taken))

    def take_until(self, stop: int) -> Iterator[Stretch]:
        while self._next < stop:
            copy_record(self._slots[self._next - self._first], self.navigator.inputs_of(self._next))
            self._next += 1
            if self._next - self._first == STRETCH_CYCLES:
                yield from self.cut()

    def cut(self) -> Iterator[Stretch]:
        navigator, cycles = self.navigator, range(self._first, self._next)
        if cycles:
            taken = self._taken[: len(cycles)]
            yield Stretch(
                cycles,
                navigator.table,
                {**navigator.configuration, "table": b""},
                navigator.burns.array.copy(),
                self._before,
                {name: taken[name].copy() for name in _ALL_BUT_OBSERVATIONS},
                taken["observations"][filed_places(navigator, taken["counts"])],
            )
            self._first, self._before = self._next, navigator.memory_of(self._next - 1).copy()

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

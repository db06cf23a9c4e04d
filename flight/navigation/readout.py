"""Reads out the states of a filter that its Solutions leave out."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from flight.compiler.arrays import Floats, Ints, Records, with_bytes
from flight.compiler.jit import entry_point
from flight.core import layout
from flight.core.filters import extracts
from flight.messages import NAV_STATE_BYTES


class Readout:
    """Each method takes a slot of the ring of memories."""

    def __init__(self, memories: Records, state_names: list[str], nav_rows: Ints) -> None:
        self._memories, self._nav_rows = memories, nav_rows.copy()
        others = (name for name in state_names if "orbit." not in name)
        self.names = sorted(others, key=lambda name: name.partition(".")[0])  # By craft.
        rows = np.array([state_names.index(name) for name in self.names], np.int64)
        self.pairs = self._reader(extracts.write_with_sigmas, rows, 2 * len(rows))

    def _reader(
        self, kernel: Callable[[Records, int, Ints, Floats], None], rows: Ints, count: int
    ) -> Callable[[int], bytes]:
        memories, (numbers, data) = self._memories, with_bytes(count + 1, "f8")  # Never empty.
        write = entry_point(kernel, memories, 0, rows, numbers)

        def read(slot: int) -> bytes:
            write(memories, slot, rows, numbers)
            return data[: 8 * count]

        return read

    @cached_property
    def _nav_numbers(self) -> Callable[[int], bytes]:
        count = layout.NAV_STATES + layout.NAV_COVARIANCE_TERMS
        return self._reader(extracts.write_with_covariance, self._nav_rows, count)

    def nav_state(self, slot: int) -> tuple[bytes, bytes]:
        """A LiAISON filter's states, and their packed covariance."""
        data = self._nav_numbers(slot)
        return data[:NAV_STATE_BYTES], data[NAV_STATE_BYTES:]

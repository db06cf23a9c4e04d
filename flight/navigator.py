"""A filter on its grid of cycles: the rings that the compiled step reads and writes.

Inputs are filed under the cycle of their epoch. When some come late, the next `run` goes back to
that cycle and steps forward again, so the estimate does not depend on the order of arrival.
"""

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from flight.arrays import Floats, Record, with_bytes
from flight.commands import CommandError
from flight.kernels import layout
from flight.kernels.jit import entry_point
from flight.kernels.model import make_model
from flight.kernels.step import step, write_nav_covariance
from flight.messages import NAV_COVARIANCE_BYTES, NAV_STATE_BYTES
from flight.names import FILTER_NAMES
from flight.table import Table


def _offset(dtype: np.dtype[np.void], name: str) -> int:
    assert dtype.fields
    return int(dtype.fields[name][1])


# numpy takes a microsecond to reach a field by name, so the cycle goes by byte offsets instead.
_HAS_NAV_STATE, _HAS_FIX, _GATE, _RANGES, _FIX_OFFSET, _FIX, _NAV_STATE = (
    _offset(layout.INPUTS, name)
    for name in ("has_nav_state", "has_fix", "gate", "ranges", "fix_offset_s", "fix_m", "nav_state")
)
_STATES, _INNOVATIONS = (_offset(layout.MEMORY, name) for name in ("states", "innovations"))
_ESTIMATE_STATE = _offset(layout.MEMORY, "estimate") + _offset(layout.MEMORY["estimate"], "state")
_INPUT_BYTES, _MEMORY_BYTES = layout.INPUTS.itemsize, layout.MEMORY.itemsize
_STATES_BYTES, _INNOVATION_BYTES = layout.STATES.itemsize, layout.INNOVATION.itemsize
_RANGE, _DOUBLE = struct.Struct("<qdd"), struct.Struct("<d")
_OUTCOME = struct.Struct("<8x3q")  # has_states, innovation_count, incident_total
_TIMES, _TIMES_AT = struct.Struct("<2q"), _offset(layout.CONTEXT, "propagate_ns")
_NAV_BYTES = NAV_STATE_BYTES + NAV_COVARIANCE_BYTES
_NO_INPUTS = bytes(_FIX_OFFSET)
_ARRAYS = ("contexts", "inputs", "memories")


class Navigator:
    def __init__(self, table: Table, configuration: Mapping[str, Any]) -> None:
        """`configuration` holds the checked arguments of the `configure` command."""
        self.first_epoch_ns: int = configuration["first_epoch_ns"]
        self.step_ns: int = configuration["step_ns"]
        self.horizon_cycles: int = configuration["horizon_cycles"]
        self.cycle = 0  # The next to run.
        self.gate = int(layout.ACCEPT)
        self.incident_total = 0
        self._late_cycles: set[int] = set()
        # The horizon either side of the next cycle, and the memory that the oldest starts from.
        self._slots = 2 * self.horizon_cycles + 2
        self._step_s = self.step_ns / 1e9
        self.contexts, self._context_bytes = with_bytes(1, layout.CONTEXT)
        self.inputs, self._input_bytes = with_bytes(self._slots, layout.INPUTS)
        self.memories, self._memory_bytes = with_bytes(self._slots, layout.MEMORY)
        settings = self.contexts[0]["settings"]
        derived = {"filter": FILTER_NAMES.index(configuration["filter"]), "step_s": self._step_s}
        for name in settings.dtype.names:
            settings[name] = derived[name] if name in derived else configuration[name]
        sigmas = configuration["position_sigma_m"], configuration["velocity_sigma_m_s"]
        self.memories["guess"] = (0.0, configuration["guess"], *sigmas)
        self.load_table(table)

    @property
    def latest(self) -> Record:
        """The MEMORY record of the last cycle run."""
        return self.memories[(self.cycle - 1) % self._slots]

    def epoch_ns(self, cycle: int) -> int:
        return self.first_epoch_ns + cycle * self.step_ns

    def load_table(self, table: Table) -> None:
        self.table = table
        models = make_model(table, origin_ns=self.first_epoch_ns)
        arrays = models, table.sky, self.contexts, self.inputs, self.memories
        # The compiled step: computes a cycle's memory from the one before, and returns its mode.
        self.step: Callable[[int], int] = partial(entry_point(step, *arrays, 0), *arrays)

    def oldest_epoch_ns(self) -> int:
        """The earliest time that the filter may yet integrate from."""
        memory = self.memories[max(self.cycle - self.horizon_cycles - 1, -1) % self._slots]
        time_s = memory["time_s"] if memory["running"] else memory["guess"]["time_s"]
        return self.first_epoch_ns + round(float(time_s) * 1e9)

    def put_nav_state(self, cycle: int, state: bytes, covariance: bytes) -> bool:
        """File a nav state, unless the cycle already has one."""
        base, ring = cycle % self._slots * _INPUT_BYTES, self._input_bytes
        if ring[base + _HAS_NAV_STATE]:
            return False
        ring[base + _HAS_NAV_STATE] = 1
        start = base + _NAV_STATE
        ring[start : start + _NAV_BYTES] = state + covariance
        if cycle < self.cycle:
            self._late_cycles.add(cycle)
        return True

    def put_range(
        self, cycle: int, satellite: int, offset_ns: int, range_m: float, fix: bytes
    ) -> bool:
        """File a range and any fix that came with it, unless the cycle already has that range."""
        base, ring = cycle % self._slots * _INPUT_BYTES, self._input_bytes
        start = base + _RANGES + satellite * _RANGE.size
        if ring[start]:
            return False
        offset_s = offset_ns / 1e9
        _RANGE.pack_into(ring, start, 1, offset_s, range_m)
        # Both receivers hear the same fix. DRO-B's copy stands, whichever came first.
        if fix and (satellite or not ring[base + _HAS_FIX]):
            ring[base + _HAS_FIX] = 1
            _DOUBLE.pack_into(ring, base + _FIX_OFFSET, offset_s)
            ring[base + _FIX : base + _FIX + len(fix)] = fix
        if cycle < self.cycle:
            self._late_cycles.add(cycle)
        return True

    def order(
        self, order: int, sigmas: tuple[float, float], guess: Sequence[float] | None = None
    ) -> None:
        """Have the next cycle reset or restart the filter. A guess is for that cycle's epoch."""
        inputs = self.inputs[self.cycle % self._slots]
        if inputs["order"] != layout.NO_ORDER:
            raise CommandError("a reset or reinitialisation is already waiting for the next cycle")
        inputs["order"] = order
        inputs["guess"] = (self.cycle * self._step_s, guess or [0.0] * 6, *sigmas)

    def announce_burn(
        self, satellite: int, epoch_ns: int, delta_v_m_s: Sequence[float], sigma_m_s: float
    ) -> None:
        cycle = -((self.first_epoch_ns - epoch_ns) // self.step_ns)  # The first at or after it.
        if cycle < max(self.cycle - self.horizon_cycles, 1):
            raise CommandError("the burn is before the first cycle, or older than the horizon")
        context, time_s = self.contexts[0], (epoch_ns - self.first_epoch_ns) / 1e9
        burns = context["burns"][: context["burn_count"]]
        # Announcing the same burn again corrects it, so a repeated command does no harm.
        is_same = (burns["time_s"] == time_s) & (burns["satellite"] == satellite)
        is_past = burns["time_s"] <= (self.oldest_epoch_ns() - self.first_epoch_ns) / 1e9
        kept = burns[~(is_same | is_past)]
        if len(kept) == layout.MAX_BURNS:
            raise CommandError(f"{layout.MAX_BURNS} burns are already waiting")
        context["burns"][: len(kept)] = kept
        context["burns"][len(kept)] = (time_s, satellite, delta_v_m_s, sigma_m_s)
        context["burn_count"] = len(kept) + 1
        if cycle < self.cycle:
            self._late_cycles.add(cycle)

    def run(self) -> tuple[int, bytes, bytes]:
        """Run the next cycle. Returns its mode, STATES (if any) and INNOVATION records."""
        cycle, slots = self.cycle, self._slots
        late_innovations = self._rerun() if self._late_cycles else b""
        slot = cycle % slots
        self._input_bytes[slot * _INPUT_BYTES + _GATE] = self.gate
        mode = self.step(cycle)
        self.cycle = cycle + 1
        start = (cycle + 1 + self.horizon_cycles) % slots * _INPUT_BYTES
        self._input_bytes[start : start + _FIX_OFFSET] = _NO_INPUTS

        base, ring = slot * _MEMORY_BYTES, self._memory_bytes
        has_states, count, self.incident_total = _OUTCOME.unpack_from(ring, base)
        states = ring[base + _STATES : base + _STATES + has_states * _STATES_BYTES]
        innovations = ring[base + _INNOVATIONS : base + _INNOVATIONS + count * _INNOVATION_BYTES]
        return mode, states, late_innovations + innovations

    def _rerun(self) -> bytes:
        """Step again from the oldest cycle with late inputs. Returns those cycles' innovations."""
        revised = b""
        for cycle in range(min(self._late_cycles), self.cycle):
            self.step(cycle)
            if cycle in self._late_cycles:
                memory = self.memories[cycle % self._slots]
                innovations = memory["innovations"][: memory["innovation_count"]].copy()
                innovations["offset_s"] -= (self.cycle - cycle) * self._step_s
                revised += innovations.tobytes()
        self._late_cycles.clear()
        return revised

    def stage_times_ns(self) -> tuple[int, ...]:
        """How long the last step took to propagate, and to update."""
        return _TIMES.unpack_from(self._context_bytes, _TIMES_AT)

    def nav_state(self, covariance: Floats) -> bytes:
        """A LiAISON filter's states. Their packed covariance is written into `covariance`."""
        slot = (self.cycle - 1) % self._slots
        write_nav_covariance(self.memories, slot, covariance)
        start = slot * _MEMORY_BYTES + _ESTIMATE_STATE
        return self._memory_bytes[start : start + NAV_STATE_BYTES]

    def snapshot(self) -> dict[str, Any]:
        """The state as plain data. The arrays' layouts are part of the checkpoint format."""
        arrays = {name: getattr(self, name).tobytes() for name in _ARRAYS}
        late_cycles = sorted(self._late_cycles)
        return {"cycle": self.cycle, "gate": self.gate, "late_cycles": late_cycles, **arrays}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self.cycle, self.gate = snapshot["cycle"], snapshot["gate"]
        self._late_cycles = set(snapshot["late_cycles"])
        for name in _ARRAYS:
            getattr(self, name).view(np.uint8).data[:] = snapshot[name]
        self.incident_total = int(self.latest["incident_total"])

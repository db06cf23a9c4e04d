"""A filter on its grid of cycles: the rings that the compiled step reads and writes.

Inputs are filed under the cycle of their epoch. When some come late, the next `run` goes back to
that cycle and steps forward again, so the estimate does not depend on the order of arrival.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from mmap import mmap
from typing import Any

import numpy as np

from flight.commands import CommandError
from flight.common.arrays import Ints, Record, column, field_bytes, with_bytes
from flight.common.names import CRAFT_NAMES
from flight.common.table import Table
from flight.kernels.compiler.jit import entry_point
from flight.kernels.dynamics.model import make_model
from flight.kernels.estimation import layout
from flight.kernels.estimation.layout import TO_A, TO_B
from flight.kernels.estimation.state_plan import FILTERS, fill_plan
from flight.kernels.filters.step import step, write_nav_state
from flight.kernels.intake import filing
from flight.messages import FIX, NAV_STATE_BYTES
from flight.navigation import fields
from flight.navigation.differences import as_differences

_FATES = {filing.FILED: "filed", filing.DUPLICATE: "duplicate", filing.SURPLUS: "surplus"}


class Navigator:
    """The methods that file a message return its fate."""

    def __init__(self, table: Table, configuration: Mapping[str, Any]) -> None:
        """`configuration` holds the checked arguments of the `configure` command."""
        self.first_epoch_ns: int = configuration["first_epoch_ns"]
        self.step_ns: int = configuration["step_ns"]
        self.horizon_cycles: int = configuration["horizon_cycles"]
        self.tag_window_ns = FILTERS[configuration["filter"]].tag_window_ns(self.step_ns)
        self.cycle = 0  # The next to run.
        self.gate = layout.ACCEPT
        self.incident_total = self.surplus_ranges = 0
        self._late_cycles: set[int] = set()
        self._is_differenced: bool = configuration["differenced_ranges"]
        self._room: int = configuration["ranges_per_cycle"]
        # Inputs reach a horizon either side of the next cycle. Memories reach back as far, to the
        # one that the oldest starts from, and no further so that they stay in the cache.
        self._slots, self._kept = 2 * self.horizon_cycles + 2, self.horizon_cycles + 2
        self._step_s = self.step_ns / 1e9
        self.contexts = with_bytes(1, layout.CONTEXT)[0]
        self.inputs = with_bytes(self._slots, layout.INPUTS)[0]
        self.memories = with_bytes(self._kept, layout.MEMORY)[0]
        context = self.contexts[0]
        context["step_s"] = self._step_s
        for name in context["settings"].dtype.names:
            context["settings"][name] = configuration[name]
        self.state_names = fill_plan(context["plan"], configuration)
        sigmas = configuration["position_sigma_m"], configuration["velocity_sigma_m_s"]
        self.latest["guess"] = (0.0, configuration["guess"], *sigmas)
        self.load_table(table)
        self._open_views()

    def _open_views(self) -> None:
        """Whatever a cycle touches from Python, reached once."""
        inputs, memories = self.inputs, self.memories
        self._has_nav_state, self._gates = column(inputs, "has_nav_state"), column(inputs, "gate")
        self._nav_states = field_bytes(inputs, "nav_state", "nav_covariance")
        self._contents = field_bytes(inputs, "has_nav_state", "range_counts")
        self._nothing = bytes(len(self._contents[0]))
        self._has_states = column(memories, "has_states")
        self._innovation_counts = column(memories, "innovation_count")
        self._incident_totals = column(memories, "incident_total")
        self._states, self._clocks, self._innovations = (
            field_bytes(memories, name) for name in ("states", "clock", "innovations")
        )
        self._times_ns = field_bytes(self.contexts, "propagate_ns", "update_ns")[0].cast("q")
        self._file_range = entry_point(filing.file_range, inputs, 0, 0, 0, 0.0, 0.0, 0)
        self._file_fix = entry_point(filing.file_fix, inputs, 0, False, 0.0, (0.0,) * 4)
        tagged = np.frombuffer(b"", layout.TAGGED_RANGE)
        self._file_ranges = entry_point(filing.file_ranges, inputs, self.contexts, 0, 0, 0, tagged)

    @property
    def latest(self) -> Record:
        """The MEMORY record of the last cycle run."""
        return self.memories[(self.cycle - 1) % self._kept]

    def epoch_ns(self, cycle: int) -> int:
        return self.first_epoch_ns + cycle * self.step_ns

    def load_table(self, table: Table) -> None:
        if self.contexts[0]["settings"]["planets"] and not table.planet_gms_m3_s2:
            raise CommandError("the table has no planets; make another with `dronav table`")
        self.table = table
        models = make_model(table, origin_ns=self.first_epoch_ns)
        arrays = models, table.sky, self.contexts, self.inputs, self.memories
        # The compiled step: computes a cycle's memory from the one before, and returns its mode.
        self.step: Callable[[int], int] = partial(entry_point(step, *arrays, 0), *arrays)

    def oldest_epoch_ns(self) -> int:
        """The earliest time that the filter may yet integrate from."""
        memory = self.memories[max(self.cycle - self.horizon_cycles - 1, -1) % self._kept]
        time_s = memory["time_s"] if memory["running"] else memory["guess"]["time_s"]
        return self.first_epoch_ns + round(float(time_s) * 1e9)

    def put_nav_state(self, cycle: int, offset_ns: int, message: Any) -> str:
        """With the range and fix that it relays. A cycle takes one."""
        _, _, epoch_ns, state, covariance, range_epoch_ns, range_m, fix = message
        slot = cycle % self._slots
        if self._has_nav_state[slot]:
            return "duplicate"
        self._has_nav_state[slot] = 1
        self._nav_states[slot][:] = state + covariance
        if range_m is not None:
            offset_s = (range_epoch_ns - epoch_ns) / 1e9
            self._file_range(self.inputs, slot, self._room, TO_A, offset_s, range_m, 0)
            if fix:
                self._file_fix(self.inputs, slot, True, offset_s, FIX.unpack(fix))
        return self._filed(cycle)

    def put_range(self, cycle: int, offset_ns: int, message: Any) -> str:
        slot, offset_s = cycle % self._slots, offset_ns / 1e9
        fate = self._file_range(self.inputs, slot, self._room, TO_B, offset_s, message.range_m, 1)
        if fate != filing.FILED:
            self.surplus_ranges += fate == filing.SURPLUS
            return _FATES[fate]
        if message.fix:
            self._file_fix(self.inputs, slot, False, offset_s, FIX.unpack(message.fix))
        return self._filed(cycle)

    def put_ranges(self, cycle: int, offset_ns: int, message: Any) -> str:
        slot, tagged = cycle % self._slots, np.frombuffer(message.ranges, layout.TAGGED_RANGE)
        place = self.inputs, self.contexts, slot, self._room, message.epoch_ns - offset_ns
        filed, surplus = self._file_ranges(*place, tagged)
        self.surplus_ranges += surplus
        if not filed:
            return "surplus" if surplus else "duplicate"
        if message.fix:
            is_relayed, fix = bool(message.source), FIX.unpack(message.fix)
            self._file_fix(self.inputs, slot, is_relayed, offset_ns / 1e9, fix)
        return self._filed(cycle)

    def _filed(self, cycle: int) -> str:
        if cycle < self.cycle:
            self._late_cycles.add(cycle)
        return "filed"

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
        oldest_ns = self.oldest_epoch_ns() - self.tag_window_ns
        kept = burns[~is_same & (burns["time_s"] > (oldest_ns - self.first_epoch_ns) / 1e9)]
        if len(kept) == layout.MAX_BURNS:
            raise CommandError(f"{layout.MAX_BURNS} burns are already waiting")
        context["burns"][: len(kept)] = kept
        context["burns"][len(kept)] = (time_s, satellite, delta_v_m_s, sigma_m_s)
        context["burn_count"] = len(kept) + 1
        # The cycle before can hold ranges from after the burn.
        self._filed(max(cycle - 1, self.cycle - self.horizon_cycles, 0))

    def run(self) -> tuple[int, bytes, bytes]:
        """Run the next cycle. Returns its mode, STATES (if any) and INNOVATION records."""
        cycle, slots = self.cycle, self._slots
        late_innovations = self._rerun() if self._late_cycles else b""
        self._gates[cycle % slots], slot = self.gate, cycle % self._kept
        mode = self.step(cycle)
        self.cycle = cycle + 1
        self._contents[(cycle + 1 + self.horizon_cycles) % slots][:] = self._nothing
        self.incident_total = self._incident_totals[slot]
        states = self._states[slot].tobytes() if self._has_states[slot] else b""
        size_bytes = self._innovation_counts[slot] * layout.INNOVATION.itemsize
        innovations = late_innovations + self._innovations[slot][:size_bytes]
        return mode, states, as_differences(innovations) if self._is_differenced else innovations

    def _rerun(self) -> bytes:
        """Step again from the oldest cycle with late inputs. Returns those cycles' innovations."""
        revised = b""
        for cycle in range(min(self._late_cycles), self.cycle):
            self.step(cycle)
            if cycle in self._late_cycles:
                memory = self.memories[cycle % self._kept]
                innovations = memory["innovations"][: memory["innovation_count"]].copy()
                innovations["offset_s"] -= (self.cycle - cycle) * self._step_s
                revised += innovations.tobytes()
        self._late_cycles.clear()
        return revised

    def clock(self) -> bytes:
        """The last cycle's CLOCK_READING, or nothing if it had no estimate."""
        slot = (self.cycle - 1) % self._kept
        return self._clocks[slot].tobytes() if self._has_states[slot] else b""

    def noise_scales(self) -> dict[str, float]:
        """For each craft, the noise that the data have led to, over what was configured."""
        scales = np.exp(self.latest["gauges"]["log_scale"]).tolist()
        return dict(zip(CRAFT_NAMES, scales, strict=True))

    def stage_times_ns(self) -> tuple[int, ...]:
        """How long the last step took to propagate, and to update."""
        return tuple(self._times_ns)

    @cached_property
    def _nav_state_writer(self) -> tuple[Callable[[int], None], mmap]:
        """A kernel that takes a slot, and the memory that it fills."""
        numbers, data = with_bytes(layout.NAV_STATES + layout.NAV_COVARIANCE_TERMS, "f8")
        contexts, memories = self.contexts, self.memories
        write = entry_point(write_nav_state, contexts, memories, 0, numbers)
        return lambda slot: write(contexts, memories, slot, numbers), data

    def nav_state(self) -> tuple[bytes, bytes]:
        """A LiAISON filter's states, and their packed covariance."""
        write, data = self._nav_state_writer
        write((self.cycle - 1) % self._kept)
        return data[:NAV_STATE_BYTES], data[NAV_STATE_BYTES:]

    def _live_slots(self) -> tuple[Ints, Ints]:
        """Those of the inputs, and of the memories, that may yet be read; oldest first."""
        oldest = self.cycle - self.horizon_cycles
        cycles = np.arange(oldest - 1, oldest + self._slots)
        return cycles[1:] % self._slots, cycles[: self.horizon_cycles + 1] % self._kept

    def snapshot(self) -> dict[str, Any]:
        """The state as plain data, with every field and every state under its name."""
        (inputs, memories), context = self._live_slots(), self.contexts[0]
        return {
            "cycle": self.cycle,
            "gate": self.gate,
            "late_cycles": sorted(self._late_cycles),
            "surplus_ranges": self.surplus_ranges,
            "state_names": self.state_names,
            "burn_count": int(context["burn_count"]),
            "burns": fields.named(context["burns"][: context["burn_count"]]),
            "inputs": fields.named(self.inputs[inputs]),
            "memories": fields.named(self.memories[memories]),
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Into a new navigator. Raises ValueError if the snapshot is of another filter."""
        self.cycle, self.gate = snapshot["cycle"], snapshot["gate"]
        self._late_cycles = set(snapshot["late_cycles"])
        self.surplus_ranges = snapshot.get("surplus_ranges", 0)
        self.contexts[0]["burn_count"] = snapshot["burn_count"]
        fields.fill(self.contexts[0]["burns"], snapshot["burns"])
        for name, slots in zip(("inputs", "memories"), self._live_slots(), strict=True):
            ring = getattr(self, name)
            records = np.zeros(len(slots), ring.dtype)
            fields.fill(records, snapshot[name])
            ring[slots] = records
        rows = [snapshot["state_names"].index(name) for name in self.state_names]
        for part in (self.memories["estimate"][name] for name in ("state", "root")):
            part[:, : len(rows)] = part[:, rows]
        self.incident_total = int(self.latest["incident_total"])

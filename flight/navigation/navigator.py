"""A filter on its grid of cycles: the rings that the compiled step reads and writes.

Inputs are filed under the cycle of their epoch. When some come late, the next `run` goes back to
that cycle and steps forward again, so the estimate does not depend on the order of arrival.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np

from flight.commands import CommandError
from flight.compiler.arrays import Ints, Record, Records, column, field_bytes, unpacker, with_bytes
from flight.compiler.jit import entry_point
from flight.core import layout
from flight.core.dynamics.model import make_model
from flight.core.estimation.state_plan import FILTERS, fill_plan
from flight.core.intake import fates, taking
from flight.core.names import CRAFT_NAMES, GATE_NAMES, LARGEST_INTEGER, SATELLITE_NAMES
from flight.core.step import step
from flight.core.table import Table
from flight.messages import DRO_B, Estimates, Message, encode
from flight.navigation import fields, limits
from flight.navigation.differences import as_differences
from flight.navigation.limits import Limit, SnapshotError, checked_integer
from flight.navigation.readout import Readout

_SAME_EPOCH_S = 1e-3  # An operator types an epoch to the millisecond.
# The fields of a MEMORY record that count seconds from the navigator's first epoch.
MEMORY_TIMES = (
    *("time_s", "started_s", "last_used_s", "last_return_s", "last_alarm_s", "troubled_s"),
    *("spell_began_s", "guess.time_s"),
    *("monitors.used_s", "monitors.tested_s", "monitors.run_began_s"),
)
_INNOVATION_BYTES = layout.INNOVATION.itemsize
_OUTPUTS = unpacker(
    layout.MEMORY,
    *("has_states", "innovation_count", "incident_total", "states", "clock", "innovations"),
)


def frame_taker() -> Callable[..., tuple[int, int, bool, int, bool]]:
    """`taking.take_frame`, compiled."""
    rings = np.zeros(1, taking.INTAKE), np.zeros(1, layout.INPUTS)
    return entry_point(taking.take_frame, *rings, b"", 0, 0, 0)


class Navigator:
    def __init__(self, table: Table, configuration: Mapping[str, Any]) -> None:
        """`configuration` holds the checked arguments of the `configure` command."""
        self.first_epoch_ns: int = configuration["first_epoch_ns"]
        self.step_ns: int = configuration["step_ns"]
        self.horizon_cycles: int = configuration["horizon_cycles"]
        self.tag_window_ns = FILTERS[configuration["filter"]].tag_window_ns(self.step_ns)
        self.cycle = 0  # The next to run.
        self.gate = layout.ACCEPT
        self.incident_total = 0
        self._late_cycles: set[int] = set()
        self._is_differenced: bool = configuration["differenced_ranges"]
        self._intakes = np.zeros(1, taking.INTAKE)
        for name in ("first_epoch_ns", "step_ns", "horizon_cycles", "ranges_per_cycle"):
            self._intakes[name] = configuration[name]
        self._intakes["tag_window_ns"] = self.tag_window_ns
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
        self._readout = Readout(self.memories, self.state_names, context["plan"]["nav_rows"])
        sigmas = configuration["position_sigma_m"], configuration["velocity_sigma_m_s"]
        self.latest["guess"] = (0.0, configuration["guess"], *sigmas)
        self.load_table(table)
        self._open_views()

    def _open_views(self) -> None:
        """Whatever a cycle touches from Python, reached once."""
        inputs, memories = self.inputs, self.memories
        self._gates = column(inputs, "gate")
        self._contents = field_bytes(inputs, "has_nav_state", "range_counts")
        self._nothing = bytes(len(self._contents[0]))
        self._has_states = column(memories, "has_states")
        self._outputs = field_bytes(memories, "mode", "innovations")
        self._times_ns = field_bytes(self.contexts, "propagate_ns", "update_ns")[0].cast("q")
        self._take = frame_taker()

    @property
    def latest(self) -> Record:
        """The MEMORY record of the last cycle run."""
        return self.memories[(self.cycle - 1) % self._kept]

    @property
    def surplus_ranges(self) -> int:
        return int(self._intakes["surplus_ranges"][0])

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

    def take_over_from(self, other: "Navigator") -> None:
        """Go on, at our own step, from another navigator of the same filter.

        Its last cycle must be at our first epoch, and stands for our cycle 0, which can therefore
        take no late inputs. We keep all that it knows, and its burns.
        """
        if other.state_names != self.state_names:
            raise ValueError("the two filters have different states")
        if other.epoch_ns(other.cycle - 1) != self.first_epoch_ns:
            raise ValueError("the other filter has not stopped at our first epoch")
        self.cycle, self.gate, self.incident_total = 1, other.gate, other.incident_total
        self.memories[0] = other.latest
        self.contexts[0]["burn_count"] = len(other._burns)
        self._burns[:] = other._burns
        elapsed_s = other._time_s(self.first_epoch_ns)
        self._burns["time_s"] -= elapsed_s
        for path, values in limits.numbers_by_path(self.memories[:1]):
            if path in MEMORY_TIMES:
                values -= elapsed_s

    def oldest_epoch_ns(self) -> int:
        """The earliest time that the filter may yet integrate from."""
        memory = self.memories[max(self.cycle - self.horizon_cycles - 1, -1) % self._kept]
        time_s = memory["time_s"] if memory["running"] else memory["guess"]["time_s"]
        return self._epoch_at_ns(time_s)

    def take(self, link: int, frame: bytes) -> tuple[int, int, bool, int, bool]:
        """Screen a frame, and file it. Returns what `taking.take_frame` does."""
        taken = self._take(self._intakes, self.inputs, frame, crc32(frame[:-5]), link, self.cycle)
        if taken[1] < self.cycle and taken[0] == fates.FILED:
            self._late_cycles.add(taken[1])
        return taken

    def put(self, message: Message) -> None:
        """File a message of the craft's own, which needs no screening."""
        self.take(taking.OWN, encode(message))

    def order(
        self, order: int, sigmas: tuple[float, float], guess: Sequence[float] | None = None
    ) -> None:
        """Have the next cycle reset or restart the filter. A guess is for that cycle's epoch."""
        inputs = self.inputs[self.cycle % self._slots]
        if inputs["order"] != layout.NO_ORDER:
            raise CommandError("a reset or reinitialisation is already waiting for the next cycle")
        inputs["order"] = order
        inputs["guess"] = (self.cycle * self._step_s, guess or [0.0] * 6, *sigmas)

    @property
    def _burns(self) -> Records:
        context = self.contexts[0]
        burns: Records = context["burns"][: context["burn_count"]]
        return burns

    def _time_s(self, epoch_ns: int) -> float:
        return (epoch_ns - self.first_epoch_ns) / 1e9

    def announce_burn(
        self, satellite: int, epoch_ns: int, delta_v_m_s: Sequence[float], sigma_m_s: float
    ) -> None:
        burns, time_s = self._burns, self._time_s(epoch_ns)
        # Announcing the same burn again corrects it, so a repeated command does no harm.
        is_same = (burns["time_s"] == time_s) & (burns["satellite"] == satellite)
        oldest_s = self._time_s(self.oldest_epoch_ns() - self.tag_window_ns)
        kept = burns[~is_same & (burns["time_s"] > oldest_s)]
        if len(kept) == layout.MAX_BURNS:
            raise CommandError(f"{layout.MAX_BURNS} burns are already waiting")
        burn = np.array([(time_s, satellite, delta_v_m_s, sigma_m_s)], layout.BURN)
        self._replace_burns(np.concatenate([kept, burn]), epoch_ns)

    def cancel_burn(self, satellite: int, epoch_ns: int) -> None:
        """One that has been applied, and is still within the horizon, is undone."""
        burns = self._burns
        distances_s = np.abs(burns["time_s"] - self._time_s(epoch_ns))
        distances_s[burns["satellite"] != satellite] = np.inf
        if not (distances_s <= _SAME_EPOCH_S).any():
            raise CommandError(
                f"no burn of {SATELLITE_NAMES[satellite]} waits at that epoch; `status` lists "
                "those that do"
            )
        nearest = distances_s.argmin()
        self._replace_burns(np.delete(burns, nearest), self._epoch_at_ns(burns["time_s"][nearest]))

    def _replace_burns(self, burns: Records, changed_epoch_ns: int) -> None:
        """Have any cycles that the change bears on run again."""
        cycle = -((self.first_epoch_ns - changed_epoch_ns) // self.step_ns)  # At or after it.
        if cycle < max(self.cycle - self.horizon_cycles, 1):
            raise CommandError("the burn is before the first cycle, or older than the horizon")
        context = self.contexts[0]
        context["burns"][: len(burns)], context["burn_count"] = burns, len(burns)
        # The cycle before can hold ranges from after the burn.
        if (first := max(cycle - 1, self.cycle - self.horizon_cycles, 0)) < self.cycle:
            self._late_cycles.add(first)

    def _epoch_at_ns(self, time_s: float) -> int:
        return self.first_epoch_ns + round(float(time_s) * 1e9)

    def waiting_burns(self) -> list[dict[str, Any]]:
        """Those after the last cycle, soonest first, each as the arguments of `burn`."""
        burns = self._burns[self._burns["time_s"] > (self.cycle - 1) * self._step_s]
        burns = burns[np.argsort(burns["time_s"], kind="stable")]
        names = "satellite", "time_s", "delta_v_m_s", "sigma_m_s"
        return [
            {
                "satellite": SATELLITE_NAMES[satellite],
                "epoch_ns": self._epoch_at_ns(time_s),
                "delta_v_m_s": delta_v_m_s,
                "sigma_m_s": sigma_m_s,
            }
            for satellite, time_s, delta_v_m_s, sigma_m_s in zip(
                *(burns[name].tolist() for name in names), strict=True
            )
        ]

    def run(self) -> tuple[int, bytes, bytes, bytes]:
        """Run the next cycle. Returns its mode, and its STATES, INNOVATIONs and CLOCK_READING.

        The first and last of those are empty if there is no estimate.
        """
        cycle, slots = self.cycle, self._slots
        late_innovations = self._rerun() if self._late_cycles else b""
        self._gates[cycle % slots] = self.gate
        mode = self.step(cycle)
        self.cycle = cycle + 1
        self._contents[(cycle + 1 + self.horizon_cycles) % slots][:] = self._nothing
        outputs = _OUTPUTS.unpack_from(self._outputs[cycle % self._kept])
        has_states, count, self.incident_total, states, clock, innovations = outputs
        innovations = late_innovations + innovations[: count * _INNOVATION_BYTES]
        if self._is_differenced:
            innovations = as_differences(innovations)
        return (mode, states, innovations, clock) if has_states else (mode, b"", innovations, b"")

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

    def noise_scales(self) -> dict[str, float]:
        """For each craft, the noise that the data have led to, over what was configured."""
        scales = np.exp(self.latest["matching"]["log_scale"]).tolist()
        return dict(zip(CRAFT_NAMES, scales, strict=True))

    def stage_times_ns(self) -> tuple[int, ...]:
        """How long the last step took to propagate, and to update."""
        return tuple(self._times_ns)

    def nav_state(self) -> tuple[bytes, bytes]:
        """A LiAISON filter's states, and their packed covariance."""
        return self._readout.nav_state((self.cycle - 1) % self._kept)

    def estimates(self) -> Estimates | None:
        """After the last cycle, or None if that has no estimate or the filter only an orbit."""
        cycle, names = self.cycle - 1, self._readout.names
        slot = cycle % self._kept
        if not (names and self._has_states[slot]):
            return None
        return Estimates(DRO_B, cycle, self.epoch_ns(cycle), names, self._readout.pairs(slot))

    def _live_slots(self) -> tuple[Ints, Ints]:
        """Those of the inputs, and of the memories, that may yet be read; oldest first."""
        oldest = self.cycle - self.horizon_cycles
        cycles = np.arange(oldest - 1, oldest + self._slots)
        return cycles[1:] % self._slots, cycles[: self.horizon_cycles + 1] % self._kept

    def snapshot(self) -> dict[str, Any]:
        """The state as plain data, with every field and every state under its name."""
        inputs, memories = self._live_slots()
        return {
            "cycle": self.cycle,
            "gate": self.gate,
            "late_cycles": sorted(self._late_cycles),
            "surplus_ranges": self.surplus_ranges,
            "state_names": self.state_names,
            "burn_count": len(self._burns),
            "burns": fields.named(self._burns),
            "inputs": fields.named(self.inputs[inputs]),
            "memories": fields.named(self.memories[memories]),
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Into a new navigator, which must be discarded if this raises."""
        last_cycle = (LARGEST_INTEGER - self.first_epoch_ns) // self.step_ns
        self.cycle = checked_integer("cycle", snapshot["cycle"], Limit(0, last_cycle))
        self.gate = checked_integer("gate", snapshot["gate"], limits.index_into(GATE_NAMES))
        in_horizon = Limit(max(self.cycle - self.horizon_cycles, 0), self.cycle - 1)
        self._late_cycles = {
            checked_integer("a late cycle", each, in_horizon) for each in snapshot["late_cycles"]
        }
        surplus_ranges = snapshot.get("surplus_ranges", 0)
        self._intakes["surplus_ranges"] = checked_integer("surplus_ranges", surplus_ranges)
        count = checked_integer("burn_count", snapshot["burn_count"], Limit(0, layout.MAX_BURNS))
        self.contexts[0]["burn_count"] = count
        self._burns[:] = _stored_records(snapshot, "burns", count, layout.BURN)

        input_slots, memory_slots = self._live_slots()
        inputs = _stored_records(snapshot, "inputs", len(input_slots), layout.INPUTS)
        memories = _stored_records(snapshot, "memories", len(memory_slots), layout.MEMORY)
        if sorted(snapshot["state_names"]) != sorted(self.state_names):
            raise SnapshotError("its states are not those of its filter")
        limits.check_estimates(memories, len(self.state_names))
        if memories["time_s"].max() > self.cycle * self._step_s:
            raise SnapshotError(f"its estimate is of a time after its cycle, {self.cycle}")
        rows = [snapshot["state_names"].index(name) for name in self.state_names]
        for part in (memories["estimate"][name] for name in ("state", "root")):
            part[:, : len(rows)] = part[:, rows]
        self.inputs[input_slots], self.memories[memory_slots] = inputs, memories
        self.incident_total = int(self.latest["incident_total"])


def _stored_records(
    snapshot: Mapping[str, Any], part: str, count: int, kind: np.dtype[np.void]
) -> Records:
    records = np.zeros(count, kind)
    fields.fill(records, snapshot[part])
    limits.check_records(part, records)
    return records

"""The LEO node: turns the truth generator's signal into a range message for each receiver."""

import math
import struct
from collections import Counter
from collections.abc import Iterator

import numpy as np

from flight import messages
from flight.messages import LEO, Mark, Range
from ground_sim.nodes.channel import Channel, silences
from ground_sim.randomness import stream
from ground_sim.scenario.schema import Scenario
from ground_sim.truth.world import World

# What the truth generator sends each cycle: the cycle, ranges A and B, and the GNSS position.
# NaN stands for what there is not.
_SIGNAL = struct.Struct("<q5d")
_FIX = struct.Struct("<4d")


def signals(scenario: Scenario, world: World) -> Iterator[bytes]:
    fixes_m = np.full((len(world.epochs_ns), 3), np.nan) if world.fixes_m is None else world.fixes_m
    rows = np.column_stack([world.links["dro_a"].ranges_m, world.links["dro_b"].ranges_m, fixes_m])
    for cycle, row in enumerate(rows, start=-scenario.warmup_cycles):
        yield _SIGNAL.pack(cycle, *row.tolist())


class LeoNode:
    def __init__(self, scenario: Scenario, is_lockstep: bool) -> None:
        self._first_epoch_ns, self._step_ns = scenario.first_epoch_ns, scenario.step_ns
        self._warmup_cycles, self._fix_sigma_m = scenario.warmup_cycles, scenario.gnss.sigma_m
        self._channel = Channel(scenario, "leo_b", is_lockstep)
        draws = stream(scenario.seed, "leo_a channel").random(self._warmup_cycles + scenario.cycles)
        is_lost = draws < scenario.faults.loss
        is_lost[self._warmup_cycles :] |= silences(scenario, "leo_a")
        self._is_lost_to_a = is_lost.tolist()
        self._restarts = {downtime.stop for downtime in scenario.downtimes("leo")}
        self._sequence = 0

    @property
    def counts(self) -> Counter[str]:
        return self._channel.counts

    def step(self, signal: bytes) -> tuple[int, bytes, list[bytes]]:
        """Returns the cycle, the frame for DRO-A, and the frames that reach DRO-B."""
        cycle, range_a_m, range_b_m, *fix_m = _SIGNAL.unpack(signal)
        fix = b"" if math.isnan(fix_m[0]) else _FIX.pack(*fix_m, self._fix_sigma_m)
        self._sequence = 0 if cycle in self._restarts else self._sequence + 1
        header = LEO, self._sequence, self._first_epoch_ns + cycle * self._step_ns
        if self._is_lost_to_a[self._warmup_cycles + cycle]:
            range_a_m = math.nan
        to_a, to_b = (
            Mark(*header) if math.isnan(range_m) else Range(*header, range_m, fix)
            for range_m in (range_a_m, range_b_m)
        )
        return cycle, messages.encode(to_a), self._channel.carry(cycle, to_b) if cycle >= 0 else []

"""The LEO node: turns the truth generator's signal into range messages for each DRO."""

from collections import Counter
from collections.abc import Iterator
from itertools import repeat
from typing import TYPE_CHECKING, TypeAlias

from flight.common.names import RANGE_PATHS
from flight.messages import FIX
from ground_sim.common.randomness import stream
from ground_sim.nodes import framing
from ground_sim.nodes.channel import Channel, silences
from ground_sim.nodes.outsider import Outsider
from ground_sim.scenario.schema import Scenario

if TYPE_CHECKING:
    from ground_sim.truth.world import World

# From the truth: the cycle, a GNSS fix, and the ranges of each of RANGE_PATHS.
Signal: TypeAlias = tuple[int, bytes, bytes, bytes, bytes, bytes]
# For DRO-A: the epoch, the fix, its own ranges, and those that the LEO took of it.
ToChief: TypeAlias = tuple[int, bytes, bytes, bytes]


def signals(scenario: Scenario, world: "World") -> Iterator[Signal]:
    """What the truth generator sends each cycle.

    A cycle has the ranges since the one before, so that none comes from its future.
    """
    cycles = range(-scenario.warmup_cycles, scenario.cycles)
    paths = []
    for name in RANGE_PATHS:
        ranges = world.ranges[name]
        of_range = -((scenario.first_epoch_ns - ranges.epochs_ns) // scenario.step_ns)
        paths.append(framing.by_cycle({name: ranges}, {name: of_range}, cycles))
    fixes: Iterator[bytes] = repeat(b"", len(cycles))
    if world.fixes_m is not None:
        axes_m = (axis_m.data for axis_m in world.fixes_m.T)
        fixes = map(FIX.pack, *axes_m, repeat(scenario.gnss.sigma_m))
    return zip(cycles, fixes, *paths, strict=True)


class LeoNode:
    def __init__(
        self, scenario: Scenario, is_lockstep: bool, outsider: Outsider | None = None
    ) -> None:
        """With an outsider, it is that which makes the messages for DRO-B."""
        self._outsider = outsider
        if outsider:
            outsider.greet({})
        self._first_epoch_ns, self._step_ns = scenario.first_epoch_ns, scenario.step_ns
        self._warmup_cycles = scenario.warmup_cycles
        self._channel = Channel(scenario, "leo_b", is_lockstep)
        draws = stream(scenario.seed, "leo_a channel").random(self._warmup_cycles + scenario.cycles)
        is_lost = draws < scenario.faults.loss
        is_lost[self._warmup_cycles :] |= silences(scenario, "leo_a")
        self._is_lost_to_a = is_lost.tobytes()
        self._restarts = {downtime.stop for downtime in scenario.downtimes("leo")}
        self._sequence = 0

    @property
    def counts(self) -> Counter[str]:
        return self._channel.counts

    def step(self, signal: Signal) -> tuple[int, ToChief, list[bytes]]:
        """Returns the cycle, what DRO-A gets, and the frames that reach DRO-B."""
        cycle, fix, range_a, range_b, return_a, return_b = signal
        self._sequence = 0 if cycle in self._restarts else self._sequence + 1
        epoch_ns = self._first_epoch_ns + cycle * self._step_ns
        if self._is_lost_to_a[self._warmup_cycles + cycle]:
            range_a = return_a = b""
        to_a, to_b = (epoch_ns, fix, range_a, return_a), []
        if cycle >= 0:
            tagged = range_b + return_a + return_b
            sent = (
                self._outsider.answer(cycle, tagged, fix)
                if self._outsider
                else framing.from_leo(self._sequence, epoch_ns, tagged, fix)
            )
            to_b = self._channel.carry(cycle, sent)
        return cycle, to_a, to_b

"""The LEO node: turns the truth generator's signal into range messages for each DRO."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flight.messages import FIX, Mark, NavState, Range, Ranges
from ground_sim.common.randomness import stream
from ground_sim.sim.peers import framing
from ground_sim.sim.peers.channel import Channel, silences
from ground_sim.sim.peers.outsider import Outsider
from ground_sim.sim.scenario.paths import Taker, taker_of
from ground_sim.sim.scenario.schema import Scenario

if TYPE_CHECKING:
    from ground_sim.sim.truth.world import World


class Signal(NamedTuple):
    """One cycle from the truth."""

    cycle: int
    fix: bytes
    observations: Sequence[bytes]  # For each `Taker`, its `TaggedRange` records.
    light_time_s: float  # Of what the LEO relays to DRO-B. It is for the link, and no filter.
    chief_light_time_s: float


class ToChief(NamedTuple):
    """One cycle from the LEO to DRO-A."""

    cycle: int
    epoch_ns: int
    fix: bytes
    own: bytes  # DRO-A's own ranges.
    returned: bytes  # Those that the LEO took of it.
    light_time_s: float  # Of what DRO-A relays to DRO-B.


def signals(scenario: Scenario, world: "World") -> Iterator[Signal]:
    """What the truth generator sends each cycle.

    A cycle has the ranges since the one before, so that none comes from its future.
    """
    cycles = range(-scenario.warmup_cycles, scenario.cycles)
    cycles_of_ranges = {
        name: np.searchsorted(world.epochs_ns, ranges.epochs_ns) - scenario.warmup_cycles
        for name, ranges in world.ranges.items()
    }
    by_taker = []
    for taker in Taker:
        names = [each.name for each in scenario.measurements if taker_of(each) == taker]
        taken = {name: world.ranges[name] for name in names}
        by_taker.append(framing.by_cycle(taken, cycles_of_ranges, cycles))
    observations = zip(*by_taker, strict=True)
    fixes: Iterator[bytes] = repeat(b"", len(cycles))
    if world.fixes_m is not None:
        axes_m = (axis_m.data for axis_m in world.fixes_m.T)
        fixes = map(FIX.pack, *axes_m, repeat(scenario.gnss.sigma_m))
    light_times_s = [
        chain(repeat(0.0, scenario.warmup_cycles), world.light_times_s[link].data)
        for link in ("leo_b", "a_b")
    ]
    return map(Signal._make, zip(cycles, fixes, observations, *light_times_s, strict=True))


class LeoNode:
    def __init__(
        self, scenario: Scenario, is_lockstep: bool, outsider: Outsider | None = None
    ) -> None:
        """With an outsider, it is that which makes the messages for DRO-B."""
        self._outsider = outsider
        if outsider:
            outsider.greet({})
        self._epochs_ns = scenario.epochs_ns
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
        cycle = signal.cycle
        by_chief, by_deputy, of_chief, of_deputy, of_both = signal.observations
        self._sequence = 0 if cycle in self._restarts else self._sequence + 1
        row = self._warmup_cycles + cycle
        epoch_ns = self._epochs_ns.item(row)
        if self._is_lost_to_a[row]:
            by_chief = of_chief = of_both = b""
        to_a = ToChief(cycle, epoch_ns, signal.fix, by_chief, of_chief, signal.chief_light_time_s)
        if cycle < 0:
            return cycle, to_a, []
        relayed = of_chief + of_deputy + of_both
        sent: Sequence[Range | Ranges | NavState | Mark]
        if self._outsider:
            sent = self._outsider.answer(cycle, by_deputy + relayed, signal.fix)
        elif signal.light_time_s:
            sent = framing.from_leo_apart(self._sequence, epoch_ns, by_deputy, relayed, signal.fix)
        else:
            sent = framing.from_leo(self._sequence, epoch_ns, by_deputy + relayed, signal.fix)
        return cycle, to_a, self._channel.carry(cycle, sent, signal.light_time_s)

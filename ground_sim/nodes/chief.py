"""The DRO-A node: a LiAISON filter over its own orbit and the LEO's, from its range alone."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from flight import messages
from flight.arrays import Floats
from flight.commands import checked_arguments
from flight.kernels import layout
from flight.messages import DRO_A, Mark, NavState, Range
from flight.navigator import Navigator
from flight.table import Table
from ground_sim.nodes.channel import Channel
from ground_sim.scenario import onboard
from ground_sim.scenario.schema import Scenario
from ground_sim.truth.world import World, chief_guess

REPORT_CYCLES = 10
# What DRO-A tells the ground of its own estimate.
ESTIMATE = np.dtype([("cycle", "<i8"), ("state", "<f8", 17), ("variance", "<f8", 17)])

_LOWER = np.tril_indices(layout.NAV_STATES)
_DIAGONAL = np.flatnonzero(_LOWER[0] == _LOWER[1])


@dataclass(frozen=True)
class Upload:
    """All that DRO-A is given: the table, and a guess with its sigmas for each start, by cycle."""

    table: Table
    guesses: dict[int, tuple[Floats, Floats]]

    @classmethod
    def draw(cls, scenario: Scenario, world: World) -> "Upload":
        restarts = (downtime.stop for downtime in scenario.downtimes("dro_a"))
        cycles = [-scenario.warmup_cycles, *(c for c in restarts if c < scenario.cycles)]
        return cls(world.table, {cycle: chief_guess(scenario, world, cycle) for cycle in cycles})


class ChiefNode:
    def __init__(self, scenario: Scenario, upload: Upload, is_lockstep: bool) -> None:
        self._scenario, self._upload = scenario, upload
        self._channel = Channel(scenario, "a_b", is_lockstep)
        self._covariance = np.zeros(layout.NAV_COVARIANCE_TERMS)
        self._cycle = -scenario.warmup_cycles
        self._navigator = self._start()

    @property
    def counts(self) -> Counter[str]:
        return self._channel.counts

    def _start(self) -> Navigator:
        scenario = self._scenario
        first_epoch_ns = scenario.first_epoch_ns + self._cycle * scenario.step_ns
        unused = {"table": b"", "guess": [0.0] * 6, "horizon_cycles": 1}
        arguments = onboard.chief_settings(scenario) | unused | {"first_epoch_ns": first_epoch_ns}
        configuration = checked_arguments("configure", arguments) | {"filter": "liaison"}
        navigator = Navigator(self._upload.table, configuration)
        state, sigmas = self._upload.guesses[self._cycle]
        navigator.put_nav_state(0, state.tobytes(), np.diag(sigmas**2)[_LOWER].tobytes())
        for burn in onboard.burn_commands(scenario):
            if burn.pop("satellite") == "dro_a" and burn["epoch_ns"] > first_epoch_ns:
                navigator.announce_burn(0, **burn)
        return navigator

    def step(self, frame: bytes) -> tuple[list[bytes], bytes | None]:
        """Take the LEO's frame for the next cycle. Returns frames for DRO-B, and any ESTIMATE."""
        cycle, heard, navigator = self._cycle, messages.decode(frame), self._navigator
        if cycle in self._upload.guesses and navigator.cycle:
            navigator = self._navigator = self._start()
        header = DRO_A, navigator.cycle, heard.epoch_ns
        relayed: tuple[int, float | None, bytes] = 0, None, b""
        if isinstance(heard, Range):
            relayed = heard.epoch_ns, heard.range_m, heard.fix
            navigator.put_range(navigator.cycle, 0, 0, heard.range_m, heard.fix)
        has_estimate = bool(navigator.run()[1])
        self._cycle += 1

        is_reported = cycle % REPORT_CYCLES == 0 or cycle == -1
        if cycle < 0 and not is_reported:
            return [], None
        state = navigator.nav_state(self._covariance)
        frames, estimate = [], None
        if cycle >= 0:
            nav_state = NavState(*header, state, self._covariance.tobytes(), *relayed)
            frames = self._channel.carry(cycle, nav_state if has_estimate else Mark(*header))
        if is_reported:
            row = cycle, np.frombuffer(state), self._covariance[_DIAGONAL]
            estimate = np.array(row, ESTIMATE).tobytes()
        return frames, estimate

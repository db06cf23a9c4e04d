"""The DRO-A node: a LiAISON filter over its own orbit and the LEO's, from its own ranges."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from flight.commands import checked_arguments
from flight.compiler.arrays import Floats
from flight.interface import NAV_STATES, Table
from flight.interface.filters import Navigator, steer
from flight.messages import DRO_A, LEO, Mark, NavState, Range, Ranges
from ground_sim.sim.peers import framing
from ground_sim.sim.peers.channel import Channel
from ground_sim.sim.peers.leo import ToChief
from ground_sim.sim.peers.outsider import Outsider
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.schema import Scenario

if TYPE_CHECKING:
    from ground_sim.sim.truth.world import World

REPORT_CYCLES = 10
# What DRO-A tells the ground of its own estimate.
ESTIMATE = np.dtype([("cycle", "<i8"), ("state", "<f8", 17), ("variance", "<f8", 17)])

_LOWER = np.tril_indices(NAV_STATES)
_DIAGONAL = np.flatnonzero(_LOWER[0] == _LOWER[1])
_UNKNOWN = np.full(NAV_STATES, np.nan).tobytes(), np.full(len(_LOWER[0]), np.nan).tobytes()
# A cycle's messages for DRO-B, and DRO-A's state and covariance.
_Step: TypeAlias = tuple[Sequence[Range | Ranges | NavState | Mark], tuple[bytes, bytes]]


def cycle_of(estimate: bytes) -> int:
    return int(np.frombuffer(estimate, ESTIMATE)["cycle"][0])


@dataclass(frozen=True)
class Upload:
    """All that DRO-A is given: the table, a guess and sigmas for each start, and burn orders."""

    table: Table
    guesses: dict[int, tuple[Floats, Floats]]  # By cycle.
    keeping: list[onboard.OrderedBurn]

    @classmethod
    def draw(cls, scenario: Scenario, world: "World") -> "Upload":
        from ground_sim.sim.truth.world import chief_guess  # Slow to load, and not for the node.

        restarts = (downtime.stop for downtime in scenario.downtimes("dro_a"))
        cycles = [-scenario.warmup_cycles, *(c for c in restarts if c < scenario.cycles)]
        guesses = {cycle: chief_guess(scenario, world, cycle) for cycle in cycles}
        return cls(world.table, guesses, world.keeping)


class _Liaison:
    """Our own filter for DRO-A."""

    def __init__(self, scenario: Scenario, upload: Upload) -> None:
        self._scenario, self._upload = scenario, upload
        self._settings = onboard.chief_settings(scenario)
        self._warmup_settings = onboard.chief_warmup_settings(scenario)

    def _new_navigator(self, settings: dict[str, Any], first_epoch_ns: int) -> Navigator:
        unused = {"table": b"", "guess": [0.0] * 6, "horizon_cycles": 1}
        arguments = settings | unused | {"first_epoch_ns": first_epoch_ns}
        configuration = checked_arguments("configure", arguments) | {"filter": "liaison"}
        return Navigator(self._upload.table, configuration)

    def start(self, cycle: int, guess: NavState) -> None:
        settings = self._warmup_settings if cycle < 0 else self._settings
        self._navigator, self._sequence = self._new_navigator(settings, guess.epoch_ns), -1
        self._navigator.put(guess)
        for burn in onboard.burn_commands(self._scenario, cycle, self._upload.keeping):
            if burn["satellite"] == "dro_a":
                steer(self._navigator, "burn", checked_arguments("burn", burn))

    def step(self, cycle: int, epoch_ns: int, own: bytes, returned: bytes, fix: bytes) -> _Step:
        # The step into cycle 0 is the warm-up's last.
        if cycle == 1 and self._warmup_settings != self._settings:
            warmed_up = self._navigator
            self._navigator = self._new_navigator(self._settings, self._scenario.first_epoch_ns)
            self._navigator.take_over_from(warmed_up)
        navigator = self._navigator
        self._sequence += 1
        navigator.put(Ranges(LEO, 0, epoch_ns, own + returned, fix))
        navigator.run()
        has_estimate = navigator.latest.has_states
        if cycle < 0:
            return [], navigator.nav_state() if _is_reported(cycle) else _UNKNOWN
        nav_state = navigator.nav_state()
        estimate = nav_state if has_estimate else None
        return framing.from_chief(self._sequence, epoch_ns, estimate, own, fix), nav_state


class _Theirs:
    """The user's process, told all that our filter is."""

    def __init__(self, scenario: Scenario, upload: Upload, outsider: Outsider) -> None:
        self._outsider = outsider
        burns = onboard.burn_commands(scenario, -scenario.warmup_cycles, upload.keeping)
        outsider.greet(
            {
                "table": upload.table.to_bytes(),
                "settings": onboard.chief_settings(scenario),
                "burns": [burn for burn in burns if burn["satellite"] == "dro_a"],
            }
        )

    def start(self, cycle: int, guess: NavState) -> None:
        self._outsider.restart(guess.epoch_ns, guess.state, guess.covariance)

    def step(self, cycle: int, epoch_ns: int, own: bytes, returned: bytes, fix: bytes) -> _Step:
        sent = self._outsider.answer(cycle, own + returned, fix)
        for each in sent:
            if isinstance(each, NavState) and each.epoch_ns == epoch_ns:
                nav_state = each.state, each.covariance
                if list(map(len, nav_state)) == list(map(len, _UNKNOWN)):
                    return sent, nav_state
        return sent, _UNKNOWN


class ChiefNode:
    def __init__(
        self,
        scenario: Scenario,
        upload: Upload,
        is_lockstep: bool,
        outsider: Outsider | None = None,
    ) -> None:
        self._filter = (
            _Theirs(scenario, upload, outsider) if outsider else _Liaison(scenario, upload)
        )
        self._guesses = upload.guesses
        self._channel = Channel(scenario, "a_b", is_lockstep)

    @property
    def counts(self) -> Counter[str]:
        return self._channel.counts

    def step(self, heard: ToChief) -> tuple[list[bytes], bytes | None]:
        """Take the LEO's next cycle. Returns frames for DRO-B, and any ESTIMATE."""
        cycle, epoch_ns, fix, own, returned, light_time_s = heard
        if cycle in self._guesses:
            guess, sigmas = self._guesses[cycle]
            packed = guess.tobytes(), np.diag(sigmas**2)[_LOWER].tobytes()
            self._filter.start(cycle, NavState(DRO_A, 0, epoch_ns, *packed))
        sent, (state, covariance) = self._filter.step(cycle, epoch_ns, own, returned, fix)
        frames = self._channel.carry(cycle, sent, light_time_s) if cycle >= 0 else []
        if not _is_reported(cycle):
            return frames, None
        row = cycle, np.frombuffer(state), np.frombuffer(covariance)[_DIAGONAL]
        return frames, np.array(row, ESTIMATE).tobytes()


def _is_reported(cycle: int) -> bool:
    return cycle % REPORT_CYCLES == 0 or cycle == -1

"""The sections of `make speed` that time a cycle of the flight configuration, `near-flight`'s."""

import gc
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flight import messages
from flight.commands import checked_arguments
from flight.compiler.arrays import Floats
from flight.interface import DEFAULT_PATHS, States
from flight.messages import DRO_A, LEO, NavState, Solution
from flight.task import Task
from ground_sim.astro.timescales import DAY_S
from ground_sim.common.errors import RunError
from ground_sim.ops.flights.direct import deputy_configuration
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.world import World, generate
from hil.workload import cycles_of
from tests.benchmarks import peer_orbits, steps
from tests.benchmarks.peer_filter import PeerFilter
from tests.benchmarks.peers import Contender
from tests.benchmarks.targets import Figure

_TAIL_DAYS = 20
_FOLLOWING_SIGMAS = (
    3.0  # A peer that ends further out, by our filter's sigma, has not done the job.
)


@dataclass(frozen=True)
class _Flight:
    scenario: Scenario
    world: World
    frames: list[tuple[list[bytes], list[bytes]]]

    @classmethod
    def of(cls, overrides: Mapping[str, Any]) -> "_Flight":
        scenario = load_scenario("near-flight", {"warmup_days": 0.5, **overrides})
        world = generate(scenario)
        return cls(scenario, world, list(cycles_of(scenario, world)))

    def our_cycle(self) -> Callable[[int], bytes]:
        """From a cycle's frames in to the solution's frame out. The first has been run."""
        task = Task()
        task.command("configure", deputy_configuration(self.scenario, self.world))
        for burn in onboard.burn_commands(self.scenario):
            task.command("burn", burn)

        def cycle(index: int) -> bytes:
            from_leo, from_chief = self.frames[index]
            for frame in from_leo:
                task.receive(LEO, frame)
            for frame in from_chief:
                task.receive(DRO_A, frame)
            return task.cycle()

        cycle(0)
        return cycle

    def peer(self, orbits: peer_orbits.NumpyOrbits) -> Contender:
        scenario, world, first = self.scenario, self.world, self.scenario.warmup_cycles
        settings = checked_arguments("configure", deputy_configuration(scenario, world))
        start = messages.decode(self.frames[0][1][-1])
        assert isinstance(start, NavState)
        assert world.fixes_m is not None
        peer = PeerFilter(settings, start, orbits)
        ranges_m = np.array([world.ranges[path].ranges_m[1:] for path in DEFAULT_PATHS])
        ranges_m = ranges_m.reshape(len(DEFAULT_PATHS), -1, scenario.ranges_per_step)[:, first:]
        fixes_m = np.insert(world.fixes_m[first + 1 :], 3, scenario.gnss.sigma_m, axis=1)
        return lambda step: peer.prepare(step, ranges_m[:, step].copy(), fixes_m[step])


def cycle(_: Path) -> Iterator[Figure]:
    """Every cycle has all its ranges, and none has a burn, which the peers could not be told of."""
    days = steps.CYCLES * 60 / DAY_S
    flight = _Flight.of({"days": days, "link.occultation": False, "unloadings.sigma_m_s": 0.0})
    place, earth = (flight.world, flight.scenario.warmup_cycles), flight.world.table.earth
    peers = {
        "brahe's propagator": peer_orbits.BraheOrbits(*place),
        "numpy with brahe's field": peer_orbits.NumpyOrbits(
            *place, peer_orbits.brahe_field(earth.degree)
        ),
        "numpy": peer_orbits.NumpyOrbits(*place, peer_orbits.numpy_field(earth)),
    }
    our_cycle, last = flight.our_cycle(), dict[str, Any]()
    contenders: dict[str, Contender] = {"dronav": lambda step: partial(our_cycle, step + 1)}
    contenders |= {name: flight.peer(orbits) for name, orbits in peers.items()}
    us = steps.medians_us(contenders, last)

    solution = messages.decode(last["dronav"])
    assert isinstance(solution, Solution)
    states = np.frombuffer(solution.states, States.dtype)[0]
    sigma_m = float(np.sqrt(states["relative_covariance"][[0, 2, 5]].sum()))
    ends: dict[str, Floats] = {"dronav": states["relative"]} | {n: last[n][0] for n in peers}
    for name, end in ends.items():
        error_m = float(np.linalg.norm((end - flight.world.relative_states()[-1])[:3]))
        if not error_m < _FOLLOWING_SIGMAS * sigma_m:
            raise RunError(f"{name} ends {error_m:.3g} m out, where our sigma is {sigma_m:.3g} m")
        yield Figure(f"a cycle of {name} (us)", us[name])
        yield Figure(f"its error after {days:.1f} days (m)", error_m)
    quickest_us = min(us[name] for name in peers)
    yield Figure("the quickest peer's cycle / ours", quickest_us / us["dronav"], at_least=10)


def tail(_: Path) -> Iterator[Figure]:
    """The scenario as it is, with shadows, occultations and unloadings."""
    flight = _Flight.of({"days": _TAIL_DAYS})
    our_cycle, times_ns = flight.our_cycle(), []
    gc.disable()  # As in the node.
    try:
        for index in range(1, len(flight.frames)):
            began_ns = time.thread_time_ns()
            our_cycle(index)
            times_ns.append(time.thread_time_ns() - began_ns)
    finally:
        gc.enable()
    median_us, rare_us, worst_us = np.percentile(times_ns, [50, 99.9, 100]) / 1e3
    yield Figure(f"the median of {len(times_ns)} cycles (CPU us)", median_us)
    yield Figure("p99.9 (CPU us)", rare_us)
    yield Figure("the longest (CPU us)", worst_us)
    yield Figure("p99.9 / the median", rare_us / median_us, at_most=5)

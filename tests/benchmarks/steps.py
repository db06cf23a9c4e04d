"""The step, the whole cycle and the gravity field, interleaved with their peers."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from flight.commands import checked_arguments
from flight.compiler.jit import entry_point
from flight.core.dynamics.gravity import harmonics
from flight.core.dynamics.model import make_model
from flight.core.executive.cycling import run_cycle
from flight.core.math.vector import Vector
from flight.messages import DRO_A, LEO
from flight.navigation.navigator import Navigator
from flight.task import Task
from hil.workload import Workload, make_workload
from tests.benchmarks import peers
from tests.benchmarks.peers import Contender

_ROUNDS, _TURN = 25, 128
CYCLES = _ROUNDS * _TURN
_BLOCK = 16  # Inputs are prepared this many at a time, which fits within the filter's horizon.


def medians_us(contenders: Mapping[str, Contender], last: dict[str, Any]) -> dict[str, float]:
    """Each takes a short turn in every round, so a busy spell slows them all alike.

    `last` is given what each returned last.
    """
    times_ns: dict[str, list[int]] = {name: [] for name in contenders}
    for turn in range(0, CYCLES, _TURN):
        for (name, prepare), first in product(
            contenders.items(), range(turn, turn + _TURN, _BLOCK)
        ):
            for call in [prepare(cycle) for cycle in range(first, first + _BLOCK)]:
                began_ns = time.perf_counter_ns()
                answer = call()
                times_ns[name].append(time.perf_counter_ns() - began_ns)
                last[name] = answer
    return {name: float(np.median(times)) / 1e3 for name, times in times_ns.items()}


def our_step(workload: Workload) -> Contender:
    """The compiled cycle, which is the filter's step and the executive around it."""
    navigator = Navigator(
        workload.world.table, checked_arguments("configure", workload.configuration)
    )
    call = partial(entry_point(run_cycle, navigator.core), navigator.core)

    def prepare(cycle: int) -> Callable[[], object]:
        for link, frame in enumerate(workload.frames[cycle]):
            navigator.receive(link, frame, len(frame))
        return call

    return prepare


def our_cycle(workload: Workload) -> Contender:
    """From two frames in to the solution's frame out."""
    task = Task()
    task.command("configure", workload.configuration)

    def cycle(from_leo: bytes, from_chief: bytes) -> bytes:
        task.receive(LEO, from_leo)
        task.receive(DRO_A, from_chief)
        return task.cycle()

    return lambda index: partial(cycle, *workload.frames[index])


def measure() -> dict[str, float]:
    cycles = CYCLES + 1
    workload = make_workload("differential", cycles)
    world = workload.world
    position_m = world.orbits["leo"].states[0, :3].copy()
    field = make_model(world.table, negligible_m_s2=1e-30).earth
    arguments = field, Vector._make(position_m.tolist())
    our_gravity = partial(entry_point(harmonics, *arguments), *arguments)
    their_gravity = peers.brahe_gravity(position_m)
    central_m_s2 = -world.table.earth.gm_m3_s2 * position_m / np.linalg.norm(position_m) ** 3
    np.testing.assert_allclose(np.add(our_gravity(), central_m_s2), their_gravity(), rtol=1e-12)
    return medians_us(
        {
            "dronav step": our_step(workload),
            "dronav cycle": our_cycle(workload),
            "dronav joint step": our_step(make_workload("joint", cycles)),
            "brahe step, native": peers.brahe_ekf(world, is_native=True),
            "brahe step, Python range": peers.brahe_ekf(world, is_native=False),
            "filterpy step": peers.filterpy_ekf(world),
            "dronav 70x70": lambda _: our_gravity,
            "brahe 70x70": lambda _: their_gravity,
        },
        {},
    )

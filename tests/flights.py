"""Short flights for the tests: the messages that DRO-B would get, and ways to fly them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from flight import messages
from flight.interface import ClockReading, Innovation, Mode, States
from flight.messages import DRO_A, LEO
from flight.task import Task
from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.ops.flights.direct import deputy_configuration, fly_direct
from ground_sim.sim.peers.chief import ChiefNode, Upload
from ground_sim.sim.peers.leo import LeoNode, signals
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.versions import WITHOUT_LEARNING
from ground_sim.sim.truth.world import generate

FILTERS = ("differential", "joint")


@dataclass(frozen=True)
class Inputs:
    configuration: dict
    frames: list  # Each cycle's, from the LEO and from DRO-A.
    relative: np.ndarray  # The truth, by cycle.
    clock_s: np.ndarray | None = None

    def task(self, filter_name="differential", **settings):
        task = Task()
        task.command("configure", self.configuration | {"filter": filter_name} | settings)
        return task

    def fly(self, task, first, stop):
        """Feed those cycles in order. Returns the last solution."""
        return [cycle(task, *frames) for frames in self.frames[first:stop]][-1]

    def error_m(self, solution):
        return np.linalg.norm(solution.states["relative"][:3] - self.relative[solution.cycle, :3])


def frames_of(scenario, world):
    """Each cycle's lists of frames, from the LEO and from DRO-A."""
    leo, chief = LeoNode(scenario, True), ChiefNode(scenario, Upload.draw(scenario, world), True)
    for signal in signals(scenario, world):
        cycle, to_chief, from_leo = leo.step(signal)
        from_chief = chief.step(to_chief)[0]
        if cycle >= 0:
            yield from_leo, from_chief


@cache
def real_inputs(interval_s=10, days=2):
    """The near pair as real spacecraft, with dual ranges. A cycle has lists of frames."""
    overrides = {"days": days, "warmup_days": 0.5, "link.interval_s": interval_s, "seed": 1001}
    scenario = load_scenario("near-flight", overrides | WITHOUT_LEARNING)
    world, flown = generate(scenario), slice(scenario.warmup_cycles, None)
    configuration, frames = deputy_configuration(scenario, world), list(frames_of(scenario, world))
    return Inputs(
        configuration, frames, world.relative_states()[flown], world.clocks_s["dro_b"][flown]
    )


@cache
def clean_inputs():
    """A day of the near pair, with a range and a GNSS fix in every cycle."""
    overrides = {"days": 1, "warmup_days": 0.5, "link.occultation": False, "gnss.enabled": True}
    scenario = load_scenario("near", overrides | {"seed": 1001})
    world = generate(scenario)
    frames = [(from_leo, from_chief) for [from_leo], [from_chief] in frames_of(scenario, world)]
    relative = world.relative_states()[scenario.warmup_cycles :]
    configuration = deputy_configuration(scenario, world) | {"estimates_every_cycles": 0}
    return Inputs(configuration, frames, relative)


class Published:
    def __init__(self, frame):
        solution = messages.decode(frame)
        self.frame, self.cycle, self.mode = frame, solution.sequence, Mode(solution.mode).label
        self.state_bytes = solution.states
        self.states = np.frombuffer(solution.states, States.dtype)[0] if solution.states else None
        self.innovations = np.frombuffer(solution.innovations, Innovation.dtype)

    @property
    def clock(self):
        return np.frombuffer(messages.appended(self.frame)[0], ClockReading.dtype)[0]

    def covariance(self, which="relative"):
        return unpacked(self.states[f"{which}_covariance"])

    @property
    def sigma_m(self):
        return np.sqrt(np.trace(self.covariance()[:3, :3]))


def unpacked(triangle):
    size = int(np.sqrt(2 * len(triangle)))
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = triangle
    return matrix + np.tril(matrix, -1).T


def is_positive_definite(covariance):
    sigmas = np.sqrt(np.diag(covariance))
    return np.linalg.eigvalsh(covariance / np.outer(sigmas, sigmas)).min() > 0


def cycle(task, from_leo=None, from_chief=None):
    for link, frame in ((LEO, from_leo), (DRO_A, from_chief)):
        for each in [frame] if isinstance(frame, bytes) else frame or ():
            task.receive(link, each)
    return Published(task.cycle())


def altered(frame, **fields):
    return messages.encode(messages.decode(frame)._replace(**fields))


def longer(frame, by_m):
    return altered(frame, range_m=messages.decode(frame).range_m + by_m)


def event_names(task):
    heard = map(messages.decode, task.take_events())
    return [each.name for each in heard if type(each) is messages.Event]


def fates(task):
    return {fate: count for fate, count in task.housekeeping()["fates"].items() if count}


def fly_scenario(name, overrides, filters=FILTERS):
    """Returns the world and, for each filter, its scenario, telemetry and errors."""
    flights = [(load_scenario(name, overrides | {"filter.name": f}), Telemetry()) for f in filters]
    world = generate(flights[0][0])
    fly_direct(flights, world)
    return world, [
        (each, heard, Assessment(Outcome.simulated(each, world, heard)).errors)
        for each, heard in flights
    ]

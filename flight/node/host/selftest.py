"""`dronav-flight --self-test`: answers known in closed form, and what on this host hurts timing."""

import math
import platform
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flight import messages
from flight.compiler.arrays import Floats
from flight.core.codes import NavPlace
from flight.core.constants import NAV_STATES, SPEED_OF_LIGHT_M_S
from flight.messages import DRO_A, LEO, NavState, Range, Solution
from flight.node.host import realtime
from flight.node.host.findings import Finding, host_findings
from flight.node.host.throttling import polling_throttling
from flight.node.host.warmup import EARTH_GM_M3_S2, STEP_NS, kepler_table, warm_up
from flight.task import Task


class Circle(NamedTuple):
    """A circular orbit about a spherical Earth, whose ascending node is on the x axis."""

    radius_m: float
    inclination_rad: float
    phase_rad: float  # This is the argument of latitude at time zero.


LOW = Circle(radius_m=7.5e6, inclination_rad=1.2, phase_rad=0.0)
CHIEF = Circle(radius_m=3.8e8, inclination_rad=0.0, phase_rad=1.0)
DEPUTY = Circle(radius_m=3.8002e8, inclination_rad=1e-4, phase_rad=1.0001)
_CYCLES = 1440
_LABELS = {True: "good", False: "WARN", None: "note"}
_KNOWN_FRAME = bytes.fromhex("97010100070acb3ff8000000000000c400ce")


def circling(orbit: Circle, times_s: Floats) -> Floats:
    """The position and velocity on the orbit, with a row for each time."""
    radius_m, inclination_rad, phase_rad = orbit
    rate_rad_s = math.sqrt(EARTH_GM_M3_S2 / radius_m**3)
    angles_rad = (phase_rad + rate_rad_s * times_s)[:, None]
    cos, sin = np.cos(angles_rad), np.sin(angles_rad)
    # These are the positions at the ascending node, and a quarter of a turn later.
    node = radius_m * np.array([1.0, 0.0, 0.0])
    apex = radius_m * np.array([0.0, math.cos(inclination_rad), math.sin(inclination_rad)])
    return np.hstack([cos * node + sin * apex, rate_rad_s * (cos * apex - sin * node)])


def light_time_ranges_m(receiver: Circle, times_s: Floats) -> Floats:
    """The ranges from the low orbit that are received at these times, found by iteration."""
    positions_m = circling(receiver, times_s)[:, :3]
    ranges_m = np.zeros(len(times_s))
    for _ in range(4):
        sources_m = circling(LOW, times_s - ranges_m / SPEED_OF_LIGHT_M_S)[:, :3]
        ranges_m = np.linalg.norm(positions_m - sources_m, axis=1)
    return ranges_m


def _miss_m(filter_name: str, guess_error_m: float, with_ranges: bool) -> float:
    """How far from the closed form the relative position is, after a day."""
    times_s = np.arange(_CYCLES + 1) * STEP_NS / 1e9
    chief, deputy, leo = (circling(orbit, times_s) for orbit in (CHIEF, DEPUTY, LOW))
    ranges_a_m, ranges_b_m = (light_time_ranges_m(o, times_s).tolist() for o in (CHIEF, DEPUTY))
    task = Task()
    state = np.zeros(NAV_STATES)
    configuration = {
        "table": kepler_table().to_bytes(),
        "first_epoch_ns": 0,
        "guess": (deputy[0] - chief[0] + np.repeat([guess_error_m, 0.0], 3)).tolist(),
        "filter": filter_name,
        "area_to_mass_m2_kg": [0.0] * 3,
        "range_sigma_m": 0.01,
        "leo_acceleration_sigma_m_s2": [1e-9] * 3,
    }
    task.command("configure", configuration)
    covariance = bytes(messages.NAV_COVARIANCE_BYTES)
    for cycle in range(len(times_s)):
        epoch_ns = cycle * STEP_NS
        state[:6] = chief[cycle]
        state[NavPlace.LEO_ORBIT : NavPlace.LEO_ORBIT + 6] = leo[cycle]
        nav_state = NavState(DRO_A, cycle, epoch_ns, state.tobytes(), covariance, epoch_ns)
        if with_ranges:
            nav_state = nav_state._replace(range_m=ranges_a_m[cycle])
            task.receive(LEO, messages.encode(Range(LEO, cycle, epoch_ns, ranges_b_m[cycle])))
        task.receive(DRO_A, messages.encode(nav_state))
        solution = messages.decode(task.cycle())
    if not isinstance(solution, Solution) or not solution.states:
        return math.inf
    return math.dist(np.frombuffer(solution.states)[:3], (deputy[-1] - chief[-1])[:3])


def known_answers() -> Iterator[tuple[str, bool]]:
    """A description of each check, and whether it passed."""
    frame = messages.encode(Range(LEO, 7, 10, 1.5))
    yield "a message has the documented bytes", frame.startswith(_KNOWN_FRAME)
    miss_m = _miss_m("differential", 0.0, with_ranges=False)
    yield f"a day's coast follows Kepler: {miss_m:.1e} m off", miss_m < 1e-3
    for name in ("differential", "joint"):
        miss_m = _miss_m(name, 500.0, with_ranges=True)
        yield f"the {name} filter finds a known orbit: {miss_m:.1e} m off", miss_m < 0.1


def self_test() -> int:
    """Prints each finding. Only a wrong answer fails; poor timing is a warning."""
    print(f"dronav-flight on {platform.machine()}, Python {platform.python_version()}", flush=True)
    throttled_by: set[str] = set()
    with polling_throttling(lambda causes: throttled_by.update(causes or ())):
        warm_up()
        answers = list(known_answers())
    for text, is_right in answers:
        print(f"{'pass' if is_right else 'FAIL'}  {text}")
    setup = realtime.prepare(realtime.last_core(), realtime.DEFAULT_PRIORITY, is_dedicated=True)
    findings = list(host_findings(throttled_by=throttled_by))
    for step, outcome in setup.items():
        findings.append(Finding(f"{step}: {outcome}", is_good=not realtime.has_failed(outcome)))
    for finding in findings:
        print(f"{_LABELS[finding.is_good]}  {finding.text}")
    return 0 if all(is_right for _, is_right in answers) else 1

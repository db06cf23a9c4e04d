"""Tells a clock's step from a burn, by the run of gated innovations that either one causes.

A step moves every range by the same amount. A burn makes a ramp, but a gap in the ranges can hide
the ramp's start, and what is left then looks like a step. The two differ in the slope since the
gap: after a burn it is steep enough to have built the offset up within the gap.
"""

import math

from flight.compiler.jit import kernel
from flight.compiler.records import Records
from flight.core.constants import NONE
from flight.core.state.memory import Monitor
from flight.core.state.plan import Path

_LEAST_USED = 20  # This many innovations must have fitted before the run.
_SHORTEST_RUN = 4
_STEP_SIGMAS, _CHANGE_SIGMAS = 15.0, 3.0
# An orbit's error does not grow along a straight line, so its slope now may be this much too small.
_SLOPE_MARGIN = 10.0
# The LEO's orbit swings the line of sight by about this much, which shows errors across that line.
_SWING_RAD = 0.04
_LONGEST_WAIT_S = 3 * 3600.0  # This is two of those orbits.


@kernel
def _gap_s(monitor: Monitor) -> float:
    return monitor.run_began_s - monitor.used_s


@kernel
def _run_s(monitor: Monitor) -> float:
    return monitor.tested_s - monitor.run_began_s


@kernel
def _built_in_gap_m(monitor: Monitor) -> tuple[float, float]:
    """The least and the most offset that the run's slope could have built up before it began."""
    gap_over_run = max(_gap_s(monitor) / _run_s(monitor), 1.0)
    # After a gap the innovations' sigma is mostly the state's error, which changes only slowly.
    jitter_m = math.sqrt(monitor.run_jitter_m2 / (monitor.run_length - 1))
    drift_m = monitor.run_sigma_m * (1.0 / gap_over_run + _SWING_RAD)
    by_chance_m = _CHANGE_SIGMAS * min(math.hypot(jitter_m, drift_m), monitor.run_sigma_m)
    change_m, scale = abs(monitor.latest_m - monitor.run_first_m), _SLOPE_MARGIN * gap_over_run
    return scale * (change_m - by_chance_m), scale * (change_m + by_chance_m)


@kernel
def step_m(monitor: Monitor) -> float:
    """The size of a step in a measurement that had been fitting, or zero if it made none."""
    if monitor.used < _LEAST_USED or monitor.run_length < _SHORTEST_RUN:
        return 0.0
    least_built_m, _ = _built_in_gap_m(monitor)
    is_step = abs(monitor.run_first_m) > max(_STEP_SIGMAS * monitor.run_sigma_m, least_built_m)
    return monitor.run_first_m if is_step else 0.0


@kernel
def awaits_evidence(monitor: Monitor) -> bool:
    """Whether what looks like a step could still be a burn, which a longer run would show."""
    if not step_m(monitor) or _run_s(monitor) >= min(_gap_s(monitor), _LONGEST_WAIT_S):
        return False
    _, most_built_m = _built_in_gap_m(monitor)
    return most_built_m > abs(monitor.run_first_m)


@kernel
def clock_step_m(monitors: Records[Monitor], path: Path) -> float:
    """How far a path shows its DRO's clock to have stepped ahead, or zero.

    A clock moves the ranges that it receives and those that it sends in opposite directions. So if
    both have been measured since, and they have not moved so, the cause is no clock.
    """
    monitor = monitors[path.index]
    size_m = step_m(monitor)
    if path.reverse != NONE:
        reverse = monitors[path.reverse]
        is_measured_since = reverse.used > 0 and reverse.tested_s > monitor.run_began_s
        if is_measured_since and abs(reverse.latest_m + size_m) > 0.5 * abs(size_m):
            return 0.0
    return path.clock_share * size_m

"""Screens the numbers in a message. A check returns the fate of a flawed one, or ACCEPTABLE."""

import math

from flight.compiler.arrays import Floats
from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import kernel
from flight.core.codes import Fate, MessageKind, NavPlace
from flight.core.constants import (
    AXES,
    EARTH_RADIUS_M,
    LONGEST_RANGE_M,
    NAV_COVARIANCE_TERMS,
    NAV_STATES,
    NONE,
)
from flight.core.intake.message import FIX_FLOATS, TAGGED_BYTES, Message
from flight.core.math.packed import place_of
from flight.core.math.vector import Motion, motion_of, norm
from flight.core.state.plan import Plan

ACCEPTABLE = Fate.FILED  # Nothing stands in the way of filing it.

_FARTHEST_M = LONGEST_RANGE_M
_FASTEST_M_S = 1e5
_LARGEST_FACTOR = 1e3  # This bounds a Cr, and the scale of the air's density.
_LEAST_FIX_SIGMA_M = 1e-6
_LARGEST_SQUARED_CORRELATION = 1.000001  # This leaves room for the sender's rounding.
_DOUBLE_BYTES = 8


@kernel
def path_of(plan: Plan, measurement: int) -> int:
    """The link table's row for a code from the wire, or NONE."""
    return int(plan.path_of[measurement]) if 0 <= measurement < len(plan.path_of) else NONE


@kernel
def _total_size(numbers: Floats) -> float:
    """The sum of some numbers' sizes, which is a NaN if any of them is not finite."""
    total = 0.0
    for index in range(len(numbers)):
        total += abs(numbers[index]) + 0.0 * numbers[index]
    return total


@kernel
def _is_orbit(motion: Motion) -> bool:
    is_in_space = EARTH_RADIUS_M < norm(motion.position) < _FARTHEST_M
    return is_in_space and 0.0 < norm(motion.velocity) < _FASTEST_M_S


@kernel
def _is_covariance(packed: Floats) -> bool:
    """Whether no variance is negative, and no correlation is beyond one."""
    variances, flaws = stack_floats(NAV_STATES), 0
    for i in range(NAV_STATES):
        row = packed[place_of(i, 0) :]
        variances[i] = row[i]
        for j in range(i):
            if row[j] ** 2 > _LARGEST_SQUARED_CORRELATION * row[i] * variances[j]:
                flaws += 1
        if row[i] < 0.0:
            flaws += 1
    return flaws == 0


@kernel
def _check_nav_state(state: Floats, covariance: Floats) -> Fate:
    size_m, variance_m2 = _total_size(state), _total_size(covariance)
    if math.isnan(size_m + variance_m2):
        return Fate.NON_FINITE
    dro_cr, leo_cr = state[NavPlace.DRO_CR], state[NavPlace.LEO_CR]
    is_plausible = (
        size_m <= 4.0 * _FARTHEST_M
        and variance_m2 <= _FARTHEST_M**2
        and _is_orbit(motion_of(state[NavPlace.DRO_ORBIT :]))
        and _is_orbit(motion_of(state[NavPlace.LEO_ORBIT :]))
        and max(abs(dro_cr), abs(leo_cr), abs(state[NavPlace.LEO_DENSITY])) <= _LARGEST_FACTOR
        and _is_covariance(covariance)
    )
    return ACCEPTABLE if is_plausible else Fate.IMPLAUSIBLE


@kernel
def _check_ranges(plan: Plan, message: Message, cycle_ns: int, window_ns: int) -> Fate:
    """Each must be on a path that its link carries, and have its tag within the cycle's window."""
    if message.ranges_bytes % TAGGED_BYTES:
        return Fate.MALFORMED
    for each in message.ranges[: message.ranges_bytes // TAGGED_BYTES]:
        index = path_of(plan, each.measurement)
        is_listed = index != NONE and plan.paths[index].carrier != NONE
        if not is_listed and message.kind == MessageKind.NAV_STATE:
            continue  # The nav state is still wanted, so only its range is dropped, as surplus.
        if not is_listed or plan.paths[index].carrier != message.source:
            return Fate.UNEXPECTED
        if not math.isfinite(each.range_m):
            return Fate.NON_FINITE
        is_timely = cycle_ns - window_ns <= each.epoch_ns <= cycle_ns + window_ns
        if not (is_timely and plan.paths[index].least_m < each.range_m < LONGEST_RANGE_M):
            return Fate.IMPLAUSIBLE
    return ACCEPTABLE


@kernel
def _check_fix(message: Message) -> Fate:
    if not message.fix_bytes:
        return ACCEPTABLE
    if message.fix_bytes != _DOUBLE_BYTES * FIX_FLOATS:
        return Fate.MALFORMED
    if math.isnan(_total_size(message.fix)):
        return Fate.NON_FINITE
    for number_m in message.fix:
        if abs(number_m) >= _FARTHEST_M:
            return Fate.IMPLAUSIBLE
    return ACCEPTABLE if message.fix[AXES] >= _LEAST_FIX_SIGMA_M else Fate.IMPLAUSIBLE


@kernel
def screen(plan: Plan, message: Message, cycle_ns: int, window_ns: int) -> Fate:
    """Check a message for the cycle at `cycle_ns`. One that is right but empty is a MARK."""
    is_nav_state = message.kind == MessageKind.NAV_STATE
    if is_nav_state and (
        message.state_bytes != _DOUBLE_BYTES * NAV_STATES
        or message.covariance_bytes != _DOUBLE_BYTES * NAV_COVARIANCE_TERMS
    ):
        return Fate.MALFORMED
    fate = _check_ranges(plan, message, cycle_ns, window_ns)
    if fate == ACCEPTABLE:
        fate = _check_fix(message)
    if fate != ACCEPTABLE:
        return fate
    if not is_nav_state:
        return ACCEPTABLE if message.ranges_bytes else Fate.MARK
    if message.epoch_ns != cycle_ns:
        return Fate.IMPLAUSIBLE
    return _check_nav_state(message.state, message.covariance)

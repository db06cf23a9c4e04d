"""Checks the numbers in a message. A check returns the fate of a flawed one, or SOUND."""

import math

from flight.compiler.arrays import Floats, Record, Records
from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import kernel
from flight.core.dynamics.atmosphere import EARTH_RADIUS_M
from flight.core.intake.fates import IMPLAUSIBLE, MALFORMED, MARKED, NON_FINITE, SOUND, UNEXPECTED
from flight.core.intake.wire import MARK, NAV_STATE, RANGES
from flight.core.layout import CR, DENSITY, LEO, NAV_STATES, TAGGED_RANGE
from flight.core.math.vector import motion_of, norm
from flight.core.names import MEASUREMENT_NAMES

_FARTHEST_M = 1e10
_FASTEST_M_S = 1e5
_LARGEST_FACTOR = 1e3  # Of Cr and of the density's scale.
_LEAST_FIX_SIGMA_M = 1e-6
# The ranges that each link may bring, as bits: DRO-A relays its own, and the rest are the LEO's.
_CARRIED = tuple(
    sum(1 << MEASUREMENT_NAMES.index(name) for name in names)
    for names in (("range_b", "return_a", "return_b"), ("range_a",))
)
TAGGED_BYTES = TAGGED_RANGE.itemsize


@kernel
def _check_nav_state(state: Floats, covariance: Floats) -> int:
    size_m, variance_m2, zero = 0.0, 0.0, 0.0
    for index in range(len(state)):
        zero += 0.0 * state[index]
        size_m += abs(state[index])
    for index in range(len(covariance)):
        zero += 0.0 * covariance[index]
        variance_m2 += abs(covariance[index])
    if math.isnan(zero):
        return NON_FINITE
    if size_m > 4.0 * _FARTHEST_M or variance_m2 > _FARTHEST_M**2:
        return IMPLAUSIBLE
    for orbit in (state[:], state[LEO:]):
        r, v = motion_of(orbit)
        if not EARTH_RADIUS_M < norm(r) < _FARTHEST_M:
            return IMPLAUSIBLE
        if not 0.0 < norm(v) < _FASTEST_M_S or abs(orbit[CR]) > _LARGEST_FACTOR:
            return IMPLAUSIBLE
    if abs(state[LEO + DENSITY]) > _LARGEST_FACTOR:
        return IMPLAUSIBLE
    variances, is_sound = stack_floats(NAV_STATES), True
    for i in range(NAV_STATES):
        row = covariance[i * (i + 1) // 2 :]
        variances[i] = row[i]
        for j in range(i):  # No correlation is beyond one.
            is_sound &= row[j] * row[j] <= 1.000001 * row[i] * variances[j]
        is_sound &= row[i] >= 0.0
    return SOUND if is_sound else IMPLAUSIBLE


@kernel
def _check_ranges(tagged: Records, first_ns: int, last_ns: int, carried: int) -> int:
    """`carried` has a bit for each measurement that this link may bring."""
    for row in range(len(tagged)):
        each = tagged[row]
        if not (0 <= each.measurement < 63 and carried >> each.measurement & 1):
            return UNEXPECTED
        if not math.isfinite(each.range_m):
            return NON_FINITE
        if not (0.0 < each.range_m < _FARTHEST_M and first_ns <= each.epoch_ns <= last_ns):
            return IMPLAUSIBLE
    return SOUND


@kernel
def _check_fix(message: Record) -> int:
    if message.fix_bytes != 8 * len(message.fix):
        return MALFORMED if message.fix_bytes else SOUND
    is_finite, is_near = True, message.fix[3] >= _LEAST_FIX_SIGMA_M
    for index in range(len(message.fix)):
        is_finite &= math.isfinite(message.fix[index])
        is_near &= abs(message.fix[index]) < _FARTHEST_M
    return SOUND if is_near else IMPLAUSIBLE if is_finite else NON_FINITE


@kernel
def flaw_of(message: Record, offset_ns: int, window_ns: int) -> int:
    """`offset_ns` is its epoch less its cycle's. The window is for ranges with own tags."""
    of_fix = _check_fix(message)
    if message.kind == RANGES:
        count, cycle_ns = message.ranges_bytes // TAGGED_BYTES, message.epoch_ns - offset_ns
        if message.ranges_bytes % TAGGED_BYTES:
            return MALFORMED
        first_ns, last_ns = cycle_ns - window_ns, cycle_ns + window_ns
        flaw = _check_ranges(message.ranges[:count], first_ns, last_ns, _CARRIED[message.source])
        return flaw or of_fix or (SOUND if count else MARKED)
    state, covariance = message.state[:], message.covariance[:]
    sizes = message.state_bytes, message.covariance_bytes
    if message.kind == NAV_STATE and sizes != (8 * len(state), 8 * len(covariance)):
        return MALFORMED
    if message.has_range:
        if of_fix or not math.isfinite(message.range_m):
            return of_fix or NON_FINITE
        is_timely = abs(message.range_epoch_ns - message.epoch_ns) <= window_ns
        if not (0.0 < message.range_m < _FARTHEST_M and is_timely):
            return IMPLAUSIBLE
    if message.kind == NAV_STATE:
        return IMPLAUSIBLE if offset_ns else _check_nav_state(state, covariance)
    return MARKED if message.kind == MARK else SOUND

"""Reduces a cycle's ranges on one path to one measurement, which is called a normal point.

Each range is modelled at its own tag, and the residuals are averaged. To a linear filter the mean
is worth all of them, but for their slope across the cycle, and it costs one update.
"""

import numpy as np

from flight.compiler.arrays import Floats, Record, Records
from flight.compiler.jit import inlined, kernel
from flight.core.dynamics.arc import gravity_partials, impulse_sign, motion_at
from flight.core.math.vector import ZERO, Motion, dot, norm, set_vector, vector_of
from flight.core.observations.light_time import SPEED_OF_LIGHT_M_S, shapiro_delay_m, signal_path_m

# The error of a burn is in the state's error too, so as noise it counts for more than its size.
_BURN_NOISE_MARGIN = 3.0

# One range, as modelled. Offsets are from the cycle's epoch, in TT.
MODELLED_RANGE = np.dtype(
    [
        ("residual_m", "f8"),
        ("weight", "f8"),  # Its share of the normal point.
        ("offset_s", "f8"),  # Of its tag.
        ("dro_offset_s", "f8"),  # When the signal was at each end.
        ("leo_offset_s", "f8"),
        ("line_of_sight", "f8", 3),  # The unit vector from the LEO to the DRO.
        ("path_m", "f8"),
        ("rate_m_s", "f8"),
    ]
)


@inlined
def trace_signal(
    model: Record,
    sky: Floats,
    leo_arc: Record,
    dro_arc: Record,
    is_return: bool,
    heard_s: float,
    has_shapiro_delay: bool,
    modelled: Record,
) -> float:
    """Solve the light time of a signal that was received at the offset `heard_s`.

    Fills in the geometry of `modelled`, and returns the light time times c, in m.
    """
    leo, dro = motion_at(model, sky, leo_arc, heard_s), motion_at(model, sky, dro_arc, heard_s)
    path_m = dro.position - leo.position
    if is_return:
        for _ in range(2):  # Each pass gains a factor of c/v, over 100,000 for a DRO.
            dro = motion_at(model, sky, dro_arc, heard_s - norm(path_m) / SPEED_OF_LIGHT_M_S)
            path_m = dro.position - leo.position
    else:
        path_m = signal_path_m(model, leo, dro.position)
    length_m = norm(path_m)
    direction, sent_s = path_m / length_m, heard_s - length_m / SPEED_OF_LIGHT_M_S
    set_vector(modelled.line_of_sight[:], direction)
    modelled.path_m, modelled.rate_m_s = length_m, dot(direction, dro.velocity - leo.velocity)
    modelled.dro_offset_s = sent_s if is_return else heard_s
    modelled.leo_offset_s = heard_s if is_return else sent_s
    if has_shapiro_delay:
        return length_m + shapiro_delay_m(model, dro.position - path_m, dro.position)
    return length_m


@kernel
def _middle_m(residuals_m: Floats) -> float:
    """The median. Of two middle values it takes the one nearer to zero, and not their mean."""
    count, middle_m = len(residuals_m), np.inf
    for candidate_m in residuals_m:
        below = above = 0
        for other_m in residuals_m:
            if other_m < candidate_m:
                below += 1
            elif other_m > candidate_m:
                above += 1
        if 2 * max(below, above) <= count and abs(candidate_m) < abs(middle_m):
            middle_m = candidate_m
    return middle_m


@kernel
def weigh(residuals_m: Floats, limit_m: float, weights: Floats) -> None:
    """Give equal weights that sum to one, but none to a residual that is far from the median."""
    low_m = high_m = middle_m = residuals_m[0]
    for residual_m in residuals_m:
        low_m, high_m = min(low_m, residual_m), max(high_m, residual_m)
    if high_m - low_m > limit_m:
        middle_m = _middle_m(residuals_m)
    kept = 0.0
    for index, residual_m in enumerate(residuals_m):
        weights[index] = 0.0 if abs(residual_m - middle_m) > limit_m else 1.0
        kept += weights[index]
    for index in range(len(residuals_m)):
        weights[index] /= kept


@inlined
def average(modelled_ranges: Records, point: Record) -> None:
    """Make `point` the weighted mean. Its `weight` is its variance over that of one range."""
    residual_m = squares = offset_s = dro_offset_s = path_m = rate_m_s = 0.0
    direction = ZERO
    for index in range(len(modelled_ranges)):
        each = modelled_ranges[index]
        weight = each.weight
        residual_m += weight * each.residual_m
        squares += weight * weight
        offset_s += weight * each.offset_s
        dro_offset_s += weight * each.dro_offset_s
        path_m += weight * each.path_m
        rate_m_s += weight * each.rate_m_s
        direction = direction + weight * vector_of(each.line_of_sight[:])
    point.residual_m, point.weight, point.offset_s = residual_m, squares, offset_s
    point.dro_offset_s, point.path_m, point.rate_m_s = dro_offset_s, path_m, rate_m_s
    set_vector(point.line_of_sight[:], direction)


@inlined
def orbit_partials(
    model: Record, sky: Floats, arc: Record, modelled_ranges: Records, is_leo: bool
) -> Motion:
    """The normal point's partials by the position and velocity of one end, at the epoch."""
    by_position = by_velocity = ZERO
    sign = -1.0 if is_leo else 1.0  # The line of sight points away from the LEO.
    half_square_s2 = sixth_cube_s3 = 0.0
    for index in range(len(modelled_ranges)):
        each = modelled_ranges[index]
        offset_s = each.leo_offset_s if is_leo else each.dro_offset_s
        away = sign * each.weight * vector_of(each.line_of_sight[:])
        by_position, by_velocity = by_position + away, by_velocity + offset_s * away
        half_square_s2 += each.weight * offset_s**2 / 2.0
        sixth_cube_s3 += each.weight * offset_s**3 / 6.0
    of_gravity = gravity_partials(model, sky, arc, by_position, half_square_s2, sixth_cube_s3)
    return Motion(by_position, by_velocity) + of_gravity


@kernel
def burn_noise_m2(dro_arc: Record, modelled_ranges: Records) -> float:
    """What the errors of burns between the ranges and the cycle's epoch add to the normal point.

    The partials take the state's error straight to each range, as if no burn lay between them.
    """
    noise_m2 = 0.0
    for number in range(dro_arc.impulse_count):
        impulse, lever_s = dro_arc.impulses[number], 0.0
        for index in range(len(modelled_ranges)):
            each = modelled_ranges[index]
            since_s = each.dro_offset_s - impulse.offset_s
            lever_s += each.weight * impulse_sign(impulse, each.dro_offset_s) * since_s
        noise_m2 += (_BURN_NOISE_MARGIN * impulse.sigma_m_s * lever_s) ** 2
    return noise_m2

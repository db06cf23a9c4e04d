"""Finds a burn or a push that nobody announced, long before it could raise an alarm.

A burn moves a DRO away from its estimate. The innovations of all its paths then follow the
partials of those paths by its position, whichever way the signals run, which a clock or a delay
cannot make them do. So each DRO has fading sums of H'v/s and of their variance, where v is an
innovation and s its variance. For a consistent filter, the squared length of the first in terms of
the second is chi-squared with three degrees of freedom. This is the generalised likelihood ratio
test (Willsky and Jones, 1976) for a shift of the position.

A shift along the line of sight shows within an hour. One across it shows only as the LEO's orbit
swings that line, so there are sums with a short memory and with a long one.
"""

import math

import numpy as np

from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import kernel
from flight.core.constants import AXES
from flight.core.math.packed import factor_covariance, place_of
from flight.core.math.vector import Vector, dot
from flight.core.state.memory import ShiftWatch

MEMORIES_S = np.array([1200.0, 14_400.0])
CHI_SQUARED_LIMIT = 30.0  # A consistent filter exceeds this less than once in a year.
_CLIP_SIGMA = 3.0
_PACKED = AXES * (AXES + 1) // 2
_LARGEST_SHIFT_M = 300.0  # A direction in which even this would not show is not tested.


@kernel
def watch_innovation(
    watch: ShiftWatch, partials: Vector, normalised: float, sigma_m: float
) -> None:
    """Add an innovation that has passed the gate, with its partials by the DRO's position."""
    clipped = min(max(normalised, -_CLIP_SIGMA), _CLIP_SIGMA)
    h = partials / sigma_m
    for memory in range(len(MEMORIES_S)):
        for i in range(AXES):
            watch.sums[memory, i] += h[i] * clipped
            for j in range(i + 1):
                watch.variances[memory, place_of(i, j)] += h[i] * h[j]


@kernel
def fade(watch: ShiftWatch, step_s: float) -> None:
    for memory in range(len(MEMORIES_S)):
        fading = math.exp(-step_s / MEMORIES_S[memory])
        for i in range(AXES):
            watch.sums[memory, i] *= fading
        for place in range(_PACKED):
            watch.variances[memory, place] *= fading**2


@kernel
def clear_watch(watch: ShiftWatch) -> None:
    watch.sums.fill(0.0)
    watch.variances.fill(0.0)


@kernel
def chi_squared(watch: ShiftWatch, memory: int) -> float:
    """The test's statistic, s' C^-1 s, by way of Cholesky's factor of C."""
    variances, root = stack_floats(_PACKED), stack_floats(_PACKED)
    for place in range(_PACKED):
        variances[place] = watch.variances[memory, place]
    for i in range(AXES):
        variances[place_of(i, i)] += 1.0 / _LARGEST_SHIFT_M**2
    factor_covariance(variances, AXES, root)
    sums = watch.sums[memory]
    x = sums[0] / root[0]
    y = (sums[1] - root[1] * x) / root[2]
    z = (sums[2] - root[3] * x - root[4] * y) / root[5]
    return dot(Vector(x, y, z), Vector(x, y, z))

"""Square-root Kalman algebra, with no knowledge of orbits.

The covariance is held as `root @ root.T`, so rounding can never make it indefinite, and it spans
twice the range of scales that the covariance itself could. Each column of `root` is one
independent source of error: noise is added by appending a column, and `compress` folds the
columns back into a lower triangle. Columns from `columns` onwards are always zero, and a root that
is square when it meets a measurement must be such a triangle.
"""

import math

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.compiler.fields import Limit, field
from flight.compiler.intrinsics import (
    add_to_row,
    clear_row,
    dot_rows,
    stack_floats,
)
from flight.compiler.jit import inlined, kernel, outlined
from flight.compiler.lanes import (
    LANES,
    lane,
    load_lanes,
    root_of_lanes,
    store_lanes,
)
from flight.compiler.records import Record, rounded_up
from flight.core.limits import STATE
from flight.core.math.reflections import reflect

# An estimate may have any size up to these, which bound the working space on the stack.
MAX_STATES = 128
MAX_COLUMNS = 2 * MAX_STATES
_LEAST_SPARE_COLUMNS = 44


class Estimate(Record):
    """A state vector, and a square root of its covariance."""

    size: int = field(limit=Limit(0, MAX_STATES))
    columns: int = field(limit=Limit(0, MAX_COLUMNS))  # These are in use.
    compressions: int  # Until the next one, each column stands for the same source of error.
    state: Floats = field("padded_states", limit=STATE)
    # This is the variance that the updates have taken out of each state. As the difference of two
    # variances it would often be lost in their rounding.
    variance_removed: Floats = field("padded_states", is_stored=False)
    projection: Floats = field("columns", is_stored=False)  # This is root' H' of the measurement.
    root: Floats = field("states", "columns", limit=STATE)


def estimate_sizes(states: int) -> dict[str, int]:
    """The sizes of an `Estimate`. Its spare columns hold all the noise of a usual step."""
    columns = rounded_up(states + max(states, _LEAST_SPARE_COLUMNS), 2 * LANES)
    return {"states": states, "padded_states": rounded_up(states, LANES), "columns": columns}


# Lifts the published variances just above their rounding, so that a covariance spanning more
# than sixteen orders of magnitude still has a Cholesky factor.
_DIAGONAL_MARGIN = 1.0 + 1e-13
_EARLIER = np.tri(LANES, k=-1)  # Row l picks the lanes before l.


@outlined
def clear(estimate: Estimate, size: int) -> None:
    """Make an estimate of this size with every state zero, and with no uncertainty."""
    estimate.size, estimate.columns = size, 0
    estimate.state.fill(0.0)
    estimate.variance_removed.fill(0.0)
    estimate.root.fill(0.0)


@inlined
def variance_of(estimate: Estimate, first: int, count: int) -> float:
    """The sum of the variances of a run of states."""
    total = 0.0
    for row in range(first, first + count):
        total += dot_rows(estimate.root[row], estimate.root[row], estimate.columns)
    return total


@kernel
def pack_rows(estimate: Estimate, rows: Ints, packed: Floats) -> None:
    """As `pack_covariance`, for some of the states in any order."""
    index = 0
    for i in range(len(rows)):
        for j in range(i + 1):
            packed[index] = dot_rows(
                estimate.root[rows[i]], estimate.root[rows[j]], estimate.columns
            )
            index += 1
        packed[index - 1] *= _DIAGONAL_MARGIN


@inlined
def pack_covariance(root: Floats, size: int, columns: int, packed: Floats) -> None:
    """Write the lower triangle of root @ root.T, row by row."""
    index = 0
    for i in range(size):
        for j in range(i + 1):
            packed[index] = dot_rows(root[i], root[j], columns)
            index += 1
        packed[index - 1] *= _DIAGONAL_MARGIN


@outlined
def compress(estimate: Estimate) -> None:
    """Make the root lower triangular without changing the covariance.

    That is quick if it was so a step ago, and no state moves with one that comes after it.
    """
    for row in range(estimate.size):
        reflect(estimate.root, row, estimate.size, estimate.columns)
    estimate.columns = estimate.size
    estimate.compressions += 1


@kernel
def new_column(estimate: Estimate) -> int:
    """The index of a zero column, for a new source of error."""
    if estimate.columns == len(estimate.projection):
        compress(estimate)
    estimate.columns += 1
    return estimate.columns - 1


@kernel
def widen(estimate: Estimate, first: int, count: int, sigma: float) -> None:
    """Add independent errors of one size to a run of states."""
    if sigma > 0.0:
        for row in range(first, first + count):
            column = new_column(estimate)
            estimate.root[row, column] = sigma


@kernel
def copy_error(estimate: Estimate, row: int, source: int, factor: float) -> None:
    """Make one state's error a multiple of another's, or of its own."""
    target, origin = estimate.root[row], estimate.root[source]
    for k in range(0, estimate.columns, LANES):
        store_lanes(target, k, factor * load_lanes(origin, k))


@kernel
def add_error(estimate: Estimate, row: int, source: int, factor: float) -> None:
    """Let one state's error flow into another: one entry of a transition matrix."""
    add_to_row(estimate.root[row], factor, estimate.root[source], estimate.columns)


@kernel
def transform(estimate: Estimate, first: int, matrix: Floats) -> None:
    """Map the errors of six consecutive states through the leading 6x6 of a matrix."""
    root = estimate.root[first:]
    for k in range(0, estimate.columns, LANES):
        x, y, z = load_lanes(root[0], k), load_lanes(root[1], k), load_lanes(root[2], k)
        u, v, w = load_lanes(root[3], k), load_lanes(root[4], k), load_lanes(root[5], k)
        for i in range(6):
            m = matrix[i]
            store_lanes(root[i], k, m[0] * x + m[1] * y + m[2] * z + m[3] * u + m[4] * v + m[5] * w)


@kernel
def begin_measurement(estimate: Estimate) -> None:
    """Begin a scalar measurement, whose partials `add_partial` will then give."""
    clear_row(estimate.projection, estimate.columns)


@inlined
def add_partial(estimate: Estimate, row: int, partial: float) -> None:
    """Give the measurement in hand one entry of its H."""
    add_to_row(estimate.projection, partial, estimate.root[row], estimate.columns)


@kernel
def innovation_variance(estimate: Estimate, noise_variance: float) -> float:
    """H P H' + R, for the measurement in hand."""
    projection = estimate.projection
    return float(noise_variance + dot_rows(projection, projection, estimate.columns))


def fuse_by_the_book(estimate: Estimate, innovation: float, noise_variance: float) -> None:
    """Carlson's (1973) update, as it is published. This is the definition of `fuse`.

    With S for the root and f = S'H', it works from the last column to the first, which keeps a
    lower triangle triangular. Alpha grows from R to the innovation's variance.
    """
    root, f = estimate.root[: estimate.size], estimate.projection
    gain, alpha = np.zeros(estimate.size), noise_variance
    for j in reversed(range(estimate.columns)):
        before, alpha = alpha, alpha + f[j] ** 2
        column = root[:, j].copy()
        root[:, j] = (before * column - f[j] * gain) / math.sqrt(before * alpha)
        gain += f[j] * column
    estimate.state[: estimate.size] += gain * innovation / alpha
    estimate.variance_removed[: estimate.size] += gain**2 / alpha


@outlined
def fuse(estimate: Estimate, innovation: float, noise_variance: float) -> None:
    """Fuse the measurement in hand. This is `fuse_by_the_book`, four columns at a time."""
    root, f, size = estimate.root, estimate.projection, estimate.size
    gains, alpha = stack_floats(MAX_STATES), noise_variance
    clear_row(gains, size)
    for k in range((estimate.columns - 1) // LANES * LANES, -1, -LANES):
        # Each lane is one column. It follows the columns in the later lanes, so it must see what
        # those have added to alpha and to the gain.
        f0, f1, f2, f3 = f[k], f[k + 1], f[k + 2], f[k + 3]
        w1 = f1 * load_lanes(_EARLIER[1], 0)
        w2 = f2 * load_lanes(_EARLIER[2], 0)
        w3 = f3 * load_lanes(_EARLIER[3], 0)
        own = load_lanes(f, k)
        before = f1 * w1 + f2 * w2 + f3 * w3 + alpha
        after = before + own * own
        per_mean = 1.0 / root_of_lanes(before * after)
        scale, share, alpha = before * per_mean, own * per_mean, lane(after, 0)
        top = k if estimate.columns == size else 0  # Above this row a triangle has only zeros.
        block, built = root[top:size, k:], gains[top:]
        for i in range(len(block)):
            row = block[i]
            gain = built[i] + row[1] * w1 + row[2] * w2 + row[3] * w3
            built[i] = lane(gain, 0) + row[0] * f0
            store_lanes(row, 0, scale * load_lanes(row, 0) - share * gain)
    state, removed = estimate.state, estimate.variance_removed
    for i in range(size):
        state[i] += innovation / alpha * gains[i]
        removed[i] += gains[i] ** 2 / alpha

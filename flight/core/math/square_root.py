"""Square-root Kalman algebra, with no knowledge of orbits.

The covariance is held as `root @ root.T`, so rounding can never make it indefinite, and it spans
twice the range of scales that the covariance itself could. Each column of `root` is one
independent source of error: noise is added by appending a column, and `compress` folds the
columns back into a lower triangle. Columns from `columns` onwards are always zero, and a root that
is square when it meets a measurement must be such a triangle.
"""

import math

import numpy as np

from flight.compiler.arrays import Floats, Ints, Record
from flight.compiler.intrinsics import (
    add_to_row,
    clear_row,
    copy_row,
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
from flight.core.math.reflections import reflect

MAX_STATES = 56
MAX_COLUMNS = 96

ESTIMATE = np.dtype(
    [
        ("size", "i8"),
        ("columns", "i8"),
        ("compressions", "i8"),  # Until the next, each column stands for the same source of error.
        ("state", "f8", MAX_STATES),
        ("padding", "f8", 5),  # So that no vector of a row straddles two cache lines.
        # The variance that updates have taken out of each state, since the last copy. As the
        # difference of two variances it would often be lost in their rounding.
        ("taken", "f8", MAX_STATES),
        ("projection", "f8", MAX_COLUMNS),  # root' h of the measurement in hand.
        ("root", "f8", (MAX_STATES, MAX_COLUMNS)),
    ]
)

# Lifts the published variances just above their rounding, so that a covariance spanning more
# than sixteen orders of magnitude still has a Cholesky factor.
_DIAGONAL_MARGIN = 1.0 + 1e-13
_EARLIER = np.tri(LANES, k=-1)  # Row l picks the lanes before l.


@outlined
def clear(estimate: Record, size: int) -> None:
    """Make an estimate of this size with every state zero, and with no uncertainty."""
    estimate.size, estimate.columns = size, 0
    estimate.state.fill(0.0)
    estimate.taken.fill(0.0)
    estimate.root.fill(0.0)


@kernel
def copy_estimate(target: Record, source: Record) -> None:
    """Copy an estimate, touching only the rows and columns that either one uses."""
    columns = max(target.columns, source.columns)
    for row in range(max(target.size, source.size)):
        target.state[row], target.taken[row] = source.state[row], 0.0
        copy_row(target.root[row], source.root[row], columns)
    target.size, target.columns = source.size, source.columns
    target.compressions = source.compressions


@kernel
def factor_covariance(packed: Floats, size: int, root: Floats) -> None:
    """Cholesky's factor of a packed lower triangle, packed alike. It may be semi-definite."""
    for i in range(size):
        row = i * (i + 1) // 2
        for j in range(i + 1):
            above = j * (j + 1) // 2
            rest = variance = packed[row + j]
            for k in range(j):
                rest -= root[row + k] * root[above + k]
            if i == j:
                root[row + j] = math.sqrt(rest) if rest > 1e-14 * variance else 0.0
            else:
                root[row + j] = rest / root[above + j] if root[above + j] > 0.0 else 0.0


@inlined
def variance_of(estimate: Record, first: int, count: int) -> float:
    """The sum of the variances of a run of states."""
    total = 0.0
    for row in range(first, first + count):
        total += dot_rows(estimate.root[row], estimate.root[row], estimate.columns)
    return total


@kernel
def pack_rows(estimate: Record, rows: Ints, packed: Floats) -> None:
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
def compress(estimate: Record) -> None:
    """Make the root lower triangular without changing the covariance.

    That is quick if it was so a step ago, and no state moves with one that comes after it.
    """
    for row in range(estimate.size):
        reflect(estimate.root[:], row, estimate.size, estimate.columns)
    estimate.columns = estimate.size
    estimate.compressions += 1


@kernel
def new_column(estimate: Record) -> int:
    """The index of a zero column, for a new source of error."""
    if estimate.columns == MAX_COLUMNS:
        compress(estimate)
    estimate.columns += 1
    return int(estimate.columns - 1)


@kernel
def widen(estimate: Record, first: int, count: int, sigma: float) -> None:
    """Add independent errors of one size to a run of states."""
    if sigma > 0.0:
        for row in range(first, first + count):
            column = new_column(estimate)
            estimate.root[row, column] = sigma


@kernel
def copy_error(estimate: Record, row: int, source: int, factor: float) -> None:
    """Make one state's error a multiple of another's, or of its own."""
    for k in range(estimate.columns):
        estimate.root[row, k] = factor * estimate.root[source, k]


@kernel
def add_error(estimate: Record, row: int, source: int, factor: float) -> None:
    """Let one state's error flow into another: one entry of a transition matrix."""
    add_to_row(estimate.root[row], factor, estimate.root[source], estimate.columns)


@kernel
def transform(estimate: Record, first: int, matrix: Floats) -> None:
    """Map the errors of six consecutive states through the leading 6x6 of a matrix."""
    root = estimate.root[first:]
    for k in range(0, estimate.columns, LANES):
        x, y, z = load_lanes(root[0], k), load_lanes(root[1], k), load_lanes(root[2], k)
        u, v, w = load_lanes(root[3], k), load_lanes(root[4], k), load_lanes(root[5], k)
        for i in range(6):
            m = matrix[i]
            store_lanes(root[i], k, m[0] * x + m[1] * y + m[2] * z + m[3] * u + m[4] * v + m[5] * w)


@kernel
def begin_measurement(estimate: Record) -> None:
    """Begin a scalar measurement, whose partials `add_partial` will then give."""
    clear_row(estimate.projection, estimate.columns)


@inlined
def add_partial(estimate: Record, row: int, partial: float) -> None:
    """Give the measurement in hand one entry of its H."""
    add_to_row(estimate.projection, partial, estimate.root[row], estimate.columns)


@kernel
def innovation_variance(estimate: Record, noise_variance: float) -> float:
    """H P H' + R, for the measurement in hand."""
    projection = estimate.projection
    return float(noise_variance + dot_rows(projection, projection, estimate.columns))


@outlined
def fuse(estimate: Record, innovation: float, noise_variance: float) -> None:
    """Fuse the measurement in hand by Carlson's (1973) update, which keeps a root triangular.

    From the last column to the first, each is scaled, and loses a share of the gain built so far.
    The loop is unrolled to take four columns at a time.
    """
    root, projection, size = estimate.root, estimate.projection, estimate.size
    gains, variance = stack_floats(MAX_STATES), noise_variance
    clear_row(gains, size)
    for k in range((estimate.columns - 1) // LANES * LANES, -1, -LANES):
        f0, f1, f2, f3 = projection[k], projection[k + 1], projection[k + 2], projection[k + 3]
        w1, w2, w3 = (
            f1 * load_lanes(_EARLIER[1], 0),
            f2 * load_lanes(_EARLIER[2], 0),
            f3 * load_lanes(_EARLIER[3], 0),
        )
        own = load_lanes(projection, k)
        before = f1 * w1 + f2 * w2 + f3 * w3 + variance
        after = before + own * own
        per_mean = 1.0 / root_of_lanes(before * after)
        scale, share, variance = before * per_mean, own * per_mean, lane(after, 0)
        top = k if estimate.columns == size else 0
        block, built = root[top:size, k:], gains[top:]
        for i in range(len(block)):
            row = block[i]
            gain = built[i] + row[1] * w1 + row[2] * w2 + row[3] * w3
            built[i] = lane(gain, 0) + row[0] * f0
            store_lanes(row, 0, scale * load_lanes(row, 0) - share * gain)
    per_variance = 1.0 / variance
    for i in range(size):
        estimate.state[i] += innovation * per_variance * gains[i]
        estimate.taken[i] += per_variance * gains[i] ** 2

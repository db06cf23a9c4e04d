"""Square-root Kalman algebra, with no knowledge of orbits.

The covariance is held as `root @ root.T`, so rounding can never make it indefinite, and it spans
twice the range of scales that the covariance itself could. Each column of `root` is one
independent source of error: noise is added by appending a column, and `compress` folds the
columns back into a lower triangle. Columns from `columns` onwards are always zero.
"""

import math

import numpy as np

from flight.common.arrays import Floats, Ints, Record
from flight.kernels.compiler.intrinsics import (
    add_to_row,
    clear_row,
    copy_row,
    dot_rows,
    stack_floats,
)
from flight.kernels.compiler.jit import inlined, kernel, outlined
from flight.kernels.compiler.lanes import LANES, all_lanes, load_lanes, store_lanes, sum_lanes

MAX_STATES = 56
MAX_COLUMNS = 96

ESTIMATE = np.dtype(
    [
        ("size", "i8"),
        ("columns", "i8"),
        ("compressions", "i8"),  # Until the next, each column stands for the same source of error.
        ("state", "f8", MAX_STATES),
        ("padding", "f8", 5),  # So that no vector of a row straddles two cache lines.
        ("projection", "f8", MAX_COLUMNS),  # root' h of the measurement in hand.
        ("root", "f8", (MAX_STATES, MAX_COLUMNS)),
    ]
)

# Lifts the published variances just above their rounding, so that a covariance spanning more
# than sixteen orders of magnitude still has a Cholesky factor.
_DIAGONAL_MARGIN = 1.0 + 1e-13
_LEAST_SQUARE = 1e-280  # Keeps a state that is known exactly from dividing by zero.
_TRIANGLE_FLOATS = MAX_STATES**2


@outlined
def clear(estimate: Record, size: int) -> None:
    estimate.size, estimate.columns = size, 0
    estimate.state.fill(0.0)
    estimate.root.fill(0.0)


@kernel
def copy_estimate(target: Record, source: Record) -> None:
    """Touches only the part that either uses."""
    columns = max(target.columns, source.columns)
    for row in range(max(target.size, source.size)):
        target.state[row] = source.state[row]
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


@inlined
def _take_out(
    root: Floats, first: int, stop: int, along: Floats, width: int, factor: float, dots: Floats
) -> None:
    """From each of a run of rows, take `along` times `factor` times its dot product with that.

    Rows go four at a time, so that no sum waits for its own last term.
    """
    while first + 4 <= stop:
        a, b, c, d = root[first], root[first + 1], root[first + 2], root[first + 3]
        of_a = of_b = of_c = of_d = all_lanes(0.0)
        for k in range(0, width, LANES):
            part = load_lanes(along, k)
            of_a, of_b = of_a + load_lanes(a, k) * part, of_b + load_lanes(b, k) * part
            of_c, of_d = of_c + load_lanes(c, k) * part, of_d + load_lanes(d, k) * part
        on_a, on_b, on_c, on_d = sum_lanes(of_a), sum_lanes(of_b), sum_lanes(of_c), sum_lanes(of_d)
        dots[first], dots[first + 1], dots[first + 2], dots[first + 3] = on_a, on_b, on_c, on_d
        for k in range(0, width, LANES):
            part = factor * load_lanes(along, k)
            store_lanes(a, k, load_lanes(a, k) - on_a * part)
            store_lanes(b, k, load_lanes(b, k) - on_b * part)
            store_lanes(c, k, load_lanes(c, k) - on_c * part)
            store_lanes(d, k, load_lanes(d, k) - on_d * part)
        first += 4
    for row in range(first, stop):
        dots[row] = dot_rows(root[row], along, width)
        add_to_row(root[row], -factor * dots[row], along, width)


@outlined
def compress(estimate: Record) -> None:
    """Make the root lower triangular without changing the covariance, by modified Gram-Schmidt.

    Its triangle is as accurate as Householder's (Bjorck, 1967), and it works on whole rows only.
    """
    root, size = estimate.root, estimate.size
    triangle = stack_floats(_TRIANGLE_FLOATS)  # By column.
    for i in range(size):
        width = estimate.columns
        while width > size and root[i, width - 1] == 0.0:  # The noise of the blocks below it.
            width -= 1
        square = dot_rows(root[i], root[i], width)
        per_square, column = 1.0 / max(square, _LEAST_SQUARE), triangle[i * MAX_STATES :]
        _take_out(root, i + 1, size, root[i], width, per_square, column)
        length = math.sqrt(square)
        for j in range(i + 1, size):
            column[j] *= per_square * length
        clear_row(root[i], width)
        for k in range(i):
            root[i, k] = triangle[k * MAX_STATES + i]
        root[i, i] = length
    estimate.columns = size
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
    clear_row(estimate.projection, estimate.columns)


@inlined
def add_partial(estimate: Record, row: int, partial: float) -> None:
    """Give the measurement in hand one entry of its H."""
    add_to_row(estimate.projection, partial, estimate.root[row], estimate.columns)


@kernel
def innovation_variance(estimate: Record, noise_variance: float) -> float:
    projection = estimate.projection
    return float(noise_variance + dot_rows(projection, projection, estimate.columns))


@kernel
def fuse(estimate: Record, innovation: float, noise_variance: float) -> None:
    """Potter's update with the measurement in hand."""
    root, projection = estimate.root, estimate.projection
    variance = innovation_variance(estimate, noise_variance)
    shrink = 1.0 / (1.0 + math.sqrt(noise_variance / variance))
    dots, size = stack_floats(MAX_STATES), estimate.size
    _take_out(root, 0, size, projection, estimate.columns, shrink / variance, dots)
    for i in range(size):
        estimate.state[i] += dots[i] / variance * innovation

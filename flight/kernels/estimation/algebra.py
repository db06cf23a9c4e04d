"""Square-root Kalman algebra, with no knowledge of orbits.

The covariance is held as `root @ root.T`, so rounding can never make it indefinite, and it spans
twice the range of scales that the covariance itself could. Each column of `root` is one
independent source of error: noise is added by appending a column, and `compress` folds the
columns back into a lower triangle. Columns from `columns` onwards are always zero.
"""

import math
from typing import Any, TypeAlias, TypeVar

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

MAX_STATES = 56  # Even, for `compress` takes rows in pairs.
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
_TRIANGLE_FLOATS = (MAX_STATES + 3) * MAX_STATES

_Part = TypeVar("_Part")
_Four: TypeAlias = tuple[_Part, _Part, _Part, _Part]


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
def _four_rows(root: Floats, first: int, size: int) -> _Four[Floats]:
    """From `first` on. Past the last row that one stands in again, which does no harm."""
    last = size - 1
    return (
        root[first],
        root[min(first + 1, last)],
        root[min(first + 2, last)],
        root[min(first + 3, last)],
    )


@inlined
def _load_four(rows: _Four[Floats], k: int) -> _Four[Any]:
    return (
        load_lanes(rows[0], k),
        load_lanes(rows[1], k),
        load_lanes(rows[2], k),
        load_lanes(rows[3], k),
    )


@inlined
def _store_four(rows: _Four[Floats], k: int, parts: _Four[Any]) -> None:
    store_lanes(rows[0], k, parts[0])
    store_lanes(rows[1], k, parts[1])
    store_lanes(rows[2], k, parts[2])
    store_lanes(rows[3], k, parts[3])


@inlined
def _plus_four(a: _Four[Any], b: _Four[Any], factor: Any) -> _Four[Any]:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor, a[3] + b[3] * factor


@inlined
def _sum_four(sums: _Four[Any], factor: float) -> _Four[float]:
    a, b, c, d = sums
    return (
        factor * sum_lanes(a),
        factor * sum_lanes(b),
        factor * sum_lanes(c),
        factor * sum_lanes(d),
    )


@outlined
def compress(estimate: Record) -> None:
    """Make the root lower triangular without changing the covariance, by modified Gram-Schmidt.

    Its triangle is as accurate as Householder's (Bjorck, 1967), and it works on whole rows only.
    Two rows at a time are taken out of four, which keeps the processor's arithmetic busy.
    """
    root, size, zero = estimate.root, estimate.size, all_lanes(0.0)
    triangle = stack_floats(_TRIANGLE_FLOATS)
    for i in range(0, size, 2):
        p, q, width = root[i], root[i + 1], estimate.columns  # A row past the last is zero.
        while width > size and p[width - 1] == q[width - 1] == 0.0:  # Noise of the rows below.
            width -= 1
        p_square = dot_rows(p, p, width)
        per_p = 1.0 / max(p_square, _LEAST_SQUARE)
        share = dot_rows(q, p, width) * per_p
        add_to_row(q, -share, p, width)
        q_square, overlap = dot_rows(q, q, width), dot_rows(q, p, width)  # That is only rounding.
        per_q = 1.0 / max(q_square, _LEAST_SQUARE)
        p_length, q_length = math.sqrt(p_square), math.sqrt(q_square)

        for j in range(i + 2, size, 4):
            rows = _four_rows(root, j, size)
            on_p = on_q = zero, zero, zero, zero
            for k in range(0, width, LANES):
                parts = _load_four(rows, k)
                on_p = _plus_four(on_p, parts, load_lanes(p, k))
                on_q = _plus_four(on_q, parts, load_lanes(q, k))
            less_p = _sum_four(on_p, -per_p)
            less_q = _plus_four(_sum_four(on_q, -per_q), less_p, -overlap * per_q)
            for k in range(0, width, LANES):
                parts = _plus_four(_load_four(rows, k), less_p, load_lanes(p, k))
                _store_four(rows, k, _plus_four(parts, less_q, load_lanes(q, k)))
            for row in range(4):
                place = (j + row) * MAX_STATES + i
                triangle[place], triangle[place + 1] = (
                    -less_p[row] * p_length,
                    -less_q[row] * q_length,
                )

        clear_row(p, width)
        clear_row(q, width)
        for k in range(i):
            p[k] = triangle[i * MAX_STATES + k]
        for k in range(i if i + 1 < size else 0):
            q[k] = triangle[(i + 1) * MAX_STATES + k]
        p[i], q[i], q[i + 1] = p_length, share * p_length, q_length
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
    size, width, zero = estimate.size, estimate.columns, all_lanes(0.0)
    for i in range(0, size, 4):
        rows, sums = _four_rows(root, i, size), (zero, zero, zero, zero)
        for k in range(0, width, LANES):
            sums = _plus_four(sums, _load_four(rows, k), load_lanes(projection, k))
        gains = _sum_four(sums, 1.0 / variance)
        for k in range(0, width, LANES):
            _store_four(
                rows, k, _plus_four(_load_four(rows, k), gains, -shrink * load_lanes(projection, k))
            )
        for row in range(min(size - i, 4)):
            estimate.state[i + row] += gains[row] * innovation

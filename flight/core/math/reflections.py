"""Householder's reflections, which mix the columns of a root to clear its rows' far ends."""

import math
from typing import Any, TypeAlias, TypeVar

import numpy as np

from flight.compiler.arrays import Floats
from flight.compiler.intrinsics import stack_floats, stack_ints
from flight.compiler.jit import inlined
from flight.compiler.lanes import (
    LANES,
    all_lanes,
    any_lane,
    load_lanes,
    store_lanes,
    sum_lanes,
)

WIDEST = 400  # A root may have this many columns. The smoother's are the widest.
_WIDEST_VECTORS = WIDEST // LANES
_LEAST_SQUARE = 1e-280  # Keeps a state that is known exactly from dividing by zero.
_LATER = 1.0 - np.tri(LANES)  # Row l picks the lanes after l.

_Part = TypeVar("_Part")
_Four: TypeAlias = tuple[_Part, _Part, _Part, _Part]


@inlined
def _four_rows(root: Floats, first: int, size: int) -> _Four[Floats]:
    """Four rows from `first` on. The last row is repeated if need be, which does no harm."""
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


def reflect_by_the_book(root: Floats, row: int, size: int, columns: int) -> None:
    """Householder's reflection (Golub and Van Loan, section 5.1). This defines `reflect`.

    It clears a row beyond its diagonal. The reflection is orthogonal and acts on the rows below
    too, so root @ root.T does not change.
    """
    block = root[row:size, row:columns]
    v = block[0].copy()
    if v[1:] @ v[1:] >= _LEAST_SQUARE:
        v[0] += math.copysign(math.sqrt(v @ v), v[0])
        block -= np.outer(block @ v, 2.0 * v / (v @ v))
    block[0, 1:] = 0.0


@inlined
def reflect(root: Floats, row: int, size: int, columns: int) -> None:
    """As `reflect_by_the_book`, on four rows and four columns at a time.

    `reflector` is v. Most of it is zero, and `starts` lists the other groups of columns.
    """
    reflector, starts, zero = stack_floats(WIDEST), stack_ints(_WIDEST_VECTORS), all_lanes(0.0)
    pivot, first, count = root[row], row - row % LANES, 1
    part = load_lanes(pivot, first) * load_lanes(_LATER[row % LANES], 0)
    store_lanes(reflector, first, part)
    store_lanes(pivot, first, load_lanes(pivot, first) - part)
    squares, starts[0] = part * part, first
    for k in range(first + LANES, columns, LANES):
        part = load_lanes(pivot, k)
        store_lanes(reflector, k, part)
        store_lanes(pivot, k, zero)
        squares, starts[count] = squares + part * part, k
        count += 1 if any_lane(part) else 0
    rest, diagonal = sum_lanes(squares), pivot[row]
    if rest < _LEAST_SQUARE:
        return
    length = math.copysign(math.sqrt(diagonal * diagonal + rest), diagonal)
    pivot[row], reflector[row] = -length, diagonal + length
    factor = -1.0 / (length * reflector[row])
    for below in range(row + 1, size, 4):
        rows, sums = _four_rows(root, below, size), (zero, zero, zero, zero)
        for index in range(count):
            k = starts[index]
            sums = _plus_four(sums, _load_four(rows, k), load_lanes(reflector, k))
        shares = _sum_four(sums, factor)
        for index in range(count):
            k = starts[index]
            _store_four(rows, k, _plus_four(_load_four(rows, k), shares, load_lanes(reflector, k)))

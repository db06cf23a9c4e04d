"""Rauch, Tung and Striebel's backward step in square-root form, and its entry points.

Each column of a root is one source of error. A prediction that has not been compressed is
[F S, G], where S is the root before it, so the two are given in terms of the same sources. Mixing
the sources until the prediction is a triangle L divides S into the part M that the future can
show, and the part D that it cannot:

    [ F S  G ]      [ L  0 ]
    [  S   0 ]  ->  [ M  D ]

The gain J is M / L. With dx the smoothed state less the predicted, and S' its root, the state
before gains J dx and has the root [J S', D]. No covariance is subtracted.

The kernels stay in one file because the kernel cache watches this file and `flight/core` alone.
"""

import math

import numpy as np

from flight.compiler.arrays import Floats, Record, Records
from flight.compiler.intrinsics import (
    add_to_row,
    clear_row,
    copy_row,
    dot_rows,
    stack_floats,
)
from flight.compiler.jit import kernel, outlined
from flight.compiler.lanes import LANES
from flight.core.filters.interface import publish
from flight.core.layout import INPUTS, PATHS, ROLLBACK
from flight.core.math.reflections import WIDEST, reflect
from flight.core.math.square_root import (
    ESTIMATE,
    MAX_COLUMNS,
    MAX_STATES,
    clear,
    compress,
    copy_estimate,
    new_column,
    variance_of,
)

_BLOCK = 7 * LANES  # Sums that stay in the processor's registers.
assert WIDEST >= MAX_COLUMNS + MAX_STATES + LANES
_NARROW = -(-MAX_STATES // _BLOCK) * _BLOCK
# An ESTIMATE whose root has room for D, and working space.
SMOOTHED = np.dtype(
    [
        ("root", "f8", (MAX_STATES, WIDEST)),
        ("both", "f8", (2 * MAX_STATES, WIDEST)),
        ("solved", "f8", (MAX_STATES, _NARROW)),  # L \ S', which is triangular.
        ("shift", "f8", _NARROW),  # L \ dx.
        *((name, ESTIMATE[name]) for name in ("size", "columns", "compressions", "state", "taken")),
    ]
)
# A state with less than this share of its variance to itself follows from those before it, as
# one of two tied clocks does. The rest is rounding.
_DEPENDENT = 1e-22
_ROUNDING = 1.001
_HEAD_FLOATS = (INPUTS.itemsize - INPUTS["ranges"].itemsize) // 8  # The ranges come last.


@outlined
def _add_product(target: Floats, weights: Floats, triangle: Floats) -> None:
    """target += weights @ triangle, for as many of each as the lower `triangle` has rows."""
    sums = stack_floats(_BLOCK)
    for first in range(0, len(triangle), _BLOCK):
        copy_row(sums, target[first:], _BLOCK)
        factors, block = weights[first:], triangle[first:, first:]
        for row in range(len(block)):
            add_to_row(sums, factors[row], block[row], _BLOCK)
        copy_row(target[first:], sums, _BLOCK)


@kernel
def _divide(both: Floats, before: Record, predicted: Record) -> int:
    """Into L, M and D. Returns the number of columns."""
    size, columns = before.size, max(predicted.columns, before.size)
    for row in range(size):
        copy_row(both[row], predicted.root[row], columns)
    for row in range(size):  # Fetch no zeros, for these come from beyond the cache.
        clear_row(both[size + row], columns)
        copy_row(both[size + row], before.root[row], before.columns)
    for row in range(size):
        reflect(both, row, 2 * size, columns)
        if not both[row, row] ** 2 > _DEPENDENT * dot_rows(both[row], both[row], row + 1):
            both[row, row] = 0.0  # It shows nothing of its column's source, which stays in play.
            for below in range(row + 1, 2 * size):
                clear_row(both[below, columns:], LANES)
                both[below, columns], both[below, row] = both[below, row], 0.0
            columns += 1
    return int(columns)


@kernel
def _solve(smoothed: Record, predicted: Record) -> None:
    """Forward substitution, for `solved` and `shift`."""
    clear_row(smoothed.shift, _NARROW)
    for row in range(smoothed.size):
        lower, solved = smoothed.both[row], smoothed.solved[row]
        per_diagonal = 1.0 / lower[row] if lower[row] else 0.0
        change = smoothed.state[row] - predicted.state[row]
        smoothed.shift[row] = per_diagonal * (change - dot_rows(lower, smoothed.shift, row))
        clear_row(solved, _NARROW)
        add_to_row(solved, -1.0, smoothed.root[row], row + 1)
        _add_product(solved, lower, smoothed.solved[:row])
        for column in range(row + 1):
            solved[column] *= -per_diagonal


@kernel
def _step_back(smoothed: Record, before: Record, predicted: Record) -> bool:
    size, is_sound = smoothed.size, True
    smoothed.columns = _divide(smoothed.both[:], before, predicted)
    _solve(smoothed, predicted)
    for row in range(size):
        divided, root = smoothed.both[size + row], smoothed.root[row]
        smoothed.state[row] = before.state[row] + dot_rows(divided, smoothed.shift, size)
        clear_row(root, max(smoothed.columns, _NARROW))
        _add_product(root, divided, smoothed.solved[:size])
        for column in range(size, smoothed.columns):
            root[column] = divided[column]
        is_sound &= math.isfinite(smoothed.state[row])
        filtered = dot_rows(divided, divided, smoothed.columns)
        is_sound &= variance_of(smoothed, row, 1) <= _ROUNDING * filtered
    compress(smoothed)
    return is_sound


# Python reaches a record by its array and its slot: to pass the record itself takes microseconds.


@kernel
def copy_inputs(target: Records, source: Records, slot: int, cycle: int) -> None:
    """A cycle's inputs, from their ring to a slot. Most of the room for ranges is never touched."""
    to, origin = target[slot : slot + 1], source[cycle % len(source) :][:1]
    copy_row(to.view(np.float64), origin.view(np.float64), _HEAD_FLOATS)
    for path in range(PATHS):
        for row in range(origin[0].range_counts[path]):
            to[0].ranges[path, row] = origin[0].ranges[path, row]


@kernel
def keep_prediction(contexts: Records, memories: Records, predictions: Records, slot: int) -> int:
    """Keep all that the step did before its measurements. Returns the columns that those met.

    A nav state may shift and widen a relative estimate, which is no news of the cycles before.
    """
    context, kept = contexts[0], predictions[slot]
    copy_estimate(kept, context.prediction)
    is_undone = memories[slot].incidents[ROLLBACK] > memories[slot - 1].incidents[ROLLBACK]
    if is_undone or not context.plan.is_relative:
        return int(context.plan.size)
    prior = context.prior
    copy_row(kept.state, prior.state, prior.size)
    for source in range(prior.size, prior.columns):
        column = new_column(kept)
        for row in range(prior.size):
            kept.root[row, column] = prior.root[row, source]
    return int(prior.columns)


@kernel
def triangulate(estimates: Records, slot: int) -> None:
    compress(estimates[slot])


@kernel
def begin(smoothed: Records, estimates: Records, slot: int) -> None:
    """With no later data, the filter's estimate is the smoothed one."""
    clear(smoothed[0], 0)
    copy_estimate(smoothed[0], estimates[slot])
    compress(smoothed[0])


@kernel
def step_back(smoothed: Records, estimates: Records, predictions: Records, slot: int) -> bool:
    """Carry the smoothed estimate over the prediction in a slot, to the estimate in the one before.

    Returns whether the result is sound: finite, and nowhere less sure than the filter was.
    """
    return _step_back(smoothed[0], estimates[slot - 1], predictions[slot])


@kernel
def publish_smoothed(smoothed: Records, contexts: Records, memories: Records, slot: int) -> None:
    """Put it in a memory in the filter's place, and fill that memory's states and clock."""
    copy_estimate(memories[slot].estimate, smoothed[0])
    publish(contexts[0], memories[slot])

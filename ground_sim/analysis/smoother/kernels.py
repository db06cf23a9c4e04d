"""Rauch, Tung and Striebel's backward step in square-root form, and its entry points.

Each column of a root is one source of error. A prediction that has not been compressed is
[F S, G], where S is the root before it, so the two are given in terms of the same sources. Taking
from S all that the prediction's rows explain leaves the error D that the future cannot show, and
the shares taken make up the gain J:

    [ F S  G | -dx  S' ]      [ orthogonal rows |     ...     ]
    [  S   0 |   0  0  ]  ->  [        D        | J dx  -J S' ]

Here dx is the smoothed state less the predicted, and S' its root. No matrix is inverted and no
covariance is subtracted.

The kernels stay in one file because the kernel cache watches this file and `flight/kernels` alone.
"""

import math

import numpy as np

from flight.common.arrays import Floats, Record, Records
from flight.kernels.compiler.intrinsics import (
    add_to_row,
    clear_row,
    copy_row,
    dot_rows,
    stack_floats,
)
from flight.kernels.compiler.jit import kernel, outlined
from flight.kernels.compiler.lanes import LANES
from flight.kernels.estimation.algebra import (
    ESTIMATE,
    MAX_COLUMNS,
    MAX_STATES,
    clear,
    compress,
    copy_estimate,
    new_column,
)
from flight.kernels.estimation.layout import ROLLBACK
from flight.kernels.filters.interface import publish

_BLOCK = 8 * LANES  # As many sums as the processor keeps in its registers.
_WIDTH, _NARROW = (-(-n // _BLOCK) * _BLOCK for n in (MAX_COLUMNS + 1 + MAX_STATES, MAX_STATES))
# An ESTIMATE whose root has room for the lower rows above, and working space.
SMOOTHED = np.dtype(
    [
        ("root", "f8", (MAX_STATES, _WIDTH)),
        ("upper", "f8", (MAX_STATES, _WIDTH)),
        ("duals", "f8", (MAX_COLUMNS, _NARROW)),
        ("shares", "f8", (MAX_STATES, _NARROW)),
        ("variances", "f8", MAX_STATES),
        *((name, ESTIMATE[name]) for name in ("size", "columns", "compressions", "state")),
    ]
)
# A state with less than this share of its variance to itself follows from those before it, as
# one of two tied clocks does. The rest is rounding.
_DEPENDENT = 1e-22
_ROUNDING = 1.001


@outlined
def _add_product(target: Floats, left: Floats, right: Floats, width: int) -> None:
    """target += left @ right, in whole blocks up to `width`. `right` has the rows that count."""
    sums = stack_floats(_BLOCK)
    for first in range(0, width, _BLOCK):
        for row in range(len(target)):
            copy_row(sums, target[row, first:], _BLOCK)
            for inner in range(len(right)):
                add_to_row(sums, left[row, inner], right[inner, first:], _BLOCK)
            copy_row(target[row, first:], sums, _BLOCK)


@kernel
def _fill_upper(smoothed: Record, predicted: Record, middle: int) -> None:
    for row in range(smoothed.size):
        upper = smoothed.upper[row]
        clear_row(upper, min(middle + smoothed.size + _BLOCK, _WIDTH))
        copy_row(upper, predicted.root[row], predicted.columns)
        upper[middle] = predicted.state[row] - smoothed.state[row]
        for column in range(row + 1):
            upper[middle + 1 + column] = smoothed.root[row, column]
        smoothed.variances[row] = dot_rows(upper, upper, middle)


@kernel
def _orthogonalise(smoothed: Record, middle: int, sources: int) -> None:
    """By modified Gram-Schmidt. A row of S times `duals` is then minus its shares of the rows."""
    for row in range(smoothed.size):
        pivot = smoothed.upper[row]
        square = dot_rows(pivot, pivot, middle)
        factor = -1.0 / square if square > _DEPENDENT * smoothed.variances[row] else 0.0
        for later in range(row + 1, smoothed.size):
            share = factor * dot_rows(smoothed.upper[later], pivot, middle)
            add_to_row(smoothed.upper[later], share, pivot, middle + row + 2)
        for source in range(sources):
            smoothed.duals[source, row] = factor * pivot[source]


@kernel
def _step_back(smoothed: Record, before: Record, predicted: Record) -> bool:
    size, middle = smoothed.size, -(-predicted.columns // LANES) * LANES
    _fill_upper(smoothed, predicted, middle)
    _orthogonalise(smoothed, middle, before.columns)
    is_sound, smoothed.columns = True, middle + 1 + size
    for row in range(size):
        clear_row(smoothed.shares[row], size)
        copy_row(smoothed.root[row], before.root[row], max(before.columns, size))
    _add_product(smoothed.shares[:size], before.root[:], smoothed.duals[: before.columns], size)
    _add_product(smoothed.root[:size], smoothed.shares[:], smoothed.upper[:size], smoothed.columns)
    for row in range(size):
        lower, filtered = smoothed.root[row], before.root[row]
        smoothed.state[row], lower[middle] = before.state[row] + lower[middle], 0.0
        is_sound &= math.isfinite(smoothed.state[row])
        variance = dot_rows(lower, lower, smoothed.columns)
        is_sound &= variance <= _ROUNDING * dot_rows(filtered, filtered, before.columns)
    compress(smoothed)
    return is_sound


# Python reaches a record by its array and its slot: to pass the record itself takes microseconds.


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

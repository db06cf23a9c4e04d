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

from flight.compiler.arrays import Floats
from flight.compiler.fields import field
from flight.compiler.intrinsics import add_to_row, clear_row, copy_row, dot_rows, stack_floats
from flight.compiler.jit import kernel, outlined
from flight.compiler.lanes import LANES
from flight.compiler.records import Record, copy_record, rounded_up
from flight.interface import Incident
from flight.interface.filters import Context, Memory
from flight.interface.kernels import (
    WIDEST,
    Estimate,
    clear,
    compress,
    estimate_sizes,
    new_column,
    publish,
    reflect,
    variance_of,
)

_BLOCK = 7 * LANES  # This many sums stay in the processor's registers.
# A state with less than this share of its variance to itself follows from those before it, as
# one of two tied clocks does. The rest is rounding.
_DEPENDENT = 1e-22
_ROUNDING = 1.001


class Smoother(Record):
    """The smoothed estimate, whose root has room for D, and working space."""

    estimate: Estimate
    both: Floats = field("twice_states", "columns")
    solved: Floats = field("states", "blocks_of_states")  # This is L \ S', which is triangular.
    shift: Floats = field("blocks_of_states")  # This is L \ dx.


def new_smoother(states: int) -> Smoother:
    sizes = estimate_sizes(states)
    columns = rounded_up(sizes["columns"] + states + LANES, 2 * LANES)
    assert columns <= WIDEST
    more = {"twice_states": 2 * states, "blocks_of_states": rounded_up(states, _BLOCK)}
    return Smoother.allocate(sizes | more | {"columns": columns})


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
def _divide(both: Floats, before: Estimate, predicted: Estimate) -> int:
    """Divide the two roots into L, M and D, and return the number of columns."""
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
    return columns


@kernel
def _solve(smoother: Smoother, predicted: Estimate) -> None:
    """Work out `solved` and `shift` by forward substitution."""
    smoothed, shift = smoother.estimate, smoother.shift
    clear_row(shift, len(shift))
    for row in range(smoothed.size):
        lower, solved = smoother.both[row], smoother.solved[row]
        per_diagonal = 1.0 / lower[row] if lower[row] else 0.0
        change = smoothed.state[row] - predicted.state[row]
        shift[row] = per_diagonal * (change - dot_rows(lower, shift, row))
        clear_row(solved, len(solved))
        add_to_row(solved, -1.0, smoothed.root[row], row + 1)
        _add_product(solved, lower, smoother.solved[:row])
        for column in range(row + 1):
            solved[column] *= -per_diagonal


@kernel
def step_back(smoother: Smoother, before: Estimate, predicted: Estimate) -> bool:
    """Carry the smoothed estimate back over a prediction, to the estimate that it was made from.

    Returns whether the result is sound: finite, and nowhere less sure than the filter was.
    """
    smoothed, size, is_sound = smoother.estimate, before.size, True
    smoothed.columns = _divide(smoother.both, before, predicted)
    _solve(smoother, predicted)
    for row in range(size):
        divided, root = smoother.both[size + row], smoothed.root[row]
        smoothed.state[row] = before.state[row] + dot_rows(divided, smoother.shift, size)
        clear_row(root, max(smoothed.columns, len(smoother.shift)))
        _add_product(root, divided, smoother.solved[:size])
        for column in range(size, smoothed.columns):
            root[column] = divided[column]
        filtered = dot_rows(divided, divided, smoothed.columns)
        is_no_wider = variance_of(smoothed, row, 1) <= _ROUNDING * filtered
        is_sound = is_sound and is_no_wider and math.isfinite(smoothed.state[row])
    compress(smoothed)
    return is_sound


@kernel
def keep_prediction(context: Context, before: Memory, memory: Memory, kept: Estimate) -> int:
    """Keep all that a step did before its measurements. Returns the columns that those met.

    A nav state may shift and widen a relative estimate, which is no news of the cycles before.
    """
    copy_record(kept, context.prediction)
    rollbacks = memory.counts.incidents[Incident.ROLLBACK]
    if rollbacks > before.counts.incidents[Incident.ROLLBACK] or not context.plan.is_relative:
        return context.plan.size
    prior = context.prior
    copy_row(kept.state, prior.state, prior.size)
    for source in range(prior.size, prior.columns):
        column = new_column(kept)
        for row in range(prior.size):
            kept.root[row, column] = prior.root[row, source]
    return prior.columns


@kernel
def _copy_estimate(target: Estimate, source: Estimate) -> None:
    """Copy between estimates that have room for different numbers of columns."""
    columns = max(target.columns, source.columns)
    for row in range(source.size):
        target.state[row] = source.state[row]
        copy_row(target.root[row], source.root[row], columns)
    target.size, target.columns = source.size, source.columns
    target.compressions = source.compressions


@kernel
def begin(smoother: Smoother, filtered: Estimate) -> None:
    """With no later data, the filter's estimate is the smoothed one."""
    clear(smoother.estimate, 0)
    _copy_estimate(smoother.estimate, filtered)
    compress(smoother.estimate)


@kernel
def publish_smoothed(smoother: Smoother, context: Context, memory: Memory) -> None:
    """Put it in a memory in the filter's place, and fill in that memory's states and clock."""
    _copy_estimate(memory.estimate, smoother.estimate)
    publish(context, memory)

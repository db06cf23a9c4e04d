"""Rauch, Tung and Striebel's backward step in square-root form, and its entry points.

Each column of a root is one source of error. A prediction that has not been compressed is
[F S, G], where S is the root before it, so the two are given in terms of the same sources. Mixing
the sources until the prediction is a triangle L divides S into the part M that the future can
show, and the part D that it cannot:

    [ F S  G ]      [ L  0 ]
    [  S   0 ]  ->  [ M  D ]

The gain J is M / L. With dx the smoothed state less the predicted, and S' its root, the state
before gains J dx and has the root [J S', D]. No covariance is subtracted.

The differential filter is smoothed over twelve states, which are its own and DRO-A's orbit. What
DRO-A learns late in a flight thus mends what its error did to the relative orbit early on.

The kernels stay in one file because the kernel cache watches this file and `flight/core` alone.
"""

import math

from flight.compiler.arrays import Floats
from flight.compiler.fields import field
from flight.compiler.intrinsics import add_to_row, clear_row, copy_row, dot_rows, stack_floats
from flight.compiler.jit import kernel, outlined
from flight.compiler.lanes import LANES
from flight.compiler.records import Record, copy_record, rounded_up
from flight.interface import ORBIT_STATES, Incident
from flight.interface.filters import Context, GivenChief, Memory
from flight.interface.kernels import (
    WIDEST,
    Estimate,
    clear,
    compress,
    estimate_sizes,
    motion_of,
    new_column,
    publish,
    reflect,
    set_motion,
    six_by_six,
    variance_of,
)

_BLOCK = 7 * LANES  # This many sums stay in the processor's registers.
# A state with less than this share of its variance to itself follows from those before it, as
# one of two tied clocks does. The rest is rounding.
_DEPENDENT = 1e-22
_ROUNDING = 1.001
_CHIEF = ORBIT_STATES  # This is the first row of DRO-A's orbit among the twelve states.
_PACKED_TERMS = ORBIT_STATES * (ORBIT_STATES + 1) // 2


class Smoother(Record):
    """The smoothed estimate, whose root has room for D, and working space."""

    estimate: Estimate
    is_optimal: bool  # Whether the filter's gains are, so that no update can make it less sure.
    both: Floats = field("twice_states", "columns")
    solved: Floats = field("states", "blocks_of_states")  # This is L \ S', which is triangular.
    shift: Floats = field("blocks_of_states")  # This is L \ dx.


def smoothed_sizes(states: int, has_chief: bool) -> dict[str, int]:
    """The sizes of an estimate. DRO-A's orbit, if it is joined on, brings error and noise too."""
    sizes = estimate_sizes(states)
    if has_chief:
        sizes["columns"] += rounded_up(2 * ORBIT_STATES, 2 * LANES)
    return sizes


def new_smoother(states: int, has_chief: bool = False) -> Smoother:
    sizes = smoothed_sizes(states, has_chief)
    columns = rounded_up(sizes["columns"] + states + LANES, 2 * LANES)
    assert columns <= WIDEST
    more = {"twice_states": 2 * states, "blocks_of_states": rounded_up(states, _BLOCK)}
    smoother = Smoother.allocate(sizes | more | {"columns": columns})
    smoother.is_optimal = not has_chief  # The differential filter has no gain for DRO-A's orbit.
    return smoother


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

    Returns whether the result is sound: finite, and nowhere less sure than an optimal filter was.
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
        widest = _ROUNDING * filtered if smoother.is_optimal else math.inf
        is_no_wider = variance_of(smoothed, row, 1) <= widest
        is_sound = is_sound and is_no_wider and math.isfinite(smoothed.state[row])
    compress(smoothed)
    return is_sound


@kernel
def join_chief(context: Context, estimate: Estimate, chief: GivenChief, joined: Estimate) -> None:
    """Make one estimate of a relative orbit and DRO-A's, whose first sources are DRO-A's errors."""
    effects = context.consider.first
    six_by_six.multiply(effects, chief.sensitivity, chief.root)
    clear(joined, 2 * ORBIT_STATES)
    joined.columns, joined.compressions = ORBIT_STATES + estimate.columns, estimate.compressions
    set_motion(joined.state, motion_of(estimate.state))
    set_motion(joined.state[_CHIEF:], chief.motion)
    for row in range(ORBIT_STATES):
        set_motion(joined.root[row], motion_of(effects[row]))
        set_motion(joined.root[_CHIEF + row], motion_of(chief.root[row]))
        for column in range(estimate.columns):
            joined.root[row, ORBIT_STATES + column] = estimate.root[row, column]


@outlined
def _add_chief_noise(context: Context, chief: GivenChief, predicted: Estimate) -> None:
    """Add to a prediction the noise that DRO-A's new covariance shows, as the filter takes it.

    A correction that the filter refused is no news of earlier cycles. It is then a known change of
    DRO-A's orbit, and what it took from the covariance counts as noise too.
    """
    space = context.consider
    root, noiseless, axes = space.deputy_transition, space.first, space.second
    six_by_six.factor(chief.covariance, root, space.inverse_root)
    six_by_six.multiply(noiseless, space.inverse_root, context.predicted_chief.root)
    six_by_six.find_principal_axes(noiseless, axes)
    for index in range(ORBIT_STATES):
        growth = 1.0 - dot_rows(noiseless[index], noiseless[index], ORBIT_STATES)
        if growth > 0.0 or not context.has_followed_correction:
            noise = math.sqrt(abs(growth)) * six_by_six.matrix_times(root, motion_of(axes[index]))
            set_motion(predicted.root[_CHIEF:, new_column(predicted)], noise)
    if not context.has_followed_correction:
        set_motion(predicted.state[_CHIEF:], chief.motion)


@kernel
def keep_prediction(context: Context, before: Memory, memory: Memory, kept: Estimate) -> int:
    """Keep all that a step did before its measurements. Returns the columns that those met."""
    if not context.plan.is_relative:
        copy_record(kept, context.prediction)
        return context.plan.size
    join_chief(context, context.prediction, context.predicted_chief, kept)
    if memory.counts.incidents[Incident.ROLLBACK] > before.counts.incidents[Incident.ROLLBACK]:
        return context.plan.size
    if context.has_taken_nav_state:
        _add_chief_noise(context, memory.chief, kept)
    return context.measured_columns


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


@outlined
def _part_from_chief(context: Context, joined: Estimate, memory: Memory) -> None:
    """Put the relative orbit in a memory, with its error split as the filter splits it.

    DRO-A's orbit stays that of the nav state, with the covariance Pcc. So S = Pxc inv(Pcc), and the
    filter's own covariance is Pxx - S Pcc S'.
    """
    space, estimate, chief = context.consider, memory.estimate, memory.chief
    effects, own_root, own = space.first, space.second, stack_floats(_PACKED_TERMS)
    own.fill(0.0)
    six_by_six.add_square(own, chief.root)
    six_by_six.factor(own, chief.root, space.inverse_root)
    for row in range(ORBIT_STATES):
        with_chief = chief.sensitivity[row]
        for state in range(ORBIT_STATES):
            with_chief[state] = dot_rows(
                joined.root[row], joined.root[_CHIEF + state], joined.columns
            )
        effect = six_by_six.matrix_times(space.inverse_root, motion_of(with_chief))
        set_motion(chief.sensitivity[row], six_by_six.times_matrix(effect, space.inverse_root))
        clear_row(effects[row], ORBIT_STATES)
        set_motion(effects[row], effect)
    place = 0
    for i in range(ORBIT_STATES):
        for j in range(i + 1):
            own[place] = dot_rows(joined.root[i], joined.root[j], joined.columns)
            own[place] -= dot_rows(effects[i], effects[j], ORBIT_STATES)
            place += 1
    six_by_six.factor(own, own_root, space.inverse_root)
    clear(estimate, ORBIT_STATES)
    estimate.columns = ORBIT_STATES
    set_motion(estimate.state, motion_of(joined.state))
    for row in range(ORBIT_STATES):
        copy_row(estimate.root[row], own_root[row], ORBIT_STATES)


@kernel
def publish_smoothed(smoother: Smoother, context: Context, memory: Memory) -> None:
    """Put it in a memory in the filter's place, and fill in that memory's states and clock."""
    if context.plan.is_relative:
        _part_from_chief(context, smoother.estimate, memory)
    else:
        _copy_estimate(memory.estimate, smoother.estimate)
    publish(context, memory)

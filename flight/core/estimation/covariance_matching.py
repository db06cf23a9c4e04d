"""Makes the noise of a block of states follow the data, by covariance matching.

The idea is that of Myers and Tapley (1976), applied here to sums of corrections.

A consistent filter's corrections are independent of each other, so the square of their sum is,
on average, the variance that they took out. With too little noise the filter lags, its corrections
keep one sign and their sum is larger; with too much they undo each other. The logarithm of the
noise is driven by how far the ratio of the two is from one, over a window like the block's own
time constant, or some hours for a force.
"""

import math

from flight.compiler.jit import kernel
from flight.compiler.records import Records
from flight.core.codes import Craft, Dynamics, Force
from flight.core.constants import NONE
from flight.core.math.square_root import Estimate
from flight.core.math.vector import dot, set_vector, vector_of
from flight.core.state.memory import MatchingSums, Memory
from flight.core.state.plan import PlacedBlock, Plan

LARGEST_RATIO = 9.0  # This is three sigma, so that one surprise cannot set the noise for days.
# A gain is the change of the logarithm in one window, per unit of the ratio. It is high at first,
# halves over some windows, and ends at that of a running mean with this memory.
FIRST_GAIN, SETTLING_WINDOWS, MEMORY_S = 0.4, 12.0, 50 * 3600.0
# Without return ranges a free clock can stand in for a slow force, and the data cannot show that
# the force is small. The noise then stays above this.
LEAST_ONE_WAY, ONE_WAY_AFTER_S = math.log(0.5), 86_400.0
# An update that takes no more than this share of a block's variance has no bearing on the block.
_ROUNDING = 1e-22


@kernel
def gain_after(windows: float, window_s: float) -> float:
    return max(FIRST_GAIN / (1.0 + windows / SETTLING_WINDOWS), window_s / MEMORY_S)


@kernel
def _matched_rows(block: PlacedBlock) -> range:
    """A clock's noise shows best in its drift."""
    first = block.first + 1 if block.dynamics == Dynamics.CLOCK else block.first
    return range(first, block.first + block.size)


@kernel
def begin_corrections(plan: Plan, estimate: Estimate, matching: Records[MatchingSums]) -> None:
    """Before a cycle's updates, subtract the matched states from the sums of their corrections.

    `add_corrections` adds them again afterwards, which leaves what the updates did to them.
    """
    for block in plan.blocks:
        if block.sums != NONE:
            for row in _matched_rows(block):
                matching[block.sums].corrections[row - block.first] -= estimate.state[row]


@kernel
def add_corrections(plan: Plan, estimate: Estimate, matching: Records[MatchingSums]) -> None:
    """After the updates, add the matched states, and the variance that was taken out of them."""
    for block in plan.blocks:
        if block.sums != NONE:
            sums = matching[block.sums]
            for row in _matched_rows(block):
                sums.corrections[row - block.first] += estimate.state[row]
                if estimate.variance_removed[row] > _ROUNDING * block.noise[0] ** 2:
                    sums.variance += estimate.variance_removed[row]


@kernel
def match_covariances(plan: Plan, step_s: float, memory: Memory, was_measured: bool) -> None:
    """Compare the summed corrections with the variance that they took, and scale the noise."""
    is_one_way = memory.time_s - memory.last_return_s > ONE_WAY_AFTER_S
    for block in plan.blocks:
        if block.sums == NONE:
            continue
        sums, windows = memory.matching[block.sums], min(step_s / block.window_s, 1.0)
        corrections, least = vector_of(sums.corrections), block.least_log_scale
        if block.force == Force.ALONG_GCRF:  # A force acts on the orbit with data or without.
            sums.windows = (memory.time_s - memory.started_s) / block.window_s
            if is_one_way and plan.has_free_clocks and block.craft != Craft.LEO:
                least = LEAST_ONE_WAY
        elif was_measured:
            sums.windows += windows
        if was_measured and sums.variance > 0.0:
            gain = gain_after(sums.windows, block.window_s)
            ratio = min(dot(corrections, corrections) / sums.variance, LARGEST_RATIO)
            sums.log_scale += gain * windows * (ratio - 1.0)
        sums.log_scale = min(max(sums.log_scale, least), block.most_log_scale)
        set_vector(sums.corrections, (1.0 - windows) * corrections)
        sums.variance *= (1.0 - windows) ** 2


@kernel
def clear_matching_sums(matching: Records[MatchingSums]) -> None:
    """Forget the corrections so far, as after a reset. What was learnt of the noise stays."""
    for sums in matching:
        sums.corrections.fill(0.0)
        sums.variance = 0.0

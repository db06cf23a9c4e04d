"""Makes the noise of an adaptive block follow the data, by covariance matching.

The idea is that of Myers and Tapley (1976), applied here to sums of corrections.

A consistent filter's corrections are independent of each other, so the square of their sum is,
on average, the variance that they took out. With too little noise the filter lags, its corrections
keep one sign and their sum is larger; with too much they undo each other. The logarithm of the
noise is driven by how far the ratio of the two is from one, over a window of hours.
"""

import math

from flight.compiler.jit import kernel
from flight.compiler.records import Records
from flight.core.codes import Craft
from flight.core.math.square_root import Estimate
from flight.core.math.vector import dot, set_vector, vector_of
from flight.core.state.memory import MatchingSums, Memory
from flight.core.state.plan import Plan

WINDOW_S = 4 * 3600.0
LARGEST_RATIO = 9.0  # This is three sigma, so that one surprise cannot set the noise for days.
# A gain is the change of the logarithm in one window, per unit of the ratio. It is high at first.
FIRST_GAIN, LAST_GAIN, SETTLING_S = 0.4, 0.08, 2 * 86_400.0
LEAST, MOST = math.log(0.01), math.log(1000.0)
# Without return ranges a free clock can stand in for a slow force, and the data cannot show that
# the force is small. The noise then stays above this.
LEAST_ONE_WAY, ONE_WAY_AFTER_S = math.log(0.5), 86_400.0
# An update that takes no more than this share of a block's variance has no bearing on the block.
_ROUNDING = 1e-22


@kernel
def begin_corrections(plan: Plan, estimate: Estimate, matching: Records[MatchingSums]) -> None:
    """Before a cycle's updates, subtract the adaptive states from the sums of their corrections.

    `add_corrections` adds them again afterwards, which leaves what the updates did to them.
    """
    for block in plan.blocks:
        if block.is_adaptive:
            for state in range(block.size):
                matching[block.craft].corrections[state] -= estimate.state[block.first + state]


@kernel
def add_corrections(plan: Plan, estimate: Estimate, matching: Records[MatchingSums]) -> None:
    """After the updates, add the adaptive states, and the variance that was taken out of them."""
    for block in plan.blocks:
        if block.is_adaptive:
            sums = matching[block.craft]
            for state in range(block.size):
                sums.corrections[state] += estimate.state[block.first + state]
                taken = estimate.taken[block.first + state]
                if taken > _ROUNDING * block.noise[0] ** 2:
                    sums.variance += taken


@kernel
def match_covariances(plan: Plan, step_s: float, memory: Memory, was_measured: bool) -> None:
    """Compare the summed corrections with the variance that they took, and scale the noise."""
    windows, age_s = step_s / WINDOW_S, memory.time_s - memory.started_s
    gain = max(FIRST_GAIN / (1.0 + age_s / SETTLING_S), LAST_GAIN) * windows
    is_one_way = memory.time_s - memory.last_return_s > ONE_WAY_AFTER_S
    for craft, sums in enumerate(memory.matching):
        corrections = vector_of(sums.corrections)
        if was_measured and sums.variance > 0.0:
            ratio = min(dot(corrections, corrections) / sums.variance, LARGEST_RATIO)
            sums.log_scale += gain * (ratio - 1.0)
        is_blind = is_one_way and plan.has_free_clocks and craft != Craft.LEO
        sums.log_scale = min(max(sums.log_scale, LEAST_ONE_WAY if is_blind else LEAST), MOST)
        set_vector(sums.corrections, (1.0 - windows) * corrections)
        sums.variance *= (1.0 - windows) ** 2


@kernel
def clear_matching_sums(matching: Records[MatchingSums]) -> None:
    """Forget the corrections so far, as after a reset. What was learnt of the noise stays."""
    for sums in matching:
        sums.corrections.fill(0.0)
        sums.variance = 0.0

"""Makes the noise of an adaptive block follow the data, by covariance matching.

The idea is that of Myers and Tapley (1976), applied here to sums of corrections.

A consistent filter's corrections are independent of each other, so the square of their sum is,
on average, the variance that they took out. With too little noise the filter lags, its corrections
keep one sign and their sum is larger; with too much they undo each other. The logarithm of the
noise is driven by how far the ratio of the two is from one, over a window of hours.
"""

import math

from flight.compiler.arrays import Record
from flight.compiler.jit import kernel
from flight.core.layout import LEO_CRAFT

WINDOW_S = 4 * 3600.0
LARGEST_RATIO = 9.0  # Three sigma, so that one surprise cannot set the noise for days.
# The change of the logarithm in one window, per unit of the ratio. It is quick at first.
FIRST_GAIN, LAST_GAIN, SETTLING_S = 0.4, 0.08, 2 * 86_400.0
LEAST, MOST = math.log(0.01), math.log(1000.0)
# Without return ranges a free clock can stand in for a slow force, and the data cannot show that
# the force is small. The noise then stays above this.
LEAST_ONE_WAY, ONE_WAY_AFTER_S = math.log(0.5), 86_400.0
# An update that takes no more than this share of a block's variance has no bearing on the block.
_ROUNDING = 1e-22


@kernel
def _tally(context: Record, memory: Record, sign: float) -> None:
    """Add the adaptive states, times a sign, to the sums of their corrections.

    Subtracting them before the updates and adding them afterwards leaves the corrections. The
    variance that the updates took out is summed too, and is still zero before them.
    """
    for index in range(context.plan.block_count):
        block = context.plan.blocks[index]
        if block.is_adaptive:
            statistics = memory.matching[block.craft]
            for state in range(block.size):
                statistics.corrections[state] += sign * memory.estimate.state[block.first + state]
                taken = memory.estimate.taken[block.first + state]
                if taken > _ROUNDING * block.noise[0] ** 2:
                    statistics.variance += taken


@kernel
def before_updates(context: Record, memory: Record) -> None:
    _tally(context, memory, -1.0)


@kernel
def after_updates(context: Record, memory: Record, was_measured: bool) -> None:
    """Compare the summed corrections with the variance that they took, and scale the noise."""
    _tally(context, memory, 1.0)
    windows, age_s = context.step_s / WINDOW_S, memory.time_s - memory.started_s
    gain = max(FIRST_GAIN / (1.0 + age_s / SETTLING_S), LAST_GAIN) * windows
    is_one_way = memory.time_s - memory.last_return_s > ONE_WAY_AFTER_S
    for craft in range(len(memory.matching)):
        statistics, square = memory.matching[craft], 0.0
        for state in range(len(statistics.corrections)):
            square += statistics.corrections[state] ** 2
            statistics.corrections[state] *= 1.0 - windows
        if was_measured and statistics.variance > 0.0:
            statistics.log_scale += gain * (min(square / statistics.variance, LARGEST_RATIO) - 1.0)
        statistics.variance *= (1.0 - windows) ** 2
        is_blind = is_one_way and context.plan.has_free_clocks and craft != LEO_CRAFT
        statistics.log_scale = min(
            max(statistics.log_scale, LEAST_ONE_WAY if is_blind else LEAST), MOST
        )


@kernel
def clear_matching_sums(memory: Record) -> None:
    """Forget the corrections so far, as after a reset. What was learnt of the noise stays."""
    for craft in range(len(memory.matching)):
        memory.matching[craft].corrections.fill(0.0)
        memory.matching[craft].variance = 0.0

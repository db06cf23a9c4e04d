"""The a priori estimate and covariance of a filter's state blocks, from DRO-A's first nav state."""

from flight.compiler.intrinsics import stack_floats
from flight.compiler.jit import kernel
from flight.core.constants import NAV_COVARIANCE_TERMS, NAV_STATES, NONE
from flight.core.math.packed import factor_covariance, place_of
from flight.core.math.square_root import Estimate, clear, widen
from flight.core.state.inputs import Inputs
from flight.core.state.plan import Plan


@kernel
def start_blocks(plan: Plan, inputs: Inputs, estimate: Estimate) -> None:
    """Give each block its first estimate and errors.

    Blocks that begin from the same place of the nav state share that place's errors.
    """
    nav_root = stack_floats(NAV_COVARIANCE_TERMS)
    factor_covariance(inputs.nav_covariance, NAV_STATES, nav_root)
    clear(estimate, plan.size)
    estimate.columns = NAV_STATES
    for block in plan.blocks:
        for state in range(block.size):
            row, place = block.first + state, block.nav_place + state
            estimate.state[row] = block.mean
            if block.nav_place != NONE:
                estimate.state[row] = inputs.nav_state[place]
                for column in range(place + 1):
                    estimate.root[row, column] = nav_root[place_of(place, column)]
    for block in plan.blocks:
        for state in range(block.size):
            widen(estimate, block.first + state, 1, block.sigmas[state])

"""The paper's filter, whose six states are DRO-B's orbit less DRO-A's.

DRO-A's orbit is taken from its nav states. `consider` accounts for the error of that orbit, and
`differences` has the measurement update.
"""

from flight.compiler.jit import kernel
from flight.core.codes import Craft
from flight.core.constants import ORBIT_STATES
from flight.core.dynamics.model import Model
from flight.core.dynamics.transition import fill_transition
from flight.core.estimation.craft import (
    add_process_noise,
    apply_burns,
    nominal_surface,
    step_orbit,
    widen_orbit,
)
from flight.core.filters import consider
from flight.core.filters.differences import RELATIVE_ORBIT
from flight.core.filters.given_chief import advance_chief
from flight.core.math.square_root import clear, pack_covariance, transform
from flight.core.math.vector import Motion, motion_of, set_motion
from flight.core.state.context import Context
from flight.core.state.inputs import Sigmas
from flight.core.state.memory import Memory


@kernel
def start(context: Context, memory: Memory, relative: Motion, sigmas: Sigmas) -> None:
    clear(memory.estimate, ORBIT_STATES)
    set_motion(memory.estimate.state, relative)
    widen_orbit(memory.estimate, RELATIVE_ORBIT, sigmas)
    consider.start(context.consider, memory.chief)


@kernel
def predict(model: Model, context: Context, memory: Memory, time_s: float) -> None:
    """Integrate both orbits from DRO-A's previous estimate, and subtract.

    A correction to DRO-A that arrives with this cycle is thus not taken for relative motion. With
    DRO-A given, the transition matrix is DRO-B's own.
    """
    estimate, chief, step_s = memory.estimate, memory.chief, context.step_s
    chief_start = chief.motion
    start = chief_start + motion_of(estimate.state)
    surface = nominal_surface(context.settings, Craft.DRO_B)
    end = step_orbit(model, context, memory.time_s, start, surface)
    advance_chief(model, context, chief, memory.time_s)
    set_motion(estimate.state, end - chief.motion)
    fill_transition(model, memory.time_s, step_s, start, end)
    transform(estimate, RELATIVE_ORBIT, model.transition)
    consider.keep_deputy_transition(context.consider, model.transition)
    fill_transition(model, memory.time_s, step_s, chief_start, chief.motion)
    consider.predict(context.consider, chief, model.transition)
    add_process_noise(estimate, RELATIVE_ORBIT, end, context.plan.blocks[0].noise, step_s)
    if context.burn_count:
        apply_burns(context, memory, Craft.DRO_A, RELATIVE_ORBIT, -1.0, time_s)
        apply_burns(context, memory, Craft.DRO_B, RELATIVE_ORBIT, 1.0, time_s)


@kernel
def publish(context: Context, memory: Memory) -> None:
    """Fill in the states that the solution carries, and their consider covariances."""
    estimate, states, chief = memory.estimate, memory.states, memory.chief
    relative = motion_of(estimate.state)
    set_motion(states.relative, relative)
    set_motion(states.absolute, chief.motion + relative)
    pack_covariance(estimate.root, ORBIT_STATES, estimate.columns, states.relative_covariance)
    for index, own in enumerate(states.relative_covariance):
        states.absolute_covariance[index] = own
    consider.add_covariances(context.consider, chief, states)

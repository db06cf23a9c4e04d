"""The time update: carries a filter's state blocks over one step.

The state is integrated, its errors are mapped by the transition matrix, and process noise is added:
P = F P F' + Q (Tapley, Schutz and Born, section 4.7). In square-root form, the rows of the root are
multiplied by F, and each source of noise is appended as a column.
"""

import math

from flight.compiler.jit import kernel
from flight.core.codes import Craft, Dynamics, Force
from flight.core.constants import (
    NONE,
    VELOCITY,
)
from flight.core.dynamics.arc import seed_arc
from flight.core.dynamics.forces import Surface, body_axes
from flight.core.dynamics.model import STEP_END, STEP_START, Model, locate_bodies
from flight.core.dynamics.orbit import accelerated
from flight.core.dynamics.transition import BY_DRAG, BY_RADIATION, fill_transition
from flight.core.estimation.craft import (
    add_curvature_noise,
    add_process_noise,
    apply_burns,
    step_orbit,
)
from flight.core.math.square_root import (
    Estimate,
    add_error,
    copy_error,
    new_column,
    transform,
    widen,
)
from flight.core.math.vector import (
    IDENTITY,
    Matrix,
    Motion,
    motion_of,
    orbital_axes,
    set_motion,
    transposed_times,
    vector_of,
)
from flight.core.observations.clock_rate import clock_rate_m_s
from flight.core.state.context import Context
from flight.core.state.memory import Memory
from flight.core.state.plan import PlacedBlock, Plan

_EVERY_CRAFT = -1


@kernel
def surface_of(context: Context, estimate: Estimate, craft: int) -> Surface:
    """A craft's surface, with the estimates of its Cr and of the air's density."""
    cr, density = 0.0, 1.0
    for block in context.plan.blocks:
        if block.craft == craft and block.force == Force.RADIATION:
            cr = estimate.state[block.first]
        elif block.craft == craft and block.force == Force.DRAG:
            density = estimate.state[block.first]
    area_to_mass_m2_kg = context.settings.area_to_mass_m2_kg[craft]
    return Surface(cr * area_to_mass_m2_kg, context.settings.cd * density * area_to_mass_m2_kg)


@kernel
def _apply_empirical_acceleration(
    estimate: Estimate, orbit: int, first: int, axes: Matrix, step_s: float
) -> None:
    """Let three states, accelerations along some axes, act on an orbit over a step."""
    acceleration_m_s2 = transposed_times(axes, vector_of(estimate.state[first:]))
    set_motion(
        estimate.state[orbit:],
        accelerated(motion_of(estimate.state[orbit:]), acceleration_m_s2, step_s),
    )
    for state, direction in enumerate(axes):
        for axis, share in enumerate(direction):
            if share:
                add_error(estimate, orbit + axis, first + state, 0.5 * step_s**2 * share)
                add_error(estimate, orbit + VELOCITY + axis, first + state, step_s * share)


@kernel
def _axes_of(model: Model, force: Force, motion: Motion, time_s: float) -> Matrix:
    """The acceleration that a unit of each of a block's three states gives."""
    if force == Force.ALONG_BODY:
        locate_bodies(model, time_s)
        return body_axes(model, motion.position)
    if force == Force.TORQUE:  # The states are a vector, whose radial part acts along the normal.
        radial, _, normal = orbital_axes(motion)
        return radial.x * normal, radial.y * normal, radial.z * normal
    return IDENTITY


@kernel
def _predict_orbit(
    model: Model, context: Context, memory: Memory, orbit: PlacedBlock, time_s: float
) -> None:
    """Carry one orbit over a step, with the errors of every state that accelerates it."""
    estimate, plan, step_s = memory.estimate, context.plan, context.step_s
    craft, first = orbit.craft, orbit.first
    start, surface = motion_of(estimate.state[first:]), surface_of(context, estimate, craft)
    end = step_orbit(model, context, memory.time_s, start, surface)
    set_motion(estimate.state[first:], end)
    seed_arc(model, context.participants[craft].arc, memory.time_s, step_s, start, end)
    fill_transition(model, memory.time_s, step_s, start, end)
    transform(estimate, first, model.transition)
    for block in plan.blocks:
        if block.craft != craft:
            continue
        if block.force == Force.RADIATION or block.force == Force.DRAG:
            column, per_state = BY_RADIATION, context.settings.area_to_mass_m2_kg[craft]
            if block.force == Force.DRAG:
                column, per_state = BY_DRAG, per_state * context.settings.cd
            for row in range(6):
                factor = model.transition[row, column] * per_state
                add_error(estimate, first + row, block.first, factor)
        elif block.force != Force.NO_FORCE and block.force != Force.AGEING:
            halfway = 0.5 * (start + end)
            axes = _axes_of(model, block.force, halfway, memory.time_s + 0.5 * step_s)
            _apply_empirical_acceleration(estimate, first, block.first, axes, step_s)
    add_process_noise(estimate, first, end, orbit.noise, step_s)
    if context.settings.curvature_noise and craft == Craft.LEO:
        add_curvature_noise(estimate, first, end, step_s)
    apply_burns(context, memory, craft, first, 1.0, time_s)
    if context.settings.relativistic_clocks and plan.drift_rows[craft] != NONE:
        _follow_relativistic_rate(model, context, estimate, craft, start)


@kernel
def _follow_relativistic_rate(
    model: Model, context: Context, estimate: Estimate, craft: int, start: Motion
) -> None:
    """Add to a clock's drift the change in its relativistic rate over the step.

    The drift state is the clock's whole rate against TT, so it includes the relativistic part.
    """
    end = motion_of(estimate.state[context.plan.orbit_rows[craft] :])
    change_m_s = clock_rate_m_s(model, model.step_bodies[STEP_END], end)
    change_m_s -= clock_rate_m_s(model, model.step_bodies[STEP_START], start)
    plan = context.plan
    offset, drift, scale = plan.clock_rows[craft], plan.drift_rows[craft], plan.relativity_row
    # The offset is about to gain a whole step of the new drift, and is owed only half.
    offset_change_s = -0.5 * context.step_s
    if scale != NONE:
        add_error(estimate, drift, scale, change_m_s)
        add_error(estimate, offset, scale, offset_change_s * change_m_s)
        change_m_s *= 1.0 + estimate.state[scale]
    estimate.state[drift] += change_m_s
    estimate.state[offset] += offset_change_s * change_m_s


@kernel
def _add_clock_noise(
    context: Context, estimate: Estimate, craft: int, white_m2_s: float, walk_m2_s3: float
) -> None:
    """Add one clock's white and random-walk frequency noise over a step.

    The noise enters the CLOCK block of `craft`. With `_EVERY_CRAFT` the same noise enters them all.
    The two columns are a root of the usual covariance of a two-state clock (Zucca and Tavella,
    2005).
    """
    step_s = context.step_s
    drift_m_s = math.sqrt(walk_m2_s3 * step_s)
    offset_m = math.sqrt(white_m2_s * step_s + walk_m2_s3 * step_s**3 / 12.0)
    for offset, drift in ((0.5 * step_s * drift_m_s, drift_m_s), (offset_m, 0.0)):
        if offset > 0.0:
            column = new_column(estimate)
            for block in context.plan.blocks:
                if block.dynamics == Dynamics.CLOCK and (
                    craft == _EVERY_CRAFT or craft == block.craft
                ):
                    estimate.root[block.first, column] = offset
                    estimate.root[block.first + 1, column] = drift


@kernel
def _noise_scale(memory: Memory, block: PlacedBlock) -> float:
    """The factor by which covariance matching has scaled a block's noise."""
    return 1.0 if block.sums == NONE else math.exp(memory.matching[block.sums].log_scale)


@kernel
def _age_clock(plan: Plan, estimate: Estimate, ageing: PlacedBlock, step_s: float) -> None:
    """Let a steady change of frequency act on a clock that has just been carried over a step."""
    offset, drift = plan.clock_rows[ageing.craft], plan.drift_rows[ageing.craft]
    for row, factor in ((offset, 0.5 * step_s**2), (drift, step_s)):
        estimate.state[row] += factor * estimate.state[ageing.first]
        add_error(estimate, row, ageing.first, factor)


@kernel
def _predict_markov(memory: Memory, block: PlacedBlock, step_s: float) -> None:
    """Carry a first-order Gauss-Markov block over a step: it decays, and gains noise."""
    estimate, decay = memory.estimate, math.exp(-step_s / block.time_s)
    for row in range(block.first, block.first + block.size):
        estimate.state[row] = block.mean + decay * (estimate.state[row] - block.mean)
        copy_error(estimate, row, row, decay)
    sigma = block.noise[0] * math.sqrt(1.0 - decay * decay)
    widen(estimate, block.first, block.size, sigma * _noise_scale(memory, block))


@kernel
def predict_blocks(model: Model, context: Context, memory: Memory, time_s: float) -> None:
    """Carry every block over one step, to `time_s`.

    The orbits go first, because they feel the other states as those were at the step's start.
    """
    estimate, plan, settings = memory.estimate, context.plan, context.settings
    for block in plan.blocks:
        if block.dynamics == Dynamics.ORBIT:
            _predict_orbit(model, context, memory, block, time_s)
    for block in plan.blocks:
        if block.dynamics == Dynamics.CLOCK:
            estimate.state[block.first] += context.step_s * estimate.state[block.first + 1]
            add_error(estimate, block.first, block.first + 1, context.step_s)
            white_m2_s, walk_m2_s3 = (
                block.noise[0],
                block.noise[1] * _noise_scale(memory, block) ** 2,
            )
            _add_clock_noise(context, estimate, block.craft, white_m2_s, walk_m2_s3)
        elif block.dynamics == Dynamics.MARKOV:
            _predict_markov(memory, block, context.step_s)
    for block in plan.blocks:
        if block.force == Force.AGEING:
            _age_clock(plan, estimate, block, context.step_s)
    # A LEO clock that runs free has no block: the DROs' clocks are then reckoned from it.
    white_m2_s, walk_m2_s3 = settings.leo_clock_white_m2_s, settings.leo_clock_walk_m2_s3
    _add_clock_noise(context, estimate, _EVERY_CRAFT, white_m2_s, walk_m2_s3)

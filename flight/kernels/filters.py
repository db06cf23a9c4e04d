"""The operations of a cycle, each dispatched to the filter that the settings name."""

from flight.arrays import Floats, Record
from flight.kernels.absolute import (
    block_of,
    predict_absolute,
    start_absolute,
    update_with_fix,
    update_with_range,
)
from flight.kernels.chief import adopt_chief, advance_chief, age_chief_covariance, follow_chief
from flight.kernels.craft import (
    apply_burn,
    burn_effect,
    coast,
    combined,
    motion_of,
    nominal_surface,
    set_motion,
    widen_orbit,
)
from flight.kernels.differential import (
    add_reference_error,
    parallax_rad,
    predict_differential,
    start_differential,
    update_differential,
)
from flight.kernels.estimate import MAX_COLUMNS, compress, copy_error, pack_covariance, widen
from flight.kernels.jit import kernel
from flight.kernels.layout import (
    AXES,
    BURN_APPLIED,
    DIFFERENTIAL,
    FIRST_DRO,
    JOINT,
    LIAISON,
    ORBIT_STATES,
    SATELLITE_A,
    SATELLITE_B,
    SECOND_DRO,
    SUBTRACTION,
    UNPAIRED,
    UNUSED,
    USED,
)
from flight.kernels.model import locate_bodies
from flight.kernels.monitor import note
from flight.kernels.orbit import Motion

# The fates of a cycle's nav state and range B.
Verdicts = tuple[int, int]


@kernel
def _takes_chief_as_given(settings: Record) -> bool:
    return bool(settings.filter in (DIFFERENTIAL, SUBTRACTION))


@kernel
def _guess_now(
    model: Record, sky: Floats, context: Record, memory: Record
) -> tuple[Motion, tuple[float, float]]:
    """Bring the first guess to this cycle: take DRO-A back to its epoch, then both forwards."""
    settings, guess = context.settings, memory.guess
    span_s = memory.time_s - guess.time_s
    chief = motion_of(memory.chief[:])
    then = coast(model, sky, memory.time_s, -span_s, chief, nominal_surface(settings, SATELLITE_A))
    deputy = combined(then, 1.0, motion_of(guess.state[:]))
    deputy = coast(model, sky, guess.time_s, span_s, deputy, nominal_surface(settings, SATELLITE_B))
    relative = combined(deputy, -1.0, chief)
    for index in range(context.burn_count):
        burn = context.burns[index]
        if guess.time_s < burn.time_s <= memory.time_s:
            sign = 1.0 if burn.satellite == SATELLITE_B else -1.0
            relative = combined(relative, sign, burn_effect(burn, memory.time_s))
    position_sigma_m = guess.position_sigma_m + abs(span_s) * guess.velocity_sigma_m_s
    return relative, (position_sigma_m, guess.velocity_sigma_m_s)


@kernel
def start(model: Record, sky: Floats, context: Record, inputs: Record, memory: Record) -> None:
    """Begin from this cycle's nav state and the guess in memory."""
    adopt_chief(inputs, memory)
    relative, sigmas = _guess_now(model, sky, context, memory)
    if context.settings.filter == DIFFERENTIAL:
        start_differential(memory, relative, sigmas)
    else:
        start_absolute(context.settings, inputs, memory, relative, sigmas)


@kernel
def predict(model: Record, sky: Floats, context: Record, memory: Record, time_s: float) -> None:
    """One step, to `time_s`, with the announced burns that fall inside it."""
    settings, estimate = context.settings, memory.estimate
    if settings.filter == DIFFERENTIAL:
        predict_differential(model, sky, settings, memory)
    else:
        predict_absolute(model, sky, settings, memory)
        if settings.filter == SUBTRACTION:
            advance_chief(model, sky, settings, memory)
    for index in range(context.burn_count):
        burn = context.burns[index]
        if not memory.time_s < burn.time_s <= time_s:
            continue
        note(memory, BURN_APPLIED)
        of_chief = burn.satellite == SATELLITE_A
        if of_chief and _takes_chief_as_given(settings):
            chief = memory.chief[:]
            set_motion(chief, combined(motion_of(chief), 1.0, burn_effect(burn, time_s)))
        if settings.filter == DIFFERENTIAL:
            apply_burn(estimate, FIRST_DRO, -1.0 if of_chief else 1.0, burn, time_s)
        elif block_of(settings, burn.satellite) >= 0:
            apply_burn(estimate, block_of(settings, burn.satellite), 1.0, burn, time_s)
    compress(estimate)
    memory.time_s = time_s


@kernel
def update(
    model: Record, sky: Floats, settings: Record, inputs: Record, memory: Record, fresh: bool
) -> Verdicts:
    """Fuse the cycle's measurements. A `fresh` filter started from this cycle's nav state."""
    of_nav_state, of_range, jump_m = USED, UNUSED, 0.0
    locate_bodies(model, sky, memory.time_s - 0.5 * settings.step_s)  # The Earth's axis will do.
    if _takes_chief_as_given(settings):
        if inputs.has_nav_state:
            of_nav_state, jump_m = follow_chief(inputs, memory)
        if not inputs.has_nav_state or of_nav_state != USED:
            age_chief_covariance(model, sky, settings, memory)

    if settings.filter == DIFFERENTIAL:
        if jump_m > 0.0:
            # Ranges fused against the old orbit were out by up to the jump times the parallax.
            widen(memory.estimate, FIRST_DRO, AXES, jump_m * parallax_rad(memory))
        if inputs.ranges[SATELLITE_B].present:
            of_range = UNPAIRED
            if inputs.ranges[SATELLITE_A].present and of_nav_state == USED:
                of_range = update_differential(model, sky, settings, inputs, memory)
        return of_nav_state, of_range

    # A nav state already holds its cycle's fix and range A: they must not count twice.
    if not fresh or settings.filter == LIAISON:
        if inputs.has_fix:
            update_with_fix(model, sky, settings, inputs, memory)
        if inputs.ranges[SATELLITE_A].present and settings.filter != SUBTRACTION:
            of_nav_state = update_with_range(model, sky, settings, inputs, memory, SATELLITE_A)
    if inputs.ranges[SATELLITE_B].present:
        of_range = update_with_range(model, sky, settings, inputs, memory, SATELLITE_B)
    return of_nav_state, of_range


@kernel
def reset_covariance(settings: Record, memory: Record, sigmas: tuple[float, float]) -> None:
    """Keep the estimate, and give the relative state these uncorrelated errors."""
    first, keep = (SECOND_DRO, 1.0) if settings.filter == JOINT else (FIRST_DRO, 0.0)
    for row in range(ORBIT_STATES):
        copy_error(memory.estimate, first + row, row, keep)
    widen_orbit(memory.estimate, first, sigmas)


@kernel
def publish(context: Record, memory: Record) -> None:
    """Fill `memory.states`. Where DRO-A is given, its error is taken as independent."""
    kind, estimate, states = context.settings.filter, memory.estimate, memory.states
    columns, chief = estimate.columns, motion_of(memory.chief[:])
    own = motion_of(estimate.state[:])
    if kind == JOINT:
        deputy = motion_of(estimate.state[SECOND_DRO:])
        relative = combined(deputy, -1.0, own)
        root = context.relative_root[:]
        for row in range(ORBIT_STATES):
            for k in range(MAX_COLUMNS):
                root[row, k] = estimate.root[SECOND_DRO + row, k] - estimate.root[row, k]
        pack_covariance(root, ORBIT_STATES, columns, states.relative_covariance[:])
        root = estimate.root[SECOND_DRO:]
        pack_covariance(root, ORBIT_STATES, columns, states.absolute_covariance[:])
    else:
        estimated, derived = states.absolute_covariance[:], states.relative_covariance[:]
        relative, deputy = combined(own, -1.0, chief), own
        if kind == DIFFERENTIAL:
            estimated, derived = derived, estimated
            relative, deputy = own, combined(chief, 1.0, own)
        pack_covariance(estimate.root[:], ORBIT_STATES, columns, estimated)
        for index in range(len(derived)):
            derived[index] = estimated[index] + memory.chief_covariance[index]
        if kind == DIFFERENTIAL:
            add_reference_error(memory, estimated)
    set_motion(states.relative[:], relative)
    set_motion(states.absolute[:], deputy)

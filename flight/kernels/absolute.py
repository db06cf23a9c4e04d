"""Filters over whole orbits, from undifferenced ranges.

With one DRO block this is LiAISON: DRO-A's own filter, and DRO-B's half of the subtraction
baseline. With two it is the joint filter. `layout` gives the order of the states. A parameter
that is known has no variance, which the square-root form takes in its stride.
"""

import math

from flight.arrays import Floats, Record
from flight.kernels.craft import (
    add_process_noise,
    coast,
    combined,
    curvature_noise_m2,
    motion_of,
    set_motion,
    widen_orbit,
)
from flight.kernels.estimate import (
    add_error,
    add_partial,
    begin_measurement,
    clear,
    copy_error,
    load_covariance,
    new_column,
    transform,
    widen,
)
from flight.kernels.forces import Surface
from flight.kernels.jit import kernel
from flight.kernels.layout import (
    BIAS,
    CR,
    DENSITY,
    DRIFT,
    DRO_STATES,
    FIRST_DRO,
    FIX_X,
    JOINT,
    LEO,
    LEO_CRAFT,
    LIAISON,
    NAV_STATES,
    ONE,
    RANGE_A,
    SATELLITE_A,
    SATELLITE_B,
    SECOND_DRO,
    SUBTRACTION,
    VELOCITY,
)
from flight.kernels.monitor import judge
from flight.kernels.orbit import Motion, advance
from flight.kernels.ranging import SPEED_OF_LIGHT_M_S, signal_path_m
from flight.kernels.transition import fill_transition
from flight.kernels.vector import norm, unit


@kernel
def block_of(settings: Record, craft: int) -> int:
    """Where a spacecraft's states start, or -1 if this filter does not estimate it."""
    if craft == LEO_CRAFT:
        return LEO
    if craft == SATELLITE_A:
        return -ONE if settings.filter == SUBTRACTION else FIRST_DRO
    if settings.filter == LIAISON:
        return -ONE
    return SECOND_DRO if settings.filter == JOINT else FIRST_DRO


@kernel
def start_absolute(
    settings: Record, inputs: Record, memory: Record, relative: Motion, sigmas: tuple[float, float]
) -> None:
    """Begin from a nav state. DRO-B inherits DRO-A's errors, and adds those of its first guess."""
    estimate = memory.estimate
    clear(estimate, NAV_STATES + DRO_STATES if settings.filter == JOINT else NAV_STATES)
    load_covariance(estimate, inputs.nav_covariance, NAV_STATES)
    for row in range(NAV_STATES):
        estimate.state[row] = inputs.nav_state[row]
    b = block_of(settings, SATELLITE_B)
    if b < 0:
        return
    for row in range(DRO_STATES):
        estimate.state[b + row] = estimate.state[row]
        copy_error(estimate, b + row, row, 0.0 if row == CR else 1.0)
    set_motion(estimate.state[b:], combined(motion_of(estimate.state[b:]), 1.0, relative))
    estimate.state[b + CR] = settings.cr[SATELLITE_B]
    widen_orbit(estimate, b, sigmas)
    widen(estimate, b + CR, ONE, settings.cr_sigma)
    widen(estimate, b + BIAS, ONE, settings.relative_bias_sigma_m)
    widen(estimate, b + DRIFT, ONE, settings.relative_drift_sigma_m_s)


@kernel
def _surface(settings: Record, estimate: Record, craft: int) -> Surface:
    first, area_to_mass_m2_kg = block_of(settings, craft), settings.area_to_mass_m2_kg[craft]
    density = estimate.state[LEO + DENSITY] if craft == LEO_CRAFT else 1.0
    cr = estimate.state[first + CR]
    return cr * area_to_mass_m2_kg, settings.cd * density * area_to_mass_m2_kg


@kernel
def _predict_orbit(
    model: Record, sky: Floats, settings: Record, memory: Record, craft: int
) -> None:
    estimate, time_s, step_s = memory.estimate, memory.time_s, settings.step_s
    first, area_to_mass_m2_kg = block_of(settings, craft), settings.area_to_mass_m2_kg[craft]
    start = motion_of(estimate.state[first:])
    end = advance(model, sky, time_s, step_s, start, _surface(settings, estimate, craft))
    set_motion(estimate.state[first:], end)
    fill_transition(model, sky, time_s, step_s, start, end)
    transform(estimate, first, model.transition)
    for row in range(6):
        add_error(estimate, first + row, first + CR, model.transition[row, 6] * area_to_mass_m2_kg)
        if craft == LEO_CRAFT:
            per_density = model.transition[row, 7] * settings.cd * area_to_mass_m2_kg
            add_error(estimate, LEO + row, LEO + DENSITY, per_density)
    if craft == LEO_CRAFT:
        add_process_noise(estimate, first, end, settings.leo_acceleration_sigma_m_s2, step_s)
    else:
        add_process_noise(estimate, first, end, settings.dro_acceleration_sigma_m_s2, step_s)


@kernel
def _add_clock_noise(
    estimate: Record, first: int, last: int, white_m2_s: float, walk_m2_s3: float, step_s: float
) -> None:
    """One clock's noise over a step, into the DRO blocks `first` and `last`, which may be one."""
    drift_m_s = math.sqrt(walk_m2_s3 * step_s)
    bias_m = math.sqrt(white_m2_s * step_s + walk_m2_s3 * step_s**3 / 12.0)
    for bias, drift in ((0.5 * step_s * drift_m_s, drift_m_s), (bias_m, 0.0)):
        if bias > 0.0:
            column = new_column(estimate)
            for block in (first, last):
                estimate.root[block + BIAS, column] = bias
                estimate.root[block + DRIFT, column] = drift


@kernel
def predict_absolute(model: Record, sky: Floats, settings: Record, memory: Record) -> None:
    estimate, step_s = memory.estimate, settings.step_s
    for craft in (SATELLITE_A, SATELLITE_B, LEO_CRAFT):
        first = block_of(settings, craft)
        if first < 0:
            continue
        _predict_orbit(model, sky, settings, memory, craft)
        if craft != LEO_CRAFT:
            estimate.state[first + BIAS] += step_s * estimate.state[first + DRIFT]
            add_error(estimate, first + BIAS, first + DRIFT, step_s)
            white, walk = settings.dro_clock_white_m2_s, settings.dro_clock_walk_m2_s3
            _add_clock_noise(estimate, first, first, white, walk, step_s)
    last = max(block_of(settings, SATELLITE_B), FIRST_DRO)
    white, walk = settings.leo_clock_white_m2_s, settings.leo_clock_walk_m2_s3
    _add_clock_noise(estimate, FIRST_DRO, last, white, walk, step_s)

    # The density's scale is a first-order Gauss-Markov process about one.
    row, decay = LEO + DENSITY, math.exp(-step_s / settings.density_time_s)
    estimate.state[row] = 1.0 + decay * (estimate.state[row] - 1.0)
    copy_error(estimate, row, row, decay)
    widen(estimate, row, ONE, settings.density_sigma * math.sqrt(1.0 - decay * decay))


@kernel
def _motion_at(
    model: Record, sky: Floats, settings: Record, memory: Record, craft: int, offset_s: float
) -> Motion:
    motion = motion_of(memory.estimate.state[block_of(settings, craft) :])
    surface = _surface(settings, memory.estimate, craft)
    return coast(model, sky, memory.time_s, offset_s, motion, surface)


@kernel
def update_with_range(
    model: Record,
    sky: Floats,
    settings: Record,
    inputs: Record,
    memory: Record,
    satellite: int,
) -> int:
    estimate, first = memory.estimate, block_of(settings, satellite)
    offset_s = inputs.ranges[satellite].offset_s
    leo = _motion_at(model, sky, settings, memory, LEO_CRAFT, offset_s)
    receiver = _motion_at(model, sky, settings, memory, satellite, offset_s)
    path_m = signal_path_m(model, leo, receiver[0])
    bias_m = estimate.state[first + BIAS] + offset_s * estimate.state[first + DRIFT]
    innovation_m = inputs.ranges[satellite].range_m - norm(path_m) - bias_m

    sight, transmit_offset_s = unit(path_m), offset_s - norm(path_m) / SPEED_OF_LIGHT_M_S
    begin_measurement(estimate)
    for axis in range(3):
        add_partial(estimate, first + axis, sight[axis])
        add_partial(estimate, first + VELOCITY + axis, sight[axis] * offset_s)
        add_partial(estimate, LEO + axis, -sight[axis])
        add_partial(estimate, LEO + VELOCITY + axis, -sight[axis] * transmit_offset_s)
    add_partial(estimate, first + BIAS, 1.0)
    add_partial(estimate, first + DRIFT, offset_s)
    noise_m2 = settings.range_sigma_m**2 + curvature_noise_m2(estimate, first, norm(path_m))
    return judge(
        settings, inputs.gate, memory, RANGE_A + satellite, offset_s, innovation_m, noise_m2
    )


@kernel
def update_with_fix(
    model: Record, sky: Floats, settings: Record, inputs: Record, memory: Record
) -> None:
    estimate, offset_s = memory.estimate, inputs.fix_offset_s
    state = estimate.state[LEO:]
    before = motion_of(state)
    at_tag = _motion_at(model, sky, settings, memory, LEO_CRAFT, offset_s)
    for axis in range(3):
        # The earlier axes have already corrected the state.
        correction = combined(motion_of(state), -1.0, before)
        predicted_m = at_tag[0][axis] + correction[0][axis] + offset_s * correction[1][axis]
        begin_measurement(estimate)
        add_partial(estimate, LEO + axis, 1.0)
        add_partial(estimate, LEO + VELOCITY + axis, offset_s)
        innovation_m, noise_m2 = inputs.fix_m[axis] - predicted_m, inputs.fix_sigma_m**2
        judge(settings, inputs.gate, memory, FIX_X + axis, offset_s, innovation_m, noise_m2)

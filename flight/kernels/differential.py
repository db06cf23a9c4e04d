"""The paper's filter: six relative states, from the difference of the two ranges."""

from flight.arrays import Floats, Record, Vector
from flight.kernels.chief import advance_chief
from flight.kernels.craft import (
    add_process_noise,
    coast,
    combined,
    curvature_noise_m2,
    motion_of,
    nominal_surface,
    set_motion,
    widen_orbit,
)
from flight.kernels.estimate import add_partial, begin_measurement, clear, transform
from flight.kernels.jit import inlined, kernel
from flight.kernels.layout import (
    DIFFERENCE,
    FIRST_DRO,
    LEO,
    LEO_CRAFT,
    ORBIT_STATES,
    SATELLITE_A,
    SATELLITE_B,
    VELOCITY,
)
from flight.kernels.monitor import judge
from flight.kernels.orbit import Motion, advance
from flight.kernels.ranging import signal_path_m
from flight.kernels.transition import fill_transition
from flight.kernels.vector import minus, norm, position, unit


@kernel
def start_differential(memory: Record, relative: Motion, sigmas: tuple[float, float]) -> None:
    clear(memory.estimate, ORBIT_STATES)
    set_motion(memory.estimate.state[:], relative)
    widen_orbit(memory.estimate, FIRST_DRO, sigmas)


@kernel
def predict_differential(model: Record, sky: Floats, settings: Record, memory: Record) -> None:
    """Integrate both orbits from DRO-A's previous estimate, and subtract.

    A correction to DRO-A that arrives with this cycle is thus not taken for relative motion. With
    DRO-A given, the transition matrix is DRO-B's own.
    """
    estimate, time_s, step_s = memory.estimate, memory.time_s, settings.step_s
    start = combined(motion_of(memory.chief[:]), 1.0, motion_of(estimate.state[:]))
    end = advance(model, sky, time_s, step_s, start, nominal_surface(settings, SATELLITE_B))
    advance_chief(model, sky, settings, memory)
    set_motion(estimate.state[:], combined(end, -1.0, motion_of(memory.chief[:])))
    fill_transition(model, sky, time_s, step_s, start, end)
    transform(estimate, FIRST_DRO, model.transition)
    add_process_noise(estimate, FIRST_DRO, end, settings.dro_acceleration_sigma_m_s2, step_s)


@inlined
def _path_m(
    model: Record,
    sky: Floats,
    settings: Record,
    inputs: Record,
    time_s: float,
    satellite: int,
    receiver: Motion,
) -> Vector:
    offset_s = inputs.ranges[satellite].offset_s
    leo = motion_of(inputs.nav_state[LEO:])
    if offset_s:
        leo = coast(model, sky, time_s, offset_s, leo, nominal_surface(settings, LEO_CRAFT))
        surface = nominal_surface(settings, satellite)
        receiver = coast(model, sky, time_s, offset_s, receiver, surface)
    return signal_path_m(model, leo, receiver[0])


@inlined
def _reference_variance_m2(packed: Floats, parallax: Vector) -> float:
    """What the errors of DRO-A and the LEO leave in the difference: nil for a close pair."""
    total = 0.0
    for i in range(3):
        leo_row = (LEO + i) * (LEO + i + 1) // 2
        for j in range(3):
            total -= 2.0 * parallax[i] * parallax[j] * packed[leo_row + j]
        for j in range(i + 1):
            both = packed[i * (i + 1) // 2 + j] + packed[leo_row + LEO + j]
            total += (1.0 if i == j else 2.0) * parallax[i] * parallax[j] * both
    return max(total, 0.0)


@kernel
def update_differential(
    model: Record, sky: Floats, settings: Record, inputs: Record, memory: Record
) -> int:
    """Fuse range B less range A, and return the verdict."""
    estimate, time_s = memory.estimate, memory.time_s
    chief = motion_of(memory.chief[:])
    deputy = combined(chief, 1.0, motion_of(estimate.state[:]))
    to_a_m = _path_m(model, sky, settings, inputs, time_s, SATELLITE_A, chief)
    to_b_m = _path_m(model, sky, settings, inputs, time_s, SATELLITE_B, deputy)
    measured_m = inputs.ranges[SATELLITE_B].range_m - inputs.ranges[SATELLITE_A].range_m
    innovation_m = measured_m - (norm(to_b_m) - norm(to_a_m))

    sight, offset_s = unit(to_b_m), inputs.ranges[SATELLITE_B].offset_s
    begin_measurement(estimate)
    for axis in range(3):
        add_partial(estimate, axis, sight[axis])
        add_partial(estimate, VELOCITY + axis, sight[axis] * offset_s)
    noise_m2 = 2.0 * settings.range_sigma_m**2 + curvature_noise_m2(
        estimate, FIRST_DRO, norm(to_b_m)
    )
    noise_m2 += _reference_variance_m2(inputs.nav_covariance, minus(sight, unit(to_a_m)))
    return judge(settings, inputs.gate, memory, DIFFERENCE, offset_s, innovation_m, noise_m2)


@kernel
def parallax_rad(memory: Record) -> float:
    """The pair's separation as an angle, seen from the Earth."""
    return norm(position(memory.estimate.state[:])) / norm(position(memory.chief[:]))


@kernel
def add_reference_error(memory: Record, packed: Floats) -> None:
    """Widen a published covariance by the share of DRO-A's error that does not cancel.

    That error lasts for days, so the filter cannot average it away as it does noise.
    """
    share, chief = parallax_rad(memory) ** 2 / 3.0, memory.chief_covariance
    for diagonal in ((0, 2, 5), (9, 14, 20)):
        variance = share * (chief[diagonal[0]] + chief[diagonal[1]] + chief[diagonal[2]])
        for index in diagonal:
            packed[index] += variance

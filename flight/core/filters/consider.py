"""DRO-A's error, as a consider parameter of the differential filter.

The filter does not estimate c, the error of DRO-A's orbit in its nav state, but it accounts for it
(Tapley, Schutz and Born, chapter 6). The error of the relative state is the filter's own, whose
covariance is P, plus S c, where S is the sensitivity matrix. With Pcc for DRO-A's covariance:

    time update           S = (F_B S + F_B - F_A) inv(F_A)
    measurement update    S = S - K (H S + H_c)
    consider covariance   P + S Pcc S'

In the book c is a constant. Here it is the error of another filter, which changes in two more ways:

- DRO-A corrects its orbit by some d. That changes c by d, so the relative state gains S d.
- DRO-A's error gains noise, from forces, a burn or a restart. The relative state has not yet felt
  that part of c, so S shrinks, and what it no longer accounts for joins P.
"""

import math
from typing import NamedTuple

from flight.compiler.arrays import Floats
from flight.compiler.intrinsics import copy_row, dot_rows, stack_floats
from flight.compiler.jit import inlined, kernel, outlined
from flight.core.codes import NavPlace
from flight.core.constants import AXES, ORBIT_STATES
from flight.core.dynamics.forces import gravity_gradient
from flight.core.dynamics.model import Model, locate_bodies
from flight.core.math.packed import place_of
from flight.core.math.six_by_six import (
    add_matrix,
    add_square,
    factor,
    find_principal_axes,
    inner,
    invert_transition,
    matrix_times,
    multiply,
    subtract_outer,
    times_matrix,
)
from flight.core.math.square_root import Estimate, innovation_variance, new_column
from flight.core.math.vector import ZERO, Motion, motion_of, set_motion, times, vector_of
from flight.core.state.context import ConsiderSpace, Context
from flight.core.state.memory import GivenChief, Memory
from flight.core.state.outputs import States

# The noise in DRO-A's error is costly to find. That is put off until its covariance has changed by
# this share, which bounds the error that the wait leaves in S Pcc S'.
_COVARIANCE_TOLERANCE = 0.05
# A correction is followed if it is within this many sigmas of what DRO-A's covariance explains.
_CORRECTION_GATE_SIGMA = 5.0


class Considered(NamedTuple):
    """What the errors of the nav state do to one measurement."""

    partials: Motion  # This is H S + H_c.
    variance_m2: float


@kernel
def _copy(target: Floats, source: Floats) -> None:
    for row in range(ORBIT_STATES):
        copy_row(target[row], source[row], ORBIT_STATES)


@kernel
def start(space: ConsiderSpace, chief: GivenChief) -> None:
    """Begin from the nav state just adopted, of whose error a first guess is independent."""
    chief.sensitivity.fill(0.0)
    chief.has_refused_correction = False
    chief.determinant = factor(chief.covariance, chief.root, space.inverse_root)
    _copy(chief.noiseless_root, chief.root)


@kernel
def keep_deputy_transition(space: ConsiderSpace, transition: Floats) -> None:
    """Keep F_B for `predict`, since the model has room for only one transition matrix."""
    _copy(space.deputy_transition, transition)


@outlined
def predict(space: ConsiderSpace, chief: GivenChief, chief_transition: Floats) -> None:
    """Carry S and DRO-A's covariance over a step.

    The two satellites feel different gravity gradients, so c drives their relative motion through
    F_B - F_A. The last factor makes S the sensitivity to c as that is at the end of the step.
    """
    by_earlier_error, inverse_transition = space.first, space.second
    multiply(by_earlier_error, space.deputy_transition, chief.sensitivity)
    add_matrix(by_earlier_error, 1.0, space.deputy_transition)
    add_matrix(by_earlier_error, -1.0, chief_transition)
    invert_transition(inverse_transition, chief_transition)
    multiply(chief.sensitivity, by_earlier_error, inverse_transition)
    multiply(chief.root, chief_transition, chief.root)
    multiply(chief.noiseless_root, chief_transition, chief.noiseless_root)


@kernel
def _add_own_error(estimate: Estimate, error: Motion) -> None:
    """P = P + error error'."""
    set_motion(estimate.root[:, new_column(estimate)], error)


@kernel
def _has_changed(chief: GivenChief, noiseless: Floats) -> bool:
    """Whether DRO-A's covariance has left the noiseless one, given a root of that in its sigmas."""
    largest = 0.0
    for i in range(ORBIT_STATES):
        if chief.root[i, i] > 0.0:
            largest = max(largest, abs(dot_rows(noiseless[i], noiseless[i], ORBIT_STATES) - 1.0))
        for j in range(i):
            largest = max(largest, abs(dot_rows(noiseless[i], noiseless[j], ORBIT_STATES)))
    return largest > _COVARIANCE_TOLERANCE


@outlined
def _renew_sensitivity(
    space: ConsiderSpace, estimate: Estimate, chief: GivenChief, noiseless: Floats
) -> None:
    """Account for how DRO-A's covariance has left the noiseless one, along their principal axes.

    Where it has grown, we take the excess for noise, since a nav state does not give DRO-A's own.
    S keeps the share of its effect that is old, and the rest joins P. That leaves both the consider
    covariance and its correlation with c as they would be without the noise.

    Where it has shrunk, DRO-A has corrected its orbit. Unless every correction was followed, the
    error that they took from c is still in the relative state, and joins P too.
    """
    axes = space.second
    find_principal_axes(noiseless, axes)
    for index in range(ORBIT_STATES):
        axis = motion_of(axes[index])
        effect = matrix_times(chief.sensitivity, matrix_times(chief.root, axis))
        old_over_new = dot_rows(noiseless[index], noiseless[index], ORBIT_STATES)
        if old_over_new < 1.0:
            sigmas_on_axis = times_matrix(axis, space.inverse_root)  # This is per unit of c.
            subtract_outer(chief.sensitivity, (1.0 - old_over_new) * effect, sigmas_on_axis)
            _add_own_error(estimate, math.sqrt(old_over_new * (1.0 - old_over_new)) * effect)
        elif chief.has_refused_correction:
            _add_own_error(estimate, math.sqrt(old_over_new - 1.0) * effect)
    _copy(chief.noiseless_root, chief.root)
    chief.has_refused_correction = False


@outlined
def _tidal_variance(model: Model, context: Context, memory: Memory) -> float:
    """The mean square, in DRO-A's sigmas, of the velocity that gravity adds to c in a step."""
    chief, inverse_root, variance = memory.chief, context.consider.inverse_root, 0.0
    locate_bodies(model, memory.time_s)
    gradient = gravity_gradient(model, chief.motion.position)
    for column in range(AXES):  # The root is triangular, so no other column has a position.
        kick_m_s = context.step_s * times(gradient, vector_of(chief.root[:, column]))
        in_sigmas = matrix_times(inverse_root, Motion(ZERO, kick_m_s))
        variance += inner(in_sigmas, in_sigmas)
    return variance


@kernel
def _is_explained(
    model: Model, context: Context, memory: Memory, correction: Motion, learned: float
) -> bool:
    """Whether DRO-A's covariance accounts for a correction d, in either of two ways.

    A Kalman filter's update has d' inv(Pcc) d = n^2 `learned`, where n is its normalised innovation
    and 1 + `learned` is the factor by which the determinant of Pcc falls. An orbit from a file
    learns nothing, but its error may hold still where gravity would move it, and that difference
    also arrives as a correction.
    """
    if memory.chief.determinant == 0.0:  # It claims to know some part of its orbit exactly.
        return False
    in_sigmas = matrix_times(context.consider.inverse_root, correction)
    needed = inner(in_sigmas, in_sigmas) / _CORRECTION_GATE_SIGMA**2
    return needed <= learned or needed <= _tidal_variance(model, context, memory)


@outlined
def follow_nav_state(
    model: Model, context: Context, memory: Memory, correction: Motion, has_jumped: bool
) -> bool:
    """Take up the nav state just adopted, which differs from our prediction by `correction`.

    A correction that DRO-A's covariance cannot explain is refused. It need not be a change of c at
    all, for it may be a real force that we do not model and that DRO-B feels too. After a jump we
    cannot tell whether the old orbit or the new one was wrong, so its effect counts as an error.

    Returns whether the correction was followed.
    """
    space, estimate, chief = context.consider, memory.estimate, memory.chief
    determinant_before, noiseless = chief.determinant, space.first
    chief.determinant = factor(chief.covariance, chief.root, space.inverse_root)
    learned = determinant_before / chief.determinant - 1.0 if chief.determinant > 0.0 else 0.0
    is_followed = not has_jumped and _is_explained(model, context, memory, correction, learned)
    if not is_followed:
        chief.has_refused_correction = True

    multiply(noiseless, space.inverse_root, chief.noiseless_root)
    if _has_changed(chief, noiseless):
        _renew_sensitivity(space, estimate, chief, noiseless)
    effect = matrix_times(chief.sensitivity, correction)
    if is_followed:
        set_motion(estimate.state, motion_of(estimate.state) + effect)
    elif has_jumped:
        _add_own_error(estimate, effect)
    return is_followed


@inlined
def _leo_moments(nav_covariance: Floats, by_leo: Motion) -> tuple[Motion, float]:
    """The covariance with c, and the variance, of what the LEO's error adds to a measurement."""
    leo, partials = NavPlace.LEO_ORBIT, stack_floats(ORBIT_STATES)
    set_motion(partials, by_leo)
    with_chief, variance_m2 = 0.0 * by_leo, 0.0
    for i in range(ORBIT_STATES):
        row = nav_covariance[place_of(leo + i, 0) :]
        with_chief = with_chief + partials[i] * motion_of(row[NavPlace.DRO_ORBIT :])
        variance_m2 += partials[i] ** 2 * row[leo + i]
        for j in range(i):
            variance_m2 += 2.0 * partials[i] * partials[j] * row[leo + j]
    return with_chief, variance_m2


@outlined
def project(
    space: ConsiderSpace,
    chief: GivenChief,
    nav_covariance: Floats,
    by_relative: Motion,
    by_chief: Motion,
    by_leo: Motion,
) -> Considered:
    """Given a measurement's partials by the three orbits, in a cycle that has taken a nav state.

    DRO-A finds the LEO's orbit together with its own, so most of the LEO's error follows from c.
    That part is its regression on c, and goes into H_c. The rest is counted as measurement noise.
    """
    with_chief, leo_m2 = _leo_moments(nav_covariance, by_leo)
    explained_m = matrix_times(space.inverse_root, with_chief)
    unexplained_m2 = max(leo_m2 - inner(explained_m, explained_m), 0.0)
    by_error = by_chief + times_matrix(explained_m, space.inverse_root)
    partials = times_matrix(by_relative, chief.sensitivity) + by_error
    shares_m = times_matrix(partials, chief.root)
    return Considered(partials, inner(shares_m, shares_m) + unexplained_m2)


@kernel
def kalman_gain(estimate: Estimate, noise_m2: float) -> Motion:
    """K = P H' / (H P H' + R) of the measurement in hand, before that is fused."""
    covariances = stack_floats(ORBIT_STATES)
    for state in range(ORBIT_STATES):
        covariances[state] = dot_rows(estimate.root[state], estimate.projection, estimate.columns)
    return motion_of(covariances) / innovation_variance(estimate, noise_m2)


@kernel
def update(chief: GivenChief, gain: Motion, considered: Considered) -> None:
    """S = S - K (H S + H_c), after a measurement has been fused."""
    subtract_outer(chief.sensitivity, gain, considered.partials)


@outlined
def add_covariances(space: ConsiderSpace, chief: GivenChief, states: States) -> None:
    """Add S Pcc S' to the relative covariance. DRO-B's own orbit has the sensitivity S + I."""
    root = space.first
    multiply(root, chief.sensitivity, chief.root)
    add_square(states.relative_covariance, root)
    add_matrix(root, 1.0, chief.root)
    add_square(states.absolute_covariance, root)

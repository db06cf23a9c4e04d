"""A spacecraft's motion at any instant near a cycle, so that each observation has its own tag.

An arc holds the motion as a polynomial, which `cover_tag` makes good for a tag and for the light
time around it. `motion_at` then only evaluates that.

Where a cycle has several tags on a path, one curve is fitted across them all. In low orbit that is
good to 0.1 mm over a minute, and to a millimetre over two. Lone tags, and tags that span more than
that, each get a Taylor series of their own.
"""

from flight.compiler.fields import field
from flight.compiler.jit import inlined, kernel, outlined
from flight.compiler.records import Record, Records
from flight.core.constants import MAX_BURNS
from flight.core.dynamics.collocation import (
    CLOSELY,
    fit,
    gradient_per_s2,
    join,
    motion_on,
    move_origin,
    settle,
)
from flight.core.dynamics.forces import (
    Surface,
    gravity_gradient,
    oblate_earth,
    point_mass,
    third_body,
)
from flight.core.dynamics.model import Curve, Model, locate_bodies, moon_position_m
from flight.core.dynamics.orbit import SLOW_ARC_RAD, arc_rad, coast, drifted
from flight.core.math.vector import ZERO, Motion, Vector, dot, norm, set_vector, times

_SHORTEST_S, _LONGEST_S = 4.0, 125.0  # A fitted curve spans a time between these.
_NEAR_EPOCH_S = 0.1  # The Taylor series about the epoch serves a tag that is no further from it.
# A correction may bend a curve by this much before it must be settled or integrated again.
_NEGLIGIBLE_BEND_M = 3e-5
_LOW_ORBIT_PER_S2 = 1e-6  # This is the gradient of gravity there.
_SMALL_FORCES_PER_S2 = 2e-10  # And this is that of the forces that are held while a curve settles.
# Within two seconds of the epoch, gravity changes a partial by a few parts in a million at most.
_NEGLIGIBLE_HALF_SQUARE_S2 = 2.0


class Impulse(Record):
    """A burn that falls among a cycle's tags."""

    offset_s: float
    delta_v_m_s: Vector
    sigma_m_s: float
    lever_s: float  # This is how far an error of 1 m/s in it moves the measurement in hand, in m.


class Arc(Record):
    """Offsets count from `time_s`, which is the cycle's epoch."""

    time_s: float
    first_s: float  # The tags lie between these two offsets.
    last_s: float
    motion: Motion  # This is the estimate at the epoch.
    surface: Surface
    curve: Curve
    origin_s: float  # This is the offset from which the curve counts its own.
    is_dense: bool  # Whether one fitted curve serves every tag.
    is_seeded: bool  # Whether the curve is that of the step that has just been taken.
    # Fitting or integrating is costly. Its result is kept while the estimate stays near to
    # `fitted_motion`, and only the cheap part is done again.
    is_fitted: bool
    is_current: bool  # Whether even that cheap part is up to date.
    fitted_motion: Motion
    reached: Motion  # Integration took `fitted_motion` to this, at `origin_s`.
    # These are the gradients of the forces that settling follows, and of those that only a new fit
    # does.
    settling_per_s2: float
    refitting_per_s2: float
    impulse_count: int
    impulses: Records[Impulse] = field(MAX_BURNS)


@kernel
def _note_fit(arc: Arc) -> None:
    """Record how sensitive a newly fitted curve is to a later correction of the state."""
    arc.settling_per_s2, arc.refitting_per_s2 = gradient_per_s2(arc.curve), _SMALL_FORCES_PER_S2


@inlined
def seed_arc(
    model: Model, arc: Arc, time_s: float, step_s: float, start: Motion, end: Motion
) -> None:
    """Keep a curve through the step just taken, which may spare a fit for the cycle's tags.

    Where the orbit turns slowly, a cubic between the step's ends is right to a micrometre.
    Elsewhere the integrator's own curve is kept, if one curve covered the whole step.
    """
    flown = model.curve
    turn_rad = arc_rad(model, time_s, step_s, start.position)
    is_slow = turn_rad < SLOW_ARC_RAD
    arc.is_seeded = is_slow or (flown.time_s == time_s and flown.span_s == step_s)
    if is_slow:
        join(arc.curve, time_s + step_s, step_s, start, end)
        arc.settling_per_s2 = 0.0
        arc.refitting_per_s2 = max((turn_rad / step_s) ** 2, _SMALL_FORCES_PER_S2)
    elif arc.is_seeded:
        arc.curve = flown
        move_origin(arc.curve, step_s, end)
        _note_fit(arc)
    arc.fitted_motion = end


@inlined
def open_arc(arc: Arc, time_s: float, first_s: float, last_s: float, most_tags: int) -> None:
    """Begin a cycle, in which no path has more than `most_tags`. Nothing is fitted yet."""
    arc.is_dense = most_tags > 1 and last_s - first_s <= _LONGEST_S
    arc.time_s, arc.first_s, arc.last_s = time_s, min(first_s, last_s - _SHORTEST_S), last_s
    is_within_seed = arc.curve.first_s <= arc.first_s and last_s <= 0.0
    arc.is_fitted = arc.is_seeded and arc.is_dense and is_within_seed
    arc.is_seeded, arc.origin_s, arc.impulse_count = False, 0.0, 0


@kernel
def add_impulse(arc: Arc, offset_s: float, delta_v_m_s: Vector, sigma_m_s: float) -> None:
    impulse = arc.impulses[arc.impulse_count]
    impulse.offset_s, impulse.delta_v_m_s, impulse.sigma_m_s = offset_s, delta_v_m_s, sigma_m_s
    arc.impulse_count += 1


@kernel
def impulse_sign(impulse: Impulse, offset_s: float) -> float:
    """Whether the motion at an offset must gain a burn (1), lose it (-1), or neither (0).

    The cycle's state holds every burn up to its epoch, and none that is later.
    """
    if offset_s < impulse.offset_s <= 0.0:
        return -1.0
    return 1.0 if 0.0 < impulse.offset_s <= offset_s else 0.0


@inlined
def place_arc(arc: Arc, motion: Motion, surface: Surface) -> None:
    """Give the arc the present estimate of the motion at the cycle's epoch.

    Each measurement corrects the estimate. The curve is kept, settled again or fitted again,
    according to how far the change in the forces would bend it.
    """
    arc.motion, arc.surface, arc.is_current = motion, surface, False
    if arc.is_fitted:
        moved = motion - arc.fitted_motion
        span_s = arc.last_s - arc.first_s
        # The bend is the change in the forces, a gradient times the shift, times the span squared.
        shift_m = norm(moved.position) + span_s * norm(moved.velocity)
        per_s2 = arc.refitting_per_s2 if arc.is_dense else _LOW_ORBIT_PER_S2
        arc.is_fitted = per_s2 * shift_m * span_s**2 < _NEGLIGIBLE_BEND_M
        if arc.is_fitted and arc.is_dense:
            arc.curve.motion = motion
            arc.is_current = arc.settling_per_s2 * shift_m * span_s**2 < _NEGLIGIBLE_BEND_M


@kernel
def _fit_across_tags(model: Model, arc: Arc) -> None:
    curve = arc.curve
    if arc.is_fitted:
        settle(model, curve, CLOSELY)
        return
    curve.time_s, curve.first_s, curve.span_s = arc.time_s, arc.first_s, arc.last_s - arc.first_s
    curve.motion = arc.fitted_motion = arc.motion
    fit(model, curve, arc.surface, False)
    _note_fit(arc)
    arc.is_fitted = True


@kernel
def _expand_about(model: Model, arc: Arc, origin_s: float) -> None:
    """Make the curve the motion's Taylor series about an offset, as far as its cubic term.

    With the oblate Earth and the Moon, that is good to 0.2 mm over the light time to a DRO.
    """
    motion, curve = arc.motion, arc.curve
    if origin_s:
        if not (arc.is_fitted and arc.origin_s == origin_s):
            arc.reached = coast(model, arc.time_s, origin_s, motion, arc.surface)
            arc.fitted_motion = motion
        motion = arc.reached + drifted(motion - arc.fitted_motion, origin_s)
    arc.is_fitted, arc.origin_s, curve.motion = origin_s != 0.0, origin_s, motion
    locate_bodies(model, arc.time_s + origin_s)
    r, v = motion
    of_moon = third_body(model.moon_gm_m3_s2, moon_position_m(model), r)
    jerk_m_s3 = -model.earth.gm_m3_s2 / norm(r) ** 3 * (v - 3.0 * dot(r, v) / dot(r, r) * r)
    curve.terms.fill(0.0)
    set_vector(curve.terms[0], oblate_earth(model, r) + of_moon)
    set_vector(curve.terms[1], jerk_m_s3)


@inlined
def cover_tag(model: Model, arc: Arc, tag_s: float) -> None:
    """Make `motion_at` good for a tag, and for a few seconds on either side of it."""
    if arc.is_dense:
        if not arc.is_current:
            _fit_across_tags(model, arc)
    else:
        origin_s = tag_s if abs(tag_s) > _NEAR_EPOCH_S else 0.0
        if not (arc.is_current and arc.origin_s == origin_s):
            _expand_about(model, arc, origin_s)
    arc.is_current = True


@inlined
def motion_at(arc: Arc, offset_s: float) -> Motion:
    """The motion at the epoch, or near a tag that is covered, with any burns between the two."""
    if not offset_s:
        return arc.motion
    motion = motion_on(arc.curve, offset_s - arc.origin_s)
    for impulse in arc.impulses[: arc.impulse_count]:
        effect = drifted(Motion(ZERO, impulse.delta_v_m_s), offset_s - impulse.offset_s)
        motion = motion + impulse_sign(impulse, offset_s) * effect
    return motion


@outlined
def gravity_partials(
    model: Model, arc: Arc, direction: Vector, half_square_s2: float, sixth_cube_s3: float
) -> Motion:
    """What gravity adds to the partials of a distance along `direction`, by the epoch's state.

    At an offset t, an error of the state has grown to dr + t dv + G (t^2/2 dr + t^3/6 dv), where G
    is the gravity gradient. The last two arguments are t^2/2 and t^3/6, or their means over several
    offsets. Taking G at the offset that is their ratio allows for its change as the craft moves.
    """
    if half_square_s2 < _NEGLIGIBLE_HALF_SQUARE_S2:
        return Motion(ZERO, ZERO)
    offset_s = sixth_cube_s3 / half_square_s2
    r, v = arc.motion
    position_m = r + offset_s * v + offset_s**2 / 2 * point_mass(model.earth.gm_m3_s2, r)
    locate_bodies(model, arc.time_s + offset_s)
    pull_per_s2 = times(gravity_gradient(model, position_m), direction)
    return Motion(half_square_s2 * pull_per_s2, sixth_cube_s3 * pull_per_s2)

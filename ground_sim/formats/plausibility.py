"""Finds states that no spacecraft near the Earth and the Moon can have."""

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.ephemeris import moon_states

# The lowest ground, so that a launch or a landing passes.
_EARTH_LOWEST_M, _MOON_LOWEST_M = 6.35e6, 1.727e6
_MOON_NEAREST_M, _MOON_FARTHEST_M = 3.5e8, 4.1e8
_FARTHEST_M = 5e9  # Three times as far as the Earth can hold anything.
_FASTEST_M_S = 2e4
_SHORTEST_CHORD_M = 10.0  # A shorter one, as of a geostationary craft, may be only rounding.
_ROWS_AT_ONCE = 2**14
_SHORT_STEP_NS = 900 * 10**9  # Even the lowest orbit is within a tenth of straight over this.
_FEWEST_SHORT_STEPS, _MOST_SHORT_STEPS = 3, 1000


def first_impossible(epochs_ns: Ints, states: Floats) -> tuple[int, str] | None:
    """The row of a geocentric state that cannot be right, and why."""
    with np.errstate(over="ignore"):
        distances_m, speeds_m_s = np.linalg.norm(states.reshape(-1, 2, 3), axis=2).T
    from_moon_m = _from_moon_m(epochs_ns, states, distances_m)
    for is_right, values, cause in (
        (distances_m <= _FARTHEST_M, distances_m, "is {} km from the Earth, as if in metres"),
        (speeds_m_s <= _FASTEST_M_S, speeds_m_s, "moves at {} km/s, as if in metres a second"),
        (distances_m >= _EARTH_LOWEST_M, distances_m, "is inside the Earth, {} km from its centre"),
        (from_moon_m >= _MOON_LOWEST_M, from_moon_m, "is inside the Moon, {} km from its centre"),
    ):
        if not is_right.all():
            row = int(is_right.argmin())
            return row, "this state " + cause.format(f"{values[row] / 1e3:.6g}")
    return None


def _from_moon_m(epochs_ns: Ints, states: Floats, distances_m: Floats) -> Floats:
    """Infinite where a state is nowhere near the Moon's distance."""
    from_moon_m = np.full(len(states), np.inf)
    near = np.flatnonzero((distances_m > _MOON_NEAREST_M) & (distances_m < _MOON_FARTHEST_M))
    for first in range(0, len(near), _ROWS_AT_ONCE):
        rows = near[first : first + _ROWS_AT_ONCE]
        offsets = states[rows] - moon_states(epochs_ns[rows])
        from_moon_m[rows] = np.linalg.norm(offsets[:, :3], axis=1)
    return from_moon_m


def speed_share(epochs_ns: Ints, vectors: Floats) -> float:
    """The speed that states give over that which their positions imply, typically, in any frame.

    A chord is never longer than its arc, so a share well below one is a mistake of units.
    """
    with np.errstate(all="ignore"):
        chords_m = np.linalg.norm(np.diff(vectors[:, :3], axis=0), axis=1)
        implied_m_s = chords_m / np.diff(epochs_ns) * 1e9
        speeds_m_s = np.linalg.norm(vectors[:, 3:], axis=1)
        shares = np.maximum(speeds_m_s[1:], speeds_m_s[:-1]) / implied_m_s
    is_moving = chords_m > _SHORTEST_CHORD_M
    return float(np.median(shares[is_moving])) if is_moving.any() else 1.0


def short_step_speed_share(epochs_ns: Ints, vectors: Floats) -> float:
    """As `speed_share`, but over nearly straight steps, so that a share above one is wrong too.

    It is one if there are too few such steps to tell.
    """
    rows = np.flatnonzero(np.diff(epochs_ns) <= _SHORT_STEP_NS)
    rows = rows[:: len(rows) // _MOST_SHORT_STEPS + 1]
    before, after, steps_s = vectors[rows], vectors[rows + 1], np.diff(epochs_ns)[rows] / 1e9
    with np.errstate(all="ignore"):
        chords_m = np.linalg.norm(after[:, :3] - before[:, :3], axis=1)
        travel_m = np.linalg.norm(after[:, 3:] + before[:, 3:], axis=1) / 2 * steps_s
        shares = (travel_m / chords_m)[chords_m > _SHORTEST_CHORD_M]
    return float(np.median(shares)) if len(shares) >= _FEWEST_SHORT_STEPS else 1.0

"""Computes observations between given orbits, by the same models as the flight filters use."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.compiler.fields import field
from flight.compiler.jit import kernel
from flight.compiler.records import Record, Records
from flight.interface import ORBIT_STATES, SPEED_OF_LIGHT_M_S, Measurement
from flight.interface.kernels import (
    Conventions,
    Geometry,
    Participant,
    clear_partials,
    compute_observation,
    fill_route,
    join,
    motion_of,
    set_motion,
)

# This takes epochs in order, and gives a state for each, which is NaN where it is not known.
Ephemeris: TypeAlias = Callable[[Ints], Floats]

CLOCK, DRIFT = ORBIT_STATES, ORBIT_STATES + 1  # These columns of partials follow the orbit's.
_SHORTEST_SPAN_NS = 1_000_000
_ROWS_AT_ONCE = 2**13  # Interpolating an orbit takes about a kilobyte for each row.


class Computed(NamedTuple):
    """Each has a row for each tag. A value is NaN if an orbit that it needs is not known."""

    values_m: Floats
    # For each participant, these are the partials by its position and velocity at the tag, and then
    # by its clock's offset in m, and by that clock's drift in m/s.
    partials: dict[str, Floats]


class _Workspace(Record):
    conventions: Conventions
    geometry: Geometry
    participants: Records[Participant] = field("participants")


@kernel
def _compute_all(
    work: _Workspace,
    tags_s: Floats,
    spans_s: Floats,
    near: Floats,
    far: Floats,
    clocks: Floats,
    values_m: Floats,
    partials: Floats,
) -> None:
    """Each participant follows the cubic from its `far` state to its `near` one, a span later."""
    for row in range(len(values_m)):
        for index, each in enumerate(work.participants):
            each.arc.motion = motion_of(near[index, row])
            join(each.arc.curve, 0.0, spans_s[row], motion_of(far[index, row]), each.arc.motion)
            each.clock_m, each.drift_m_s = clocks[index, row, 0], clocks[index, row, 1]
            clear_partials(each)
        values_m[row] = compute_observation(
            work.conventions, work.participants, work.geometry, tags_s[row], 1.0
        )
        for index, each in enumerate(work.participants):
            set_motion(partials[index, row], each.partials.by_motion)
            partials[index, row, CLOCK] = each.partials.by_clock
            partials[index, row, DRIFT] = each.partials.by_drift_s


def compute(
    measurement: Measurement,
    tags_ns: Ints,
    orbits: Mapping[str, Ephemeris],
    *,
    clocks: Mapping[str, Floats] | None = None,
    has_own_tags: bool = False,
    shapiro_gm_m3_s2: float = 0.0,
) -> Computed:
    """A measurement at each tag. Its stops may have any names, which are the keys of `orbits`.

    `clocks` has, for any participant, a row for each tag of its offset in m and its drift in m/s.
    With `has_own_tags`, the tags are read from those clocks.
    """
    names = sorted(measurement.crafts)
    work = _Workspace.allocate({"participants": len(names)})
    work.conventions.has_own_tags = has_own_tags
    work.conventions.shapiro_gm_m3_s2 = shapiro_gm_m3_s2
    geometry = work.geometry
    geometry.type, geometry.is_tagged_at_start = measurement.type, measurement.is_tagged_at_start
    fill_route(geometry.route, [names.index(stop) for stop in measurement.route])
    if measurement.reference:
        fill_route(geometry.reference, [names.index(stop) for stop in measurement.reference])

    clock_rows = np.zeros((len(names), len(tags_ns), 2))
    for index, name in enumerate(names):
        if clocks and name in clocks:
            clock_rows[index] = clocks[name]
    values_m, partials = np.empty(len(tags_ns)), np.empty((len(names), len(tags_ns), DRIFT + 1))
    for first in range(0, len(tags_ns), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        values_m[rows], partials[:, rows] = _compute_piece(
            work, measurement, tags_ns[rows], orbits, clock_rows[:, rows].copy()
        )
    return Computed(values_m, dict(zip(names, partials, strict=True)))


def _compute_piece(
    work: _Workspace,
    measurement: Measurement,
    tags_ns: Ints,
    orbits: Mapping[str, Ephemeris],
    clock_rows: Floats,
) -> tuple[Floats, Floats]:
    """Read each orbit where the signal starts and where it ends, and run the model between."""
    names = sorted(measurement.crafts)
    # Offsets count from the true time of the tag, which is earlier if its clock is ahead.
    ahead_ns = np.zeros(len(tags_ns), np.int64)
    if work.conventions.has_own_tags:
        tagger = measurement.route[0 if measurement.is_tagged_at_start else -1]
        ahead_ns = _light_time_ns(clock_rows[names.index(tagger), :, 0])
    near_ns, ahead_s = tags_ns - ahead_ns, ahead_ns / 1e9
    clock_rows[..., 0] -= clock_rows[..., 1] * ahead_s

    near = {name: _states_at(orbits[name], near_ns) for name in names}
    spans_ns = np.maximum(_light_time_ns(_longest_route_m(measurement, near)), _SHORTEST_SPAN_NS)
    if measurement.is_tagged_at_start:
        spans_ns = -spans_ns
    far = np.array([_states_at(orbits[name], near_ns - spans_ns) for name in names])

    values_m, partials = np.empty(len(tags_ns)), np.empty((len(names), len(tags_ns), DRIFT + 1))
    near_states = np.array([near[name] for name in names])
    _compute_all(work, ahead_s, spans_ns / 1e9, near_states, far, clock_rows, values_m, partials)
    # The partials are wanted by the states at the tag as it was written.
    partials[..., 3:ORBIT_STATES] -= ahead_s[:, None] * partials[..., :3]
    partials[..., DRIFT] -= ahead_s * partials[..., CLOCK]
    return values_m, partials


def _states_at(orbit: Ephemeris, epochs_ns: Ints) -> Floats:
    """Light times and clocks can put the epochs out of order, and an ephemeris needs them in it."""
    order = np.argsort(epochs_ns, kind="stable")
    states = np.empty((len(epochs_ns), ORBIT_STATES))
    states[order] = orbit(epochs_ns[order])
    return states


def _light_time_ns(lengths_m: Floats) -> Ints:
    return np.rint(np.nan_to_num(lengths_m) / SPEED_OF_LIGHT_M_S * 1e9).astype(np.int64)


def _longest_route_m(measurement: Measurement, states: Mapping[str, Floats]) -> Floats:
    """The length of the longer route at one instant. It is zero where an orbit is not known."""
    longest_m = np.zeros(len(states[measurement.route[0]]))
    for stops in (measurement.route, measurement.reference):
        legs = (states[end][:, :3] - states[start][:, :3] for start, end in pairwise(stops))
        longest_m = np.fmax(longest_m, sum(np.linalg.norm(leg, axis=1) for leg in legs))
    return longest_m

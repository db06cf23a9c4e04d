"""Computes observations between given orbits, by the same models as the flight filters use."""

from collections.abc import Callable, Mapping, Sequence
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

# This gives a row of six states for each epoch, which is NaN where the orbit is not known.
Ephemeris: TypeAlias = Callable[[Ints], Floats]

CLOCK, DRIFT = ORBIT_STATES, ORBIT_STATES + 1  # These columns of partials follow the orbit's.
_SHORTEST_SPAN_S = 1e-3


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
    spans_s: Floats,
    at_tags: Floats,
    before: Floats,
    clocks: Floats,
    values_m: Floats,
    partials: Floats,
) -> None:
    """Each participant moves along the cubic from its state a span before the tag to that at it."""
    for row in range(len(values_m)):
        for index, each in enumerate(work.participants):
            each.arc.motion = motion_of(at_tags[index, row])
            join(each.arc.curve, 0.0, spans_s[row], motion_of(before[index, row]), each.arc.motion)
            each.clock_m, each.drift_m_s = clocks[index, row, 0], clocks[index, row, 1]
            clear_partials(each)
        values_m[row] = compute_observation(
            work.conventions, work.participants, work.geometry, 0.0, 1.0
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

    at_tags = {name: orbits[name](tags_ns) for name in names}
    clock_rows = np.zeros((len(names), len(tags_ns), 2))
    for name in measurement.crafts.intersection(clocks or {}):
        clock_rows[names.index(name)] = (clocks or {})[name]
    spans_s = np.maximum(_longest_light_time_s(measurement, at_tags), _SHORTEST_SPAN_S)
    if has_own_tags:
        spans_s += np.abs(clock_rows[..., 0]).max(axis=0) / SPEED_OF_LIGHT_M_S
    spans_ns = np.rint(spans_s * (-1e9 if measurement.is_tagged_at_start else 1e9)).astype(np.int64)
    before = [orbits[name](tags_ns - spans_ns) for name in names]

    values_m, partials = np.empty(len(tags_ns)), np.empty((len(names), len(tags_ns), DRIFT + 1))
    ends = _stacked(list(at_tags.values())), _stacked(before)
    _compute_all(work, spans_ns / 1e9, ends[0], ends[1], clock_rows, values_m, partials)
    return Computed(values_m, dict(zip(names, partials, strict=True)))


def _stacked(states: Sequence[Floats]) -> Floats:
    return np.ascontiguousarray(states, np.float64)


def _longest_light_time_s(measurement: Measurement, states: Mapping[str, Floats]) -> Floats:
    """Roughly, along either of its routes. It is zero where an orbit is not known."""
    longest_m = np.zeros(len(states[measurement.route[0]]))
    for stops in (measurement.route, measurement.reference):
        legs = (states[end][:, :3] - states[start][:, :3] for start, end in pairwise(stops))
        longest_m = np.fmax(longest_m, sum(np.linalg.norm(leg, axis=1) for leg in legs))
    return longest_m / SPEED_OF_LIGHT_M_S

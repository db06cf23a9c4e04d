"""A participant's orbit file, made ready to give its states, or to say why it cannot."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from flight.compiler.arrays import Bools, Floats, Ints
from ground_sim.analysis.residuals.paths import ResidualFate
from ground_sim.astro.earth_rotation import gcrf_to_itrf
from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.observing import Ephemeris
from ground_sim.astro.timescales import SECOND_NS, format_epoch
from ground_sim.formats.ccsds.sections import abridged
from ground_sim.formats.given_orbits.continuity import Break, is_coarse
from ground_sim.formats.given_orbits.pieces import Pieces
from ground_sim.formats.reference import Reference
from ground_sim.formats.trajectory import Arc, Trajectory, states_along

LONGEST_FLIGHT_NS = 40 * SECOND_NS  # This is a round trip to the farthest orbit that we read.
# A signal that is tagged at the very end of an arc left, or arrives, just beyond it. Going this
# share of a step beyond the last state is about as accurate as interpolating.
_BEYOND_STEPS = 0.25
# A step is a gap if it is this much longer than its neighbours, and the orbit turns this far.
_GAP_STEPS, _GAP_RAD = 4.0, 0.1
_NEIGHBOURS = 5
_HIGHEST_GROUND_M, _STATION_MOVES_M = 6.39e6, 100.0
_STATION_STEP_NS = 600 * SECOND_NS


@dataclass(frozen=True)
class GivenOrbit:
    source: str
    span_ns: tuple[int, int]  # Of the whole file.
    arcs: list[Arc]  # Those that the ranges need.
    breaks: list[Break]  # The burns and jumps that lie between two of its states.
    states_at: Ephemeris
    warnings: list[str]
    is_station: bool = False

    def describe_span(self) -> str:
        first, last = map(format_epoch, self.span_ns)
        return f"{self.source} spans {first} to {last} UTC"

    def fates(self, tags_ns: Ints) -> NDArray[np.int8]:
        """What the orbit makes of each tag. The tags are in order."""
        fates = np.full(len(tags_ns), ResidualFate.OUTSIDE_ORBIT, np.int8)
        spans = [
            (*self.span_ns, ResidualFate.ORBIT_GAP),
            *((each.before_ns, each.after_ns, ResidualFate.ORBIT_BREAK) for each in self.breaks),
            *((arc.first_ns, arc.last_ns, ResidualFate.USED) for arc in self.arcs),
        ]
        for first_ns, last_ns, fate in spans:
            fates[slice(*np.searchsorted(tags_ns, [first_ns, last_ns + 1]))] = fate
        return fates


def prepare_orbit(whole: Trajectory, first_tag_ns: int, last_tag_ns: int) -> GivenOrbit:
    first_ns, last_ns = first_tag_ns - LONGEST_FLIGHT_NS, last_tag_ns + LONGEST_FLIGHT_NS
    if station := _as_station(whole, first_ns, last_ns):
        return station
    span_ns = whole.arcs[0].first_ns, max(arc.last_ns for arc in whole.arcs)
    if whole.plan:  # An OPM is flown from its one state, over whatever span is needed.
        span_ns = first_ns, last_ns
    first_ns, last_ns = max(first_ns, span_ns[0]), min(last_ns, span_ns[1])
    if first_ns > last_ns:
        return GivenOrbit(whole.source, span_ns, [], [], lambda at_ns: states_along([], at_ns), [])

    unbroken = [part for arc in whole.arcs for part in _split_at_gaps(arc)]
    pieces = Pieces.of(replace(whole, arcs=unbroken), first_ns, last_ns)
    arcs = pieces.orbit.arcs
    extended = [_extended(arc) for arc in arcs]

    def states_at(epochs_ns: Ints) -> Floats:
        states = pieces.states_at(epochs_ns)
        if (is_unknown := np.isnan(states[:, 0])).any():
            states[is_unknown] = states_along(extended, epochs_ns[is_unknown])
        return states

    breaks = [each for each in pieces.breaks if not each.is_declared]
    warnings = [each.describe(whole.source) for each in breaks]
    if is_coarse(pieces.orbit):
        warnings.insert(
            0, f"{whole.source}: the states are too far apart to interpolate to a metre"
        )
    warnings = abridged(Path(whole.source), pieces.orbit.warnings + warnings)
    return GivenOrbit(whole.source, span_ns, arcs, breaks, states_at, warnings)


def _extended(arc: Arc) -> Arc:
    if len(arc.epochs_ns) < 2:
        return arc
    first_step_ns, last_step_ns = np.diff(arc.epochs_ns)[[0, -1]]
    return replace(
        arc,
        first_ns=arc.first_ns - round(_BEYOND_STEPS * first_step_ns),
        last_ns=arc.last_ns + round(_BEYOND_STEPS * last_step_ns),
    )


def _split_at_gaps(arc: Arc) -> list[Arc]:
    """A file may lack some of its rows without saying so. No polynomial can bridge a long gap."""
    steps_ns = np.diff(arc.epochs_ns)
    if not len(steps_ns):
        return [arc]
    usual_ns = scipy.ndimage.median_filter(steps_ns, _NEIGHBOURS, mode="mirror")
    rows = np.flatnonzero(steps_ns > _GAP_STEPS * usual_ns)
    if len(rows):
        rows = rows[_turns_far(arc.epochs_ns[rows], arc.states[rows], steps_ns[rows])]
    parts = []
    for first, stop in pairwise([0, *(rows + 1), len(arc.epochs_ns)]):
        epochs_ns = arc.epochs_ns[first:stop]
        first_ns = max(arc.first_ns, int(epochs_ns[0]))
        last_ns = min(arc.last_ns, int(epochs_ns[-1]))
        if first_ns <= last_ns:
            states = arc.states[first:stop]
            parts.append(Arc(epochs_ns, states, first_ns, last_ns, arc.has_true_rates))
    return parts if len(rows) else [arc]


def _turns_far(epochs_ns: Ints, states: Floats, steps_ns: Ints) -> Bools:
    """Whether each step takes the craft far round the Earth, or round the Moon."""
    about_each = np.array([states, states - moon_states(epochs_ns)])
    speeds_m_s = np.linalg.norm(about_each[..., 3:], axis=2)
    rates_rad_s = speeds_m_s / np.linalg.norm(about_each[..., :3], axis=2)
    return np.asarray(rates_rad_s.max(axis=0) * steps_ns / SECOND_NS > _GAP_RAD)


def _as_station(whole: Trajectory, first_ns: int, last_ns: int) -> GivenOrbit | None:
    """An object that stays at one place on the ground, or None for any other.

    It is interpolated in Earth-fixed axes, so its rows may be days apart. One row holds for ever.
    """
    epochs_ns = np.concatenate([arc.epochs_ns for arc in whole.arcs])
    positions_m = np.concatenate([arc.states[:, :3] for arc in whole.arcs])
    if np.linalg.norm(positions_m, axis=1).max() > _HIGHEST_GROUND_M:
        return None
    epochs_ns, rows = np.unique(epochs_ns, return_index=True)
    fixed_m = np.einsum("nij,nj->ni", gcrf_to_itrf(epochs_ns), positions_m[rows])
    if np.ptp(fixed_m, axis=0).max() > _STATION_MOVES_M:
        return None
    span_ns = (int(epochs_ns[0]), int(epochs_ns[-1])) if len(rows) > 1 else (first_ns, last_ns)
    grid_ns = np.arange(
        first_ns - _STATION_STEP_NS, last_ns + 3 * _STATION_STEP_NS, _STATION_STEP_NS
    )
    fixed_states = np.zeros((len(grid_ns), 6))
    for axis in range(3):
        fixed_states[:, axis] = np.interp(grid_ns, epochs_ns, fixed_m[:, axis])
    arc = Arc(grid_ns, Reference("ITRF").inertial_states(grid_ns, fixed_states), *span_ns)
    return GivenOrbit(whole.source, span_ns, [arc], [], arc.states_at, whole.warnings, True)

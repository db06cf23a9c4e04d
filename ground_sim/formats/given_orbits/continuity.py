"""Finds the burns and jumps in a trajectory, by flying each state to the next."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from flight.compiler.arrays import Bools, Floats, Ints
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.formats.flight_plan import Firing
from ground_sim.formats.trajectory import Arc, Trajectory
from ground_sim.formats.velocities import END_NOISE_GAIN

# A miss is a break if it is ten times the usual one nearby, and more than these allow for.
_FLOOR_M, _FLOOR_M_S = 0.5, 1e-4
_RADIATION_M_S2 = 3e-7
_NEIGHBOURS = 61
_UNMODELLED_SHARE = 0.01  # Of the Earth's pull: no tool's force model differs from ours by more.
_COARSEST_M_S = 0.02  # What velocities in km/s with five decimals lose.
_FEW_STEPS = 5
_MARGIN_ROWS = 4
_COARSE_RAD = 0.6  # Steps this long leave a metre of interpolation error in low orbit.


@dataclass(frozen=True)
class Break:
    """Between two epochs, the trajectory departs from a coast by `miss`."""

    before_ns: int
    after_ns: int
    miss: Floats
    is_declared: bool  # By a new segment.

    @property
    def burn_epoch_ns(self) -> int | None:
        """When a single impulse would explain the miss, or None if none would."""
        miss_m, miss_m_s = self.miss.reshape(2, 3)
        since_s = float(miss_m @ miss_m_s) / max(float(miss_m_s @ miss_m_s), _FLOOR_M_S**2)
        since_s = min(max(since_s, 0.0), (self.after_ns - self.before_ns) / 1e9)
        unexplained_m = np.linalg.norm(miss_m - since_s * miss_m_s)
        if unexplained_m > _FLOOR_M + 0.1 * np.linalg.norm(miss_m):
            return None
        return self.after_ns - round(since_s * 1e9)

    def describe(self, source: str) -> str:
        size_m, size_m_s = np.linalg.norm(self.miss.reshape(2, 3), axis=1)
        what = f"a burn of {size_m_s:.4g} m/s"
        if self.burn_epoch_ns is None:
            what = f"a jump of {size_m:.4g} m and {size_m_s:.4g} m/s"
        where = "from one segment to the next" if self.is_declared else "inside a segment"
        before, after = format_epoch(self.before_ns), format_epoch(self.after_ns)
        return f"{source}: {what} {where}, between {before} and {after} UTC"


def cut_to(trajectory: Trajectory, first_ns: int, last_ns: int, more: int = 0) -> Trajectory:
    """Only the samples that interpolation over a span needs, and so many more at each end."""
    arcs, margin = [], _MARGIN_ROWS + more
    for arc in trajectory.arcs:
        if arc.first_ns <= last_ns and first_ns <= arc.last_ns:
            first, stop = np.searchsorted(arc.epochs_ns, [first_ns, last_ns])
            arcs.append(_part(arc, max(first - margin, 0), stop + margin))
    return replace(trajectory, arcs=arcs)


def sampled_span_ns(trajectories: list[Trajectory], *epochs_ns: int) -> tuple[int, int]:
    """The span that holds all their samples, and some further epochs."""
    ends = [int(a.epochs_ns[end]) for t in trajectories for a in t.arcs for end in (0, -1)]
    return min([*ends, *epochs_ns]), max([*ends, *epochs_ns])


def _part(arc: Arc, first: int, stop: int) -> Arc:
    epochs_ns = arc.epochs_ns[first:stop]
    first_ns = max(arc.first_ns, int(epochs_ns[0])) if first else arc.first_ns
    last_ns = min(arc.last_ns, int(epochs_ns[-1])) if stop < len(arc.epochs_ns) else arc.last_ns
    return Arc(epochs_ns, arc.states[first:stop], first_ns, last_ns, arc.has_true_rates)


def split_at_breaks(
    trajectory: Trajectory, propagator: Propagator
) -> tuple[Trajectory, list[Break]]:
    """The trajectory with no arc that spans a burn or a jump, and the list of those."""
    if trajectory.plan:  # We flew it, so its burns are known.
        first_ns, last_ns = sampled_span_ns([trajectory]) if trajectory.arcs else (1, 0)
        within = (
            f for f in trajectory.firings if first_ns < f.cutoff_ns and f.ignition_ns < last_ns
        )
        return trajectory, [_of_firing(each) for each in within]
    arcs, breaks, is_astray = [], [], []
    gain = 1.0 if trajectory.has_velocities else END_NOISE_GAIN
    for arc in trajectory.arcs:
        rows, misses, astray = _broken_rows(arc.epochs_ns, arc.states, propagator, gain)
        is_astray += astray.tolist()
        for row, miss in zip(rows, misses, strict=True):
            breaks.append(
                Break(int(arc.epochs_ns[row]), int(arc.epochs_ns[row + 1]), miss, is_declared=False)
            )
        parts = (_part(arc, *ends) for ends in pairwise([0, *(rows + 1), len(arc.epochs_ns)]))
        arcs += [part for part in parts if part.first_ns <= part.last_ns]
    for before, after in pairwise(trajectory.arcs):
        ends_ns = np.array([min(before.last_ns, after.first_ns), after.first_ns])
        states = np.vstack([before.states_at(ends_ns[:1]), after.states_at(ends_ns[1:])])
        for miss in _broken_rows(ends_ns, states, propagator)[1]:
            breaks.append(Break(int(ends_ns[0]), after.first_ns, miss, is_declared=True))
    warnings = list(trajectory.warnings)
    if len(is_astray) >= _FEW_STEPS and 2 * sum(is_astray) > len(is_astray):
        warnings.append(
            f"{trajectory.source}: most states do not follow from the one before under gravity; "
            "unless an engine is firing, the centre, the frame or the units are not as labelled"
        )
    return replace(trajectory, arcs=arcs, warnings=warnings), sorted(
        breaks, key=lambda each: each.after_ns
    )


def _of_firing(firing: Firing) -> Break:
    miss_m = (firing.cutoff_ns - firing.epochs_ns) / 1e9 @ firing.kicks_m_s
    miss = np.append(miss_m, firing.kicks_m_s.sum(axis=0))
    return Break(firing.ignition_ns, firing.cutoff_ns, miss, is_declared=True)


def _broken_rows(
    epochs_ns: Ints, states: Floats, propagator: Propagator, noise_gain: float = 1.0
) -> tuple[Ints, Floats, Bools]:
    """The steps that stand out, their misses, and which of all the steps are no coast."""
    misses = np.nan_to_num(states[1:] - propagator.hops(epochs_ns, states))
    steps_s = np.diff(epochs_ns) / 1e9
    gravity_m_s2 = propagator.table.earth.gm_m3_s2 / (states[1:, :3] ** 2).sum(axis=1)
    is_broken = np.zeros(len(misses), bool)
    for part, floor, per_m_s2 in (
        (slice(3), _FLOOR_M, steps_s**2 / 2),
        (slice(3, 6), _FLOOR_M_S, steps_s),
    ):
        sizes = np.linalg.norm(misses[:, part], axis=1)
        usual = scipy.ndimage.median_filter(sizes / np.maximum(per_m_s2, 1e-9), _NEIGHBOURS)
        allowed = np.minimum(10.0 * usual, _UNMODELLED_SHARE * gravity_m_s2) + _RADIATION_M_S2
        rounding = 0.0
        if len(sizes) >= _FEW_STEPS:
            rounding = 10.0 * noise_gain * scipy.ndimage.median_filter(sizes, _NEIGHBOURS)
        is_broken |= sizes > floor + np.maximum(allowed * per_m_s2, rounding)
    coasting_m_s = _COARSEST_M_S + _UNMODELLED_SHARE * gravity_m_s2 * steps_s
    is_astray = np.linalg.norm(misses[:, 3:], axis=1) > coasting_m_s
    return np.flatnonzero(is_broken), misses[is_broken], is_astray


def state_at(trajectory: Trajectory, epoch_ns: int) -> Floats:
    state: Floats = trajectory.states_at(np.array([epoch_ns]))[0]
    if np.isnan(state[0]):
        raise InputError(
            f"{trajectory.source} does not cover {format_epoch(epoch_ns)} UTC: that is outside its "
            "span, between two segments, or between two states with a burn or a jump"
        )
    return state


def is_coarse(trajectory: Trajectory) -> bool:
    """Whether the states are too far apart along the orbit to interpolate to a metre."""
    for arc in trajectory.arcs:
        distance_m, speed_m_s = np.linalg.norm(arc.states[1:].reshape(-1, 2, 3), axis=2).T
        if (np.diff(arc.epochs_ns) / 1e9 * speed_m_s > _COARSE_RAD * distance_m).any():
            return True
    return False

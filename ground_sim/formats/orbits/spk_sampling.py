"""Samples an orbit that can be evaluated anywhere, until interpolation between samples follows it.

A kernel is made of records, which need not meet. No polynomial follows a jump from one to the next,
so each is found, and ends an arc. Some types of record give velocities that are not the rates of
their positions, and there the two are interpolated apart.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.formats.trajectory import LAGRANGE_POINTS, Arc

StatesAt = Callable[[Ints], Floats]

_LONGEST_STEP_NS = 600 * SECOND_NS
_SHORTEST_DIVIDED_NS = SECOND_NS // 1000
_FEWEST_STEPS = LAGRANGE_POINTS - 1
_TOLERANCE_M = 5e-4
# Where each step is checked. Its middle would not do: an error that is odd vanishes there, and a
# round fraction may fall on the kernel's own states, where the kernel shows no error of its own.
_PROBES = np.array([0.309017, 0.690983])
_STENCIL_STEPS = LAGRANGE_POINTS - 1  # A new sample changes the interpolation this far away.
_ROWS_AT_ONCE = 2**16
_RATE_TRIALS, _RATE_SPAN_NS, _TRUE_RATE_M_S = 25, SECOND_NS // 10, 5e-5
_JUMP_WIDTH_NS = 1000  # SPICE's times are rounded to a tenth of this.
_MOST_JUMPS = 20_000
_MOST_SPLITS = 3  # One jump can hide another, so the parts are searched again.


class Miss(NamedTuple):
    size_m: float
    epoch_ns: int


def sampled_arcs(
    states_at: StatesAt, first_ns: int, last_ns: int, room: int, splits: int = _MOST_SPLITS
) -> tuple[list[Arc], Miss]:
    """Arcs that cover a span with about `room` states at most, and the worst miss that is left."""
    arc, misses_m = _refined(states_at, first_ns, last_ns, room)
    is_rough = (misses_m > _TOLERANCE_M) & (np.diff(arc.epochs_ns) <= _SHORTEST_DIVIDED_NS)
    jumps_ns = _jumps_ns(states_at, arc, np.flatnonzero(is_rough)) if splits else []
    if not jumps_ns:
        worst = int(misses_m.argmax())
        return [arc], Miss(float(misses_m[worst]), int(arc.epochs_ns[worst]))
    arcs, misses = [], []
    for start_ns, stop_ns in pairwise([first_ns, *jumps_ns, last_ns]):
        # A part is sampled clear of its jump, and is then stretched to meet the next.
        clear_ns = stop_ns if stop_ns == last_ns else stop_ns - 2 * _JUMP_WIDTH_NS
        if clear_ns - start_ns >= _JUMP_WIDTH_NS:
            share = round(room * (stop_ns - start_ns) / (last_ns - first_ns)) + 100
            parts, miss = sampled_arcs(states_at, start_ns, clear_ns, share, splits - 1)
            arcs += [*parts[:-1], _stretched(parts[-1], stop_ns)]
            misses.append(miss)
    return arcs, max(misses)


def _refined(states_at: StatesAt, first_ns: int, last_ns: int, room: int) -> tuple[Arc, Floats]:
    """Divides each step that interpolation misses. Also gives the miss that each is left with."""
    steps = max(-((first_ns - last_ns) // _LONGEST_STEP_NS), _FEWEST_STEPS)
    epochs_ns = np.append(first_ns + (last_ns - first_ns) // steps * np.arange(steps), last_ns)
    arc = Arc(
        epochs_ns,
        states_at(epochs_ns),
        first_ns,
        last_ns,
        _has_true_rates(states_at, first_ns, last_ns),
    )
    probes, misses_m = np.empty((steps, len(_PROBES), 6)), np.zeros(steps)
    is_new = np.ones(steps, bool)
    while True:
        steps_ns = np.diff(arc.epochs_ns)
        probes_ns = arc.epochs_ns[:-1, None] + np.outer(steps_ns, _PROBES).astype(np.int64)
        probes[is_new] = states_at(probes_ns[is_new].ravel()).reshape(-1, len(_PROBES), 6)
        new_nearby = np.convolve(is_new, np.ones(2 * _STENCIL_STEPS + 1))
        changed = np.flatnonzero(new_nearby[_STENCIL_STEPS:-_STENCIL_STEPS])
        for rows in np.array_split(changed, len(changed) // _ROWS_AT_ONCE + 1):
            errors = arc.states_at(probes_ns[rows].ravel()) - probes[rows].reshape(-1, 6)
            misses_m[rows] = (
                np.linalg.norm(errors[:, :3], axis=1).reshape(len(rows), -1).max(axis=1)
            )
        is_divided = (misses_m > _TOLERANCE_M) & (steps_ns > _SHORTEST_DIVIDED_NS)
        places = np.repeat(np.flatnonzero(is_divided) + 1, len(_PROBES))
        if not len(places) or len(arc.epochs_ns) + len(places) > room:
            return arc, misses_m
        # The probes of a step that is missed become samples.
        epochs_ns = np.insert(arc.epochs_ns, places, probes_ns[is_divided].ravel())
        states = np.insert(arc.states, places, probes[is_divided].reshape(-1, 6), axis=0)
        arc = replace(arc, epochs_ns=epochs_ns, states=states)
        parts = np.where(is_divided, len(_PROBES) + 1, 1)
        is_new, misses_m = np.repeat(is_divided, parts), np.repeat(misses_m, parts)
        probes = np.repeat(probes, parts, axis=0)


def _has_true_rates(states_at: StatesAt, first_ns: int, last_ns: int) -> bool:
    """Whether the velocities are the rates of the positions, at most of the places tried."""
    if last_ns - first_ns <= _RATE_SPAN_NS:
        return True
    shares = np.arange(1, _RATE_TRIALS + 1) * _PROBES[0] % 1
    starts_ns = first_ns + (np.sort(shares) * (last_ns - first_ns - _RATE_SPAN_NS)).astype(np.int64)
    spans_ns = np.full(_RATE_TRIALS, _RATE_SPAN_NS)
    departures_m = _departures_m(states_at(starts_ns), states_at(starts_ns + spans_ns), spans_ns)
    return bool(np.median(departures_m) < _TRUE_RATE_M_S * _RATE_SPAN_NS / 1e9)


def _jumps_ns(states_at: StatesAt, arc: Arc, rows: Ints) -> list[int]:
    """An epoch just after each jump of position that these steps hold, found by bisection."""
    epochs_ns = np.stack([arc.epochs_ns[rows], arc.epochs_ns[rows + 1]])
    states = np.stack([arc.states[rows], arc.states[rows + 1]])
    has_jump = _departures_m(states[0], states[1], epochs_ns[1] - epochs_ns[0]) > _TOLERANCE_M
    if not 0 < has_jump.sum() <= _MOST_JUMPS:
        return []
    epochs_ns, states = epochs_ns[:, has_jump], states[:, has_jump]
    each = np.arange(has_jump.sum())
    while np.diff(epochs_ns, axis=0).max() > _JUMP_WIDTH_NS:
        middles_ns = (epochs_ns[0] + epochs_ns[1]) // 2
        middles = states_at(middles_ns)
        early_m = _departures_m(states[0], middles, middles_ns - epochs_ns[0])
        late_m = _departures_m(middles, states[1], epochs_ns[1] - middles_ns)
        moved_end = np.where(early_m > late_m, 1, 0)
        epochs_ns[moved_end, each], states[moved_end, each] = middles_ns, middles
    sizes_m = _departures_m(states[0], states[1], epochs_ns[1] - epochs_ns[0])
    after_ns = epochs_ns[1, sizes_m > _TOLERANCE_M] + _JUMP_WIDTH_NS // 2
    return [epoch_ns for epoch_ns in after_ns.tolist() if epoch_ns < arc.last_ns]


def _departures_m(before: Floats, after: Floats, spans_ns: Ints) -> Floats:
    """How far each later position is from where the velocities lead, over a short span."""
    travel_m = (before[:, 3:] + after[:, 3:]) / 2 * spans_ns[:, None] / 1e9
    return np.asarray(np.linalg.norm(after[:, :3] - before[:, :3] - travel_m, axis=1))


def _stretched(arc: Arc, last_ns: int) -> Arc:
    """With its last sample moved on by a few microseconds."""
    epochs_ns = np.append(arc.epochs_ns[:-1], last_ns)
    states = np.vstack([arc.states[:-1], arc.states_at(epochs_ns[-1:])])
    return replace(arc, epochs_ns=epochs_ns, states=states, last_ns=last_ns)

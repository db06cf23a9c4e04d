"""The run-up to an alarm, in which something had happened that the filter did not yet allow for.

The filter widens its estimate only at the alarm, so the smoother puts the whole effect of an
unannounced burn or a clock's step there. The cycles since the event are out by up to that leap.
Here an alarm is any inflation of the covariance, and so includes a step of recovery by degrees.
"""

import math
from dataclasses import dataclass

import numpy as np

from flight.compiler.arrays import Floats, Ints, Structured
from flight.interface import AXES, Craft, Verdict
from flight.interface.filters import Context, Memory
from ground_sim.analysis.results.solutions import Solutions

_DIAGONAL = np.flatnonzero(np.equal(*np.tril_indices(6)))
_MARGIN, _SLOWEST_M_S = 1.5, 1e-9
_LONGEST_UNSEEN_S = 2 * 86_400.0  # No burn stays hidden from ranges for longer.


@dataclass(frozen=True)
class RunUp:
    cycles: range
    has_moved: bool  # Whether a DRO's orbit leapt, so that ranges in it may have misled the filter.
    leaps: dict[str, Floats]  # Of the `relative` and `absolute` states.
    clock_leap_s: float

    def widen(self, states: Structured, clocks: Structured) -> None:
        """Make room for the leap in the sigmas of its cycles."""
        for which, leap in self.leaps.items():
            variances = np.mean(leap.reshape(2, AXES) ** 2, axis=1)
            states[f"{which}_covariance"][:, _DIAGONAL] += variances.repeat(AXES)
        clocks["sigma_s"] = np.hypot(clocks["sigma_s"], self.clock_leap_s)


def run_up(
    context: Context,
    earlier: Memory,
    added: Floats,
    before: Memory,
    after: Memory,
    filtered: Solutions,
) -> RunUp:
    """That of an alarm which `added` some columns to the root.

    `earlier` is the memory of the previous cycle. `before` and `after` are the smoothed one on
    either side of the inflation.
    """
    leaps = {
        "relative": after.states.relative - before.states.relative,
        "absolute": after.states.absolute - before.states.absolute,
    }
    monitors, time_s, step_s = earlier.monitors.array, after.time_s, context.step_s
    span_s = time_s - monitors["run_began_s"][monitors["run_length"] > 0].min(initial=time_s)
    rows = context.plan.orbit_rows[: Craft.LEO]
    has_moved = bool(added[rows[rows >= 0]].any())
    span_s = max(span_s, _MARGIN * _burn_window_s(added, rows[rows >= 0]))
    if has_moved:  # A burn was as long ago as its velocity took to build up its distance.
        distance_m, speed_m_s = np.linalg.norm(leaps["relative"].reshape(2, AXES), axis=1)
        span_s = max(span_s, _MARGIN * distance_m / max(speed_m_s, _SLOWEST_M_S))
    cycle = round(time_s / step_s)
    alarmed = context.plan.paths[int(monitors["energy"].argmax())]
    fitted = _fitted_cycles(filtered, alarmed.measurement, step_s)
    # A gap hides an event however long it is, so the onset goes back to a range that fitted.
    rows_before = np.searchsorted(fitted, [cycle - math.ceil(span_s / step_s), cycle])
    row = max(rows_before[0], rows_before[1] - math.ceil(_LONGEST_UNSEEN_S / step_s)) - 1
    onset = int(fitted[row]) if row >= 0 else 0
    clock_leap_s = float(after.clock.offset_s - before.clock.offset_s)
    return RunUp(range(onset, cycle), has_moved, leaps, clock_leap_s)


def _burn_window_s(added: Floats, orbit_rows: Ints) -> float:
    """The time within which the filter took a burn to have come, or zero if it named none.

    It puts the impulse at the middle of that time, which correlates position with velocity.
    """
    positions, velocities = added[orbit_rows], added[orbit_rows + AXES]
    variance = np.vdot(velocities, velocities)
    return float(2.0 * np.vdot(positions, velocities) / variance) if variance else 0.0


def _fitted_cycles(filtered: Solutions, measurement: int, step_s: float) -> Ints:
    """Those in which a kind of measurement was used, in order."""
    innovations = filtered.innovations
    is_used = (innovations["measurement"] == measurement) & (innovations["verdict"] == Verdict.USED)
    times_s = (filtered.innovation_epochs_ns[is_used] - filtered.first_epoch_ns) / 1e9
    return np.asarray(np.rint(times_s / step_s), np.int64)

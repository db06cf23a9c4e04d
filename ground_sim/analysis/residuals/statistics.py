"""The bias, drift and scatter of residuals, over a whole path and over each of its arcs."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from flight.compiler.arrays import Bools, Floats, Ints
from ground_sim.astro.timescales import SECOND_NS

LEAST_RESIDUALS = 20  # Fewer say nothing sure.
MOST_ARCS = 2000  # Beyond this, only the longest gaps and the largest steps begin an arc.

_ALL = slice(None)
_MAD_TO_SIGMA = 1.4826
_GAP_INTERVALS = 5.0  # Tags that are this many usual intervals apart have a gap between them.
_NEIGHBOURS = 7  # A running median of this many hides a run of up to three outliers.
_OUTLIER_SIGMAS, _STEP_SIGMAS = 6.0, 10.0
_LAGGING_CHANGES = 3.0
_NEGLIGIBLE_M = 1e-3  # No outlier or step is smaller, however quiet the residuals are.


def spread(values: Floats) -> float:
    """A standard deviation that outliers do not move."""
    return _MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values))))


@dataclass(frozen=True)
class Trend:
    """The least-squares line through some residuals. Its bias is at the mean of their tags."""

    bias_m: float
    drift_m_s: float | None  # These are None if there are too few residuals to give them.
    scatter_m: float | None

    @classmethod
    def of(cls, tags_ns: Ints, residuals_m: Floats, is_kept: Bools | slice = _ALL) -> "Trend":
        """Every row counts in the mean tag, so that biases with and without some rows compare."""
        times_s, residuals_m = _from_mean_s(tags_ns)[is_kept], residuals_m[is_kept]
        centre_s, mean_m = float(times_s.mean()), float(residuals_m.mean())
        if not np.ptp(times_s):
            return cls(mean_m, None, None)
        times_s = times_s - centre_s
        drift_m_s = float(times_s @ (residuals_m - mean_m) / (times_s @ times_s))
        left_m, freedom = residuals_m - mean_m - drift_m_s * times_s, len(times_s) - 2
        scatter_m = float(np.sqrt(left_m @ left_m / freedom)) if freedom else None
        return cls(mean_m - drift_m_s * centre_s, drift_m_s, scatter_m)


def _from_mean_s(tags_ns: Ints) -> Floats:
    times_s = (tags_ns - tags_ns[0]) / SECOND_NS
    return np.asarray(times_s - times_s.mean())


@dataclass(frozen=True)
class ArcStatistics:
    first_ns: int
    last_ns: int
    count: int
    trend: Trend  # This leaves the outliers out.


@dataclass(frozen=True)
class PathStatistics:
    mean_tag_ns: int
    rms_m: float
    plain: Trend
    robust: Trend  # This leaves the outliers out, as do the figures below it.
    arcs: list[ArcStatistics]
    scatter_in_arcs_m: float | None
    noise_m: float | None  # The part that is new in each residual.
    is_outlier: Bools
    less_arcs_m: Floats  # Each residual, less the line of its arc.


def statistics_of(tags_ns: Ints, residuals_m: Floats) -> PathStatistics:
    """An arc ends at a gap in the tags, or where the residuals step to a new level."""
    passes = _slices(_pass_starts(tags_ns), len(tags_ns))
    is_outlier = _find_outliers(tags_ns, residuals_m, passes)
    kept = np.flatnonzero(~is_outlier)
    steps = np.abs(steps_m(tags_ns[kept], residuals_m[kept], _NEGLIGIBLE_M))
    steps[steps < _STEP_SIGMAS * _usual_change_m(_less_drift_m(tags_ns, residuals_m)[kept])] = 0.0
    pass_starts = np.array([each.start for each in passes])
    steps[np.searchsorted(kept, pass_starts)] = 0.0  # A step across a gap begins no second arc.
    starts = np.union1d(pass_starts, kept[_largest(steps, 0.0, MOST_ARCS - len(passes))])

    arcs, less_arcs_m, changes_m = [], np.empty(len(tags_ns)), []
    for rows in _slices(starts, len(tags_ns)):
        arc_ns, is_kept = tags_ns[rows], ~is_outlier[rows]
        trend = Trend.of(arc_ns, residuals_m[rows], is_kept)
        arcs.append(ArcStatistics(int(arc_ns[0]), int(arc_ns[-1]), len(arc_ns), trend))
        line_m = trend.bias_m + (trend.drift_m_s or 0.0) * _from_mean_s(arc_ns)
        less_arcs_m[rows] = residuals_m[rows] - line_m
        # A second difference holds no drift, and six times the variance of white noise.
        changes_m.append(np.diff(less_arcs_m[rows][is_kept], 2) / np.sqrt(6.0))
    noise_m = np.concatenate(changes_m)
    freedom = len(noise_m)  # Each arc's line takes two, just as its second differences do.
    left_m = less_arcs_m[kept]
    return PathStatistics(
        mean_tag_ns=int(tags_ns[0]) + round(float(np.mean(tags_ns - tags_ns[0]))),
        rms_m=float(np.sqrt(np.mean(residuals_m**2))),
        plain=Trend.of(tags_ns, residuals_m),
        robust=Trend.of(tags_ns, residuals_m, ~is_outlier),
        arcs=arcs,
        scatter_in_arcs_m=float(np.sqrt(left_m @ left_m / freedom)) if freedom else None,
        noise_m=spread(noise_m) if freedom else None,
        is_outlier=is_outlier,
        less_arcs_m=less_arcs_m,
    )


def steps_m(tags_ns: Ints, residuals_m: Floats, least_m: float) -> Floats:
    """For each residual, its jump from the one before if that is a step, and otherwise zero.

    A step is over `least_m`, once the residuals' steady drift has been allowed for.
    """
    if len(residuals_m) < LEAST_RESIDUALS:
        return np.zeros(len(residuals_m))
    jumps_m = np.diff(_less_drift_m(tags_ns, residuals_m))
    is_step = np.abs(jumps_m) > max(least_m, _STEP_SIGMAS * spread(jumps_m))
    return np.concatenate([[0.0], np.where(is_step, jumps_m, 0.0)])


def _less_drift_m(tags_ns: Ints, residuals_m: Floats) -> Floats:
    """The drift is the median of those between neighbours, which no step or outlier moves."""
    times_s = (tags_ns - tags_ns[0]) / SECOND_NS
    intervals_s = np.diff(times_s)
    rates_m_s = np.diff(residuals_m)[intervals_s > 0] / intervals_s[intervals_s > 0]
    drift_m_s = float(np.median(rates_m_s)) if len(rates_m_s) else 0.0
    return np.asarray(residuals_m - drift_m_s * times_s)


def _usual_change_m(residuals_m: Floats) -> Floats:
    """Around each residual, how much they usually change from one to the next."""
    changes_m = np.abs(np.diff(residuals_m, prepend=residuals_m[0]))
    return np.asarray(scipy.ndimage.median_filter(changes_m, 2 * _NEIGHBOURS + 1, mode="mirror"))


def _pass_starts(tags_ns: Ints) -> Ints:
    intervals_ns = np.diff(tags_ns)
    if not len(intervals_ns):
        return np.zeros(1, np.int64)
    longest_ns = _GAP_INTERVALS * float(np.median(intervals_ns))
    return np.append(0, _largest(intervals_ns.astype(float), longest_ns, MOST_ARCS - 1) + 1)


def _largest(sizes: Floats, least: float, most_rows: int) -> Ints:
    """The rows whose sizes are over a limit, or the largest of them if there are too many."""
    rows = np.flatnonzero(sizes > least)
    return np.sort(rows[np.argsort(-sizes[rows])[:most_rows]])


def _slices(starts: Ints, count: int) -> list[slice]:
    return [slice(first, stop) for first, stop in pairwise([*starts.tolist(), count])]


def _find_outliers(tags_ns: Ints, residuals_m: Floats, passes: list[slice]) -> Bools:
    """An outlier stands out from the median of its neighbours in the same pass.

    So a residual that is large because of a bias, a clock or an orbit's error is not one.
    """
    if len(residuals_m) < LEAST_RESIDUALS:
        return np.zeros(len(residuals_m), bool)
    departures_m, changes_m = np.zeros(len(residuals_m)), [np.zeros(1)]
    for rows in passes:
        level_m = _less_drift_m(tags_ns[rows], residuals_m[rows])
        changes_m.append(np.diff(level_m))
        if len(level_m) >= _NEIGHBOURS:
            usual_m = scipy.ndimage.median_filter(level_m, _NEIGHBOURS, mode="mirror")
            departure_m = level_m - usual_m
            # Where the residuals change quickly, the median itself lags by up to two changes.
            is_clear = np.abs(departure_m) > _LAGGING_CHANGES * _usual_change_m(level_m)
            departures_m[rows] = np.where(is_clear, departure_m, 0.0)
    sigma_m = spread(np.concatenate(changes_m)) / np.sqrt(2.0)
    is_outlier: Bools = np.abs(departures_m) > max(_OUTLIER_SIGMAS * sigma_m, _NEGLIGIBLE_M)
    for rows in passes:
        if is_outlier[rows].all():  # Then none of them stands out from the others.
            is_outlier[rows] = False
    return is_outlier

"""Checks DRO-A's given orbit against DRO-A's own ranges, since `dro_b.oem` is built on that orbit.

An error of DRO-A's orbit cancels in the relative state, so the filter's innovations can stay sound
while DRO-B's own orbit is as far out as DRO-A's.
"""

from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.scoring import WRONG_SIGMAS
from ground_sim.astro.timescales import DAY_NS, SECOND_NS, format_epoch
from ground_sim.od.case import Case
from ground_sim.od.feed import DRO_RATE_RAD_S, orbit_covariances
from ground_sim.od.residuals import LEAST_RANGES, RangePath, Sample, fitted, tag_shift_m
from ground_sim.od.tuning import Options

_WINDOW_NS = 6 * 3600 * SECOND_NS  # Four orbits of the LEO, each of which swings the line of sight.
_SWING_RAD = 0.02  # The LEO's distance from the Earth's centre, over the DRO's.
_PERIODIC_M = 2.5  # What antennas, plasma and temperature may add to a range, once in each orbit.
_DELAYS_M = 30.0  # What the equipment's delays may add to every range.
_GAP_INTERVALS = 3.0  # Ranges that are this many usual intervals apart have a gap between them.
_CONTRADICTED_SHARE = 0.05  # Of the windows, or of the cycles.
_BY_ORBIT = 1.5  # The factor by which an orbit must fit better than a clock with as many terms.
_ADVICE = "DRO-B's own orbit is built on it. Mend that file, or raise --chief-sigma or --leo-sigma."


def doubts_of_ranges(case: Case, options: Options, tied_miss_m: float) -> Iterator[str]:
    """What DRO-A's ranges show against its orbit, whatever its clock does.

    `tied_miss_m` is how far they miss it, if that is more than its clock can account for.
    """
    if case.basis.is_differenced or (outward := _sample(case, "range_a")) is None:
        return
    if tied_miss_m and _is_an_orbits_error(case, outward):
        yield (
            f"DRO-A's own ranges miss its given orbit by up to {tied_miss_m:,.0f} m, and fit "
            f"another orbit better than any clock. {_ADVICE}"
        )
        return
    errors_m = {"across the line of sight": _across_m(case, options, outward)}
    if (back := _sample(case, "return_a")) is not None:
        errors_m["along the line of sight"] = _along_m(case, options, outward, back)
    for direction, (epochs_ns, sizes_m, limits_m) in errors_m.items():
        is_out = sizes_m > limits_m
        if is_out.any() and is_out.mean() > _CONTRADICTED_SHARE:
            yield (
                f"DRO-A's own ranges put it up to {sizes_m[is_out].max():,.0f} m from its given "
                f"orbit, {direction}, first at {format_epoch(int(epochs_ns[is_out][0]))} UTC; or "
                f"else the LEO's orbit or the tags are wrong. {_ADVICE}"
            )
            return


def doubts_of_estimate(own: Solutions, anchored: Solutions) -> Iterator[str]:
    """What a filter's own estimate of DRO-A shows against the one that it was given."""
    apart_m = np.linalg.norm((own.states["absolute"] - anchored.states["absolute"])[:, :3], axis=1)
    sigma_m = np.linalg.norm(
        np.hypot(own.sigmas("absolute"), anchored.sigmas("absolute"))[:, :3], axis=1
    )
    is_out = apart_m > WRONG_SIGMAS * sigma_m
    if is_out.any() and is_out.mean() > _CONTRADICTED_SHARE:
        yield (
            f"The filter puts DRO-A up to {apart_m[is_out].max():,.0f} m from its given orbit, "
            f"over four sigma in {is_out.mean():.0%} of the cycles, so either its model or that "
            f"orbit is wrong. {_ADVICE}"
        )


def _sample(case: Case, path: str) -> Sample | None:
    if path not in case.ranges:
        return None
    ranges = RangePath(case.ranges[path], case.leo, case.chief, path.startswith("return"))
    sample = ranges.thinned(int(case.ranges[path].epochs_ns[-1]) + 1).sample()
    if len(sample.tags_ns) < LEAST_RANGES:
        return None
    shift_m = tag_shift_m(sample.residuals_m, sample.rates_m_s)
    return replace(sample, modelled_m=sample.modelled_m - shift_m)


def _is_an_orbits_error(case: Case, outward: Sample) -> bool:
    """Whether, on some day, another orbit explains the residuals and a smooth clock does not."""
    for window in _windows(outward, DAY_NS):
        epochs_ns = np.arange(window.tags_ns[0], window.tags_ns[-1], 60 * SECOND_NS)
        epochs_ns = np.union1d(epochs_ns, window.tags_ns)
        states = case.chief.states_at(epochs_ns)
        if np.isnan(states).any():
            continue
        transitions = case.propagator.transitions(epochs_ns, states)
        at_tags = transitions[np.searchsorted(epochs_ns, window.tags_ns), :3]
        by_orbit = fitted(np.einsum("ni,nij->nj", window.sights, at_tags), window.residuals_m)
        clock = np.vander((window.tags_ns - window.tags_ns[0]) / DAY_NS, 6)
        if fitted(clock, window.residuals_m).misfit_m > _BY_ORBIT * by_orbit.misfit_m:
            return True
    return False


def _windows(sample: Sample, span_ns: int = _WINDOW_NS) -> Iterator[Sample]:
    numbers = (sample.tags_ns - sample.tags_ns[:1]) // span_ns
    parts = (np.split(column, np.flatnonzero(np.diff(numbers)) + 1) for column in astuple(sample))
    for columns in zip(*parts, strict=True):
        if len(columns[0]) >= LEAST_RANGES:
            yield Sample(*columns)


def _given_sigmas_m(case: Case, options: Options, epochs_ns: Ints) -> tuple[Floats, Floats]:
    """The 3D sigmas of DRO-A's orbit and of the LEO's."""
    chief, leo = (
        orbit_covariances(orbit, epochs_ns, sigma_m, DRO_RATE_RAD_S)[:, :3, :3]
        for orbit, sigma_m in ((case.chief, options.chief_sigma_m), (case.leo, options.leo_sigma_m))
    )
    return np.sqrt(np.trace(chief, axis1=1, axis2=2)), np.sqrt(np.trace(leo, axis1=1, axis2=2))


def _across_m(case: Case, options: Options, outward: Sample) -> tuple[Ints, Floats, Floats]:
    """For each window: its start, DRO-A's error across the line of sight, and the limit of that.

    Such an error shows once in each orbit of the LEO. The fit is to the changes between
    neighbours, in which a clock is a slow polynomial, and a clock's step only an outlier. The
    change across a gap is left out, since it weighs so much that the fit would follow a step there.
    """
    rows = []
    for window in _windows(outward):
        times = (window.tags_ns - window.tags_ns[0]) / _WINDOW_NS
        slow = np.vander(times, 4, increasing=True)
        swing = window.sights - slow @ np.linalg.lstsq(slow, window.sights)[0]
        across = swing @ np.linalg.svd(swing, full_matrices=False)[2][:2].T
        partials = np.diff(np.hstack([across, slow[:, 1:]]), axis=0)
        intervals_ns = np.diff(window.tags_ns)
        is_unbroken = intervals_ns < _GAP_INTERVALS * np.median(intervals_ns)
        fit = fitted(partials[is_unbroken], np.diff(window.residuals_m)[is_unbroken])
        # Only what exceeds five sigma counts, since the LEO's orbit can hide one direction.
        surely_m = np.maximum(np.abs(fit.values[:2]) - 5.0 * fit.sigmas[:2], 0.0)
        amplitudes_rad = np.sqrt(2.0) * across.std(axis=0)
        rows.append((window.tags_ns[0], np.linalg.norm(surely_m * amplitudes_rad) / _SWING_RAD))
    epochs_ns = np.array([row[0] for row in rows], np.int64)
    chief_m, leo_m = _given_sigmas_m(case, options, epochs_ns)
    limits_m = WRONG_SIGMAS * chief_m + (_PERIODIC_M + leo_m) / _SWING_RAD
    return epochs_ns, np.array([row[1] for row in rows]), limits_m


def _along_m(
    case: Case, options: Options, outward: Sample, back: Sample
) -> tuple[Ints, Floats, Floats]:
    """For each window: its start, DRO-A's error along the line of sight, and the limit of that.

    The clocks cancel in the sum of the outward and the return residuals.
    """
    negated = Sample(back.tags_ns, -back.measured_m, -back.modelled_m, back.rates_m_s, back.sights)
    windows = list(_windows(outward.less(negated)))
    epochs_ns = np.array([each.tags_ns[0] for each in windows], np.int64)
    sizes_m = np.array([abs(np.median(each.residuals_m)) / 2.0 for each in windows])
    chief_m, leo_m = _given_sigmas_m(case, options, epochs_ns)
    return epochs_ns, sizes_m, WRONG_SIGMAS * (chief_m + leo_m) + _DELAYS_M

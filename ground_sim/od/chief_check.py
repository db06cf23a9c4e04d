"""Checks DRO-A's given orbit against DRO-A's own ranges, since `dro_b.oem` is built on that orbit.

An error of DRO-A's orbit cancels in the relative state, so the filter's innovations can stay sound
while DRO-B's own orbit is as far out as DRO-A's.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.analysis.residuals.statistics import LEAST_RESIDUALS
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.scoring import WRONG_SIGMAS
from ground_sim.astro.timescales import DAY_NS, SECOND_NS, format_epoch
from ground_sim.od.case import Case
from ground_sim.od.diagnosis import Samples
from ground_sim.od.feed import DRO_RATE_RAD_S, orbit_covariances
from ground_sim.od.residuals import Sample, fitted
from ground_sim.od.tuning import Options

_WINDOW_NS = 6 * 3600 * SECOND_NS  # Four orbits of the LEO, each of which swings the line of sight.
_SWING_RAD = 0.02  # The LEO's distance from the Earth's centre, over the DRO's.
_PERIODIC_M = 2.5  # What antennas, plasma and temperature may add to a range, once in each orbit.
_DELAYS_M = 30.0  # What the equipment's delays may add to every range.
_CONTRADICTED_SHARE = 0.05  # Of the windows, or of the cycles.
_BY_ORBIT = 1.5  # The factor by which an orbit must fit better than a clock with as many terms.
_ADVICE = "DRO-B's own orbit is built on it. Mend that file, or raise --chief-sigma or --leo-sigma."


def doubts_of_ranges(
    case: Case, options: Options, tied_miss_m: float, samples: Samples
) -> Iterator[str]:
    """What DRO-A's ranges show against its orbit, whatever its clock does.

    `tied_miss_m` is how far they miss it, if that is more than its clock can account for.
    `samples` are those of the check before flying.
    """
    if not samples:
        return
    fullest = max(samples.values(), key=len)
    if tied_miss_m and _is_an_orbits_error(case, fullest):
        yield (
            f"DRO-A's own ranges miss its given orbit by up to {tied_miss_m:,.0f} m, and fit "
            f"another orbit better than any clock. {_ADVICE}"
        )
        return
    errors_m = {"across the line of sight": _across_m(case, options, fullest)}
    if (clock_free := _clock_free(samples)) is not None:
        errors_m["along the line of sight"] = _along_m(case, options, clock_free)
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


def _clock_free(samples: Samples) -> Sample | None:
    """Two-way ranges hold no clock's offset, and nor does the mean of a range and its return."""
    found = [sample for key, sample in samples.items() if not key.clock_share("dro_a")]
    if dual := _dual_pair(samples, "dro_a"):
        outward, back = dual
        both = outward.plus(back, 1.0)
        found.append(replace(both, measured_m=both.modelled_m + both.residuals_m / 2.0))
    return max(found, key=len, default=None)


def _is_an_orbits_error(case: Case, sample: Sample) -> bool:
    """Whether, on some day, another orbit explains the residuals and a smooth clock does not."""
    for window in _windows(sample, DAY_NS):
        epochs_ns = np.arange(window.epochs_ns[0], window.epochs_ns[-1], 60 * SECOND_NS)
        epochs_ns = np.union1d(epochs_ns, window.epochs_ns)
        states = case.chief.states_at(epochs_ns)
        if np.isnan(states).any():
            continue
        transitions = case.propagator.transitions(epochs_ns, states)
        at_tags = transitions[np.searchsorted(epochs_ns, window.epochs_ns), :3]
        by_orbit = fitted(np.einsum("ni,nij->nj", window.sights, at_tags), window.residuals_m)
        clock = np.vander((window.epochs_ns - window.epochs_ns[0]) / DAY_NS, 6)
        if fitted(clock, window.residuals_m).misfit_m > _BY_ORBIT * by_orbit.misfit_m:
            return True
    return False


def _windows(sample: Sample, span_ns: int = _WINDOW_NS) -> Iterator[Sample]:
    numbers = (sample.epochs_ns - sample.epochs_ns[:1]) // span_ns
    for first, stop in pairwise([0, *(np.flatnonzero(np.diff(numbers)) + 1), len(sample)]):
        if stop - first >= LEAST_RESIDUALS:
            yield sample[first:stop]


def _given_sigmas_m(case: Case, options: Options, epochs_ns: Ints) -> tuple[Floats, Floats]:
    """The 3D sigmas of DRO-A's orbit and of the LEO's."""
    chief, leo = (
        orbit_covariances(orbit, epochs_ns, sigma_m, DRO_RATE_RAD_S)[:, :3, :3]
        for orbit, sigma_m in ((case.chief, options.chief_sigma_m), (case.leo, options.leo_sigma_m))
    )
    return np.sqrt(np.trace(chief, axis1=1, axis2=2)), np.sqrt(np.trace(leo, axis1=1, axis2=2))


def _across_m(case: Case, options: Options, sample: Sample) -> tuple[Ints, Floats, Floats]:
    """For each window: its start, DRO-A's error across the line of sight, and the limit of that.

    Such an error shows once in each orbit of the LEO. The fit is to the changes between
    neighbours, in which a clock is a slow polynomial, and a clock's step only an outlier.
    """
    rows = []
    for window in _windows(sample):
        times = (window.epochs_ns - window.epochs_ns[0]) / _WINDOW_NS
        slow = np.vander(times, 4, increasing=True)
        swing = window.sights - slow @ np.linalg.lstsq(slow, window.sights)[0]
        across = swing @ np.linalg.svd(swing, full_matrices=False)[2][:2].T
        partials = window.changes(np.hstack([across, slow[:, 1:]]))
        fit = fitted(partials, window.changes(window.residuals_m))
        # Only what exceeds five sigma counts, since the LEO's orbit can hide one direction.
        surely_m = np.maximum(np.abs(fit.values[:2]) - 5.0 * fit.sigmas[:2], 0.0)
        amplitudes_rad = np.sqrt(2.0) * across.std(axis=0)
        rows.append((window.epochs_ns[0], np.linalg.norm(surely_m * amplitudes_rad) / _SWING_RAD))
    epochs_ns = np.array([row[0] for row in rows], np.int64)
    chief_m, leo_m = _given_sigmas_m(case, options, epochs_ns)
    limits_m = WRONG_SIGMAS * chief_m + (_PERIODIC_M + leo_m) / _SWING_RAD
    return epochs_ns, np.array([row[1] for row in rows]), limits_m


def _along_m(case: Case, options: Options, clock_free: Sample) -> tuple[Ints, Floats, Floats]:
    """For each window: its start, DRO-A's error along the line of sight, and the limit of that."""
    windows = list(_windows(clock_free))
    epochs_ns = np.array([each.epochs_ns[0] for each in windows], np.int64)
    sizes_m = np.array([abs(np.median(each.residuals_m)) for each in windows])
    chief_m, leo_m = _given_sigmas_m(case, options, epochs_ns)
    return epochs_ns, sizes_m, WRONG_SIGMAS * (chief_m + leo_m) + _DELAYS_M


def _dual_pair(samples: Samples, craft: str) -> tuple[Sample, Sample] | None:
    """The one-way ranges to a DRO, and those back from it, if there are both."""
    by_route = {key.route: sample for key, sample in samples.items() if not key.reference}
    outward, back = by_route.get(("leo", craft)), by_route.get((craft, "leo"))
    return None if outward is None or back is None else (outward, back)

"""Tells from the orbits whether two-way ranges are the round trip, or half of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ground_sim.astro.timescales import DAY_NS
from ground_sim.common.text.textfile import error_at
from ground_sim.formats.ccsds.observables import Observable
from ground_sim.formats.ccsds.tdm import RangeSeries, joined
from ground_sim.od.case import Case
from ground_sim.od.reduction.converting import between_antennas
from ground_sim.od.reduction.following import fits_the_start, follow
from ground_sim.od.reduction.matching import Observed, listed_measurement
from ground_sim.od.reduction.rough_states import RoughOrbit, nearest_zero
from ground_sim.od.tuning import Options

_ROWS, _LEAST_ROWS, _SPAN_NS = 40, 5, DAY_NS // 4
_CLEARLY = 5.0  # The factor by which one reading must fit better than the other.
_READINGS = {1: "the round trip", 2: "half of the round trip"}


def as_round_trips(case: Case, settings: Mapping[str, Any], options: Options) -> Observed:
    """The case's observables with every two-way one as a round trip. It remarks on each reading."""
    two_way = {key: each for key, each in case.observed.items() if key.legs == 2}
    if not two_way:
        return case.observed
    last_ns = max(int(each.epochs_ns[:_ROWS][-1]) for each in two_way.values())
    coasted = follow(case, {}, settings, options, last_ns).orbit
    factors = {
        key: _of_difference(case, key, each, settings, options)
        if key.is_difference
        else _of_range(case, key, each, coasted)
        for key, each in two_way.items()
    }
    told = {factor for factor in factors.values() if factor}
    observed = {key: each for key, each in case.observed.items() if key not in two_way}
    counts, halving = dict.fromkeys(_READINGS, 0), {}
    for key, each in two_way.items():
        if not factors[key] and len(told) != 1:
            cause = (
                "the orbits cannot tell whether these two-way ranges are the round trip or half of "
                "it. Check the units, the time system and the initial state"
            )
            raise error_at(
                case.source, key.line, cause + ", or RANGE_MODULUS" * bool(key.modulus_m)
            )
        factor = factors[key] or min(told)
        counts[factor] += len(each.epochs_ns)
        halving[listed_measurement(key)] = factor / 2
        whole, ranges = _scaled(key, each, factor)
        observed[whole] = joined([ranges, observed[whole]]) if whole in observed else ranges
    case.left_out.rescale(halving)  # They are then listed as those that the filter gets are.
    case.remarks.extend(
        f"Took {count} two-way ranges as {_READINGS[factor]}, which is what fits the orbits"
        for factor, count in counts.items()
        if count
    )
    return observed


def _of_difference(
    case: Case, key: Observable, ranges: RangeSeries, settings: Mapping[str, Any], options: Options
) -> int | None:
    """It may be no larger than the first guess's error, so that has to be weighed."""
    early = ranges.kept(ranges.epochs_ns < ranges.epochs_ns[0] + _SPAN_NS, {}, "")
    fitting = []
    for factor in _READINGS:
        whole, scaled = _scaled(key, early, factor)
        if fits_the_start(case, whole, between_antennas(case, whole, scaled), settings, options):
            fitting.append(factor)
    return fitting[0] if len(fitting) == 1 else None


def _scaled(key: Observable, ranges: RangeSeries, factor: int) -> tuple[Observable, RangeSeries]:
    whole = replace(key, modulus_m=factor * key.modulus_m)
    return whole, replace(ranges, ranges_m=factor * ranges.ranges_m)


def _of_range(case: Case, key: Observable, ranges: RangeSeries, orbit: RoughOrbit) -> int | None:
    """What makes round trips of the ranges, or None if their first few do not show it."""
    early, misfits_m = RangeSeries(ranges.epochs_ns[:_ROWS], ranges.ranges_m[:_ROWS]), {}
    for factor in _READINGS:
        halves = between_antennas(case, *_scaled(key, early, factor))
        left_m = halves.ranges_m - orbit.computed(key, halves.epochs_ns).values_m
        left_m = left_m[np.isfinite(left_m)]
        if key.modulus_m:  # The first guess's error can exceed it, but changes slowly.
            left_m = nearest_zero(np.diff(left_m), factor * key.modulus_m / key.legs)
        if len(left_m) < (_LEAST_ROWS if key.modulus_m else 1):
            return None
        misfits_m[factor] = float(np.median(np.abs(left_m)))
    best = min(misfits_m, key=misfits_m.__getitem__)
    # A whole range that fits neither is far out in any case, and the diagnosis will say why.
    is_clear = not key.modulus_m or _CLEARLY * misfits_m[best] < max(misfits_m.values())
    return best if is_clear else None

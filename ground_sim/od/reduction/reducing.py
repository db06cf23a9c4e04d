"""Turns the ranges of a case's file into the measurements that the flight filters take."""

from dataclasses import replace

import numpy as np

from flight.interface import Measurement
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.tdm import RangeSeries
from ground_sim.od import tuning
from ground_sim.od.case import Case, Observations
from ground_sim.od.choosing import asked_filter
from ground_sim.od.reduction import kinds, selecting
from ground_sim.od.reduction.ambiguity import resolved
from ground_sim.od.reduction.converting import as_listed, between_antennas
from ground_sim.od.reduction.left_out import IN_GAP, OUTSIDE_SPAN
from ground_sim.od.reduction.matching import Observed, listed_measurement, merged_once
from ground_sim.od.reduction.round_trips import as_round_trips
from ground_sim.od.tuning import Options

_UNSEEN_CLOCK = (
    "two-way ranges that a DRO measures cannot show its clock, so their tags are taken as "
    "corrected. Each microsecond left in them can move the orbit by 0.4 m"
)
_UNSEEN_IN_DIFFERENCES = (
    "differences alone cannot show an error of all the tags, a bias between the two links, or an "
    "error of the given orbits, and the sigmas allow for none of these. Each second in the tags "
    "turns the pair by 1.1 mrad, and a bias moves it by at least its own size"
)


def reduced(case: Case, options: Options) -> Case:
    """The case with every range among its observations. Raises InputError if that is not safe.

    This adds to the case's warnings, its remarks and the ranges that it leaves out.
    """
    if not case.observed:
        return case
    settings = tuning.checked(tuning.guess_sigmas(case) | dict(options.settings))
    step_ns = settings["step_ns"]
    observed: Observed = {}
    for key, whole in as_round_trips(case, settings, options).items():
        ranges = between_antennas(case, key, whole)
        is_known = np.isfinite(ranges.ranges_m)
        case.left_out.keep(listed_measurement(key), _per_leg(whole, key.legs), is_known, IN_GAP)
        if is_known.any():
            observed[key] = ranges.kept(is_known, {}, IN_GAP)
    moduli_m = [
        key.modulus_m / key.legs or np.inf for key in observed if "dro_b" in key.participants
    ]
    observed = resolved(case, observed, settings, options)

    case = replace(case, observed={}, modulus_m=min(moduli_m, default=np.inf))
    case = replace(case, observations=_by_measurement(case, observed, step_ns))
    case = replace(case, observations=selecting.without_repeats(case, step_ns))
    if not any("dro_b" in each.crafts for each in case.observations):
        causes = "; ".join(case.skipped)
        raise InputError(f"{case.source}: none of DRO-B's ranges is left. Skipped: {causes}")
    if asked_filter(case, options) == "differential":
        case = replace(case, observations=selecting.in_like_pairs(case, step_ns))
    _remark_on_kinds(case, options)
    return case


def _per_leg(ranges: RangeSeries, legs: int) -> RangeSeries:
    return RangeSeries(ranges.epochs_ns, ranges.ranges_m / legs)


def _by_measurement(case: Case, observed: Observed, step_ns: int) -> Observations:
    """Segments with other delays, moduli or tags may hold the same measurement, or repeat it."""
    pieces: dict[Measurement, list[RangeSeries]] = {
        measurement: [ranges] for measurement, ranges in case.observations.items()
    }
    for key, as_tagged in observed.items():
        measurement, ranges = as_listed(key, as_tagged)
        cycles = case.cycles_of(ranges.epochs_ns, step_ns)
        is_in_span = (cycles >= 0) & (cycles < case.cycles)
        ranges = case.left_out.keep(measurement, ranges, is_in_span, OUTSIDE_SPAN)
        if len(ranges.epochs_ns):
            pieces.setdefault(measurement, []).append(ranges)
    observations = {}
    for measurement in sorted(pieces, key=lambda each: each.code):
        label = f"{case.source}: the {measurement.name} ranges"
        ranges, warnings = merged_once(measurement, pieces[measurement], label, case.left_out)
        case.warnings.extend(warnings)
        if len(ranges.epochs_ns):
            observations[measurement] = ranges
    return observations


def _remark_on_kinds(case: Case, options: Options) -> None:
    if case.is_differenced:
        case.warnings.append(_UNSEEN_IN_DIFFERENCES)
    if options.clock not in (None, "tied") and not kinds.has_dro_clocks(case.observations):
        case.remarks.append("Two-way ranges hold no clock's offset, so none was estimated")
        if any(each.route[-1] != "leo" for each in case.observations):
            case.warnings.append(_UNSEEN_CLOCK)

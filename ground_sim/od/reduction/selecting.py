"""Leaves out the ranges that would be counted twice, or paired with another kind."""

import numpy as np

from flight.compiler.arrays import Bools, Ints
from flight.interface import DEFAULT_PATHS, Measurement
from ground_sim.od.case import ROUND_TRIP_NS, Case, Observations
from ground_sim.od.reduction import kinds
from ground_sim.od.reduction.left_out import OF_ANOTHER_KIND


def without_repeats(case: Case, step_ns: int) -> Observations:
    """Keep a difference apart from the ranges that it may have been formed from.

    It shares their noise, which the filter would take as independent. Where both ranges are there,
    they say all that it does. Where only one is, the difference is kept, since it says more of the
    relative orbit.
    """
    observations, within_ns = dict(case.observations), max(step_ns // 2, ROUND_TRIP_NS)

    def is_beside(ours: Measurement, theirs: Measurement) -> Bools:
        theirs_ns = observations[theirs].epochs_ns if theirs in observations else np.zeros(0, int)
        return _is_near(observations[ours].epochs_ns, theirs_ns, within_ns)

    def leave_out(measurement: Measurement, is_out: Bools) -> None:
        ranges = observations[measurement]
        observations[measurement] = case.left_out.keep(
            measurement, ranges, ~is_out, OF_ANOTHER_KIND
        )

    differences = [each for each in observations if each.reference]
    for index, difference in enumerate(differences):
        of_deputy, of_chief = kinds.operands(difference)
        is_repeat = is_beside(difference, of_deputy) & is_beside(difference, of_chief)
        for other in differences[:index]:
            if other.route == difference.route:  # It differs only in which end is tagged.
                is_repeat |= is_beside(difference, other)
        leave_out(difference, is_repeat)
        for operand in (of_deputy, of_chief):
            if operand in observations:
                leave_out(operand, is_beside(operand, difference))
    return {key: ranges for key, ranges in observations.items() if len(ranges.epochs_ns)}


def _is_near(tags_ns: Ints, others_ns: Ints, within_ns: int) -> Bools:
    """For each tag, whether one of the others, which are in order, is this close to it."""
    first = np.searchsorted(others_ns, tags_ns - within_ns)
    return np.asarray(first < np.searchsorted(others_ns, tags_ns + within_ns, "right"))


def in_like_pairs(case: Case, step_ns: int) -> Observations:
    """For the differential filter, which forms one difference in each cycle, keep one pair.

    Each kind has errors of its own, which cancel only between the two DROs' ranges of that kind.
    The kind that has most ranges takes the cycles that it covers, and the others fill its gaps.
    """
    observations = case.observations
    if all(each.name in DEFAULT_PATHS for each in observations):
        return observations  # The filter itself passes over the return ranges.

    def cycles(measurement: Measurement) -> Ints:
        return case.cycles_of(observations[measurement].epochs_ns, step_ns)

    pairs = [each for each in kinds.paired_ranges(observations) if not kinds.is_return(each)]
    pairs.sort(key=lambda each: len(observations[each].epochs_ns))
    owners = np.full(case.cycles, -1)
    for each in pairs:  # The largest comes last, and so overwrites the others.
        owners[cycles(each)] = kinds.chiefs_like(each).code
    paired = {*pairs, *map(kinds.chiefs_like, pairs)}
    kept = {}
    for measurement, ranges in observations.items():
        is_kept = np.full(len(ranges.epochs_ns), bool(measurement.reference))
        if measurement in paired:
            own = kinds.chiefs_like(measurement).code
            is_kept = np.isin(owners[cycles(measurement)], (own, -1))
        kept[measurement] = case.left_out.keep(measurement, ranges, is_kept, OF_ANOTHER_KIND)
    return {key: ranges for key, ranges in kept.items() if len(ranges.epochs_ns)}

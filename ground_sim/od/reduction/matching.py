"""Picks out the ranges of a TDM that are between the LEO and the DROs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from flight.interface import MEASUREMENTS, Craft, Measurement
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.observables import Observable
from ground_sim.formats.ccsds.tdm import (
    RangeSeries,
    Tracking,
    find_repeats,
    joined,
    merged,
    one_way,
)
from ground_sim.od.reduction import kinds
from ground_sim.od.reduction.left_out import LeftOut

# The stops are the labels of `Craft`, and a difference is DRO-B's route less DRO-A's.
Observed: TypeAlias = dict[Observable, RangeSeries]
_ROUTES = {each.route for each in MEASUREMENTS if not each.is_fix}


def listed_measurement(key: Observable) -> Measurement:
    """The flight's measurement along the same routes, and tagged at the same end if one is."""
    routes = [route.stops for route in key.routes]
    route, reference = routes[-1], routes[0] if key.is_difference else ()
    alike = [each for each in MEASUREMENTS if (each.route, each.reference) == (route, reference)]
    same = (each for each in alike if each.is_tagged_at_start == key.is_tagged_at_start)
    return next(same, alike[0])


def _reached(measurements: Iterable[Measurement]) -> set[str]:
    return {craft for each in measurements if not kinds.is_return(each) for craft in each.crafts}


def is_enough(observed: Observed) -> bool:
    """Ranges to both DROs are, and so are DRO-B's alone if its clock does not enter them."""
    measurements = list(map(listed_measurement, observed))
    clock_free = _reached(each for each in measurements if not each.clock_share("dro_b"))
    return {"dro_a", "dro_b"} <= _reached(measurements) or "dro_b" in clock_free


def merged_once(
    measurement: Measurement, parts: Sequence[RangeSeries], label: str, left_out: LeftOut
) -> tuple[RangeSeries, list[str]]:
    """One range for each tag, and any warning. Those that disagree at a tag are left out."""
    ranges, warnings = merged(parts, label, left_out.counts)
    if warnings:
        every = joined(parts)
        is_conflicting = find_repeats(every, label).is_conflicting
        left_out.list_conflicts(measurement, every.kept(is_conflicting, {}, ""))
    return ranges, warnings


def our_ranges(path: Path, tracking: Tracking, names: Sequence[str]) -> tuple[Observed, LeftOut]:
    """`names` are what the TDM calls each `Craft`, in order."""
    crafts, left_out = dict(zip(names, Craft.labels(), strict=True)), LeftOut()
    left_out.counts.update(tracking.skipped)
    given = {one_way(*link): each for link, each in tracking.links.items()} | tracking.observed
    pieces: dict[Observable, list[RangeSeries]] = {}
    for theirs in given.items():
        key, ranges = _in_our_terms(*theirs, crafts)
        if cause := _flaw(key):
            left_out.counts[cause] += len(ranges.epochs_ns)
        else:
            pieces.setdefault(key, []).append(ranges)
    for theirs in tracking.conflicts.items():
        key, ranges = _in_our_terms(*theirs, crafts)
        if not _flaw(key):
            left_out.list_conflicts(listed_measurement(key), ranges)
    observed = {}
    for key, parts in pieces.items():
        label = f"{path}: ranges {key.describe()}"
        ranges, warnings = merged_once(listed_measurement(key), parts, label, left_out)
        tracking.warnings += warnings
        if len(ranges.epochs_ns):
            observed[key] = ranges
    if not is_enough(observed):
        has_chief = "dro_a" in _reached(map(listed_measurement, observed))
        leo, target = names[Craft.LEO], names[Craft.DRO_B if has_chief else Craft.DRO_A]
        for participants, refusal in tracking.refusals:
            if {leo, target} <= participants:
                raise refusal
        raise InputError(
            f"{path} has no one-way RANGE from {leo} to {target or 'DRO-A'}, and no two-way or "
            "differenced one that can stand in for it"
        )
    return observed, left_out


def _in_our_terms(
    key: Observable, ranges: RangeSeries, crafts: Mapping[str, str]
) -> tuple[Observable, RangeSeries]:
    """With our names, an empty one for any other participant, and DRO-B's route last."""
    routes = tuple(
        replace(route, stops=tuple(crafts.get(stop, "") for stop in route.stops))
        for route in key.routes
    )
    if key.is_difference and "dro_b" in routes[0].stops:
        return replace(key, routes=routes[::-1]), replace(ranges, ranges_m=-ranges.ranges_m)
    return replace(key, routes=routes), ranges


def _flaw(key: Observable) -> str | None:
    if any(route.stops not in _ROUTES for route in key.routes):
        return "RANGE of other participants"
    if len({route.stops.index("leo") for route in key.routes}) > 1:
        return "RANGE differenced between paths that run opposite ways"
    return None

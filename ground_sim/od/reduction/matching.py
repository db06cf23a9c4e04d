"""Picks out the ranges of a TDM that are between the LEO and the DROs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from flight.interface import MEASUREMENTS, RANGE_PATHS, Craft, Measurement
from ground_sim.analysis.results.observations import Observation
from ground_sim.common.errors import InputError
from ground_sim.common.object_names import OBJECT_NAMES
from ground_sim.formats.ccsds.observables import Observable, SignalRoute
from ground_sim.formats.ccsds.tdm import RangeSeries, Tracking, merged, one_way

# Stops are `CRAFT_NAMES`, and a difference is DRO-B's route less DRO-A's.
Observed: TypeAlias = dict[Observable, RangeSeries]
PATH_NAMES: Mapping[tuple[str, ...], str] = {ends: name for name, ends in RANGE_PATHS.items()}


def listed_measurement(key: Observable) -> Measurement:
    """The flight's measurement along the same routes, and tagged at the same end if one is."""
    routes = [route.stops for route in key.routes]
    route, reference = routes[-1], routes[0] if key.is_difference else ()
    alike = [each for each in MEASUREMENTS if (each.route, each.reference) == (route, reference)]
    same = (each for each in alike if each.is_tagged_at_start == key.is_tagged_at_start)
    return next(same, alike[0])


def measurement_of(key: Observable) -> Measurement:
    """What some ranges measure, as they are tagged in their file."""
    return replace(listed_measurement(key), is_tagged_at_start=key.is_tagged_at_start)


def dro_of(route: SignalRoute) -> str:
    return route.stops[route.stops[0] == "leo"]


def clock_sign(key: Observable) -> int:
    """A DRO's clock that is ahead lengthens a range to it, and shortens one from it."""
    return 0 if key.legs == 2 else 1 if key.routes[0].stops[0] == "leo" else -1


def is_return(key: Observable) -> bool:
    return clock_sign(key) < 0 and not key.is_difference


def _reached(keys: Iterable[Observable]) -> set[str]:
    return {dro_of(route) for key in keys if not is_return(key) for route in key.routes}


def is_enough(observed: Observed) -> bool:
    """Ranges to both DROs are, and so are DRO-B's alone if no clock enters them."""
    clock_free = _reached(key for key in observed if not clock_sign(key))
    return len(_reached(observed)) == 2 or "dro_b" in clock_free


def our_ranges(
    path: Path, tracking: Tracking, names: Sequence[str]
) -> tuple[Observed, dict[str, int]]:
    """With a count of the rest. `names` are the TDM's, in the order of `CRAFT_NAMES`."""
    crafts, skipped = dict(zip(names, Craft.labels(), strict=True)), dict(tracking.skipped)
    given = {one_way(*link): each for link, each in tracking.links.items()} | tracking.observed
    pieces: dict[Observable, list[RangeSeries]] = {}
    for key, ranges in given.items():
        routes = _our_routes(key, crafts)
        if cause := _flaw(routes):
            skipped[cause] = skipped.get(cause, 0) + len(ranges.epochs_ns)
            continue
        if key.is_difference and dro_of(routes[0]) == "dro_b":
            routes, ranges = routes[::-1], replace(ranges, ranges_m=-ranges.ranges_m)
        pieces.setdefault(replace(key, routes=tuple(routes)), []).append(ranges)
    observed = {}
    for key, parts in pieces.items():
        ranges, notes = merged(parts, f"{path}: ranges {key.describe()}", skipped)
        tracking.warnings += notes
        if len(ranges.epochs_ns):
            observed[key] = ranges
    if not is_enough(observed):
        leo, target = names[2], names["dro_a" in _reached(observed)]
        for participants, refusal in tracking.refusals:
            if {leo, target} <= participants:
                raise refusal
        raise InputError(
            f"{path} has no one-way RANGE from {leo} to {target or 'DRO-A'}, and no two-way or "
            "differenced one that can stand in for it"
        )
    return observed, skipped


def our_conflicts(tracking: Tracking, names: Sequence[str]) -> list[Observation]:
    """Those of our ranges that the TDM gives twice, with different values."""
    crafts, found = dict(zip(names, Craft.labels(), strict=True)), []
    for key, ranges in tracking.conflicts.items():
        if not _flaw(routes := _our_routes(key, crafts)):
            found += as_observations(replace(key, routes=tuple(routes)), ranges, "conflicting")
    return found


def as_observations(key: Observable, ranges: RangeSeries, fate: str) -> list[Observation]:
    """Rows of `observations.csv`, each of which names one transmitter and one receiver.

    For a difference those are the ends of its second path, and for a round trip, of its first leg.
    """
    kind = "difference" if key.is_difference else "two_way_range" if key.legs == 2 else "range"
    transmitter, receiver = (OBJECT_NAMES[stop] for stop in key.routes[-1].stops[:2])
    rows = zip(ranges.epochs_ns.tolist(), ranges.ranges_m.tolist(), strict=True)
    return [
        Observation(tag_ns, kind, transmitter, receiver, each_m, fate) for tag_ns, each_m in rows
    ]


def _our_routes(key: Observable, crafts: Mapping[str, str]) -> list[SignalRoute]:
    """With the names of `CRAFT_NAMES`, and an empty one for any other participant."""
    return [
        replace(route, stops=tuple(crafts.get(stop, "") for stop in route.stops))
        for route in key.routes
    ]


def _flaw(routes: list[SignalRoute]) -> str | None:
    if any(route.stops[:2] not in PATH_NAMES for route in routes):
        return "RANGE of other participants"
    if len({route.stops.index("leo") for route in routes}) > 1:
        return "RANGE differenced between paths that run opposite ways"
    return None

"""Makes one-way ranges that stand in for a case's other kinds.

A stand-in is the one-way range that the orbits give, plus what the measurement leaves over the same
orbits. DRO-B's is only a rough one, but its error is in both terms and cancels, save for v/c of
it: 2.5 mm in 100 m. For a difference, range A is made up from the orbits and B holds the residual.
"""

from dataclasses import replace

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.interface import RANGE_PATHS, Measurement
from ground_sim.astro.timescales import SECOND_NS
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.observables import Observable, light_time_ns
from ground_sim.formats.ccsds.tdm import RangeSeries, joined, merged, one_way
from ground_sim.od import tuning
from ground_sim.od.case import IN_GAP, OUTSIDE_SPAN, Basis, Case
from ground_sim.od.reduction import matching
from ground_sim.od.reduction.ambiguity import resolvable
from ground_sim.od.reduction.chief_radiation import chief_cr
from ground_sim.od.reduction.converting import as_listed, between_antennas
from ground_sim.od.reduction.following import follow
from ground_sim.od.reduction.matching import PATH_NAMES, Observed
from ground_sim.od.reduction.mixing import Paths, RangeKind, chosen
from ground_sim.od.reduction.rough_states import CLOCKS, RoughOrbit
from ground_sim.od.reduction.round_trips import as_round_trips
from ground_sim.od.reduction.tracing import Places, nearest_zero, residuals_m, trace
from ground_sim.od.tuning import Options

_BATCH_ROWS = 2**14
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
    """The case with one-way ranges alone. Raises InputError if they cannot be made safely."""
    if not case.observed:
        return case
    case = replace(case, skipped=dict(case.skipped), warnings=list(case.warnings))
    settings = tuning.checked(tuning.guess_sigmas(case) | dict(options.settings))
    observed, remarks = as_round_trips(case, settings, options)
    observed = observed | {one_way(*RANGE_PATHS[name]): each for name, each in case.ranges.items()}
    last_ns = max(int(each.epochs_ns[-1]) for each in observed.values())
    followed = follow(case, observed, settings, options, last_ns)
    observed = resolvable(case, observed, followed)
    kinds = _by_kind(case, observed, followed.orbit)
    ranges, used = chosen(case, kinds, settings["step_ns"], _are_free(options, followed.orbit))
    of_deputy = [key for key in observed if "dro_b" in key.participants]
    basis = Basis(
        clock_sign=used[0].clock_sign if len({kind.clock_sign for kind in used}) == 1 else 0,
        is_differenced=used[0].is_difference or len(used) > 1,
        deputy_residuals=None if "range_a" in ranges else _left(ranges["range_b"], followed.orbit),
        modulus_m=min((key.modulus_m / key.legs or np.inf) for key in of_deputy),
        followed_share=float(np.concatenate(list(followed.is_sure.values())).mean()),
    )
    if count := sum(len(each.epochs_ns) for key, each in observed.items() if key.modulus_m):
        remarks.append(f"Resolved the modulus of {count} ranges from the orbits")
    if len(kinds) > 1:
        remarks.append(f"Used the {' and the '.join(kind.describe() for kind in used)} ranges")
    if basis.is_differenced:
        basis = replace(basis, chief_cr=chief_cr(case, settings["area_to_mass_m2_kg"][0]))
        remarks.append("Only DRO-B's range less DRO-A's was used, and is shown and counted")
        case.warnings.append(_UNSEEN_IN_DIFFERENCES)
    if options.clock not in (None, "tied") and not basis.clock_sign:
        remarks.append("Two-way ranges hold no clock's offset, so none was estimated")
        if any(key.legs == 2 and key.routes[0].stops[0] != "leo" for key in observed):
            case.warnings.append(_UNSEEN_CLOCK)
    case = replace(case, observations=_observations(case, observed, followed.orbit))
    return replace(case, ranges=ranges, observed={}, basis=basis, remarks=[*case.remarks, *remarks])


def _observations(
    case: Case, observed: Observed, orbit: RoughOrbit
) -> dict[Measurement, RangeSeries]:
    pieces: dict[Measurement, list[RangeSeries]] = {}
    for key, ranges in observed.items():
        tags_ns, whole_m = ranges.epochs_ns, ranges.ranges_m
        if key.modulus_m:
            left_m = residuals_m(key, tags_ns, whole_m, orbit.places(tags_ns))[0]
            left_m = key.legs * (left_m - orbit.biases_m(key, tags_ns))
            whole_m = whole_m - key.modulus_m * np.rint(left_m / key.modulus_m)
        ranges = between_antennas(case, key, RangeSeries(tags_ns, whole_m))
        measurement, ranges = as_listed(key, ranges.kept(np.isfinite(ranges.ranges_m), {}, ""))
        if len(ranges.epochs_ns):
            pieces.setdefault(measurement, []).append(ranges)
    return {measurement: joined(parts) for measurement, parts in pieces.items()}


def _by_kind(case: Case, observed: Observed, orbit: RoughOrbit) -> dict[RangeKind, Paths]:
    """Ranges along the same stops are the same measurements, and so may repeat each other."""
    pieces: dict[tuple[RangeKind, str, tuple[str, ...]], list[RangeSeries]] = {}
    for key, ranges in observed.items():
        sign = 1 if matching.is_return(key) else matching.clock_sign(key)
        kind = RangeKind(key.is_difference, 2 - key.legs, sign)
        for first in range(0, len(ranges.epochs_ns), _BATCH_ROWS):
            rows = slice(first, first + _BATCH_ROWS)
            batch = RangeSeries(ranges.epochs_ns[rows], ranges.ranges_m[rows])
            for path, each in _stand_ins(case, key, batch, orbit).items():
                if len(each.epochs_ns):
                    pieces.setdefault((kind, path, key.routes[0].stops), []).append(each)
    kinds: dict[RangeKind, Paths] = {}
    for (kind, path, _), parts in pieces.items():
        is_made_up = kind.is_difference and path == "range_a"
        label = f"{case.source}: {kind.describe()} ranges"
        ranges, notes = merged(parts, label, {} if is_made_up else case.skipped)
        case.warnings.extend(notes)
        paths = kinds.setdefault(kind, {})
        if path in paths and len(paths[path].epochs_ns):
            ranges = _with_other_end(paths[path], ranges, {} if is_made_up else case.skipped)
        paths[path] = ranges
    if not any(len(paths["range_b"].epochs_ns) for paths in kinds.values() if "range_b" in paths):
        causes = "; ".join(cause for cause, count in case.skipped.items() if count)
        raise InputError(f"{case.source}: none of DRO-B's ranges is left. Skipped: {causes}")
    return kinds


def _with_other_end(ours: RangeSeries, theirs: RangeSeries, skipped: dict[str, int]) -> RangeSeries:
    """Two ranges of one moment could not be told apart in pairing them with the other DRO's."""
    before, after = (
        np.searchsorted(ours.epochs_ns, theirs.epochs_ns + way * SECOND_NS) for way in (-1, 1)
    )
    cause = "RANGE within a second of one from the other end"
    return joined([ours, theirs.kept(before == after, skipped, cause)])


def _stand_ins(case: Case, key: Observable, ranges: RangeSeries, orbit: RoughOrbit) -> Paths:
    """A one-way range keeps its path. Any other becomes a range to the DRO, when it was there."""
    if key.is_plain:
        return {PATH_NAMES[key.routes[0].stops]: ranges}
    tags_ns, places = ranges.epochs_ns, orbit.places(ranges.epochs_ns)
    left_m, traced = residuals_m(key, tags_ns, ranges.ranges_m, places)
    if key.modulus_m:
        biases_m = orbit.biases_m(key, tags_ns)
        left_m = biases_m + nearest_zero(left_m - biases_m, key.modulus_m / key.legs)
    is_kept_as_it_is = matching.is_return(key) or matching.clock_sign(key) > 0
    heard_ns = traced.heard_ns if is_kept_as_it_is else traced.at_dro_ns
    ways = [
        route.stops if is_kept_as_it_is else ("leo", matching.dro_of(route)) for route in key.routes
    ]
    own_m = _one_way_m(ways[-1], heard_ns, places) + left_m
    if is_kept_as_it_is and key.is_tagged_at_start:  # The longer the range, the later it ends.
        heard_ns = heard_ns + light_time_ns(np.nan_to_num(left_m))
    lengths_m = [*(_one_way_m(way, heard_ns, places) for way in ways[:-1]), own_m]
    is_known, is_in_span = np.isfinite(sum(lengths_m)), heard_ns >= case.first_ns
    found = {}
    for way, each_m in zip(ways, lengths_m, strict=True):
        skipped = case.skipped if way is ways[-1] else {}
        known = RangeSeries(heard_ns, each_m).kept(is_known, skipped, IN_GAP)
        found[PATH_NAMES[way]] = known.kept(is_in_span[is_known], skipped, OUTSIDE_SPAN)
    return found


def _one_way_m(stops: tuple[str, ...], heard_ns: Ints, places: Places) -> Floats:
    return trace(one_way(*stops).routes[0], heard_ns, False, places).lengths_m


def _left(ranges: RangeSeries, orbit: RoughOrbit) -> RangeSeries:
    """What the first of the ranges to DRO-B at each node leaves over the rough orbit."""
    rows = np.unique(orbit.nodes(ranges.epochs_ns), return_index=True)[1]
    tags_ns = ranges.epochs_ns[rows]
    modelled_m = _one_way_m(RANGE_PATHS["range_b"], tags_ns, orbit.places(tags_ns))
    left = RangeSeries(tags_ns, ranges.ranges_m[rows] - modelled_m)
    return left.kept(np.isfinite(modelled_m), {}, IN_GAP)


def _are_free(options: Options, orbit: RoughOrbit) -> bool:
    """DRO-A's clock shows plainly in its one-way ranges. DRO-B's is mixed up with its orbit."""
    if options.clock:
        return options.clock != "tied"
    offsets_m = np.abs(orbit.states[:, CLOCKS["dro_a"]])
    return bool(np.percentile(offsets_m, 90) > tuning.tied_within_m(options))

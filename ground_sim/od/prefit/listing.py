"""Gives every range of a TDM its computed value, or the fate that says why it has none."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from flight.interface import ObservationType
from ground_sim.analysis.residuals.paths import PathResiduals, ResidualFate
from ground_sim.analysis.residuals.statistics import LEAST_RESIDUALS, spread
from ground_sim.astro.observing import compute
from ground_sim.common.progress import Progress
from ground_sim.formats.ccsds.observables import Observable
from ground_sim.formats.ccsds.tdm import RangeSeries, Refusal, WrittenRanges, find_repeats, joined
from ground_sim.od.mistakes import TAG_WINDOW_NS, described_lateness, find_timing, wrong_scale
from ground_sim.od.prefit.modelling import as_observed, measurement_of, whole_lengths_m
from ground_sim.od.prefit.orbits import GivenOrbit
from ground_sim.od.residuals import RangePath

_ROWS_AT_ONCE = 2**17
# Residuals that fill a modulus evenly have a spread of 0.37 of it.
_UNRESOLVED_SHARE = 0.125
_MOST_CHECKED = 16  # Of the kinds of segment. A mistake of units or tags is seldom in one alone.
# Nothing says how good the orbits are, so tags are blamed only if that shrinks the residuals
# tenfold. A smaller lateness than the second is as likely to be an orbit's error.
_BY_TAGS, _LEAST_LATE_S, _GROSSLY_LATE_S = 10.0, 0.005, 0.8


@dataclass
class Listing:
    paths: list[PathResiduals] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def list_residuals(
    source: Path,
    written: WrittenRanges,
    orbits: Mapping[str, GivenOrbit],
    span_ns: tuple[int, int],
    progress: Progress,
) -> Listing:
    """Only the ranges within `span_ns` are computed. `orbits` are by the participants' names."""
    listing, parts = Listing(), list[PathResiduals]()
    for observable, pieces in written.pieces.items():
        ranges = joined(pieces)
        part = _computed(observable, ranges, orbits, span_ns, progress)
        repeats = find_repeats(ranges, f"{source}: ranges {observable.describe()}")
        is_known = np.isfinite(part.computed_m)
        part.fates[is_known & repeats.is_repeat] = ResidualFate.REPEATED
        part.fates[is_known & repeats.is_conflicting] = ResidualFate.CONFLICTING
        listing.warnings += repeats.warnings
        if _fills_modulus(part, observable.modulus_m):
            listing.doubts.append(
                f"The residuals {observable.describe()} fill their RANGE_MODULUS of "
                f"{observable.modulus_m:,.0f} m, so they are known only to within a multiple of it."
            )
        if len(parts) < _MOST_CHECKED:
            _note_mistakes(listing, observable, part, orbits)
        parts.append(part)
    parts += [_unsupported(each) for each in written.refusals if len(each.epochs_ns)]

    # Segments that differ only in their delays, modulus or tagged end are of one path.
    by_path = defaultdict(list)
    for part in parts:
        by_path[part.type, part.route, part.reference, part.is_round_trip].append(part)
    listing.paths = [_spelled(_joined(each), written.spellings) for each in by_path.values()]
    return listing


def _computed(
    observable: Observable,
    ranges: RangeSeries,
    orbits: Mapping[str, GivenOrbit],
    span_ns: tuple[int, int],
    progress: Progress,
) -> PathResiduals:
    tags_ns, measurement = ranges.epochs_ns, measurement_of(observable)
    if observable.participants <= orbits.keys():
        fates = np.maximum.reduce([orbits[name].fates(tags_ns) for name in observable.participants])
    else:
        fates = np.full(len(tags_ns), ResidualFate.NO_ORBIT, np.int8)
    fates[(tags_ns < span_ns[0]) | (span_ns[1] < tags_ns)] = ResidualFate.OUTSIDE_SPAN

    lengths_m = np.full(len(tags_ns), np.nan)
    wanted = np.flatnonzero(fates <= ResidualFate.ORBIT_BREAK)
    ephemerides = {name: orbit.states_at for name, orbit in orbits.items()}
    for first in range(0, len(wanted), _ROWS_AT_ONCE):
        rows = wanted[first : first + _ROWS_AT_ONCE]
        lengths_m[rows] = whole_lengths_m(observable, tags_ns[rows], ephemerides)
        if len(wanted) > _ROWS_AT_ONCE:
            progress(f"Ranges {observable.describe()}", first + len(rows), len(wanted))
    # The orbits may cover a tag, and yet not the other end of its signal.
    fates[wanted[np.isnan(lengths_m[wanted])]] = ResidualFate.OUTSIDE_ORBIT

    reading = as_observed(observable, ranges.ranges_m, lengths_m)
    return PathResiduals(
        measurement.type.label,
        measurement.route,
        measurement.reference,
        tags_ns,
        ranges.ranges_m,
        reading.computed_m,
        fates,
        reading.is_round_trip,
    )


def _fills_modulus(path: PathResiduals, modulus_m: float) -> bool:
    if not (modulus_m and path.is_counted.any()):
        return False
    return spread(path.residuals_m[path.is_counted]) > _UNRESOLVED_SHARE * modulus_m


def _note_mistakes(
    listing: Listing, observable: Observable, part: PathResiduals, orbits: Mapping[str, GivenOrbit]
) -> None:
    """Name wrong units or wrong tags, by the same tests as `navigate` makes before it flies."""
    if observable.is_difference or not part.is_counted.any():
        return
    measurement, label = measurement_of(observable), f"The ranges {observable.describe()}"
    ephemerides = {name: orbit.states_at for name, orbit in orbits.items()}
    residuals = RangeSeries(part.tags_ns[part.is_counted], part.residuals_m[part.is_counted])
    path = RangePath(measurement, residuals, ephemerides, measurement.route[1])
    few = path.until(int(residuals.epochs_ns[0]) + TAG_WINDOW_NS).ranges
    # The tests take ranges as the flight does, with no delay or modulus and as half a round trip.
    ranges_m = compute(measurement, few.epochs_ns, ephemerides).values_m
    ranges_m += few.ranges_m / (2.0 if part.is_round_trip else 1.0)
    path = replace(path, ranges=RangeSeries(few.epochs_ns, ranges_m))
    if len(path.sample()) < LEAST_RESIDUALS:
        return
    if cause := wrong_scale(path):
        listing.doubts.append(f"{label} are {cause}")
    elif abs(late_s := find_timing(path, _BY_TAGS).late_s) > _LEAST_LATE_S:
        lateness = described_lateness(late_s, ", unless an orbit is that far out along its track")
        notices = listing.doubts if abs(late_s) > _GROSSLY_LATE_S else listing.warnings
        notices.append(f"{label} fit far better if their tags are {lateness}.")


def _unsupported(refusal: Refusal) -> PathResiduals:
    """Its values are left blank, since they may be in units that cannot be turned into metres."""
    kind = ObservationType.TWO_WAY_RANGE if len(refusal.stops) > 2 else ObservationType.RANGE
    kind = ObservationType.DIFFERENCE if refusal.is_difference else kind
    tags_ns = np.sort(refusal.epochs_ns)
    blank_m = np.full(len(tags_ns), np.nan)
    fates = np.full(len(tags_ns), ResidualFate.UNSUPPORTED, np.int8)
    return PathResiduals(kind.label, refusal.stops, (), tags_ns, blank_m, blank_m, fates)


def _joined(parts: Sequence[PathResiduals]) -> PathResiduals:
    if len(parts) == 1:
        return parts[0]
    tags_ns = np.concatenate([part.tags_ns for part in parts])
    order = np.argsort(tags_ns, kind="stable")
    return replace(
        parts[0],
        tags_ns=tags_ns[order],
        observed_m=np.concatenate([part.observed_m for part in parts])[order],
        computed_m=np.concatenate([part.computed_m for part in parts])[order],
        fates=np.concatenate([part.fates for part in parts])[order],
    )


def _spelled(path: PathResiduals, spellings: Mapping[str, str]) -> PathResiduals:
    """With the participants' names as the TDM first writes them."""
    return replace(
        path,
        route=tuple(spellings.get(stop, stop) for stop in path.route),
        reference=tuple(spellings.get(stop, stop) for stop in path.reference),
    )

"""Reads the files that `navigate` is given, matches them up, and says what is wrong with them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from flight.interface import BY_NAME, Measurement
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.table_fit import build_table
from ground_sim.astro.timescales import SECOND_NS, format_epoch
from ground_sim.common.errors import InputError
from ground_sim.formats.burns import Burn, read_burns
from ground_sim.formats.ccsds.observables import Observable
from ground_sim.formats.ccsds.tdm import RangeSeries, Tracking, read_tdm
from ground_sim.formats.given_orbits import continuity
from ground_sim.formats.given_orbits.spans import over_span
from ground_sim.formats.orbits import read_orbit
from ground_sim.formats.trajectory import Trajectory
from ground_sim.od.reduction.left_out import IN_GAP, OUTSIDE_SPAN, LeftOut
from ground_sim.od.reduction.matching import Observed, is_enough, listed_measurement, our_ranges
from ground_sim.sim.scenario.schema import MAX_CYCLES

Observations: TypeAlias = dict[Measurement, RangeSeries]
ROUND_TRIP_NS = 4 * SECOND_NS  # This is the longest.
_GROSS_OFFSET_M = 1e7  # The state of the LEO's clock has no room for more.


@dataclass(frozen=True)
class CaseFiles:
    ranges: Path
    leo: Path
    chief: Path
    initial: Path
    truth: Path | None = None
    burns: Path | None = None
    # The TDM's participants, where they are not the orbit files' object names or ids.
    leo_name: str | None = None
    chief_name: str | None = None
    deputy_name: str | None = None
    start_ns: int | None = None  # Ranges outside these are left out.
    stop_ns: int | None = None


@dataclass(frozen=True)
class Case:
    source: Path  # Of the ranges.
    propagator: Propagator
    first_ns: int
    cycles: int
    deputy_name: str
    deputy_id: str  # For the OBJECT_ID of what is written.
    guess: Floats  # Relative to DRO-A, at the first epoch.
    guess_covariance: Floats | None
    leo: Trajectory
    chief: Trajectory
    initial: Trajectory  # As it was read.
    truth: Trajectory | None
    chief_breaks: list[continuity.Break]
    burns: list[Burn]  # As the user lists them.
    # The ranges as the flight takes them: between the antennas, with any modulus resolved, and a
    # two-way one as half of the round trip. The keys are of `MEASUREMENTS`, and none is empty.
    observations: Observations
    observed: Observed  # Those that need orbits to be understood, until `reduced` has done that.
    left_out: LeftOut
    warnings: list[str]
    remarks: list[str] = field(default_factory=list)  # How the ranges were understood.
    modulus_m: float = np.inf  # The shortest that was resolved for DRO-B, one way.

    @property
    def skipped(self) -> dict[str, int]:
        """How many observations the filter never gets, by cause."""
        return {cause: count for cause, count in self.left_out.counts.items() if count}

    @property
    def is_differenced(self) -> bool:
        """Whether DRO-B is seen in differences alone."""
        return all(each.reference for each in self.observations if "dro_b" in each.crafts)

    def cycles_of(self, tags_ns: Ints, step_ns: int) -> Ints:
        """Each range goes with the cycle that is nearest to its tag."""
        return (tags_ns - self.first_ns + step_ns // 2) // step_ns


def load_case(sources: CaseFiles, step_ns: int) -> Case:
    burns = read_burns(sources.burns) if sources.burns else []
    tracking = read_tdm(sources.ranges)
    leo = read_orbit(sources.leo, sources.leo_name)
    chief = read_orbit(sources.chief, sources.chief_name)
    initial = read_orbit(sources.initial, sources.deputy_name)
    truths = [read_orbit(sources.truth, sources.deputy_name)] if sources.truth else []
    first_ns, guess = initial.first_state()
    names = _participants(sources, tracking, leo, chief, initial)
    links, left_out = our_ranges(sources.ranges, tracking, names)
    last_tag_ns = max(int(each.epochs_ns[-1]) for each in links.values())
    start_ns = max(first_ns, first_ns if sources.start_ns is None else sources.start_ns)

    def kept(test: Callable[[Observable, RangeSeries], Bools], cause: str) -> Observed:
        """The ranges that pass a test, on the paths that then have any. The rest are noted."""
        passed = {
            key: left_out.keep(listed_measurement(key), link, test(key, link), cause)
            for key, link in links.items()
        }
        return {key: link for key, link in passed.items() if len(link.epochs_ns)}

    links = kept(lambda _, link: _within(sources, link, start_ns), OUTSIDE_SPAN)
    if not is_enough(links):
        raise InputError(
            f"{sources.ranges}: a link has no range after the first guess, at "
            f"{format_epoch(start_ns)} UTC, and within --start and --stop; the last range is at "
            f"{format_epoch(last_tag_ns)}"
        )
    tags_ns = sorted(each.epochs_ns[end] for each in links.values() for end in (0, -1))
    heard_ns = int(tags_ns[-1]) + ROUND_TRIP_NS * any(key.is_tagged_at_start for key in links)
    cycles = (heard_ns - first_ns + step_ns // 2) // step_ns + 1
    if cycles > MAX_CYCLES:
        raise InputError(f"the ranges span {cycles} steps, and the limit is {MAX_CYCLES}")

    last_ns = first_ns + cycles * step_ns
    orbits = [over_span(orbit, first_ns, last_ns) for orbit in (leo, chief, *truths)]
    for given, orbit in zip((leo, chief), orbits, strict=False):
        _require_span(given, orbit, int(tags_ns[0]), int(tags_ns[-1]))
    if sources.truth and not orbits[2].arcs:
        raise InputError(f"{sources.truth} covers none of the span of the ranges")
    span_ns = continuity.sampled_span_ns(orbits, first_ns - step_ns, last_ns)
    propagator = Propagator(build_table(*span_ns, has_planets=True))
    split = [continuity.split_at_breaks(orbit, propagator) for orbit in orbits]
    warnings, remarks = _warnings(*split[0]), []
    for orbit, breaks in split[1:]:
        # A DRO's declared burns are no surprise to a user who has listed the other burns.
        expected = [each for each in breaks if sources.burns and _is_declared_burn(each)]
        remarks += [each.describe(orbit.source) for each in expected]
        others = [each for each in breaks if not (sources.burns and _is_declared_burn(each))]
        warnings += _warnings(orbit, others)
    (leo, _), (chief, chief_breaks) = split[:2]
    links = kept(lambda *each: _covers(leo, *each) & _covers(chief, *each), IN_GAP)
    if not is_enough(links):
        raise InputError(
            f"{leo.source} and {chief.source} do not cover the ranges: all are in gaps"
        )
    return Case(
        sources.ranges,
        propagator,
        first_ns,
        cycles,
        initial.name if initial.is_named else names[1],
        initial.identifier if initial.is_named else names[1],
        guess - continuity.state_at(chief, first_ns),
        initial.covariances.get(first_ns),
        leo,
        chief,
        initial,
        split[2][0] if sources.truth else None,
        chief_breaks,
        burns,
        {listed_measurement(key): each for key, each in links.items() if key.is_plain},
        {key: each for key, each in links.items() if not key.is_plain},
        left_out,
        tracking.warnings + warnings + _warnings(initial, []) + _guess_warnings(initial),
        remarks,
    )


def without_gross_offset(case: Case) -> Case:
    """Take out an offset that both links share, if it is too large to be a range's error.

    A pseudorange from a transmitter whose clock is seconds out can even be negative.
    """
    if (of_chief := case.observations.get(BY_NAME["range_a"])) is None:
        return case
    epochs_ns, ranges_m = of_chief.epochs_ns, of_chief.ranges_m
    apart = case.chief.states_at(epochs_ns[:9]) - case.leo.states_at(epochs_ns[:9])
    offset_m = round(float(np.median(ranges_m[:9] - np.linalg.norm(apart[:, :3], axis=1))), -3)
    if abs(offset_m) < _GROSS_OFFSET_M:
        return case
    case.warnings.append(
        f"the ranges share an offset of {offset_m / 1e3:.0f} km, which is taken out"
    )
    # It is taken as the LEO's clock's, which is behind if the ranges from the LEO are too long.
    observations = {
        key: replace(each, ranges_m=each.ranges_m + key.clock_share("leo") * offset_m)
        for key, each in case.observations.items()
    }
    return replace(case, observations=observations)


def _participants(
    sources: CaseFiles, tracking: Tracking, leo: Trajectory, chief: Trajectory, initial: Trajectory
) -> list[str]:
    """What the TDM calls DRO-A, DRO-B and the LEO. It may lack DRO-A."""

    def participant(orbit: Trajectory, given: str | None, option: str, usual: str) -> str:
        own = [orbit.name, orbit.identifier, *([] if orbit.is_named else [usual])]
        candidates = [given] if given else own
        for candidate in candidates:
            if name := tracking.participant(candidate):
                return name
        if orbit is chief and not given and len(tracking.participants) == 2 and tracking.observed:
            return ""
        known = ", ".join(sorted(tracking.participants)[:12])
        hint = (
            ""
            if (known + candidates[0]).isascii()
            else ", or save the files in one encoding, UTF-8"
        )
        raise InputError(
            f"{sources.ranges} has no participant {candidates[0]!r}, for {orbit.source}; it has "
            f"{known}. Say which with {option}{hint}"
        )

    source = participant(leo, sources.leo_name, "--leo-name", "LEO")
    targets = [
        participant(chief, sources.chief_name, "--chief-name", "DRO-A"),
        participant(initial, sources.deputy_name, "--deputy-name", "DRO-B"),
    ]
    if len({source, *targets}) < 3:
        raise InputError(
            f"--leo, --chief and --initial must be three objects, not {source}, {targets[0]} and "
            f"{targets[1]}"
        )
    return [*targets, source]


def _within(sources: CaseFiles, link: RangeSeries, start_ns: int) -> Bools:
    stop_ns = link.epochs_ns[-1] if sources.stop_ns is None else sources.stop_ns
    return (start_ns <= link.epochs_ns) & (link.epochs_ns <= stop_ns)


def _covers(orbit: Trajectory, key: Observable, link: RangeSeries) -> Bools:
    """At the tag and, where the signal has to be traced, at its other end too."""
    lead_ns = 0 if key.is_plain else ROUND_TRIP_NS * (1 if key.is_tagged_at_start else -1)
    is_covered = np.zeros((2, len(link.epochs_ns)), bool)
    for row, epochs_ns in zip(is_covered, (link.epochs_ns, link.epochs_ns + lead_ns), strict=True):
        for arc in orbit.arcs:
            row[slice(*np.searchsorted(epochs_ns, [arc.first_ns, arc.last_ns + 1]))] = True
    return np.asarray(is_covered.all(axis=0))


def _span_ns(orbit: Trajectory) -> tuple[int, int]:
    return orbit.arcs[0].first_ns, max(arc.last_ns for arc in orbit.arcs)


def _require_span(given: Trajectory, orbit: Trajectory, first_ns: int, last_ns: int) -> None:
    """`orbit` is what was given, cut to the ranges or flown over them."""
    start_ns, stop_ns = _span_ns(orbit if orbit.arcs else given)
    if not orbit.arcs or first_ns < start_ns or stop_ns < last_ns:
        spans = [format_epoch(each) for each in (*_span_ns(given), first_ns, last_ns)]
        raise InputError(
            "{} does not cover the ranges: its span is {} to {} UTC, and theirs is {} to {}. "
            "Check each file's time system, or use --start and --stop to leave some out".format(
                orbit.source, *spans
            )
        )


def _guess_warnings(initial: Trajectory) -> list[str]:
    """Where the file has covariances, and the filter's default sigmas stand in all the same."""
    if not initial.covariances:
        return []
    covariance = initial.covariances.get(initial.first_state()[0])
    if covariance is None:
        fault = "no covariance is at the epoch of the first state"
    elif not (covariance[:3, :3].any() and covariance[3:, 3:].any()):
        fault = "the first state's variances of position or of velocity are all zero"
    else:
        return []
    return [f"{initial.source}: {fault}, so the filter's settings give the first guess's sigma"]


def _is_declared_burn(found: continuity.Break) -> bool:
    return found.is_declared and found.burn_epoch_ns is not None


def _warnings(orbit: Trajectory, breaks: list[continuity.Break]) -> list[str]:
    notes = [each.describe(orbit.source) for each in breaks]
    if continuity.is_coarse(orbit):
        notes.append(f"{orbit.source}: the states are too far apart to interpolate to a metre")
    return notes + orbit.warnings

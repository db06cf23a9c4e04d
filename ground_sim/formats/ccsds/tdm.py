"""Reads and writes the ranges of tracking data messages (CCSDS 503.0)."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from flight.files import whole_text_file
from flight.interface import SPEED_OF_LIGHT_M_S, Measurement, ObservationType
from ground_sim.astro.timescales import SECOND_NS, epoch_column, format_epochs
from ground_sim.common.errors import InputError
from ground_sim.common.object_names import OBJECT_NAMES
from ground_sim.common.text.columns import formatted_rows
from ground_sim.common.text.encodings import other_readings
from ground_sim.common.text.textfile import error_at, open_text
from ground_sim.formats.ccsds.observables import (
    Convention,
    Observable,
    SignalRoute,
    light_time_ns,
    stated_stops,
)
from ground_sim.formats.ccsds.observations import Rows, range_rows
from ground_sim.formats.ccsds.sections import (
    Metadata,
    abridged,
    canonical,
    header,
    one_line,
    read_segments,
)

MAX_TDM_BYTES = 2**30
# Each observable is modelled separately, and a segment with other delays counts as another one.
MAX_OBSERVABLES = 1000
IN_REFUSED_SEGMENT = "RANGE in a segment that cannot be used"

_KEYS = (
    *("TRACK_ID", "DATA_TYPES", "TIME_SYSTEM", "START_TIME", "STOP_TIME", "MODE", "PATH", "PATH_1"),
    *("PATH_2", "TRANSMIT_BAND", "RECEIVE_BAND", "TURNAROUND_NUMERATOR", "TURNAROUND_DENOMINATOR"),
    *("TIMETAG_REF", "INTEGRATION_INTERVAL", "INTEGRATION_REF", "FREQ_OFFSET", "RANGE_MODE"),
    *("RANGE_MODULUS", "RANGE_UNITS", "ANGLE_TYPE", "REFERENCE_FRAME", "INTERPOLATION"),
    *("INTERPOLATION_DEGREE", "DATA_QUALITY", "CORRECTIONS_APPLIED"),
    *(f"DOPPLER_COUNT_{name}" for name in ("BIAS", "SCALE", "ROLLOVER")),
    *(f"CORRECTION_{name}" for name in ("ANGLE_1", "ANGLE_2", "DOPPLER", "MAG", "RANGE", "RCS")),
    *(f"CORRECTION_{name}" for name in ("RECEIVE", "TRANSMIT")),
    *(f"CORRECTION_ABERRATION_{name}" for name in ("YEARLY", "DIURNAL")),
    *(
        f"{name}_{index}"
        for name in ("PARTICIPANT", "EPHEMERIS_NAME", "TRANSMIT_DELAY", "RECEIVE_DELAY")
        for index in range(1, 6)
    ),
)
# Tags this close count as the same, since a delay or a tag at transmission can shift a repeat.
_SAME_TAG_NS = 100_000
_SAME_RANGE_M = 1e-3
_ROWS_A_WRITE = 2**16


@dataclass(frozen=True)
class RangeSeries:
    """The ranges of one link or observable, in order of their tags."""

    epochs_ns: Ints
    ranges_m: Floats

    def kept(self, is_kept: Bools, skipped: dict[str, int], cause: str) -> "RangeSeries":
        """Some of the ranges. The rest are added to a count."""
        skipped[cause] = skipped.get(cause, 0) + int((~is_kept).sum())
        return RangeSeries(self.epochs_ns[is_kept], self.ranges_m[is_kept])


@dataclass(frozen=True)
class Refusal:
    """The ranges of a segment that cannot be used."""

    error: InputError
    participants: set[str]
    stops: tuple[str, ...]
    is_difference: bool
    count: int
    epochs_ns: Ints  # This is empty if they cannot be read either.


@dataclass
class WrittenRanges:
    """A TDM's ranges as it gives them, with their delays, their repeats and their own tags."""

    pieces: dict[Observable, list[RangeSeries]] = field(default_factory=dict)
    refusals: list[Refusal] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)  # Of each participant's name.
    skipped: Counter[str] = field(default_factory=Counter)  # Observations, by type or cause.
    warnings: list[str] = field(default_factory=list)


@dataclass
class Tracking:
    """A TDM's contents. Participants' names are in upper case, with a blank for an underscore."""

    # One-way ranges by (from, to), between the antennas and tagged at reception.
    links: dict[tuple[str, ...], RangeSeries] = field(default_factory=dict)
    # Those that only orbits can make sense of: two-way, differenced or ambiguous.
    observed: dict[Observable, RangeSeries] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)  # Observations, by type or cause.
    conflicts: dict[Observable, RangeSeries] = field(default_factory=dict)  # Each left out.
    # Ranges that cannot be used: who took part, and why not.
    refusals: list[tuple[set[str], InputError]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # What a user of it must be told.

    @property
    def participants(self) -> set[str]:
        observed = (each.participants for each in self.observed)
        return set().union(*self.links, *observed, *(names for names, _ in self.refusals)) - {""}

    def participant(self, name: str) -> str | None:
        return participant_named(name, self.participants)


def participant_named(name: str, participants: set[str]) -> str | None:
    """Who a name from elsewhere means, even if one of the two is in a legacy code page."""
    if canonical(name) in participants:
        return canonical(name)
    matches = participants & set(map(canonical, other_readings(name)))
    return matches.pop() if len(matches) == 1 else None


def read_written_ranges(path: Path) -> WrittenRanges:
    """Read every range. A file with none that can be used is refused, with the reason."""
    written = WrittenRanges()
    with open_text(path, MAX_TDM_BYTES) as file:
        for metadata, data in read_segments(file, "TDM", (1, 2), _KEYS, written.warnings):
            _read_segment(written, metadata, range_rows(metadata, data, written.skipped))
    written.warnings = abridged(path, written.warnings)
    if written.pieces:
        return written
    if written.refusals:
        raise written.refusals[0].error
    others = ", ".join(list(written.skipped)[:8]) or "no data"
    raise InputError(f"{path}: there is no RANGE in the file, which holds {others}")


def _read_segment(written: WrittenRanges, metadata: Metadata, batches: Iterator[Rows]) -> None:
    for name in _participant_names(metadata):
        written.spellings.setdefault(canonical(name), name)
    try:
        convention = Convention(metadata)
    except InputError as error:
        refusal = _refusal(metadata, batches, error)
        if refusal.count:
            written.refusals.append(refusal)
            written.skipped[IN_REFUSED_SEGMENT] += refusal.count
            written.warnings.append(f"{error}. Ranges skipped: {refusal.count}")
        return
    for rows in batches:
        piece = RangeSeries(*convention.ranges(rows))
        written.pieces.setdefault(convention.observable, []).append(piece)
    written.warnings += convention.warnings()


def _participant_names(metadata: Metadata) -> list[str]:
    return [metadata.text(f"PARTICIPANT_{index}", "") for index in range(1, 6)]


def _refusal(metadata: Metadata, batches: Iterator[Rows], error: InputError) -> Refusal:
    count, epochs_ns = 0, [np.empty(0, np.int64)]
    for rows in batches:
        count += len(rows.lines)
        with suppress(InputError):  # The time system may be the very reason for the refusal.
            epochs_ns.append(rows.parsed(metadata.path, metadata.time_system())[0])
    participants = set(map(canonical, _participant_names(metadata)))
    is_difference = "PATH_2" in metadata.entries
    stops = stated_stops(metadata)
    return Refusal(error, participants, stops, is_difference, count, np.concatenate(epochs_ns))


def read_tdm(path: Path) -> Tracking:
    """Read every usable range, once. A file with none is refused, with the reason."""
    written = read_written_ranges(path)
    refusals = [(each.participants, each.error) for each in written.refusals]
    tracking = Tracking(skipped=written.skipped, refusals=refusals, warnings=written.warnings)
    pieces: dict[Observable, list[RangeSeries]] = {}
    for key in list(written.pieces):
        if key.is_plain:
            moved = (_between_antennas(key, each) for each in written.pieces.pop(key))
            pieces.setdefault(one_way(*key.routes[0].stops), []).extend(moved)
        else:
            pieces[key] = written.pieces.pop(key)
        require_few_observables(path, key, len(pieces))
    for key in list(pieces):
        _add(path, tracking, key, pieces.pop(key))
    if not (tracking.links or tracking.observed):
        raise tracking.refusals[0][1]
    return tracking


def require_few_observables(path: Path, latest: Observable, count: int) -> None:
    if count > MAX_OBSERVABLES:
        cause = f"over the limit of {MAX_OBSERVABLES} different paths, delays and moduli"
        raise error_at(path, latest.line, f"with this segment the file is {cause}")


def _between_antennas(key: Observable, ranges: RangeSeries) -> RangeSeries:
    """Take the delays out of one-way ranges and their tags, and tag them at reception."""
    delays_s, epochs_ns = key.routes[0].delays_s, ranges.epochs_ns
    if key.is_tagged_at_start:
        epochs_ns = epochs_ns + light_time_ns(ranges.ranges_m)
    return RangeSeries(
        epochs_ns - round(delays_s[-1] * SECOND_NS),
        ranges.ranges_m - sum(delays_s) * SPEED_OF_LIGHT_M_S,
    )


def one_way(*stops: str) -> Observable:
    """What the ranges of a link measure."""
    return Observable((SignalRoute(stops, (0.0, 0.0)),))


def _add(path: Path, tracking: Tracking, key: Observable, parts: list[RangeSeries]) -> None:
    ranges, notes = merged(parts, f"{path}: ranges {key.describe()}", tracking.skipped)
    tracking.warnings += notes
    if notes:
        tracking.conflicts[key] = _not_near(joined(parts), ranges.epochs_ns)
    if not len(ranges.epochs_ns):
        tracking.refusals.insert(0, (key.participants, InputError(notes[0])))
    elif key.is_plain:
        tracking.links[key.routes[0].stops] = ranges
    else:
        tracking.observed[key] = ranges


def _not_near(ranges: RangeSeries, tags_ns: Ints) -> RangeSeries:
    """The ranges whose tags are none of these, which are in order."""
    before, after = (
        np.searchsorted(tags_ns, ranges.epochs_ns + way * _SAME_TAG_NS) for way in (-1, 1)
    )
    return RangeSeries(ranges.epochs_ns[before == after], ranges.ranges_m[before == after])


def joined(parts: Sequence[RangeSeries]) -> RangeSeries:
    epochs_ns = np.concatenate([part.epochs_ns for part in parts])
    order = np.argsort(epochs_ns, kind="stable")
    return RangeSeries(epochs_ns[order], np.concatenate([part.ranges_m for part in parts])[order])


class Repeats(NamedTuple):
    """For each range of a series, how it stands to the others that have its tag."""

    is_repeat: Bools  # An earlier one has its value.
    is_conflicting: Bools  # They disagree.
    warnings: list[str]


def find_repeats(ranges: RangeSeries, label: str) -> Repeats:
    is_first = np.append(True, np.diff(ranges.epochs_ns) > _SAME_TAG_NS)
    firsts, values_m = np.flatnonzero(is_first), ranges.ranges_m
    spreads_m = np.maximum.reduceat(values_m, firsts) - np.minimum.reduceat(values_m, firsts)
    disagrees = spreads_m > _SAME_RANGE_M
    is_conflicting = np.repeat(disagrees, np.diff(firsts, append=len(values_m)))
    warnings = []
    if disagrees.any():
        first, last = format_epochs(ranges.epochs_ns[firsts[disagrees][[0, -1]]])
        warnings.append(
            f"{label} conflict: {disagrees.sum()} tags, from {first} to {last} UTC, each have "
            f"different values, up to {spreads_m.max():.4g} m apart. None of those is used; take "
            "the wrong ones out"
        )
    return Repeats(~is_first & ~is_conflicting, is_conflicting, warnings)


def merged(
    parts: Sequence[RangeSeries], label: str, skipped: dict[str, int]
) -> tuple[RangeSeries, list[str]]:
    """One of each range that is repeated, none of those that disagree at a tag, and any warning."""
    every = joined(parts)
    repeats = find_repeats(every, label)
    for cause, is_skipped in (
        ("RANGE repeated exactly", repeats.is_repeat),
        ("RANGE in conflict with another at its tag", repeats.is_conflicting),
    ):
        if is_skipped.any():
            skipped[cause] = skipped.get(cause, 0) + int(is_skipped.sum())
    kept = np.flatnonzero(~repeats.is_repeat & ~repeats.is_conflicting)
    # Repeats may differ by their rounding. Taking the least makes their order of no account.
    agreed_m = np.where(repeats.is_conflicting, np.inf, every.ranges_m)
    least_m = np.minimum.reduceat(agreed_m, kept) if len(kept) else np.empty(0)
    return RangeSeries(every.epochs_ns[kept], least_m), repeats.warnings


def write_tdm(
    path: Path,
    series: Mapping[Measurement | tuple[str, str], RangeSeries],
    comments: Sequence[str] = (),
) -> None:
    """Write KVN and UTC, with a segment for each measurement that has any ranges.

    A transmitter's and a receiver's names stand for the one-way range between them.
    """
    with whole_text_file(path) as file:
        file.write(header("TDM", comments))
        for key, ranges in series.items():
            if len(ranges.epochs_ns) == 0:
                continue
            measurement = key if isinstance(key, Measurement) else _one_way_range(key)
            # There is no blank line before DATA_START, which some readers would refuse.
            lines = ["", "META_START", *_metadata(measurement), "META_STOP", "DATA_START"]
            file.writelines(f"{line}\n" for line in lines)
            for first in range(0, len(ranges.epochs_ns), _ROWS_A_WRITE):
                rows = slice(first, first + _ROWS_A_WRITE)
                columns = epoch_column(ranges.epochs_ns[rows]), ranges.ranges_m[rows] / 1e3
                file.writelines(formatted_rows("RANGE = %s %.9f\n", *columns))
            file.write("DATA_STOP\n")


def _one_way_range(ends: tuple[str, str]) -> Measurement:
    return Measurement("range", ObservationType.RANGE, ends)


def _metadata(measurement: Measurement) -> Iterator[str]:
    """The lines that say what a segment holds. A difference is PATH_2 less PATH_1."""
    crafts = list(dict.fromkeys(measurement.reference + measurement.route))
    is_one_way = len(measurement.route) == 2

    def numbered(stops: Sequence[str]) -> str:
        return ",".join(str(crafts.index(stop) + 1) for stop in stops)

    if not is_one_way:
        yield "COMMENT A two-way range is given as half of the round trip."
    yield "TIME_SYSTEM = UTC"
    for number, craft in enumerate(crafts, start=1):
        yield f"PARTICIPANT_{number} = {one_line(OBJECT_NAMES.get(craft, craft))}"
    if measurement.reference:
        yield "MODE = SINGLE_DIFF"
        yield f"PATH_1 = {numbered(measurement.reference)}"
        yield f"PATH_2 = {numbered(measurement.route)}"
    else:
        yield "MODE = SEQUENTIAL"
        yield f"PATH = {numbered(measurement.route)}"
    yield f"TIMETAG_REF = {'TRANSMIT' if measurement.is_tagged_at_start else 'RECEIVE'}"
    yield f"RANGE_MODE = {'ONE_WAY' if is_one_way else 'CONSTANT'}"
    yield "RANGE_UNITS = km"

"""`dronav residuals`: from the user's files to a folder of results."""

import difflib
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ground_sim.analysis.residuals.paths import (
    FATE_MEANINGS,
    PathResiduals,
    ResidualFate,
    write_listing,
)
from ground_sim.analysis.residuals.statistics import PathStatistics, Trend, statistics_of
from ground_sim.analysis.results import output
from ground_sim.analysis.results.observations import OBSERVATIONS
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import made_by, warn, warnings_so_far
from ground_sim.common.progress import Progress, silent, stage
from ground_sim.formats.ccsds.sections import canonical
from ground_sim.formats.ccsds.tdm import (
    IN_REFUSED_SEGMENT,
    WrittenRanges,
    participant_named,
    read_written_ranges,
    require_few_observables,
)
from ground_sim.formats.orbits import read_orbit
from ground_sim.od.prefit.listing import list_residuals
from ground_sim.od.prefit.orbits import GivenOrbit, prepare_orbit
from ground_sim.report.page import write_report_and_summary
from ground_sim.report.residual_report import residual_page

_MOST_NAMED = 12
# With one of these fates, a range that the user wanted to see has told them nothing sure.
_LOSSES = (
    ResidualFate.NO_ORBIT,
    ResidualFate.OUTSIDE_ORBIT,
    ResidualFate.ORBIT_GAP,
    ResidualFate.CONFLICTING,
    ResidualFate.UNSUPPORTED,
)


@dataclass(frozen=True)
class Request:
    ranges: Path
    orbits: Sequence[tuple[str, Path]]  # Each has the name that the user gave it.
    start_ns: int | None = None
    stop_ns: int | None = None


def write_residuals(request: Request, folder: Path, progress: Progress = silent) -> dict[str, Any]:
    """Write `observations.csv`, the report and the summary, and return the summary."""
    began_s = time.monotonic()
    with output.new_folder(folder):
        with stage(progress, "Reading the files"):
            written = read_written_ranges(request.ranges)
            require_few_observables(request.ranges, [*written.pieces][-1], len(written.pieces))
            span_ns = _span_ns(request, written)
            orbits = {
                participant: prepare_orbit(read_orbit(path, name), *span_ns)
                for participant, (name, path) in _matched_orbits(request, written).items()
            }
        _require_apart(written, orbits)
        listing = list_residuals(request.ranges, written, orbits, span_ns, progress)
        of_orbits = [text for orbit in orbits.values() for text in orbit.warnings]
        for text in (*written.warnings, *of_orbits, *listing.warnings):
            warn(text)
        if all((path.fates > ResidualFate.ORBIT_BREAK).all() for path in listing.paths):
            first, last = map(format_epoch, span_ns)
            raise InputError(
                f"the orbits cover none of the ranges, which span {first} to {last} UTC. "
                f"{_spans(orbits)}. Check each file's time system"
            )
        analysed = [(path, _marked_statistics(path)) for path in listing.paths]
        summary = _summary(written, orbits, analysed, listing.doubts)
        with stage(progress, "Writing the results"):
            write_listing(folder / OBSERVATIONS, listing.paths)
            return write_report_and_summary(
                folder, lambda: residual_page(request.ranges, analysed, summary), summary, began_s
            )


def _span_ns(request: Request, written: WrittenRanges) -> tuple[int, int]:
    """The first and the last of the tags that were asked for."""
    ends_ns = []
    for piece in (piece for pieces in written.pieces.values() for piece in pieces):
        tags_ns = piece.epochs_ns
        if request.start_ns is not None:
            tags_ns = tags_ns[request.start_ns <= tags_ns]
        if request.stop_ns is not None:
            tags_ns = tags_ns[tags_ns <= request.stop_ns]
        if len(tags_ns):
            ends_ns += [int(tags_ns.min()), int(tags_ns.max())]
    if not ends_ns:
        raise InputError(f"{request.ranges} has no range within --start and --stop")
    return min(ends_ns), max(ends_ns)


def _participants(written: WrittenRanges) -> set[str]:
    return {name for observable in written.pieces for name in observable.participants}


def _listed(written: WrittenRanges, names: set[str]) -> str:
    spelled = [written.spellings[name] for name in sorted(names)]
    return ", ".join(spelled[:_MOST_NAMED]) + (", ..." if spelled[_MOST_NAMED:] else "")


def _matched_orbits(request: Request, written: WrittenRanges) -> dict[str, tuple[str, Path]]:
    """The name and file that the user gave, by participant. Some path must have all its orbits."""
    participants, unknown = _participants(written), []
    matched: dict[str, tuple[str, Path]] = {}
    for name, path in request.orbits:
        participant = participant_named(name, participants)
        if participant is None:
            unknown.append(name)
        elif participant in matched:
            raise InputError(f"--orbit gives {written.spellings[participant]} more than once")
        else:
            matched[participant] = name, path
    lacking, faults = participants - matched.keys(), []
    for name in unknown:
        nearest = difflib.get_close_matches(canonical(name), lacking, 1)
        hint = f" (did you mean {written.spellings[nearest[0]]}?)" if nearest else ""
        faults.append(f"{request.ranges} has no ranges of a participant {name!r:.60}{hint}")
    if not any(observable.participants <= matched.keys() for observable in written.pieces):
        cause = f"no range can be computed without an --orbit for {_listed(written, lacking)}"
        raise InputError("; ".join([*faults, cause]))
    for fault in faults:
        warn(f"{fault}, so that orbit is not read")
    return matched


def _require_apart(written: WrittenRanges, orbits: Mapping[str, GivenOrbit]) -> None:
    """It is easy to give one file for two participants, and a signal then has nowhere to go."""
    for start, end in {route.stops[:2] for key in written.pieces for route in key.routes}:
        if start in orbits and end in orbits and orbits[start].arcs:
            epochs_ns = np.array([orbits[start].arcs[0].first_ns])
            if np.array_equal(orbits[start].states_at(epochs_ns), orbits[end].states_at(epochs_ns)):
                raise InputError(
                    f"there are ranges from {written.spellings[start]} to {written.spellings[end]}"
                    f", but {orbits[start].source} and {orbits[end].source} give the same orbit"
                )


def _spans(orbits: Mapping[str, GivenOrbit]) -> str:
    return "; ".join(orbit.describe_span() for orbit in list(orbits.values())[:_MOST_NAMED])


def _marked_statistics(path: PathResiduals) -> PathStatistics | None:
    """Also gives the path's outliers their fate."""
    (rows,) = path.is_counted.nonzero()
    if not len(rows):
        return None
    statistics = statistics_of(path.tags_ns[rows], path.residuals_m[rows])
    path.fates[rows[statistics.is_outlier]] = ResidualFate.OUTLIER
    return statistics


def _summary(
    written: WrittenRanges,
    orbits: Mapping[str, GivenOrbit],
    analysed: Sequence[tuple[PathResiduals, PathStatistics | None]],
    doubts: Sequence[str],
) -> dict[str, Any]:
    fates: Counter[str] = Counter()
    for path, _ in analysed:
        fates.update(path.counts_by_fate())
    # A refused segment whose tags cannot be read either is counted, although it is not listed.
    skipped = dict(written.skipped)
    if refused := skipped.pop(IN_REFUSED_SEGMENT, 0):
        fates[ResidualFate.UNSUPPORTED.label] = refused
    doubts = [*_losses(written, orbits, fates), *doubts]
    return {
        "trusted": not doubts,
        "doubts": doubts,
        "observations": fates.total(),
        "fates": dict(fates),
        "skipped": skipped,
        "paths": [_path_summary(path, statistics) for path, statistics in analysed],
        "notes": list(_notes(written, orbits, [path for path, _ in analysed], skipped)),
        "warnings": warnings_so_far(),
        "made_by": made_by(),
    }


def _losses(
    written: WrittenRanges, orbits: Mapping[str, GivenOrbit], fates: Counter[str]
) -> Iterator[str]:
    advice = {
        ResidualFate.NO_ORBIT: (
            f" Give --orbit for {_listed(written, _participants(written) - orbits.keys())}."
        ),
        ResidualFate.OUTSIDE_ORBIT: f" {_spans(orbits)}. --start and --stop leave ranges out.",
    }
    for fate in _LOSSES:
        if count := fates[fate.label]:
            lost = f"{count} of the {fates.total()} ranges {FATE_MEANINGS[fate]}."
            yield lost + advice.get(fate, "")


def _notes(
    written: WrittenRanges,
    orbits: Mapping[str, GivenOrbit],
    paths: Sequence[PathResiduals],
    skipped: Mapping[str, int],
) -> Iterator[str]:
    for path in paths:
        if len(path.route) > 2 and path.is_counted.any():
            reading = "the round trip" if path.is_round_trip else "half of the round trip"
            yield f"Took the ranges from {path.name} as {reading}, which is what fits the orbits."
    for name, orbit in orbits.items():
        if orbit.is_station:
            yield (
                f"{written.spellings[name]} is a ground station. The atmosphere's delay and the "
                "tides are not modelled, so they stay in its residuals."
            )
    for kind, count in skipped.items():
        yield f"Skipped {count} observations of {kind}, which are not ranges."


def _path_summary(path: PathResiduals, statistics: PathStatistics | None) -> dict[str, Any]:
    transmitter, receiver = (*path.route, "")[:2]
    entry: dict[str, Any] = {
        "name": path.name,
        "type": path.type,
        "transmitter": transmitter,
        "receiver": receiver,
        "is_round_trip": path.is_round_trip,
        "observations": len(path.tags_ns),
        "fates": path.counts_by_fate(),
    }
    if statistics is None:
        blank = dict.fromkeys(["mean_tag_utc", "rms_m", "scatter_in_arcs_m", "noise_m"])
        no_trend = dict.fromkeys(each.name for each in fields(Trend))
        return entry | blank | no_trend | {"robust": no_trend, "arcs": []}
    arcs = [
        {
            "first_utc": format_epoch(arc.first_ns),
            "last_utc": format_epoch(arc.last_ns),
            "observations": arc.count,
            **asdict(arc.trend),
        }
        for arc in statistics.arcs
    ]
    return entry | {
        "mean_tag_utc": format_epoch(statistics.mean_tag_ns),
        "rms_m": statistics.rms_m,
        **asdict(statistics.plain),
        "scatter_in_arcs_m": statistics.scatter_in_arcs_m,
        "noise_m": statistics.noise_m,
        "robust": asdict(statistics.robust),
        "arcs": arcs,
    }

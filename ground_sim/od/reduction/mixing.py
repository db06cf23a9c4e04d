"""Chooses among the kinds of range that one file holds for the same time.

Each kind has errors of its own, which cancel only between DRO-A's and DRO-B's ranges of that kind,
and a difference may have been formed from the one-way ranges beside it. So a cycle takes one kind.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from flight.compiler.arrays import Ints
from ground_sim.formats.ccsds.tdm import RangeSeries, joined
from ground_sim.od.case import Case

OF_ANOTHER_KIND = "RANGE of another kind than those that are used at its time"
_WORTH_MIXING = 0.02  # The share of cycles that other kinds must add to the main one's.
Paths: TypeAlias = dict[str, RangeSeries]


@dataclass(frozen=True, order=True)
class RangeKind:
    """The best sorts first."""

    is_difference: bool
    legs_short: int  # Of two.
    clock_sign: int

    def describe(self) -> str:
        return "differenced " * self.is_difference + ("one-way" if self.legs_short else "two-way")


def chosen(
    case: Case, kinds: Mapping[RangeKind, Paths], step_ns: int, are_clocks_free: bool
) -> tuple[Paths, list[RangeKind]]:
    """The ranges to fly, and their kinds, the main one first. The rest are counted as skipped."""

    def cycles(ranges: RangeSeries) -> Ints:
        return (ranges.epochs_ns - case.first_ns + step_ns // 2) // step_ns

    covered = {k: np.unique(cycles(kinds[k]["range_b"])) for k in kinds if "range_b" in kinds[k]}
    most = max(map(len, covered.values()))
    main = min(kind for kind in covered if len(covered[kind]) >= (1.0 - _WORTH_MIXING) * most)
    owned, taken = {main: covered[main]}, covered[main]
    # Mixed kinds are flown as differences, which would waste return ranges.
    for kind in sorted(covered) if kinds[main].keys() == {"range_a", "range_b"} else ():
        is_alike = kind.clock_sign == main.clock_sign or not are_clocks_free
        more = np.setdiff1d(covered[kind], taken)
        if "range_a" in kinds[kind] and is_alike and len(more) > _WORTH_MIXING * most:
            owned[kind], taken = more, np.union1d(taken, more)

    pieces: dict[str, list[RangeSeries]] = {}
    for kind, paths in kinds.items():
        for path, ranges in paths.items():
            is_kept = np.full(len(ranges.epochs_ns), kind in owned)
            if len(owned) > 1:
                is_kept = np.isin(cycles(ranges), owned.get(kind, [])) & path.startswith("range")
            elif path == "return_a":
                is_kept &= "range_a" in paths
            is_made_up = kind.is_difference and path == "range_a"
            kept = ranges.kept(is_kept, {} if is_made_up else case.skipped, OF_ANOTHER_KIND)
            if len(kept.epochs_ns):
                pieces.setdefault(path, []).append(kept)
    return {path: joined(parts) for path, parts in pieces.items()}, list(owned)

"""The observations of one path beside their computed values, and their listing in a file."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flight.compiler.arrays import Bools, Floats, Ints
from flight.files import whole_text_file
from ground_sim.analysis.results.observations import COLUMNS
from ground_sim.astro.timescales import epoch_column
from ground_sim.common.escapes import escaped
from ground_sim.common.text.columns import formatted_rows

_ROWS_AT_ONCE = 2**16
# A spreadsheet would run a cell that begins so. A negative number, such as a NAIF code, is safe.
_FORMULA = re.compile(r"[=+@]|-(?!\d+$)")


class ResidualFate(IntEnum):
    """What became of an observation. Only the first two enter the statistics."""

    USED = 0
    OUTLIER = 1
    REPEATED = 2
    CONFLICTING = 3
    ORBIT_BREAK = 4
    OUTSIDE_SPAN = 5
    NO_ORBIT = 6
    OUTSIDE_ORBIT = 7
    ORBIT_GAP = 8
    UNSUPPORTED = 9

    @property
    def label(self) -> str:
        return self.name.lower()


FATE_MEANINGS = {
    ResidualFate.USED: "were computed, and are in every figure",
    ResidualFate.OUTLIER: "stand out from their neighbours, and are not in the robust figures",
    ResidualFate.REPEATED: "repeat another range exactly",
    ResidualFate.CONFLICTING: "disagree with another range that has the same tag",
    ResidualFate.ORBIT_BREAK: "lie between two states of an orbit that a burn or a jump separates",
    ResidualFate.OUTSIDE_SPAN: "are outside --start and --stop",
    ResidualFate.NO_ORBIT: "have a participant whose orbit was not given",
    ResidualFate.OUTSIDE_ORBIT: "are outside the span of an orbit",
    ResidualFate.ORBIT_GAP: "are in a gap of an orbit",
    ResidualFate.UNSUPPORTED: "are in a segment that cannot be used",
}


@dataclass(frozen=True)
class PathResiduals:
    """Every observation of one path, in the order of their tags and as the TDM gives them."""

    type: str
    route: tuple[str, ...]
    reference: tuple[str, ...]  # A difference is its route less this one.
    tags_ns: Ints
    observed_m: Floats
    computed_m: Floats  # This is NaN where the fate says why.
    fates: NDArray[np.int8]
    is_round_trip: bool = False  # Otherwise a two-way range is half of the round trip.

    @property
    def name(self) -> str:
        routes = (" to ".join(stops) for stops in (self.route, self.reference) if stops)
        return ", less ".join(routes)

    @property
    def residuals_m(self) -> Floats:
        return self.observed_m - self.computed_m

    @property
    def is_counted(self) -> Bools:
        """Which observations enter the statistics."""
        return self.fates <= ResidualFate.OUTLIER

    def counts_by_fate(self) -> dict[str, int]:
        counts = np.bincount(self.fates, minlength=len(ResidualFate))
        return {fate.label: int(counts[fate]) for fate in ResidualFate if counts[fate]}


def write_listing(file_path: Path, paths: Sequence[PathResiduals]) -> None:
    """Write `observations.csv`, one path after another."""
    with whole_text_file(file_path) as file:
        file.write(",".join(COLUMNS) + "\n")
        for path in paths:
            file.writelines(_lines(path))


def _lines(path: PathResiduals) -> Iterator[str]:
    """The quick formatter takes only ASCII, so a mark stands in for the participants' names."""
    cells = io.StringIO()
    transmitter, receiver = (_as_text(name) for name in (*path.route, "", "")[:2])
    csv.writer(cells, lineterminator="").writerow([path.type, transmitter, receiver])
    labels = np.array([fate.label for fate in ResidualFate], "S")
    for first in range(0, len(path.tags_ns), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        observed_m, computed_m = path.observed_m[rows], path.computed_m[rows]
        for text in formatted_rows(
            "*,%s,%.6f,%.6f,%.6f,%s\n",
            epoch_column(path.tags_ns[rows]),
            observed_m,
            computed_m,
            observed_m - computed_m,
            labels[path.fates[rows]],
        ):
            yield text.replace("nan", "").replace("*", cells.getvalue())


def _as_text(name: str) -> str:
    return escaped(f"'{name}" if _FORMULA.match(name) else name)

"""A folder of results, read back. The Python interface adds what takes more than reading."""

import csv
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ground_sim.analysis.results import output, reading
from ground_sim.common.errors import InputError
from ground_sim.common.text.paths import expanded
from ground_sim.common.text.toml import parse_toml
from ground_sim.sim.scenario.keys import flattened, values_by_key

Columns: TypeAlias = dict[str, NDArray[Any]]

_TEXT_COLUMNS = {"epoch_utc": "U32", "mode": "U10"}
_ROWS_AT_ONCE = 2**14


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What a run, a navigation, a replay, a campaign or a budget left.

    Its tables are maps of numpy columns, which `pandas.DataFrame` takes as they are. One that
    this kind of result lacks is empty. A stored result serves wherever its folder would.
    """

    summary: dict[str, Any]
    """The content of `summary.json`."""
    settings: dict[str, Any]
    """The scenario by dotted key, or else the filter's arguments. Of a campaign, those that all
    of its points share."""
    folder: Path | None
    """Where it is stored, or None if it was not."""
    _files: Mapping[str, bytes] = field(default_factory=dict)  # Read at once, parsed when asked.

    @property
    def trusted(self) -> bool:
        """Whether nothing contradicts it. If something does, `summary["doubts"]` says what."""
        return bool(self.summary.get("trusted", False))

    @property
    def warnings(self) -> list[str]:
        """What the command would have warned of."""
        return list(self.summary.get("warnings", []))

    @cached_property
    def solution(self) -> Columns:
        """The columns of `solution.csv`."""
        return self._table("solution.csv")

    @cached_property
    def smoothed(self) -> Columns:
        """The columns of `smoothed.csv`."""
        return self._table("smoothed.csv")

    @cached_property
    def budget(self) -> Columns:
        """The columns of `budget.csv`."""
        return self._table("budget.csv")

    @cached_property
    def observations(self) -> Columns:
        """The columns of `observations.csv`. A value that it leaves blank is NaN."""
        return self._table("observations.csv", _parsed_observations)

    @cached_property
    def own_filters(self) -> dict[str, Columns]:
        """The solution of each of the user's own filters, by its name."""
        scores = self.summary.get("own_filters", {})
        return {name: self._table(each["file"]) for name, each in scores.items()}

    @cached_property
    def runs(self) -> Columns:
        """A campaign's figures, with a row for each run."""
        return _as_columns(self.summary.get("results", []))

    @cached_property
    def points(self) -> Columns:
        """A campaign's swept keys and pooled figures, with a row for each point."""
        return _as_columns(
            [each.get("swept", {}) | each for each in self.summary.get("points", [])]
        )

    def _table(self, name: str, parse: Callable[[bytes], Columns] | None = None) -> Columns:
        if name not in self._files:
            return {}
        try:
            return (parse or _parsed)(self._files[name])
        except ValueError as error:
            raise InputError(f"{Path(self.folder or '', name)} is damaged: {error}") from None

    def __fspath__(self) -> str:
        if self.folder is None:
            raise InputError("this result has no folder; only one that was given an `out` has")
        return str(self.folder)

    def __repr__(self) -> str:
        verdict = "NOT TRUSTED" if "trusted" in self.summary else "of release 1, with no verdict"
        error_m = self.summary.get("position_rms_m")
        parts = [
            "trusted" if self.trusted else verdict,
            f"position RMS {error_m:.3g} m" if error_m is not None else "",
            f"warnings: {len(self.warnings)}" if self.warnings else "",
            f"in {self.folder}" if self.folder else "",
        ]
        return f"<Result: {', '.join(filter(None, parts))}>"


def load(folder: Path) -> Result:
    """Read a folder that this release or an earlier one wrote. Raises InputError."""
    folder = expanded(folder)
    summary = reading.read_summary(folder)
    if unpooled := reading.unpooled_runs(folder, summary):
        summary["warnings"] = [*summary.get("warnings", ()), *unpooled]
    files = {path.name: path.read_bytes() for path in folder.glob("*.csv") if path.is_file()}
    rows = files.get("solution.csv", b"\n").count(b"\n") - 1
    if rows < summary.get("solution_rows", 0):
        cause = f"has {rows} of its {summary['solution_rows']} rows"
        raise InputError(f"{folder / 'solution.csv'} {cause}")
    return Result(summary, summary.get("settings") or _scenario_keys(folder), folder, files)


def _scenario_keys(folder: Path) -> dict[str, Any]:
    paths = [*folder.glob(output.SCENARIO), *sorted(folder.glob("point-*.toml"))]
    if not paths:
        return {}
    first, *others = map(_stored_keys, paths)
    return {key: value for key, value in first.items() if all(o[key] == value for o in others)}


def _stored_keys(path: Path) -> dict[str, Any]:
    try:
        keys = flattened(parse_toml(path.read_text(encoding="utf-8")))
    except (OSError, ValueError) as error:
        raise reading.damaged(path, error) from None
    return values_by_key(reading.stored_scenario(path, keys))


def _parsed(data: bytes) -> Columns:
    file = io.StringIO(data.decode("utf-8-sig"))
    names = file.readline().strip().split(",")
    kinds = [(name, _TEXT_COLUMNS.get(name, "f8")) for name in names]
    rows = np.loadtxt(file, np.dtype(kinds), delimiter=",", ndmin=1)
    return {name: np.ascontiguousarray(rows[name]) for name in names}


def _parsed_observations(data: bytes) -> Columns:
    """Its names may be quoted and its lengths blank, which numpy's reader does not allow for."""
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(data), "utf-8-sig", newline=""))
    pieces = {name: [np.array([], float if name.endswith("_m") else str)] for name in next(reader)}
    while rows := list(islice(reader, _ROWS_AT_ONCE)):
        for name, cells in zip(pieces, zip(*rows, strict=True), strict=True):
            values = [float(cell or "nan") for cell in cells] if name.endswith("_m") else cells
            pieces[name].append(np.array(values))
    return {name: np.concatenate(each) for name, each in pieces.items()}


def _as_columns(rows: list[dict[str, Any]]) -> Columns:
    """Make a column of each key with single values. What is missing is NaN, or empty text."""
    columns = {}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key) for row in rows]
        if not any(isinstance(each, list | dict) for each in values):
            blank = "" if any(isinstance(each, str) for each in values) else np.nan
            columns[key] = np.array([blank if each is None else each for each in values])
    return columns

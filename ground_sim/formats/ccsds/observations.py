"""A TDM's data section, taken in batches so that millions of rows are quick and stay small."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.timescales import parse_epoch, parse_epochs
from ground_sim.common.text.textfile import error_at, parse_number
from ground_sim.formats.ccsds.sections import Metadata
from ground_sim.formats.ccsds.syntax import OBSERVATIONS, Statement

_BATCH_ROWS = 2**14


@dataclass(frozen=True)
class Rows:
    """Observations as they were written."""

    lines: list[int] = field(default_factory=list)
    epochs: list[str] = field(default_factory=list)
    numbers: list[str] = field(default_factory=list)

    def parsed(self, path: Path, time_system: str) -> tuple[Ints, Floats]:
        """All at once if that works. Otherwise one by one, which finds the line at fault."""
        with suppress(ValueError):
            values = np.fromiter(map(float, self.numbers), np.float64, len(self.numbers))
            if np.isfinite(values).all() and "_" not in "".join(self.numbers):
                return parse_epochs(self.epochs, time_system), values
        epochs_ns, values = np.empty(len(self.lines), np.int64), np.empty(len(self.lines))
        for row, line in enumerate(self.lines):
            try:
                epochs_ns[row] = parse_epoch(self.epochs[row], time_system)
                values[row] = parse_number(self.numbers[row])
            except ValueError as error:
                raise error_at(path, line, error) from None
        return epochs_ns, values


def range_rows(
    metadata: Metadata, data: Iterator[Statement], skipped: Counter[str]
) -> Iterator[Rows]:
    """A segment's RANGE rows. Observations of other types are counted in `skipped`."""
    rows = Rows()
    for line, words in _observations(metadata, data):
        keys = [key.upper()[:40] for key in words[::3]]
        is_range = [key == "RANGE" for key in keys]
        if not all(is_range):
            skipped.update(key for key in keys if key != "RANGE")
        rows.lines.extend(compress(range(line, line + len(keys)), is_range))
        rows.epochs.extend(compress(words[1::3], is_range))
        rows.numbers.extend(compress(words[2::3], is_range))
        if len(rows.lines) >= _BATCH_ROWS:
            yield rows
            rows = Rows()
    if rows.lines:
        yield rows


def _observations(metadata: Metadata, data: Iterator[Statement]) -> Iterator[tuple[int, list[str]]]:
    """Runs of consecutive lines: the first one's number, and a key, epoch and value for each."""
    is_open, is_closed = False, False
    for line, key, value in data:
        if key == ("DATA_STOP" if is_open else "DATA_START"):
            is_open, is_closed = not is_open, is_open
        elif not is_open:
            raise error_at(metadata.path, line, "expected DATA_START or META_START")
        elif key == OBSERVATIONS:
            yield line, value.replace("=", " ").split()
        elif key.isidentifier() and len(words := value.split(maxsplit=2)) == 2:
            yield line, [key, *words]
        else:
            raise error_at(metadata.path, line, "expected KEY = epoch value, or DATA_STOP")
    if not is_closed:
        raise metadata.error("", "this segment has no DATA_STOP; is the file cut short?")

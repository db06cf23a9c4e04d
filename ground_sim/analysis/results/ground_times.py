"""When the ground sent each cycle's messages, and when it received each solution.

The simulated peers run on the ground's host, so all of these times are on one monotonic clock.
"""

import csv
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from flight.files import whole_text_file
from ground_sim.common.errors import InputError

GROUND_TIMES = "ground_times.csv"
_HEADING = ["cycle", "leo_sent_ns", "dro_a_sent_ns", "solution_received_ns"]


def sending_cycle(since_first_epoch_ns: int, step_ns: int) -> int:
    """Of a message with this epoch. At each cycle a peer sends what it has since the one before."""
    return -(-since_first_epoch_ns // step_ns)


@dataclass
class GroundTimes:
    """Each map is by cycle. A message is sent before any delay that its link is given."""

    sent_ns: tuple[dict[int, int], dict[int, int]] = field(default_factory=lambda: ({}, {}))
    received_ns: dict[int, int] = field(default_factory=dict)

    @property
    def _columns(self) -> list[dict[int, int]]:
        return [*self.sent_ns, self.received_ns]

    def write(self, folder: Path) -> None:
        """Writes nothing if there are no times."""
        if cycles := sorted({cycle for column in self._columns for cycle in column}):
            with whole_text_file(folder / GROUND_TIMES) as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(_HEADING)
                writer.writerows([c, *(column.get(c) for column in self._columns)] for c in cycles)

    @classmethod
    def read(cls, folder: Path) -> Self:
        """A folder that lacks the file has no times."""
        times, path = cls(), folder / GROUND_TIMES
        if not path.is_file():
            return times
        rows = csv.reader(path.read_text("utf-8-sig", errors="replace").splitlines())
        try:
            if next(rows, None) != _HEADING:
                raise ValueError(f"its heading should be {','.join(_HEADING)}")
            for cycle, *cells in filter(None, rows):
                for column, cell in zip(times._columns, cells, strict=True):
                    if cell:
                        column[int(cycle)] = int(cell)
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}, line {rows.line_num}, is damaged: {error}") from None
        return times

"""The file of `dronav export`: comments that say what it holds, and then a row for each epoch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flight.common.arrays import Floats, Ints
from flight.common.files import whole_text_file
from ground_sim.analysis.guidance.frames import FRAMES
from ground_sim.environment.timescales import epoch_column, format_epoch
from ground_sim.formats.burns import Burn
from ground_sim.results.solutions import STATE_COLUMNS, packed
from ground_sim.text.columns import formatted_rows

_COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")
_UNITS = ("m2", "m2_s", "m2_s2")  # By how many of a term's two components are velocities.
_COLUMNS = (
    "epoch_utc",
    *(f"relative_{name}" for name in STATE_COLUMNS),
    *(
        f"covariance_{_COMPONENTS[row]}_{_COMPONENTS[column]}_{_UNITS[row // 3 + column // 3]}"
        for row, column in zip(*np.tril_indices(6), strict=True)
    ),
)


@dataclass(frozen=True)
class Heading:
    frame: str
    is_smoothed: bool
    last_cycle_ns: int
    burns: Sequence[Burn]
    is_trusted: bool | None  # None where no verdict was given.
    doubts: Sequence[str]
    warnings: Sequence[str]

    def lines(self) -> Iterator[str]:
        yield from verdict_of_export(self.is_trusted, self.doubts)
        estimate = "smoothed" if self.is_smoothed else "filtered"
        yield f"The {estimate} state of DRO-B less DRO-A and the lower triangle of its covariance."
        yield f"Frame: {self.frame}. {FRAMES[self.frame]}"
        yield f"Rows after the last cycle ({format_epoch(self.last_cycle_ns)} UTC) are predicted."
        for burn in self.burns:
            delta_v = " ".join(f"{each:.9g}" for each in burn.delta_v_m_s)
            yield (
                f"Planned burn: {burn.satellite} at {format_epoch(burn.epoch_ns)} UTC by {delta_v} "
                f"m/s in GCRF with a sigma of {burn.sigma_m_s:.9g} m/s."
            )
        yield from (f"Warning: {warning}" for warning in self.warnings)


def verdict_of_export(is_trusted: bool | None, doubts: Sequence[str]) -> list[str]:
    if is_trusted is None:
        return ["No verdict was given on this flight. `dronav replay` gives one."]
    if is_trusted:
        return ["Trusted: nothing in the flight contradicts its error bar."]
    return ["NOT TRUSTED.", *doubts]


def write_relative_table(
    path: Path,
    heading: Heading,
    epochs_ns: Ints,
    states: Floats,
    covariances: Floats,
    may_replace: bool,
) -> None:
    # A covariance is so elongated that it needs every digit to stay positive definite.
    line = "%s" + ",%.15e" * (len(_COLUMNS) - 1) + "\n"
    with whole_text_file(path, may_replace=may_replace) as file:
        file.writelines(f"# {_as_comment(text)}\n" for text in heading.lines())
        file.write(",".join(_COLUMNS) + "\n")
        file.writelines(formatted_rows(line, epoch_column(epochs_ns), states, packed(covariances)))


def _as_comment(text: str) -> str:
    """A doubt may quote a user's text, which must not start a row, a cell or a quoted field."""
    return " ".join(text.replace(",", ";").replace('"', "'").split())

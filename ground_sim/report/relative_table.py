"""The file of `dronav export`, a plain table with a row for each epoch, and what to say of it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats, Ints
from flight.files import whole_text_file
from ground_sim.analysis.guidance.frames import FRAMES
from ground_sim.analysis.results.solutions import STATE_COLUMNS, packed
from ground_sim.astro.timescales import epoch_column, format_epoch
from ground_sim.common.text.columns import formatted_rows
from ground_sim.formats.burns import Burn
from ground_sim.report.rows import trusted_sentence

_COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")
_UNITS = ("m2", "m2_s", "m2_s2")  # By how many of a term's two components are velocities.


def description(
    frame: str, is_smoothed: bool, last_cycle_ns: int, burns: Sequence[Burn]
) -> Iterator[str]:
    """Sentences that say what the table holds."""
    estimate = "smoothed" if is_smoothed else "filtered"
    yield f"The {estimate} state of DRO-B less DRO-A, and the lower triangle of its covariance."
    yield f"Frame: {frame}. {FRAMES[frame]}"
    yield f"Rows after the last cycle ({format_epoch(last_cycle_ns)} UTC) are predicted."
    for burn in burns:
        delta_v = " ".join(f"{each:.9g}" for each in burn.delta_v_m_s)
        yield (
            f"Planned burn: {burn.satellite} at {format_epoch(burn.epoch_ns)} UTC by {delta_v} "
            f"m/s in GCRF with a sigma of {burn.sigma_m_s:.9g} m/s."
        )


def verdict_of_export(
    is_trusted: bool | None, doubts: Sequence[str], summary: Mapping[str, Any]
) -> list[str]:
    if is_trusted is None:
        return ["No verdict was given on this flight. `dronav replay` gives one."]
    if is_trusted:
        return [trusted_sentence(summary)]
    return ["NOT TRUSTED.", *doubts]


def write_relative_table(
    path: Path, frame: str, epochs_ns: Ints, states: Floats, covariances: Floats, may_replace: bool
) -> None:
    columns = _columns(frame)
    # A covariance is so elongated that it needs every digit to stay positive definite.
    line = "%s" + ",%.15e" * (len(columns) - 1) + "\n"
    with whole_text_file(path, may_replace=may_replace) as file:
        file.write(",".join(columns) + "\n")
        file.writelines(formatted_rows(line, epoch_column(epochs_ns), states, packed(covariances)))


def _columns(frame: str) -> list[str]:
    """The state's columns name their frame, but for the GCRF, where they are `solution.csv`'s."""
    prefix = "relative" if frame == "gcrf" else f"relative_{frame}"
    terms = (
        f"covariance_{_COMPONENTS[row]}_{_COMPONENTS[column]}_{_UNITS[row // 3 + column // 3]}"
        for row, column in zip(*np.tril_indices(6), strict=True)
    )
    return ["epoch_utc", *(f"{prefix}_{name}" for name in STATE_COLUMNS), *terms]

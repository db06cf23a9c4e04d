"""The public function that writes a result's relative state as a table."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flight.compiler.arrays import Ints
from ground_sim.analysis.results import output
from ground_sim.analysis.verdict import stored_doubts
from ground_sim.api import calling, guidance_values
from ground_sim.api.calling import Watcher, public
from ground_sim.api.docstrings import documented
from ground_sim.api.guidance_values import Burns
from ground_sim.api.result import Result
from ground_sim.api.values import Epoch, PathLike, as_path, checked
from ground_sim.astro.timescales import SECOND_NS, format_epoch
from ground_sim.common import arguments
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import warn, warnings_so_far
from ground_sim.ops.flights.compiling import compile_once
from ground_sim.ops.recordings.log import FlightLog
from ground_sim.ops.recordings.note import read_note

if TYPE_CHECKING:
    from ground_sim.ops.recordings.relative import RecordedFlight

MOST_ROWS = 1_000_000


@public
@documented(
    arguments.EXPORTED_RESULT, arguments.EXPORT_OUT, arguments.ROW_STEP_S, arguments.PLANNED_BURNS
)
def export(
    result: PathLike,
    out: PathLike,
    *,
    frame: str = arguments.FRAME.default,
    step_s: float | None = None,
    until: Epoch | None = None,
    burns: Burns | None = None,
    smoothed: bool = False,
    force: bool = False,
    progress: Watcher = False,
) -> dict[str, Any]:
    """Write the relative state and its covariance to a CSV file, as `dronav export` does.

    Returns the number of `rows`, their `description`, whether they are `trusted`, the `doubts`, the
    `verdict` in sentences, and the `warnings`. `trusted` is None if nothing was doubted but no
    verdict was ever given.
    """
    from ground_sim.report.relative_table import (
        description,
        verdict_of_export,
        write_relative_table,
    )

    path, watcher = as_path(out), calling.watching(progress)
    _require_writable(path, force)
    frame = checked(arguments.FRAME, frame)
    step_s = checked(arguments.ROW_STEP_S, step_s)
    step_ns = None if step_s is None else round(step_s * SECOND_NS)
    until_ns, planned = calling.epoch_ns("--until", until), guidance_values.planned_burns(burns)
    source = result if isinstance(result, Result) else _opened(as_path(result))
    flight = source._flight
    epochs_ns = _epochs_ns(flight, step_ns or flight.step_ns, until_ns)
    if beyond := [burn for burn in planned if burn.epoch_ns > epochs_ns[-1]]:
        warn(
            f"{len(beyond)} planned burns come after the last row, at "
            f"{format_epoch(int(epochs_ns[-1]))} UTC, and have no effect; give a later --until"
        )
    compile_once(watcher)
    found = flight.relative(epochs_ns, frame, planned, bool(smoothed), watcher)

    is_trusted, doubts = _verdict(source, bool(smoothed))
    losses = [f"The recording is not whole: {loss}." for loss in flight.losses]
    doubts = list(dict.fromkeys([*doubts, *found.doubts, *losses]))
    is_trusted = False if doubts else is_trusted
    write_relative_table(path, frame, epochs_ns, found.states, found.covariances, bool(force))
    return {
        "rows": len(epochs_ns),
        "description": list(description(frame, bool(smoothed), flight.last_cycle_ns, planned)),
        "trusted": is_trusted,
        "doubts": doubts,
        "verdict": verdict_of_export(is_trusted, doubts, source.summary),
        "warnings": warnings_so_far(),
    }


def _require_writable(path: Path, may_replace: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; --out names the file to write")
    if path.exists() and not may_replace:
        raise InputError(f"{path} exists; choose another --out, or pass --force")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent} to write {path.name} in")


def _opened(folder: Path) -> Result:
    """A recording with no summary, as a node leaves, has only the doubts that are noted in it."""
    from ground_sim.ops.recordings.published import has_recording

    if (folder / output.SUMMARY).exists() or not has_recording(folder):
        return Result._in_folder(folder)
    return Result({"doubts": read_note(FlightLog(folder).place).doubts}, {}, folder)


def _epochs_ns(flight: "RecordedFlight", step_ns: int, until_ns: int | None) -> Ints:
    """The epochs of the rows: one each step from the first estimate, wherever there is one."""
    first_ns = flight.first_estimate_ns
    if until_ns is None:
        until_ns = flight.last_cycle_ns
    elif not first_ns <= until_ns <= flight.last_cycle_ns:
        flight.require_estimates(np.array([until_ns]))
    count = (until_ns - first_ns) // step_ns + 1
    if count > MOST_ROWS:
        raise InputError(
            f"a step of {step_ns / SECOND_NS:g} s makes {count:,} rows, and the limit is "
            f"{MOST_ROWS:,}; give a longer --step or an earlier --until"
        )
    epochs_ns = first_ns + step_ns * np.arange(count)
    has_estimate = flight.has_estimate(epochs_ns)
    if len(lacking_ns := epochs_ns[~has_estimate]):
        warn(
            f"{len(lacking_ns)} rows are left out, since there is no estimate at their epochs; "
            f"the first is at {format_epoch(int(lacking_ns[0]))} UTC"
        )
    return np.asarray(epochs_ns[has_estimate])


def _verdict(result: Result, is_smoothed: bool) -> tuple[bool | None, list[str]]:
    """Whether the result is trusted, if it says, and its doubts."""
    summary = result.summary
    doubts = stored_doubts(summary)
    if is_smoothed:
        doubts += summary.get("smoothed", {}).get("doubts", [])
    return summary.get("trusted"), doubts

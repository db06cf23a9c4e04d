"""A flight's cycles, from the tables that it stored. Those of any release are read."""

import csv
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Bools, Floats, Ints
from ground_sim.analysis.requirements.cycles import NEEDS_TRUTH, Cycles, Span
from ground_sim.analysis.requirements.flights import NO_CLOCK
from ground_sim.analysis.results import reading
from ground_sim.analysis.results.stored import Columns, Result
from ground_sim.analysis.scoring import WRONG_SIGMAS, along_rtn
from ground_sim.astro.timescales import DAY_NS, SECOND_NS, parse_epoch, parse_epochs
from ground_sim.common.errors import InputError
from ground_sim.formats.orbits import read_orbit
from ground_sim.sim.scenario.requirements import QUANTITIES, RTN_ERRORS, TIMING_COLUMNS
from ground_sim.sim.scenario.schema import MAX_CYCLES

_SOLUTION, _ORBIT, _TIMING = "solution.csv", "dro_b.oem", "timing.csv"
_OF_SCORED_SIGMA = ("scored_sigma_m", "is_confidently_wrong")
_NO_TRUTH = "an error needs a truth, and this result has none; replay it with --truth"


def stored_cycles(result: Result, needs_rtn: bool) -> Cycles:
    """An old table has no RTN errors. They take long to work out, so that is done only at need."""
    if not result.solution:
        names = (*QUANTITIES, *NEEDS_TRUTH, *_OF_SCORED_SIGMA, "is_tracking")
        return _nothing(dict.fromkeys(names, f"the result has no {_SOLUTION}"))
    try:
        span, estimated = _stored_span(result)
        quantities, lacking = _stored_quantities(result, needs_rtn)
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        cause = f"it has no column {error}" if isinstance(error, KeyError) else error
        raise reading.damaged(Path(result.folder or "", _SOLUTION), cause) from None
    return Cycles.spread(span, estimated, quantities, lacking)


def _stored_span(result: Result) -> tuple[Span, Ints]:
    """Also returns the cycle of each row. The table has no row for a cycle with no estimate."""
    days, epochs, summary = result.solution["day"], result.solution["epoch_utc"], result.summary
    if not (len(days) and days[0] >= 0 and (np.diff(days) > 0).all()):
        raise ValueError("its days do not rise from row to row")
    if "step_s" in result.settings:
        step_ns = round(result.settings["step_s"] * SECOND_NS)
    elif len(days) > 1:
        row = int(np.diff(days).argmin())
        step_ns = parse_epoch(str(epochs[row + 1])) - parse_epoch(str(epochs[row]))
    else:
        step_ns = result.settings.get("step_ns", SECOND_NS)
    if step_ns <= 0 or (days[-1] - days[0]) * DAY_NS > 10 * MAX_CYCLES * step_ns:
        raise ValueError("its days do not fit its epochs")
    estimated = np.rint(days * DAY_NS / step_ns).astype(np.int64)
    # The recording that a replay flew may have begun part way through the flight.
    first = min(summary.get("cycles_missing") or 0, int(estimated[0]))
    last = max(int(estimated[-1]), first + summary.get("cycles", 0) - 1)
    if "scenario" in summary and "days" in result.settings and summary.get("complete", True):
        last = max(last, round(result.settings["days"] * DAY_NS / step_ns))
    return Span(first, last, step_ns), estimated


def _stored_quantities(
    result: Result, needs_rtn: bool
) -> tuple[dict[str, Floats | Bools], dict[str, str]]:
    """Also returns why each other quantity is absent."""
    table, summary = result.solution, result.summary
    sigma_m = np.linalg.norm(_vectors(table, "sigma_{}_m"), axis=1)
    is_tracking = table["mode"] == "tracking"
    quantities = {
        "position_sigma_m": sigma_m,
        "scored_sigma_m": sigma_m,
        "is_tracking": is_tracking,
    }
    if "error_x_m" not in table:
        return quantities, dict.fromkeys(NEEDS_TRUTH, _NO_TRUTH)

    errors_m = _vectors(table, "error_{}_m")
    position_m = np.linalg.norm(errors_m, axis=1)
    is_wrong = is_tracking & (position_m > WRONG_SIGMAS * sigma_m)
    quantities |= {
        "position_error_m": position_m,
        "velocity_error_m_s": np.linalg.norm(_vectors(table, "error_v{}_m_s"), axis=1),
        "nees": table["nees"],
        "is_confidently_wrong": np.where(np.isnan(position_m), np.nan, is_wrong),
        **{name: table[name] for name in (*RTN_ERRORS, "clock_error_ns") if name in table},
    }
    lacking = dict.fromkeys(RTN_ERRORS, f"its {_SOLUTION} has no RTN axes, and {_ORBIT} is gone")
    if needs_rtn and RTN_ERRORS[0] not in table and (orbit := _stored_orbit(result)) is not None:
        quantities |= dict(zip(RTN_ERRORS, along_rtn(orbit, errors_m).T, strict=True))
    lacking["clock_error_ns"] = NO_CLOCK
    if summary.get("clock_rms_ns") is not None:
        lacking["clock_error_ns"] = "its release kept only the clock's RMS over the last quarter"
    if summary.get("scored", "relative" if "scenario" in summary else "absolute") == "absolute":
        for name in _OF_SCORED_SIGMA:
            del quantities[name]
            lacking[name] = f"DRO-B's own state was scored, and {_SOLUTION} did not keep its sigma"
    return quantities, lacking


def _vectors(table: Columns, pattern: str) -> Floats:
    return np.column_stack([table[pattern.format(axis)] for axis in "xyz"])


def _stored_orbit(result: Result) -> Floats | None:
    """DRO-B's estimated state at each row of the table."""
    if result.folder is None or not (path := result.folder / _ORBIT).exists():
        return None
    states = read_orbit(path).states_at(parse_epochs(result.solution["epoch_utc"].tolist()))
    if np.isnan(states).any():
        raise reading.damaged(path, f"it does not cover the epochs of {_SOLUTION}")
    return states


def stored_timing(folder: Path | None) -> Cycles:
    """The columns of a paced flight's `timing.csv`, in which a blank is a time not measured."""
    if folder is None or not (path := folder / _TIMING).exists():
        return _nothing(dict.fromkeys(TIMING_COLUMNS, f"the result did not keep a {_TIMING}"))
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            names = next(csv.reader(file), [])
            wanted = ["day", *(name for name in TIMING_COLUMNS if name in names)]
            places = [names.index(name) for name in wanted]
            rows = np.loadtxt(file, delimiter=",", usecols=places, converters=_cell, ndmin=2)
    except ValueError as error:
        raise reading.damaged(path, error) from None
    if not len(rows):
        return _nothing(dict.fromkeys(TIMING_COLUMNS, f"{_TIMING} has no rows"))
    columns = dict(zip(wanted, np.abs(rows.T), strict=True))
    if "propagate_us" in columns and "update_us" in columns:
        columns["step_us"] = columns["propagate_us"] + columns["update_us"]
    lacking = dict.fromkeys(TIMING_COLUMNS, f"{_TIMING} has no such column")
    return Cycles(columns.pop("day"), np.ones(len(rows), bool), columns, lacking)


def _cell(text: str) -> float:
    return float(text) if text.strip() else np.nan


def _nothing(lacking: dict[str, str]) -> Cycles:
    return Cycles(np.empty(0), np.empty(0, bool), {}, lacking)

"""Writes a flight's results into a folder: the solution as a table and an OEM, and the report."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from flight.compiler.arrays import Floats
from flight.files import whole_text_file
from flight.interface import Mode
from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.results.observations import OBSERVATIONS, write_observations
from ground_sim.analysis.results.output import REPORT
from ground_sim.astro.timescales import DAY_NS, epoch_column
from ground_sim.common.text.columns import formatted_rows
from ground_sim.formats.ccsds.oem import write_oem
from ground_sim.report.flight_report import flight_page
from ground_sim.report.timing_files import timing_writers
from ground_sim.sim.scenario.requirements import RTN_ERRORS

Writer: TypeAlias = Callable[[], None]  # Writes one file, so that each can fail alone.

_STATE_COLUMNS = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")


def solution_writers(folder: Path, assessment: Assessment, is_kept: bool) -> list[Writer]:
    """For the filter's own solution. A folder that is not kept gets only the table."""
    writers: list[Writer] = [partial(_write_table, folder / "solution.csv", assessment)]
    telemetry = assessment.results.telemetry
    writers += timing_writers(folder, telemetry.timing, telemetry.ground_times, has_trace=is_kept)
    if is_kept:
        writers.append(
            partial(write_observations, folder / OBSERVATIONS, assessment.results.unused)
        )
        comment = "Onboard estimate, one state a cycle"
        writers.append(partial(_write_orbit, folder / "dro_b.oem", assessment, comment))
    return writers


def extras_writers(folder: Path, assessment: Assessment, is_kept: bool) -> list[Writer]:
    """For the user's own filters and the smoother."""
    writers: list[Writer] = [
        partial(_write_table, folder / f"own_filter_{number}.csv", theirs)
        for number, theirs in enumerate(assessment.own_filters.values(), start=1)
    ]
    if smoothed := assessment.smoothed:
        writers.append(partial(_write_table, folder / "smoothed.csv", smoothed))
        if is_kept:
            comment = "Smoothed over the whole flight"
            writers.append(partial(_write_orbit, folder / "dro_b_smoothed.oem", smoothed, comment))
    return writers


def write_report(folder: Path, assessment: Assessment, evaluated: Mapping[str, Any]) -> None:
    """`evaluated` has the keys that the summary gained from its requirements, if there are any."""
    page = flight_page(assessment)
    page.add_requirements(evaluated)
    page.write(folder / REPORT)


def _write_orbit(path: Path, assessment: Assessment, comment: str) -> None:
    if len((solutions := assessment.results.solutions).states):
        states, covariances = solutions.states["absolute"], solutions.covariances("absolute")
        piece = solutions.state_epochs_ns, states, covariances
        name, object_id = assessment.results.object_name, assessment.results.object_id
        write_oem(path, name, [piece], [comment], object_id=object_id)


def _write_table(path: Path, assessment: Assessment) -> None:
    solutions, errors = assessment.results.solutions, assessment.errors
    if not len(solutions.states):
        return
    epochs_ns = solutions.state_epochs_ns
    days = (epochs_ns - solutions.first_epoch_ns) / DAY_NS
    sigmas = solutions.sigmas("relative")
    groups: list[tuple[Sequence[str], str, Floats]] = [
        (["day"], "%.8f", days),
        ([f"relative_{each}" for each in _STATE_COLUMNS], "%.14g", solutions.states["relative"]),
        ([f"sigma_{each}" for each in _STATE_COLUMNS], "%.6g", sigmas),
    ]
    if errors is not None:
        scored = errors.at_each_estimate(np.column_stack([errors.errors, errors.nees]))
        groups.append(([*(f"error_{each}" for each in _STATE_COLUMNS), "nees"], "%.6g", scored))
    if len(clocks := solutions.clocks):
        groups.append((["clock_offset_s"], "%.14g", clocks["offset_s"]))
        groups.append((["clock_sigma_s"], "%.6g", clocks["sigma_s"]))
    if errors is not None:
        groups.append((RTN_ERRORS, "%.6g", errors.at_each_estimate(errors.rtn_m)))
        if errors.clock_errors_s is not None:
            clock_errors_ns = errors.at_each_estimate(1e9 * errors.clock_errors_s)
            groups.append((["clock_error_ns"], "%.6g", clock_errors_ns))
    line = ",".join(["%s,%s", *(form for names, form, _ in groups for _ in names)]) + "\n"
    modes = np.array(Mode.labels(), "S")[solutions.modes[solutions.has_states]]
    values = (group[2] for group in groups)
    with whole_text_file(path) as file:
        file.write(",".join(["epoch_utc,mode", *(n for group in groups for n in group[0])]) + "\n")
        file.writelines(formatted_rows(line, epoch_column(epochs_ns), modes, *values))

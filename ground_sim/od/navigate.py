"""`dronav navigate`: the flight task, fed from CCSDS files."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ground_sim.analysis.requirements.cycles import Span
from ground_sim.analysis.requirements.flights import require_evaluable
from ground_sim.analysis.results import output
from ground_sim.analysis.results.outcome import Outcome, Truth
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.results.telemetry import Telemetry
from ground_sim.analysis.scoring import WRONG_SIGMAS
from ground_sim.analysis.verdict import warn_of_short_truth
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import made_by, warn, warnings_so_far
from ground_sim.common.progress import Progress, silent, stage
from ground_sim.od import choosing, tuning
from ground_sim.od.announcements import announcements
from ground_sim.od.attempts import Attempt, best_attempt
from ground_sim.od.case import Case, CaseFiles, load_case, without_gross_offset
from ground_sim.od.chief_check import doubts_of_ranges
from ground_sim.od.diagnosis import Diagnosis, diagnose
from ground_sim.od.reduction.left_out import IN_GAP
from ground_sim.od.reduction.reducing import reduced
from ground_sim.od.tuning import Options
from ground_sim.ops.flights.compiling import compile_once
from ground_sim.ops.flights.finishing import Flight, finish_flight
from ground_sim.ops.recordings.extras import Extras, Recorded
from ground_sim.ops.recordings.log import FlightLog
from ground_sim.sim.scenario.requirements import Requirements

_INCIDENTS = {
    "innovation_alarm": "the innovations raised an alarm {}: look for a burn that is not listed, "
    "clocks that run free, or settings that do not suit the data",
    "clock_step": "a clock stepped {}",
}


def navigate(
    sources: CaseFiles, folder: Path, options: Options, extras: Extras, progress: Progress = silent
) -> dict[str, Any]:
    began_s = time.monotonic()
    with output.new_folder(folder):
        flight = _navigated(sources, folder, options, extras.requirements, progress)
        return finish_flight(flight, folder, extras, began_s, progress)


def _navigated(
    sources: CaseFiles,
    folder: Path,
    options: Options,
    requirements: Requirements,
    progress: Progress,
) -> Flight:
    step_ns = tuning.checked(options.settings)["step_ns"]
    with stage(progress, "Reading the files"):
        case = load_case(sources, step_ns)
    _require_evaluable(requirements, case, step_ns)
    compile_once(progress)
    with stage(progress, "Reducing the ranges"):
        case = reduced(case, options)
    with stage(progress, "Checking the ranges against the orbits"):
        diagnosis = _checked(case, options)
    if not diagnosis.is_offset_chiefs_own:
        case = without_gross_offset(case)
    burns = announcements(case, options.chief_sigma_m, step_ns)
    is_planned = any(burn["satellite"] == "dro_b" for cycle in burns.values() for burn in cycle)
    choices = choosing.choices(case, options, has_burns=is_planned or sources.burns is not None)
    flown = best_attempt(case, options, choices, burns, folder, progress)
    results = _results(case, options, flown, diagnosis)
    recorded = Recorded(partial(FlightLog, folder), partial(_truth, case), flown.anchored)
    return Flight(results, recorded, is_unrecorded=not results.about["complete"])


def _require_evaluable(requirements: Requirements, case: Case, step_ns: int) -> None:
    if not requirements.limits:
        return
    has_truth = None
    if case.truth:
        epochs_ns = case.first_ns + step_ns * np.arange(case.cycles)
        has_truth = np.isfinite(case.truth.states_at(epochs_ns)[:, 0])
    require_evaluable(requirements, "navigation", Span(0, case.cycles - 1, step_ns).days, has_truth)


def _checked(case: Case, options: Options) -> Diagnosis:
    """Raises InputError if the data would lead the filter astray, unless the user insists."""
    settings = tuning.checked(tuning.guess_sigmas(case) | dict(options.settings))
    diagnosis = diagnose(case, settings, (options.chief_sigma_m, options.leo_sigma_m))
    findings = diagnosis.findings
    if any(each.is_fatal for each in findings) and not options.is_forced:
        causes = (f"  {each.text}" for each in findings)
        lines = ["the ranges do not fit the orbits:", *causes, "--force flies them all the same"]
        raise InputError("\n".join(lines))
    return diagnosis


def _results(case: Case, options: Options, flown: Attempt, diagnosis: Diagnosis) -> Outcome:
    findings = diagnosis.findings
    choice, telemetry, solutions = flown.choice, flown.telemetry, flown.solutions
    truth = _truth(case, solutions)
    warnings = [*case.warnings, *(each.text for each in findings if not each.is_fatal)]
    warnings += [*flown.warnings, *_incidents(telemetry)]
    is_tied = choice.clock == "tied"
    if miss_m := tuning.chief_miss_m(case, options) if is_tied else 0.0:
        warnings.append(
            f"DRO-A's ranges miss its given orbit by up to {miss_m:,.0f} m, which is taken as an "
            "error that both links share, such as the LEO's clock. If it is that orbit's instead, "
            "DRO-B's own orbit is as far out"
        )
    for text in warnings:
        warn(text)
    if truth:
        warn_of_short_truth(solutions, truth)
    doubts = [f"The check found that {each.text}" for each in findings if each.is_fatal]
    # What the check has found would show in these too, under a less exact name.
    if not any(each.is_of_tags or each.is_fatal for each in findings):
        of_ranges = list(doubts_of_ranges(case, options, miss_m, diagnosis.chief_samples))
        doubts += of_ranges or flown.chief_doubts
    disk_error = telemetry.status["storage"]["last_error"]
    about = {
        "filter": choice.filter,
        "clock": choice.clock,
        "chosen_because": choice.reason,
        "has_given_chief": True,
        "complete": not disk_error,
        "cut_short_by": f"the recording could not be written: {disk_error}" if disk_error else None,
        "recording_complete": not disk_error,
        "tracking": case.remarks,
        "skipped": _skipped(case, telemetry),
        "warnings": warnings_so_far(),
        "settings": output.as_settings(flown.configuration) | {"clock": choice.clock},
        "made_by": made_by(),
    }
    title, notes = (
        f"dronav navigate: {case.deputy_name}",
        [*warnings_so_far(), *case.remarks, *skipped_notes(about)],
    )
    doubts += [*_losses(case, telemetry), *_jumps(case, solutions)]
    return Outcome(
        title,
        telemetry,
        solutions,
        about,
        notes,
        truth,
        doubts,
        object_name=case.deputy_name,
        object_id=case.deputy_id,
        unused=case.left_out.observations(),
    )


def _skipped(case: Case, telemetry: Telemetry) -> dict[str, int]:
    fates = telemetry.status["ranges"]
    skipped = case.skipped | {
        "RANGE beyond what a cycle holds; lower --step": fates["surplus"],
        "RANGE with no partner": fates["unpaired"],
        "RANGE that this filter has no use for": fates["unused"],
    }
    return {cause: count for cause, count in skipped.items() if count}


def choice_note(summary: Mapping[str, Any]) -> str:
    took = f"Took the {summary['filter']} filter, with {summary['clock']} clocks"
    return f"{took}: {summary['chosen_because']}"


def skipped_notes(summary: Mapping[str, Any]) -> list[str]:
    return [f"Skipped {count}: {cause}" for cause, count in summary["skipped"].items()]


def _truth(case: Case, solutions: Solutions) -> Truth | None:
    """DRO-A's true orbit is not given, so it is DRO-B's own that is scored."""
    if case.truth is None:
        return None
    truth = case.truth.states_at(solutions.state_epochs_ns)
    if np.isnan(truth).all():
        case.warnings.append(f"{case.truth.source} covers no cycle, so nothing is scored")
        return None
    return Truth("absolute", truth)


def _incidents(telemetry: Telemetry) -> Iterator[str]:
    counts = Counter(event.name for event in telemetry.events)
    for name, what in _INCIDENTS.items():
        if first := next((event for event in telemetry.events if event.name == name), None):
            when = f"{counts[name]} times, first" if counts[name] > 1 else "once,"
            yield what.format(f"{when} at {format_epoch(first.epoch_ns)} UTC")


def _jumps(case: Case, solutions: Solutions) -> Iterator[str]:
    """DRO-B's orbit follows DRO-A's OEM, so a jump there shows that one side of it is far out."""
    for each in case.chief_breaks:
        row = np.searchsorted(solutions.state_epochs_ns, each.after_ns)
        if each.burn_epoch_ns is None and 0 < row < len(solutions.states):
            size_m = np.linalg.norm(each.miss[:3])
            sigma_m = np.linalg.norm(solutions.sigmas("absolute")[row, :3])
            if size_m > 2.0 * WRONG_SIGMAS * sigma_m:
                yield (
                    f"DRO-A's OEM jumps by {size_m:.4g} m at {format_epoch(each.after_ns)} UTC, "
                    f"where DRO-B's sigma is {sigma_m:.3g} m; raise --chief-sigma."
                )
                return


def _losses(case: Case, telemetry: Telemetry) -> Iterator[str]:
    """Doubts about ranges that the user meant to be used, and that were not."""
    fates, ranges = telemetry.status["fates"], telemetry.status["ranges"]
    if ranges["surplus"]:
        yield f"{ranges['surplus']} ranges were more than their cycles hold; lower --step."
    if refused := sum(fates[name] for name in ("implausible", "non_finite", "malformed")):
        yield f"{refused} inputs were implausible; check the ranges, and the OEMs' covariances."
    lost = ranges["unpaired"] + case.skipped.get(IN_GAP, 0)
    if lost > ranges["used"]:
        yield f"{lost} ranges had no partner or no orbit, and only {ranges['used']} were used."

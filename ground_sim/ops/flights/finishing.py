"""How `run`, `navigate` and `replay` all end: the extras, the files, the summary and any failure.

Whatever fails here, all else is still written, and the summary says what is missing.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from flight import recording
from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.learned import warnings_of_learning
from ground_sim.analysis.requirements.flights import FlightEvidence, evaluate_flight
from ground_sim.analysis.requirements.measurement import INCOMPLETE, Measurement, UnmeasurableError
from ground_sim.analysis.requirements.tables import stored_timing
from ground_sim.analysis.results import output
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.verdict import incomplete_doubt
from ground_sim.common.errors import RunError, describe
from ground_sim.common.interruptions import interruptions_deferred
from ground_sim.common.invocation import warn
from ground_sim.common.progress import Progress
from ground_sim.common.text.limits import with_objection
from ground_sim.ops.recordings.extras import Extras, Recorded, with_extras
from ground_sim.ops.recordings.note import FlightNote, append_note
from ground_sim.ops.recordings.unused import has_unused, unused_observations
from ground_sim.report import publishing
from ground_sim.sim.scenario.requirements import Requirements

_STAGE = "Writing the results"
_EXTRAS_UNFINISHED = "the smoother, or a filter of your own, had not finished"


@dataclass(frozen=True)
class Flight:
    """A flight that has ended, and of which nothing but the recording has been written."""

    results: Outcome
    recorded: Recorded
    cut_short_by: BaseException | None = None  # It is raised once the results are written.
    export: Callable[[], None] | None = None  # Writes further files, if the folder is kept.
    is_unrecorded: bool = False  # Whether the recording lacks too much for the extras.


def finish_flight(
    flight: Flight, folder: Path, extras: Extras, began_s: float, progress: Progress
) -> dict[str, Any]:
    """Write everything into a folder that the caller owns, and return the summary.

    A failure of the flight, of an extra or of a file is raised afterwards, and so is the refusal
    of a requirement that could not be evaluated. A signal stops the extras, but otherwise waits.
    `began_s` is when the work began, on the monotonic clock.
    """
    with interruptions_deferred():
        results, failure = flight.results, flight.cut_short_by
        if failure:
            results = _incomplete(results, describe(failure))

        results = _with_warnings_of_learning(results)
        errors: list[Exception] = []
        try:
            results = _with_unused(results, flight.recorded)
        except Exception as error:
            errors.append(error)

        # The filter's own results go first, since a user's code may end the whole process.
        assessment = Assessment(results)
        writers = publishing.solution_writers(folder, assessment, extras.is_kept)
        writers.append(partial(_note_in_recording, folder, assessment))
        if flight.export and extras.is_kept:
            writers.append(flight.export)
        errors += _write_each(writers)

        if extras.needs_recording and not (flight.cut_short_by or flight.is_unrecorded):
            interim = _summary(_incomplete(results, _EXTRAS_UNFINISHED))
            interim |= _unevaluated(extras.requirements)
            _write_each([partial(output.write_json, folder / output.SUMMARY, interim)])
            results, failure = with_extras(results, flight.recorded, extras, progress)
            assessment = Assessment(results)
            errors += _write_each(publishing.extras_writers(folder, assessment, extras.is_kept))

        try:
            progress(_STAGE, 0, 1)
        finally:  # Even the caller's progress function may fail.
            summary, refusal = _conclude(folder, assessment, errors, extras, began_s)
        progress(_STAGE, 1, 1)

        if errors and not isinstance(failure, KeyboardInterrupt):
            causes = [describe(failure)] if failure else []
            failure = RunError("; ".join([*causes, _unwritten(errors)]))
            failure.__cause__ = errors[0]
        if failure:
            raise failure
        if refusal:
            raise refusal
    return summary


def _with_warnings_of_learning(results: Outcome) -> Outcome:
    found = list(warnings_of_learning(results.telemetry.status, results.telemetry.events))
    for text in found:
        warn(text)
    return replace(results, warnings=list(dict.fromkeys([*results.warnings, *found])))


def _with_unused(results: Outcome, recorded: Recorded) -> Outcome:
    """Adds the observations that the task did not use to those that it was never given."""
    unused = list(results.unused)
    if has_unused(results) and results.about.get("recording_complete", True):
        unused += unused_observations(recorded.open_log().entries())
    return replace(results, unused=sorted(unused))


def _note_in_recording(folder: Path, assessment: Assessment) -> None:
    append_note(folder / recording.FOLDER, FlightNote.of(assessment.results, assessment.doubts))


def _conclude(
    folder: Path, assessment: Assessment, errors: list[Exception], extras: Extras, began_s: float
) -> tuple[dict[str, Any], UnmeasurableError | None]:
    """Write the report and the summary, which both name the `errors`. Adds its own to those.

    Also returns the refusal of a requirement that could not be evaluated.
    """

    def assessed() -> Assessment:
        if not errors:
            return assessment
        return Assessment(_incomplete(assessment.results, _unwritten(errors)))

    evaluated, refusal = _unevaluated(extras.requirements), None
    try:
        if extras.requirements.limits:
            timing = partial(stored_timing, folder)
            evidence = FlightEvidence.of(assessed().summary, assessment.cycles, timing)
            evaluated, refusal = evaluate_flight(extras.requirements, evidence)
    except Exception as error:
        errors.append(error)
    if extras.is_kept:
        errors += _write_each([partial(publishing.write_report, folder, assessed(), evaluated)])
    try:
        summary = assessed().summary
    except Exception as error:
        errors.append(error)
        summary = _summary(assessed().results)
    summary |= with_objection(evaluated, INCOMPLETE) if errors else evaluated
    return output.write_summary(folder, summary, began_s), refusal


def _unevaluated(requirements: Requirements) -> dict[str, Any]:
    """What a summary says of its requirements until they have been evaluated: that none is met."""
    entries = [Measurement(None).evaluated(limit, INCOMPLETE) for limit in requirements.limits]
    return requirements.for_summary(entries)


def _summary(results: Outcome) -> dict[str, Any]:
    """Of incomplete results, with as many of the figures as can be worked out."""
    try:
        return Assessment(results).summary
    except Exception:
        if results.smoothed or results.own_filters:
            return _summary(replace(results, smoothed=None, own_filters={}))
    doubt = incomplete_doubt(results.about["cut_short_by"])
    return {"trusted": False, "doubts": [*results.doubts, doubt], **results.about}


def _write_each(writers: Iterable[Callable[[], None]]) -> list[Exception]:
    """Returns the failures, none of which stops the writers after it."""
    errors = []
    for write in writers:
        try:
            write()
        except Exception as error:
            errors.append(error)
    return errors


def _unwritten(errors: Iterable[Exception]) -> str:
    causes = "; ".join(dict.fromkeys(map(describe, errors)))
    return f"not all results were written: {causes}"


def _incomplete(results: Outcome, cause: str) -> Outcome:
    if earlier := results.about.get("cut_short_by"):
        cause = f"{earlier}; {cause}"
    return replace(results, about={**results.about, "complete": False, "cut_short_by": cause})

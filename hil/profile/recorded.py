"""The profile of a flight that has already been flown, from its recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ground_sim.analysis.results import output
from ground_sim.analysis.timing import restarts, timing_figures, timing_samples, timing_warnings
from ground_sim.common.errors import InputError
from ground_sim.common.invocation import made_by, warnings_so_far
from ground_sim.common.text.limits import Limit
from ground_sim.ops.recordings.history import History, read_history, stored_ground_times
from ground_sim.ops.recordings.log import FlightLog
from ground_sim.ops.recordings.note import read_note
from ground_sim.ops.recordings.published import has_recording
from ground_sim.report.timing_files import timing_writers
from hil.profile import presentation
from hil.profile.budget import budget_keys
from hil.profile.cautions import cautions
from hil.profile.figures import pace
from hil.profile.stored import StoredProfile


def is_recorded_flight(path: Path) -> bool:
    """A profile's folder has a recording too, but its summary has more figures than that gives."""
    try:
        StoredProfile.load(path)
    except InputError:
        return has_recording(path)
    return False


def profile_recording(
    source: Path, flight: int | None, folder: Path | None, limits: Sequence[Limit] = ()
) -> StoredProfile:
    """With a folder, the summary, the report, `timing.csv` and the trace are written there."""
    log = FlightLog(source, flight)
    if flight is None:
        log.warn_of_other_flights()
    log.note_as_input()
    ground_times = stored_ground_times(source, log)
    history = read_history(log, ground_times, times_lockstep=True)
    if not history.cycles:
        raise log.without_cycles()
    if (timing := history.timing) is None:
        raise InputError(
            f"{source} has no times: no node flew it, as with `--transport direct` or `navigate`. "
            "To measure deadlines, fly `dronav run` with --speed"
        )
    summary = _description(source, log, history) | timing_figures(timing)
    if rate_hz := summary["rate_hz"]:
        summary |= {"speed": summary["step_s"] * rate_hz, "pace": pace(summary["step_s"], rate_hz)}

    last_cycle = int(timing.cycles["cycle"][-1])
    holes = last_cycle + 1 - log.first_cycle - history.cycles
    losses = list(log.damage)
    if holes > 0:
        losses.append(f"the recording lacks {holes} cycles")
    summary |= {"complete": not losses, "cut_short_by": "; ".join(losses) or None}
    summary["warnings"] = [*warnings_so_far(), *timing_warnings(timing, history.events)]
    summary["warnings"] = cautions(summary)
    summary["made_by"] = made_by()
    summary |= budget_keys(limits, summary)
    subject = StoredProfile.of_summary(str(source), summary)
    subject.require_possible()
    if folder:
        with output.new_folder(folder):
            output.write_json(folder / output.SUMMARY, summary)
            for write in timing_writers(folder, timing, ground_times):
                write()
            presentation.write_report(folder, summary, timing_samples(timing), timing, history)
    return subject


def _description(source: Path, log: FlightLog, history: History) -> dict[str, Any]:
    return {
        "source": str(source),
        "flight": log.flight,
        "is_recorded_flight": True,
        "is_standard_workload": False,
        "scenario": read_note(log.place, log.flight).scenario.get("name", "not known"),
        "filter": log.configuration["filter"],
        "step_s": log.configuration["step_ns"] / 1e9,
        "cycles": history.cycles,
        "restarts": restarts(history.events),
    }

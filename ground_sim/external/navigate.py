"""`dronav navigate`: the flight task, fed from CCSDS files."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flight.arrays import Floats
from flight.commands import CommandError, checked_arguments
from flight.kernels import layout
from ground_sim import output
from ground_sim.compiling import compile_once
from ground_sim.errors import InputError
from ground_sim.external.case import Case, Sources, load_case
from ground_sim.external.feed import Feed, Priors
from ground_sim.progress import Progress, silent, stage
from ground_sim.report.solution_report import write_solution_report
from ground_sim.run.deputy import Deputy
from ground_sim.run.scoring import Errors, health
from ground_sim.run.telemetry import Solutions, Telemetry

_FROM_THE_FILES = {"table": b"", "first_epoch_ns": 0, "guess": [0.0] * 6}
# Somebody else's satellites have surfaces, and their tools have models, that differ from ours.
_ABSOLUTE_DEFAULTS = {
    "cr_sigma": 0.13,
    "density_sigma": 1.0,
    "dro_acceleration_sigma_m_s2": [1e-10] * 3,
    "leo_acceleration_sigma_m_s2": [1e-5] * 3,
}
_BURN_SIGMA_SHARE = 1e-3
_LOWER = np.tril_indices(6)
_MAD_TO_SIGMA = 1.4826


def navigate(
    sources: Sources,
    folder: Path,
    settings: Mapping[str, Any],
    chief_sigma_m: float,
    leo_sigma_m: float,
    progress: Progress = silent,
) -> dict[str, Any]:
    """`settings` are arguments of the `configure` command, and override our defaults."""
    began_s = time.monotonic()
    output.require_unused(folder)
    configuration = _checked(settings)
    with stage(progress, "Reading the files"):
        case = load_case(sources, configuration["step_ns"])
    compile_once(progress)
    bias_m, bias_white_m2_s = _common_error(case, configuration["range_sigma_m"])
    is_differential = configuration["filter"] == "differential"
    defaults = {} if is_differential else _ABSOLUTE_DEFAULTS
    defaults = defaults | {"leo_clock_white_m2_s": bias_white_m2_s} | _guess_sigmas(case)
    configuration = _checked(defaults | dict(settings)) | {
        "table": case.propagator.table.to_bytes(),
        "first_epoch_ns": case.first_ns,
        "guess": case.guess.tolist(),
    }
    priors = Priors(chief_sigma_m, leo_sigma_m, *_other_states(configuration, bias_m))
    feed = Feed(case, configuration["step_ns"], priors, is_differential)

    with output.new_folder(folder):
        telemetry = _fly(case, feed, configuration, folder, progress)
        solutions = Solutions.from_frames(telemetry.solutions)
        if configuration["filter"] == "joint":
            solutions = _anchored(solutions, feed)
        errors = _errors(case, solutions)
        skipped = case.skipped | {"RANGE beyond one a cycle, or with no partner": feed.unsent}
        summary = {
            "filter": configuration["filter"],
            **(errors.figures() if errors else {}),
            **health(solutions, telemetry),
            "skipped": {cause: count for cause, count in skipped.items() if count},
            "warnings": case.warnings + _doubts(telemetry),
        }
        output.write_solution(folder, solutions, errors, case.deputy_name)
        notes = [*summary["warnings"], *skipped_notes(summary)]
        title = f"dronav navigate: {case.deputy_name}"
        write_solution_report(folder, title, summary, notes, telemetry, solutions, errors)
        summary["wall_s"] = time.monotonic() - began_s
        output.write_json(folder / output.SUMMARY, summary)
    return summary


def skipped_notes(summary: Mapping[str, Any]) -> list[str]:
    return [f"Skipped {count}: {cause}" for cause, count in summary["skipped"].items()]


def _checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    try:
        if fixed := _FROM_THE_FILES.keys() & settings.keys():
            raise CommandError(f"{min(fixed)} comes from the files, and cannot be set")
        return checked_arguments("configure", {"horizon_cycles": 1, **settings, **_FROM_THE_FILES})
    except CommandError as error:
        raise InputError(str(error)) from None


def _guess_sigmas(case: Case) -> dict[str, float]:
    """The largest axis of the first guess's covariance, if it has one."""
    if case.guess_covariance is None:
        return {}
    variances = np.diag(case.guess_covariance).reshape(2, 3).max(axis=1)
    names = "position_sigma_m", "velocity_sigma_m_s"
    return {name: float(np.sqrt(v)) for name, v in zip(names, variances, strict=True) if v > 0}


def _common_error(case: Case, range_sigma_m: float) -> tuple[float, float]:
    """Sizes the error that the ranges share, from what DRO-A's leave over the given orbits.

    Returns a sigma for its first value (m), and the random walk that bounds its changes (m2/s).
    """
    epochs_ns = case.ranges_a.epochs_ns
    ends = case.leo.states_at(epochs_ns), case.chief.states_at(epochs_ns)
    paths_m = case.propagator.signal_paths_m(epochs_ns, *ends)
    residuals_m = case.ranges_a.ranges_m - np.linalg.norm(paths_m, axis=1)
    white_m2_s = 0.0
    for lag in (1, 4, 16, 64, 256):
        if lag < len(epochs_ns) // 4:
            change_m = _MAD_TO_SIGMA * np.median(np.abs(residuals_m[lag:] - residuals_m[:-lag]))
            span_s = max(float(np.median(epochs_ns[lag:] - epochs_ns[:-lag])) / 1e9, 1.0)
            # A quarter more than the noise, so that chance alone does not look like a walk.
            white_m2_s = max(white_m2_s, (change_m**2 - 2.5 * range_sigma_m**2) / span_s)
    return 10.0 + 3.0 * abs(float(np.median(residuals_m[:9]))), min(float(white_m2_s), 1e6)


def _other_states(configuration: Mapping[str, Any], bias_m: float) -> tuple[Floats, Floats]:
    state, sigmas = np.zeros((2, layout.NAV_STATES))
    rows = [layout.CR, layout.LEO + layout.CR]
    state[rows], sigmas[rows] = configuration["cr"][::2], configuration["cr_sigma"]
    density = layout.LEO + layout.DENSITY
    state[density], sigmas[density] = 1.0, configuration["density_sigma"]
    sigmas[layout.BIAS] = bias_m
    sigmas[layout.DRIFT] = configuration["relative_drift_sigma_m_s"]
    return state, sigmas


def _fly(
    case: Case, feed: Feed, configuration: dict[str, Any], folder: Path, progress: Progress
) -> Telemetry:
    burns: dict[int, list[dict[str, Any]]] = {}
    for each in case.chief_breaks:
        if (epoch_ns := each.burn_epoch_ns) is not None and epoch_ns > case.first_ns:
            sigma_m_s = _BURN_SIGMA_SHARE * float(np.linalg.norm(each.miss[3:]))
            burn = {
                "epoch_ns": epoch_ns,
                "delta_v_m_s": each.miss[3:].tolist(),
                "sigma_m_s": sigma_m_s,
            }
            cycle = (epoch_ns - case.first_ns) // configuration["step_ns"]
            burns.setdefault(cycle, []).append(burn | {"satellite": "dro_a"})
    telemetry = Telemetry()
    try:
        deputy = Deputy(configuration, telemetry, folder)
    except CommandError as error:
        raise InputError(f"the first guess cannot be used: {error}") from None
    try:
        for cycle, (from_leo, from_chief) in enumerate(feed):
            for burn in burns.get(cycle, ()):
                try:
                    deputy.command("burn", burn)
                except CommandError as error:
                    case.warnings.append(f"a burn of DRO-A was not applied: {error}")
            deputy.cycle([from_leo], [from_chief])
            if cycle % 256 == 0 or cycle == case.cycles - 1:
                progress("Navigating", cycle + 1, case.cycles)
    finally:
        deputy.close()
    return telemetry


def _anchored(solutions: Solutions, feed: Feed) -> Solutions:
    """The joint filter has its own DRO-A, but the user's OEM is the reference they asked for."""
    cycles, states = solutions.cycles[solutions.has_states], solutions.states.copy()
    rows = np.isfinite(feed.chief_states[cycles, 0])
    states["absolute"][rows] = (states["relative"] + feed.chief_states[cycles])[rows]
    chief_covariances = feed.chief_covariances()[cycles][:, *_LOWER]
    states["absolute_covariance"][rows] = (states["relative_covariance"] + chief_covariances)[rows]
    return replace(solutions, states=states)


def _errors(case: Case, solutions: Solutions) -> Errors | None:
    if case.truth is None:
        return None
    epochs_ns = solutions.state_epochs_ns
    errors = solutions.states["absolute"] - case.truth.states_at(epochs_ns)
    rows = np.isfinite(errors[:, 0])
    if not rows.any():
        case.warnings.append(f"{case.truth.source} covers no cycle, so nothing is scored")
        return None
    covariances = solutions.covariances("relative")
    return Errors.of(case.first_ns, epochs_ns[rows], errors[rows], covariances[rows])


def _doubts(telemetry: Telemetry) -> list[str]:
    fates, incidents = telemetry.status["fates"], telemetry.status["incidents"]
    notes = []
    if fates["unpaired"] + fates["gated"] > 0.2 * fates["used"]:
        notes.append(f"{fates['unpaired']} ranges had no partner and {fates['gated']} were gated")
    if refused := fates["implausible"] + fates["rolled_back"]:
        notes.append(f"{refused} inputs were implausible; check the OEMs' states and covariances")
    if alarms := incidents["innovation_alarm"]:
        notes.append(
            f"the innovations raised {alarms} alarms: look for a burn of DRO-B, a clock offset, "
            "or settings that do not suit the data"
        )
    return notes

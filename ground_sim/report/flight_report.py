"""The report on one flight. It shows as much as the results have: errors, and a simulated world."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.results.observations import OBSERVATIONS
from ground_sim.analysis.results.outcome import Outcome, Simulation
from ground_sim.analysis.results.solutions import Solutions
from ground_sim.analysis.scoring import Errors
from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.timescales import DAY_NS, format_epoch
from ground_sim.report import (
    consistency_plots,
    health_plots,
    orbit_plots,
    parameter_plots,
    solution_plots,
    world_plots,
)
from ground_sim.report.charts.chart import Chart
from ground_sim.report.history import add_history
from ground_sim.report.learned_rows import learned_rows
from ground_sim.report.page import Page
from ground_sim.report.rows import (
    OUR_NAME,
    SCORING_NOTE,
    figures_abreast,
    message_rows,
    setting_rows,
    unused_rows,
    verdict_lines,
)
from ground_sim.report.timing_report import add_timing
from ground_sim.sim.peers.chief import ESTIMATE
from ground_sim.sim.scenario.keys import values_by_key
from ground_sim.sim.scenario.schema import Scenario
from ground_sim.sim.truth.parameters import true_sizes

_SMOOTHED = "Smoothed"
_STATES = {"relative": "the relative state", "absolute": "DRO-B's own state"}
_RTN_NOTE = "The axes are those of DRO-B's geocentric orbit, so radial is nearly along the links."


def flight_page(assessment: Assessment) -> Page:
    results, summary = assessment.results, assessment.summary
    flown, others = results.simulation, _others(assessment)
    doubts = [f"{name} is not trusted. {doubt}" for name, each in others for doubt in each.doubts]
    warnings = [*results.warnings, *doubts]
    page = Page(results.title, _subtitle(results), warnings, verdict_lines(summary))
    _add_result(page, assessment)
    _add_errors(page, assessment)
    if len(results.solutions.states):
        _add_rtn(page, results.solutions, assessment)
        for name, each in others:
            _add_rtn(page, results.solutions, each, name)
    _add_consistency(page, assessment)
    _add_residuals(page, results)
    _add_learned(page, assessment)
    _add_parameters(page, assessment)
    _add_orbits(page, results)
    if flown:
        _add_world(page, flown, results.telemetry.chief_estimates)
    add_timing(page, results.telemetry.timing)
    _add_history(page, results, summary)
    page.add_origin(summary)
    if settings := values_by_key(flown.scenario) if flown else summary.get("settings"):
        page.add("Settings", rows=setting_rows(settings), is_folded=True)
    return page


def _others(assessment: Assessment) -> list[tuple[str, Assessment]]:
    """The smoother and the user's own filters, by name."""
    smoothed = [(_SMOOTHED, assessment.smoothed)] if assessment.smoothed else []
    return [*smoothed, *assessment.own_filters.items()]


def span_of(scenario: Scenario) -> str:
    """Finish a sentence with how long a scenario lasts, and say when it begins."""
    days = "1 day" if scenario.days == 1 else f"{scenario.days:g} days"
    start = format_epoch(scenario.first_epoch_ns)
    return f"for {days}, after {scenario.warmup_days:g} of warm-up. Day 0 is {start} UTC."


def _subtitle(results: Outcome) -> str:
    flew = f"The {results.about['filter']} filter flew"
    if results.simulation:
        scenario = results.simulation.scenario
        return f"{scenario.description} {flew} on seed {scenario.seed} {span_of(scenario)}"
    first, last = (format_epoch(int(results.solutions.epochs_ns[end])) for end in (0, -1))
    return f"{flew} from {first} to {last} UTC."


def _add_result(page: Page, assessment: Assessment) -> None:
    summary, flown = assessment.summary, assessment.results.simulation
    note = SCORING_NOTE if assessment.errors else "There is no truth, so the errors are unknown."
    if flown:
        limit_m = flown.scenario.converged_below_m
        note += f" The filter has converged once its error stays under {limit_m:g} m."
    if summary.get("paper"):
        note += " This is the problem of Li et al. (2023), so their figures stand beside ours."
    smoothed = [(_SMOOTHED, summary["smoothed"])] if assessment.smoothed else []
    scores = [(OUR_NAME, summary), *smoothed, *summary.get("own_filters", {}).items()]
    page.add("Result", note, rows=figures_abreast(scores), is_half_width=True)


def _errors_by_filter(ours: Assessment) -> list[tuple[str, Errors]]:
    estimators = (OUR_NAME, ours), *_others(ours)
    return [(name, a.errors) for name, a in estimators if a.errors and len(a.errors.days)]


def _add_errors(page: Page, ours: Assessment) -> None:
    scored, bound = _errors_by_filter(ours), None
    if not (scored and ours.errors and ours.results.truth):
        return
    if ours.summary.get("paper") and ours.bound_sigmas is not None:
        solutions = ours.results.solutions
        bound = ours.errors.days, ours.bound_sigmas[solutions.cycles[solutions.has_states]]
    note = (
        f"The error is the estimate less the truth of {_STATES[ours.results.truth.which]}, in 3D."
    )
    charts = solution_plots.error_sizes(scored, bound)
    page.add("Errors", note, charts, columns=1, is_half_width=True)


def _add_consistency(page: Page, ours: Assessment) -> None:
    charts = []
    if scored := _errors_by_filter(ours):
        charts.append(consistency_plots.nees_over_time(scored))
    if nis := consistency_plots.nis_over_time(ours.results.solutions):
        charts.append(nis)
    if charts:
        note = (
            "A filter whose covariance is right stays in the band 95 % of the time. Above the band "
            "it is too sure of itself, and below the band it is cautious."
        )
        page.add("Consistency", note, charts)


def _add_rtn(page: Page, ours: Solutions, assessed: Assessment, name: str = "") -> None:
    """The axes come from our own filter's orbit, since another may give only the relative state."""
    solutions, truth, errors = assessed.results.solutions, assessed.results.truth, assessed.errors
    epochs_ns, prefix = solutions.state_epochs_ns, f"{name}: " if name else ""
    orbit = ours.states["absolute"][np.searchsorted(ours.state_epochs_ns[:-1], epochs_ns)]
    if truth and errors and len(errors.days):
        rows = np.isfinite(truth.states[:, 0])
        covariances = solutions.covariances(truth.which)[rows]
        charts = solution_plots.in_rtn(errors.days, orbit[rows], covariances, errors.errors)
        note = f"{_RTN_NOTE} Where errors run off the scale, double-click to see them."
        page.add(f"{prefix}Errors and sigmas in RTN", note, charts, columns=3, is_folded=bool(name))
    elif len(orbit):
        days = (epochs_ns - ours.first_epoch_ns) / DAY_NS
        charts = solution_plots.in_rtn(days, orbit, solutions.covariances("relative"))
        note = f"These are the sigmas of the relative state. {_RTN_NOTE}"
        page.add(f"{prefix}Sigmas in RTN", note, charts)


def _add_residuals(page: Page, results: Outcome) -> None:
    if len(results.solutions.innovations):
        note = (
            "A residual is the measurement less its prediction, before the update. Where a link "
            "has several ranges in a cycle, it is that of their mean. The band is three times the "
            "sigma that the filter usually expected at the time; just after a gap it expects more. "
            "Thinning keeps the largest residuals, so the table gives their true share."
        )
        charts, rows = health_plots.residuals(results.solutions)
        page.add("Residuals by link", note, charts, rows)
    if results.unused:
        note = f"Each of them is listed in {OBSERVATIONS}."
        page.add("Observations that were not used", note, rows=unused_rows(results.unused))


def _add_learned(page: Page, assessment: Assessment) -> None:
    learned, flown = assessment.summary["learned"], assessment.results.simulation
    if not learned:
        return
    noises, constants = learned_rows(learned, true_sizes(flown.scenario) if flown else {})
    note = (
        "Each is a sigma at the end of the flight. It starts as configured and follows the data, "
        "and one whose error is absent shrinks. The ratio is of the learned to the configured."
    )
    if flown:
        note += " A true size is the usual one, about which the truth may vary."
    page.add("Learned noise", note, rows=noises)
    if learned["constants"]:
        note = (
            "Each is given with one sigma, at the end of the flight. One that has kept its "
            "configured sigma is one that the data do not show."
        )
        page.add("Learned constants", note, rows=constants)


def _add_parameters(page: Page, assessment: Assessment) -> None:
    estimates, truths = assessment.results.estimates, assessment.true_parameters
    days = (estimates.epochs_ns - assessment.results.solutions.first_epoch_ns) / DAY_NS
    sections = parameter_plots.estimated_parameters(days, estimates, truths)
    errors = assessment.errors
    if errors and len(errors.days) and (chart := parameter_plots.served_time_error(errors)):
        sections.setdefault(parameter_plots.CLOCKS, []).append(chart)
    for section in parameter_plots.SECTIONS:
        if section in sections:
            note = f"{section.note} {section.truth_note}" if truths else section.note
            page.add(section.title, note, sections[section], columns=3, is_folded=section.is_folded)


def _add_orbits(page: Page, results: Outcome) -> None:
    solutions, flown, name = results.solutions, results.simulation, results.object_name
    if flown:
        source, moon = "true", flown.world.moon
        days = world_plots.world_days(flown.scenario, flown.world)
        chief, deputy = (flown.world.orbits[key].states for key in ("dro_a", "dro_b"))
    elif len(solutions.states):
        source, moon = "estimated", moon_states(solutions.state_epochs_ns)
        days = (solutions.state_epochs_ns - solutions.first_epoch_ns) / DAY_NS
        deputy = solutions.states["absolute"]
        chief = deputy - solutions.states["relative"]
    else:
        return
    warmup = " They include the warm-up." if days[0] < 0 else ""
    note = (
        f"These are the {source} orbits in the Earth-Moon rotating frame, centred on the Moon."
        f"{warmup} All three views have one scale."
    )
    charts = orbit_plots.rotating_frame(moon, [("DRO-A", chief), (name, deputy)])
    page.add("Orbits", note, charts, columns=3)
    note = f"This is the {source} path of {name} about DRO-A, in the same axes and to one scale."
    charts = orbit_plots.relative_orbit(moon, chief, name, deputy)
    page.add("Relative orbit", note, charts, columns=3)
    note = "The separation is DRO-B less DRO-A, in the axes of DRO-A's geocentric orbit."
    note += " Negative days are the warm-up." if days[0] < 0 else ""
    charts = [
        orbit_plots.separation(days, chief, deputy),
        orbit_plots.moon_distance(days, moon, name, deputy),
    ]
    page.add("Distances", note, charts)


def _add_world(page: Page, flown: Simulation, chief_estimates: list[bytes]) -> None:
    scenario, world = flown.scenario, flown.world
    if world.keeping:
        page.add(
            "Station keeping",
            "These are the burns as ordered, without their errors.",
            rows=world_plots.keeping_rows(world),
        )
    note = f"The beam is {scenario.link.beam_width_deg:g} degrees wide."
    page.add("Link visibility", note, world_plots.visibility(scenario, world), columns=1)
    if chief_estimates:
        estimates = np.frombuffer(b"".join(chief_estimates), ESTIMATE)
        note = "These are the errors of DRO-A's own LiAISON solution, which it sends to DRO-B."
        page.add("DRO-A and the LEO", note, world_plots.chief_errors(scenario, world, estimates))


def _add_history(page: Page, results: Outcome, summary: Mapping[str, Any]) -> None:
    solutions, events, flown = results.solutions, results.telemetry.events, results.simulation
    if len(solutions.cycles):
        lanes = health_plots.timeline(solutions, events)
        lanes += world_plots.injected_faults(flown.scenario, flown.world) if flown else []
        page.add("Timeline", "", [Chart("Modes and events", lanes)])
    if summary["messages"]["fates"]:
        note = "This is what became of each frame. A mark says that a link has no data for a cycle."
        page.add("Messages", note, rows=message_rows(summary["messages"]))
    telemetry = results.telemetry
    add_history(page, telemetry.stamped_events, telemetry.node_commands, solutions.first_epoch_ns)

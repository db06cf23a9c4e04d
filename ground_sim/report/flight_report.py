"""The report on one flight. It shows as much as the results have: errors, and a simulated world."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ground_sim.analysis.assessment import Assessment
from ground_sim.environment.timescales import DAY_NS, format_epoch, format_epochs
from ground_sim.nodes.chief import ESTIMATE
from ground_sim.report import health_plots, orbit_plots, solution_plots, world_plots
from ground_sim.report.charts.chart import Chart
from ground_sim.report.page import Page
from ground_sim.report.rows import (
    SCORING_NOTE,
    figure_rows,
    message_rows,
    setting_rows,
    verdict_lines,
)
from ground_sim.results.outcome import Results, Simulation
from ground_sim.scenario.keys import values_by_key

_LISTED_EVENTS = 500
_RTN_NOTE = "The axes are those of DRO-B's geocentric orbit, so radial is nearly along the links."


def flight_page(assessment: Assessment) -> Page:
    results, summary = assessment.results, assessment.summary
    flown = results.simulation
    page = Page(results.title, _subtitle(results), results.warnings, verdict_lines(summary))
    note = SCORING_NOTE if assessment.errors else ""
    if flown:
        note += f" Converged means under {flown.scenario.converged_below_m:g} m from then on."
    page.add("Result", note, rows=figure_rows(summary))
    _add_errors(page, assessment)
    _add_residuals(page, results)
    _add_states(page, assessment)
    _add_orbits(page, results)
    if flown:
        _add_world(page, flown, results.telemetry.chief_estimates)
    _add_history(page, results, summary)
    page.add_origin(summary)
    if settings := values_by_key(flown.scenario) if flown else summary.get("settings"):
        page.add("Settings", rows=setting_rows(settings), is_folded=True)
    return page


def _subtitle(results: Results) -> str:
    took = f"The {results.about['filter']} filter"
    if results.simulation:
        scenario = results.simulation.scenario
        days = f"{scenario.days:g} days after {scenario.warmup_days:g} of warm-up"
        start = f"Day 0 is {format_epoch(scenario.first_epoch_ns)} UTC."
        return f"{scenario.description} {took}, seed {scenario.seed}, {days}. {start}"
    first, last = (format_epoch(int(results.solutions.epochs_ns[end])) for end in (0, -1))
    return f"{took}, from {first} to {last} UTC."


def _add_errors(page: Page, assessment: Assessment) -> None:
    solutions, truth = assessment.results.solutions, assessment.results.truth
    errors, orbit = assessment.errors, solutions.states["absolute"]
    if not (truth and errors and len(errors.days)):
        if len(orbit):
            days = (solutions.state_epochs_ns - solutions.first_epoch_ns) / DAY_NS
            charts = solution_plots.in_rtn(days, orbit, solutions.covariances("relative"))
            note = f"Of the relative state. There is no truth to give errors. {_RTN_NOTE}"
            page.add("Sigmas in RTN", note, charts)
        return
    whose = "the relative state" if truth.which == "relative" else "DRO-B's own state"
    note, bound = f"Estimate less truth of {whose}, in 3D.", assessment.bound_sigmas
    if bound is not None:
        bound = bound[solutions.cycles[solutions.has_states]]
        note += (
            " The bound is for differenced ranges with everything but the relative state known, "
            "so no filter reaches it where forces or clocks are uncertain."
        )
    page.add("Errors", note, solution_plots.error_sizes({"dronav": errors}, bound))
    rows = np.isfinite(truth.states[:, 0])
    covariances = solutions.covariances(truth.which)[rows]
    charts = solution_plots.in_rtn(errors.days, orbit[rows], covariances, errors.errors)
    note = f"{_RTN_NOTE} Where the first errors run off the scale, double-click to see them."
    page.add("Errors and sigmas in RTN", note, charts, columns=3)


def _add_residuals(page: Page, results: Results) -> None:
    if len(results.solutions.innovations):
        note = (
            "Measured less predicted, before the update. The scale is linear within about a sigma "
            "and logarithmic beyond. The figures are of those that were used."
        )
        if gated := results.telemetry.status.get("ranges", {}).get("gated"):
            note += (
                f" In all, {gated} ranges were gated. Where a link has several in a cycle, the "
                "residual is of their mean, and those that were left out of it are not drawn."
            )
        page.add("Residuals by link", note, *health_plots.residuals(results.solutions))


def _add_states(page: Page, assessment: Assessment) -> None:
    solutions, estimates = assessment.results.solutions, assessment.results.estimates
    days = (estimates.epochs_ns - solutions.first_epoch_ns) / DAY_NS
    sections = solution_plots.estimated_states(days, estimates.values, estimates.sigmas)
    errors, truth = assessment.errors, assessment.results.truth
    if truth and errors and errors.clock_errors_s is not None and len(errors.days):
        sigmas_s = solutions.clocks["sigma_s"][np.isfinite(truth.states[:, 0])]
        chart = solution_plots.clock_error(errors.days, errors.clock_errors_s, sigmas_s)
        sections.setdefault("clocks", []).append(chart)
    for name in sorted(sections, key=solution_plots.STATE_SECTIONS.index):
        page.add(f"Estimated {name}", "With 3-sigma bands.", sections[name], columns=3)


def _add_orbits(page: Page, results: Results) -> None:
    solutions, flown = results.solutions, results.simulation
    if flown:
        source, epochs_ns, first_ns = "True", flown.world.epochs_ns, flown.scenario.first_epoch_ns
        chief, deputy = (flown.world.orbits[key].states for key in ("dro_a", "dro_b"))
    elif len(solutions.states):
        source, epochs_ns, first_ns = (
            "Estimated",
            solutions.state_epochs_ns,
            solutions.first_epoch_ns,
        )
        deputy = solutions.states["absolute"]
        chief = deputy - solutions.states["relative"]
    else:
        return
    note = f"{source} orbits in the Earth-Moon rotating frame, centred on the Moon."
    orbits = {"DRO-A": chief, results.object_name: deputy}
    page.add("Orbits", note, orbit_plots.rotating_frame(epochs_ns, orbits), columns=3)
    note = "DRO-B less DRO-A, in the axes of DRO-A's geocentric orbit."
    note += " Negative days are the warm-up." if epochs_ns[0] < first_ns else ""
    days = (epochs_ns - first_ns) / DAY_NS
    page.add("Separation", note, [orbit_plots.separation(days, chief, deputy)])


def _add_world(page: Page, flown: Simulation, chief_estimates: list[bytes]) -> None:
    scenario, world = flown.scenario, flown.world
    note = f"The beam is {scenario.link.beam_width_deg:g} degrees wide."
    page.add("Link visibility", note, world_plots.visibility(scenario, world), columns=1)
    if chief_estimates:
        estimates = np.frombuffer(b"".join(chief_estimates), ESTIMATE)
        note = "DRO-A's own LiAISON solution, which DRO-B is sent."
        page.add("DRO-A and the LEO", note, world_plots.chief_errors(scenario, world, estimates))


def _add_history(page: Page, results: Results, summary: Mapping[str, Any]) -> None:
    solutions, events, flown = results.solutions, results.telemetry.events, results.simulation
    if len(solutions.cycles):
        lanes = health_plots.timeline(solutions, events)
        lanes += world_plots.injected_faults(flown.scenario, flown.world) if flown else []
        page.add("Timeline", "", [Chart("Modes and events", lanes)])
    if summary["messages"]["fates"]:
        note = "A mark says that a link has nothing for a cycle."
        page.add("Messages", note, rows=message_rows(summary["messages"]))
    if listed := events[:_LISTED_EVENTS]:
        epochs_ns = np.array([each.epoch_ns for each in listed])
        days = (epochs_ns - solutions.first_epoch_ns) / DAY_NS
        rows = [
            [f"{day:.4f}", epoch, each.name, each.detail]
            for day, epoch, each in zip(days, format_epochs(epochs_ns), listed, strict=True)
        ]
        note = f"The first {len(rows)} of {len(events)}." if len(rows) < len(events) else ""
        page.add("Events", note, rows=[["Day", "UTC", "Event", "Detail"], *rows])

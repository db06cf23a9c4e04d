"""The report on an error budget, and the tables that the terminal shows of one."""

from collections.abc import Mapping
from typing import Any

from ground_sim.analysis.budget.expectation import Budget
from ground_sim.analysis.budget.ledger import Source
from ground_sim.report.charts.chart import BLACK, BLUE, ORANGE, Bars, Chart, Line, nth_colour
from ground_sim.report.flight_report import span_of
from ground_sim.report.page import Page
from ground_sim.report.rows import SPREAD, Rows, setting_rows, verdict_lines
from ground_sim.sim.scenario.keys import values_by_key
from ground_sim.sim.scenario.schema import Scenario

# Each source's title, and what it holds.
_SOURCES = {
    Source.RANGE_NOISE: ("Range noise", "white and lasting, on every link, after the warm-up"),
    Source.DRO_A_CLOCK: ("DRO-A's clock", "its offset, drift and noise"),
    Source.DRO_B_CLOCK: ("DRO-B's clock", "its offset, drift and noise"),
    Source.LEO_CLOCK: ("The LEO's clock", "its offset, drift, noise and steering"),
    Source.DELAYS: ("Delays", "of the hardware, both fixed and varying"),
    Source.ANTENNAS: ("Antennas", "their offsets, less what the filters are told of them"),
    Source.RADIATION: ("Radiation forces", "each DRO's Cr, or its shape"),
    Source.OTHER_FORCES: (
        "Other forces",
        "each DRO's thermal recoil and random accelerations, and any planets left out",
    ),
    Source.BURNS: ("Burns", "their errors, and the whole of any that is not announced"),
    Source.UNLOADINGS: ("Unloadings", "the impulses from unloading the reaction wheels"),
    Source.DRO_A_ORBIT: ("DRO-A's orbit", "its first guess, and the range noise of the warm-up"),
    Source.LEO_ORBIT: ("The LEO's orbit", "its first guess, and its air density, Cr and tides"),
    Source.GNSS: ("GNSS", "the noise and bias of the fixes"),
    Source.RELATIVITY: ("Relativity", "on clocks, signals and orbits, where it is left out"),
    Source.FIRST_GUESS: ("First guess", "of the relative state"),
}
_LEAST_DRAWN_SHARE = 1e-3
_SHARE_LABEL = "Share of the mean square error (%)"


def expected_rows(summary: Mapping[str, Any]) -> Rows:
    return [
        ["", "Error to expect", "The filter's sigma"],
        ["Position RMS (m)", summary["position_rms_m"], summary["position_sigma_rms_m"]],
        *(
            [label, summary[quantity][statistic], ""]
            for (quantity, statistic), label in SPREAD.items()
            if statistic in summary[quantity]
        ),
        ["Velocity RMS (m/s)", summary["velocity_rms_m_s"], summary["velocity_sigma_rms_m_s"]],
    ]


def source_rows(summary: Mapping[str, Any]) -> Rows:
    """List the sources of error that the scenario has, largest first."""
    rows = [
        [title, each["position_rms_m"], f"{each['share']:.1%}", content]
        for each in summary["sources"]
        for title, content in [_SOURCES[each["name"]]]
        if each["position_rms_m"]
    ]
    return [["Source", "Position (m)", "Share", "What it is"], *rows]


def budget_page(scenario: Scenario, budget: Budget, summary: Mapping[str, Any]) -> Page:
    subtitle = f"{scenario.description} The {scenario.filter.name} filter flies {span_of(scenario)}"
    title = f"Error budget of {scenario.name}"
    page = Page(title, subtitle, summary["warnings"], verdict_lines(summary))
    note = (
        "These are 3D errors of the relative state over the last quarter of the days, as an RMS "
        "over all possible seeds. They come from a linear covariance analysis."
    )
    page.add("Result", " ".join([note, *budget.notes]), rows=expected_rows(summary))

    ranked = {Source(each["name"]): each["share"] for each in summary["sources"]}
    shares = {_SOURCES[key][0]: 100.0 * share for key, share in ranked.items() if share}
    bars = Chart("Sources", [Bars("Share", [*shares], [*shares.values()])], _SHARE_LABEL)
    note = "A source's metres are the error that it would make alone. Their squares add up."
    page.add("What limits the accuracy", note, [bars], source_rows(summary))

    charts = [
        Chart(
            title,
            [
                Line("Error to expect", budget.days, error, colour=BLUE),
                Line("The filter's sigma", budget.days, sigma, "dashed", colour=ORANGE),
            ],
            log_y=True,
        )
        for title, error, sigma in (
            ("Position (m)", budget.position_m, budget.sigma_m),
            ("Velocity (m/s)", budget.velocity_m_s, budget.sigma_m_s),
        )
    ]
    page.add("Over time", "A filter whose sigma is under the error is too sure of itself.", charts)
    note = f"A source is drawn if it ever has {_LEAST_DRAWN_SHARE:.1%} of the mean square error."
    page.add("Each source over time", note, _source_charts(budget, list(ranked)))
    page.add_origin(summary)
    page.add("Settings", rows=setting_rows(values_by_key(scenario)), is_folded=True)
    return page


def _source_charts(budget: Budget, ranked: list[Source]) -> list[Chart]:
    days, whole_m = budget.days, budget.position_m
    sizes, shares = [Line("All", days, whole_m, "dashed", colour=BLACK)], list[Line]()
    for source in ranked:
        title, part_m = _SOURCES[source][0], budget.sources_m[source]
        if (share := (part_m / whole_m) ** 2).max() >= _LEAST_DRAWN_SHARE:
            sizes.append(Line(title, days, part_m, colour=nth_colour(len(shares))))
            shares.append(Line(title, days, 100.0 * share))
    shown_m = _LEAST_DRAWN_SHARE**0.5 * whole_m.min(), 2.0 * whole_m.max()
    return [
        Chart("Position (m)", sizes, log_y=True, y_range=shown_m, height_px=340),
        Chart(_SHARE_LABEL, shares, height_px=340),
    ]

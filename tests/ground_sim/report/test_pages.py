"""Every kind of page, in a real browser."""

import hashlib
import re
from dataclasses import replace

import numpy as np
import pytest

from ground_sim.analysis.results.stored import load
from ground_sim.report.charts.chart import Band, Bars, Chart, Dots, Lane, Line
from ground_sim.report.compare.comparison import compare
from ground_sim.report.page import Page
from hil.workload import make_workload
from tests.browser import (
    assert_readable,
    await_charts,
    chart,
    headings,
    label_faults,
    opened,
    resize,
    traces,
)
from tests.ground_sim.report.conftest import MARKUP, MARKUP_NAME
from tests.programs import dronav, summary
from tests.recordings import MadeUpFlight
from tests.reference import DATA

X_RANGE = "(chart) => chart.layout.xaxis.range"
PIXELS_PER_UNIT = """(charts) => charts.map(({ _fullLayout: { xaxis, yaxis } }) =>
    [xaxis, yaxis].map((axis) => axis._length / (axis.range[1] - axis.range[0])))"""


def assert_no_markup(tab):
    assert tab.locator("main img, main b, svg a, tspan[style*=bold]").count() == 0


def test_a_run_shows_its_verdict_first_and_what_made_it_last(browser, folders):
    with opened(browser, folders["run"] / "report.html") as tab:
        assert tab.title() == f"dronav run: {MARKUP}"
        assert tab.locator("h1 + .verdict").inner_text().startswith("Trusted")
        assert tab.locator(".verdict + p").inner_text().startswith(MARKUP)
        assert headings(tab)[:13] == [
            *("Result", "Errors", "Errors and sigmas in RTN", "Smoothed: Errors and sigmas in RTN"),
            *("Consistency", "Residuals by link", "Observations that were not used"),
            *("Estimated clocks", "Estimated radiation pressure and drag"),
            *("Estimated empirical accelerations", "Estimated delays and biases"),
            *("Orbits", "Relative orbit"),
        ]
        residuals = {name: y for name, _, y in traces(chart(tab, "LEO to DRO-B (m)"))}
        row = tab.locator("tr", has_text="LEO to DRO-B").first.locator("td").all_inner_texts()
        assert len(residuals["gated"]) == len(residuals["gated, off the scale"]) == int(row[2]) > 0
        assert -3 < np.median(residuals["3 sigma"]) < -1.5  # The ranges have 0.5 m of noise.
        nees = {name: y for name, _, y in traces(chart(tab, "NEES"))}
        assert nees["dronav"] == pytest.approx(load(folders["run"]).solution["nees"], rel=1e-4)
        assert nees["Chi-square, 95 %"] == pytest.approx([1.237] * 2, abs=1e-3)
        assert "Truth" in [name for name, _, _ in traces(chart(tab, "DRO-B Cr"))]
        assert not re.search("Cramer|Paper|wander|push", tab.locator("main").inner_text())

        scenario = folders["run"].parent / f"{MARKUP_NAME}.toml"
        origin = tab.locator("details", has_text="What made it").inner_text()
        assert f"{scenario}\nSHA-256 {hashlib.sha256(scenario.read_bytes()).hexdigest()}" in origin
        assert summary(folders["run"])["made_by"]["command"] in origin
        assert_no_markup(tab)
        assert_readable(tab)


@pytest.mark.parametrize(
    ("kind", "section"), [("navigate", "Errors and sigmas in RTN"), ("replay", "Sigmas in RTN")]
)
def test_a_flight_with_no_world_shows_the_orbit_that_it_estimated(browser, folders, kind, section):
    with opened(browser, folders[kind] / "report.html") as tab:
        assert {section, "Residuals by link", "What made it"} <= set(headings(tab))
        assert (MARKUP if kind == "navigate" else MARKUP_NAME) in tab.locator("h1").inner_text()
        _, x, y = traces(chart(tab, "y, along the Moon's motion (1000 km)"))[1]
        # The pair starts 70,000 km from the Moon towards the Earth, and circles it backwards.
        assert (x[0], y[0]) == pytest.approx((-70, 1), abs=3)
        assert y[-1] > y[0]
        _, x, y = traces(chart(tab, "y, along the Moon's motion (km)"))[0]
        _, _, z = traces(chart(tab, "z, north (km)"))[0]
        separation_km = summary(folders["plain"])["separation_m"][0] / 1e3
        assert np.linalg.norm([x[-1], y[-1], z[-1]]) == pytest.approx(separation_km, abs=2)
        for section in ("Orbits", "Relative orbit"):
            heading = tab.get_by_role("heading", name=section, exact=True)
            views = tab.locator("details", has=heading).locator(".chart")
            scales = np.ravel(views.evaluate_all(PIXELS_PER_UNIT))
            assert scales == pytest.approx([scales[0]] * 6, rel=0.01)
        assert_no_markup(tab)
        assert_readable(tab)


def test_a_sweep_is_plotted_against_each_of_its_parameters(browser, folders):
    found_m = {
        tuple(p["swept"].values()): p["position_rms_m"] for p in summary(folders["sweep"])["points"]
    }
    with opened(browser, folders["sweep"] / "report.html") as tab:
        by_sigma, by_filter = (
            tab.locator("details", has_text=f"Against {key}").locator(".chart").first
            for key in ("link.range_sigma_m", "filter.name")
        )
        name, x, y = traces(by_sigma)[0]
        assert (name, x) == ("filter.name=joint", [0.5, 1, 2])
        assert y == pytest.approx([found_m[sigma_m, "joint"] for sigma_m in x])
        assert by_filter.locator(".xtick").all_text_contents() == ["joint", "differential"]
        assert traces(by_filter)[0][2] == pytest.approx(
            [found_m[2, "joint"], found_m[2, "differential"]]
        )

        tab.locator("details:not([open]) summary").first.click()
        await_charts(tab)
        assert chart(tab, "NEES").locator(".trace").count() == 3
        assert_no_markup(tab)
        assert_readable(tab)


def test_a_profile_shows_its_deadline_even_when_far_from_it(browser, tmp_path):
    (state := tmp_path / MARKUP_NAME).mkdir()
    MadeUpFlight(make_workload("differential", 20), state, period_ns=4e6).fly(20, late_ns=5000)
    dronav("profile", state, "--out", tmp_path / "out")
    with opened(browser, tmp_path / "out/report.html") as tab:
        verdict = "Every cycle met its deadline of 4,000 µs, with a margin of at least 3,991 µs."
        assert tab.locator(".trusted").inner_text() == verdict
        times = chart(tab, "From due to done (µs)")
        assert set(traces(times)[0][2]) == {5 + 4}
        deadline, area = (
            times.locator(s).bounding_box() for s in (".shapelayer path >> nth=0", ".nsewdrag")
        )
        assert area["y"] < deadline["y"] < area["y"] + 0.2 * area["height"]
        assert_no_markup(tab)
        assert_readable(tab)


def test_a_comparison_overlays_every_kind(browser, folders, tmp_path):
    compared = compare([*folders.values(), DATA / "format-1/campaign"], tmp_path)["compared"]
    with opened(browser, tmp_path / "report.html") as tab:
        names = [each["name"] for each in compared]
        legend = tab.locator(".legend").first.locator("button").all_inner_texts()
        assert len(names) == 11
        assert sorted(legend) == sorted([*names, "Consistent NEES"])
        assert len(traces(chart(tab, "Position error (m)"))) == 10  # The replay has no truth.
        assert (
            "campaign: 1 of 1 runs were flown by a release" in tab.locator(".doubted").inner_text()
        )
        assert_no_markup(tab)
        assert_readable(tab)


@pytest.fixture(scope="module")
def explored(browser, tmp_path_factory):
    page = Page("", "")
    charts = [
        Chart(
            "Line", [Line(MARKUP, [0, 25, 50], [1, 1.5, 1]), Band("Band", [0, 50], [0, 0], [2, 2])]
        ),
        Chart("Dots", [Dots("Dots", [0, 25, 50], [-9e3, 0.25, 9e3], "disc")]),
        Chart("Labels", [Dots(MARKUP, [0], [0], "disc", [MARKUP])], MARKUP, x_names=["<b>&lt;"]),
        Chart(
            "Bars",
            [
                Bars(MARKUP, [MARKUP, "<i>1</i>"], [2, 1]),
            ],
            "Size",
        ),
        Chart("Lanes", [Lane("<u>a</u>", [20], [30])]),
    ]
    page.add(MARKUP, MARKUP, charts, [[MARKUP], [MARKUP]])
    page.write(path := tmp_path_factory.mktemp("page") / "report.html")
    with opened(browser, path) as tab:
        yield tab


def place(chart, across=0.5, down=0.5):
    chart.scroll_into_view_if_needed()
    box = chart.locator(".nsewdrag").bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def hovered(tab, title, down=0.5):
    tab.mouse.move(*place(chart(tab, title), down=down), steps=2)
    label = chart(tab, title).locator(".hoverlayer > g:has(text)").first
    label.wait_for()
    return label.text_content()


def test_hovering_gives_names_and_values_as_they_are(explored):
    assert f"{MARKUP} : 1.5" in hovered(explored, "Line")
    assert "(25, 0.25)" in hovered(explored, "Dots")
    assert MARKUP in hovered(explored, "Labels")
    assert f"{MARKUP}: 2" in hovered(explored, "Bars", down=0.25)
    assert "20 to 30" in hovered(explored, "Lanes")


def test_text_in_charts_and_tables_stays_text(explored):
    assert explored.locator("h2, details p, th, td, .xtitle").all_text_contents().count(MARKUP) == 5
    assert chart(explored, "Labels").locator(".xtick").all_text_contents() == ["<b>&lt;"]
    assert chart(explored, "Bars").locator(".ytick").last.text_content() == "<i>1</i>"
    assert chart(explored, "Lanes").locator(".ytick").all_text_contents() == ["<u>a</u>"]
    assert_no_markup(explored)


def test_charts_of_one_time_axis_zoom_together_and_come_back(explored):
    line, dots, bars = (chart(explored, title) for title in ("Line", "Dots", "Bars"))
    unlinked = bars.evaluate(X_RANGE)
    explored.mouse.move(*place(line, 0.2))
    explored.mouse.down()
    explored.mouse.move(*place(line, 0.4), steps=3)
    explored.mouse.up()
    explored.wait_for_function("(c) => c.layout.xaxis.range[1] < 30", arg=dots.element_handle())
    assert dots.evaluate(X_RANGE) == line.evaluate(X_RANGE) == pytest.approx([10, 20], abs=0.3)
    assert bars.evaluate(X_RANGE) == unlinked

    dots.dblclick()
    explored.wait_for_function("(c) => c.layout.xaxis.range[1] > 49", arg=line.element_handle())


def test_a_legend_hides_and_shows_its_marks(explored):
    for count in (2, 3):
        explored.locator(".legend button").first.click()
        assert chart(explored, "Line").locator(".trace").count() == count


def test_awkward_axes_are_readable_at_any_width_and_zoom(browser, tmp_path):
    names = [f"filter.process_noise_m_s2={n}e-10, link.range_sigma_m={n}" for n in range(40)]
    spans = [(1e-7, 1e-3), (1e-30, 1e30), (4, 5), (0.9, 11), (1e6, 1e6 + 0.01), (2e-9, 3e-9)]
    charts = [
        Chart(f"{ends} {is_log}", [Line("", ends, ends)], "x", log_x=is_log, log_y=is_log)
        for ends in spans
        for is_log in (False, True)
    ]
    charts += [Chart("", [Line("", [0, 1], [0, 1])], x_names=names[:n]) for n in (3, 12, 40)]
    charts.append(Chart("Rows", [Bars("", names[:5], [1, 2, 3, 4, 5e4])], ""))
    page = Page("", "")
    page.add("", "", [replace(each, zooms_alone=True) for each in charts], columns=3)
    page.write(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as tab:
        assert_readable(tab)
        small = chart(tab, "(1e-07, 0.001) True")
        numbers = small.locator(".ytick").all_text_contents()
        assert [each.replace("\N{MINUS SIGN}", "-") for each in numbers] == [
            *("1e-7", "1e-6", "1e-5", "1e-4", "1e-3")
        ]
        resize(tab, 720)
        small.evaluate("(chart) => Plotly.relayout(chart, {'yaxis.range': [-5.01, -5]})")
        await_charts(tab)
        assert label_faults(tab) == []

        crowded = "{'yaxis.tickvals': [9.9e-6, 9.901e-6], 'yaxis.ticktext': ['0.1', '1e-7']}"
        small.evaluate(f"(chart) => Plotly.update(chart, {{}}, {crowded})")
        assert len(label_faults(tab)) == 2  # The check itself sees overprints and mixed notations.

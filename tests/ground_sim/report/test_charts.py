"""What the charts hold, and the size of the largest pages. No browser is needed."""

import base64
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ground_sim.analysis.assessment import Assessment
from ground_sim.analysis.pooling import PooledSeries, pooled, without_series
from ground_sim.analysis.results.estimates import OtherStates
from ground_sim.analysis.results.outcome import Outcome
from ground_sim.analysis.results.output import read_json
from ground_sim.report import campaign_plots
from ground_sim.report.campaign_report import campaign_page
from ground_sim.report.charts.chart import Band, Chart, Dots, Line
from ground_sim.report.charts.thinning import joined_spans, kept_rows
from ground_sim.report.flight_report import flight_page
from ground_sim.report.page import Page
from ground_sim.report.parameter_plots import estimated_parameters
from ground_sim.report.solution_plots import in_rtn
from ground_sim.report.world_plots import keeping_rows
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.orbits import Orbit
from tests.flights import fly_scenario
from tests.programs import summary
from tests.reference import DATA


def written(page, tmp_path):
    page.write(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 10e6
    return (tmp_path / "report.html").read_text()


def heights(html):
    figures = map(json.loads, re.findall('<script type="application/json">(.*?)</script>', html))
    packed = (trace["y"]["bdata"] for figure in figures for trace in figure["data"])
    return [np.frombuffer(base64.b64decode(each), "<f4") for each in packed]


@given(st.integers(2, 5000), st.integers(8, 300), st.booleans(), st.integers(0, 2**32))
def test_thinning_keeps_the_ends_the_peaks_and_a_break(count, most, is_scatter, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=count)
    values[random.integers(count)] = np.nan
    rows = kept_rows(values, most, is_scatter)
    assert len(rows) <= most
    assert (np.diff(rows) > 0).all()
    assert {0, count - 1, np.nanargmin(values), np.nanargmax(values)} <= set(rows)
    assert is_scatter or np.isnan(values[rows]).any()


def test_a_thinned_scatter_keeps_its_middle():
    values = np.random.default_rng(1).normal(size=500_000)
    assert (np.abs(values[kept_rows(values, 2400, is_scatter=True)]) < 1).mean() > 0.4


def test_spans_are_joined_across_their_shortest_gaps():
    starts, stops = joined_spans(np.array([0, 2, 10, 13, 30.0]), np.array([1, 3, 11, 14, 30.0]), 3)
    assert (starts.tolist(), stops.tolist()) == ([0, 10, 30], [3, 14, 30])


def test_many_long_series_fit_a_page_with_every_lone_peak(tmp_path):
    days, values = np.linspace(0, 50, 72_001), np.random.default_rng(2).normal(size=72_001)
    peaks = np.arange(777, 72_000, 1501)
    values[peaks] = 1000.0 * (-1.0) ** peaks + np.arange(len(peaks))
    marks = Line("", days, values), Dots("", days, values), Band("", days, values, values)
    page = Page("", "")
    page.add("", "", [Chart("", marks)] * 40)
    html = written(page, tmp_path)
    assert all(set(values[peaks]) <= set(kept) for kept in heights(html))
    assert "Thinned, with peaks kept" in html
    assert "Licensed under the MIT license" in html


def test_a_page_of_endless_text_is_cut_short_and_says_so(tmp_path):
    page = Page("", "", ["w" * 300] * 50_000, ["NOT TRUSTED.", *["d" * 300] * 50_000])
    page.add("", rows=[["a", "b"], *[["<" * 500, 1.0]] * 50_000])
    html = written(page, tmp_path)
    assert html.count("And 49970 more") == 2
    assert re.search(r"These are the first \d+ of 50000 rows", html)


def test_the_largest_campaign_fits_and_lists_its_failure_first(tmp_path):
    run = read_json(DATA / "format-1/campaign/runs/point-0-seed-1.json")
    run["series"] = {name: np.resize(each, 481).tolist() for name, each in run["series"].items()}
    figures = pooled([without_series(run)])
    (series := PooledSeries()).add(run)
    swept = [{"a": n // 100, "b": n // 10 % 10, "c": str(n % 10)} for n in range(1000)]
    points = [figures | {"label": 8 * str(each), "swept": each} for each in swept]
    listed = {"point": points[0]["label"], "seed": 1, "trusted": True, "repeat": "again"}
    results = [*[listed] * 99_999, {"point": "last", "seed": 1, "error": "lost", "repeat": "again"}]
    whole = figures | {"points": points, "results": results}
    page = campaign_page(whole, [load_scenario("near", {})] * 1000, [[run]] * 1000, [series] * 1000)
    page.write(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 10e6
    assert "<td>last</td>" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("values", "names", "is_log"),
    [
        ([1, 2, 4], [], False),
        ([1e-9, 1e-8, 1e-6], [], True),
        ([0, 1, 1000], [], False),
        ([True, False], ["true", "false"], False),
        ([[1, 2], [3, 4], None], ["[1, 2]", "[3, 4]", "-"], False),
    ],
)
def test_a_swept_value_is_a_number_or_else_a_category(values, names, is_log):
    points = [{"swept": {"key": v}, "trusted": v != 2, "position_rms_m": 5.0} for v in values]
    (chart,) = campaign_plots.against(
        "key", points, [[{"position_rms_m": 4.0}, {"error": ""}]] * len(points)
    )
    assert (chart.x_label, chart.x_names, chart.log_x) == ("key", names, is_log)
    assert chart.marks[0].x.tolist() == (list(range(len(names))) or values)
    assert chart.marks[1].y[::2].tolist() == [4.0] * len(values)
    assert [mark.x.tolist() for mark in chart.marks[2:]] == ([[2]] if 2 in values else [])


def test_errors_and_sigmas_are_turned_into_rtn():
    # Radial is (1, 1, 0) over root 2, transverse is z, and so normal is (1, -1, 0) over root 2.
    orbit, covariance = np.array([[3e8, 3e8, 0, 10, 10, 900]]), np.diag([5.0, 5, 4, 1, 1, 9])
    covariance[0, 1] = covariance[1, 0] = 4.0
    errors = np.array([[3.0, 1, 7, 0, 0, 0.5]])
    charts = in_rtn(np.zeros(1), orbit, covariance[None], errors)
    assert [c.marks[1].y[0] for c in charts] == pytest.approx([8**0.5, 7, 2**0.5, 0, 0.5, 0])
    assert [c.marks[0].high[0] / 3 for c in charts] == pytest.approx([3, 2, 1, 1, 3, 1])


def test_states_are_shown_in_their_units_and_one_unknown_by_its_name():
    values = {"dro_b.clock.offset_m": np.array([0.299792458]), "leo.new.size_m": np.array([2.0])}
    truths = {"dro_b.clock.offset_m": np.array([0.599584916])}
    sections = estimated_parameters(np.zeros(1), OtherStates(np.zeros(1), values, values), truths)
    (clock,), (other,) = sections.values()
    assert (clock.title, other.title) == ("DRO-B clock offset (ns)", "leo.new.size_m")
    band, truth, estimate = clock.marks
    assert (estimate.y[0], band.high[0], truth.y[0]) == pytest.approx((1, 4, 2))
    assert [mark.name for mark in other.marks] == ["3 sigma", "Estimate"]


def test_a_state_that_the_filter_holds_fixed_has_no_chart():
    values, sigmas = {"dro_b.radiation.cr": np.full(3, 1.3)}, {"dro_b.radiation.cr": np.zeros(3)}
    assert estimated_parameters(np.arange(3), OtherStates(np.arange(3), values, sigmas), {}) == {}


def test_a_term_is_explained_once_below_the_section_that_first_uses_it(tmp_path):
    page = Page("", "")
    page.add("First", "KNEES are no term.")
    page.add("Second", rows=[["", ""], ["Mean NEES", 6.0]])
    page.add("Third", "NEES again, and", [Chart("NIS", [])])
    sections = written(page, tmp_path).partition("</main>")[0].split("<details")[1:]
    assert [re.findall("<dfn>(.*?)</dfn>", each) for each in sections] == [[], ["NEES"], ["NIS"]]


def test_a_users_filter_is_shown_beside_ours(folders):
    html = (folders["plain"] / "report.html").read_text()
    assert "<th>dronav</th><th>&lt;/script&gt;" in html
    errors_m = heights(html)[2]  # It says that the pair is together.
    assert [min(errors_m), max(errors_m)] == pytest.approx(
        summary(folders["plain"])["separation_m"]
    )


@pytest.mark.parametrize("cycles", [0, 1])
def test_a_flight_that_was_cut_short_at_once_has_a_page(tmp_path, cycles):
    world, [(scenario, heard, _)] = fly_scenario(
        "near", {"days": 0.01, "warmup_days": 0}, ["joint"]
    )
    heard.solutions = dict(list(heard.solutions.items())[:cycles])
    results = Outcome.simulated(scenario, world, heard, cut_short_by="an interruption")
    assert "not complete: an interruption" in written(flight_page(Assessment(results)), tmp_path)


def test_station_keeping_is_totalled_for_each_satellite_that_did_any():
    burns = [("dro_b", 1, [3.0, 0.0, 4.0], 0.1), ("dro_b", 9, [0.0, -1.0, 0.0], 0.1)]
    orbits = {"dro_a": Orbit(None, {}), "dro_b": Orbit(None, {}, burns)}
    assert keeping_rows(SimpleNamespace(orbits=orbits))[1:] == [["DRO-B", 2, 6.0, 5.0]]

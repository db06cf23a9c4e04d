import pytest

from ground_sim.analysis.results.stored import load
from ground_sim.ops.flights.budget import write_budget
from ground_sim.sim.scenario.loading import load_scenario
from tests.browser import assert_readable, chart, opened, traces


def test_the_page_the_table_and_the_summary_agree(browser, tmp_path):
    settings = {"days": 0.2, "warmup_days": 0.1, "filter.name": "joint", "name": "<b>mine"}
    write_budget(load_scenario("far-clocks", settings), tmp_path)
    result = load(tmp_path)
    table, summary = result.budget, result.summary
    scored = table["day"] >= 0.75 * table["day"][-1]
    for each in [*summary["sources"], {"name": "position"} | summary]:
        mean_m2 = (table[f"{each['name']}_m"][scored] ** 2).mean()
        assert mean_m2**0.5 == pytest.approx(each["position_rms_m"], rel=1e-5)
    assert result.trusted
    with opened(browser, tmp_path / "report.html") as tab:
        assert tab.locator("h1").text_content() == "Error budget of <b>mine"
        (_, _, errors_m), (_, _, sigmas_m) = traces(chart(tab, "Position (m)"))
        assert errors_m == pytest.approx(table["position_m"], rel=1e-4)
        assert sigmas_m == pytest.approx(table["position_sigma_m"], rel=1e-4)
        assert_readable(tab)

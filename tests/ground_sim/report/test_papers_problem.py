"""The paper's figures and the Cramer-Rao bound appear for the paper's problem, and for no other."""

import json
import shutil

import pytest

from ground_sim.analysis.published import paper_formation
from ground_sim.report.compare.comparison import compare
from ground_sim.report.compare.comparison_page import figure_table
from ground_sim.report.rows import figure_rows
from ground_sim.sim.scenario.keys import values_by_key
from ground_sim.sim.scenario.loading import load_scenario, shipped_names
from tests.programs import summary


def formation(name, settings=None):
    return paper_formation(values_by_key(load_scenario(name, settings)))


def test_only_two_shipped_scenarios_pose_it():
    found = {name: formation(name) for name in shipped_names()}
    assert {name: each for name, each in found.items() if each} == {"near": "near", "far": "far"}


@pytest.mark.parametrize(
    "settings",
    [
        {"name": "mine", "description": "A copy.", "seed": 7, "days": 3, "warmup_days": 1},
        {"filter.name": "joint", "filter.dro_process_noise_m_s2": 1e-9, "filter.gate_sigma": 4},
        {"epoch": "2023-01-01T00:00:00.000Z", "link.interval_s": 60},
        {"gnss.sigma_m": 3, "forces.density_time_s": 100, "requirements.position_rms_m": 5},
    ],
)
def test_labels_tuning_and_idle_keys_leave_it_as_it_is(settings):
    assert formation("far", settings) == "far"


@pytest.mark.parametrize(
    "settings",
    [
        {"link.range_sigma_m": 2},
        {"link.interval_s": 10},
        {"step_s": 30},
        {"link.dual": True},
        {"gnss.enabled": True},
        {"forces.cr_sigma_fraction": 0.1},
        {"clocks.dro.drift_sigma": 1e-11},
        {"clocks.leo.markov_sigma_s": 1e-9},
        {"network.leo_delay_s": 100},
        {"faults.loss": 0.1},
        {"unloadings.sigma_m_s": 1e-3},
        {"filter.position_sigma_m": 10},
        {"dro_b.offset": [1e3, 0, 0, 0, 0, 0]},
        {"epoch": "2023-01-02T00:00:00"},
    ],
)
def test_a_change_of_the_world_or_its_data_makes_another_problem(settings):
    assert formation("near", settings) is None


@pytest.mark.parametrize(("kind", "is_shown"), [("plain", True), ("run", False)])
def test_the_page_and_the_terminal_agree_and_the_summary_keeps_its_keys(folders, kind, is_shown):
    found = summary(folders[kind])
    page = (folders[kind] / "report.html").read_text().partition("</main>")[0]
    for text in (page, str(figure_rows(found))):
        assert ("Cramer-Rao" in text, "Paper (" in text) == (is_shown, is_shown)
    assert (found["paper"] is not None) == is_shown
    assert found["cramer_rao_final_m"] > 0


def test_a_campaign_draws_the_bound_at_the_papers_points_alone(folders):
    sections = (folders["sweep"] / "report.html").read_text().partition("</main>")[0]
    bounded = [each for each in sections.split("<h2>") if "Cramer-Rao" in each]
    assert [each.startswith("link.range_sigma_m=0.5,") for each in bounded] == [True, True]


def test_a_comparison_does_not_believe_an_earlier_releases_summary(folders, tmp_path):
    old = shutil.copytree(folders["run"], tmp_path / "old")
    cited = summary(old) | {"paper": summary(folders["plain"])["paper"]}
    (old / "summary.json").write_text(json.dumps(cited))
    table = figure_table(compare([folders["plain"], old], tmp_path / "out"))
    (bounds,) = (row[1:] for row in table if "Cramer-Rao" in row[0])
    assert bounds == [summary(folders["plain"])["cramer_rao_final_m"], None]

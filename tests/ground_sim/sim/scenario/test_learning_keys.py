"""Which scenarios ask their filters to learn, and that what users stored does not."""

import pytest

from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.loading import load_scenario, shipped_names
from ground_sim.sim.scenario.versions import WITHOUT_LEARNING
from tests.programs import dronav, summary
from tests.reference import DATA

FLIGHTS = [name for name in shipped_names() if name.endswith("-flight")]


def learns(scenario):
    settings = onboard.chief_settings(scenario), onboard.deputy_settings(scenario)
    return [each.get("learning", False) for each in settings]


def loaded(folder, text):
    (folder / "mine.toml").write_text(text)
    return load_scenario(str(folder / "mine.toml"))


@pytest.mark.parametrize("name", shipped_names())
def test_only_the_shipped_flights_learn(name):
    assert learns(load_scenario(name)) == [name in (*FLIGHTS, "near-realistic")] * 2


@pytest.mark.parametrize("name", FLIGHTS)
@pytest.mark.parametrize("heading", ["", "version = 1\n"])
def test_an_older_file_inherits_a_flight_without_learning(tmp_path, name, heading):
    scenario = loaded(tmp_path, f'{heading}extends = "{name}"')
    assert (scenario.version, learns(scenario)) == (1, [False, False])


@pytest.mark.parametrize(
    "text",
    [
        'extends = "near-realistic"',
        'version = 2\nextends = "near-flight"',
        f'extends = "{DATA / "format-2/scenario.toml"}"',
        'extends = "near-flight"\nfilter.learning = true\ndro_a_filter.learning = true',
    ],
)
def test_a_file_that_asks_for_learning_gets_it(tmp_path, text):
    assert learns(loaded(tmp_path, text)) == [True, True]


def test_the_new_arguments_are_sent_only_where_they_are_used():
    told = load_scenario(str(DATA / "format-2/scenario.toml"))
    assert onboard.deputy_settings(told)["leo_antenna_m"] == [0.8, 0.5, 0.3]
    for scenario in (
        load_scenario("near-flight", WITHOUT_LEARNING),
        load_scenario(told, {"filter.name": "differential"}),
    ):
        settings = onboard.deputy_settings(scenario)
        assert not [key for key in settings if key == "learning" or "antenna" in key]
        assert settings["relative_bias_sigma_m"] < 1e7  # This is the most that release 2 takes.


def test_a_campaign_that_was_begun_without_learning_goes_on_without(tmp_path):
    (tmp_path / "old.toml").write_text('extends = "near-flight"')
    brief = "--days", 0.02, "--warmup-days", 0, "--workers", 1, "--out", tmp_path / "out"
    dronav("campaign", tmp_path / "old.toml", "--runs", 1, *brief)
    printed = dronav("campaign", "near-flight", "--runs", 2, *brief)
    assert "was begun without learning" in " ".join(printed.split())
    assert summary(tmp_path / "out")["resumed"] == 1
    assert learns(load_scenario(str(tmp_path / "out/point-0.toml"))) == [False, False]

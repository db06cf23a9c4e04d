"""Which measurements a scenario's keys choose, and what each filter is told of them."""

import pytest

from flight.interface import BY_NAME, PATH_NAMES
from flight.messages import DRO_A
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.loading import load_scenario, shipped_names
from ground_sim.sim.scenario.paths import Taker, taker_of


@pytest.mark.parametrize(
    ("switches", "of_chief", "of_deputy"),
    [
        ("two_way", "two_way_a", "two_way_b"),
        ("differenced", "range_a", "difference"),
        ("two_way differenced", "two_way_a", "two_way_difference"),
        ("dual differenced", "range_a return_a", "difference return_difference"),
        ("dual two_way", "two_way_a own_two_way_a", "two_way_b own_two_way_b"),
    ],
)
def test_each_filter_is_told_the_paths_that_the_switches_choose(switches, of_chief, of_deputy):
    scenario = load_scenario("near", {f"link.{key}": True for key in switches.split()})
    assert set(onboard.chief_settings(scenario)["paths"]) == set(of_chief.split())
    assert set(onboard.deputy_settings(scenario)["paths"]) == set(f"{of_chief} {of_deputy}".split())


@pytest.mark.parametrize("name", shipped_names())
def test_a_plain_link_needs_no_setting_that_an_earlier_node_lacks(name):
    scenario = load_scenario(name)
    assert "paths" not in onboard.deputy_settings(scenario) | onboard.chief_settings(scenario)


def test_paths_may_be_typed_in_any_case_and_order_and_more_than_once():
    scenario = load_scenario("near", {"link.paths": ["Two-Way-B", "range_a", "RANGE_A"]})
    assert [each.name for each in scenario.measurements] == ["range_a", "two_way_b"]


@pytest.mark.parametrize("name", PATH_NAMES)
def test_each_measurement_is_sent_on_the_link_where_the_flight_expects_it(name):
    assert (taker_of(BY_NAME[name]) == Taker.DRO_A) == (BY_NAME[name].carrier == DRO_A)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"link.paths": ["range_a", "rang_b"]}, "link.paths.*'rang_b' is none of .*range_b"),
        ({"link.paths": ["range_a", "fix_x"]}, "link.paths.*'fix_x' is none of"),
        ({"link.paths": []}, "link.paths: DRO-A finds its own orbit"),
        ({"link.paths": ["difference"]}, "link.paths: DRO-A finds its own orbit"),
        ({"link.paths": ["range_a"]}, "link.paths: DRO-B takes no part"),
        ({"link.paths": ["range_a", "range_b", "difference"]}, "would count them twice"),
        ({"link.differenced": True, "filter.name": "subtraction"}, "filter.name: .*only differ"),
    ],
)
def test_paths_that_cannot_be_flown_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("near", changes)

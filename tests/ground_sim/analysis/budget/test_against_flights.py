"""The budget beside the real filters, flown in the real truth."""

import numpy as np
import pytest

from ground_sim.analysis.budget.expectation import expect
from ground_sim.analysis.budget.ledger import Source
from ground_sim.analysis.scoring import rms
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.versions import WITHOUT_LEARNING
from tests.flights import fly_scenario

SHORT = {"days": 0.5, "warmup_days": 0.25, "gravity.earth_degree": 8, "seed": 1001}
JOINT = {"filter.name": "joint"}


def flown(name, settings):
    scenario = load_scenario(name, SHORT | settings)
    return fly_scenario(name, SHORT | settings, [scenario.filter.name])[1][0][2]


def budget_of(name, settings):
    return expect(load_scenario(name, SHORT | settings))


def late(days, values):
    return rms(values[days >= 0.5 * days[-1]])


def change_m(name, settings, switched):
    """What some keys do to one flight's estimate. The filters must not be told of them."""
    on, off = flown(name, settings | switched), flown(name, settings)
    return late(on.days, np.linalg.norm((on.errors - off.errors)[:, :3], axis=1))


BURN = {"satellite": "dro_a", "day": 0.2, "delta_v_m_s": [0.1, 0, 0], "sigma_m_s": 0.01}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("far", {"link.range_sigma_m": 2, "faults.burns": [BURN]}),
        ("far-stressed", {"filter.name": "subtraction", "link.interval_s": 180}),
        ("far-clocks", JOINT | {"faults.outages": [{"day": 0.2, "days": 0.1, "links": ["a_b"]}]}),
        ("near", JOINT | {"link.interval_s": 7200, "days": 2, "step_s": 120}),
        ("near-flight", WITHOUT_LEARNING | {"link.interval_s": 30}),
        ("nrho", {"link.interval_s": 20}),
        ("far", JOINT | {"link.sessions": [4, 5], "gnss.enabled": True, "days": 1}),
        ("nrho", {"filter.name": "differential", "days": 6, "step_s": 120, "warmup_days": 1}),
        ("far", {"link.differenced": True, "gnss.enabled": True}),
        ("far", {"link.two_way": True, "gnss.enabled": True}),
        ("far-clocks", JOINT | {"link.two_way": True, "link.dual": True}),
        ("near-flight", WITHOUT_LEARNING | {"link.differenced": True, "link.interval_s": 60}),
        ("far-clocks", JOINT | {"link.paths": ["own_two_way_a", "range_b", "return_b"]}),
    ],
)
def test_the_sigma_is_the_one_that_the_filter_publishes(name, settings):
    budget, errors = budget_of(name, settings), flown(name, settings)
    sigmas_m = np.interp(budget.days, errors.days, errors.sigma_m)
    # Where ranges resume, a node has those of the half span after it too, and is early to fall.
    assert np.quantile(np.abs(budget.sigma_m / sigmas_m - 1.0)[budget.days > 0.1], 0.95) < 0.05


@pytest.mark.parametrize(
    ("settings", "key", "source"),
    [
        (JOINT, "forces.planets", Source.OTHER_FORCES),
        (JOINT, "link.shapiro", Source.RELATIVITY),
        ({}, "forces.relativity", Source.RELATIVITY),
    ],
)
def test_an_effect_that_the_filter_lacks_moves_it_as_foretold(settings, key, source):
    # Without fixes, so short a flight's gains depend by a tenth on where it is linearised.
    settings = settings | {"gnss.enabled": True}
    budget = budget_of("far", settings | {key: True})
    foretold_m = late(budget.days, budget.sources_m[source])
    assert change_m("far", settings, {key: True}) == pytest.approx(foretold_m, rel=0.05)


def test_antennas_that_the_filter_is_not_told_of_move_it_as_foretold():
    settings = JOINT | {"gnss.enabled": True}
    antennas = {"antennas.leo_m": [0.2, 0.1, 0.1], "antennas.dro_b_m": [0.1, 0.1, 0.3]}
    budget = budget_of("far", settings | antennas)
    foretold_m = late(budget.days, budget.sources_m[Source.ANTENNAS])
    assert change_m("far", settings, antennas) == pytest.approx(foretold_m, rel=0.1)


def test_a_filter_that_learns_a_real_link_claims_the_sigma_that_is_foretold():
    """It takes days to learn what the budget knows at once, so the two agree only roughly."""
    settings = {"days": 4, "warmup_days": 2, "link.interval_s": 60, "faults.leaks": []}
    settings |= {"unloadings.unannounced_share": 0}
    budget, errors = budget_of("near-realistic", settings), flown("near-realistic", settings)
    foretold_m = late(budget.days, budget.sigma_m)
    assert late(errors.days, errors.sigma_m) == pytest.approx(foretold_m, rel=0.3)
    assert late(budget.days, budget.position_m) == pytest.approx(foretold_m, rel=0.2)
    (doubt,) = budget.doubts
    assert doubt.endswith("effects: radio.plasma_peak_per_m3.")


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "settings", "switched", "source"),
    [
        ("near", {}, {"forces.thermal_sigma_m_s2": 1e-10}, Source.OTHER_FORCES),
        ("near", JOINT, {"forces.wander_sigma_m_s2": 1e-10}, Source.OTHER_FORCES),
        (
            "near",
            {},
            {"forces.box_and_array": True, "forces.unmodelled_scale": 0.01},
            Source.RADIATION,
        ),
        ("near", {}, {"link.delay_wander_m": 0.03, "link.delay_time_s": 3000}, Source.DELAYS),
        ("far", JOINT, {"clocks.leo.markov_sigma_s": 1e-10}, Source.LEO_CLOCK),
        (
            "far",
            JOINT | {"link.common_delay_sigma_s": 0},
            {"link.delay_sigma_m": 0.1},
            Source.DELAYS,
        ),
    ],
)
def test_each_drawn_source_makes_its_share_over_many_seeds(name, settings, switched, source):
    """Forty seeds give an RMS to 11 % or better."""
    settings = settings | {"days": 1}
    budget = budget_of(name, settings | switched)
    changes_m = [change_m(name, settings | {"seed": 1001 + n}, switched) for n in range(40)]
    foretold_m = late(budget.days, budget.sources_m[source])
    assert rms(np.array(changes_m)) == pytest.approx(foretold_m, rel=0.25)

import numpy as np
import pytest

from flight.core.constants import SPEED_OF_LIGHT_M_S
from ground_sim.analysis.budget.expectation import expect
from ground_sim.analysis.budget.gathering import Spans
from ground_sim.analysis.budget.ledger import Ledger, Source
from ground_sim.analysis.budget.linear import markov_span
from ground_sim.analysis.budget.world.impulses import timetables
from ground_sim.common.errors import InputError
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.scenario.unloadings import unloading_cycles

BRIEF = {"days": 0.1, "warmup_days": 0.1, "gravity.earth_degree": 8}


def budget_of(name, settings):
    return expect(load_scenario(name, BRIEF | settings))


def test_the_ledger_gives_what_a_covariance_for_each_source_would():
    random, labels = np.random.default_rng(1), [Source.GNSS, Source.DELAYS, Source.GNSS]
    steps, output = random.standard_normal((5, 4, 7)), random.standard_normal((2, 4))
    first = {Source.DELAYS: np.array([0.0, 2.0, 0.0, 1.0]), Source.BURNS: np.eye(4)[0]}
    ledger = Ledger(first)
    found = np.concatenate([ledger.advance(part, labels, output) for part in np.split(steps, [3])])
    for place, source in enumerate(Source):
        covariance = np.diag(first.get(source, np.zeros(4)))
        for step, variances in zip(steps, found, strict=True):
            transition, noise = step[:, :4], step[:, 4:] * [each == source for each in labels]
            covariance = transition @ covariance @ transition.T + noise @ noise.T
            assert variances[place] == pytest.approx(np.diag(output @ covariance @ output.T))


@pytest.mark.parametrize("time_s", [10.0, 1000.0, 1e18])
def test_a_process_that_is_held_for_a_span_keeps_its_power(time_s):
    """That of a Gauss-Markov sequence, at zero frequency, is (1 + decay) / (1 - decay) a step."""
    _, _, weight = markov_span(Spans(60.0, 12, 0, 0, 100), time_s, felt_each=1)
    held_s, true_s = (step_s / np.tanh(0.5 * step_s / time_s) for step_s in (720.0, 60.0))
    assert weight**2 * held_s == pytest.approx(true_s)


def test_a_filter_that_models_its_world_exactly_has_the_error_that_it_claims():
    exact = {
        f"{section}.{craft}_process_noise_m_s2": 0
        for section in ("filter", "dro_a_filter")
        for craft in ("dro", "leo")
    }
    burn = {"satellite": "dro_b", "day": 0.3, "delta_v_m_s": [0, 1, 0], "sigma_m_s": 0.01}
    clocks = {"clocks.leo.drift_sigma": 1e-11, "clocks.leo.walk_adev_1day": 1e-12}
    world = {"days": 1, "filter.name": "joint", "link.dual": True, "faults.burns": [burn]}
    budget = budget_of("far-clocks", exact | clocks | world)
    # Only its prior on DRO-B's clock and Cr, which it takes as DRO-A's plus more, is not the truth.
    assert budget.position_m == pytest.approx(budget.sigma_m, rel=0.02)
    assert budget.doubts == []


def test_the_differential_filter_takes_the_clocks_difference_for_range():
    budget = budget_of("near-clocks", {"days": 8, "warmup_days": 4, "step_s": 120})
    figures, apart_m = budget.figures(), 2**0.5 * SPEED_OF_LIGHT_M_S * 1e-11 * 11 * 86_400
    assert figures["position_rms_m"] == pytest.approx(apart_m, rel=0.1)
    assert {each["name"] for each in figures["sources"][:2]} == {"dro_a_clock", "dro_b_clock"}
    assert "DRO-B's filter is over 3 times its sigma" in budget.doubts[0]


def test_the_shares_are_ranked_and_add_up_whatever_the_seed():
    often = {"unloadings.min_gap_days": 0.03, "unloadings.max_gap_days": 0.06, "step_s": 120}
    first, second = (budget_of("near-flight", often | {"seed": n}).figures() for n in (1, 2))
    shares = [each["share"] for each in first["sources"]]
    assert first == second
    assert shares == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(1.0)


def test_the_timetables_centre_on_the_times_that_the_seeds_draw():
    flight = load_scenario("near-flight")
    scenarios = [flight.model_copy(update={"seed": n}) for n in range(200)]
    drawn = np.array([unloading_cycles(each, "dro_b")[:9] for each in scenarios])
    tabled = [
        [each.cycle for each in table if each.satellite == dro][:9]
        for table in timetables(flight)
        for dro in ("dro_a", "dro_b")
    ]
    quarters = np.quantile(drawn, [1 / 8, 3 / 8, 5 / 8, 7 / 8], axis=0)
    assert np.sort(tabled, axis=0) == pytest.approx(quarters, abs=0.4 * 1440)


def test_a_deputy_that_hears_nothing_keeps_its_first_guess():
    budget = budget_of("far", {"filter.name": "subtraction", "link.beam_width_deg": 0.1})
    assert budget.figures()["sources"][0]["name"] == "first_guess"
    assert budget.position_m[-1] > budget.position_m[0]


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("near", {"faults.restarts": [{"node": "dro_a", "day": 0.05}]}, "faults.restarts"),
        ("near", {"link.interval_s": 43_200, "days": 2, "step_s": 120}, "link.interval_s"),
        ("near", {"leo.state": [6.5e6, 0, 0, 0, 7000, 0]}, "LEO hits the Earth"),
    ],
)
def test_it_refuses_what_it_cannot_follow(name, settings, cause):
    with pytest.raises(InputError, match=cause):
        budget_of(name, settings)


@pytest.mark.parametrize(
    ("settings", "where", "words"),
    [
        ({"faults.outliers": 0.1, "faults.outlier_min_m": 1}, "doubts", "would pass the gate"),
        ({"dro_a_filter.position_sigma_m": 1e6}, "doubts", "too large for a linear analysis"),
        ({"radio.plasma_peak_per_m3": 1e12}, "doubts", "effects: radio.plasma_peak_per_m3."),
        ({"radio.tail_degrees": 4}, "notes", "heavy tails"),
        ({"faults.loss": 0.1}, "notes", "thin the ranges"),
        ({"link.interval_s": 600}, "notes", "sparse"),
    ],
)
def test_it_says_what_it_leaves_out(settings, where, words):
    assert any(words in each for each in getattr(budget_of("near", settings), where))

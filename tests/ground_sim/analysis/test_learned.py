"""What a filter has learned is shown, and is doubted where it cannot be believed."""

import pytest

from flight.messages import DRO_B, Event
from ground_sim.analysis.learned import doubts_of_learning, warnings_of_learning
from ground_sim.astro.timescales import SECOND_NS, format_epoch
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.parameters import true_sizes
from tests.programs import dronav, summary


def status(noise_m=0.5, antenna_m=0.9, days=10, **incidents):
    noise = {"configured": 0.5, "learned": noise_m, "unit": "m", "is_at_limit": noise_m > 4}
    antenna = {"configured": 0.0, "configured_sigma": 1.0, "learned": antenna_m, "sigma": 0.1}
    return {
        "cycles": days * 1440,
        "step_ns": 60 * SECOND_NS,
        "incidents": {"burn_found": 0, "code_slip": 0, "clock_drift": 0} | incidents,
        "learned": {
            "noises": {"range_b.white_noise": noise},
            "constants": {"leo.antenna.transverse": antenna | {"unit": "m"}},
        },
    }


def test_a_run_shows_what_it_learned_and_the_burn_that_it_found(tmp_path):
    burn = '[{satellite="dro_b", day=1, delta_v_m_s=[2e-3, 2e-3, 2e-3], announced=false}]'
    keys = "link.interval_s=60", "link.range_sigma_m=1", "filter.range_sigma_m=0.5"
    keys += "oscillators.ageing_sigma_per_day=5e-11", "antennas.leo_m=[1.5, 0, 0]"
    options = [f"--set={key}" for key in (*keys, f"faults.burns={burn}")]
    options += ["--days", 2, "--warmup-days", 1, "--transport", "direct", "--out", tmp_path]
    printed = dronav("run", "near-flight", *options)
    result = summary(tmp_path)
    noise = result["learned"]["noises"]["range_b.white_noise"]
    assert (noise["configured"], noise["learned"]) == (0.5, pytest.approx(1.0, rel=0.15))
    truths = true_sizes(load_scenario(str(tmp_path / "scenario.toml")))
    for name in ("leo.antenna.radial", "dro_a.clock.ageing", "dro_b.clock.ageing"):
        constant = result["learned"]["constants"][name]
        assert constant["sigma"] < 0.5 * constant["configured_sigma"]
        assert constant["learned"] == pytest.approx(truths[name], abs=4 * constant["sigma"])
    assert any("not announced" in each for each in result["warnings"])
    assert "Learned: white range noise" in printed
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("Learned noise", "burn_found", "not announced"))
    assert "Other estimated states" not in page


def test_an_ordinary_link_draws_neither_doubt_nor_warning():
    ordinary = status(noise_m=1.0, burn_found=8, code_slip=2, clock_drift=2)
    assert not [*doubts_of_learning(ordinary), *warnings_of_learning(ordinary, [])]


@pytest.mark.parametrize(
    ("learned", "cause", "advice"),
    [
        ({"noise_m": 5.0}, "white noise from LEO to DRO-B was learned as 5 m", "range_sigma_m"),
        ({"antenna_m": -30.0}, "transverse offset was learned as -30 m", "time tags"),
        ({"burn_found": 40}, "unannounced burn 40 times in 10 days", "announcing"),
        ({"code_slip": 20}, "slipped code 20 times", "steps"),
        ({"clock_drift": 20}, "clock's rate 20 times", "dro_clock_walk_m2_s3"),
    ],
)
def test_what_cannot_be_believed_is_doubted_with_something_to_try(learned, cause, advice):
    (doubt,) = doubts_of_learning(status(**learned))
    assert cause in doubt
    assert advice in doubt.partition("Try")[2]


def test_a_noise_far_from_the_configured_is_only_warned_of():
    assert not list(doubts_of_learning(status(noise_m=2.0)))
    (warning,) = warnings_of_learning(status(noise_m=2.0), [])
    assert "4 times what was configured" in warning


def test_a_delay_that_the_data_hardly_show_costs_no_trust_at_its_limit():
    roaming = status(noise_m=5.0)
    noises = roaming["learned"]["noises"]
    noises["leo.transmitter.once_an_orbit"] = noises.pop("range_b.white_noise")
    assert not list(doubts_of_learning(roaming))
    (warning,) = warnings_of_learning(roaming, [])
    assert "near the filter's limit" in warning


def test_each_burn_is_warned_of_once_however_often_it_was_found():
    epochs_ns = [hours * 3600 * SECOND_NS for hours in (10, 12, 15, 60)]
    events = [Event(DRO_B, 0, epoch_ns, "burn_found", "") for epoch_ns in epochs_ns]
    first, second = warnings_of_learning(status(burn_found=4), events)
    assert format_epoch(epochs_ns[0]) in first
    assert format_epoch(epochs_ns[2]) in first
    assert format_epoch(epochs_ns[3]) in second

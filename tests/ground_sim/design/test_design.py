"""`dronav design` writes a scenario that flies as it was asked to."""

import math

import numpy as np
import pytest

from ground_sim.api import design
from ground_sim.astro.ephemeris import sun_positions_m
from ground_sim.common.errors import InputError
from ground_sim.design.trial import fly_trial
from ground_sim.sim.scenario.loading import load_scenario
from tests.programs import dronav

pytestmark = pytest.mark.filterwarnings("ignore:the IERS")
EPOCH = "2031-07-19T13:20:00"
# The least and the most distance from the Moon's centre, in km, of each orbit in the real sky.
SHAPES_KM = {"dro": (62e3, 105e3), "nrho": (3000, 73e3), "halo": (42e3, 82e3)}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    out = tmp_path_factory.mktemp("design") / "new folder" / "mine.toml"
    request = "DRO", "--epoch", EPOCH, "--separation-km", 2000, "--days", 0.5, "--out", out
    return out, dronav("design", *request)


def node_from_sun_deg(scenario):
    normal = np.cross(scenario.leo.state[:3], scenario.leo.state[3:])
    x, y, _ = sun_positions_m(np.array([scenario.start_ns]))[0]
    return math.degrees(math.atan2(normal[0], -normal[1]) - math.atan2(y, x)) % 360


def test_the_written_pair_keeps_its_distance_with_no_burn(written):
    scenario = load_scenario(str(written[0]))
    assert (scenario.epoch, scenario.days, scenario.filter.name) == (EPOCH, 0.5, "joint")
    trial = fly_trial(scenario)
    assert trial.separation_m == pytest.approx((2000e3,) * 3, rel=0.4)
    assert (trial.burns, trial.warnings) == (0, [])
    assert f"{trial.separation_m[1] / 1e3:,.0f}" in written[1]


def test_the_leo_keeps_its_height_tilt_and_local_time(written):
    ours, near = load_scenario(str(written[0])), load_scenario("near")
    momenta = [np.cross(each.leo.state[:3], each.leo.state[3:]) for each in (ours, near)]
    assert np.linalg.norm(momenta[0]) == pytest.approx(np.linalg.norm(momenta[1]))
    assert momenta[0][2] == pytest.approx(momenta[1][2], rel=0.05)
    # The true Sun is up to four degrees from the mean one.
    assert node_from_sun_deg(ours) == pytest.approx(node_from_sun_deg(near), abs=5)


def test_a_file_is_not_replaced_unasked(written):
    before = written[0].read_text()
    assert "pass --force" in dronav("design", "halo", "--out", written[0], status=2)
    assert "is a folder" in dronav(
        "design", "halo", "--out", written[0].parent, "--force", status=2
    )
    assert written[0].read_text() == before


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (("leo", EPOCH, 50), "orbit must be one of dro, nrho, halo"),
        (("halo", "soon", 50), "epoch: 'soon' is not an epoch"),
        (("halo", "1972-06-01", 50), "before the IERS Earth-orientation data"),
        (("halo", EPOCH, 0), "separation_km must be a number from 0.1"),
        (("halo", EPOCH, math.nan), "separation_km must be a number from 0.1"),
        (("halo", EPOCH, 200_000), "no pair 200,000 km apart was found in this orbit"),
    ],
)
def test_an_impossible_request_is_refused_and_writes_nothing(tmp_path, request_, cause):
    with pytest.raises(InputError, match=cause):
        design(*request_, out=tmp_path / "mine.toml", days=1)
    assert not any(tmp_path.iterdir())


@pytest.mark.long
def test_a_pair_too_wide_for_the_beam_is_said_to_be():
    (warning,) = design("dro", EPOCH, 60_000).warnings
    assert "does not fit in the beam" in warning


@pytest.mark.long
@pytest.mark.parametrize("orbit", SHAPES_KM)
@pytest.mark.parametrize("year", range(2020, 2036))
def test_a_pair_stays_together_for_fifty_days_in_any_year(orbit, year):
    random = np.random.default_rng([year, *orbit.encode()])
    epoch = f"{year}-{random.integers(1, 366):03d}T{random.integers(24):02d}:00:00"
    separation_km = (1, 50, 1000, 9000)[year % 4]
    trial = design(orbit, epoch, separation_km).summary
    least, mean, most = np.divide(trial["separation_m"], 1e3 * separation_km)
    low, high = (0.3, 6.5) if orbit == "nrho" else (0.6, 1.6)
    assert low < least < most < high
    assert mean == pytest.approx(1, rel=0.1)
    nearest_km, farthest_km = np.divide(trial["moon_distance_m"], 1e3)
    assert SHAPES_KM[orbit][0] < nearest_km < farthest_km < SHAPES_KM[orbit][1]
    assert (trial["delta_v_m_s"] < 0.01, trial["warnings"]) == (True, [])

"""Two-way and differenced ranges, from a scenario's truth through each filter to the results."""

import csv

import numpy as np
import pytest

from flight.interface import Mode
from ground_sim import api
from ground_sim.analysis.results.solutions import Solutions
from tests.flights import fly_scenario
from tests.programs import dronav, summary

TWO_WAY, DIFFERENCED = {"link.two_way": True}, {"link.differenced": True}
MIXED = {"link.paths": ["range_a", "two_way_b"]}
BRIEF = {"days": 0.2, "warmup_days": 0.1}
SEEDS = range(1, 7)


def flown(name, changes, filters):
    """Each filter's mean NEES over the seeds, and its mean final sigma."""
    figures = []
    for seed in SEEDS:
        _, flights = fly_scenario(name, BRIEF | changes | {"seed": seed}, filters)
        assert not any(heard.status["incidents"]["innovation_alarm"] for _, heard, _ in flights)
        figures.append([(errors.nees.mean(), errors.sigma_m[-1]) for _, _, errors in flights])
    return np.mean(figures, axis=0).T


def modes(name, changes):
    _, [(_, heard, _)] = fly_scenario(name, BRIEF | changes, ["differential"])
    return set(Solutions.from_frames(heard.solutions).modes.tolist())


@pytest.mark.parametrize(
    ("name", "changes", "filters"),
    [
        ("near", TWO_WAY, "differential joint subtraction"),
        ("near", DIFFERENCED, "differential joint"),
        ("near", TWO_WAY | DIFFERENCED, "differential joint"),
        ("near", MIXED, "joint subtraction"),
        ("near-clocks", TWO_WAY, "differential joint subtraction"),
        ("near-clocks", DIFFERENCED, "joint"),
        ("near-clocks", TWO_WAY | DIFFERENCED | {"link.dual": True}, "differential joint"),
        ("near-clocks", MIXED, "joint subtraction"),
        ("near-flight", TWO_WAY, "joint subtraction"),
        ("near-flight", DIFFERENCED, "joint"),
    ],
)
def test_each_kind_is_honest_in_each_filter_that_can_take_it(name, changes, filters):
    # Each seed is about one draw of chi-squared with six degrees of freedom, so the mean has a
    # sigma of 1.4. The subtraction filter adds two correlated covariances, and so is cautious.
    nees, _ = flown(name, changes, filters.split())
    assert (nees < 11).all()
    assert (nees > [1 if each == "subtraction" else 2.5 for each in filters.split()]).all()


def test_with_free_clocks_two_way_ranges_are_as_good_as_one_way_ranges_with_tied_ones():
    sigmas_m = [
        fly_scenario(name, BRIEF | changes, ["joint"])[1][0][2].sigma_m[-1]
        for name, changes in (("near-stressed", {}), ("near-clocks", TWO_WAY), ("near-clocks", {}))
    ]
    assert sigmas_m[1] == pytest.approx(sigmas_m[0], rel=0.1)
    assert sigmas_m[1] < sigmas_m[2]


def test_the_differential_filter_gives_the_same_whoever_forms_the_difference():
    formed, measured = (
        fly_scenario("far", BRIEF | changes, ["differential"])[1][0][2]
        for changes in ({}, DIFFERENCED)
    )
    assert (np.abs(measured.errors - formed.errors) < 0.01 * formed.sigmas).all()


def test_the_differential_filter_tracks_only_where_the_clocks_cancel():
    loose = {"filter.tracking_sigma_m": 1e4}
    assert Mode.TRACKING in modes("near-clocks", loose | TWO_WAY)
    assert Mode.TRACKING not in modes("near-clocks", loose | DIFFERENCED)
    assert Mode.TRACKING not in modes("near", loose | MIXED)
    assert Mode.TRACKING not in modes("near-flight", loose | TWO_WAY)


def test_no_difference_is_made_while_dro_a_is_out_of_reach():
    outage = {"faults.outages": [{"day": 0.05, "days": 1, "links": ["leo_a"]}]}
    _, [(scenario, heard, _)] = fly_scenario("near", BRIEF | DIFFERENCED | outage, ["joint"])
    tags_ns = Solutions.from_frames(heard.solutions).innovation_epochs_ns
    assert 0 < tags_ns.max() < scenario.epoch_ns(scenario.cycle_at(0.05))


class Listener:
    """A user's filter that only notes the paths that it is given."""

    paths = set()  # noqa: RUF012

    def __init__(self, setup):
        self.paths.clear()

    def step(self, cycle):
        self.paths.update(each.path for each in cycle.ranges)


def test_every_result_of_a_run_has_them(tmp_path):
    keys = TWO_WAY | DIFFERENCED | {"faults.outliers": 0.05, "filter.name": "joint"}
    settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}".lower())]
    flight = "run", "near-clocks", "--days", 0.2, "--warmup-days", 0.1, *settings
    dronav(*flight, "--smooth", "--out", tmp_path)

    own = api.simulate("near-clocks", **BRIEF, settings=keys, own_filters={"mine": Listener})
    assert own.summary["solution_sha256"] == summary(tmp_path)["solution_sha256"]
    assert Listener.paths == {"two_way_a", "two_way_difference"}

    with (tmp_path / "observations.csv").open() as file:
        assert {row["type"] for row in csv.DictReader(file)} >= {"two_way_range", "difference"}
    assert "LEO to DRO-B to LEO less LEO to DRO-A to LEO" in (tmp_path / "report.html").read_text()


def test_a_paced_flight_gives_the_age_of_its_two_way_ranges(tmp_path):
    settings = {"filter.horizon_cycles": 256, "link.occultation": False} | TWO_WAY
    api.simulate("near", days=0.05, warmup_days=0.01, settings=settings, speed=3000, out=tmp_path)
    with (tmp_path / "timing.csv").open() as file:
        ages_s = {float(row["data_age_s"]) for row in csv.DictReader(file) if row["data_age_s"]}
    assert ages_s
    assert ages_s <= set(range(0, 73 * 60, 60))


@pytest.mark.parametrize(
    "paths", [["two_way_a", "two_way_b"], ["own_two_way_a", "sent_own_two_way_difference"]]
)
def test_navigate_reads_the_ranges_that_a_run_exports(paths, tmp_path):
    run = api.simulate("near", **BRIEF, settings={"link.paths": paths}, out=tmp_path / "run")
    files = tmp_path / "run" / "tracking"
    given = {"--leo": "leo", "--chief": "dro_a", "--initial": "dro_b_initial"}
    orbits = [word for flag, name in given.items() for word in (flag, files / f"{name}.oem")]
    more = "--truth", files / "dro_b_truth.oem", "--filter", "differential"
    dronav("navigate", "--ranges", files / "ranges.tdm", *orbits, *more, "--out", tmp_path / "it")
    again, sigma = summary(tmp_path / "it"), "final_position_sigma_m"
    assert again["trusted"]
    assert again[sigma] == pytest.approx(run.summary[sigma], rel=0.1)

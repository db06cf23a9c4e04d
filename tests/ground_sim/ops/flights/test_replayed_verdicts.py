"""A recording, copied alone, replays to the orbit and the verdict of its flight."""

import shutil

import numpy as np
import pytest

from ground_sim import api
from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.formats.ccsds.tdm import RangeSeries, read_tdm, write_tdm

BRIEF = {"days": 0.3, "warmup_days": 0.3}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return api.simulate("near", out=tmp_path_factory.mktemp("run"), **BRIEF).folder


def navigated(run, out, **options):
    files = run / "tracking"
    names = {"ranges": "ranges.tdm", "leo": "leo.oem", "chief": "dro_a.oem"}
    paths = {key: files / name for key, name in (names | {"initial": "dro_b_initial.oem"}).items()}
    return api.navigate(**paths | options, out=out)


def alone(folder, tmp_path):
    return shutil.copytree(folder / "recording", tmp_path / "alone/recording")


def test_a_navigation_gives_the_same_orbit_file(run, tmp_path):
    navigated(run, tmp_path / "first", filter="joint")
    again = api.replay(alone(tmp_path / "first", tmp_path), out=tmp_path / "again")
    first, second = (read_oem(tmp_path / name / "dro_b.oem") for name in ("first", "again"))
    assert again.trusted
    np.testing.assert_allclose(second.arcs[0].states, first.arcs[0].states, rtol=0, atol=1e-6)


def test_a_run_takes_its_scenarios_keys_as_it_would_beside_its_files(run, tmp_path):
    beside, copied = (api.replay(each, filter="joint") for each in (run, alone(run, tmp_path)))
    flown = api.simulate("near", filter="joint", **BRIEF)
    assert copied.settings == beside.settings
    assert copied.summary["solution_sha256"] == flown.summary["solution_sha256"]


def test_a_doubt_of_the_data_holds_under_any_settings(run, tmp_path):
    links = read_tdm(run / "tracking/ranges.tdm").links
    late = {key: RangeSeries(each.epochs_ns + 10**9, each.ranges_m) for key, each in links.items()}
    write_tdm(path := tmp_path / "late.tdm", late)
    doubt = navigated(
        run, tmp_path / "first", ranges=path, force=True, stop="2023-01-01T14:00"
    ).summary["doubts"][0]
    assert doubt.startswith("The check found")
    copy = alone(tmp_path / "first", tmp_path)
    assert doubt in api.replay(copy).summary["doubts"]
    assert doubt in api.replay(copy, settings={"gate_sigma": 9}).summary["doubts"]


def test_a_doubt_from_the_truth_holds_for_the_same_solution_only(tmp_path):
    biased = {"link.delay_sigma_m": 1}
    first = api.simulate("near", days=3, warmup_days=1, settings=biased, out=tmp_path / "first")
    [doubt] = first.summary["doubts"]
    assert "NEES" in doubt
    copy = alone(first.folder, tmp_path)
    assert api.replay(copy).summary["doubts"] == [doubt]
    assert doubt not in api.replay(copy, filter="joint").summary["doubts"]


def test_an_interrupted_run_replays_as_incomplete(tmp_path):
    def interrupt(stage, done, total):
        if stage == "Flying" and done > 0.8 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        api.simulate("near", days=0.5, warmup_days=0.3, out=tmp_path / "first", progress=interrupt)
    doubts = api.replay(alone(tmp_path / "first", tmp_path)).summary["doubts"]
    assert any("not complete" in each for each in doubts)


@pytest.mark.parametrize(("share", "is_trusted"), [(0.05, False), (0.8, True)])
def test_a_truth_that_ends_early_is_told_of(run, tmp_path, share, is_trusted):
    arc = read_oem(run / "tracking/dro_b_truth.oem").arcs[0]
    rows = slice(round(share * len(arc.epochs_ns)))
    write_oem(
        path := tmp_path / "part.oem", "DRO-B", [(arc.epochs_ns[rows], arc.states[rows], None)]
    )
    for result in (api.replay(run, truth=path), navigated(run, None, truth=path)):
        assert result.trusted == is_trusted
        assert any("last quarter" in each for each in result.warnings)


def test_a_pair_that_is_not_at_the_moon_is_not_trusted():
    result = api.simulate("near", settings={"epoch": "2023-01-15T00:00:00"}, **BRIEF)
    assert any("km from the Moon" in each for each in result.summary["doubts"])

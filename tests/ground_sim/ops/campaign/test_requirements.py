"""A campaign's requirements: pooled, counted, checked afterwards and resumed."""

import json
import shutil
import tracemalloc

import numpy as np
import pytest
from scipy.stats import binomtest

from ground_sim import api
from ground_sim.analysis.requirements.cycles import Cycles, Span
from ground_sim.analysis.requirements.digests import PooledQuantity, digest_of
from ground_sim.ops.campaign.evaluation import share_shown
from ground_sim.sim.scenario.requirements import PERCENTS, Window
from tests.programs import dronav

FLIGHT = {"days": 0.25, "warmup_days": 0.1}
STUDY = FLIGHT | {"runs": 3, "workers": 1}
KEY = "position_error_m.p95"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return api.campaign(**STUDY, window="0.1:", out=tmp_path_factory.mktemp("finished"))


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "study")


@pytest.mark.parametrize(("met", "runs"), [(0, 5), (1, 1), (3, 20), (59, 59), (99_990, 100_000)])
def test_the_share_that_is_shown_is_scipys_exact_binomial_bound(met, runs):
    interval = binomtest(met, runs, alternative="greater").proportion_ci(0.95, "exact")
    assert share_shown(met, runs) == pytest.approx(interval.low, abs=1e-9)


def test_the_pooled_value_the_count_and_the_worst_run_are_those_of_the_runs_alone(finished):
    errors_m = []
    for seed in (1, 2, 3):
        table = api.simulate(**FLIGHT, seed=seed).solution
        each_m = np.linalg.norm([table[f"error_{axis}_m"] for axis in "xyz"], axis=0)
        errors_m.append(each_m[table["day"] >= 0.1])
    alone_m = np.percentile(errors_m, 95, axis=1)
    limit_m = np.sort(alone_m)[1:].mean()
    (entry,) = api.check(finished, {KEY: limit_m}, window="0.1:").summary["requirements"]
    assert entry["value"] == pytest.approx(np.percentile(errors_m, 95), rel=2e-4)
    assert (entry["runs_met"], entry["runs"], entry["share_shown"]) == (2, 3, share_shown(2, 3))
    assert entry["worst_run"]["value"] == pytest.approx(alone_m.max(), rel=1e-5)
    assert entry["worst_run"]["repeat"].endswith(f"--seed {alone_m.argmax() + 1}")
    last_quarter_m = np.array(errors_m)[:, -91:]
    assert finished.summary["position_error_m"]["max"] == pytest.approx(last_quarter_m.max(), 1e-5)


def test_long_runs_pool_closely_in_memory_that_does_not_grow_with_their_cycles():
    random, span, pool = np.random.default_rng(1), Span(0, 19_999, 10**9), PooledQuantity(KEY[:-4])
    errors_m = np.abs(random.normal(size=(20, 20_000)).cumsum(axis=1))
    errors_m[0, :2000] = np.inf  # These have no estimate, and are 0.5 % of all.
    digests = []
    for row in errors_m:
        estimated = np.flatnonzero(np.isfinite(row))
        cycles = Cycles.spread(span, estimated, {"position_error_m": row[estimated]}, {})
        digests.append(digest_of(cycles, Window(None, None)))
    tracemalloc.start()
    for digest in digests * 10:
        pool.add(digest)
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes / 200 < 200
    for name, value in pool.statistics(list(PERCENTS)).items():
        expected = np.percentile(errors_m, PERCENTS[name], method="higher")
        assert value == pytest.approx(expected, rel=0.005)


def test_resuming_flies_again_only_for_a_window_that_was_not_kept(study):
    with pytest.raises(api.InputError, match=r"only .* the last quarter and the window 0\.1:"):
        api.check(study, {KEY: 1}, window=":0.2")
    other = api.campaign(**STUDY, require={"normal_error_m.max": 0}, window="0.1:", out=study)
    assert (other.summary["resumed"], other.summary["requirements_met"]) == (3, False)
    later = api.campaign(**STUDY, require={KEY: 1e6}, window=":0.2", out=study).summary
    assert (later["resumed"], later["requirements"][0]["days"]) == (0, [0, 0.2])
    again = api.check(study, {"normal_error_m.max": 0}, window="0.1:").summary
    assert again["requirements"] == other.summary["requirements"]
    assert "requirements" not in api.campaign(**STUDY, out=study).summary


def test_an_earlier_releases_runs_are_evaluated_by_what_they_kept(finished, study):
    for path in (study / "runs").iterdir():
        record = json.loads(path.read_text())
        del record["digests"]
        path.write_text(json.dumps(record))
    (entry,) = api.check(study, "position_rms_m=1km").summary["requirements"]
    assert (entry["value"], entry["runs_met"]) == (finished.summary["position_rms_m"], 3)
    assert "did not keep" in dronav("check", study, "--require", f"{KEY}=1", status=2)


def test_a_run_that_failed_is_the_worst_and_its_point_meets_nothing(study):
    summary = json.loads((study / "summary.json").read_text())
    summary["results"][1] = {"seed": 2, "error": "it died", "repeat": "dronav run"}
    summary["points"][0]["trusted"] = False
    (study / "summary.json").write_text(json.dumps(summary))
    (entry,) = api.check(study, {KEY: 1e6}).summary["requirements"]
    assert (entry["met"], entry["runs_met"], entry["worst_run"]["seed"]) == (False, 2, 2)

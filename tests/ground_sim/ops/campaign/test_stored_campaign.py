"""A campaign's folder, when it is large, unfinished or damaged."""

import json
import shutil
import tracemalloc

import numpy as np
import pytest

from ground_sim import api
from ground_sim.analysis.pooling import PooledSeries, without_series

BRIEF = {"days": 0.02, "warmup_days": 0.02, "workers": 1}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return api.campaign(**BRIEF, runs=2, out=tmp_path_factory.mktemp("finished")).folder


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")


def test_an_interrupted_extension_is_not_taken_for_the_finished_campaign(finished, study):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        api.campaign(**BRIEF, runs=5, out=study, progress=interrupt)
    assert not (study / "report.html").exists()
    with pytest.raises(api.InputError, match="not finished"):
        api.load(study)
    compared = api.compare([study, finished]).summary["compared"]
    assert ["not finished" in str(each["doubts"]) for each in compared] == [True, False]
    again = api.campaign(**BRIEF, runs=2, out=study)
    assert again.summary["points"] == api.load(finished).summary["points"]


def test_runs_that_the_summary_leaves_out_are_warned_of(finished, study):
    shutil.copy(study / "runs/point-0-seed-2.json", study / "runs/point-0-seed-3.json")
    for result in (api.load(study), api.compare([study, finished])):
        assert "holds 3 runs, and its summary covers only 2" in result.warnings[-1]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("summary.json", "[" * 100_000),
        ("summary.json", {"settings": json.loads('{"a":' * 400 + "1" + "}" * 400)}),
        ("summary.json", {"doubts": 5}),
        ("summary.json", {"trusted": "no"}),
        ("summary.json", {"results": []}),
        ("summary.json", {"position_rms_m": float("nan")}),
        ("summary.json", {"points": [{"label": "a", "runs": 10**400}]}),
        ("summary.json", {"made_by": {"inputs": [3]}}),
        ("campaign.json", "{"),
        ("campaign.json", {"points": [{"days": "many"}]}),
        ("campaign.json", {"sources": [{"sha256": {}, "earth_rotation": [1.0]}]}),
        ("runs/point-0-seed-2.json", {"series": {"days": []}}),
        ("runs/point-0-seed-2.json", {"alarms": None}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_damaged_file_is_refused_by_name(finished, study, name, damage):
    if isinstance(damage, dict):
        damage = json.dumps(json.loads((study / name).read_text()) | damage)
    (study / name).write_text(damage)
    with pytest.raises(api.InputError, match=f"study/{name} is damaged"):
        api.compare([study, finished])


def test_series_pool_as_whole_arrays_would_in_a_few_kilobytes_a_run():
    errors_m = np.random.default_rng(1).uniform(1, 9, (300, 481))
    names = "days", "position_m", "velocity_m_s", "nees", "nis_sum", "nis_count", "bound_m"
    series, figures = PooledSeries(), []
    tracemalloc.start()
    for row in errors_m:
        record = {"series": {name: row.tolist() for name in names}}
        series.add(record)
        figures.append(without_series(record))
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes / len(errors_m) < 6000
    assert series.mean("position_m") == pytest.approx(np.sqrt((errors_m**2).mean(axis=0)))
    assert series.mean("nees") == pytest.approx(errors_m.mean(axis=0))
    assert series.percentiles("position_m", [50])[0] == pytest.approx(np.median(errors_m, axis=0))

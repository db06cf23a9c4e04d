"""A campaign means what it says, and never pools runs flown from different inputs."""

import json
import os
import shutil
from unittest.mock import Mock

import numpy as np
import pytest

from ground_sim.astro.table_fit import EARTH_FIELD, MOON_FIELD
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.oem import write_oem
from ground_sim.ops.campaign import plan, runner, sources, store
from ground_sim.ops.campaign.plan import sweep_points
from ground_sim.ops.campaign.same_code import CODE_SHA256, fly_with
from ground_sim.sim.scenario.loading import load_scenario
from tests.programs import dronav
from tests.reference import DATA

BRIEF = {"days": 0.012, "warmup_days": 0}


@pytest.fixture(autouse=True)
def flown_here(monkeypatch):
    """No worker processes and no plots, which other tests cover."""
    monkeypatch.setattr(runner, "run_locally", lambda js, _: (fly_with(CODE_SHA256, j) for j in js))
    monkeypatch.setattr(runner, "campaign_page", lambda *_: Mock())


@pytest.fixture
def campaign(tmp_path):
    def fly(settings, runs, out="out", **options):
        points = sweep_points("near", BRIEF | settings, {})
        return runner.run_campaign(points, range(1, 1 + runs), tmp_path / out, **options)

    return fly


@pytest.fixture
def moon(tmp_path):
    return shutil.copyfile(MOON_FIELD, tmp_path / "moon.gfc")


def edit_moon(path):
    path.write_text(MOON_FIELD.read_text().replace("gfc  2  0 -9.", "gfc  2  0 -8.", 1))


def edit_plan(folder, change):
    content = json.loads((folder / "campaign.json").read_text())
    change(content)
    (folder / "campaign.json").write_text(json.dumps(content))


def hashes(summary):
    return [run["solution_sha256"] for run in summary["results"]]


@pytest.mark.parametrize("key", ["gravity.earth_file", "gravity.moon_file", "dro_a.oem"])
def test_a_changed_file_is_refused_by_name_and_a_moved_one_resumes(campaign, tmp_path, key):
    path, near = tmp_path / "input.txt", load_scenario("near")
    if key.endswith("oem"):
        arc = np.array([near.start_ns]), np.array([near.dro_a.state]), None
        write_oem(path, "DRO-A", [arc], [])
    else:
        shutil.copyfile(EARTH_FIELD if "earth" in key else MOON_FIELD, path)
    campaign({key: str(path)}, 1)
    moved, times = shutil.copyfile(path, tmp_path / "moved.txt"), path.stat()
    path.write_text(path.read_text().replace("6", "7"))
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    with pytest.raises(InputError, match=rf"input.txt \({key}\) changed"):
        campaign({key: str(path)}, 2)
    assert campaign({key: str(moved)}, 1)["resumed"] == 1


def test_a_file_that_changes_in_flight_reaches_no_run(campaign, moon):
    settings = {"gravity.moon_file": str(moon)}
    undisturbed = campaign(settings, 2, "undisturbed")
    with pytest.warns(UserWarning, match="moon.gfc changed while the campaign ran"):
        disturbed = campaign(settings, 2, progress=lambda *_: edit_moon(moon))
    assert hashes(disturbed) == hashes(undisturbed)
    assert hashes(campaign(settings, 1, "edited"))[0] != hashes(undisturbed)[0]


def test_a_file_that_changes_as_it_is_read_is_refused(campaign, moon, monkeypatch, tmp_path):
    read_inputs = plan.read_inputs
    monkeypatch.setattr(plan, "read_inputs", lambda each: edit_moon(moon) or read_inputs(each))
    with pytest.raises(InputError, match=r"moon\.gfc changed while it was being read"):
        campaign({"gravity.moon_file": str(moon)}, 1)
    assert not (tmp_path / "out").exists()


def test_a_file_may_change_while_no_run_has_used_it(campaign, moon, tmp_path):
    campaign({"gravity.moon_file": str(moon)}, 1)
    (tmp_path / "out/runs/point-0-seed-1.json").write_text('{"version": 1, "error": "failed"}')
    edit_moon(moon)
    assert campaign({"gravity.moon_file": str(moon)}, 1)["failed"] == 0


def test_revised_earth_orientation_is_refused(campaign, monkeypatch):
    campaign({}, 1)
    rotation = sources.gcrf_to_itrf
    monkeypatch.setattr(sources, "gcrf_to_itrf", lambda epochs_ns: rotation(epochs_ns + 10_000))
    with pytest.raises(InputError, match="other IERS data"):
        campaign({}, 2)


def test_a_plan_with_no_digests_goes_by_the_files_times(campaign, moon, tmp_path):
    settings = {"gravity.moon_file": str(moon)}
    campaign(settings, 1)
    edit_plan(tmp_path / "out", lambda content: content.pop("sources"))
    shutil.copytree(tmp_path / "out", tmp_path / "copy")
    with pytest.warns(UserWarning, match="no record of what"):
        assert campaign(settings, 1)["resumed"] == 1
    os.utime(moon, (0, (tmp_path / "copy/campaign.json").stat().st_mtime + 1))
    with pytest.raises(InputError, match=r"moon\.gfc was last modified"):
        campaign(settings, 1, "copy")


def test_a_plan_from_before_some_keys_existed_resumes(campaign, tmp_path):
    def forget(content):
        (point,) = content["points"]
        del point["gnss"], point["faults"]["max_delay_cycles"], point["link"]["grazing_height_m"]
        point["description"] = "Worded otherwise."

    edit_plan(shutil.copytree(DATA / "format-1/campaign", tmp_path / "out"), forget)
    with pytest.raises(InputError, match=r"differ in gnss\.enabled"):
        campaign({"gnss.enabled": True}, 1)
    with pytest.warns(UserWarning, match="more than one dronav"):
        assert campaign({}, 2)["resumed"] == 1


def test_a_damaged_plan_is_named(campaign, tmp_path):
    out = shutil.copytree(DATA / "format-1/campaign", tmp_path / "out")
    edit_plan(out, lambda content: content.update(points=[3]))
    with pytest.raises(InputError, match=r"campaign\.json is damaged"):
        campaign({}, 1)


def test_two_campaigns_cannot_share_a_folder(campaign, tmp_path):
    with store.claimed(tmp_path / "out"), pytest.raises(InputError, match="another command"):
        campaign({}, 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--runs 50001 --sweep days=1,2", "100002 runs, and the limit is 100000"),
        (" ".join(f"--sweep k{n}=1,2" for n in range(500)), "the limit is 1000"),
        ("--sweep link.range_sigma_m=0.5,1,5e-1", "count twice"),
        ("--sweep days=1,1.0", "count twice"),
        ("--sweep filter.name=joint,JOINT", "count twice"),
        ("--sweep name=a,b", "count twice"),
        ("--sweep days=1,2 --sweep days=3", "once for each key"),
        ("--sweep days=1,2 --sweep DAYS=3", "also given by --sweep days"),
        ("--sweep gnss.sigma_m=1,2 --sweep gnss={sigma_m=3}", "also given by --sweep"),
        ("--sweep dro_b.oem=a,b --set dro_b.offset=[1,0,0,0,0,0]", "the start of dro_b"),
        ("--days 1 --sweep days=2,3", "days is also given"),
        ("--filter joint --sweep filter.name=joint,differential", "filter.name is also given"),
        ("--set Gnss.Sigma_m=2 --sweep gnss.sigma_m=3,4", "gnss.sigma_m is also given"),
        (f"--seed {2**63 - 1} --runs 2", "seed"),
    ],
    ids=lambda text: text[:40],
)
def test_a_plan_that_is_too_large_or_ambiguous_is_refused(arguments, cause, tmp_path):
    out = tmp_path / "out"
    assert cause in dronav("campaign", "near", *arguments.split(), "--out", out, status=2)
    assert not out.exists()

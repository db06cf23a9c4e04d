import json
import shutil

import pytest

from ground_sim.analysis.results.stored import load
from ground_sim.common.errors import InputError
from ground_sim.report.compare.comparison import compare
from ground_sim.report.compare.comparison_page import figure_table
from ground_sim.report.compare.entrants import entrants_of
from tests.ground_sim.report.conftest import BRIEF
from tests.programs import dronav, summary
from tests.reference import DATA


def rewrite_summary(folder, change):
    (folder / "summary.json").write_text(json.dumps(change(summary(folder))))


@pytest.fixture
def copy(folders, tmp_path):
    return shutil.copytree(folders["plain"], tmp_path / "copy")


def test_only_the_settings_that_differ_are_listed_and_in_full(folders, tmp_path):
    other = tmp_path / "plain"
    changes = "--set", "link.range_sigma_m=0.5000001", "--seed", 7, "--filter", "joint"
    dronav("run", "near", *BRIEF, *changes, "--transport", "direct", "--out", other)
    found = compare([folders["plain"], other], tmp_path / "out")
    assert found["differing_settings"] == {
        "filter.name": ["differential", "joint"],
        "seed": [1, 7],
        "link.range_sigma_m": [0.5, 0.5000001],
    }
    assert "<td>0.5000001</td>" in (tmp_path / "out/report.html").read_text()
    assert summary(tmp_path / "out") == {"version": 1} | found
    for listed, folder in zip(found["compared"], (folders["plain"], other), strict=True):
        assert listed["name"] == f"{folder.parent.name}/plain"
        assert listed["position_rms_m"] == summary(folder)["position_rms_m"]


def test_a_key_that_an_earlier_release_lacked_is_no_difference(folders, copy, tmp_path):
    earlier = {key: value for key, value in load(copy).settings.items() if key != "link.two_way"}
    rewrite_summary(copy, lambda stored: stored | {"settings": earlier})
    assert compare([folders["plain"], copy], tmp_path / "out")["differing_settings"] == {}


def test_a_campaign_is_compared_point_by_point(folders, tmp_path):
    printed = dronav("compare", folders["sweep"], folders["plain"], "--out", tmp_path)
    assert ("1 to 2" in printed, printed.endswith("Trusted: 7 of 7.\n")) == (True, True)
    found = summary(tmp_path)
    assert found["differing_settings"]["link.range_sigma_m"] == [2, 2, 0.5, 0.5, 1, 1, 0.5]
    assert found["differing_settings"]["seed"] == [*["1 to 2"] * 6, 1]
    assert [each["nees_mean"] for each in found["compared"][:6]] == [
        point["nees_mean"] for point in summary(folders["sweep"])["points"]
    ]


def test_curves_are_those_of_the_stored_tables(folders):
    curves, columns = (
        entrants_of(folders["plain"], "")[0].read_curves(),
        load(folders["plain"]).solution,
    )
    squares = sum(columns[f"error_{axis}_m"] ** 2 for axis in "xyz")
    assert curves["position_m"] == pytest.approx(squares**0.5)
    assert curves["sigma_m"][-1] == pytest.approx(
        summary(folders["plain"])["final_position_sigma_m"], 1e-5
    )


def test_different_kinds_differ_only_in_what_they_share(folders, tmp_path):
    found = compare([folders["plain"], folders["navigate"]], tmp_path)
    assert found["differing_settings"].keys() <= {"filter.name", "input files"}
    assert [each["kind"] for each in found["compared"]] == ["run", "navigate"]
    assert "The errors are not alike" in found["warnings"][0]


def test_a_doubted_result_and_one_with_no_verdict_are_not_trusted(folders, copy, tmp_path):
    older = shutil.copytree(copy, tmp_path / "older")
    shutil.copy(DATA / "format-1/scenario.toml", older)
    kept = "version", "scenario", "filter", "position_rms_m", "solution_sha256"
    rewrite_summary(older, lambda stored: {key: stored[key] for key in kept})
    rewrite_summary(copy, lambda stored: stored | {"trusted": False, "doubts": ["It is lost."]})
    found = compare([folders["plain"], copy, older], tmp_path / "out")
    assert ["Trusted", True, False, False] in figure_table(found)
    assert (found["trusted"], found["doubts"][0]) == (False, "copy: It is lost.")
    assert "no verdict" in found["doubts"][1]
    assert not [key for key in found["differing_settings"] if key.startswith("clocks")]


def test_an_unfinished_campaign_of_release_1_is_pooled_from_its_runs(folders, tmp_path):
    found = compare([DATA / "format-1/campaign", folders["plain"]], tmp_path)
    assert found["compared"][0]["position_rms_m"] == pytest.approx(1541.344)
    assert "has no summary.json" in found["doubts"][-1]
    assert found["differing_settings"]["days"] == [0.012, 0.05]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (shutil.rmtree, "copy is not a folder"),
        (lambda folder: (folder / "summary.json").unlink(), "copy holds no finished result"),
        (
            lambda folder: (folder / "summary.json").write_text("{"),
            "copy/summary.json is damaged: Expecting",
        ),
        (
            lambda folder: rewrite_summary(folder, lambda s: s | {"doubts": 3}),
            "copy/summary.json is damaged",
        ),
        (
            lambda folder: rewrite_summary(folder, lambda s: s | {"nees_mean": "x"}),
            "copy/summary.json is damaged",
        ),
        (
            lambda folder: rewrite_summary(folder, lambda s: s | {"made_by": [1]}),
            "copy/summary.json is damaged",
        ),
        (lambda folder: (folder / "solution.csv").write_text("day\n1\n"), "solution.csv has 1 of"),
        (
            lambda folder: shutil.copy(DATA / "format-1/profile.json", folder / "summary.json"),
            "profile --compare",
        ),
    ],
)
def test_a_folder_that_cannot_be_compared_is_named(folders, copy, tmp_path, spoil, cause):
    spoil(copy)
    with pytest.raises(InputError, match=cause):
        compare([folders["plain"], copy], tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_it_takes_two_different_folders_and_overwrites_nothing(folders, copy, tmp_path):
    for given, out, cause in (
        ([copy], tmp_path / "out", "two folders or more"),
        ([copy, copy / "../copy"], tmp_path / "out", "is given twice"),
        ([copy, folders["plain"]], copy, "not an empty folder"),
    ):
        with pytest.raises(InputError, match=cause):
            compare(given, out)

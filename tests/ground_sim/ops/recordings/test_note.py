"""A recording that has no note takes one from the summary beside it."""

import shutil

import pytest

from ground_sim.analysis.results import output
from ground_sim.ops.recordings.note import read_note
from tests.reference import ROOT


def note_beside(folder, summary):
    place = shutil.copytree(ROOT / "tests/data/format-1/recording", folder / "recording")
    output.write_json(folder / output.SUMMARY, summary)
    return read_note(place)


@pytest.mark.parametrize(
    ("summary", "has_given_chief"),
    [({"has_given_chief": True}, True), ({"chosen_because": "as asked"}, True), ({}, False)],
)
def test_a_navigation_of_any_release_has_a_given_chief(tmp_path, summary, has_given_chief):
    assert note_beside(tmp_path, summary).has_given_chief is has_given_chief


def test_an_incomplete_result_that_listed_no_doubts_is_doubted(tmp_path):
    note = note_beside(tmp_path, {"complete": False, "cut_short_by": "an interruption"})
    assert note.doubts == note.input_doubts == ["The result is not complete: an interruption."]

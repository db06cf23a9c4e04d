"""What scripts hand to the functions: results, numpy's times, odd names and their own filters."""

import io
import os
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from ground_sim import api
from ground_sim.api import calling
from ground_sim.cli import options, terminal
from ground_sim.sim.scenario.loading import load_scenario, shipped_names, write_scenario
from tests.programs import dronav, summary

BRIEF = {"days": 0.02, "warmup_days": 0.02}
GBK = os.fsdecode("近距".encode("gbk"))
FILTER = """
import numpy as np
class Still:
    def __init__(self, setup):
        self.state = setup.configuration["guess"]
        self.state[0] += 1000.0
    def step(self, cycle):
        from parts import tuning  # It is imported only once the flight has begun.
        return self.state, tuning.SIGMA_M**2 * np.eye(6)
"""


def test_a_result_serves_as_its_folder(tmp_path):
    first = api.simulate(**BRIEF, out=tmp_path / "first")
    again = api.replay(first)
    assert again.summary["solution_sha256"] == api.load(first).summary["solution_sha256"]
    with pytest.raises(api.InputError, match="given an `out`"):
        api.replay(again)


@pytest.mark.parametrize("unit", ["D", "h", "m", "s", "us", "ns"])
def test_a_datetime64_is_the_epoch_that_its_text_is(unit):
    epoch = np.datetime64("2023-01-02", unit)
    expected_ns = calling.epoch_ns("start", "2023-01-02T00:00:00")
    assert calling.epoch_ns("start", epoch) == expected_ns
    (swept,) = calling.plain(np.array([epoch]))
    for value in (swept, calling.plain(epoch)):
        assert load_scenario("near", {"epoch": value}).start_ns == expected_ns


def test_a_design_and_a_campaigns_workers_give_their_warnings(capfd):
    assert any("IERS" in each for each in api.design("dro", "2040-01-01", days=1).warnings)
    narrow = {**BRIEF, "settings": {"link.beam_width_deg": 1e-3}}
    alone = api.simulate(**narrow).warnings
    assert alone
    assert api.campaign(**narrow, runs=1, workers=1).warnings == alone
    assert capfd.readouterr() == ("", "")


def test_filters_share_neither_their_guess_nor_their_modules(tmp_path):
    texts = []
    for version, sigma_m in (("old", 1000), ("new", 2000)):
        (tmp_path / version / "parts").mkdir(parents=True)
        (tmp_path / version / "parts/tuning.py").write_text(f"SIGMA_M = {sigma_m}")
        (tmp_path / version / "ekf.py").write_text(FILTER)
        texts.append(f"{tmp_path / version}/ekf.py:Still")
    search_path = sys.path[:]
    old, new = api.simulate(**BRIEF, own_filters=options.loaded_filters(texts)).own_filters.values()
    assert (old["sigma_x_m"][0], new["sigma_x_m"][0]) == (1000, 2000)
    assert old["relative_x_m"][0] == new["relative_x_m"][0]
    assert sys.path == search_path
    assert "parts" not in sys.modules


def test_a_filters_file_that_exits_is_refused(tmp_path):
    (tmp_path / "mine.py").write_text("raise SystemExit(0)")
    with pytest.raises(api.InputError, match=r"mine.py cannot be loaded: SystemExit"):
        options.loaded_filters([f"{tmp_path}/mine.py:Mine"])


def test_paths_need_not_be_utf_8(tmp_path):
    (folder := tmp_path / GBK).mkdir()
    api.simulate(**BRIEF, out=folder / "run", transport="zmq")
    scenario = folder / f"{GBK}.toml"
    scenario.write_text('description = "近距 🌙"\n[dro_a]\noem = "run/tracking/dro_a.oem"', "utf-8")
    brief = "--days", 0.02, "--warmup-days", 0, "--set", "epoch=2023-01-01T00:29:00"
    printed = dronav("campaign", scenario, *brief, "--runs", 1, "--out", folder / "study")
    assert r"\xbd\xfc\xbe\xe0" in printed
    (run,) = summary(folder / "study")["results"]
    dronav(*shlex.split(run["repeat"])[1:], "--transport", "direct", "--out", folder / "again")
    again = api.load(os.fsencode(folder / "again"))
    assert again.summary["solution_sha256"] == run["solution_sha256"]
    assert again.settings["description"] == "近距 🌙"
    assert Path(again.settings["dro_a.oem"]).exists()
    dronav("compare", folder / "study", folder / "again", "--out", folder / "both")
    assert r"\xbd\xfc\xbe\xe0" in (folder / "both/report.html").read_text("utf-8")


def test_a_scenario_in_gbk_finds_a_file_that_is_named_in_gbk(tmp_path):
    write_scenario(tmp_path / f"{GBK}.toml", load_scenario("near", {"seed": 7}))
    (tmp_path / "mine.toml").write_bytes('extends = "近距.toml"'.encode("gbk"))
    assert load_scenario(str(tmp_path / "mine.toml")).seed == 7


def test_a_terminal_shows_any_script_and_obeys_nothing(monkeypatch):
    names = "甲星\u3000一号, \u0645\u06cc\u200c\u0631\u0648\u062f, चंद्रयान"
    assert terminal.printable(f"{names}\x1b[2J\u202e") == f"{names}?[2J?"
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    terminal.say("甲")
    assert sys.stdout.buffer.getvalue() == b"\\u7532\n"


def test_help_cuts_nothing_short_and_lists_the_scenarios():
    assert "..." not in dronav("--help").partition("Commands:")[2]
    listed = dronav("run", "--help").partition("Shipped scenarios:")[2].split()
    assert set(shipped_names()) <= set(listed)

import numpy as np
import pytest

from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.oem import write_oem
from ground_sim.sim.scenario import onboard
from ground_sim.sim.scenario.loading import (
    load_scenario,
    parse_assignments,
    shipped_names,
    valid_keys,
    write_scenario,
)
from ground_sim.sim.truth.orbits import read_inputs
from tests.reference import DRO_STATE, ROOT, epochs_ns


def load_text(folder, text):
    (folder / "mine.toml").write_text(text)
    return load_scenario(str(folder / "mine.toml"))


@pytest.mark.parametrize("name", shipped_names())
def test_a_resolved_scenario_loads_as_itself(tmp_path, name):
    write_scenario(tmp_path / "resolved.toml", load_scenario(name))
    assert load_scenario(str(tmp_path / "resolved.toml")) == load_scenario(name)


def test_a_file_extends_another_and_the_command_line_overrides_both(tmp_path):
    (tmp_path / "base.toml").write_text('extends = "far-clocks"\ndays = 3\nseed = 4')
    (tmp_path / "mine.toml").write_text(
        'extends = "base.toml"\nseed = 5\nepoch = 2024-02-03T05:00:00+01:00'
    )
    overrides = parse_assignments(
        ["link.range_sigma_m=.1", "filter.name=JOINT", "gnss.enabled=False"]
    )
    scenario = load_scenario(str(tmp_path / "mine.toml"), overrides)
    assert (scenario.name, scenario.days, scenario.seed) == ("mine", 3, 5)
    assert scenario.epoch == "2024-02-03T04:00:00"
    assert (scenario.link.range_sigma_m, scenario.filter.name) == (0.1, "joint")
    assert (scenario.gnss.enabled, scenario.clocks) == (False, load_scenario("near-clocks").clocks)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "[link]\nrange_sigma = 1",
            "link.range_sigma: unknown key; the nearest valid key is link.range_sigma_m",
        ),
        ("beam_width_deg = 1", "nearest valid key is link.beam_width_deg"),
        ("[[faults.outages]]\nday = 1\ndayss = 1", "nearest valid key is faults.outages.days"),
        ('days = "ten"', "days: should be a valid number"),
        ("days = nan", "days: should be a finite number"),
        ("seed = 1.5", "seed: should be a valid integer"),
        ("link = 3", "link: is a table"),
        ("[faults]\nloss = 20", "faults.loss: should be less than or equal to 1"),
        ("[link]\ninterval_s = 90", "link.interval_s: must be a multiple of step_s"),
        ("[leo]\nstate = [1, 2, 3]", "leo.state: List should have at least 6"),
        ('epoch = "soon"', "epoch: 'soon' is not an epoch"),
        ("days = 1\ndays = 2", "line 2"),
        ("version = 3", "version must be 1 or 2"),
        ('extends = "mine.toml"', "round in a circle"),
        ('extends = ""', "extends: the name is empty"),
        ('extends = "."', "extends: '.' is a folder"),
        ('dro_a.oem = ""', "oem is empty"),
        ('gravity.moon_file = " "', "moon_file is empty"),
        ("", "sets nothing"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"mine.toml.*{cause}"):
        load_text(tmp_path, text)


def test_a_start_state_comes_from_an_oem_beside_the_file(tmp_path):
    write_oem(tmp_path / "a.oem", "A", [(epochs_ns([0]), DRO_STATE[None] + 5, None)])
    starts = read_inputs(load_text(tmp_path, 'days = 1\n[dro_a]\noem = "a.oem"'))[1]
    np.testing.assert_allclose(starts["dro_a"], DRO_STATE + 5, rtol=1e-12)
    assert 4e4 < np.linalg.norm(starts["dro_b"] - starts["dro_a"]) < 7e4
    with pytest.raises(InputError, match="does not cover the epoch"):
        read_inputs(load_text(tmp_path, 'days = 1\nepoch = "2023-02-01"\n[dro_a]\noem = "a.oem"'))


def test_what_the_filters_are_told_does_not_depend_on_what_is_drawn():
    first, second = (load_scenario("far-clocks", {"seed": seed}) for seed in (1, 2))
    assert onboard.deputy_settings(first) == onboard.deputy_settings(second)
    assert onboard.chief_settings(first) == onboard.chief_settings(second)


def test_every_key_is_documented():
    page = (ROOT / "docs/scenarios.md").read_text()
    assert [key for key in valid_keys() if key.rpartition(".")[2] not in page] == []

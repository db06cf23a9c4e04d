"""A scenario whose truth comes from orbit files."""

import numpy as np
import pytest

from ground_sim.api import InputError, simulate
from ground_sim.formats.ccsds.oem import write_oem
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.world import generate

BRIEF = {"days": 0.25, "warmup_days": 0.1}
BURN = {"satellite": "dro_b", "day": 0.1, "delta_v_m_s": [0.3, -0.4, 0]}


@pytest.fixture(scope="module")
def world():
    return generate(load_scenario("near", BRIEF | {"faults.burns": [BURN]}))


def written(folder, world, key, rows=slice(None)):
    piece = world.epochs_ns[rows], world.orbits[key].states[rows], None
    write_oem(folder / f"{key}.oem", key, [piece], [])
    return {f"{key}.ephemeris": str(folder / f"{key}.oem")}


def test_each_satellite_follows_its_file_through_a_burn_between_two_states(tmp_path, world):
    files = written(tmp_path, world, "leo") | written(tmp_path, world, "dro_a", slice(0, None, 7))
    files |= written(tmp_path, world, "dro_b", slice(0, None, 7))
    assert (288 % 7, world.orbits["dro_b"].burns.keys()) == (1, {288})
    # Forces of its own would take it far from the file.
    with pytest.warns(UserWarning, match="a burn of 0.5 m/s"):
        followed = generate(load_scenario("near", BRIEF | files | {"dro_b.cr": 9}))
    for key, orbit in world.orbits.items():
        assert np.abs(followed.orbits[key].states - orbit.states)[:, :3].max() < 0.03
    for name in ("range_a", "range_b"):
        np.testing.assert_allclose(
            followed.ranges[name].ranges_m, world.ranges[name].ranges_m, 0, 0.03
        )


def test_a_burn_in_the_file_is_announced_and_not_flown_twice(tmp_path, world):
    ours = simulate(**BRIEF, settings={"faults.burns": [BURN]})
    theirs = simulate(
        **BRIEF, settings={"faults.burns": [BURN]} | written(tmp_path, world, "dro_b")
    )
    assert theirs.trusted
    assert theirs.summary["position_rms_m"] == pytest.approx(
        ours.summary["position_rms_m"], rel=0.05
    )


def test_an_offset_is_from_the_first_state_of_the_file(tmp_path, world):
    followed = generate(load_scenario("near", BRIEF | written(tmp_path, world, "dro_a")))
    np.testing.assert_allclose(followed.relative_states()[0], world.relative_states()[0], 0, 1e-3)


def test_a_file_that_ends_early_is_refused(tmp_path, world):
    with pytest.raises(
        InputError, match=r"leo.ephemeris: .* does not cover 105 steps, from 2023-01-01T06:40"
    ):
        simulate(**BRIEF, settings=written(tmp_path, world, "leo", slice(400)))

"""`navigate` and `propagate` take orbits in any format."""

import re

import numpy as np
import pytest

from ground_sim.formats.ccsds.oem import read_oem
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.sim.scenario.loading import load_scenario
from ground_sim.sim.truth.given import given_states
from tests.ground_sim.formats.orbits import writers
from tests.programs import dronav, summary
from tests.reference import DRO_STATE, EPOCH_NS, SHARED, epochs_ns, needs_shared, orekit_csv

BURN_S, BURN_M_S = 7200, [0.2, 0.0, 0.1]


@pytest.fixture(scope="module")
def burning(tmp_path_factory):
    """An export in which DRO-B burns."""
    out = tmp_path_factory.mktemp("run")
    burn = f'faults.burns=[{{satellite="dro_b", day={BURN_S / 86400}, delta_v_m_s={BURN_M_S}}}]'
    span = "--days", 0.2, "--warmup-days", 0
    dronav("run", "near", *span, "--set", burn, "--transport", "direct", "--out", out)
    return out / "tracking"


def samples(path):
    arcs = read_oem(path).arcs
    seconds = (np.concatenate([arc.epochs_ns for arc in arcs]) - EPOCH_NS) / 1e9
    return seconds, np.vstack([arc.states for arc in arcs])


def navigated(ranges, out, **options):
    words = [
        part for key, value in options.items() for part in (f"--{key.replace('_', '-')}", value)
    ]
    dronav("navigate", "--ranges", ranges, *words, "--out", out)
    return summary(out)


def test_other_formats_navigate_as_oems_do_and_an_opms_manoeuvre_is_announced(burning, tmp_path):
    names = {"leo": "leo", "chief": "dro_a", "initial": "dro_b_initial", "truth": "dro_b_truth"}
    oems = {key: burning / f"{name}.oem" for key, name in names.items()}
    listed = burning / "burns.csv"
    expected = navigated(burning / "ranges.tdm", tmp_path / "oems", **oems, burns=listed)

    seconds, states = samples(oems["leo"])
    fixed = writers.in_frame("ITRF", seconds, states)[:, :3]
    (tmp_path / "leo").write_text(writers.sp3(seconds, {"L01": -fixed, "L02": fixed}, "BDT"))
    writers.spk(tmp_path / "chief", (13, -5, 399, "J2000", *samples(oems["chief"])))
    seconds, states = samples(oems["truth"])
    (tmp_path / "truth").write_text(writers.stk(seconds, states))
    axes = rtn_axes(read_oem(oems["truth"]).states_at(epochs_ns([BURN_S])))[0]
    burn = writers.manoeuvre(BURN_S, axes @ BURN_M_S, "RTN")
    (tmp_path / "initial").write_text(
        writers.opm(*samples(oems["initial"]), name="DRO-B", more=burn)
    )
    others = {key: tmp_path / key for key in names} | {"leo": tmp_path / "leo#L02"}
    found = navigated(
        burning / "ranges.tdm", tmp_path / "others", **others, leo_name="LEO", chief_name="DRO-A"
    )

    assert found["trusted"]
    assert found["events"]["burn_applied"] == 1
    assert "innovation_alarm" not in found["events"]
    assert found["position_rms_m"] < 1.5 * expected["position_rms_m"]


def test_propagate_takes_an_opms_own_surfaces_unless_flags_say_otherwise(tmp_path):
    more = "MASS = 100\nSOLAR_RAD_AREA = 1\nSOLAR_RAD_COEFF = 1.5\nDRAG_AREA = 2\nDRAG_COEFF = 2\n"
    more += writers.manoeuvre(60, [0, 3, 4], "TNW", 10, spent_kg=0)
    (tmp_path / "it").write_text(writers.opm([0], DRO_STATE[None], more=more))
    command = "propagate", tmp_path / "it", "--hours", 1, "--out", tmp_path / "out", "--force"
    assert "0.015 and 0.04 m2/kg\nFlew 5 m/s at 2023-01-01T00:01:00.000" in dronav(*command)
    assert "0.01 and 0.04 m2/kg" in dronav(*command, "--cr", 1)


def test_a_scenario_takes_a_start_or_a_whole_truth_from_an_opm_or_positions(tmp_path):
    rows = orekit_csv("dro_arc.csv")[:20]
    (tmp_path / "a").write_text(writers.opm(rows[1:, 0], rows[1:, 1:7]))
    (tmp_path / "b").write_text(writers.sp3(rows[:, 0], {"L01": rows[:, 1:4]}, frame="GCRF"))
    scenario = load_scenario("near", {"days": 0.125, "warmup_days": 0})
    files = {
        "dro_a": scenario.dro_a.model_copy(update={"ephemeris": str(tmp_path / "a")}),
        "dro_b": scenario.dro_b.model_copy(update={"oem": str(tmp_path / "b#L01")}),
    }
    given = given_states(scenario.model_copy(update=files))
    np.testing.assert_allclose(given["dro_a"][:121:60], rows[:3, 1:7], atol=1e-3, rtol=0)
    np.testing.assert_allclose(given["dro_b"][3:], rows[0, 4:7], atol=1e-6, rtol=0)


@needs_shared
def test_capstones_horizons_table_propagates_as_it_is(tmp_path):
    source, out = SHARED / "public/flown/capstone_horizons.txt", tmp_path / "out.oem"
    said = dronav("propagate", source, "--hours", 24, "--out", out)
    assert float(re.search(r"The last is ([\d.]+) m", said)[1]) < 60
    said = dronav("propagate", source, "--hours", 24, "--out", out, "--fit", "--force")
    assert float(re.search(r"Residuals: ([\d.]+) m RMS", said)[1]) < 2
    assert read_oem(out).name == "CAPSTONE"

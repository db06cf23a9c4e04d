"""`navigate` and `propagate` take orbits in any format."""

import re

import numpy as np
import pytest

from ground_sim.formats.ccsds.oem import read_oem
from ground_sim.formats.trajectory import rtn_axes
from tests.ground_sim.formats.orbits import writers
from tests.programs import dronav, summary
from tests.reference import EPOCH_NS, SHARED, epochs_ns, needs_shared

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


@needs_shared
def test_capstones_horizons_table_propagates_as_it_is(tmp_path):
    source, out = SHARED / "public/flown/capstone_horizons.txt", tmp_path / "out.oem"
    said = dronav("propagate", source, "--hours", 24, "--out", out)
    assert float(re.search(r"The last is ([\d.]+) m", said)[1]) < 60
    said = dronav("propagate", source, "--hours", 24, "--out", out, "--fit", "--force")
    assert float(re.search(r"Residuals: ([\d.]+) m RMS", said)[1]) < 2
    assert read_oem(out).name == "CAPSTONE"

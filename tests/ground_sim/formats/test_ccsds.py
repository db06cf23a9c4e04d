"""Reading and writing OEM and TDM files."""

import re

import ccsds_ndm
import erfa
import numpy as np
import oem
import pytest
from astropy.time import Time, TimeDelta

from ground_sim.astro import table_fit
from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.icgem import read_icgem
from ground_sim.astro.propagator import Propagator
from ground_sim.common.errors import InputError
from ground_sim.common.text.textfile import MAX_FILE_BYTES
from ground_sim.formats.ccsds.oem import read_oem, write_oem
from ground_sim.formats.ccsds.tdm import RangeSeries, read_tdm, write_tdm
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.sim.scenario.loading import SHIPPED, load_scenario
from tests.reference import EPOCH_NS, LEO_STATE, SHARED, SURFACE, epochs_ns, needs_shared

SECONDS = np.array([0, 60, 130, 175, 240, 300, 365, 420])
COVARIANCE = np.diag([4.0, 9, 16, 1e-6, 4e-6, 9e-6]) + 1e-7
RANGES = RangeSeries(epochs_ns([0.5, 60, 120]), np.array([3.2e8, 3.21e8, 3.2200000012e8]))


@pytest.fixture(scope="module")
def fly(table):
    return lambda seconds: Propagator(table).orbit(
        "", LEO_STATE, epochs_ns(seconds), np.array(SURFACE)
    )


@pytest.fixture
def oem_path(tmp_path, fly):
    piece = epochs_ns(SECONDS), fly(SECONDS), np.array([COVARIANCE] * len(SECONDS))
    write_oem(tmp_path / "leo.oem", "LEO", [piece], ["two\nlines"])
    return tmp_path / "leo.oem"


@pytest.fixture
def tdm_path(tmp_path):
    write_tdm(tmp_path / "ranges.tdm", {("LEO", "DRO-A"): RANGES})
    return tmp_path / "ranges.tdm"


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return path


def test_an_independent_library_reads_what_we_write(oem_path, tdm_path, fly):
    theirs = oem.OrbitEphemerisMessage.open(oem_path)
    np.testing.assert_allclose(
        [s.vector * 1e3 for s in theirs.states], fly(SECONDS), atol=1e-5, rtol=0
    )
    np.testing.assert_allclose(theirs.covariances[0].matrix * 1e6, COVARIANCE)
    assert theirs.states[2].epoch.isot.startswith("2023-01-01T00:02:10.000")
    observations = ccsds_ndm.from_file(str(tdm_path)).segments[0].data.observations
    np.testing.assert_allclose(
        [each.value * 1e3 for each in observations], RANGES.ranges_m, rtol=1e-14
    )


def test_xml_from_an_independent_library_reads_as_the_kvn_does(oem_path, tdm_path):
    for path in (oem_path, tdm_path):
        path.with_suffix(f"{path.suffix}.xml").write_text(
            ccsds_ndm.from_file(str(path)).to_str("xml")
        )
    kvn, xml = read_oem(oem_path), read_oem(oem_path.with_suffix(".oem.xml"))
    np.testing.assert_allclose(xml.arcs[0].states, kvn.arcs[0].states, rtol=1e-14)
    np.testing.assert_allclose(xml.covariances[EPOCH_NS], COVARIANCE)
    ranges = read_tdm(tdm_path.with_suffix(".tdm.xml")).links["LEO", "DRO-A"]
    assert ranges.epochs_ns.tolist() == RANGES.epochs_ns.tolist()


def test_uneven_steps_interpolate_to_a_centimetre(oem_path, fly):
    between = np.arange(0, 420, 7)
    errors = np.abs(read_oem(oem_path).states_at(epochs_ns(between)) - fly(between))
    assert errors[:, :3].max() < 0.01
    assert errors[:, 3:].max() < 1e-3


@pytest.mark.parametrize("centre", ["EARTH", "MOON"])
@pytest.mark.parametrize("frame", ["GCRF", "ICRF", "EME2000"])
@pytest.mark.parametrize("system", ["UTC", "TAI", "TT", "TDB", "GPS"])
def test_one_orbit_in_every_time_system_and_frame(tmp_path, fly, system, frame, centre):
    times = Time("2023-01-01T00:00:00", scale="utc", precision=9) + TimeDelta(SECONDS, format="sec")
    times = (
        times.tai - TimeDelta(19, format="sec")
        if system == "GPS"
        else getattr(times, system.lower())
    )
    labels = [f"{text[:4]}-{text[5:8]}T{text[9:]}" for text in times.yday]
    states = fly(SECONDS) - (centre == "MOON") * moon_states(epochs_ns(SECONDS))
    if frame == "EME2000":  # IERS Conventions 2010, equation 5.33, to first order.
        xi, eta, alpha = np.array([-0.016617, -0.0068192, -0.0146]) * erfa.DAS2R
        bias = np.array([[1, alpha, -xi], [-alpha, 1, -eta], [xi, eta, 1]])
        states = (states.reshape(-1, 3) @ bias.T).reshape(-1, 6)
    lines = [
        f"{t} {' '.join(map(repr, s))}"
        for t, s in zip(labels, (states / 1e3).tolist(), strict=True)
    ]
    (tmp_path / "it").write_text(
        f"CCSDS_OEM_VERS = 3.0\nMETA_START\nOBJECT_NAME = X\nCENTER_NAME = {centre}\n"
        f"REF_FRAME = {frame}\nTIME_SYSTEM = {system}\nMETA_STOP\n" + "\n".join(lines)
    )
    found = read_oem(tmp_path / "it").states_at(epochs_ns(SECONDS[1:-1]))
    assert np.linalg.norm((found - fly(SECONDS)[1:-1])[:, :3], axis=1).max() < 0.01


def test_segments_are_never_interpolated_across(tmp_path, fly):
    epochs, states = epochs_ns(SECONDS), fly(SECONDS)
    write_oem(
        tmp_path / "it", "X", [(epochs[:4], states[:4], None), (epochs[4:], states[4:] + 500, None)]
    )
    before, gap, after = read_oem(tmp_path / "it").states_at(epochs_ns([170, 200, 240]))
    assert np.linalg.norm(before - fly([0, 170])[1]) < 0.01
    assert np.isnan(gap).all()
    np.testing.assert_allclose(after, states[4] + 500)


def test_a_covariance_in_the_orbits_frame_is_turned_and_an_unknown_one_is_set_aside(oem_path):
    first, second = "EPOCH = 2023-01-01T00:00:00.000\n", "EPOCH = 2023-01-01T00:01:00.000\n"
    edited(oem_path, first, f"{first}COV_REF_FRAME = RTN\n")
    trajectory = read_oem(edited(oem_path, second, f"{second}COV_REF_FRAME = MCI\n"))
    radial = rtn_axes(LEO_STATE[None])[0, 0]
    assert radial @ trajectory.covariances[EPOCH_NS][:3, :3] @ radial == pytest.approx(4.0)
    assert ["a covariance in MCI" in note for note in trajectory.warnings] == [True]


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "carriage returns": lambda text: text.replace("\n", "\r").encode(),
    "tabs and blank lines": lambda text: (
        re.sub(r" = |(?<=\d) +(?=[-\d])", lambda m: m[0].replace(" ", "\t"), text)
        .replace("\n", " \n\t\n")
        .encode()
    ),
    "lower case": lambda text: text.lower().encode(),
    "Fortran exponents": lambda text: re.sub(r"(?<=\d)e(?=[-+\d])", "D", text).encode(),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_every_kind_of_file_reads_the_same_however_it_was_saved(oem_path, tdm_path, tmp_path, save):
    for path, read in (
        (
            oem_path,
            lambda p: [
                (t := read_oem(p)).arcs[0].states.tolist(),
                t.covariances[EPOCH_NS].tolist(),
            ],
        ),
        (tdm_path, lambda p: read_tdm(p).links["LEO", "DRO-A"].ranges_m.tolist()),
        (table_fit.MOON_FIELD, lambda p: read_icgem(p, 20).cosine.tolist()),
        (
            SHIPPED / "far.toml",
            lambda p: load_scenario(str(p)).model_dump(exclude={"name", "description"}),
        ),
    ):
        (tmp_path / "saved.txt").write_bytes(save(path.read_text()))
        assert read(tmp_path / "saved.txt") == read(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= EARTH", "= MARS", "line 9: CENTER_NAME = MARS cannot be used"),
        ("= GCRF", "= MCI", "line 10: REF_FRAME = MCI"),
        ("= UTC", "= MET", "line 11: TIME_SYSTEM = MET"),
        ("VERS = 2.0", "VERS = 4.0", "line 1: OEM version '4.0'"),
        ("REF_FRAME", "REF_FRAM", "did you mean REF_FRAME"),
        ("META_STOP\n", "", "line 15: expected KEY = value or META_STOP"),
        ("-1580.982058000", "NaN", "line 16: 'NaN' is not a finite number"),
        ("-1580.982058000 ", "", "line 16: expected an epoch and 6 or 9 numbers"),
        ("00:02:10.000 ", "00:00:10.000 ", "line 18: the epoch is not after"),
        ("COVARIANCE_STOP", "", "line 25: COVARIANCE_START has no COVARIANCE_STOP"),
    ],
)
def test_a_bad_oem_is_refused_with_its_line(oem_path, old, new, cause):
    with pytest.raises(InputError, match=f"leo.oem, .*{cause}"):
        read_oem(edited(oem_path, old, new))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("PATH = 1,2", "PATH = 1,2,1,2", "relayed"),
        ("= km", "= RU", "range units"),
        ("= UTC", "= SCLK", "TIME_SYSTEM = SCLK"),
        ("PATH = 1,2", "PATH = 1", "not a list of participants"),
        ("= SEQUENTIAL", "= SINGLE_DIFF", "has no PATH_1"),
        ("META_STOP", "CORRECTION_RANGE = 1\nMETA_STOP", "no CORRECTIONS_APPLIED"),
        ("META_STOP", "RECEIVE_DELAY_2 = -1e-6\nMETA_STOP", "RECEIVE_DELAY_2 is in seconds"),
        ("DATA_STOP", "", "cut short"),
        ("320000.000000000", "-1e12", "line 16: a range of -1e.15 m is impossible"),
        ("CCSDS_TDM", "CCSDS_OEM", "expected CCSDS_TDM_VERS"),
    ],
)
def test_a_tdm_that_cannot_serve_is_refused_by_name(tdm_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_tdm(edited(tdm_path, old, new))


@pytest.mark.parametrize(("applied", "added_m"), [("NO", 299.792458), ("YES", 0)])
def test_seconds_corrections_and_transmit_tags_are_applied(tmp_path, applied, added_m):
    (tmp_path / "it").write_text(
        "CCSDS_TDM_VERS = 1.0\nMETA_START\nTIME_SYSTEM = UTC\nPARTICIPANT_1 = B\n"
        "PARTICIPANT_2 = L\nPATH = 2, 1\nRANGE_UNITS = s\nTIMETAG_REF = TRANSMIT\n"
        f"CORRECTION_RANGE = 1e-6\nCORRECTIONS_APPLIED = {applied}\nMETA_STOP\nDATA_START\n"
        "RANGE = 2023-001T00:00:00 1.0\nPR_N0 = 2023-001T00:00:00 30\nDATA_STOP\n"
    )
    tracking = read_tdm(tmp_path / "it")
    assert tracking.links["L", "B"].ranges_m[0] == pytest.approx(299_792_458 + added_m, abs=1e-6)
    assert tracking.links["L", "B"].epochs_ns[0] - EPOCH_NS == pytest.approx(1e9, abs=1001)
    assert tracking.skipped == {"PR_N0": 1}


def test_xml_entities_are_never_expanded_and_a_huge_file_is_not_read(tmp_path):
    path = tmp_path / "it"
    path.write_text('<?xml version="1.0"?>\n<!DOCTYPE oem [<!ENTITY a "b">]>\n<oem>&a;</oem>')
    with pytest.raises(InputError, match="line 2: a DOCTYPE is refused"):
        read_oem(path)
    path.write_text('\n<oem id="CCSDS_OEM_VERS" version="2.0">\n<body>\n</oem>')
    with pytest.raises(InputError, match="line 4: malformed XML"):
        read_oem(path)
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        read_oem(path)


@needs_shared
def test_every_public_file_is_read_or_refused_for_its_content():
    reasons = "CENTER_NAME = MARS|TIME_SYSTEM = MRT|range units|no RANGE"
    paths = [p for p in (SHARED / "public").rglob("*.*") if re.search("(?i)oem|tdm", p.name)]
    outcomes = []
    for path in paths:
        try:
            outcomes.append(bool(read_tdm(path) if "TDM" in path.name else read_oem(path).arcs))
        except InputError as error:
            outcomes.append((re.search(reasons, str(error)) and "refused") or str(error))
    assert sorted(outcomes, key=str) == [True] * 9 + ["refused"] * 20

"""One orbit, written in each format, frame and time system, loads to the same states."""

import json

import ccsds_ndm
import erfa
import numpy as np
import pytest

from ground_sim.astro.ephemeris import centre_states
from ground_sim.formats.orbits import read_orbit
from tests.ground_sim.formats.orbits import writers
from tests.ground_sim.formats.orbits.conftest import SECONDS, misses
from tests.ground_sim.formats.orbits.writers import in_frame, times
from tests.reference import epochs_ns

SYSTEMS = "UTC", "TAI", "TT", "TDB", "GPS", "BDT"
THROUGH_THE_EARTH = "ITRF", "EME2000_FK5", "TOD_FK5", "MOD_FK5", "TEME"
MOON = centre_states("MOON", epochs_ns(SECONDS))


def check(orbit, expected, metres=0.01, m_s=1e-4, **where):
    miss_m, miss_m_s = misses(orbit, expected, **where)
    assert miss_m < metres
    assert miss_m_s < m_s


def cases(frames):
    """Each frame and each time system. The Earth's own axes are known to metres at the Moon."""
    pairs = [("GCRF", system) for system in SYSTEMS] + [(frame, "UTC") for frame in frames]
    return [
        (key, *pair)
        for pair in pairs
        for key in ("leo", "dro")
        if key == "leo" or pair[0] not in THROUGH_THE_EARTH
    ]


EVERY_CASE = cases(["EME2000", "TOD", "MOD", "ECLIPJ2000", *THROUGH_THE_EARTH])


@pytest.mark.parametrize(("key", "frame", "system"), EVERY_CASE)
def test_oem_opm_and_csv(read, orbits, key, frame, system):
    states, expected = orbits[key]
    given = in_frame(frame, SECONDS, states)
    check(read(writers.oem(SECONDS, given, frame, system)), expected)
    titles = f"# Frame: {frame}\n# Time system: {system}\n"
    check(read(writers.table(times(SECONDS, system).isot, given, titles=titles)), expected)
    epoch_ns, state = read(writers.opm(SECONDS, given, frame, system)).first_state()
    assert abs(epoch_ns - epochs_ns(0)) <= 2
    assert np.linalg.norm(state[:3] - states[0, :3]) < 0.01
    assert np.linalg.norm(state[3:] - states[0, 3:]) < 1e-4


@pytest.mark.parametrize("name", ["ITRF", "ITRF-93", "ITRF1997", "itrf_2014", "ITRF2020", "IGS20"])
def test_each_spelling_of_the_itrf(read, orbits, name):
    check(
        read(writers.oem(SECONDS, in_frame("ITRF", SECONDS, orbits["leo"][0]), name)),
        orbits["leo"][1],
    )


@pytest.mark.parametrize("frame", ["TOD", "MOD"])
def test_the_positions_tell_whether_a_frame_of_date_was_taken_to_turn(read, orbits, frame):
    states, expected = orbits["dro"]
    turning = in_frame(frame, SECONDS, states, is_turning=True)
    assert np.abs(turning - in_frame(frame, SECONDS, states)).max() > 1e-3
    check(read(writers.oem(SECONDS, turning, frame)), expected, m_s=1e-5)


def test_a_frame_of_date_is_held_at_its_stated_epoch(read, orbits):
    states, expected = orbits["dro"]
    held = in_frame("TOD", np.full(len(SECONDS), -31 * 86400.0), states)
    check(read(writers.oem(SECONDS, held, "TOD", more="REF_FRAME_EPOCH = 2022-12-01\n")), expected)


def test_an_opm_in_xml_from_another_library(read, orbits, tmp_path):
    more = (
        "MASS = 100\n"
        + writers.manoeuvre(60, [1, 2, 3], "RTN")
        + writers.manoeuvre(90, [0, 1, 0], "EME2000", 5)
    )
    kvn = read(writers.opm(SECONDS, orbits["dro"][0] - MOON, centre="MOON", more=more))
    xml = read(ccsds_ndm.from_file(str(tmp_path / "it")).to_str("xml"))
    np.testing.assert_allclose(xml.first_state()[1], orbits["dro"][0][0], atol=1e-6, rtol=0)
    assert repr(xml.plan.manoeuvres) == repr(kvn.plan.manoeuvres)
    assert [each.axes for each in xml.plan.manoeuvres] == ["RTN", "EME2000"]


@pytest.mark.parametrize("layout", ["labels", "bare", "csv"])
@pytest.mark.parametrize(
    ("frame", "system", "centre", "unit"),
    [
        ("ICRF", "UTC", "Earth (399)", "KM-S"),
        ("Ecliptic of J2000.0", "TT", "Moon (301)", "AU-D"),
        ("ICRF", "TDB", "Earth-Moon Barycenter (3)", "KM-D"),
    ],
)
def test_horizons(read, orbits, layout, frame, system, centre, unit):
    states, expected = orbits["dro"]
    states = states - MOON * {"(399)": 0, "(301)": 1, "(3)": 1 / 82.30056}[centre.split()[-1]]
    states = in_frame("ECLIPJ2000" if "Ecliptic" in frame else "GCRF", SECONDS, states)
    text = writers.horizons(SECONDS, states, frame, system, centre, unit, layout)
    orbit = read(text)
    check(orbit, expected, 0.05 if system == "TDB" else 0.01)  # Its epochs are rounded to 0.1 ms.
    assert (orbit.name, orbit.identifier, orbit.warnings) == ("SAT", "-99", [])
    assert misses(read(json.dumps({"result": text})), expected) == misses(orbit, expected)


def test_horizons_from_the_sun_is_read_with_a_warning(read, orbits):
    when = times(SECONDS, "TDB")
    earth = erfa.epv00(when.jd1, when.jd2)[0]
    states = orbits["dro"][0] + np.hstack([earth["p"], earth["v"] / 86400]) * erfa.DAU
    orbit = read(writers.horizons(SECONDS, states, system="TT", centre="Sun (10)"))
    check(orbit, orbits["dro"][1], 1.2e4, 0.01)  # What ERFA's series is good to.
    assert "may be kilometres out" in orbit.warnings[0]


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        *(("ICRF", "GCRF"), ("Inertial", "GCRF"), ("J2000", "EME2000_FK5"), ("Fixed", "ITRF")),
        *(("TrueOfDate", "TOD_FK5"), ("MeanOfDate", "MOD_FK5"), ("TEME", "TEME")),
    ],
)
def test_stk_in_each_frame_and_block(read, orbits, name, frame):
    states, expected = orbits["leo"]
    given = in_frame(frame, SECONDS, states)
    check(read(writers.stk(SECONDS, given / 1e3, name, "DistanceUnit Kilometers")), expected)
    check(
        read(writers.stk(SECONDS, np.hstack([given, given[:, 3:]]), name, block="TimePosVelAcc")),
        expected,
    )
    check(read(writers.stk(SECONDS, given[:, :3], name, block="TimePos")), expected, 0.02, 2e-3)


@pytest.mark.parametrize(
    ("form", "labels"),
    [
        ("EpMin", SECONDS / 60),
        ("ISO-YMD", times(SECONDS).isot),
        ("UTCG", times(SECONDS).strftime("%d %b %Y %H:%M:%S.%f")),
        ("TAIG", times(SECONDS, "TAI").strftime("%d %b %Y %H:%M:%S.%f")),
        ("JDate", times(SECONDS).to_value("jd", "str")),
    ],
)
def test_stk_about_the_moon_with_each_kind_of_time(read, orbits, form, labels):
    more = f"CentralBody Moon\nTimeFormat {form}"
    check(
        read(writers.stk(SECONDS, orbits["dro"][0] - MOON, more=more, labels=labels)),
        orbits["dro"][1],
    )


def test_stk_in_latitude_longitude_and_altitude(read, orbits):
    def geodetic(states):
        longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, states[:, :3])
        return np.column_stack([np.degrees(latitude), np.degrees(longitude), height_m])

    fixed = in_frame("ITRF", SECONDS, orbits["leo"][0])
    step = np.hstack([fixed[:, 3:], np.zeros((len(fixed), 3))]) * 0.005
    given = np.hstack([geodetic(fixed), (geodetic(fixed + step) - geodetic(fixed - step)) / 0.01])
    check(
        read(writers.stk(SECONDS, given, "Fixed", block="LLATimePosVel")),
        orbits["leo"][1],
        0.01,
        2e-4,
    )


@pytest.mark.parametrize(
    ("version", "system"), [("a", "GPS"), ("c", "UTC"), ("c", "TAI"), ("d", "GAL"), ("d", "BDT")]
)
def test_sp3_with_and_without_velocities(read, orbits, version, system):
    states, expected = orbits["leo"]
    fixed, name = in_frame("ITRF", SECONDS, states), "  7" if version == "a" else "L07"
    check(read(writers.sp3(SECONDS, {name: fixed}, system, version)), expected, 0.01, 2e-4)
    check(read(writers.sp3(SECONDS, {name: fixed[:, :3]}, system, version)), expected, 0.02, 2e-3)


def test_sp3_at_the_moons_distance_where_its_columns_touch(read, orbits):
    states, expected = orbits["dro"]
    check(read(writers.sp3(SECONDS, {"L01": -states}, frame="GCRF")), -expected)


@pytest.mark.parametrize(
    ("header", "labels", "scale"),
    [
        (
            "Time (UTCG),x (km),y (km),z (km),vx (km/sec),vy (km/sec),vz (km/sec)",
            times(SECONDS).strftime("%d %b %Y %H:%M:%S.%f"),
            1e-3,
        ),
        (
            "JDTDB,X [m],Y [m],Z [m],X_DOT [m/s],Y_DOT [m/s],Z_DOT [m/s]",
            times(SECONDS, "TDB").to_value("jd", "str"),
            1,
        ),
        (
            "mjd_bdt,rx_m,ry_m,rz_m,vx_mps,vy_mps,vz_mps",
            times(SECONDS, "BDT").to_value("mjd", "str"),
            1,
        ),
        (
            "date,time,x_gcrf_m,y_gcrf_m,z_gcrf_m,vx_m_s,vy_m_s,vz_m_s",
            times(SECONDS).strftime("%Y-%m-%d,%H:%M:%S"),
            1,
        ),
        ("t_s,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s", SECONDS, 1e-3),
    ],
)
def test_csv_under_each_kind_of_header(read, orbits, header, labels, scale):
    titles = "Our orbit\nframe,ICRF,,,\ncentre = Moon\n# epoch: 2023-01-01T00:00:00\n"
    orbit = read(writers.table(labels, (orbits["dro"][0] - MOON) * scale, header, titles))
    check(orbit, orbits["dro"][1])
    assert orbit.warnings == []


@pytest.mark.parametrize(
    ("kind", "frame"), [(2, "GCRF"), (3, "GCRF"), (9, "ECLIPJ2000"), (13, "GCRF")]
)
def test_spk_of_each_type_about_the_moon(tmp_path, orbits, kind, frame):
    states = in_frame(frame, SECONDS, orbits["dro"][0] - MOON)
    segment = kind, -99, 301, frame.replace("GCRF", "J2000"), SECONDS, states
    orbit = read_orbit(writers.spk(tmp_path / "it", segment))
    check(orbit, orbits["dro"][1])
    assert orbit.first_state()[0] == epochs_ns(0)


@pytest.mark.parametrize("frame", ["GCRF", "ITRF"])
def test_spk_of_a_low_orbit(tmp_path, orbits, frame):
    states, name = (
        in_frame(frame, SECONDS, orbits["leo"][0]),
        {"GCRF": "J2000", "ITRF": "ITRF93"}[frame],
    )
    check(
        read_orbit(writers.spk(tmp_path / "it", (13, -99, 399, name, SECONDS, states))),
        orbits["leo"][1],
        0.01,
        3e-4,
    )


@pytest.mark.parametrize(
    ("frame", "state_km"),
    [
        ("EME2000_FK5", "5102.5096 6123.01152 6378.1363 -4.7432196 0.7905366 5.53375619"),
        ("MOD_FK5", "5094.0290167 6127.8709363 6380.2478885 -4.746262495 0.786014149 5.531791025"),
        ("TOD_FK5", "5094.5147804 6127.3664612 6380.3445328 -4.746088567 0.786077222 5.531931288"),
        ("TEME", "5094.1801621 6127.6446595 6380.3445327 -4.746131487 0.785818041 5.531931288"),
    ],
)
def test_the_older_frames_against_vallados_example(read, frame, state_km):
    def state(frame, numbers):
        header = writers.oem([], np.empty((0, 6)), frame)
        return read(f"{header}2004-04-06T07:51:28.386009 {numbers}\n").first_state()[1]

    # His GCRF is from the same Earth-fixed state. The constant frame bias would miss it by 0.7 m.
    in_gcrf = "5102.508958 6123.011401 6378.136928 -4.74322016 0.79053650 5.53375528"
    assert np.abs(state(frame, state_km) - state("GCRF", in_gcrf)).max() < 0.03

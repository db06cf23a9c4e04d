"""Orbit files with several objects, burns and gaps, and those that are wrong or cut short."""

import gzip
import re

import numpy as np
import pytest

from ground_sim.astro.propagator import Propagator
from ground_sim.common.errors import InputError
from ground_sim.formats.given_orbits.continuity import split_at_breaks
from ground_sim.formats.given_orbits.spans import over_span, start_state
from ground_sim.formats.orbits import orbit_file, read_orbit
from ground_sim.formats.trajectory import rtn_axes
from tests.ground_sim.formats.orbits import writers
from tests.ground_sim.formats.orbits.conftest import SECONDS, misses
from tests.reference import EPOCH_NS, SURFACE, epochs_ns

ASIDE = np.array([500.0, 0, 0, 0, 0, 0])
LABELS = writers.times(SECONDS).isot


@pytest.fixture(scope="module")
def texts(orbits):
    states = orbits["dro"][0]
    return {
        "opm": writers.opm(
            SECONDS, states, more="MASS = 9\n" + writers.manoeuvre(9, [1, 2, 3], "RTN")
        ),
        "horizons": writers.horizons(SECONDS, states),
        "horizons csv": writers.horizons(SECONDS, states, layout="csv"),
        "stk": writers.stk(SECONDS, states),
        "sp3": writers.sp3(SECONDS, {"L01": states}, frame="GCRF"),
        "csv": writers.table(LABELS, states),
    }


@pytest.fixture(scope="module")
def burnt(orbits, table):
    """The low orbit's states, with a burn of 1 m/s at the eleventh."""
    before = orbits["leo"][0][:11]
    start = before[-1] + np.eye(6)[3]
    return before, Propagator(table).orbit("", start, epochs_ns(SECONDS[10:]), np.array(SURFACE))


@pytest.mark.parametrize("kind", ["oem", "opm", "horizons", "sp3", "csv"])
def test_one_of_several_objects_is_chosen_by_a_suffix_or_a_name(read, orbits, kind):
    pair = {"L01": orbits["dro"][0], "L02": orbits["dro"][0] + ASIDE}
    text = {
        "oem": "".join(
            writers.oem(SECONDS, s, name=n)[21 * (n == "L02") :] for n, s in pair.items()
        ),
        "opm": "".join(writers.opm(SECONDS, s, name=n) for n, s in pair.items()),
        "horizons": "".join(
            writers.horizons(SECONDS, s).replace("SAT", n) for n, s in pair.items()
        ),
        "sp3": writers.sp3(SECONDS, pair, frame="GCRF"),
        "csv": writers.table(
            [f"{name},{label}" for name in pair for label in LABELS],
            np.vstack(list(pair.values())),
            "satellite,utc,x_m,y_m,z_m,vx_m_s,vy_m_s,vz_m_s",
        ),
    }[kind]
    with pytest.raises(InputError, match=r"holds two objects \(L01.*L02.*as in '.*it#L01'"):
        read(text)
    with pytest.raises(InputError, match="'L03' does not pick one"):
        read(text, "#L03", "L01")
    for orbit in (read(text, "#l02", "L01"), read(text, name="L02")):
        np.testing.assert_allclose(orbit.first_state()[1], pair["L02"][0], atol=1e-3, rtol=0)


def test_a_name_binds_a_file_of_one_object_only_as_a_suffix(read, texts, tmp_path):
    assert read(texts["sp3"], name="LEO").name == "L01"
    with pytest.raises(InputError, match=r"holds one object \(L01\)"):
        read(texts["sp3"], "#LEO")
    (tmp_path / "it#2").touch()
    assert orbit_file(tmp_path / "it#2").name == "it#2"


@pytest.mark.parametrize("kind", ["stk", "stk backwards", "csv"])
def test_two_states_at_one_epoch_are_a_burn(read, burnt, kind):
    seconds, states = np.insert(SECONDS, 10, SECONDS[10]), np.vstack(burnt)
    more = "BEGIN SegmentBoundaryTimes\n 0.0\n 6.0e+02\nEND SegmentBoundaryTimes"
    text = {
        "stk": writers.stk(seconds, states, more=more),
        "stk backwards": writers.stk(seconds[::-1], states[::-1], more=more),
        "csv": writers.table(writers.times(seconds).isot, states),
    }[kind]
    for arc, expected in zip(read(text).arcs, burnt, strict=True):
        np.testing.assert_allclose(arc.states, expected, rtol=1e-14)


def test_an_stk_boundary_with_one_state_is_shared_unless_it_ends_a_gap(read, orbits):
    rows = np.r_[:9, 15:21]
    more = "BEGIN SegmentBoundaryTimes\n 240\n 900\nEND SegmentBoundaryTimes"
    arcs = read(writers.stk(SECONDS[rows], orbits["leo"][0][rows], more=more)).arcs
    spans_s = [[(end - EPOCH_NS) / 1e9 for end in (arc.first_ns, arc.last_ns)] for arc in arcs]
    assert spans_s == [[0, 240], [240, 480], [900, 1200]]


def test_an_stk_covariance_is_scaled_and_turned(read, orbits):
    states, matrix = orbits["leo"][0], np.diag([4.0, 9, 16, 1, 1, 1]) + 0.1
    rows = "\n".join(" ".join(map(str, row[n:] / 1e6)) for n, row in enumerate(matrix))
    more = (
        "DistanceUnit Kilometers\nCovarianceFormat UpperTriangular\nCovarianceCoordinateSystem RIC"
    )
    orbit = read(
        writers.stk(SECONDS, states / 1e3, more=more, tail=f"CovarianceTimePosVel\n0 {rows}")
    )
    both = np.kron(np.eye(2), rtn_axes(states[:1])[0])
    np.testing.assert_allclose(both @ orbit.covariances[EPOCH_NS] @ both.T, matrix, atol=1e-9)


def test_a_covariance_in_the_itrf_turns_as_a_small_error_does(read, orbits):
    states, error = orbits["leo"][0], np.array([3.0, -4, 5, 1e-3, 0, 2e-3])
    fixed = writers.in_frame("ITRF", SECONDS, states)
    turned = (writers.in_frame("ITRF", SECONDS, states + error) - fixed)[0] / 1e3
    rows = "".join(
        " ".join(map(str, row[: n + 1])) + "\n" for n, row in enumerate(np.outer(turned, turned))
    )
    text = writers.oem(SECONDS, fixed, "ITRF")
    text += f"COVARIANCE_START\nEPOCH = {LABELS[0]}\n{rows}COVARIANCE_STOP\n"
    np.testing.assert_allclose(read(text).covariances[EPOCH_NS], np.outer(error, error), atol=1e-7)


def test_sp3_is_not_interpolated_across_unknown_positions_or_a_flagged_manoeuvre(read, orbits):
    states = orbits["dro"][0] * (SECONDS != 300)[:, None]
    lines = writers.sp3(SECONDS, {"L01": states}, frame="GCRF").split("\n")
    lines[7 + 3 * 12 + 1] += "M".rjust(19)
    orbit = read("\n".join(lines))
    assert [len(arc.states) for arc in orbit.arcs] == [5, 6, 9]
    assert re.search("L01 has no position at 1 of 21 epochs", *orbit.warnings)


def test_positions_alone_show_a_burn_where_it_is_and_give_a_good_start(read, orbits, table):
    propagator, surfaces = Propagator(table), np.array(SURFACE)
    seconds = np.arange(0, 1200, 10.0)
    states = propagator.orbit("", orbits["leo"][0][0], epochs_ns(seconds), surfaces)
    states[60:] = propagator.orbit("", states[60] + np.eye(6)[3], epochs_ns(seconds[60:]), surfaces)
    rows = np.arange(120) != 60
    orbit = read(writers.stk(seconds[rows], states[rows, :3].round(3), block="TimePos"))
    orbit, (found,) = split_at_breaks(orbit, propagator)
    assert abs(found.burn_epoch_ns - epochs_ns(600)) < 1e8
    assert np.abs(orbit.first_state()[1] - states[0]).max() > 3e-4
    assert np.abs(start_state(orbit, EPOCH_NS, propagator, surfaces) - states[0])[3:].max() < 5e-5


def test_a_file_whose_epochs_were_rounded_covers_the_span_that_it_was_made_for(read, texts):
    ends_ns = epochs_ns(SECONDS[[0, -1]])
    assert np.isnan(read(texts["horizons"]).states_at(ends_ns)).any()
    assert np.isfinite(
        over_span(read(texts["horizons"]), *ends_ns.tolist()).states_at(ends_ns)
    ).all()


def test_a_csv_reads_the_same_as_a_german_spreadsheet_saves_it(read, orbits):
    def german(value):
        return f"{value:,.9f}".translate(str.maketrans(",.", ".,"))

    rows = zip(LABELS, orbits["dro"][0] / 1e3, strict=True)
    text = "Bahn;;\n# frame=GCRF, center=Earth\n"
    text += "Epoch;X;Y;Z;VX;VY;VZ\nUTC;km;km;km;km/s;km/s;km/s\n;;;\n"
    orbit = read(text + "".join(f"{label};{';'.join(map(german, row))}\n" for label, row in rows))
    assert misses(orbit, orbits["dro"][1])[0] < 1e-4
    assert orbit.warnings == []
    assert "names no frame" in read(writers.table(LABELS, orbits["dro"][0], titles="")).warnings[0]


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("opm", "MASS = 9", "MAS = 9", "line 16: MAS is not a key of an OPM; did you mean MASS"),
        ("opm", "MASS = 9", "MASS = 9 [lb]", "line 16: MASS must be in kg"),
        ("opm", "MASS = 9", "MASS = 1e-4", "line 16: the manoeuvres spend more"),
        ("opm", "= RTN", "= SC_BODY_1", "line 20: MAN_REF_FRAME = SC_BODY_1 cannot be used"),
        ("opm", "MASS = 9", "CX_X = 1", "has no CY_X"),
        ("horizons", "GEOMETRIC", "LT CORRECTED", "line 7: .*LT CORRECTED.*VEC_CORR=NONE"),
        ("horizons", "cartesian states", "osculating elements", "line 7: .*a vector table"),
        ("horizons", "BODY CENTER", "Goldstone", "line 4: .*Goldstone.*the body's centre"),
        ("horizons", "Earth (399)", "Mars (499)", "line 3: .*Mars"),
        ("horizons", ": ICRF", ": FK4/B1950.0", "line 8: .*REF_SYSTEM=ICRF"),
        (
            "horizons",
            ": ICRF",
            ": ICRF\nCoordinate systm: Moon Mean Equator and Node of Date",
            "line 9",
        ),
        ("horizons", " VX=", " LT=", "line 17: expected VX, VY, VZ"),
        ("horizons csv", "Jan-01", "Jan-02", "line 13: the Julian date and the calendar"),
        ("stk", "ICRF", "Fixed\nCentralBody Moon", "line 7: CoordinateSystem = FIXED cannot"),
        ("stk", "ICRF", "ICRF\nDistanceUnits Kilometers", "line 8: .*did you mean DistanceUnit"),
        ("stk", "ICRF", "ICRF\nDistanceUnit Kilometers", "line 12: .*unless DistanceUnit"),
        ("stk", "ICRF", "TrueOfEpoch", "has no CoordinateSystemEpoch"),
        ("stk", "TimePosVel", "TimePos", "line 11: expected a time and 3 numbers, found 6"),
        ("stk", " 120.0 ", " 20.0 ", "line 13: the epoch is not after"),
        ("sp3", "#d", "#e", "line 1: expected the first line of SP3"),
        ("sp3", " GPS ", " UT1 ", "line 5: the time system 'UT1'"),
        ("sp3", "VL01", "PL01", "line 10: this satellite has two"),
        ("csv", "x_m,", "x,", "line 2: x has no unit; head it x_km or x_m"),
        ("csv", "x_m,", "x_itrf_m,", "line 2: the frame is given as both GCRF and ITRF"),
        ("csv", "x_m,", "x_eci_m,", "line 2: the frame 'eci' is not one of"),
        ("csv", "epoch", "epoch_ut1", "line 2: the header has no epoch"),
        ("csv", "00:01:00", "00:00:00", "line 4: .*their positions conflict"),
    ],
)
def test_what_cannot_be_made_right_is_refused_with_its_line(read, texts, kind, old, new, cause):
    assert old in texts[kind]
    with pytest.raises(InputError, match=f"it, .*{cause}"):
        read(texts[kind].replace(old, new, 1))


@pytest.mark.parametrize("kind", ["opm", "horizons", "horizons csv", "stk", "sp3", "csv"])
def test_a_cut_file_is_refused_or_warned_of_or_has_only_right_states(read, texts, kind):
    text, whole = texts[kind], read(texts[kind])
    for size in [*range(0, len(text), 97), *range(len(text) - 120, len(text))]:
        try:
            orbit = read(text[:size])
        except InputError:
            continue
        if not orbit.warnings:
            states = orbit.arcs[0].states
            np.testing.assert_allclose(states, whole.arcs[0].states[: len(states)], rtol=1e-12)
            assert len(states) == len(whole.arcs[0].states) or kind == "csv"
            for each in orbit.plan.manoeuvres if orbit.plan else []:
                assert each.delta_v_m_s.tolist() == pytest.approx([1, 2, 3])


@pytest.mark.parametrize(("kind", "limit_mib"), [("opm", 1), ("csv", 64)])
def test_a_format_has_its_own_limit_packed_or_not(tmp_path, texts, kind, limit_mib):
    (tmp_path / "it").write_bytes(
        gzip.compress(texts[kind].encode() + b"\n" * limit_mib * 2**20, 1)
    )
    with pytest.raises(InputError, match=f"limit of {limit_mib} MiB"):
        read_orbit(tmp_path / "it")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("CCSDS_TDM_VERS = 2.0", "is a TDM"),
        ("CCSDS_OMM_VERS = 2.0", "mean elements"),
        ("Dear Sir", "not known"),
    ],
)
def test_another_kind_of_file_is_named(read, text, cause):
    with pytest.raises(InputError, match=f"{cause}.*an orbit is a CCSDS OEM or OPM"):
        read(text)

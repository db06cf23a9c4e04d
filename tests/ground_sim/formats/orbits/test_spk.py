"""SPICE kernels, written by NAIF's toolkit."""

import ctypes
import struct

import numpy as np
import pytest
import spiceypy

from ground_sim.astro.propagator import Propagator
from ground_sim.common.errors import InputError
from ground_sim.formats.orbits import read_orbit
from tests.ground_sim.formats.orbits import writers
from tests.ground_sim.formats.orbits.conftest import BETWEEN, SECONDS, misses
from tests.reference import LEO_STATE, SURFACE, epochs_ns

ASIDE = np.array([500.0, 0, 0, 0, 0, 0])


def test_centres_are_chained_to_the_files_own_earth_and_a_later_segment_prevails(tmp_path, orbits):
    states, expected = orbits["dro"]
    earth = np.outer(np.ones(len(SECONDS)), [4e6, 1e6, 0, 0, 0, 0])
    path = writers.spk(
        tmp_path / "it",
        (13, 399, 3, "J2000", SECONDS, earth),
        (13, -1, 3, "J2000", SECONDS, states + earth),
        (9, -2, -1, "J2000", SECONDS, 0 * earth + ASIDE),
        (9, -2, -1, "J2000", SECONDS[10:], 0 * earth[10:] - ASIDE),
    )
    with pytest.raises(InputError, match=r"two objects \(-1 = CRAFT-1, -2 = CRAFT-2\)"):
        read_orbit(path)
    orbit = read_orbit(tmp_path / "it#-2")
    assert len(orbit.arcs) == 2
    assert misses(orbit, expected + np.outer(np.sign(600 - BETWEEN), ASIDE))[0] < 0.01


@pytest.mark.parametrize("kind", [1, 21])
def test_difference_lines_as_jpls_navigators_write_them(tmp_path, orbits, kind):
    """One record of a steady acceleration. spiceypy has no writer, so the toolkit's is called."""
    end, push_m_s2, terms = orbits["dro"][0][-1], np.array([1e-3, -2e-3, 3e-3]), 15
    first_s, last_s = writers.ephemeris_s([0, 1200])
    differences = np.outer(push_m_s2 / 1e3, np.eye(terms)[0]).ravel()
    state_km = end.reshape(2, 3).T.ravel() / 1e3
    record = np.concatenate([[last_s], np.ones(terms), state_km, differences, [2, 1, 1, 1]])
    handle = spiceypy.spkopn(str(tmp_path / "it"), "TEST", 0)

    def integers(*values):
        return [ctypes.byref(ctypes.c_int(each)) for each in values]

    def doubles(*arrays):
        return [(ctypes.c_double * len(each))(*each) for each in arrays]

    getattr(spiceypy.utils.libspicehelper.libspice, f"spkw{kind:02}_")(
        *(*integers(handle, -99, 399), b"J2000", *doubles([first_s], [last_s]), b"X"),
        *(*integers(1, *[len(record)] * (kind == 21)), *doubles(record, [last_s]), 5, 1),
    )
    spiceypy.spkcls(handle)
    since_s = BETWEEN[:, None] - 1200
    positions_m = end[:3] + since_s * end[3:] + since_s**2 / 2 * push_m_s2
    expected = np.hstack([positions_m, end[3:] + since_s * push_m_s2])
    assert misses(read_orbit(tmp_path / "it"), expected)[0] < 0.01


def test_a_kernel_that_is_cut_damaged_or_about_mars_is_refused(tmp_path, orbits):
    path = writers.spk(tmp_path / "it", (13, -99, 399, "J2000", SECONDS, orbits["dro"][0]))
    whole, summary = path.read_bytes(), 1024 + 24 + 16
    last_word = struct.unpack_from("<i", whole, summary + 20)[0]

    def changed(at, form, value):
        return whole[:at] + struct.pack(form, value) + whole[at + struct.calcsize(form) :]

    for data, cause in (
        *((whole[:size], "cut short|is it whole") for size in (10, 900, 1500, 3500)),
        (changed(summary + 4, "<i", 499), "from body 499"),
        (changed(summary + 8, "<i", 31007), "SPICE cannot read this kernel: .*FRAME"),
        (changed(1024, "<d", 2.0), "from 1 to 20000 segments"),
        (changed(8 * last_word - 16, "<d", 1e6), "SPICE"),
        (b"DAF/CK  " + whole[8:], "not an SPK"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=cause):
            read_orbit(path)


def misses_from_spice_m(path, orbit, seconds):
    """Against the toolkit's own positions, at times that a float holds exactly."""
    times_s = writers.ephemeris_s(seconds)
    handle = spiceypy.spklef(str(path))
    expected = 1e3 * np.array([spiceypy.spkgeo(-99, each, "J2000", 399)[0] for each in times_s])
    spiceypy.spkuef(handle)
    tdb = writers.times(seconds, "TDB")
    rounding_s = (tdb.jd1 - 2451545) * 86400 - times_s + tdb.jd2 * 86400
    expected_m = expected[:, :3] + expected[:, 3:] * rounding_s[:, None]
    return np.linalg.norm(orbit.states_at(epochs_ns(seconds))[:, :3] - expected_m, axis=1)


@pytest.mark.parametrize(
    ("kind", "degree", "step_s"), [(9, 3, 60), (9, 4, 150), (9, 7, 300), (13, 3, 75), (13, 5, 240)]
)
def test_a_rough_kernel_is_followed_between_our_samples(tmp_path, table, kind, degree, step_s):
    """Its polynomials meet with kinks or jumps, and it has an unmarked burn."""
    seconds, propagator = np.arange(0.0, 6001, step_s), Propagator(table)
    states = propagator.orbit("", LEO_STATE, epochs_ns(seconds), np.array(SURFACE))
    after_burn = states[11] + np.eye(6)[3]
    states[11:] = propagator.orbit("", after_burn, epochs_ns(seconds[11:]), np.array(SURFACE))
    times_s, path = writers.ephemeris_s(seconds), tmp_path / "it"
    handle = spiceypy.spkopn(str(path), "TEST", 0)
    write = spiceypy.spkw09 if kind == 9 else spiceypy.spkw13
    head = handle, -99, 399, "J2000", times_s[0], times_s[-1], "ROUGH"
    write(*head, degree, len(states), states / 1e3, times_s)
    spiceypy.spkcls(handle)
    orbit = read_orbit(path)
    assert misses_from_spice_m(path, orbit, np.arange(0.37, 6000, 1.3)).max() < 0.005
    assert orbit.warnings == []


def test_element_sets_are_read_as_the_toolkit_reads_them(tmp_path):
    times_s, path = writers.ephemeris_s([0, 1800]), tmp_path / "it"
    earth = [1.082616e-3, -2.53881e-6, -1.65597e-6, 7.43669161e-2, 120.0, 78.0, 6378.135, 1.0]
    elements = [0, 0, 1e-5, 0.9, 1.0, 0.001, 2.0, 3.0, 15.5 * 2 * np.pi / 1440, times_s[0]]
    pool = {"DELTA_T_A": [32.184], "K": [1.657e-3], "EB": [1.671e-2], "DELTA_AT": [37, 536500800]}
    for key, values in (pool | {"M": [6.239996, 1.99096871e-7]}).items():
        spiceypy.pdpool(f"DELTET/{key}", values)
    handle = spiceypy.spkopn(str(path), "TEST", 0)
    spiceypy.spkw10(handle, -99, 399, "J2000", *times_s, "TLE", earth, 1, elements, times_s[:1])
    spiceypy.spkcls(handle)
    assert misses_from_spice_m(path, read_orbit(path), np.arange(0.37, 1800, 1.3)).max() < 0.01

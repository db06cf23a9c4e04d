"""Labels are kept to or reported, and sound files with unusual habits are read."""

import gzip
import re
import tracemalloc

import numpy as np
import pytest

from ground_sim.astro.timescales import parse_epoch
from ground_sim.common.errors import InputError
from ground_sim.formats.burns import read_burns
from ground_sim.formats.orbits import read_orbit
from tests.ground_sim.formats.orbits import writers
from tests.ground_sim.formats.orbits.conftest import SECONDS, misses

HEADINGS, STATE = "x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s", "7000.0,0.0,0.0,0.0,7.546,0.0"
NOON = "2023-01-01T12:00:00"


def table(titles="", headings="epoch", cells=NOON, below=""):
    return f"# frame: GCRF\n{titles}{headings},{HEADINGS}\n{cells},{STATE}\n{below}"


@pytest.mark.parametrize(
    ("text", "system"),
    [
        (table("# time: TDB\n"), "TDB"),
        (table("# Epoch: TAI\n"), "TAI"),
        (table("# center = Earth; scale = GPS\n"), "GPS"),
        (table(below="# time system: TT\n"), "TT"),
        (table(cells=f"{NOON} TDB"), "TDB"),
        (table("# epoch: 2023-01-01T11:00:00 TAI\n", "t_s", "3600"), "TAI"),
        (table("", "mjd,sod", "59945,43200.0"), "UTC"),
        (table("", "mjd_tdb,seconds", "59945.0,43200"), "TDB"),
        (table("", "date,seconds of day", "2023-01-01,43200"), "UTC"),
        (table("", "jd1,jd2", "2459945.5,0.5"), "UTC"),
        (table("", "epoch,time", "2023-01-01,12:00:00"), "UTC"),
        (table("", "date,utc", "2023-01-01,12:00:00"), "UTC"),
        (table("", "mjd,time", "59945,12:00:00"), "UTC"),
        (table("# 2023 run, from the NASA/JPL Horizons API, and not an <oem>\n"), "UTC"),
        (table("# time: TT\n# That is Terrestrial Time\n"), "TT"),
        (table("# A long story.\n" * 200), "UTC"),
    ],
)
def test_a_tables_epoch_is_found_however_it_is_given(read, text, system):
    orbit = read(text)
    assert abs(orbit.first_state()[0] - parse_epoch(NOON, system)) < 10
    assert orbit.warnings == []


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (table("# All times are in TDB\n"), "TDB"),
        (table("# time: UT1\n"), "UT1"),
        (table("# timezone: +08:00\n"), "timezone"),
        (table("# Moon-centred states\n"), "Moon-centred"),
        (table("# Selenocentric states\n"), "Selenocentric"),
        (table("# Earth-fixed\n"), "Earth-fixed"),
        (table("# Axes are true of date\n"), "true of date"),
        (table("# In the Earth-Moon rotating frame\n"), "rotating"),
        (table("# Terrestrial Time\n"), "Terrestrial"),
        (table("# Times are in JST\n"), "JST"),
        (table("# frame epoch: 2020-01-01\n"), "frame epoch"),
        (table("# time units: s\n"), "time units"),
        (table("# Target body name: Probe\n# columns: epoch,x,y,z\n"), "Probe"),
        (table("", "epoch,offset_ms", f"{NOON},5"), "offset_ms"),
        (table("", "jd,sod", "2459946.0,43200"), "sod"),
        (table("", "date,time,fraction", "2023-01-01,12:00:00,0.3"), "fraction"),
        (table("", "date,mjd", "2023-01-01,59945.5"), "date"),
        (table("", "epoch_utc,epoch_tai", f"{NOON},2023-01-01T12:00:37"), "epoch_tai"),
        (table("", "epoch,moon_x_km,moon_y_km,moon_z_km", f"{NOON},3e5,2e5,1e5"), "moon_x_km"),
        (table("", "epoch,x_itrf_km,y_itrf_km,z_itrf_km", f"{NOON},0,7000,0"), "x_itrf_km"),
    ],
)
def test_what_a_table_says_and_is_not_acted_on_is_named(read, text, named):
    orbit = read(text)
    epoch_ns, state = orbit.first_state()
    assert (epoch_ns, state[0]) == (parse_epoch(NOON), 7e6)
    assert [named in note for note in orbit.warnings] == [True]


def test_joined_exports_each_keep_their_own_labels(read, orbits):
    states, labels = orbits["leo"][0], writers.times(SECONDS).isot
    fixed = writers.in_frame("ITRF", SECONDS, states)
    text = writers.table(labels, states + 100, titles="# object: ONE\n# frame: GCRF\n")
    text += writers.table(labels[:11], states[:11], titles="# object: TWO\n# frame: GCRF\n")
    text += writers.table(labels[10:], fixed[10:], titles="# frame: ITRF\n")
    with pytest.raises(InputError, match=r"two objects \(ONE, TWO\)"):
        read(text)
    assert misses(read(text, "#TWO"), orbits["leo"][1])[0] < 0.01
    unframed = read(table() + f"# object: TWO\n{NOON},{STATE}\n", "#TWO")
    assert re.search("line 5: the frame of line 1 is taken to hold", *unframed.warnings)


@pytest.mark.parametrize("kind", ["horizons", "oem", "opm"])
def test_two_craft_of_one_name_go_by_their_codes(read, orbits, kind):
    states = orbits["dro"][0]
    if kind == "horizons":
        texts = [writers.horizons(SECONDS, each) for each in (states, states + 1)]
        text = texts[0] + texts[1].replace("(spacecraft) (-99)", "(lander) (-98)")
    elif kind == "oem":
        text = writers.oem(SECONDS, states, more="OBJECT_ID = -99\n")
        text += writers.oem(SECONDS, states + 1, more="OBJECT_ID = -98\n").partition("\n")[2]
    else:
        text = writers.opm(SECONDS, states).replace("2023-001A", "-99")
        text += writers.opm(SECONDS, states + 1).replace("2023-001A", "-98")
    with pytest.raises(InputError, match="two objects"):
        read(text)
    orbit = read(text, "#-98")
    assert (orbit.name, orbit.identifier) == ("SAT", "-98")
    np.testing.assert_allclose(orbit.first_state()[1], states[0] + 1, atol=1e-3, rtol=0)


@pytest.mark.parametrize("name", ["SAT (lander)", "SAT (lander) (-98)"])
def test_a_horizons_target_is_picked_by_its_whole_name(read, orbits, name):
    text = writers.horizons(SECONDS, orbits["dro"][0])
    text += text.replace("(spacecraft) (-99)", "(lander) (-98)")
    assert read(text, f"#{name}").identifier == "-98"


@pytest.mark.parametrize("write", [writers.oem, writers.stk, writers.horizons])
@pytest.mark.parametrize("factor", [0.5, 10])
def test_velocities_that_the_positions_contradict_are_warned_of(read, orbits, write, factor):
    states = orbits["dro"][0] * np.repeat([1, factor], 3)
    assert f"velocities are {factor} times" in " ".join(read(write(SECONDS, states)).warnings)


@pytest.mark.parametrize("line", ["#\n", "# a remark\n", '"",""\n'])
def test_endless_lines_without_values_are_refused_early(read, line):
    with pytest.raises(InputError, match=r"line 5000\d: more than 50000 lines"):
        read(table(below=line * 500_000))


@pytest.mark.parametrize("key", ["leo", "dro"])
@pytest.mark.parametrize(("unit", "scale"), [("m/s", 0.1), ("km/s", 1e-4), ("cm/s", 10)])
def test_sp3_velocities_in_another_unit_are_told_from_the_positions(read, orbits, key, unit, scale):
    fixed = writers.in_frame("ITRF", SECONDS, orbits[key][0])
    orbit = read(writers.sp3(SECONDS, {"L01": fixed * np.repeat([1, scale], 3)}))
    expected = read(writers.sp3(SECONDS, {"L01": fixed})).arcs[0].states
    np.testing.assert_allclose(orbit.arcs[0].states, expected, atol=1e-3, rtol=0)
    assert [f"are in {unit}" in note for note in orbit.warnings] == [True]


def test_the_earths_spin_does_not_hide_velocities_that_are_too_small(read, orbits):
    fixed = writers.in_frame("ITRF", SECONDS, orbits["leo"][0] * 4)
    with pytest.raises(InputError, match="velocities are too small"):
        read(writers.oem(SECONDS, fixed * np.repeat([1, 1e-3], 3), "ITRF"))


@pytest.mark.parametrize(
    "label", ["2022 12 32  0  1  0.", "2023  1  0 24  1  0.", "2023  1  1  0  0 60."]
)
def test_an_sp3_epoch_that_was_not_carried(read, orbits, label):
    text = writers.sp3(SECONDS, {"L01": orbits["dro"][0]}, "UTC", frame="GCRF")
    odd = text.replace("2023  1  1  0  1  0.", label)
    assert odd != text
    assert read(odd).arcs[0].epochs_ns.tolist() == read(text).arcs[0].epochs_ns.tolist()


@pytest.mark.parametrize("epoch", ["  1 Jan 2023  0: 0: 0.000000000", '"1 Jan 2023 00:00:00.000"'])
def test_an_stk_epoch_that_is_padded_or_quoted(read, orbits, epoch):
    text = writers.stk(SECONDS, orbits["dro"][0]).replace("1 Jan 2023 00:00:00.000000", epoch)
    assert misses(read(text), orbits["dro"][1])[0] < 0.01


def test_an_unknown_label_in_any_format_is_reported(read, orbits):
    states = orbits["leo"][0]
    sp3 = writers.sp3(SECONDS, {"L01": writers.in_frame("ITRF", SECONDS, states)})
    for text, named in (
        (sp3.replace("IGS20", "B1950"), "B1950"),
        (sp3.replace(" GPS ", " ccc "), "no time system"),
        (writers.oem(SECONDS, states).replace("META_START", "UNITS = m\nMETA_START"), "UNITS"),
        (writers.stk(SECONDS, states, more="BEGIN Offsets\n1\nEND Offsets"), "Offsets"),
    ):
        assert [named in note for note in read(text).warnings] == [True]
    assert read(sp3.replace("IGS20", "SLR08")).warnings == []


def test_burns_in_other_axes_are_not_taken_for_gcrf(tmp_path):
    path, row = tmp_path / "burns.csv", f"dro_a,{NOON},1,0,0,0.01"
    header = "satellite,epoch,dvx_m_s,dvy_m_s,dvz_m_s,sigma_m_s"
    path.write_text(f"{header},frame\n{row},RTN\n")
    with pytest.raises(InputError, match="line 2: the frame is 'RTN'"):
        read_burns(path)
    path.write_text(f"# Epochs in TDB\n{header},frame\n{row},ICRF\n")
    with pytest.warns(UserWarning, match="line 1: this names TDB"):
        assert len(read_burns(path)) == 1


@pytest.mark.parametrize("kind", ["csv", "oem", "horizons", "stk", "sp3"])
@pytest.mark.parametrize("where", [0, 2, -3])
def test_blank_lines_cost_no_more_than_their_own_bytes(tmp_path, orbits, kind, where):
    states, blank = orbits["dro"][0], "\n" * 2**23
    if kind == "csv":
        text = writers.table(writers.times(SECONDS).isot, states)
    else:
        text = getattr(writers, kind)(SECONDS, {"L01": states} if kind == "sp3" else states)
    text = text.replace("IGS20", "GCRF ")
    lines = text.split("\n")
    lines.insert(where, blank)
    (tmp_path / "it").write_bytes(gzip.compress("\n".join(lines).encode(), 1))
    (tmp_path / "clean").write_text(text)
    expected = read_orbit(tmp_path / "clean").arcs[0].states
    tracemalloc.start()
    found = read_orbit(tmp_path / "it").arcs[0].states
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found, expected)
    assert peak_bytes < 3 * len(blank)

"""`dronav residuals`, on orbits that are known in closed form and on GRACE's flown range."""

import json
import subprocess
import sys

import numpy as np
import pytest

from ground_sim import api
from ground_sim.astro.earth_rotation import gcrf_to_itrf
from ground_sim.astro.ephemeris import centre_states
from ground_sim.astro.timescales import format_epochs
from tests.circular_orbits import C_M_S, CIRCLES, follow
from tests.programs import dronav, summary
from tests.reference import SHARED, epochs_ns, needs_shared

TAGS_S = np.arange(100.0, 12_000.0, 60.0)
STEPS_S = np.arange(0.0, 12_100.0, 30.0)
NAMES = list(CIRCLES)
HEADING = "epoch_utc,x_m,y_m,z_m,vx_m_s,vy_m_s,vz_m_s\n"


def orbit_file(path, times_s, states, frame="GCRF", centre="Earth"):
    rows = zip(format_epochs(epochs_ns(times_s)), states.tolist(), strict=True)
    lines = "".join(f"{epoch},{','.join(map(repr, state))}\n" for epoch, state in rows)
    path.write_text(f"# frame: {frame}\n# center: {centre}\n{HEADING}{lines}")
    return path


@pytest.fixture
def orbits(tmp_path):
    return {
        name: orbit_file(tmp_path / f"{name}.csv", STEPS_S, circle.at(STEPS_S))
        for name, circle in CIRCLES.items()
    }


def segment(paths, values_m, tags_s=TAGS_S, keys="", names=NAMES, unit_m=1e3):
    """`paths` is one path, or the two of a difference with a blank between them."""
    first, *second = paths.split()
    mode = (
        f"SINGLE_DIFF\nPATH_1 = {first}\nPATH_2 = {second[0]}"
        if second
        else f"SEQUENTIAL\nPATH = {first}"
    )
    named = "".join(f"PARTICIPANT_{n} = {name}\n" for n, name in enumerate(names, 1))
    rows = zip(format_epochs(epochs_ns(tags_s)), (values_m / unit_m).tolist(), strict=True)
    data = "".join(f"RANGE = {epoch} {value!r}\n" for epoch, value in rows)
    return (
        f"META_START\nTIME_SYSTEM = UTC\n{named}MODE = {mode}\n{keys}META_STOP\n"
        f"DATA_START\n{data}DATA_STOP\n"
    )


def true_m(paths, tags_s=TAGS_S, is_at_start=False, delays_s=(0, 0, 0)):
    routes = [[NAMES[int(index) - 1] for index in path.split(",")] for path in paths.split()]
    *reference_m, route_m = (follow(each, tags_s, is_at_start, delays_s)[0] for each in routes)
    return route_m - sum(reference_m)


def tdm(folder, *segments):
    head = "CCSDS_TDM_VERS = 2.0\nCREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = TEST\n"
    (path := folder / "ranges.tdm").write_text(head + "".join(segments))
    return path


def flags(orbits):
    return [word for name, path in orbits.items() for word in ("--orbit", f"{name}={path}")]


@pytest.mark.parametrize("tagged", ["RECEIVE", "TRANSMIT"])
def test_every_kind_is_matched_at_either_end(tmp_path, orbits, tagged):
    kinds = {
        "1,2": "range",
        "2,1": "range",
        "2,3": "range",
        "1,2,1": "two_way_range",
        "3,1,3": "two_way_range",
        "1,2 1,3": "difference",
        "2,1 3,1": "difference",
        "1,2 3,1": "difference",
        "1,2,1 1,3,1": "difference",
    }
    keys, is_at_start = f"TIMETAG_REF = {tagged}\n", tagged == "TRANSMIT"
    segments = [segment(each, true_m(each, TAGS_S, is_at_start) + 2.5, keys=keys) for each in kinds]
    result = api.residuals(tdm(tmp_path, *segments), orbits)
    listed = result.observations
    assert result.trusted
    assert listed["type"].tolist() == np.repeat(list(kinds.values()), len(TAGS_S)).tolist()
    assert listed["epoch_utc"].tolist() == format_epochs(epochs_ns(TAGS_S)) * len(kinds)
    assert listed["residual_m"] == pytest.approx(2.5, abs=2e-5)
    assert listed["observed_m"] - listed["computed_m"] == pytest.approx(
        listed["residual_m"], abs=2e-6
    )
    assert set(listed["fate"]) == {"used"}


@pytest.mark.parametrize("share", [1.0, 0.5])
@pytest.mark.parametrize("tagged", ["RECEIVE", "TRANSMIT"])
def test_delays_units_and_a_modulus_are_allowed_for(tmp_path, orbits, share, tagged):
    modulus_m = 2e-5 * C_M_S
    keys = (
        f"TIMETAG_REF = {tagged}\nRANGE_UNITS = s\nRANGE_MODULUS = 2e-5\nTRANSMIT_DELAY_1 = 1e-4\n"
        "RECEIVE_DELAY_2 = 0.01\nTRANSMIT_DELAY_2 = 0.02\nRECEIVE_DELAY_1 = 3e-4\n"
    )
    whole_m = true_m("1,2,1", TAGS_S, tagged == "TRANSMIT", (1e-4, 0.03, 3e-4))
    # This bias is so near to half of the modulus that the noise would split the residuals in two.
    errors_m = modulus_m / 2 - 0.5 + np.random.default_rng(0).normal(size=len(TAGS_S))
    wrapped_m = (share * whole_m + errors_m) % modulus_m
    result = api.residuals(
        tdm(tmp_path, segment("1,2,1", wrapped_m, keys=keys, unit_m=C_M_S)), orbits
    )
    assert result.summary["paths"][0]["is_round_trip"] == (share == 1.0)
    assert result.observations["residual_m"] == pytest.approx(errors_m, abs=1e-4)


def test_residuals_that_fill_their_modulus_are_doubted(tmp_path, orbits):
    values_m = (true_m("1,2") + 3.7 * TAGS_S) % 1000.0
    result = api.residuals(
        tdm(tmp_path, segment("1,2", values_m, keys="RANGE_MODULUS = 1\n")), orbits
    )
    assert "RANGE_MODULUS" in result.summary["doubts"][0]


@pytest.mark.parametrize(
    ("path", "scale", "late_s", "cause"),
    [
        ("1,2", 1e3, 0.0, "1000 times too long"),
        ("1,2,1", 1e3, 0.0, "1000 times too long"),
        ("2,1", 2.0, 0.0, "round trip labelled one-way"),
        ("1,2,1", 1.0, 18.0, "GPS time and UTC"),
    ],
)
def test_an_ordinary_mistake_is_named(tmp_path, orbits, path, scale, late_s, cause):
    ranges = tdm(tmp_path, segment(path, scale * true_m(path), TAGS_S + late_s))
    (doubt,) = api.residuals(ranges, orbits).summary["doubts"]
    assert cause in doubt


def test_an_unset_clock_is_a_bias_and_a_drift_and_no_mistake(tmp_path, orbits):
    ahead_s = 0.54 + 1.6e-7 * TAGS_S
    ranges = tdm(tmp_path, segment("1,2", true_m("1,2") + C_M_S * ahead_s, TAGS_S + ahead_s))
    result = api.residuals(ranges, {name: orbits[name] for name in NAMES[:2]})
    assert (result.trusted, result.warnings) == (True, [])
    assert result.summary["paths"][0]["drift_m_s"] == pytest.approx(1.6e-7 * C_M_S, rel=0.02)


def test_bias_drift_and_scatter_are_found_with_and_without_outliers(tmp_path, orbits):
    tags_s = np.arange(100.0, 12_000.0, 5.0)
    errors_m = (
        7.0 + 0.01 * (tags_s - tags_s.mean()) + np.random.default_rng(1).normal(0, 0.5, len(tags_s))
    )
    errors_m[[0, 500, 501, 2000]] += 1e3
    result = api.residuals(
        tdm(tmp_path, segment("1,2", true_m("1,2", tags_s) + errors_m, tags_s)), orbits
    )
    (path,) = result.summary["paths"]
    assert np.flatnonzero(result.observations["fate"] == "outlier").tolist() == [0, 500, 501, 2000]
    assert path["bias_m"] == pytest.approx(errors_m.mean())
    assert path["drift_m_s"] == pytest.approx(np.polyfit(tags_s, errors_m, 1)[0])
    assert path["scatter_m"] > 30.0
    expected = {"bias_m": 7.0, "drift_m_s": 0.01, "scatter_m": 0.5}
    assert path["robust"] == pytest.approx(expected, rel=0.05)
    assert (path["noise_m"], len(path["arcs"])) == (pytest.approx(0.5, rel=0.1), 1)


def test_each_pass_and_each_step_has_a_bias_of_its_own(tmp_path, orbits):
    tags_s = np.concatenate([np.arange(100.0, 3000.0, 10.0), np.arange(6000.0, 9000.0, 10.0)])
    biases_m = np.select([tags_s < 3000, tags_s < 7500], [40.0, -25.0], 10.0)
    values_m = (
        true_m("1,2", tags_s) + biases_m + np.random.default_rng(2).normal(0, 0.1, len(tags_s))
    )
    (path,) = api.residuals(tdm(tmp_path, segment("1,2", values_m, tags_s)), orbits).summary[
        "paths"
    ]
    assert [arc["bias_m"] for arc in path["arcs"]] == pytest.approx([40, -25, 10], abs=0.05)
    assert path["scatter_in_arcs_m"] == pytest.approx(0.1, rel=0.1)
    assert path["fates"] == {"used": len(tags_s)}


def test_every_range_is_listed_with_its_fate_and_a_loss_is_no_success(tmp_path, orbits):
    has_row = ((STEPS_S <= 3000) | (STEPS_S >= 6000)) & (STEPS_S <= 10_020)
    orbit_file(orbits["LOW"], STEPS_S[has_row], CIRCLES["LOW"].at(STEPS_S[has_row]))
    del orbits["NEXT"]
    ranges = tdm(
        tmp_path,
        segment("1,2", true_m("1,2")),
        segment("1,2", true_m("1,2")[2:4] + np.array([0.0, 9.0]), TAGS_S[2:4]),
        segment("1,3", true_m("1,3")),
        segment("2,1", true_m("2,1")[:5], TAGS_S[:5], keys="RANGE_UNITS = RU\n"),
    )
    out, start = tmp_path / "out", ("--start", "2023-01-01T00:02:00")
    printed = dronav(
        "residuals", "--ranges", ranges, *flags(orbits), *start, "--out", out, status=1
    )
    assert "NOT TRUSTED" in printed
    assert "Give --orbit for NEXT" in printed
    in_gap, after = int(((TAGS_S > 3000) & (TAGS_S < 6000)).sum()), int((TAGS_S > 10_020).sum())
    assert summary(out)["fates"] == {
        "used": len(TAGS_S) - in_gap - after - 2,
        "repeated": 1,
        "conflicting": 2,
        "outside_span": 2,
        "no_orbit": len(TAGS_S) - 1,
        "outside_orbit": after,
        "orbit_gap": in_gap,
        "unsupported": 5,
    }
    listed = api.load(out).observations
    assert len(listed["fate"]) == 2 * len(TAGS_S) + 7
    has_value = np.isin(listed["fate"], ["used", "repeated", "conflicting"])
    assert (np.isfinite(listed["residual_m"]) == has_value).all()
    assert np.abs(listed["residual_m"][listed["fate"] == "used"]).max() < 1e-4


def test_a_range_at_the_first_epoch_of_the_orbits_is_computed(tmp_path, orbits):
    tags_s = STEPS_S[[0, -1]]
    result = api.residuals(tdm(tmp_path, segment("1,2,1", true_m("1,2,1", tags_s), tags_s)), orbits)
    assert result.observations["residual_m"] == pytest.approx(0.0, abs=1e-4)


def test_no_orbit_is_interpolated_across_a_jump(tmp_path, orbits):
    states = CIRCLES["FAR"].at(STEPS_S)
    states[STEPS_S > 6000, 0] += 5e3
    orbit_file(orbits["FAR"], STEPS_S, states)
    tags_s = np.arange(5800.0, 6030.0, 7.0)
    result = api.residuals(tdm(tmp_path, segment("1,2", true_m("1,2", tags_s), tags_s)), orbits)
    assert (result.observations["fate"] == np.where(tags_s > 6000, "orbit_break", "used")).all()
    assert np.abs(result.observations["residual_m"][tags_s < 6000]).max() < 1e-4
    assert any("a jump of 5000 m" in each for each in result.warnings)


def test_an_orbit_may_be_centred_on_the_moon(tmp_path, orbits):
    states = CIRCLES["FAR"].at(STEPS_S) - centre_states("MOON", epochs_ns(STEPS_S))
    orbit_file(orbits["FAR"], STEPS_S, states, centre="Moon")
    result = api.residuals(tdm(tmp_path, segment("1,2", true_m("1,2"))), orbits)
    assert result.observations["residual_m"] == pytest.approx(0.0, abs=1e-4)


class Station:
    FIXED_M = np.array([-2_353_621.4, -4_641_341.5, 3_677_052.3])

    def at(self, times_s):
        return self.FIXED_M @ gcrf_to_itrf(epochs_ns(times_s))


@pytest.mark.parametrize("times_s", [[5000.0], [-86_400.0, 86_400.0], STEPS_S], ids=len)
def test_a_ground_station_needs_only_its_place(tmp_path, orbits, times_s):
    states = np.tile(np.append(Station.FIXED_M, np.zeros(3)), (len(times_s), 1))
    orbit_file(orbits["LOW"], times_s, states, frame="ITRF")
    values_m = follow(["LOW", "FAR", "LOW"], TAGS_S, False, orbits=CIRCLES | {"LOW": Station()})[0]
    result = api.residuals(tdm(tmp_path, segment("1,2,1", values_m)), orbits)
    assert result.observations["residual_m"] == pytest.approx(0.0, abs=1e-3)
    assert any("ground station" in note for note in result.summary["notes"])


def test_names_are_matched_as_in_the_tdm_and_stay_text(tmp_path, orbits):
    names = ['=Sat_1, "nan"', "<b>主星*</b>"]
    given = {'=sat 1, "NAN"': orbits["LOW"], names[1]: orbits["FAR"]}
    ranges = tdm(tmp_path, segment("1,2", true_m("1,2"), names=names))
    listed = api.residuals(ranges, given, out=tmp_path / "out").observations
    assert (listed["transmitter"][0], listed["receiver"][0]) == (f"'{names[0]}", names[1])
    assert names[1] not in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (["LOW={LOW}", "FARR={FAR}"], "did you mean FAR?"),
        (["LOW={LOW}"], "without an --orbit for FAR"),
        (["LOW={LOW}", "low={FAR}"], "gives LOW more than once"),
        (["LOW={LOW}", "FAR={LOW}"], "give the same orbit"),
        (["LOW={LOW}", "{FAR}"], "NAME=FILE"),
        (["LOW={LOW}", "FAR=absent.oem"], "absent.oem"),
        (["LOW={LOW}", "FAR={NEXT}"], "cover none of the ranges"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, orbits, given, cause):
    orbit_file(orbits["NEXT"], STEPS_S + 1e6, CIRCLES["NEXT"].at(STEPS_S))
    words = [word for each in given for word in ("--orbit", each.format(**orbits))]
    ranges, out = tdm(tmp_path, segment("1,2", true_m("1,2"))), tmp_path / "out"
    assert cause in dronav("residuals", "--ranges", ranges, *words, "--out", out, status=2)
    assert not out.exists()


def test_a_runs_own_export_leaves_its_noise(exported):
    files = {"LEO": "leo.oem", "DRO-A": "dro_a.oem", "DRO-B": "dro_b_truth.oem"}
    result = api.residuals(
        exported / "ranges.tdm", {key: exported / each for key, each in files.items()}
    )
    assert (result.trusted, result.warnings) == (True, [])
    assert [path["noise_m"] for path in result.summary["paths"]] == pytest.approx(
        [0.5] * 2, rel=0.15
    )


@needs_shared
def test_graces_flown_range_and_jpls_light_time_are_matched(tmp_path):
    script, data = SHARED / "reference/grace/grace_case.py", SHARED / "public/flown/grace"
    subprocess.run([sys.executable, script, "tdm", data, tmp_path / "ranges.tdm"], check=True)
    given = {"GRACE-A": data / "orbit_a.csv", "GRACE-B": data / "orbit_b.csv"}
    result = api.residuals(tmp_path / "ranges.tdm", given, out=tmp_path / "out")
    assert (result.trusted, result.warnings, result.summary["fates"]) == (True, [], {"used": 4188})
    scoring = [sys.executable, script, "score", data, tmp_path / "out/observations.csv"]
    score = json.loads(subprocess.check_output(scoring))
    assert score["flown_mm"] < 7.0
    assert score["light_time_mm"] < 0.03

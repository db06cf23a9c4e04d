"""An OPM is flown through its manoeuvres, wherever an orbit is needed."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.propagator import Propagator
from ground_sim.common.errors import InputError
from ground_sim.formats.ccsds.syntax import COVARIANCE_ROWS
from ground_sim.formats.flight_plan import Surfaces
from ground_sim.formats.given_orbits.continuity import split_at_breaks
from ground_sim.formats.given_orbits.spans import over_span
from ground_sim.formats.orbits import read_orbit
from ground_sim.od.propagate import propagate
from tests.ground_sim.formats.orbits.writers import manoeuvre, opm
from tests.reference import DRO_STATE, EPOCH_NS, LEO_STATE, SURFACE, epochs_ns, orekit_csv

BARE = "MASS = 100\nSOLAR_RAD_COEFF = 0\nDRAG_COEFF = 0\n"


def written(folder, state, more, centre="EARTH", second=0):
    state = state - (centre == "MOON") * moon_states(epochs_ns([second]))[0]
    (folder / "it").write_text(opm([second], state[None], centre=centre, more=more))
    return folder / "it"


def axes(frame, state):
    """As columns, from the definitions in CCSDS 502.0."""
    position, velocity = state.reshape(2, 3)
    normal = np.cross(position, velocity)
    rows = {
        "GCRF": np.eye(3),
        "RTN": [position, np.cross(normal, position), normal],
        "TNW": [velocity, np.cross(normal, velocity), normal],
        "LVLH": [np.cross(normal, position), -normal, -position],
    }[frame]
    return np.transpose(rows) / np.linalg.norm(rows, axis=1)


@pytest.mark.parametrize("centre", ["EARTH", "MOON"])
@pytest.mark.parametrize("frame", ["GCRF", "RTN", "TNW", "LVLH"])
def test_an_impulse_is_along_the_axes_of_the_orbit_about_its_centre(tmp_path, frame, centre):
    path = written(tmp_path, DRO_STATE, manoeuvre(100.5, [1, -2, 3], frame), centre)
    orbit = over_span(read_orbit(path), *epochs_ns([0, 600]).tolist())
    before, after = orbit.arcs[0].states[-1], orbit.arcs[1].states[0]
    about = before - (centre == "MOON") * moon_states(epochs_ns([100.5]))[0]
    np.testing.assert_allclose(
        after - before, [0, 0, 0, *axes(frame, about) @ [1, -2, 3]], atol=1e-9
    )
    assert orbit.arcs[1].first_ns == epochs_ns(100.5)


@pytest.mark.parametrize(("frame", "ignition_s"), [("GCRF", 30), ("RTN", 30), ("TNW", -100)])
def test_a_finite_burn_agrees_with_scipy_under_a_steady_thrust(tmp_path, table, frame, ignition_s):
    delta_v_m_s, propagator = np.array([10.0, 50, -20]), Propagator(table)
    path = written(tmp_path, LEO_STATE, BARE + manoeuvre(ignition_s, delta_v_m_s, frame, 300, 6))
    first_kg = 100 + 0.02 * max(-ignition_s, 0)

    def rates(time_s, state, is_firing):
        mass_kg = first_kg - 0.02 * (time_s - ignition_s)
        push = delta_v_m_s / np.log(first_kg / (first_kg - 6)) * 0.02 / mass_kg
        gravity = propagator.gravity_m_s2(epochs_ns([time_s]), state[None])[0]
        return np.append(state[3:], gravity + is_firing * axes(frame, state) @ push)

    state, ends_s = LEO_STATE, [0, max(ignition_s, 0), ignition_s + 300, 600]
    for leg in range(3):
        options = {"args": [leg == 1], "rtol": 1e-13, "atol": 1e-9, "max_step": 20}
        state = solve_ivp(rates, ends_s[leg : leg + 2], state, "DOP853", **options).y[:, -1]
    orbit = over_span(read_orbit(path), *epochs_ns([0, 600]).tolist())
    np.testing.assert_allclose(
        orbit.states_at(epochs_ns([600]))[0, :3], state[:3], atol=0.01, rtol=0
    )
    (found,) = split_at_breaks(orbit, propagator)[1]
    assert abs(found.burn_epoch_ns - epochs_ns(np.mean(ends_s[1:3]))) < 3e9


def test_it_is_flown_both_ways_with_its_own_surfaces_as_orekit_flies_it(tmp_path):
    rows = orekit_csv("dro_arc.csv")[:13]
    more = "MASS = 200 [kg]\nSOLAR_RAD_AREA = 2.6 [m**2]\nSOLAR_RAD_COEFF = 2.0\n"
    orbit = read_orbit(written(tmp_path, rows[6, 1:7], more, second=rows[6, 0]))
    epochs = epochs_ns(rows[:, 0])
    found = over_span(orbit, *epochs[[0, -1]].tolist()).states_at(epochs)
    np.testing.assert_allclose(found, rows[:, 1:7], atol=1e-3, rtol=0)
    assert Surfaces(cr=1.0, cd=0).m2_kg(orbit.plan).tolist() == pytest.approx([0.013, 0])
    assert Surfaces(area_to_mass_m2_kg=1).m2_kg(orbit.plan).tolist() == [2.0, 2.2]


def test_its_covariance_grows_as_nearby_orbits_part(tmp_path, table):
    keys = [key for row in COVARIANCE_ROWS for key in row]
    more = "".join(f"{key} = {1e-12 * (key == 'CY_DOT_Y_DOT')}\n" for key in keys)
    path = written(tmp_path, LEO_STATE, f"COV_REF_FRAME = RTN\n{more}")
    epochs, nudge = epochs_ns([0, 1200]), np.append([0, 0, 0], axes("RTN", LEO_STATE)[:, 1] * 1e-3)
    ends = [
        Propagator(table).orbit("", LEO_STATE + each, epochs, np.array(SURFACE))[-1]
        for each in (nudge, 0)
    ]
    found = over_span(read_orbit(path), *epochs.tolist()).covariances[int(epochs[1])]
    np.testing.assert_allclose(
        np.sqrt(np.diag(found))[:3], np.abs(ends[0] - ends[1])[:3], atol=0.005
    )


def test_propagate_begins_a_segment_at_each_manoeuvre(tmp_path):
    more = manoeuvre(-50, [1, 0, 0], "RTN") + manoeuvre(0, [0, 0, 1], "GCRF")
    more += manoeuvre(120.001, [0, 2, 0], "TNW") + manoeuvre(9000, [1, 0, 0], "RTN")
    path, out = written(tmp_path, LEO_STATE, more), tmp_path / "out.oem"
    result = propagate(path, out, 300 * 10**9, 60 * 10**9, Surfaces())
    first, second = (orbit := read_orbit(out)).arcs
    assert ((first.epochs_ns - EPOCH_NS) / 1e9).tolist() == [0, 60, 120, 120.001]
    np.testing.assert_allclose(first.states[0] - LEO_STATE, np.eye(6)[5], atol=1e-6)
    assert np.linalg.norm(second.states[0] - first.states[-1]) == pytest.approx(2)
    flown = over_span(read_orbit(path), *epochs_ns([0, 300]).tolist())
    between = epochs_ns([30, 90, 150])
    np.testing.assert_allclose(
        orbit.states_at(between), flown.states_at(between), atol=0.01, rtol=0
    )
    assert re.search("1 manoeuvres end before the state's epoch", *result.warnings)
    assert result.notes[2] == "Flew 2 m/s at 2023-01-01T00:02:00.001 UTC"
    with pytest.raises(InputError, match="does not cover 2022-12-31T23:59:00"):
        propagate(path, out, 10**9, 10**9, Surfaces(), int(epochs_ns(-60)))
    with pytest.raises(InputError, match="an OPM holds one"):
        propagate(path, out, 10**9, 10**9, Surfaces(), is_fitted=True)

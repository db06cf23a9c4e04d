"""The fixed step through a polar perilune of 3,000 km, against scipy's adaptive integrator."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from flight.core.dynamics import forces
from flight.core.dynamics.arc import Arc, open_arc, place_arc
from flight.core.dynamics.model import locate_bodies, make_model
from flight.core.dynamics.orbit import advance
from flight.core.dynamics.transition import fill_transition
from ground_sim.astro.ephemeris import moon_states
from ground_sim.astro.propagator import Propagator
from ground_sim.sim.truth.links.dense import DenseOrbit
from ground_sim.sim.truth.orbits import Orbit
from tests.reference import (
    SURFACE,
    covered_motion,
    epochs_ns,
    motion,
    relative_error,
    table_time_s,
    vector,
)

# Half a day on either side, which takes in the change from one integrator to the other.
PERILUNE_S, END_S = 43_200.0, 86_400.0
STEPS_S = (10.0, 60.0, 120.0)
# Integration may cost a millimetre a day, which is far below the noise of any range.
TOLERANCE_M = 1e-3
# Two segments of the table meet 69 s before the perilune, and the Moon's pull has a tiny jump
# there. Whether an adaptive step notices it depends on rounding, and one of two minutes that
# does not puts the reference itself 0.3 mm out. Short steps keep that under 0.05 mm.
REFERENCE_STEP_S = 30.0


@pytest.fixture(scope="module")
def reference(table):
    """The state at any time, under the Moon's whole field."""
    model = make_model(table, negligible_m_s2=1e-30)

    def slope(time_s, state):
        locate_bodies(model, table_time_s(table, time_s))
        return [*state[3:], *forces.acceleration(model, *motion(state), SURFACE)]

    def flown(first_s, last_s, state):
        accuracy = {"rtol": 3e-14, "atol": 1e-12, "max_step": REFERENCE_STEP_S}
        return solve_ivp(
            slope, (first_s, last_s), state, "DOP853", dense_output=True, **accuracy
        ).sol

    perilune = moon_states(epochs_ns([PERILUNE_S]))[0] + [0, 0, 3e6, 1000, 1460, 0]
    before, after = flown(PERILUNE_S, 0.0, perilune), flown(PERILUNE_S, END_S, perilune)
    return lambda time_s: (before if time_s < PERILUNE_S else after)(time_s)


def stepped(table, model, state, step_s, first_s=0.0, last_s=END_S):
    """The filters' orbit at the end, and the product of their transition matrices."""
    now, product = motion(state), np.eye(6)
    for time_s in table_time_s(table, np.arange(first_s, last_s, step_s)):
        before, now = now, advance(model, time_s, step_s, now, SURFACE)
        fill_transition(model, time_s, step_s, before, now)
        product = model.transition[:, :6] @ product
    return np.ravel(now), product


@pytest.mark.parametrize("step_s", STEPS_S)
def test_the_truth_holds_at_its_steps_and_between_them(table, reference, step_s):
    times_s, propagator = np.arange(0.0, END_S + 1, step_s), Propagator(table)
    states = propagator.orbit("DRO-A", reference(0.0), epochs_ns(times_s), np.array(SURFACE))
    dense = DenseOrbit(
        times_s, Orbit(states, {}), partial(propagator.gravity_m_s2, epochs_ns(times_s))
    )
    for time_s in (PERILUNE_S + 0.5 * step_s, END_S):
        found_m = dense.states(np.array([time_s]))[0, :3]
        assert np.linalg.norm(found_m - reference(time_s)[:3]) < TOLERANCE_M


@pytest.mark.parametrize("step_s", STEPS_S)
def test_the_filters_orbit_holds(table, reference, step_s):
    end, _ = stepped(table, make_model(table), reference(0.0), step_s)
    assert np.linalg.norm((end - reference(END_S))[:3]) < TOLERANCE_M


@pytest.mark.parametrize("step_s", STEPS_S[1:])
def test_the_filters_transition_matches_finite_differences(table, reference, step_s):
    model, span_s = make_model(table), (PERILUNE_S - 7200, PERILUNE_S + 7200)
    start, scales = reference(span_s[0]), np.repeat([100.0, 0.03], 3)

    def end(nudge):
        return stepped(table, model, start + nudge, step_s, *span_s)[0] / scales

    expected = np.array([(end(nudge) - end(-nudge)) / 2 for nudge in np.diag(scales)]).T
    found = stepped(table, model, start, step_s, *span_s)[1] * scales / scales[:, None]
    assert relative_error(found, expected) < 1e-4  # The gradient stops at degree 2.


@pytest.mark.parametrize("step_s", STEPS_S)
def test_an_arc_places_each_range_of_a_normal_point(table, reference, step_s):
    model, arc = make_model(table), Arc.allocate()
    open_arc(arc, table_time_s(table, PERILUNE_S), -step_s, 0.0, 2)
    place_arc(arc, motion(reference(PERILUNE_S)), SURFACE)
    for offset_s in np.linspace(-step_s, 0.0, 7):
        found_m = covered_motion(model, arc, offset_s).position
        assert np.linalg.norm(found_m - vector(reference(PERILUNE_S + offset_s)[:3])) < 3e-5

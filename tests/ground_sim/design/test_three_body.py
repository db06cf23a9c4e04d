"""The periodic orbits close on themselves, and agree with JPL's catalogue."""

import math

import numpy as np
import pytest

from ground_sim.astro.ephemeris import moon_states
from ground_sim.design.three_body import MU, ORBITS, PeriodicOrbit, in_gcrf
from tests.reference import SHARED, epochs_ns, needs_shared


def opening(orbit):
    start, end = orbit.states(np.array([0.0, orbit.period]))
    return np.abs(end - start).max()


@pytest.mark.parametrize(("name", "limit"), [("nrho", 1e-8), ("halo", 1e-7)])
def test_the_published_starts_close_on_themselves(name, limit):
    assert opening(ORBITS[name]) < limit  # They have ten decimals, which a halo multiplies.


def test_the_dro_is_corrected_to_two_revolutions_a_month():
    dro = ORBITS["dro"].corrected()
    assert opening(ORBITS["dro"]) > 1e-4 > 1e-9 > opening(dro)
    assert (dro.period, dro.z) == pytest.approx((math.pi, 0.0))


@needs_shared
def test_a_rough_guess_is_corrected_to_each_of_jpls_dros():
    rows = np.loadtxt(SHARED / "public/reference/jpl_cr3bp_dro.csv", delimiter=",", skiprows=1)
    for x, vy, jacobi, period in rows:
        found = PeriodicOrbit(round(x, 3), 0.0, round(vy, 2), period).corrected()
        assert (found.x, found.vy) == pytest.approx((x, vy), abs=1e-8)
        potential = (1 - MU) / abs(found.x + MU) + MU / abs(found.x - 1 + MU)
        assert found.x**2 + 2 * potential - found.vy**2 == pytest.approx(jacobi, abs=1e-8)


def test_the_turning_frame_carries_the_moon():
    epochs = epochs_ns([0.0, 1e6])
    found = in_gcrf(np.tile([1 - MU, 0, 0, 0, 0, 0], (2, 1)), epochs)
    np.testing.assert_allclose(found, moon_states(epochs), atol=1e-6)

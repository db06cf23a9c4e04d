"""Orbits, transition matrices and clock rates for the numpy joint filter.

Only the accelerations and their gradient come from the flight code, and other tests check those.
The integrator is scipy's. Times are seconds since the start of the table, and vectors are GCRF.
"""

import numpy as np
from numpy.linalg import norm
from numpy.polynomial.chebyshev import chebval
from scipy.integrate import solve_ivp

from flight.core.dynamics import forces
from flight.core.dynamics.model import locate_bodies, make_model
from flight.core.table import CHANNELS, MOON, SUN
from tests.reference import motion

C_M_S = 299_792_458.0
L_G = 6.969290134e-10  # How much slower TT runs than geocentric coordinate time.


class Environment:
    def __init__(self, table, has_planets):
        self.table, self.model = table, make_model(table)
        self.planet_gms_m3_s2 = table.planet_gms_m3_s2 if has_planets else ()

    def body_m(self, time_s, channel):
        """The position of the body whose three channels of the table start at `channel`."""
        segment, fraction = divmod(time_s * 1e9 / self.table.segment_ns, 1)
        return chebval(2 * fraction - 1, self.table.sky[int(segment), :, channel : channel + 3])

    def planets_m_s2(self, time_s, r):
        """The planets' pull on a spacecraft, less their pull on the Earth."""
        total_m_s2 = np.zeros(3)
        for index, gm in enumerate(self.planet_gms_m3_s2):
            s = self.body_m(time_s, CHANNELS + 3 * index)
            total_m_s2 += gm * ((s - r) / norm(s - r) ** 3 - s / norm(s) ** 3)
        return total_m_s2

    def body_axes(self, time_s, r):
        """The rotation from body axes to GCRF, with z to the Earth and x toward the Sun."""
        z = -r / norm(r)
        y = np.cross(z, self.body_m(time_s, SUN) - r)
        y /= norm(y)
        return np.column_stack([np.cross(y, z), y, z])

    def clock_rate_m_s(self, time_s, orbit):
        """What an ideal clock gains on TT, times c (IERS Conventions 2010, section 10.2)."""
        r, v = orbit[:3], orbit[3:]
        potential = self.table.earth.gm_m3_s2 / norm(r)
        for channel, gm in ((MOON, self.table.moon_gm_m3_s2), (SUN, self.table.sun_gm_m3_s2)):
            s = self.body_m(time_s, channel)
            potential += gm * (1 / norm(s - r) - 1 / norm(s) - r @ s / norm(s) ** 3)
        return L_G * C_M_S - (potential + v @ v / 2) / C_M_S

    def integrate(self, time_s, orbit, surface_m2_kg, span_s):
        """Returns a function of the time since `time_s`, which gives the orbit and its partials.

        `surface_m2_kg` holds Cr A / m and Cd A / m. The partials are 6 by 8: by the first orbit,
        which is the transition matrix, and then by those two.
        """

        def derivative(offset_s, packed):
            orbit, partials = packed[:6], packed[6:].reshape(6, 8)
            r, v = motion(orbit)
            locate_bodies(self.model, time_s + offset_s)
            acceleration = forces.acceleration(self.model, r, v, forces.Surface(*surface_m2_kg))
            # The variational equations, dPhi/dt = A Phi.
            gradient = np.array(forces.gravity_gradient(self.model, r))
            rates = np.vstack([partials[3:], gradient @ partials[:3]])
            rates[3:, 6] += forces.radiation(self.model, r)
            rates[3:, 7] += forces.drag(self.model, r, v)
            return np.concatenate([orbit[3:], acceleration, rates.ravel()])

        start = np.concatenate([orbit, np.eye(6, 8).ravel()])
        # The partials need no control of their own: the orbit's steps are short enough for them.
        tolerances = np.concatenate([np.full(3, 1e-8), np.full(3, 1e-10), np.full(48, np.inf)])
        solution = solve_ivp(
            derivative,
            (0.0, span_s),
            start,
            method="DOP853",
            dense_output=True,
            first_step=abs(span_s) / 2,
            rtol=3e-14,
            atol=tolerances,
        ).sol

        def orbit_and_partials(offset_s):
            packed = solution(offset_s)
            return packed[:6], packed[6:].reshape(6, 8)

        return orbit_and_partials

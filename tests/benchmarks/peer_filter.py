"""The joint filter of the flight configuration as a numpy user would write it, for speed.

It has our states, with our noises, and every range and fix. Its job is easier: the measurements
come ready in arrays of one shape, and it has no messages, late data, monitors or adaptive noise.
The one to read is `tests/flight/core/numpy_joint_filter.py`, which is written for clarity.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats
from flight.core.constants import SPEED_OF_LIGHT_M_S
from flight.core.estimation.state_plan import FILTERS
from flight.interface import BY_NAME, DEFAULT_PATHS, NAV_STATES, Craft, Dynamics, Force
from flight.messages import NavState
from tests.benchmarks.peer_orbits import NumpyOrbits

_C = SPEED_OF_LIGHT_M_S
_SUNLIGHT_N = 4.56e-6 * 149_597_870_000.0**2
_AIR_KG_M3, _AIR_RADIUS_M, _SCALE_HEIGHT_M = 1e-12, 6878e3, 60e3
_MEASUREMENTS = *DEFAULT_PATHS, "fix_x", "fix_y", "fix_z"
_SENDERS, _RECEIVERS = np.array(
    [list(map(Craft.labels().index, BY_NAME[name].route)) for name in DEFAULT_PATHS]
).T
_ENDS = np.concatenate([_RECEIVERS, _SENDERS])
# Positions within a step, in powers of its fraction: Hermite's cubic from both ends' states, and
# the quartic that the orbit's turning adds.
_HERMITE = np.array(
    [[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [-3, -2, 3, -1, 1], [2, 1, -2, 1, -2], [0, 0, 0, 0, 1]]
) * [1, 1, 1, 1, 1 / 24]
_AHEAD, _BEHIND = [1, 2, 0], [2, 0, 1]
_LEO_RECEIVES = np.where(_RECEIVERS == Craft.LEO, 1.0, -1.0)[:, None]


def _cross(a: Floats, b: Floats) -> Floats:
    """This is several times as quick as `np.cross`."""
    return a.take(_AHEAD, -1) * b.take(_BEHIND, -1) - a.take(_BEHIND, -1) * b.take(_AHEAD, -1)


def _orbital_axes(state: Floats) -> Floats:
    r, h = state[:3], _cross(state[:3], state[3:])
    radial, normal = r / np.sqrt(r @ r), h / np.sqrt(h @ h)
    return np.array([radial, _cross(normal, radial), normal])


class PeerFilter:
    def __init__(self, settings: Mapping[str, Any], start: NavState, orbits: NumpyOrbits) -> None:
        """`settings` are the checked arguments of `configure`; `start` is for the first cycle."""
        self._settings, self._orbits, self._step_s = settings, orbits, settings["step_ns"] / 1e9
        blocks = FILTERS["joint"].blocks(settings)
        names = [name for block in blocks for name in block.state_names]

        def rows(*prefixes: str) -> Any:
            return np.array([[i for i, n in enumerate(names) if n.startswith(p)] for p in prefixes])

        self._orbit = rows(*(f"{craft}.orbit" for craft in Craft.labels()))
        self._cr = rows(*(f"{craft}.radiation" for craft in Craft.labels()))[:, 0]
        self._wander = rows(*(f"{craft}.wander" for craft in Craft.labels()))
        self._push, self._air = rows("dro_a.push", "dro_b.push"), rows("leo.air").item()
        self._tides, self._antenna = rows("leo.tides", "leo.antenna")
        self._clocks = rows(*(f"{craft}.clock.offset" for craft in Craft.labels()))[:, 0]
        self._crafts, size, h = np.arange(3), len(names), self._step_s
        self._kick = np.kron([[h * h / 2], [h]], np.eye(3))
        self._forces = np.zeros((3, 3, size))
        self._forces[self._crafts[:, None], self._crafts, self._wander] = 1.0

        self.state, self._means, sigmas = np.zeros((3, size))
        self._decay, self._noise = np.eye(size), np.zeros((size, size))
        # These are the shares of the states in each measurement: steady, and by the cosine and the
        # sine of the LEO's phase. The last three rows are along the LEO's axes, for the fixes.
        self._biases, inherited = np.zeros((3, 10, size)), np.zeros((size, NAV_STATES))
        for block in blocks:
            at = np.array([names.index(name) for name in block.state_names])
            own = np.ix_(at, at)
            sigmas[at[: len(block.sigmas)]] = block.sigmas
            if block.nav_place >= 0:
                inherited[at, block.nav_place + np.arange(len(at))] = 1.0
            else:
                self.state[at] = block.mean
            for name, (index, sign) in block.adds_to.items():
                row = (
                    _MEASUREMENTS.index(name) if block.orbital_axis < 0 else 7 + block.orbital_axis
                )
                if block.is_harmonic:
                    self._biases[[1, 2], row, at] = sign
                else:
                    self._biases[0, row, at[index]] = sign
            if block.force == Force.AGEING:
                clock = self._clocks[Craft.labelled(block.craft)]
                self._decay[[clock, clock + 1], at] = h * h / 2, h
            if block.is_clock:
                self._biases[0, :7, at[0]] = [
                    BY_NAME[n].clock_share(block.craft) for n in _MEASUREMENTS
                ]
            if block.dynamics == Dynamics.ORBIT:
                self._noise[own] = self._kick @ self._kick.T * max(block.noise) ** 2
            elif block.dynamics == Dynamics.CLOCK:
                white, walk = block.noise
                self._decay[own] = [[1, h], [0, 1]]
                self._noise[own] = walk * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]])
                self._noise[at[0], at[0]] += white * h
            elif block.dynamics == Dynamics.MARKOV:
                self._decay[at, at] = decay = np.exp(-h / block.time_s)
                self._noise[at, at] = block.noise[0] ** 2 * (1 - decay**2)
                self._means[at] = block.mean * (1 - decay)
        self._drifts = self._biases[0, :7] @ (self._decay - np.diag(self._decay.diagonal())) / h

        lower = np.zeros((NAV_STATES, NAV_STATES))
        lower[np.tril_indices(NAV_STATES)] = np.frombuffer(start.covariance)
        self.state += inherited @ np.frombuffer(start.state)
        self.state[self._orbit[1]] += settings["guess"]
        guessed = settings["position_sigma_m"], settings["velocity_sigma_m_s"]
        sigmas[self._orbit[1]] = np.repeat(guessed, 3)
        # The conventional update would lose its precision beside the prior of an unset clock.
        sigmas[self._clocks[:2]] = np.minimum(sigmas[self._clocks[:2]], 1e4)
        sigmas[self._clocks[:2] + 1] = np.minimum(sigmas[self._clocks[:2] + 1], 1.0)
        self._covariance = inherited @ (lower + np.tril(lower, -1).T) @ inherited.T
        self._covariance += np.diag(sigmas**2)
        self._relative = np.eye(size)[self._orbit[1]] - np.eye(size)[self._orbit[0]]
        self._surfaces_m2_kg = np.array(settings["area_to_mass_m2_kg"])
        self._leo_axes = _orbital_axes(self.state[self._orbit[2]])
        self._rates_m_s = self._clock_rates_m_s(0, 0, self.state[self._orbit])

    def prepare(self, step: int, ranges_m: Floats, fix_m: Floats) -> Callable[[], object]:
        """`ranges_m` has a row for each path, whose tags are evenly spaced up to the step's end."""
        tags_s = self._step_s * np.arange(1, ranges_m.shape[1] + 1) / ranges_m.shape[1]
        return partial(self._cycle, step, tags_s, ranges_m, fix_m)

    def _cycle(self, step: int, tags_s: Floats, ranges_m: Floats, fix_m: Floats) -> object:
        before = self.state[self._orbit]
        after = self._predict(step, before)
        self._update(before, after, self._bias_shares(step, after[2]), tags_s, ranges_m, fix_m)
        return self._relative @ self.state, self._relative @ self._covariance @ self._relative.T

    def _clock_rates_m_s(self, step: int, stage: int, states: Floats) -> Floats:
        """Of the DROs, but for a constant. Other bodies act through their tides alone."""
        r, v, orbits = states[:2, :3], states[:2, 3:], self._orbits
        to_m = orbits.bodies_m[step, stage] - r[:, None]
        at_earth = orbits.bodies_m[step, stage, 1:]
        potentials = np.vecdot(to_m, to_m) ** -0.5 @ orbits.gms_m3_s2
        potentials -= np.vecdot(at_earth, at_earth) ** -0.5 @ orbits.gms_m3_s2[1:]
        return np.asarray(
            (r @ orbits.falls_m_s2[step, stage] - potentials - np.vecdot(v, v) / 2) / _C
        )

    def _small_forces(self, step: int, states: Floats) -> Floats:
        """Each craft's acceleration for a unit of each state. They are held over the step."""
        forces, r = self._forces, states[:, :3] + self._step_s / 2 * states[:, 3:]
        from_sun_m = r - self._orbits.bodies_m[step, 2, 2]
        light = _SUNLIGHT_N * self._surfaces_m2_kg * np.vecdot(from_sun_m, from_sun_m) ** -1.5
        forces[self._crafts, :, self._cr] = light[:, None] * from_sun_m
        radii_m, v = np.sqrt(np.vecdot(r, r)), states[2, 3:]
        air_kg_m3 = _AIR_KG_M3 * np.exp((_AIR_RADIUS_M - radii_m[2]) / _SCALE_HEIGHT_M)
        drag_per_m = self._settings["cd"] * self._surfaces_m2_kg[2] * air_kg_m3 / 2
        forces[2, :, self._air] = -drag_per_m * np.sqrt(v @ v) * v
        z = r[:2] / -radii_m[:2, None]
        x = np.vecdot(from_sun_m[:2], z)[:, None] * z - from_sun_m[:2]
        x /= np.sqrt(np.vecdot(x, x))[:, None]
        forces[self._crafts[:2], :, self._push.T] = x, _cross(z, x), z
        radial, _, normal = self._leo_axes
        forces[2, :, self._tides] = radial[:, None] * normal
        return forces

    def _predict(self, step: int, before: Floats) -> Floats:
        after, transitions = self._orbits.advance(step, before)
        pushes, orbit = self._kick @ self._small_forces(step, before), self._orbit
        after += pushes @ self.state
        self.state = self._decay @ self.state + self._means
        self.state[orbit] = after
        rates_m_s = self._clock_rates_m_s(step, 3, after)
        change_m_s, self._rates_m_s = rates_m_s - self._rates_m_s, rates_m_s
        self.state[self._clocks[:2]] += self._step_s / 2 * change_m_s
        self.state[self._clocks[:2] + 1] += change_m_s
        whole = self._decay.copy()
        whole[orbit] = pushes
        whole[orbit[:, :, None], orbit[:, None]] = transitions
        self._covariance = whole @ self._covariance @ whole.T + self._noise
        return after

    def _bias_shares(self, step: int, leo: Floats) -> Floats:
        """Of each state in each measurement, at the LEO's present place in its orbit."""
        axes = self._leo_axes = _orbital_axes(leo)
        x_m, y_m, _ = axes @ self._orbits.bodies_m[step, 3, 2]
        steady, cosine, sine = self._biases
        shares = steady + (x_m * cosine - y_m * sine) / np.hypot(x_m, y_m)
        shares[4:7] += axes.T @ shares[7:]
        return np.asarray(shares[:7])

    def _update(
        self,
        before: Floats,
        after: Floats,
        shares: Floats,
        tags_s: Floats,
        ranges_m: Floats,
        fix_m: Floats,
    ) -> None:
        """One normal point for each path, and the fix, all at once."""
        x, covariance, h, gm = self.state, self._covariance, self._step_s, self._orbits.gms_m3_s2[0]
        middle_m = (before[:, :3] + after[:, :3]) / 2
        turning_m = middle_m * ((gm * h * h) ** 2 * np.vecdot(middle_m, middle_m) ** -3)[:, None]
        knots_m = np.concatenate([before, after, turning_m], axis=1).reshape(3, 5, 3)
        knots_m[:, 1:4:2] *= h
        biases_m = shares @ x
        paths_m = ranges_m - biases_m[:4, None] - (self._drifts[:4] @ x)[:, None] * (tags_s - h)
        # The measured range gives the light time, which saves iterating for it.
        heard_s = tags_s - (x[self._clocks[_RECEIVERS]] / _C)[:, None]
        times_s = np.concatenate([heard_s, heard_s - paths_m / _C])
        powers = np.vander(times_s.ravel() / h, 5, increasing=True).reshape(8, -1, 5)
        ends_m = powers @ (_HERMITE @ knots_m)[_ENDS]
        sights_m, radii_m = ends_m[:4] - ends_m[4:], np.sqrt(np.vecdot(ends_m, ends_m))
        lengths_m, around_m = np.sqrt(np.vecdot(sights_m, sights_m)), radii_m[:4] + radii_m[4:]
        shapiro_m = 2 * gm / _C**2 * np.log((around_m + lengths_m) / (around_m - lengths_m))

        count = len(tags_s)
        sights = sights_m.sum(axis=1) / lengths_m.sum(axis=1)[:, None]
        offset_s = (tags_s[0] - h) / 2
        along = np.concatenate([sights, offset_s * sights], axis=1)
        partials, paths = shares + offset_s * self._drifts, np.arange(4)[:, None]
        partials[paths, self._orbit[_RECEIVERS]] = along
        partials[paths, self._orbit[_SENDERS]] = -along
        partials[4 + self._crafts, self._orbit[2, :3]] = 1.0
        partials[:4, self._antenna] = by_antenna = _LEO_RECEIVES * sights @ self._leo_axes.T
        of_ranges_m = (paths_m - lengths_m - shapiro_m).sum(axis=1) / count
        of_ranges_m -= by_antenna @ x[self._antenna]
        residuals_m = np.concatenate([of_ranges_m, fix_m[:3] - after[2, :3] - biases_m[4:]])
        shared = partials @ covariance
        spread = shared @ partials.T
        spread.flat[::8] += [self._settings["range_sigma_m"] ** 2 / count] * 4 + [fix_m[3] ** 2] * 3
        is_gated = residuals_m**2 > self._settings["gate_sigma"] ** 2 * spread.diagonal()
        spread.flat[::8] += 1e30 * is_gated
        gains = np.linalg.inv(spread) @ shared
        self.state = x + residuals_m @ gains
        covariance -= shared.T @ gains
        self._covariance = (covariance + covariance.T) / 2

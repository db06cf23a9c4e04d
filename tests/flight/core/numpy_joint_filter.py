"""The joint filter in plain numpy, as docs/filters.md states it.

This is the extended Kalman filter of Tapley, Schutz and Born, Statistical Orbit Determination
(2004), section 4.7, with a full covariance, Joseph's update, and the process noise of section 4.9.
X is the state and P its covariance. Each measurement is linearised about the latest X.

It always has the flight model's 49 states. Those that the settings turn off have no variance, and
so stay at zero. It leaves out the handling of faults: late data, alarms, and the editing of single
ranges within a normal point.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.linalg import norm

from tests.flight.core.numpy_orbits import C_M_S, Environment

DROS, CRAFTS = ("dro_a", "dro_b"), ("dro_a", "dro_b", "leo")
PATHS = {  # Each has its transmitter and its receiver.
    "range_a": ("leo", "dro_a"),
    "range_b": ("leo", "dro_b"),
    "return_a": ("dro_a", "leo"),
    "return_b": ("dro_b", "leo"),
}
LONGEST_LIGHT_TIME_S = 4.0


def _number_the_states():
    """The rows of each block, under the name that Estimates messages give it."""
    sizes = {}
    for craft in CRAFTS:
        # The wander is the empirical acceleration in GCRF, and the push is that in body axes.
        sizes |= {f"{craft}.orbit": 6, f"{craft}.radiation": 1, f"{craft}.wander": 3}
    for dro in DROS:
        sizes |= {f"{dro}.push": 3, f"{dro}.clock": 2}  # A clock has an offset and a drift.
        sizes |= {f"{dro}.{path}": 1 for path, ends in PATHS.items() if dro in ends}  # Delays.
    sizes |= {"leo.air": 1, "leo.clock": 1, "leo.fix_bias": 3}
    rows, first = {}, 0
    for name, size in sizes.items():
        rows[name] = np.arange(first, first + size)
        first += size
    return rows, first


ROWS, SIZE = _number_the_states()


def block(rows_name, columns_name=None):
    """The index of one block of a matrix, by default on its diagonal."""
    return np.ix_(ROWS[rows_name], ROWS[columns_name or rows_name])


def impulse_partials(since_s):
    """The change of an orbit, per unit of an impulse that was given a short time ago."""
    return np.vstack([since_s * np.eye(3), np.eye(3)])


@dataclass
class Burn:
    craft: str
    time_s: float
    delta_v_m_s: np.ndarray
    sigma_m_s: float


@dataclass
class Fix:
    time_s: float
    position_m: np.ndarray
    sigma_m: float


@dataclass
class Observation:
    """A scalar measurement: its residual y, its partials H, its variance R."""

    y: float
    H: np.ndarray
    R: float


@dataclass
class Innovation:
    value_m: float
    sigma_m: float
    is_used: bool


@dataclass
class CovarianceMatching:
    """Scales the noise of an empirical acceleration, so that its corrections are independent.

    The square of their sum should then equal the variance that they have taken out.
    """

    log_scale: float = 0.0
    corrections: np.ndarray = field(default_factory=lambda: np.zeros(3))
    variance_taken: float = 0.0

    def adapt(self, step_s, age_s, has_ranges, least_scale):
        share = step_s / (4 * 3600)  # The sums fade over four hours.
        if has_ranges and self.variance_taken > 0:
            ratio = min(self.corrections @ self.corrections / self.variance_taken, 9)
            gain = max(0.4 / (1 + age_s / (2 * 86_400)), 0.08)
            self.log_scale += gain * share * (ratio - 1)
        self.log_scale = np.clip(self.log_scale, np.log(least_scale), np.log(1000))
        self.corrections *= 1 - share
        self.variance_taken *= (1 - share) ** 2


class NumpyJointFilter:
    def __init__(self, table, settings, time_s, nav_state, nav_covariance, burns=()):
        """Start from DRO-A's nav state. `settings` are the checked arguments of `configure`."""
        self.settings, self.burns = settings, burns
        self.environment = Environment(table, settings["planets"])
        self.step_s = settings["step_ns"] / 1e9
        self.time_s = self.started_s = time_s
        self.last_return_s = -np.inf
        self.matching = {craft: CovarianceMatching() for craft in CRAFTS}

        # X = M (nav state) + the rest, so DRO-B's orbit and clock inherit the errors of DRO-A's.
        M = np.zeros((SIZE, len(nav_state)))
        firsts = {"dro_a.orbit": 0, "dro_b.orbit": 0, "dro_a.radiation": 6, "dro_a.clock": 7}
        firsts |= {"dro_b.clock": 7, "leo.orbit": 9, "leo.radiation": 15, "leo.air": 16}
        for name, first in firsts.items():
            M[ROWS[name], first + np.arange(len(ROWS[name]))] = 1
        self.X = M @ nav_state
        self.X[ROWS["dro_b.orbit"]] += settings["guess"]
        self.X[ROWS["dro_b.radiation"]] = settings["cr"][1]
        if settings["relativistic_clocks"]:
            faster_m_s = self.clock_rate_m_s("dro_b") - self.clock_rate_m_s("dro_a")
            self.X[ROWS["dro_b.clock"][1]] += faster_m_s

        sigmas = np.zeros(SIZE)
        sigmas[ROWS["dro_b.orbit"][:3]] = settings["position_sigma_m"]
        sigmas[ROWS["dro_b.orbit"][3:]] = settings["velocity_sigma_m_s"]
        sigmas[ROWS["dro_b.radiation"]] = settings["cr_sigma"]
        sigmas[ROWS["dro_b.clock"][0]] = settings["relative_bias_sigma_m"]
        sigmas[ROWS["dro_b.clock"][1]] = settings["relative_drift_sigma_m_s"]
        for dro in DROS:
            sigmas[ROWS[f"{dro}.push"]] = settings["dro_push_sigma_m_s2"]
        for name, (sigma, _) in self.gauss_markov_blocks().items():
            if name not in firsts:
                sigmas[ROWS[name]] = sigma
        self.P = M @ nav_covariance @ M.T + np.diag(sigmas**2)

    def gauss_markov_blocks(self):
        """The steady sigma and the correlation time of each first-order Gauss-Markov block."""
        settings = self.settings
        blocks = {
            "leo.air": (settings["density_sigma"], settings["density_time_s"]),
            "leo.clock": (settings["leo_clock_sigma_m"], settings["leo_clock_time_s"]),
            "leo.fix_bias": (settings["fix_bias_sigma_m"], settings["fix_bias_time_s"]),
        }
        for craft, matching in self.matching.items():
            kind = "leo" if craft == "leo" else "dro"
            sigma_m_s2 = settings[f"{kind}_wander_sigma_m_s2"] * np.exp(matching.log_scale)
            blocks[f"{craft}.wander"] = sigma_m_s2, settings[f"{kind}_wander_time_s"]
        for path in PATHS:
            blocks[f"{dro_of(path)}.{path}"] = settings["delay_sigma_m"], settings["delay_time_s"]
        return blocks

    def clock_rate_m_s(self, craft):
        return self.environment.clock_rate_m_s(self.time_s, self.X[ROWS[f"{craft}.orbit"]])

    def area_to_mass_m2_kg(self, craft):
        return self.settings["area_to_mass_m2_kg"][CRAFTS.index(craft)]

    def position_variance_m2(self, craft):
        return np.trace(self.P[block(f"{craft}.orbit")][:3, :3])

    def integrate(self, craft, span_s):
        cr = self.X[ROWS[f"{craft}.radiation"]].item()
        density_scale = self.X[ROWS["leo.air"]].item() if craft == "leo" else 1.0
        area_m2_kg = self.area_to_mass_m2_kg(craft)
        surface_m2_kg = cr * area_m2_kg, self.settings["cd"] * density_scale * area_m2_kg
        orbit = self.X[ROWS[f"{craft}.orbit"]]
        return self.environment.integrate(self.time_s, orbit, surface_m2_kg, span_s)

    def time_update(self):
        """Carry X over one step, and make P into Phi P Phi' + Q."""
        X, Phi, Q = self.X.copy(), np.eye(SIZE), np.zeros((SIZE, SIZE))
        for craft in CRAFTS:
            self.predict_orbit(craft, X, Phi, Q)
        self.predict_clocks(X, Phi, Q)
        for name, (sigma, correlation_s) in self.gauss_markov_blocks().items():
            rows, decay = ROWS[name], np.exp(-self.step_s / correlation_s)
            mean = 1.0 if name == "leo.air" else 0.0
            X[rows] = mean + decay * (X[rows] - mean)
            Phi[rows, rows] = decay
            Q[rows, rows] = sigma**2 * (1 - decay**2)
        self.X, self.P = X, Phi @ self.P @ Phi.T + Q
        self.time_s += self.step_s
        if self.settings["curvature_noise"]:
            self.add_curvature_noise()

    def predict_orbit(self, craft, X, Phi, Q):
        """Fill in one orbit's rows of the predicted X, of Phi and of Q."""
        name, dt, settings = f"{craft}.orbit", self.step_s, self.settings
        orbit, partials = self.integrate(craft, dt)(dt)
        Phi[block(name)] = partials[:, :6]
        Phi[block(name, f"{craft}.radiation")] = partials[:, [6]] * self.area_to_mass_m2_kg(craft)
        if craft == "leo":
            per_density_m2_kg = settings["cd"] * self.area_to_mass_m2_kg(craft)
            Phi[block(name, "leo.air")] = partials[:, [7]] * per_density_m2_kg

        # Gamma maps a small acceleration, held over the step, to the orbit at its end.
        Gamma = np.vstack([dt**2 / 2 * np.eye(3), dt * np.eye(3)])
        middle_s, middle_m = self.time_s + dt / 2, (self.X[ROWS[name]] + orbit)[:3] / 2
        small_m_s2 = self.environment.planets_m_s2(middle_s, middle_m)
        small_m_s2 += self.X[ROWS[f"{craft}.wander"]]
        Phi[block(name, f"{craft}.wander")] = Gamma
        if craft in DROS:
            body_axes = self.environment.body_axes(middle_s, middle_m)
            small_m_s2 += body_axes @ self.X[ROWS[f"{craft}.push"]]
            Phi[block(name, f"{craft}.push")] = Gamma @ body_axes
        X[ROWS[name]] = orbit + Gamma @ small_m_s2

        # State noise compensation, with sigmas in radial, transverse and normal.
        radial, normal = orbit[:3], np.cross(orbit[:3], orbit[3:])
        axes = np.column_stack([radial, np.cross(normal, radial), normal])
        axes /= norm(axes, axis=0)
        kind = "leo" if craft == "leo" else "dro"
        variances = np.square(settings[f"{kind}_acceleration_sigma_m_s2"])
        Q[block(name)] = Gamma @ axes @ np.diag(variances) @ axes.T @ Gamma.T

        for burn in self.burns:
            if burn.craft == craft and self.time_s < burn.time_s <= self.time_s + dt:
                B = impulse_partials(self.time_s + dt - burn.time_s)
                X[ROWS[name]] += B @ burn.delta_v_m_s
                Q[block(name)] += burn.sigma_m_s**2 * B @ B.T

    def predict_clocks(self, X, Phi, Q):
        """Fill in the rows of the DROs' clocks. X must already hold the predicted orbits."""
        dt, settings = self.step_s, self.settings

        def clock_noise(kind):
            white, walk = settings[f"{kind}_clock_white_m2_s"], settings[f"{kind}_clock_walk_m2_s3"]
            of_walk = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
            return white * np.diag([dt, 0]) + walk * of_walk

        for dro in DROS:
            name = f"{dro}.clock"
            Phi[block(name)] = [[1, dt], [0, 1]]
            X[ROWS[name]] = Phi[block(name)] @ X[ROWS[name]]
            if settings["relativistic_clocks"]:
                orbit = X[ROWS[f"{dro}.orbit"]]
                rate_m_s = self.environment.clock_rate_m_s(self.time_s + dt, orbit)
                X[ROWS[name]] += np.array([dt / 2, 1]) * (rate_m_s - self.clock_rate_m_s(dro))
            Q[block(name)] += clock_noise("dro")
            # Where the LEO's clock runs free, both DROs' are reckoned from it and share its noise.
            for other in DROS:
                Q[block(name, f"{other}.clock")] += clock_noise("leo")

    def add_curvature_noise(self):
        """Allow for the part of gravity that is quadratic in the LEO's error, and lasts 1 / n."""
        rows = ROWS["leo.orbit"]
        radius_m = norm(self.X[rows[:3]])
        n = norm(self.X[rows[3:]]) / radius_m
        left_out_m_s2 = 3 * n**2 * self.position_variance_m2("leo") / radius_m
        self.P[rows[3:], rows[3:]] += left_out_m_s2**2 * self.step_s / n

    def measurement_update(self, fix, ranges):
        """Fuse a cycle's measurements one at a time. `ranges` holds (tag, range) pairs, by path.

        Returns an Innovation for each measurement, by name.
        """
        predicted, innovations = self.X.copy(), {}
        if fix:
            for axis, letter in enumerate("xyz"):
                innovations[f"fix_{letter}"] = self.fuse(self.fix_observation(fix, axis))
        for path in PATHS:
            if path in ranges:
                innovations[path] = self.fuse(self.normal_point(path, ranges[path]))
        used_paths = [path for path in ranges if innovations[path].is_used]
        self.match_covariances(self.X - predicted, used_paths)
        return innovations

    def fuse(self, observation):
        y, H, R = observation.y, observation.H, observation.R
        S = H @ self.P @ H + R
        is_used = abs(y) <= self.settings["gate_sigma"] * np.sqrt(S)
        if is_used:
            K = self.P @ H / S
            self.X = self.X + K * y
            kept = np.eye(SIZE) - np.outer(K, H)
            self.P = kept @ self.P @ kept.T + R * np.outer(K, K)
            for craft, matching in self.matching.items():
                matching.variance_taken += S * np.sum(K[ROWS[f"{craft}.wander"]] ** 2)
        return Innovation(y, np.sqrt(S), is_used)

    def trajectory(self, craft):
        """Returns a function of time near this cycle, which gives an orbit and Phi(t, cycle)."""
        reach_s = self.step_s + LONGEST_LIGHT_TIME_S
        arc = cache(lambda span_s: self.integrate(craft, span_s))

        def orbit_and_transition(time_s):
            offset_s = time_s - self.time_s
            if offset_s == 0:
                return self.X[ROWS[f"{craft}.orbit"]], np.eye(6)
            orbit, partials = arc(np.copysign(reach_s, offset_s))(offset_s)
            for burn in self.burns:
                if burn.craft == craft:
                    orbit = orbit + self.burn_partials(burn, time_s) @ burn.delta_v_m_s
            return orbit, partials[:, :6]

        return orbit_and_transition

    def burn_partials(self, burn, time_s):
        """X holds the burns up to this cycle. One between it and `time_s` is added or undone."""
        if self.time_s < burn.time_s <= time_s:
            return impulse_partials(time_s - burn.time_s)
        if time_s < burn.time_s <= self.time_s:
            return -impulse_partials(time_s - burn.time_s)
        return np.zeros((6, 3))

    def fix_observation(self, fix, axis):
        orbit, Phi = self.trajectory("leo")(fix.time_s)
        bias_row, H = ROWS["leo.fix_bias"][axis], np.zeros(SIZE)
        H[ROWS["leo.orbit"]], H[bias_row] = Phi[axis], 1
        return Observation(fix.position_m[axis] - orbit[axis] - self.X[bias_row], H, fix.sigma_m**2)

    def normal_point(self, path, ranges):
        """The mean of a path's residuals, with the mean of their partials."""
        dro, residuals_m, partials, dro_times_s = dro_of(path), [], [], []
        trajectories = {craft: self.trajectory(craft) for craft in PATHS[path]}
        for tag_s, observed_m in ranges:
            computed_m, H, dro_time_s = self.computed_range(path, tag_s, trajectories)
            residuals_m.append(observed_m - computed_m)
            partials.append(H)
            dro_times_s.append(dro_time_s)
        R = self.settings["range_sigma_m"] ** 2 / len(ranges)
        # A range's second-order term counts as noise, with a margin of five.
        distance_m = norm(self.X[ROWS[f"{dro}.orbit"][:3]] - self.X[ROWS["leo.orbit"][:3]])
        R += (5 * self.position_variance_m2(dro) / distance_m) ** 2
        # So does the error of a burn among the ranges, with a margin of three.
        for burn in self.burns:
            if burn.craft == dro:
                lever_s = np.mean([self.burn_partials(burn, t)[0, 0] for t in dro_times_s])
                R += (3 * burn.sigma_m_s * lever_s) ** 2
        return Observation(np.mean(residuals_m), np.mean(partials, axis=0), R)

    def computed_range(self, path, tag_s, trajectories):
        """Returns a one-way range, its partials H, and the time at which it met the DRO."""
        (transmitter, receiver), dro = PATHS[path], dro_of(path)
        receiver_clock_row = ROWS[f"{receiver}.clock"][0]
        receive_s = tag_s
        if self.settings["receiver_tags"]:
            receive_s -= self.X[receiver_clock_row] / C_M_S
        arrival, Phi_receiver = trajectories[receiver](receive_s)
        length_m = 0.0
        for _ in range(4):  # The light-time equation. Each pass gains a factor of c / v.
            transmit_s = receive_s - length_m / C_M_S
            departure, Phi_transmitter = trajectories[transmitter](transmit_s)
            length_m = norm(arrival[:3] - departure[:3])
        direction = (arrival[:3] - departure[:3]) / length_m
        dro_time_s = receive_s if receiver == dro else transmit_s

        # The range gains the receiver's clock, loses the transmitter's, and gains the path's delay.
        H, sign = np.zeros(SIZE), 1 if receiver == dro else -1
        H[ROWS[f"{dro}.clock"]] = sign * np.array([1, dro_time_s - self.time_s])
        H[ROWS["leo.clock"]] = -sign
        H[ROWS[f"{dro}.{path}"]] = 1
        computed_m = length_m + H @ self.X
        if self.settings["shapiro_delay"]:
            radii_m = norm(arrival[:3]) + norm(departure[:3])
            scale_m = 2 * self.environment.table.earth.gm_m3_s2 / C_M_S**2
            computed_m += scale_m * np.log((radii_m + length_m) / (radii_m - length_m))

        H[ROWS[f"{receiver}.orbit"]] = direction @ Phi_receiver[:3]
        H[ROWS[f"{transmitter}.orbit"]] = -direction @ Phi_transmitter[:3]
        if self.settings["receiver_tags"]:  # A clock that is further ahead heard the signal sooner.
            H[receiver_clock_row] -= direction @ (arrival[3:] - departure[3:]) / C_M_S
        return computed_m, H, dro_time_s

    def match_covariances(self, correction, used_paths):
        if "return_b" in used_paths:
            self.last_return_s = self.time_s
        keys = "dro_clock_white_m2_s", "dro_clock_walk_m2_s3", "relative_drift_sigma_m_s"
        has_free_clocks = any(self.settings[key] for key in keys)
        is_one_way = self.time_s - self.last_return_s > 86_400
        for craft, matching in self.matching.items():
            matching.corrections += correction[ROWS[f"{craft}.wander"]]
            # One-way ranges cannot tell a slow force on a DRO from its free clock.
            least_scale = 0.5 if craft in DROS and has_free_clocks and is_one_way else 0.01
            matching.adapt(self.step_s, self.time_s - self.started_s, bool(used_paths), least_scale)


def dro_of(path):
    transmitter, receiver = PATHS[path]
    return receiver if transmitter == "leo" else transmitter

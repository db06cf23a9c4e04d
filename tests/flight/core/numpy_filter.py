"""The differential filter in plain numpy, as docs/filters.md states it, with Joseph's update."""

import numpy as np

from flight.core.dynamics import forces
from flight.core.dynamics.model import locate_bodies, make_model
from tests.reference import motion

C_M_S = 299_792_458.0


class NumpyFilter:
    def __init__(self, table, chief, relative, sigmas, noise_m_s2):
        self.table, self.model = table, make_model(table)
        self.chief, self.x, self.P = chief, np.array(relative), np.diag(np.repeat(sigmas, 3) ** 2)
        self.noise_m_s2 = np.array(noise_m_s2)
        # The consider terms: S, the nav state's covariance of both orbits, and DRO-A's own as it
        # would be with no noise or data. With no covariance given, they do nothing.
        self.S, self.nav_covariance = np.zeros((6, 6)), np.zeros((12, 12))
        self.noiseless = None

    @property
    def consider_covariance(self):
        return self.P + self.S @ self.nav_covariance[:6, :6] @ self.S.T

    def rk4(self, time_s, state, dt):
        """The state after dt, and its transition matrix."""

        def slope(t, y):
            locate_bodies(self.model, t)
            r, v = motion(y[:, 0])
            lower = np.array(forces.gravity_gradient(self.model, r)) @ y[:3]
            lower[:, 0] = forces.acceleration(self.model, r, v, forces.Surface(0.026, 0.044))
            return np.vstack([y[3:], lower])

        y = np.column_stack([state, np.eye(6)])
        k1 = slope(time_s, y)
        k2 = slope(time_s + dt / 2, y + dt / 2 * k1)
        k3 = slope(time_s + dt / 2, y + dt / 2 * k2)
        k4 = slope(time_s + dt, y + dt * k3)
        y = y + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return y[:, 0], y[:, 1:]

    def predict(self, time_s, dt):
        deputy, F = self.rk4(time_s, self.chief + self.x, dt)
        self.chief, F_A = self.rk4(time_s, self.chief, dt)
        self.x = deputy - self.chief
        self.S = (F @ self.S + F - F_A) @ np.linalg.inv(F_A)
        if self.noiseless is not None:
            self.noiseless = F_A @ self.noiseless @ F_A.T
        normal = np.cross(deputy[:3], deputy[3:])
        axes = np.array([deputy[:3], np.cross(normal, deputy[:3]), normal])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        G = np.vstack([dt**2 / 2 * axes.T, dt * axes.T])
        self.P = F @ self.P @ F.T + G @ np.diag(self.noise_m_s2**2) @ G.T

    def follow(self, chief, nav_covariance):
        """Take a nav state from a sound Kalman filter, all of whose corrections are followed."""
        self.nav_covariance, Pcc = nav_covariance, nav_covariance[:6, :6]
        if self.noiseless is None:
            self.noiseless = Pcc
        L = np.linalg.cholesky(Pcc)
        in_sigmas = np.linalg.solve(L, np.linalg.solve(L, self.noiseless).T)
        if np.abs(in_sigmas - np.eye(6)).max() > 0.05:
            ratios, axes = np.linalg.eigh(in_sigmas)
            old, effects = np.minimum(ratios, 1), self.S @ L @ axes
            self.P = self.P + effects * old * (1 - old) @ effects.T
            self.S, self.noiseless = effects * old @ np.linalg.inv(L @ axes), Pcc
        self.x, self.chief = self.x + self.S @ (chief - self.chief), chief

    def path(self, time_s, leo, receiver):
        path = receiver[:3] - leo[:3]
        for _ in range(3):
            path = receiver[:3] - self.rk4(time_s, leo, -np.linalg.norm(path) / C_M_S)[0][:3]
        return path

    def update(self, time_s, chief, leo, range_a_m, range_b_m, sigma_m):
        self.chief = chief
        to_a, to_b = self.path(time_s, leo, chief), self.path(time_s, leo, chief + self.x)
        innovation = range_b_m - range_a_m - (np.linalg.norm(to_b) - np.linalg.norm(to_a))
        H, R = np.append(to_b / np.linalg.norm(to_b), np.zeros(3)), 2 * sigma_m**2
        R += (5 * np.trace(self.P[:3, :3]) / np.linalg.norm(to_b)) ** 2
        parallax = H - np.append(to_a / np.linalg.norm(to_a), np.zeros(3))
        # The LEO is seen where it was a light time ago.
        by_leo = np.append(-parallax[:3], (to_b - to_a) / C_M_S)
        (Pcc, Pcl), (_, Pll) = (np.hsplit(rows, 2) for rows in np.vsplit(self.nav_covariance, 2))
        regression = np.linalg.solve(Pcc, Pcl).T if Pcc.any() else Pcl.T
        by_error = H @ self.S + parallax + by_leo @ regression
        R += by_error @ Pcc @ by_error + by_leo @ (Pll - regression @ Pcl) @ by_leo
        K = self.P @ H / (H @ self.P @ H + R)
        self.x = self.x + K * innovation
        self.S = self.S - np.outer(K, by_error)
        keep = np.eye(6) - np.outer(K, H)
        self.P = keep @ self.P @ keep.T + R * np.outer(K, K)

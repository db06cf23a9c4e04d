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

    def rk4(self, time_s, state, dt):
        """The state after dt, and its transition matrix."""

        def slope(t, y):
            locate_bodies(self.model, t)
            r, v = motion(y[:, 0])
            lower = np.array(forces.gravity_gradient(self.model, r)) @ y[:3]
            lower[:, 0] = forces.acceleration(self.model, r, v, (0.026, 0.044))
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
        self.x = deputy - self.rk4(time_s, self.chief, dt)[0]
        normal = np.cross(deputy[:3], deputy[3:])
        axes = np.array([deputy[:3], np.cross(normal, deputy[:3]), normal])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        G = np.vstack([dt**2 / 2 * axes.T, dt * axes.T])
        self.P = F @ self.P @ F.T + G @ np.diag(self.noise_m_s2**2) @ G.T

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
        K = self.P @ H / (H @ self.P @ H + R)
        self.x = self.x + K * innovation
        keep = np.eye(6) - np.outer(K, H)
        self.P = keep @ self.P @ keep.T + R * np.outer(K, K)

"""Orbits that are known in closed form, and light times by plain iteration along them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tests.reference import EPOCH_NS

C_M_S = 299_792_458.0
GM_M3_S2 = 3.986004415e14


@dataclass(frozen=True)
class Circle:
    radius_m: float
    phase_rad: float
    tilt_rad: float

    def at(self, times_s):
        rate_rad_s = np.sqrt(GM_M3_S2 / self.radius_m**3)
        angles = self.phase_rad + rate_rad_s * np.asarray(times_s)[:, None]
        x, y = np.array([1.0, 0, 0]), np.array([0, np.cos(self.tilt_rad), np.sin(self.tilt_rad)])
        outward = np.cos(angles) * x + np.sin(angles) * y
        forward = np.cos(angles) * y - np.sin(angles) * x
        return self.radius_m * np.hstack([outward, rate_rad_s * forward])

    def __call__(self, epochs_ns):
        return self.at((epochs_ns - EPOCH_NS) / 1e9)


CIRCLES = {
    "LOW": Circle(6.9e6, 0.3, 1.0),
    "FAR": Circle(3.3e8, 3.0, 0.4),
    "NEXT": Circle(3.1e8, 3.1, 0.4),
}


def follow(
    stops, times_s, is_tagged_at_start, delays_s=(0, 0, 0), has_shapiro=True, orbits=CIRCLES
):
    """The length of a whole route with its delays, and the times when it starts and ends."""
    way = 1 if is_tagged_at_start else -1
    delays_s = delays_s[: len(stops)][::way]
    now_s, length_m = times_s, C_M_S * sum(delays_s)
    for (here, there), delay_s in zip(pairwise(stops[::way]), delays_s, strict=False):
        now_s, leg_m = now_s + way * delay_s, 0.0
        start_m = orbits[here].at(now_s)[:, :3]
        for _ in range(5):
            end_m = orbits[there].at(now_s + way * leg_m / C_M_S)[:, :3]
            leg_m = np.linalg.norm(end_m - start_m, axis=1)
        now_s, length_m = now_s + way * leg_m / C_M_S, length_m + leg_m
        if has_shapiro:
            radii_m = np.linalg.norm(start_m, axis=1) + np.linalg.norm(end_m, axis=1)
            length_m += 2 * GM_M3_S2 / C_M_S**2 * np.log((radii_m + leg_m) / (radii_m - leg_m))
    return length_m, *(times_s, now_s)[::way]

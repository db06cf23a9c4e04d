"""A DRO's body: a box with its antenna (+Z) to the Earth, yawed so that +X faces the Sun.

That keeps the Sun square to Y, the axis of the array, which so always faces it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from flight.compiler.arrays import Floats
from ground_sim.formats.trajectory import rtn_axes
from ground_sim.sim.truth.gravitation import dots, lengths

# Each is drawn evenly: three sides in m, the array in m2, and the light absorbed and mirrored.
_LEAST, _MOST = np.array([[0.5, 0.5, 0.5, 1.4, 0.65, 0.1], [0.8, 0.8, 0.8, 1.7, 0.75, 0.15]])
SHAPE_DRAWS = len(_LEAST)
# Those sizes suit 100 kg with a Cr of 1.3 and 2 m2.
_DRAWN_SURFACE_M2 = 1.3 * 2.0


def body_axes(positions_m: Floats, sunward: Floats) -> Floats:
    """X, Y and Z in GCRF: [epoch, body axis, component]."""
    z = -positions_m / lengths(positions_m)
    y = np.cross(z, sunward)
    y /= lengths(y)
    return np.stack([np.cross(y, z), y, z], axis=1)


def orbit_angles_rad(states: Floats, sun_m: Floats) -> Floats:
    """How far round its orbit a craft has come since noon, where it is nearest to the Sun."""
    radial_m, transverse_m, _ = np.einsum("nij,nj->in", rtn_axes(states), sun_m)
    return np.asarray(np.arctan2(-transverse_m, radial_m))


@dataclass(frozen=True)
class BoxAndArray:
    faces_m2_kg: Floats  # Area over mass of a face square to X, to Y and to Z.
    array_m2_kg: float
    absorbed: float  # Shares of the light. The rest is scattered.
    mirrored: float

    @classmethod
    def drawn(cls, random: np.random.Generator, surface_m2_kg: float) -> Self:
        return cls.at(random.random(SHAPE_DRAWS), surface_m2_kg)

    @classmethod
    def at(cls, quantiles: Floats, surface_m2_kg: float) -> Self:
        """One that feels about as much as a sphere with this Cr times area over mass."""
        sizes, per_kg = _LEAST + (_MOST - _LEAST) * quantiles, surface_m2_kg / _DRAWN_SURFACE_M2
        sides_m, (array_m2, absorbed, mirrored) = sizes[:3], sizes[3:].tolist()
        return cls(sides_m.prod() / sides_m * per_kg, array_m2 * per_kg, absorbed, mirrored)

    def response_m2_kg(self, axes: Floats, sunward: Floats) -> Floats:
        """The acceleration for each N/m2 of sunlight. No part shades another."""
        total = self.array_m2_kg * self._plate(sunward, sunward)
        for face_m2_kg, axis in zip(self.faces_m2_kg, axes.swapaxes(0, 1), strict=True):
            total += face_m2_kg * self._plate(axis * np.sign(dots(axis, sunward)), sunward)
        return total

    def _plate(self, normals: Floats, sunward: Floats) -> Floats:
        cosines, scattered = dots(normals, sunward), 1.0 - self.absorbed - self.mirrored
        recoil = 2.0 * (self.mirrored * cosines + scattered / 3.0)
        return -cosines * ((1.0 - self.mirrored) * sunward + recoil * normals)

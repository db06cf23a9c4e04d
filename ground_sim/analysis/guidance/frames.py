"""The frames in which a relative state is given, and the way to each from GCRF.

RTN and the rotating frame are one construction: the radial, transverse and normal axes of a
geocentric orbit, which is DRO-A's for the one and the Moon's for the other.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flight.compiler.arrays import Floats, Ints, Structured
from flight.interface import MOON, Craft, Table
from ground_sim.analysis.results.solutions import unpacked
from ground_sim.astro.propagator import Propagator
from ground_sim.astro.table_fit import covering, fitted_sky
from ground_sim.formats.trajectory import rtn_axes

FRAMES = {
    "gcrf": "The axes are those of the GCRF and do not turn. Velocities are inertial.",
    "rtn": (
        "The axes are those of DRO-A's estimated orbit about the Earth: x is radial (away from the "
        "Earth); y is transverse; z is normal (along r x v). Velocities are as seen from these "
        "turning axes."
    ),
    "rotating": (
        "The axes are those of the Moon's orbit about the Earth: x points from the Earth to the "
        "Moon; y is along the Moon's motion; z is along its r x v. Velocities are as seen from "
        "these turning axes."
    ),
}

_ROWS_AT_ONCE = 4096  # This bounds the memory that the 6 by 6 matrices take on the way.


def in_frame(
    frame: str, epochs_ns: Ints, states: Structured, configuration: Mapping[str, Any]
) -> tuple[Floats, Floats]:
    """The relative states and covariances of STATES records, at rising epochs, in one of FRAMES.

    `configuration` holds the flight's arguments of `configure`. The axes are taken as exact.
    """
    relative, covariances = states["relative"].copy(), unpacked(states["relative_covariance"])
    if frame == "gcrf" or not len(epochs_ns):
        return relative, covariances
    table = covering(Table.from_bytes(configuration["table"]), *epochs_ns[[0, -1]].tolist())
    for first in range(0, len(epochs_ns), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        if frame == "rtn":
            orbit = states["absolute"][rows] - states["relative"][rows]
            accelerations_m_s2 = _of_chief_m_s2(table, epochs_ns[rows], orbit, configuration)
        else:
            positions_m, velocities_m_s, accelerations_m_s2 = (
                fitted_sky(table, epochs_ns[rows], slice(MOON, MOON + 3), order)
                for order in range(3)
            )
            orbit = np.hstack([positions_m, velocities_m_s])
        matrices = _to_turning_axes(orbit, accelerations_m_s2)
        relative[rows] = np.einsum("nij,nj->ni", matrices, relative[rows])
        turned = matrices @ covariances[rows] @ matrices.mT
        covariances[rows] = (turned + turned.mT) / 2
    return relative, covariances


def _of_chief_m_s2(
    table: Table, epochs_ns: Ints, chief: Floats, configuration: Mapping[str, Any]
) -> Floats:
    """DRO-A's acceleration, under gravity and its nominal radiation pressure."""
    propagator, no_surface = Propagator(table), np.zeros((1, 2))
    light_n_m2 = [
        propagator.survey(state, epochs_ns[row : row + 1], no_surface).light_n_m2[0]
        for row, state in enumerate(chief)
    ]
    cr, area_to_mass_m2_kg = (
        configuration[key][Craft.DRO_A] for key in ("cr", "area_to_mass_m2_kg")
    )
    radiation_m_s2 = cr * area_to_mass_m2_kg * np.array(light_n_m2)
    return np.asarray(propagator.gravity_m_s2(epochs_ns, chief) + radiation_m_s2)


def _to_turning_axes(orbit: Floats, accelerations_m_s2: Floats) -> Floats:
    """The 6 by 6 matrices that take a relative state from GCRF to an orbit's RTN axes.

    With R the rotation, the position is R r, and so the velocity is R v + (dR/dt) r.
    """
    rotations = rtn_axes(orbit)
    radial, transverse, normal = rotations.transpose(1, 0, 2)
    radius_m = np.linalg.norm(orbit[:, :3], axis=1, keepdims=True)
    transverse_m_s = np.sum(orbit[:, 3:] * transverse, axis=1, keepdims=True)
    normal_m_s2 = np.sum(accelerations_m_s2 * normal, axis=1, keepdims=True)
    # The axes turn about the normal with the radius. They also roll about the radius, when a force
    # out of the orbit's plane tilts it. Near an NRHO's perilune the roll is by far the faster.
    spin_rad_s = transverse_m_s / radius_m * normal + normal_m_s2 / transverse_m_s * radial
    matrices = np.zeros((len(orbit), 6, 6))
    matrices[:, :3, :3] = matrices[:, 3:, 3:] = rotations
    matrices[:, 3:, :3] = np.cross(spin_rad_s[:, None], rotations)
    return matrices

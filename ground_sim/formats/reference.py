"""What a file's vectors are measured from and along, and the axes that ride with an orbit."""

import re
from dataclasses import dataclass

import numpy as np

from flight.common.arrays import Floats, Ints
from ground_sim.environment.ephemeris import centre_states
from ground_sim.environment.frames import frame_named, rotations_to_gcrf, usual_spins_rad_s
from ground_sim.formats.velocities import STENCIL, velocities_from

_CENTRE_SPELLINGS = {
    "EARTH": r"EARTH|399",
    "MOON": r"MOON|LUNA|301",
    "EARTH-MOON BARYCENTER": r"EARTH(MOON)?BARYCENT(ER|RE)|EMB|3",
    "SUN": r"SUN|10",
    "SOLAR SYSTEM BARYCENTER": r"SOLARSYSTEMBARYCENT(ER|RE)|SSB|0",
}
CENTRES = tuple(_CENTRE_SPELLINGS)
# In terms of Radial, Normal to the orbit and along the Velocity; an axis left blank completes them.
_ORBIT_AXES = {
    **dict.fromkeys(("RTN", "RIC", "QSW", "RSW", "UVW"), ("R", "", "N")),
    **dict.fromkeys(("VNC", "VNB"), ("V", "N", "")),
    "TNW": ("V", "", "N"),
    "NTW": ("", "V", "N"),
    "LVLH": ("", "-N", "-R"),
}
ORBIT_FRAMES = tuple(_ORBIT_AXES)


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text.upper())


def centre_named(text: str) -> str | None:
    """One of CENTRES, by its name or its NAIF code."""
    spellings = _CENTRE_SPELLINGS.items()
    return next((centre for centre, names in spellings if re.fullmatch(names, _bare(text))), None)


def axes_named(text: str) -> str | None:
    """One of FRAMES or ORBIT_FRAMES: what a covariance or a manoeuvre may be given in."""
    name = _bare(text).removesuffix("INERTIAL").removesuffix("ROTATING")
    return name if name in _ORBIT_AXES else frame_named(text)


@dataclass(frozen=True)
class Reference:
    frame: str = "GCRF"
    centre: str = "EARTH"
    frame_epoch_ns: int | None = None  # A frame of date is held as it was then.

    def warnings(self, source: object) -> list[str]:
        if self.centre not in ("SUN", "SOLAR SYSTEM BARYCENTER"):
            return []
        return [
            f"{source}: states from the {self.centre.lower()} are moved to the Earth with DE405, "
            "and may be kilometres out if the file was made with another ephemeris; export them "
            "from the Earth or the Moon"
        ]

    def inertial_states(self, epochs_ns: Ints, vectors: Floats) -> Floats:
        """Earth-centred GCRF states along one arc, from its states or its positions alone."""
        rotations = self._rotations(self.frame, epochs_ns)
        turned = np.einsum("nij,nkj->nki", rotations, vectors.reshape(len(vectors), -1, 3))
        positions_m = turned[:, 0]
        if vectors.shape[1] == 3:
            velocities_m_s = velocities_from(epochs_ns, positions_m)
        else:
            spins = self._spins(self.frame, epochs_ns)
            readings = [turned[:, 1] + np.cross(spin, positions_m) for spin in spins]
            velocities_m_s = _borne_out(readings, epochs_ns, positions_m)
        return np.hstack([positions_m, velocities_m_s]) + centre_states(self.centre, epochs_ns)

    def rotation(self, axes: str, epoch_ns: int, state: Floats) -> Floats:
        """From some axes to GCRF. An orbit's own are those of the state about the centre."""
        epochs_ns = np.array([epoch_ns])
        if axes not in _ORBIT_AXES:
            return np.asarray(self._rotations(axes, epochs_ns)[0])
        radial, along = (state - centre_states(self.centre, epochs_ns)[0]).reshape(2, 3)
        normal = np.cross(radial, along)
        known = {"R": radial, "-R": -radial, "V": along, "N": normal, "-N": -normal, "": along}
        rows, blank = np.array([known[a] for a in _ORBIT_AXES[axes]]), _ORBIT_AXES[axes].index("")
        rows[blank] = np.cross(rows[blank - 2], rows[blank - 1])
        return np.asarray(rows.T / np.linalg.norm(rows, axis=1))

    def inertial_covariance(
        self, axes: str, epoch_ns: int, state: Floats, covariance: Floats
    ) -> Floats:
        if axes == "GCRF":  # As nearly all are, and a file may have one for every state.
            return covariance
        rotation = self.rotation(axes, epoch_ns, state)
        both = np.kron(np.eye(2), rotation)
        if axes not in _ORBIT_AXES:
            spin = self._spins(axes, np.array([epoch_ns]))[0]
            both[3:, :3] = np.cross(spin, rotation.T).T
        return np.asarray(both @ covariance @ both.T)

    def _is_held(self, frame: str) -> bool:
        return self.frame_epoch_ns is not None and frame == self.frame

    def _rotations(self, frame: str, epochs_ns: Ints) -> Floats:
        if self._is_held(frame):
            epochs_ns = np.full_like(epochs_ns, self.frame_epoch_ns)
        return rotations_to_gcrf(frame, epochs_ns)

    def _spins(self, frame: str, epochs_ns: Ints) -> list[Floats]:
        return usual_spins_rad_s("GCRF" if self._is_held(frame) else frame, epochs_ns)


def _borne_out(readings: list[Floats], epochs_ns: Ints, positions_m: Floats) -> Floats:
    """The first reading of the velocities, unless the positions clearly favour another."""
    if len(readings) == 1 or len(epochs_ns) < STENCIL:
        return readings[0]
    implied_m_s = velocities_from(epochs_ns, positions_m)
    misses = np.median(np.linalg.norm(np.array(readings) - implied_m_s, axis=2), axis=1)
    return readings[int(misses.argmin())] if misses.min() < misses[0] / 2 else readings[0]

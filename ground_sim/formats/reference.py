"""The frame and the centre of a file's vectors, and their conversion to Earth-centred GCRF."""

import re
from dataclasses import dataclass, field

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.ephemeris import centre_states
from ground_sim.astro.frames import (
    held_rotations_to_gcrf,
    rotations_to_gcrf,
    usual_spins_rad_s,
)
from ground_sim.formats.frame_meanings import FrameMeanings
from ground_sim.formats.orbit_axes import ORBIT_FRAMES, orbit_rotation, orbit_spin_rad_s
from ground_sim.formats.velocities import STENCIL, velocities_from

_CENTRE_SPELLINGS = {
    "EARTH": r"EARTH|399",
    "MOON": r"MOON|LUNA|301",
    "EARTH-MOON BARYCENTER": r"EARTH(MOON)?BARYCENT(ER|RE)|EMB|3",
    "SUN": r"SUN|10",
    "SOLAR SYSTEM BARYCENTER": r"SOLARSYSTEMBARYCENT(ER|RE)|SSB|0",
}
CENTRES = tuple(_CENTRE_SPELLINGS)


def centre_named(text: str) -> str | None:
    """One of CENTRES, by its name or its NAIF code."""
    bare, spellings = re.sub(r"[\W_]", "", text.upper()), _CENTRE_SPELLINGS.items()
    return next((centre for centre, names in spellings if re.fullmatch(names, bare)), None)


@dataclass(frozen=True)
class Reference:
    frame: str = "GCRF"  # As the file names it. `meanings` says which model that is.
    centre: str = "EARTH"
    frame_epoch_ns: int | None = None  # A frame of date is held as it was then.
    meanings: FrameMeanings = field(default_factory=FrameMeanings)

    def warnings(self, source: object) -> list[str]:
        notes = self.meanings.warnings(source, self.frame)
        if self.centre in ("SUN", "SOLAR SYSTEM BARYCENTER"):
            notes.append(
                f"{source}: states from the {self.centre.lower()} are moved to the Earth with "
                "DE405, and may be kilometres out if the file was made with another ephemeris; "
                "export them from the Earth or the Moon"
            )
        return notes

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
            velocities_m_s = _best_supported(readings, epochs_ns, positions_m)
        return np.hstack([positions_m, velocities_m_s]) + centre_states(self.centre, epochs_ns)

    def rotation(self, axes: str, epoch_ns: int, state: Floats) -> Floats:
        """From some axes to GCRF. An orbit's own are those of the state about the centre."""
        if axes in ORBIT_FRAMES:
            return orbit_rotation(axes, self.centre, epoch_ns, state)
        return np.asarray(self._rotations(axes, np.array([epoch_ns]))[0])

    def inertial_covariance(
        self, axes: str, is_rotating: bool, epoch_ns: int, state: Floats, covariance: Floats
    ) -> Floats:
        """In axes that turn, an error of position is also an error of inertial velocity."""
        if axes == "GCRF":  # As nearly all are, and a file may have one for every state.
            return covariance
        if axes not in ORBIT_FRAMES:
            spin_rad_s = self._spins(axes, np.array([epoch_ns]))[0]
        elif is_rotating:
            spin_rad_s = orbit_spin_rad_s(axes, self.centre, epoch_ns, state)
        else:
            spin_rad_s = np.zeros(3)
        rotation = self.rotation(axes, epoch_ns, state)
        jacobian = np.kron(np.eye(2), rotation)
        jacobian[3:, :3] = np.cross(spin_rad_s, rotation.T).T
        return np.asarray(jacobian @ covariance @ jacobian.T)

    def _held_ns(self, frame: str) -> int | None:
        return self.frame_epoch_ns if frame == self.frame else None

    def _rotations(self, frame: str, epochs_ns: Ints) -> Floats:
        if (held_ns := self._held_ns(frame)) is not None:
            return held_rotations_to_gcrf(self.meanings.frame(frame), held_ns, epochs_ns)
        return rotations_to_gcrf(self.meanings.frame(frame), epochs_ns)

    def _spins(self, frame: str, epochs_ns: Ints) -> list[Floats]:
        is_held = self._held_ns(frame) is not None
        return usual_spins_rad_s("GCRF" if is_held else self.meanings.frame(frame), epochs_ns)


def _best_supported(readings: list[Floats], epochs_ns: Ints, positions_m: Floats) -> Floats:
    """The first reading of the velocities, unless the positions clearly favour another."""
    if len(readings) == 1 or len(epochs_ns) < STENCIL:
        return readings[0]
    implied_m_s = velocities_from(epochs_ns, positions_m)
    misses = np.median(np.linalg.norm(np.array(readings) - implied_m_s, axis=2), axis=1)
    return readings[int(misses.argmin())] if misses.min() < misses[0] / 2 else readings[0]

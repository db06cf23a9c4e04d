"""The solutions that DRO-B published, as arrays."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from flight import messages
from flight.compiler.arrays import Bools, Floats, Ints, Structured
from flight.interface import ClockReading, Innovation, States

_LOWER = np.tril_indices(6)
_PLACES = np.empty((6, 6), int)  # Of each element of a covariance, in its lower triangle.
_PLACES[_LOWER] = _PLACES.T[_LOWER] = np.arange(len(_LOWER[0]))
_FRAMES_AT_ONCE = 512
STATE_COLUMNS = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")


def packed(covariances: Floats) -> Floats:
    """The lower triangle of each 6 by 6 matrix, row by row, as a Solution holds it."""
    return covariances[..., *_LOWER]


def unpacked(triangles: Floats) -> Floats:
    """The full matrices that `packed` was given."""
    return triangles.take(_PLACES, axis=-1)


@dataclass(frozen=True)
class Solutions:
    """Every cycle that was published, in order."""

    cycles: Ints
    epochs_ns: Ints
    modes: Ints
    has_states: Bools
    states: Structured  # States.dtype, for the cycles that have them.
    clocks: (
        Structured  # ClockReading.dtype for those cycles, or none at all without the time service.
    )
    innovations: Structured  # Innovation.dtype. One revised by late data appears once, as revised.
    innovation_epochs_ns: Ints
    sha256: str

    @classmethod
    def from_frames(cls, frames: dict[int, bytes]) -> "Solutions":
        """Read solution frames that have been checked, or that come straight from the task."""
        digest, numbers = hashlib.sha256(), sorted(frames)
        states, innovations, clocks = bytearray(), bytearray(), bytearray()
        rows = np.empty((5, len(frames)), np.int64)
        for first in range(0, len(frames), _FRAMES_AT_ONCE):
            part = slice(first, first + _FRAMES_AT_ONCE)
            digest.update(data := b"".join([frames[cycle] for cycle in numbers[part]]))
            _, _, epochs, modes, its_states, its_innovations, *appended = messages.columns(data)
            states += b"".join(its_states)
            innovations += b"".join(its_innovations)
            clocks += b"".join(appended[0] if appended else ())
            sizes = list(map(len, its_states)), list(map(len, its_innovations))
            rows[:, part] = numbers[part], epochs, modes, *sizes
        cycles, epochs_ns, mode_codes, state_bytes, innovation_bytes = rows
        counts = innovation_bytes // Innovation.dtype.itemsize
        records = np.frombuffer(innovations, Innovation.dtype)
        tags_ns = epochs_ns.repeat(counts) + np.rint(records["offset_s"] * 1e9).astype(np.int64)
        order = np.lexsort((records["measurement"], tags_ns))
        records, tags_ns = records[order], tags_ns[order]
        is_last = np.ones(len(records), bool)
        is_last[:-1] = (np.diff(tags_ns) != 0) | (np.diff(records["measurement"]) != 0)
        return cls(
            cycles,
            epochs_ns,
            mode_codes,
            state_bytes > 0,
            np.frombuffer(states, States.dtype),
            np.frombuffer(clocks, ClockReading.dtype),
            records[is_last],
            tags_ns[is_last],
            digest.hexdigest(),
        )

    @property
    def first_epoch_ns(self) -> int:
        """The epoch of cycle 0, even if that cycle's solution was not received."""
        if len(self.cycles) < 2:
            return int(self.epochs_ns.sum())
        step_ns = (self.epochs_ns[1] - self.epochs_ns[0]) // (self.cycles[1] - self.cycles[0])
        return int(self.epochs_ns[0] - self.cycles[0] * step_ns)

    @property
    def state_epochs_ns(self) -> Ints:
        return self.epochs_ns[self.has_states]

    def anchored(self, chief_states: Floats, chief_covariances: Floats) -> "Solutions":
        """With DRO-B's absolute state built on another DRO-A, in the rows where that is known."""
        states, rows = self.states.copy(), np.isfinite(chief_states[:, 0])
        of_chief = packed(chief_covariances)
        states["absolute"][rows] = (states["relative"] + chief_states)[rows]
        states["absolute_covariance"][rows] = (states["relative_covariance"] + of_chief)[rows]
        return replace(self, states=states)

    def covariances(self, which: str) -> Floats:
        """Full matrices of the `relative` or the `absolute` state."""
        return unpacked(self.states[f"{which}_covariance"])

    def sigmas(self, which: str) -> Floats:
        return np.asarray(np.sqrt(self.states[f"{which}_covariance"][:, _LOWER[0] == _LOWER[1]]))

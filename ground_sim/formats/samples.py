"""From the numbers in a file, of whatever format, to checked arcs in Earth-centred GCRF."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from flight.compiler.arrays import Floats, Ints
from ground_sim.astro.timescales import format_epoch
from ground_sim.common.errors import InputError
from ground_sim.common.text.textfile import error_at
from ground_sim.formats.plausibility import first_impossible, short_step_speed_share, speed_share
from ground_sim.formats.reference import Reference
from ground_sim.formats.trajectory import Arc, Trajectory
from ground_sim.formats.velocities import FEWEST_POSITIONS

SAME_PLACE_M = 0.5
_SLOWEST_SHARE = 0.25  # Of the speed that the positions imply.
_USUAL_SHARES = 0.7, 1.4


@dataclass(frozen=True)
class Samples:
    """Rows as a file has them, but in SI units and TT."""

    path: Path
    lines: Ints
    epochs_ns: Ints
    vectors: Floats  # States, or positions alone.
    reference: Reference
    units: str  # A hint about units, for the message if a state cannot be right.
    has_true_rates: bool = True  # As for an Arc.

    def __getitem__(self, rows: slice | Ints) -> "Samples":
        return replace(
            self, lines=self.lines[rows], epochs_ns=self.epochs_ns[rows], vectors=self.vectors[rows]
        )

    def error(self, row: int, cause: object) -> InputError:
        """A binary file has no lines, so there the epoch says where."""
        if line := int(self.lines[row]):
            return error_at(self.path, line, cause)
        return InputError(f"{self.path}, at {format_epoch(int(self.epochs_ns[row]))} UTC: {cause}")

    def arc(self) -> Arc:
        """For rows that are in order, and on one smooth curve."""
        try:
            with np.errstate(all="ignore"):  # What overflows is found to be impossible.
                states = self.reference.inertial_states(self.epochs_ns, self.vectors)
            fault = first_impossible(self.epochs_ns, states)
        except InputError as error:
            raise self.error(0, error) from None
        if fault:
            row, cause = fault
            raise self.error(row, f"{cause}; {self.units}")
        # This is checked in the file's own frame, since the Earth's spin or a centre would hide it.
        has_velocities = self.vectors.shape[1] == 6
        if has_velocities and speed_share(self.epochs_ns, self.vectors) < _SLOWEST_SHARE:
            raise self.error(0, f"the velocities are too small for the positions; {self.units}")
        first_ns, last_ns = self.epochs_ns[[0, -1]].tolist()
        return Arc(self.epochs_ns, states, first_ns, last_ns, self.has_true_rates)

    def warnings(self) -> list[str]:
        notes = self.reference.warnings(self.path)
        if self.vectors.shape[1] == 6:
            share = short_step_speed_share(self.epochs_ns, self.vectors)
            if not _USUAL_SHARES[0] < share < _USUAL_SHARES[1]:
                cause = f"the velocities are {share:.3g} times those that the positions imply"
                notes.append(str(self.error(0, f"{cause}; {self.units}")))
        return notes

    def forwards(self) -> "Samples":
        """An orbit that was flown backwards is written backwards."""
        is_backwards = self.epochs_ns[-1] < self.epochs_ns[0] and np.diff(self.epochs_ns).max() <= 0
        return self[::-1] if is_backwards else self

    def split_at_burns(self) -> list["Samples"]:
        """A row that is repeated is dropped. An epoch with a second velocity begins a new arc."""
        steps_ns, changes = np.diff(self.epochs_ns), np.diff(self.vectors, axis=0)
        is_moved = np.abs(changes[:, :3]).max(axis=1) > SAME_PLACE_M
        is_out_of_order = (steps_ns < 0) | ((steps_ns == 0) & is_moved)
        if is_out_of_order.any():
            row = int(is_out_of_order.argmax())
            conflict = ", and their positions conflict" if steps_ns[row] == 0 else ""
            raise self.error(row + 1, f"the epoch is not after the one before{conflict}")
        kept = self[np.flatnonzero(np.append(True, (steps_ns > 0) | changes.any(axis=1)))]
        starts = np.flatnonzero(np.diff(kept.epochs_ns) == 0) + 1
        return [kept[first:stop] for first, stop in pairwise([0, *starts, len(kept.lines)])]


def trajectory_of(
    pieces: Sequence[Samples], name: str = "", code: str = "", warnings: Sequence[str] = ()
) -> Trajectory:
    """With an arc for each piece. With no name, an object goes by its code or by its file."""
    path = pieces[0].path
    notes = [*warnings, *(note for each in pieces for note in each.warnings())]
    short = [p for p in pieces if p.vectors.shape[1] == 3 and len(p.lines) < FEWEST_POSITIONS]
    if short:
        cause = f"there are no velocities, and fewer than {FEWEST_POSITIONS} positions in a row"
        if len(short) == len(pieces):
            raise short[0].error(0, f"{cause} to find them from")
        count = sum(len(each.lines) for each in short)
        notes.append(str(short[0].error(0, f"{cause}; in all, {count} positions are not used")))
    used = [p for p in pieces if p.vectors.shape[1] == 6 or len(p.lines) >= FEWEST_POSITIONS]
    stem = path.name.partition(".")[0]
    return Trajectory(
        str(path),
        name or code or stem,
        code or name or stem.replace("_", "-"),
        sorted((each.arc() for each in used), key=lambda arc: (arc.first_ns, arc.last_ns)),
        warnings=list(dict.fromkeys(notes)),
        is_named=bool(name),
        has_velocities=all(each.vectors.shape[1] == 6 for each in used),
    )
